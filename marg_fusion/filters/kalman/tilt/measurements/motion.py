"""What the models of motion share."""

from typing import Final

import cython

from marg_fusion.filters.kalman.common.noise_level import NoiseLevel
from marg_fusion.filters.kalman.tilt.measurements.gate import VelocityGate
from marg_fusion.filters.kalman.tilt.strapdown import VELOCITY, Strapdown

VERTICAL_FLOOR: Final = 0.2  # m/s·√s
VERTICAL_TIME_S: Final = 1.0
VERTICAL_MEMORY_S: Final = 3.0
VERTICAL_FORCE_ERROR: Final = 0.3  # 1/s; turns the power of vertical speed into process noise.


@cython.cclass
class MotionModel:
    across: NoiseLevel  # Of the velocity that the model says should be zero.
    vertical: NoiseLevel
    first_speed: float  # m/s; what that velocity is taken to be until it has been seen.
    holds_course: bool  # It has a speed along a course, which may be anything.
    gate: VelocityGate  # Only if it has a sensor of velocity.
    log_density: float  # Of its noise; the less it leaves unexplained, the likelier the model.

    def __init__(self, across: NoiseLevel, first_speed: float) -> None:
        self.across, self.first_speed = across, first_speed
        self.vertical = NoiseLevel(VERTICAL_FLOOR, VERTICAL_TIME_S, VERTICAL_MEMORY_S)
        self.holds_course = False
        self.log_density = 0.0

    @cython.cfunc
    def start(self, state: Strapdown) -> None:
        """Forget the velocity, and whatever was learnt along with it."""
        state.velocity = (0.0, 0.0, 0.0)
        state.errors.reset(VELOCITY, 3, 2.0 * self.first_speed)
        self.across.power = self.vertical.power = self.first_speed**2

    @cython.cfunc
    def update(self, state: Strapdown) -> None:
        """Measure over the interval that `state` has just been predicted through."""

    @cython.cfunc
    def reverse(self, state: Strapdown) -> None:
        """Time now runs the other way."""

    @cython.cfunc
    def delay(self) -> float:
        """By how many seconds its sensor is late."""
        return 0.0

    @cython.cfunc
    def scale_error(self) -> float:
        """The share by which the vehicle is faster than its sensor says."""
        return 0.0

    @cython.final
    @cython.cfunc
    def hold_height(self, state: Strapdown) -> None:
        """Vertical speed is near zero. If it runs away, the force is misread, as when it clips."""
        errors = state.errors
        errors.widen(VELOCITY + 2, 1, VERTICAL_FORCE_ERROR * self.vertical.power * state.span_s)
        innovation = errors.innovate(-state.observe_velocity((0.0, 0.0, 1.0)))
        state.update(self.vertical.follow(innovation * innovation, state.span_s))
