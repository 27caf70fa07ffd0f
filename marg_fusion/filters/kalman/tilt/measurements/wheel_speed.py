"""The wheels' speed: it tells acceleration from tilt, along the track and in a turn."""

from typing import Final

import cython

from marg_fusion.filters.common.algebra import GRAVITY, dot, scaled, to_matrix, transform
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.kalman.readings.wheels import WheelReadings
from marg_fusion.filters.kalman.tilt.measurements.nonholonomic import LEVER, Nonholonomic
from marg_fusion.filters.kalman.tilt.strapdown import VELOCITY, Strapdown

SCALE: Final = LEVER + 1  # The share by which the vehicle is faster than its wheels say.
DELAY: Final = LEVER + 2  # s
OFFSET: Final = LEVER + 3  # m by which the sensor is left of the point whose speed is given.

SCALE_PRIOR: Final = 0.08
DELAY_PRIOR_S: Final = 0.05
TIMING_NOISE: Final = 0.02  # s·√s; jitter, and the tyres' creep.
OFFSET_SHARE: Final = 0.3  # Of the lever arm's prior.


@cython.final
@cython.cclass
class WheelSpeed(Nonholonomic):
    readings: WheelReadings
    scale: float
    delay_s: float
    offset_m: float

    @cython.cfunc
    def start(self, state: Strapdown) -> None:
        self.frame = self.readings.axes
        Nonholonomic.start(self, state)
        forward = transform(to_matrix(state.attitude), self.frame[0])
        state.velocity = scaled(forward, self.readings.last_speed)
        self.gate.reading, self.surge.power = (self.readings.last_speed, 0.0, 0.0), 0.0
        self.scale = self.delay_s = self.offset_m = 0.0
        state.errors.reset(SCALE, 1, SCALE_PRIOR)
        state.errors.reset(DELAY, 1, DELAY_PRIOR_S)
        state.errors.reset(OFFSET, 1, OFFSET_SHARE * self.lever_prior_m)

    @cython.cfunc
    def update(self, state: Strapdown) -> None:
        state.errors.widen(VELOCITY, 3, self.readings.force_density * state.span_s)
        if self.readings.speeds > 0.0:
            self.sideways_speed = self.readings.sideways_speed
        Nonholonomic.update(self, state)

    @cython.cfunc
    def measure_forward(self, state: Strapdown, forward: Vector) -> None:
        readings, errors = self.readings, state.errors
        self.gate.is_rejected = False
        if readings.speeds == 0.0:
            return
        self.gate.follow_scatter((readings.speed, 0.0, 0.0), state.span_s)
        # In a turn, the mean velocity and the mean axis are both shorter than the real ones.
        along = scaled(forward, 1.0 / max(dot(forward, forward), 0.25))
        acceleration = dot(forward, state.kick) / state.span_s - GRAVITY * forward[2]
        ahead_s = readings.speed_at_s - 0.5 * state.span_s - self.delay_s
        yaw_rate = dot(self.frame[2], state.rate)
        predicted = state.observe_body_velocity(along) + ahead_s * acceleration
        predicted += self.offset_m * yaw_rate
        errors.jacobian[SCALE] = -readings.speed
        errors.jacobian[DELAY] = -acceleration
        errors.jacobian[OFFSET] = yaw_rate
        errors.innovate((1.0 + self.scale) * readings.speed - predicted)
        timing = (TIMING_NOISE * acceleration) ** 2
        self.surge.follow(
            self.gate.update_or_jump(state, forward, self.surge, timing), state.span_s
        )
        self.scale += errors.take(SCALE)
        self.delay_s += errors.take(DELAY)
        self.offset_m += errors.take(OFFSET)

    @cython.cfunc
    def scale_error(self) -> float:
        return self.scale
