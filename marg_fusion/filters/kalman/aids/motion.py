"""What the aids share that know how a kind of platform moves."""

from typing import Final

import cython

from marg_fusion.filters.kalman.strapdown import VELOCITY, Strapdown

SUDDEN_SHARE: Final = 0.4  # Of one innovation's power, that counts at once.
VERTICAL_FLOOR: Final = 0.2  # m/s·√s
VERTICAL_TIME_S: Final = 1.0
VERTICAL_MEMORY_S: Final = 3.0
VERTICAL_FORCE_ERROR: Final = 0.3  # 1/s; turns the power of vertical speed into process noise.


@cython.final
@cython.cclass
class NoiseLevel:
    """The spectral density, at low frequencies, of a quantity that is measured as zero.

    It is the floor squared, plus its recent power times how long it lasts.
    """

    floor: float
    correlation_s: float
    memory_s: float
    power: float
    density: float

    def __init__(self, floor: float, correlation_s: float, memory_s: float) -> None:
        self.floor, self.correlation_s, self.memory_s = floor, correlation_s, memory_s
        self.power, self.density = 0.0, floor * floor

    @cython.cfunc
    def follow(self, power: float, span_s: float) -> float:
        self.power += span_s / (span_s + self.memory_s) * (power - self.power)
        self.density = self.floor**2 + self.correlation_s * max(self.power, SUDDEN_SHARE * power)
        return self.density


@cython.cclass
class MotionAid:
    across: NoiseLevel  # Of the velocity that the model says should be zero.
    vertical: NoiseLevel
    first_speed: float  # m/s; what that velocity is taken to be until it has been seen.
    holds_course: bool  # It has a speed along a course, which may be anything.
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

    @cython.final
    @cython.cfunc
    def hold_height(self, state: Strapdown) -> None:
        """Vertical speed is near zero. If it runs away, the force is misread, as when it clips."""
        errors = state.errors
        errors.widen(VELOCITY + 2, 1, VERTICAL_FORCE_ERROR * self.vertical.power * state.span_s)
        innovation = errors.innovate(-state.observe_velocity((0.0, 0.0, 1.0)))
        state.update(self.vertical.follow(innovation * innovation, state.span_s))
