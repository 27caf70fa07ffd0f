"""The accelerometer's part of `kalman`: tilt, from the fact that velocity stays bounded."""

from typing import Final

import cython

from marg_fusion.filters.common.algebra import GRAVITY, add, component, scaled, subtract, transform
from marg_fusion.filters.common.shapes import Matrix, Vector
from marg_fusion.filters.kalman.errors import CRUISE, TILT, VELOCITY, ErrorState

VELOCITY_PRIOR: Final = 1.0  # m/s
CRUISE_PRIOR: Final = 1.0  # m/s
REST_SPEED: Final = 0.02  # m/s
CRUISE_WALK: Final = 0.005  # m/s/√s in motion.
ACCEL_NOISE: Final = 0.004  # m/s²/√Hz
LEAST_SLOSH: Final = 0.07  # m/s/√Hz (Rizun 2008).
MOST_SLOSH: Final = 3.0
SLOSH_PER_SPEED: Final = 0.5  # √s
SLOSH_MEMORY_S: Final = 2.0
FIRST_SPEED: Final = 0.7  # m/s


@cython.final
@cython.cclass
class Velocity:
    errors: ErrorState
    value: Vector  # In the frame of the estimated heading; the vertical part is not used.
    travel: Vector  # Its integral since the last correction.
    cruise: Vector  # The part that is fixed in the sensor.
    speed_power: float  # Mean square of the rest, on one axis.
    doubt: float  # The part of the last residual's variance that was the state's own.

    def __init__(self, errors: ErrorState) -> None:
        self.errors = errors
        self.start()

    @cython.cfunc
    def start(self) -> None:
        self.value = self.travel = self.cruise = (0.0, 0.0, 0.0)
        self.errors.reopen(VELOCITY, 2, VELOCITY_PRIOR + CRUISE_PRIOR)
        self.errors.reopen(CRUISE, 3, CRUISE_PRIOR)
        self.speed_power = FIRST_SPEED**2
        self.doubt = 0.0

    @cython.cfunc
    def reverse(self) -> None:
        self.value = scaled(self.value, -1.0)
        self.cruise = scaled(self.cruise, -1.0)
        self.errors.rescale(VELOCITY, 2, -1.0)
        self.errors.rescale(CRUISE, 3, -1.0)

    @cython.cfunc
    def advance(self, kick: Vector, dt: float) -> None:
        self.value = add(self.value, kick)
        self.travel = add(self.travel, scaled(self.value, dt))

    @cython.cfunc
    def set_drive(self, span_s: float) -> None:
        """Tilt leaks gravity into velocity. Heading does not, so it gains no false certainty."""
        self.errors.set_drive(VELOCITY, TILT, (0.0, GRAVITY * span_s, 0.0))
        self.errors.set_drive(VELOCITY + 1, TILT, (-GRAVITY * span_s, 0.0, 0.0))

    @cython.cfunc
    def age(self, span_s: float, motion: float) -> None:
        self.errors.widen(VELOCITY, 2, ACCEL_NOISE**2 * span_s)
        self.errors.widen(CRUISE, 3, CRUISE_WALK**2 * motion * span_s)

    @cython.cfunc
    def measure(self, rotation_sum: Matrix, span_s: float) -> None:
        """Velocity is near the cruise, give or take as much as it has lately been seen to vary."""
        errors = self.errors
        mean = scaled(subtract(self.travel, transform(rotation_sum, self.cruise)), 1.0 / span_s)
        power = 0.5 * max(mean[0] * mean[0] + mean[1] * mean[1] - self.doubt, 0.0)
        self.speed_power += span_s / (span_s + SLOSH_MEMORY_S) * (power - self.speed_power)
        slosh = LEAST_SLOSH**2 + SLOSH_PER_SPEED**2 * max(self.speed_power, power)
        variance = min(slosh, MOST_SLOSH**2) / span_s
        half_leak = 0.5 * GRAVITY * span_s  # The mean is half a span older than the state.
        errors.slope[VELOCITY], errors.slope[TILT + 1] = 1.0, -half_leak
        errors.set_slope(CRUISE, scaled(rotation_sum[0], -1.0 / span_s))
        self.doubt = errors.measure(-mean[0], variance, False)
        errors.slope[VELOCITY + 1], errors.slope[TILT] = 1.0, half_leak
        errors.set_slope(CRUISE, scaled(rotation_sum[1], -1.0 / span_s))
        self.doubt += errors.measure(-mean[1], variance, False)

    @cython.cfunc
    def stop_cruising(self) -> None:
        """Rest defines zero velocity."""
        for axis in range(3):
            if self.errors.variance(CRUISE + axis) > REST_SPEED**2:
                self.errors.slope[CRUISE + axis] = 1.0
                self.errors.measure(-component(self.cruise, axis), REST_SPEED**2, False)

    @cython.cfunc
    def settle(self) -> None:
        """Apply the estimated errors."""
        east, north = self.errors.take(VELOCITY), self.errors.take(VELOCITY + 1)
        self.value = (self.value[0] + east, self.value[1] + north, 0.0)
        self.cruise = add(self.cruise, self.errors.take_vector(CRUISE))
