"""The nonlinear complementary filter, NCF: Algorithm 1 of Szczęsna et al. 2017."""

from typing import Any

import cython

from marg_fusion.filters.common.algebra import (
    conjugate,
    from_rotation_vector,
    multiply,
    normalized,
    scaled,
    subtract,
)
from marg_fusion.filters.common.pose import measured_pose
from marg_fusion.filters.common.references import Dip
from marg_fusion.filters.kernel import Kernel
from marg_fusion.filters.sample import Sample
from marg_fusion.filters.spec import REST_BIAS, FilterSpec
from marg_fusion.parameters import Parameter


@cython.final
@cython.cclass
class Complementary(Kernel):
    gain: float
    dip: Dip

    def __init__(self) -> None:
        Kernel.__init__(self)
        self.dip = Dip()

    def configure(self, values: dict[str, Any]) -> None:
        self.gain = values["gain"]
        self.uses_rest_bias = values["rest_bias"]

    @cython.cfunc
    def start(self, sample: Sample) -> None:
        self.dip.forget()

    @cython.cfunc
    def step(self, sample: Sample) -> None:
        turn = from_rotation_vector(scaled(subtract(sample.gyro, self.bias), sample.dt))
        q = multiply(self.orientation, turn)
        self.dip.follow(turn)
        if sample.has_accel:
            if sample.has_mag:
                self.dip.learn(sample)
            measured = measured_pose(q, sample, self.dip.north, self.dip.up)
            _, x, y, z = multiply(conjugate(q), measured)
            share = min(0.5 * self.gain * sample.dt, 1.0)  # A long step must not overshoot.
            q = multiply(q, (1.0, share * x, share * y, share * z))  # (13)
        self.orientation = normalized(q)


SPEC = FilterSpec(
    "Nonlinear complementary filter (Szczęsna 2017)",
    Complementary,
    (
        Parameter("gain", 2.0, "kp: an error fades in 2 / gain seconds", "1/s", 0.0, 100.0),
        REST_BIAS,
    ),
)
