"""Notices a gyro at the end of its range, whether or not the range is known."""

from math import fabs
from typing import Final

import cython

from marg_fusion.filters.shapes import Vector

NARROWEST_RANGE: Final = 2.0  # rad/s; the narrowest common range is 125°/s.
NEAR_RANGE: Final = 0.98
PLATEAU_REPEATS: Final = 2
# A sensor that calibrates after clipping leaves a plateau that is only nearly flat.
ROUGH_PLATEAU: Final = 0.003  # Share of the rate.
STEEP_APPROACH: Final = 0.03  # Share of the rate gained in the step onto such a plateau.
NARROWEST_ROUGH_RANGE: Final = 4.0


@cython.final
@cython.cclass
class AxisClipping:
    """A clipped axis repeats its largest value exactly while the other readings move on."""

    previous: float
    peak: float
    limit: float
    climbed: bool  # The present value was reached by a slope, not by a step.
    repeats: cython.int
    flat_steps: cython.int  # Since a steep climb; negative if there was none.

    def __init__(self) -> None:
        self.previous = self.peak = self.limit = 0.0
        self.climbed = False
        self.repeats = 0
        self.flat_steps = -1

    @cython.cfunc
    def is_clipped(self, rate: float, other_axes_moved: bool, anything_moved: bool) -> bool:
        size = fabs(rate)
        if size < NARROWEST_RANGE:
            self.previous = rate
            self.flat_steps = -1
            return False
        if rate != self.previous:
            self._seek_rough_plateau(size)
            self.climbed = 2.0 * fabs(self.previous) > size
            if self.climbed:  # A lone spike sets no record.
                self.peak = max(self.peak, size)
                if NEAR_RANGE * size > self.limit:
                    self.limit = 0.0
            self.previous = rate
            self.repeats = 0
        elif other_axes_moved or (self.climbed and anything_moved):
            self.repeats = min(self.repeats + 1, PLATEAU_REPEATS)
            if self.repeats == PLATEAU_REPEATS and size >= NEAR_RANGE * self.peak:
                self.limit = size
        return 0.0 < (1.0 - 2.0 * ROUGH_PLATEAU) * self.limit <= size

    @cython.cfunc
    def _seek_rough_plateau(self, size: float) -> None:
        gain = size - fabs(self.previous)
        if fabs(gain) < ROUGH_PLATEAU * size and self.flat_steps >= 0:
            self.flat_steps = min(self.flat_steps + 1, PLATEAU_REPEATS + 1)
            is_top = size > max(NARROWEST_ROUGH_RANGE, NEAR_RANGE * self.peak)
            if self.flat_steps == PLATEAU_REPEATS and is_top:
                self.limit = size
        elif STEEP_APPROACH * size < gain < 0.5 * size:
            self.flat_steps = 0
        else:
            self.flat_steps = -1


@cython.final
@cython.cclass
class Clipping:
    known_range: float  # rad/s; zero if unknown.
    scale: Vector  # From the raw axes' unit to rad/s.
    x: AxisClipping
    y: AxisClipping
    z: AxisClipping

    def __init__(self) -> None:
        self.known_range = 0.0
        self.scale = (1.0, 1.0, 1.0)
        self.x, self.y, self.z = AxisClipping(), AxisClipping(), AxisClipping()

    @cython.cfunc
    def is_clipped(self, raw: Vector, anything_moved: bool) -> bool:
        x, y, z = raw[0] * self.scale[0], raw[1] * self.scale[1], raw[2] * self.scale[2]
        if self.known_range > 0.0:
            return max(fabs(x), fabs(y), fabs(z)) >= NEAR_RANGE * self.known_range
        x_moved: bool = x != self.x.previous
        y_moved: bool = y != self.y.previous
        z_moved: bool = z != self.z.previous
        return (
            self.x.is_clipped(x, y_moved or z_moved, anything_moved)
            | self.y.is_clipped(y, x_moved or z_moved, anything_moved)
            | self.z.is_clipped(z, x_moved or y_moved, anything_moved)
        )
