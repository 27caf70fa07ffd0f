"""A receiver's velocity over the ground. It shows tilt, and in acceleration true heading too."""

from math import log
from typing import Final

import cython

from marg_fusion.filters.common.algebra import dot, product, scaled, subtract, transform
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.kalman.common.noise_level import NoiseLevel
from marg_fusion.filters.kalman.readings.velocity import LONGEST_DELAY_S, VelocityReadings
from marg_fusion.filters.kalman.tilt.measurements.motion import MotionModel
from marg_fusion.filters.kalman.tilt.measurements.nonholonomic import MOUNTING_RAD
from marg_fusion.filters.kalman.tilt.strapdown import VELOCITY, YAW, Strapdown

DELAY: Final = YAW + 1  # s
MOUNTING: Final = YAW + 2  # rad by which the course on wheels is left of the x axis.

DELAY_PRIOR_S: Final = 0.2
DELAY_WALK: Final = 0.001  # √s
# rad/√s. It keeps the memory of yaw short; the lanes of heading know the gyro better.
YAW_WALK: Final = 0.008
TIMING_NOISE: Final = 0.035  # s·√s; jitter, and the antenna's swing about the sensor.
SLIP_FLOOR: Final = 0.05  # m/s·√s
SWING_NOISE: Final = 1.0  # m·√s; for each rad/s, as the sensor is not on the fixed axle.
# What it costs, as a log density, to go against the wheels, or without them to reverse.
CONTRARY_COST: Final = 10.0
REVERSING_SPEED: Final = 1.0  # m/s that cost 1.


@cython.final
@cython.cclass
class GnssVelocity(MotionModel):
    readings: VelocityReadings
    slip: NoiseLevel
    delay_s: float
    left_rad: float

    @cython.cfunc
    def start(self, state: Strapdown) -> None:
        MotionModel.start(self, state)
        state.velocity, self.delay_s = self.readings.velocity, self.readings.delay_s
        self.gate.reading, self.across.power = state.velocity, 0.0
        state.errors.reset(DELAY, 1, DELAY_PRIOR_S)
        state.errors.reset(MOUNTING, 1, MOUNTING_RAD)
        self.slip, self.left_rad = NoiseLevel(SLIP_FLOOR, 2.0, 10.0), 0.0

    @cython.cfunc
    def update(self, state: Strapdown) -> None:
        readings, errors = self.readings, state.errors
        self.gate.is_rejected, self.log_density = False, 0.0
        errors.widen(DELAY, 1, DELAY_WALK**2 * state.span_s)
        errors.widen(YAW, 1, YAW_WALK**2 * state.span_s)
        errors.widen(VELOCITY, 3, readings.force_density * state.span_s)
        if readings.count == 0.0:
            return
        self.gate.follow_scatter(readings.velocity, state.span_s)
        timing = TIMING_NOISE**2 * dot(readings.acceleration, readings.acceleration)
        east = self._measure(state, (1.0, 0.0, 0.0), self.across, timing)
        north = self._measure(state, (0.0, 1.0, 0.0), self.across, timing)
        self.across.follow(0.5 * (east + north), state.span_s)
        if readings.has_climb:
            is_rejected = self.gate.is_rejected  # A wrong climb alone does no harm.
            power = self._measure(state, (0.0, 0.0, 1.0), self.vertical, timing)
            self.vertical.follow(power, state.span_s)
            self.gate.is_rejected = is_rejected
        else:
            self.hold_height(state)
        if readings.is_on_wheels:
            self._hold_course(state)
        self.delay_s = min(max(self.delay_s + errors.take(DELAY), -0.1), LONGEST_DELAY_S)

    @cython.cfunc
    def _measure(
        self, state: Strapdown, direction: Vector, noise: NoiseLevel, timing: float
    ) -> float:
        readings = self.readings
        predicted = state.observe_past_velocity(direction, readings.at_s, readings.kick)
        acceleration = dot(direction, transform(state.frame, readings.acceleration))
        state.errors.jacobian[DELAY] = -acceleration
        predicted -= (self.delay_s - readings.delay_s) * acceleration
        state.errors.innovate(dot(direction, readings.velocity) - predicted)
        return self.gate.update_or_jump(state, direction, noise, timing)

    @cython.cfunc
    def _hold_course(self, state: Strapdown) -> None:
        errors, wheel_speed = state.errors, self.readings.wheel_speed
        forward, left, _ = product(self.readings.wheel_axes, state.axes)
        speed = dot(forward, state.mean_velocity)
        slip = state.observe_body_velocity(subtract(left, scaled(forward, self.left_rad)))
        errors.jacobian[MOUNTING] = -speed
        innovation = errors.innovate(-slip)
        swing = SWING_NOISE * dot(self.readings.wheel_axes[2], state.rate)
        power = max(innovation * innovation - errors.state_variance, 0.0)
        density = self.slip.follow(power, state.span_s) + swing * swing
        state.update(density)
        self.left_rad += errors.take(MOUNTING)
        contrary = -speed / REVERSING_SPEED
        if wheel_speed != 0.0:
            contrary = -speed * wheel_speed / SLIP_FLOOR
        self.log_density = 0.5 * log(density) + min(max(contrary, 0.0), CONTRARY_COST)

    @cython.cfunc
    def delay(self) -> float:
        return self.delay_s
