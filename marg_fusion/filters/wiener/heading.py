"""The heading of `wiener`: a Kalman filter of one angle about the vertical, and of its drift."""

from math import atan2
from typing import Final

import cython

from marg_fusion.filters.common.algebra import PI, wrapped
from marg_fusion.filters.common.shapes import Vector

COMPASS_DENSITY: Final = 0.01  # Variance of the field's mean heading over one second, rad².
UNKNOWN_DRIFT_VARIANCE: Final = 1e-4  # rad²/s²
DRIFT_WALK_DENSITY: Final = 1e-9  # rad²/s² gained each second.
FASTEST_DRIFT: Final = 0.3  # rad/s


@cython.final
@cython.cclass
class Heading:
    time_constant_s: float
    learns_drift: bool
    angle_rad: float  # From the level frame to the world.
    drift: float  # rad/s of gyro bias about the vertical, beyond what the tilt filter knows.
    angle_variance: float
    cross_variance: float
    drift_variance: float

    def __init__(self) -> None:
        self.time_constant_s = 1.0
        self.learns_drift = True
        self.drift = 0.0
        self.start(0.0, False)

    @cython.cfunc
    def start(self, angle_rad: float, is_first_guess: bool) -> None:
        self.angle_rad = angle_rad
        self.angle_variance = 1.0 if is_first_guess else COMPASS_DENSITY / self.time_constant_s
        self.cross_variance, self.drift_variance = 0.0, UNKNOWN_DRIFT_VARIANCE

    @cython.cfunc
    def advance(self, dt: float, blind_s: float) -> None:
        self.angle_rad -= self.drift * dt
        wander = COMPASS_DENSITY / (self.time_constant_s * self.time_constant_s)
        self.angle_variance += wander * dt + blind_s * blind_s  # A missed turn of 1 rad/s.
        if not self.learns_drift or self.angle_variance > PI * PI:
            self.angle_variance = min(self.angle_variance, PI * PI)
            self.cross_variance = 0.0
            return
        self.angle_variance += dt * (dt * self.drift_variance - 2.0 * self.cross_variance)
        self.cross_variance -= dt * self.drift_variance
        self.drift_variance += DRIFT_WALK_DENSITY * dt

    @cython.cfunc
    def see_field(self, field: Vector, dt: float) -> None:
        """Take a field reading, in the level frame."""
        if field[0] * field[0] + field[1] * field[1] <= 1e-12 * field[2] * field[2]:
            return
        miss = wrapped(atan2(field[0], field[1]) - self.angle_rad)
        weight = dt / (self.angle_variance * dt + COMPASS_DENSITY)
        self.angle_rad += self.angle_variance * weight * miss
        self.shift_drift(self.cross_variance * weight * miss)
        self.drift_variance -= self.cross_variance * self.cross_variance * weight
        kept = 1.0 - self.angle_variance * weight
        self.cross_variance *= kept
        self.angle_variance *= kept

    @cython.cfunc
    def see_rest(self, drift: float, variance: float, is_news: bool) -> None:
        """Take the mean of the drift over a spell of rest. The angle is left to the field."""
        if is_news:
            self.shift_drift(drift - self.drift)
            self.drift_variance = UNKNOWN_DRIFT_VARIANCE
        gain = self.drift_variance / (self.drift_variance + variance)
        self.shift_drift(gain * (drift - self.drift))
        self.drift_variance *= 1.0 - gain
        self.cross_variance *= 1.0 - gain

    @cython.cfunc
    def shift_drift(self, change: float) -> None:
        self.drift = min(max(self.drift + change, -FASTEST_DRIFT), FASTEST_DRIFT)
