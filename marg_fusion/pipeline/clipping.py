"""Notices a gyro at the end of its range, whether or not the range is known."""

from math import fabs
from typing import Final

import cython

from marg_fusion.filters.shapes import Vector

NARROWEST_RANGE: Final = 2.0  # rad/s; the narrowest common range is 125°/s.
NEAR_RANGE: Final = 0.98
PLATEAU_REPEATS: Final = 2


@cython.final
@cython.cclass
class AxisClipping:
    """A clipped axis repeats its largest value exactly while the other readings move on."""

    previous: float
    peak: float
    limit: float
    climbed: bool  # The present value was reached by a slope, not by a step.
    repeats: cython.int

    def __init__(self) -> None:
        self.previous = self.peak = self.limit = 0.0
        self.climbed = False
        self.repeats = 0

    @cython.cfunc
    def is_clipped(self, rate: float, other_axes_moved: bool, anything_moved: bool) -> bool:
        size = fabs(rate)
        if rate != self.previous:
            self.climbed = 2.0 * fabs(self.previous) > size
            if self.climbed:  # A lone spike sets no record.
                self.peak = max(self.peak, size)
                if NEAR_RANGE * size > self.limit:
                    self.limit = 0.0
            self.previous = rate
            self.repeats = 0
        elif size > NARROWEST_RANGE and (other_axes_moved or (self.climbed and anything_moved)):
            self.repeats = min(self.repeats + 1, PLATEAU_REPEATS)
            if self.repeats == PLATEAU_REPEATS and size >= NEAR_RANGE * self.peak:
                self.limit = size
        return 0.0 < 0.999 * self.limit <= size


@cython.final
@cython.cclass
class Clipping:
    known_range: Vector  # In the unit of the raw readings; zero where unknown.
    x: AxisClipping
    y: AxisClipping
    z: AxisClipping

    def __init__(self) -> None:
        self.known_range = (0.0, 0.0, 0.0)
        self.x, self.y, self.z = AxisClipping(), AxisClipping(), AxisClipping()

    @cython.cfunc
    def is_clipped(self, raw: Vector, anything_moved: bool) -> bool:
        if self.known_range[0] > 0.0:
            return (
                fabs(raw[0]) >= NEAR_RANGE * self.known_range[0]
                or fabs(raw[1]) >= NEAR_RANGE * self.known_range[1]
                or fabs(raw[2]) >= NEAR_RANGE * self.known_range[2]
            )
        x_moved: bool = raw[0] != self.x.previous
        y_moved: bool = raw[1] != self.y.previous
        z_moved: bool = raw[2] != self.z.previous
        return (
            self.x.is_clipped(raw[0], y_moved or z_moved, anything_moved)
            | self.y.is_clipped(raw[1], x_moved or z_moved, anything_moved)
            | self.z.is_clipped(raw[2], x_moved or y_moved, anything_moved)
        )
