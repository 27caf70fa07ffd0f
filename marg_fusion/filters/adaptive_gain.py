"""The adaptive-gain orientation filter, AGOF (Tian and Tan 2012); equation numbers are theirs."""

from math import sqrt
from typing import Any, Final

import cython

from marg_fusion.filters.common.algebra import (
    GRAVITY,
    add,
    conjugate,
    cross,
    from_rotation_vector,
    multiply,
    norm,
    normalized,
    rotate,
    scaled,
    subtract,
    unit,
)
from marg_fusion.filters.common.references import (
    FIELD_PATIENCE_S,
    GRAVITY_PATIENCE_S,
    Dip,
    SizeGate,
)
from marg_fusion.filters.common.shapes import Quaternion, Vector
from marg_fusion.filters.kernel import Kernel
from marg_fusion.filters.sample import Sample
from marg_fusion.filters.spec import REST_BIAS, FilterSpec
from marg_fusion.parameters import Parameter

LEAST_LEVEL_FIELD: Final = 0.001  # A field with less of a horizontal part gives no heading.


@cython.ccall
@cython.inline
def gauss_newton(up: Vector, field: Vector, reference: Vector) -> Vector:
    """The step -(J'J)⁻¹J'ε of (4), as a rotation vector in the world frame.

    `up` and `field` are the unit readings, turned into the world frame by the estimate, and
    `reference` is where the field should point, or zero. Taking J along the unit sphere makes
    J'J = 2I - zz' - rr', which has the inverse below.
    """
    level = sqrt(reference[0] * reference[0] + reference[1] * reference[1])
    if level < LEAST_LEVEL_FIELD:  # J'J is singular; this is the shortest solution.
        return up[1], -up[0], 0.0
    pull = add((up[1], -up[0], 0.0), cross(field, reference))
    x, y, slope = reference[0] / level, reference[1] / level, reference[2] / level
    across = 0.5 * (pull[0] * y - pull[1] * x)
    along = pull[0] * x + pull[1] * y + slope * pull[2]
    vertical = slope * along + pull[2] / (level * level)
    return along * x + across * y, along * y - across * x, vertical


@cython.final
@cython.cclass
class AdaptiveGain(Kernel):
    gain: float
    zeta: float
    accel_gate: SizeGate
    mag_gate: SizeGate
    dip: Dip
    last_good_field: Vector  # In the world frame.

    def __init__(self) -> None:
        Kernel.__init__(self)
        self.accel_gate = SizeGate(GRAVITY_PATIENCE_S)
        self.mag_gate = SizeGate(FIELD_PATIENCE_S)
        self.dip = Dip()

    def configure(self, values: dict[str, Any]) -> None:
        self.gain = values["gain"]
        self.zeta = values["zeta"]
        self.accel_gate.tolerance = values["accel_tolerance"] / GRAVITY
        self.mag_gate.tolerance = values["mag_tolerance"]
        self.mag_gate.holdoff_s = values["mag_holdoff"]
        self.uses_rest_bias = values["rest_bias"] and self.zeta == 0.0

    @cython.cfunc
    def start(self, sample: Sample) -> None:
        self.accel_gate.expect(GRAVITY)
        self.mag_gate.expect(0.0)
        self.dip.forget()
        self.last_good_field = (0.0, 0.0, 0.0)
        self.field_disturbed = False

    @cython.cfunc
    def step(self, sample: Sample) -> None:
        turn = from_rotation_vector(scaled(subtract(sample.gyro, self.bias), sample.dt))  # (2)
        q = multiply(self.orientation, turn)
        self.dip.follow(turn)
        correction = self._correction(q, sample)

        # A quaternion rate of 1 is 2 rad/s. The step stops at the solution, as (7) intends.
        size = norm(correction)
        stride = 2.0 * self.gain * sample.dt
        share = stride / size if size > stride else 1.0
        half = scaled(correction, 0.5 * share)
        self.orientation = normalized(multiply((1.0, half[0], half[1], half[2]), q))  # (9)
        if stride > 0.0:
            drift = rotate(conjugate(q), scaled(half, 2.0 / stride))
            self.bias = subtract(self.bias, scaled(drift, 2.0 * self.zeta * sample.dt))  # (10)

    @cython.cfunc
    def _correction(self, q: Quaternion, sample: Sample) -> Vector:
        """The three selection rules: a reading of the wrong size gives way to its prediction."""
        up: Vector = (0.0, 0.0, 1.0)
        if sample.has_accel and self.accel_gate.admits(norm(sample.accel), sample.dt):
            up = rotate(q, unit(sample.accel))
        self.field_disturbed = False
        if not sample.has_mag:
            return gauss_newton(up, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
        is_good = self.mag_gate.admits(norm(sample.mag), sample.dt)
        self.field_disturbed = self.mag_gate.is_disturbed
        if self.mag_gate.has_just_adopted:
            self.dip.forget()
        if not is_good:
            return gauss_newton(up, self.last_good_field, self.last_good_field)
        self.dip.learn(sample)
        self.last_good_field = rotate(q, unit(sample.mag))
        return gauss_newton(up, self.last_good_field, (0.0, self.dip.north, self.dip.up))


SPEC = FilterSpec(
    "Adaptive-gain Gauss-Newton filter (Tian 2012)",
    AdaptiveGain,
    (
        Parameter("gain", 0.0756, "Beta: how fast the gyro is corrected", "rad/s", 0.0, 10.0),
        Parameter(
            "zeta", 0.003, "Gyro bias gain; above 0 it replaces rest_bias", "rad/s²", 0.0, 1.0
        ),
        Parameter(
            "accel_tolerance",
            0.25,
            "A reading further than this from 1 g is left out",
            "m/s²",
            0.0,
            1000.0,
        ),
        Parameter(
            "mag_tolerance",
            0.04,
            "A field whose size is off by more than this share is left out",
            low=0.0,
            high=1000.0,
        ),
        Parameter(
            "mag_holdoff",
            2.0,
            "The field stays out this long after its size is right again; the paper has 0",
            "s",
            0.0,
            60.0,
        ),
        REST_BIAS,
    ),
)
