"""Finds the vertical for `kalman` from any error, and notices when that is needed again."""

from math import atan2, fabs, sqrt
from typing import Final

import cython

from marg_fusion.filters.algebra import GRAVITY, blend, dot, norm, rotate, scaled, subtract, unit
from marg_fusion.filters.shapes import Quaternion, Vector

LEVELLING_S: Final = 1.5  # Long enough for a swinging arm to average out.
CALM_LEVELLING_S: Final = 0.25
CALM_SHARE: Final = 0.1  # Of gravity, by which the force may vary in calm.
FORCE_MEMORY_S: Final = 0.5
LOST_TILT_RAD: Final = 0.2  # The mean force is this far from the vertical,
LOST_S: Final = 1.0  # for this long.


@cython.final
@cython.cclass
class Leveller:
    mean_force: Vector  # In the estimated world frame.
    is_levelling: bool
    levelling_s: float
    is_calm: bool
    lost_s: float

    def __init__(self) -> None:
        self.start(False)

    @cython.cfunc
    def start(self, is_levelling: bool) -> None:
        self.mean_force = (0.0, 0.0, GRAVITY)
        self.is_levelling = is_levelling
        self.is_calm = True
        self.levelling_s = self.lost_s = 0.0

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
    def watch(self, force: Vector, span_s: float) -> bool:
        """Start levelling, and return true, if tilt is plainly wrong.

        Real acceleration makes the force longer than gravity; a tilt error only turns it.
        """
        if self.is_levelling:
            return False
        mean = self.mean_force = blend(self.mean_force, force, span_s / (span_s + FORCE_MEMORY_S))
        is_turned = fabs(norm(mean) - GRAVITY) < 0.5 * (GRAVITY - mean[2])
        is_lost = is_turned and self._lean_rad() > LOST_TILT_RAD
        self.lost_s = self.lost_s + span_s if is_lost else 0.0
        if self.lost_s > LOST_S:
            self.start(True)
        return self.is_levelling

    @cython.cfunc
    def _lean_rad(self) -> float:
        mean = self.mean_force
        if dot(mean, mean) == 0.0:
            return 0.0
        return atan2(sqrt(mean[0] * mean[0] + mean[1] * mean[1]), mean[2])
