"""The vehicle goes where its nose points, as on wheels or wings (Dissanayake et al. 2001).

A turn then reveals the speed, so that its centripetal force is not taken for tilt.
"""

from math import log, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    GRAVITY,
    cross,
    dot,
    outer,
    product,
    rotate,
    scaled,
    subtract,
    transform,
)
from marg_fusion.filters.common.shapes import Matrix, Vector
from marg_fusion.filters.kalman.common.noise_level import NoiseLevel
from marg_fusion.filters.kalman.tilt.measurements.motion import MotionModel
from marg_fusion.filters.kalman.tilt.strapdown import ACCEL_BIAS, VEHICLE, VELOCITY, Strapdown

MOUNTING: Final = VEHICLE  # Two states: rad by which the course is left of and above the frame's x.
LEVER: Final = VEHICLE + 2  # m by which the sensor is ahead of the axle that does not steer.

MOUNTING_RAD: Final = 0.03
USUAL_SURGE: Final = 1.5  # m/s²
SPEED_PER_SLIP: Final = 0.2  # 1/s


@cython.cclass
class Nonholonomic(MotionModel):
    frame: Matrix  # Rows: the vehicle's axes, in the sensor's.
    surge: NoiseLevel  # Of the forward measurement.
    cruise_speed: float
    speed_density: float
    lever_prior_m: float
    mounting_prior_rad: float
    left_rad: float
    up_rad: float
    lever_m: float
    sideways_speed: float  # Of a base that can drive so, by its wheels.

    @cython.cfunc
    def start(self, state: Strapdown) -> None:
        MotionModel.start(self, state)
        self.holds_course = True
        self.surge.power = self.first_speed**2
        self.left_rad = self.up_rad = self.lever_m = self.sideways_speed = 0.0
        errors, forward = state.errors, rotate(state.attitude, self.frame[0])
        errors.widen_block(VELOCITY, outer(scaled(forward, self.cruise_speed)))
        errors.reset(MOUNTING, 2, self.mounting_prior_rad)
        errors.widen(MOUNTING + 1, 1, forward[2] * forward[2])  # A slope, or the mounting.
        errors.reset(LEVER, 1, self.lever_prior_m)

    @cython.final
    @cython.cfunc
    def mount(self, frame: Matrix, deviation_rad: float) -> None:
        """For the next start."""
        self.frame = frame
        self.mounting_prior_rad = sqrt(MOUNTING_RAD**2 + deviation_rad * deviation_rad)

    @cython.cfunc
    def update(self, state: Strapdown) -> None:
        errors = state.errors
        forward, left, up = product(self.frame, state.axes)
        _, pitch_rate, yaw_rate = transform(self.frame, state.rate)
        speed_walk = SPEED_PER_SLIP * self.across.power  # In a turn, a wrong speed shows as slip.
        errors.widen_block(VELOCITY, outer(scaled(forward, sqrt(speed_walk * state.span_s))))
        self._forbid(state, forward, left, MOUNTING, self.left_rad, yaw_rate, self.across)
        self._forbid(state, forward, up, MOUNTING + 1, self.up_rad, -pitch_rate, self.vertical)
        self.measure_forward(state, forward)
        self.log_density = 0.5 * log(self.across.density * self.surge.density)
        self.left_rad += errors.take(MOUNTING)
        self.up_rad += errors.take(MOUNTING + 1)
        self.lever_m += errors.take(LEVER)

    @cython.cfunc
    def measure_forward(self, state: Strapdown, forward: Vector) -> None:
        """The speed is bounded, and on the whole does not change."""
        errors = state.errors
        errors.innovate(-state.observe_body_velocity(forward))
        state.update(self.speed_density)

        force = scaled(state.kick, 1.0 / state.span_s)
        state.observe_tilt(cross(force, forward))
        errors.jacobian[ACCEL_BIAS] = -dot(forward, forward)
        innovation = errors.innovate(GRAVITY * forward[2] - dot(forward, force))
        # While tilt is unsure, it absorbs acceleration that the innovation then does not show.
        hidden = min(errors.state_variance, USUAL_SURGE**2)
        state.update(self.surge.follow(innovation * innovation + hidden, state.span_s))

    @cython.final
    @cython.cfunc
    def _forbid(
        self,
        state: Strapdown,
        forward: Vector,
        axis: Vector,
        mounting: cython.int,
        mounting_rad: float,
        swing_rate: float,
        noise: NoiseLevel,
    ) -> None:
        """There is no velocity along `axis` but what the mounting and the lever arm make."""
        errors = state.errors
        slip = state.observe_body_velocity(subtract(axis, scaled(forward, mounting_rad)))
        errors.jacobian[mounting] = -dot(forward, state.mean_velocity)
        errors.jacobian[LEVER] = -swing_rate
        known = self.sideways_speed if mounting == MOUNTING else 0.0
        innovation = errors.innovate(self.lever_m * swing_rate + known - slip)
        state.update(noise.follow(innovation * innovation, state.span_s))
