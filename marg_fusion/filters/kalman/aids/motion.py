"""What the aids share that know how a kind of platform moves."""

from math import sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import dot, outer, scaled, subtract
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.kalman.strapdown import VELOCITY, Strapdown

SUDDEN_SHARE: Final = 0.4  # Of one innovation's power, that counts at once.
JUMP_GATE: Final = 16.0  # χ²
LARGEST_SURPRISE: Final = 4.0  # χ² that counts toward the noise; a spike is no noise.
# A sensor of velocity may disagree by this many times its floor, plus its own scatter, which counts
# up to so many times. More is no noise but a fault.
LASTING_NOISE: Final = 6.0
SCATTER_MARGIN: Final = 4.0
WIDEST_SCATTER: Final = 10.0
SCATTER_MEMORY_S: Final = 5.0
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
    is_rejected: bool  # Its sensor's last readings, if it has a sensor,
    reading: Vector  # their mean,
    change: Vector  # and that less the mean before.
    scatter_density: float
    floor: float  # Of its noise.

    def __init__(self, across: NoiseLevel, first_speed: float) -> None:
        self.across, self.first_speed = across, first_speed
        self.vertical = NoiseLevel(VERTICAL_FLOOR, VERTICAL_TIME_S, VERTICAL_MEMORY_S)
        self.holds_course = self.is_rejected = False
        self.log_density = self.scatter_density = 0.0
        self.floor = across.floor
        self.reading = self.change = (0.0, 0.0, 0.0)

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

    @cython.final
    @cython.cfunc
    def proof(self) -> float:
        """By how many times the floor the last readings changed, noise aside."""
        power = dot(self.change, self.change) - JUMP_GATE * self.scatter_density
        return sqrt(max(power, 0.0)) / self.floor

    @cython.final
    @cython.cfunc
    def follow_scatter(self, reading: Vector, span_s: float) -> None:
        """From the readings alone, so that no smooth lie can pass for noise."""
        change = subtract(reading, self.reading)
        bend = subtract(change, self.change)
        self.reading, self.change = reading, change
        limit = JUMP_GATE * (self.floor**2 + self.scatter_density)
        density = min(dot(bend, bend) * span_s / 6.0, limit, (WIDEST_SCATTER * self.floor) ** 2)
        self.scatter_density += (density - self.scatter_density) * min(
            span_s / SCATTER_MEMORY_S, 1.0
        )

    @cython.final
    @cython.cfunc
    def update_or_jump(
        self, state: Strapdown, direction: Vector, noise: NoiseLevel, further_density: float
    ) -> float:
        """Take in a sensor's innovation of velocity, and return the power of its noise.

        One that fails the gate is put down to the velocity alone, so that tilt is spared.
        """
        errors = state.errors
        plausible = (LASTING_NOISE * noise.floor) ** 2 + SCATTER_MARGIN * self.scatter_density
        density = min(noise.density, plausible) + further_density
        self.is_rejected = self.is_rejected or noise.correlation_s * noise.power > plausible
        surprise = errors.innovation**2 / (errors.state_variance + density / state.span_s)
        if surprise > JUMP_GATE:
            self.is_rejected = True
            state.score(density)
            errors.widen_block(VELOCITY, outer(scaled(direction, errors.innovation)))
        else:
            state.update(density)
        return min(surprise, LARGEST_SURPRISE) * (density - further_density) / state.span_s

    @cython.final
    @cython.cfunc
    def hold_height(self, state: Strapdown) -> None:
        """Vertical speed is near zero. If it runs away, the force is misread, as when it clips."""
        errors = state.errors
        errors.widen(VELOCITY + 2, 1, VERTICAL_FORCE_ERROR * self.vertical.power * state.span_s)
        innovation = errors.innovate(-state.observe_velocity((0.0, 0.0, 1.0)))
        state.update(self.vertical.follow(innovation * innovation, state.span_s))
