"""The adaptive extended quaternion Kalman filter, AEQKF: Algorithm 3 of Szczęsna et al. 2017.

The quaternion's covariance is held as that of a small rotation about the world's axes. There the
transition matrix is the identity, and as gravity and the field both lie in the north-up plane, the
east axis is independent of the other two.
"""

from math import sqrt
from typing import Any, Final

import cython

from marg_fusion.filters.common.algebra import (
    GRAVITY,
    PI,
    add,
    cross,
    from_rotation_vector,
    multiply,
    norm,
    normalized,
    rotate,
    scaled,
    subtract,
    transform,
    unit,
)
from marg_fusion.filters.common.pose import is_from_one_sample
from marg_fusion.filters.common.references import GRAVITY_PATIENCE_S, Dip, SizeGate
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.common.variances import PUBLISHED_STEP_S, variance_at_100_hz
from marg_fusion.filters.kernel import Kernel
from marg_fusion.filters.sample import Sample
from marg_fusion.filters.spec import REST_BIAS, FilterSpec
from marg_fusion.parameters import Parameter

FIRST_POSE_VARIANCE: Final = 0.01  # rad²


@cython.final
@cython.cclass
class Aeqkf(Kernel):
    gyro_density: float  # rad² gained each second.
    accel_information: float  # 1/rad² gained each second.
    mag_information: float
    gate: SizeGate
    dip: Dip
    east: float  # The variances about each axis,
    north: float
    up: float
    north_up: float  # and the one covariance.

    def __init__(self) -> None:
        Kernel.__init__(self)
        self.has_covariance = True
        self.gate = SizeGate(GRAVITY_PATIENCE_S)
        self.dip = Dip()

    def configure(self, values: dict[str, Any]) -> None:
        self.gyro_density = values["gyro_variance"] * PUBLISHED_STEP_S
        self.accel_information = GRAVITY * GRAVITY / (values["accel_variance"] * PUBLISHED_STEP_S)
        self.mag_information = 1.0 / (values["mag_variance"] * PUBLISHED_STEP_S)
        self.gate.tolerance = values["accel_tolerance"] / GRAVITY
        self.uses_rest_bias = values["rest_bias"]

    @cython.cfunc
    def start(self, sample: Sample) -> None:
        self.gate.expect(GRAVITY)
        self.dip.forget()
        variance = sqrt(self.gyro_density / self.accel_information)  # About its steady value.
        if is_from_one_sample(self.orientation, sample):
            variance = max(variance, FIRST_POSE_VARIANCE)
        self.east = self.north = self.up = variance
        self.north_up = 0.0
        self._report()

    @cython.cfunc
    def step(self, sample: Sample) -> None:
        turn = from_rotation_vector(scaled(subtract(sample.gyro, self.bias), sample.dt))
        q = multiply(self.orientation, turn)
        self.dip.follow(turn)
        growth = self.gyro_density * sample.dt
        self.east += growth
        self.north += growth
        self.up = min(self.up + growth, PI * PI)

        accel_weight = mag_weight = 0.0
        pull: Vector = (0.0, 0.0, 0.0)  # H'(z - h) / V
        if sample.has_accel and self.gate.admits(norm(sample.accel), sample.dt):  # (22, 23)
            accel_weight = self.accel_information * sample.dt
            pull = scaled(cross(rotate(q, unit(sample.accel)), (0.0, 0.0, 1.0)), accel_weight)
        if sample.has_mag:
            self.dip.learn(sample)
            mag_weight = self.mag_information * sample.dt
            field = rotate(q, unit(sample.mag))
            pull = add(pull, scaled(cross(field, (0.0, self.dip.north, self.dip.up)), mag_weight))
        self._inform(accel_weight, mag_weight)
        self._report()
        half = scaled(transform(self.covariance, pull), 0.5)  # K = P H' / V, with the new P.
        self.orientation = normalized(multiply((1.0, half[0], half[1], half[2]), q))

    @cython.cfunc
    def _inform(self, accel_weight: float, mag_weight: float) -> None:
        """Add W = H' H / V to the inverse of P, in a form that needs neither to be invertible."""
        self.east /= 1.0 + self.east * (accel_weight + mag_weight)
        w_north = accel_weight + mag_weight * self.dip.up * self.dip.up
        w_up = mag_weight * self.dip.north * self.dip.north
        w_north_up = -mag_weight * self.dip.north * self.dip.up
        determinant = max(self.north * self.up - self.north_up * self.north_up, 0.0)
        trace = max(self.north * w_north + self.up * w_up + 2.0 * self.north_up * w_north_up, 0.0)
        scale = 1.0 / (1.0 + trace + determinant * accel_weight * w_up)
        self.north = (self.north + determinant * w_up) * scale
        self.up = (self.up + determinant * w_north) * scale
        self.north_up = (self.north_up - determinant * w_north_up) * scale

    @cython.cfunc
    def _report(self) -> None:
        self.covariance = (
            (self.east, 0.0, 0.0),
            (0.0, self.north, self.north_up),
            (0.0, self.north_up, self.up),
        )


SPEC = FilterSpec(
    "Adaptive extended quaternion Kalman filter (Szczęsna 2017)",
    Aeqkf,
    (
        variance_at_100_hz("gyro", 0.000001, "a gyro reading", "rad²/s²"),
        variance_at_100_hz("accel", 0.001, "an accelerometer reading", "m²/s⁴"),
        variance_at_100_hz("mag", 0.00001, "the field's direction"),
        Parameter(
            "accel_tolerance",
            0.4,
            "Epsilon: a reading further than this from 1 g is left out",
            "m/s²",
            0.0,
            1000.0,
        ),
        REST_BIAS,
    ),
)
