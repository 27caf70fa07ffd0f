"""The extended quaternion Kalman filter, EQKF: Algorithm 2 of Szczęsna et al. 2017.

The state is the rate and the orientation. Every noise is the same on each axis and the quaternion's
length is normalised away, so the 7 by 7 covariance comes down to one 2 by 2 matrix, of rate and
angle, that the three axes share.
"""

from math import exp, sqrt
from typing import Any

import cython

from marg_fusion.filters.common.algebra import (
    PI,
    TINY,
    add,
    blend,
    conjugate,
    diagonal,
    from_rotation_vector,
    multiply,
    normalized,
    scaled,
    subtract,
)
from marg_fusion.filters.common.pose import measured_pose
from marg_fusion.filters.common.references import Dip
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.common.variances import PUBLISHED_STEP_S, variance_at_100_hz
from marg_fusion.filters.kernel import Kernel
from marg_fusion.filters.sample import Sample
from marg_fusion.filters.spec import REST_BIAS, FilterSpec
from marg_fusion.parameters import Parameter


@cython.final
@cython.cclass
class Eqkf(Kernel):
    rate_time_s: float
    motion_variance: float
    gyro_variance: float
    gyro_density: float  # A reading's variance times its step, which holds at any sample rate.
    angle_density: float
    dip: Dip
    rate: Vector
    rate_variance: float
    cross_variance: float
    angle_variance: float
    unseen_heading_variance: float  # Gathered while there is no field.

    def __init__(self) -> None:
        Kernel.__init__(self)
        self.has_covariance = True
        self.dip = Dip()

    def configure(self, values: dict[str, Any]) -> None:
        self.rate_time_s = values["rate_time_constant"]
        self.motion_variance = values["rate_variance"]
        self.gyro_variance = values["gyro_variance"]
        self.gyro_density = self.gyro_variance * PUBLISHED_STEP_S
        # A small angle is twice the change in the quaternion.
        self.angle_density = 4.0 * values["quaternion_variance"] * PUBLISHED_STEP_S
        self.uses_rest_bias = values["rest_bias"]

    @cython.cfunc
    def start(self, sample: Sample) -> None:
        self.dip.forget()
        self.rate = subtract(sample.gyro, self.bias)
        self.rate_variance = self.gyro_variance
        self.cross_variance = self.unseen_heading_variance = 0.0
        self.angle_variance = sqrt(self.gyro_density * self.angle_density)  # Its steady value.
        self._report()

    @cython.cfunc
    def step(self, sample: Sample) -> None:
        dt = sample.dt
        if dt <= 0.0:
            return
        self._track_rate(subtract(sample.gyro, self.bias), dt)
        turn = from_rotation_vector(scaled(self.rate, dt))
        self.orientation = multiply(self.orientation, turn)
        self.angle_variance += dt * (2.0 * self.cross_variance + dt * self.rate_variance)
        self.cross_variance += dt * self.rate_variance
        self.dip.follow(turn)
        if sample.has_accel:
            self._measure_pose(sample)
        self.orientation = normalized(self.orientation)
        self.unseen_heading_variance += self.gyro_density * dt
        if sample.has_mag:
            self.unseen_heading_variance = 0.0
        self._report()

    @cython.cfunc
    def _track_rate(self, gyro: Vector, dt: float) -> None:
        """The rate's half of (15) and (17). It goes first, as a reading covers the step before."""
        decay = exp(-dt / self.rate_time_s)
        self.rate = scaled(self.rate, decay)
        self.cross_variance *= decay
        self.rate_variance += (1.0 - decay * decay) * (self.motion_variance - self.rate_variance)

        scale = 1.0 / (self.rate_variance * dt + self.gyro_density)
        weight, kept = dt * scale, self.gyro_density * scale
        self._turn(scaled(subtract(gyro, self.rate), self.cross_variance * weight))
        self.rate = blend(self.rate, gyro, self.rate_variance * weight)
        self.angle_variance -= self.cross_variance * self.cross_variance * weight
        self.cross_variance *= kept
        self.rate_variance *= kept

    @cython.cfunc
    def _measure_pose(self, sample: Sample) -> None:
        if sample.has_mag:
            self.dip.learn(sample)
        measured = measured_pose(self.orientation, sample, self.dip.north, self.dip.up)
        _, x, y, z = multiply(conjugate(self.orientation), measured)
        residual_rad: Vector = (2.0 * x, 2.0 * y, 2.0 * z)

        self.angle_variance = max(self.angle_variance, TINY)
        scale = 1.0 / (self.angle_variance * sample.dt + self.angle_density)
        weight, kept = sample.dt * scale, self.angle_density * scale
        self._turn(scaled(residual_rad, self.angle_variance * weight))
        self.rate = add(self.rate, scaled(residual_rad, self.cross_variance * weight))
        explained = self.cross_variance * self.cross_variance * weight
        self.rate_variance = max(self.rate_variance - explained, 0.0)
        self.cross_variance *= kept
        self.angle_variance *= kept

    @cython.cfunc
    def _turn(self, angle_rad: Vector) -> None:
        half = scaled(angle_rad, 0.5)
        self.orientation = multiply(self.orientation, (1.0, half[0], half[1], half[2]))

    @cython.cfunc
    def _report(self) -> None:
        tilt = min(self.angle_variance, PI * PI)
        self.covariance = diagonal(tilt, tilt, min(tilt + self.unseen_heading_variance, PI * PI))


SPEC = FilterSpec(
    "Extended quaternion Kalman filter (Szczęsna 2017)",
    Eqkf,
    (
        Parameter("rate_time_constant", 0.5, "Tau: how long a rate persists", "s", 0.01, 100.0),
        Parameter("rate_variance", 0.4, "Of the motion's rate; sets Q", "rad²/s²", 1e-6, 1000.0),
        variance_at_100_hz("gyro", 0.001, "a gyro reading", "rad²/s²"),
        variance_at_100_hz("quaternion", 0.00001, "each part of the measured quaternion"),
        REST_BIAS,
    ),
)
