"""Finds the vertical for `kalman` from any error, and notices when that is needed again."""

from math import atan2, fabs, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    GRAVITY,
    blend,
    dot,
    norm,
    rotate,
    scaled,
    subtract,
    unit,
)
from marg_fusion.filters.common.shapes import Quaternion, Vector

LEVELLING_S: Final = 1.5  # Long enough for a swinging arm to average out.
CALM_LEVELLING_S: Final = 0.25
CALM_SHARE: Final = 0.1  # Of gravity, by which the force may vary in calm.
STILL: Final = 0.3  # On the scale from rest, 0, to motion, 1.
FORCE_MEMORY_S: Final = 0.5
GRAVITY_MEMORY_S: Final = 3.0
UPRIGHT_RAD: Final = 0.035
LOST_TILT_RAD: Final = 0.2  # A turn of the force by this much,
LOST_S: Final = 1.0  # for this long, means that tilt is lost; a smaller one must last longer.
LEANING_S: Final = 8.0  # At rest, a lean that is no level acceleration means so after this long.


@cython.final
@cython.cclass
class Leveller:
    mean_force: Vector  # In the estimated world frame.
    is_levelling: bool
    levelling_s: float
    is_calm: bool
    gravity: float  # As this accelerometer reads it.
    lost_s: float
    lost_rad: float
    leaning_s: float

    def __init__(self) -> None:
        self.gravity = GRAVITY
        self.lost_rad = 0.0
        self.start(False)

    @cython.cfunc
    def start(self, is_levelling: bool) -> None:
        self.mean_force = (0.0, 0.0, GRAVITY)
        self.is_levelling = is_levelling
        self.is_calm = True
        self.levelling_s = self.lost_s = self.leaning_s = 0.0

    @cython.cfunc
    def turn(self, correction: Quaternion) -> None:
        self.mean_force = rotate(correction, self.mean_force)

    @cython.cfunc
    def level(self, force: Vector, span_s: float) -> Vector:
        """The rotation vector that puts upright the mean force since levelling began."""
        self.levelling_s += span_s
        mean = self.mean_force = blend(self.mean_force, force, span_s / self.levelling_s)
        stray = subtract(force, mean)
        self.is_calm &= dot(stray, stray) < CALM_SHARE**2 * dot(mean, mean)
        self.is_levelling = self.levelling_s < (CALM_LEVELLING_S if self.is_calm else LEVELLING_S)
        return scaled(unit((mean[1] + 1e-12, -mean[0], 0.0)), self._lean_rad())

    @cython.cfunc
    def is_surely_level(self, motion: float) -> bool:
        """Whether levelling was done in stillness, and that lasts."""
        return self.is_calm and not self.is_levelling and motion < STILL

    @cython.cfunc
    def watch(self, force: Vector, span_s: float, at_rest: bool) -> bool:
        """Start levelling, and return true, if tilt is plainly wrong.

        Real acceleration makes the force longer than gravity; a tilt error only turns it.
        """
        if self.is_levelling:
            return False
        mean = self.mean_force = blend(self.mean_force, force, span_s / (span_s + FORCE_MEMORY_S))
        lean_rad, size = self._lean_rad(), norm(mean)
        if at_rest and lean_rad < UPRIGHT_RAD:
            self.gravity += span_s / (span_s + GRAVITY_MEMORY_S) * (mean[2] - self.gravity)
        margin = 0.5 * (size - mean[2]) if lean_rad > UPRIGHT_RAD else 0.0
        is_turned = fabs(size - self.gravity) < margin
        # Neither size may fit, as an accelerometer's scale differs from axis to axis.
        is_unexplained = at_rest and 0.0 < margin < fabs(mean[2] - self.gravity)
        self.lost_s = self.lost_s + span_s if is_turned else 0.0
        self.leaning_s = self.leaning_s + span_s if is_unexplained else 0.0
        if self.lost_s * min(lean_rad / LOST_TILT_RAD, 1.0) > LOST_S or self.leaning_s > LEANING_S:
            self.lost_rad = lean_rad
            self.start(True)
        return self.is_levelling

    @cython.cfunc
    def _lean_rad(self) -> float:
        mean = self.mean_force
        if dot(mean, mean) == 0.0:
            return 0.0
        return atan2(sqrt(mean[0] * mean[0] + mean[1] * mean[1]), mean[2])
