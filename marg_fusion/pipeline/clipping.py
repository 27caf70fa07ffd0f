"""Notices a gyro at the end of its range, whether or not the range is known."""

from math import fabs
from typing import Final

import cython

from marg_fusion.filters.common.algebra import same
from marg_fusion.filters.common.shapes import Vector

NEAR_RANGE: Final = 0.98  # Of a known range.
NARROWEST_RANGE: Final = 2.0  # rad/s; the narrowest common range is 125°/s.
ROUNDING: Final = 1e-9  # rad/s
PLATEAU_STEPS: Final = 3
# A sensor that calibrates after clipping leaves a plateau that is only nearly flat.
ROUGHNESS: Final = 0.003  # Share of the rate.
STEEP_APPROACH: Final = 0.03  # Share of the rate gained in the step onto such a plateau.
NARROWEST_ROUGH_RANGE: Final = 4.0
LONGEST_ROUGH_PLATEAU_S: Final = 2.0  # Beyond this it is more likely an even spin.


@cython.final
@cython.cclass
class Limit:
    """One end of one axis. A clipped axis holds its record value while all else moves on."""

    peak: float
    threshold: float  # Zero until a plateau has been seen.
    ceiling: float  # A reading above it disproves the threshold.
    climbed: bool  # The present value was reached by a slope, not by a step.
    repeats: cython.int
    flat_steps: cython.int  # Since a steep climb; negative if there was none.
    clipped_s: float

    def __init__(self) -> None:
        self.peak = self.threshold = self.ceiling = self.clipped_s = 0.0
        self.climbed = False
        self.repeats = 0
        self.flat_steps = -1

    @cython.cfunc
    def is_reached(self, rate: float, gain: float, dt: float, moved: cython.int) -> bool:
        """`moved` is 2 if another gyro axis changed, 1 if only another sensor did, else 0."""
        if gain != 0.0:
            self.repeats = 0
            self._follow(rate, gain)
        elif moved == 2 or (moved == 1 and self.climbed):
            self.repeats = min(self.repeats + 1, PLATEAU_STEPS)
            if self.repeats == PLATEAU_STEPS and rate >= self.peak:
                self.threshold = self.ceiling = rate
        if not 0.0 < self.threshold <= rate:
            self.clipped_s = 0.0
            return False
        self.clipped_s += dt
        if self.clipped_s > LONGEST_ROUGH_PLATEAU_S and self.threshold < self.ceiling:
            self.threshold = 0.0
        return True

    @cython.cfunc
    def _follow(self, rate: float, gain: float) -> None:
        is_step = gain >= 0.5 * rate
        if not is_step:  # A lone spike sets no record.
            self.peak = max(self.peak, rate)
            if rate > self.ceiling:
                self.threshold = 0.0
        if fabs(gain) > ROUNDING:
            self.climbed = not is_step and gain > 0.0
        if fabs(gain) >= ROUGHNESS * rate or self.flat_steps < 0:
            self.flat_steps = 0 if gain > STEEP_APPROACH * rate and not is_step else -1
            return
        self.flat_steps = min(self.flat_steps + 1, PLATEAU_STEPS + 1)
        is_top = rate > max(NARROWEST_ROUGH_RANGE, NEAR_RANGE * self.peak)
        if self.flat_steps == PLATEAU_STEPS and is_top:
            self.threshold, self.ceiling = (1.0 - 2.0 * ROUGHNESS) * rate, rate / NEAR_RANGE


@cython.final
@cython.cclass
class Axis:
    low: Limit
    high: Limit

    def __init__(self) -> None:
        self.low, self.high = Limit(), Limit()

    @cython.cfunc
    def is_clipped(self, rate: float, gain: float, dt: float, moved: cython.int) -> bool:
        if rate > NARROWEST_RANGE:
            return self.high.is_reached(rate, gain, dt, moved)
        return rate < -NARROWEST_RANGE and self.low.is_reached(-rate, -gain, dt, moved)


@cython.final
@cython.cclass
class Clipping:
    known_range: float  # rad/s; zero if unknown.
    scale: Vector  # From the raw axes' unit to rad/s.
    previous: Vector
    x: Axis
    y: Axis
    z: Axis

    def __init__(self) -> None:
        self.known_range = 0.0
        self.scale = (1.0, 1.0, 1.0)
        self.forget()

    def set_scale(self, scale: Vector) -> None:
        if not same(scale, self.scale):
            self.scale = scale
            self.forget()

    def forget(self) -> None:
        self.previous = (0.0, 0.0, 0.0)
        self.x, self.y, self.z = Axis(), Axis(), Axis()

    @cython.cfunc
    def is_clipped(self, raw: Vector, dt: float, others_moved: bool) -> bool:
        x, y, z = raw[0] * self.scale[0], raw[1] * self.scale[1], raw[2] * self.scale[2]
        dx, dy, dz = x - self.previous[0], y - self.previous[1], z - self.previous[2]
        self.previous = (x, y, z)
        fastest = max(fabs(x), fabs(y), fabs(z))
        if self.known_range > 0.0:
            return fastest >= NEAR_RANGE * self.known_range
        if fastest <= NARROWEST_RANGE:
            return False
        moved: cython.int = 2 if fabs(dx) + fabs(dy) + fabs(dz) > ROUNDING else others_moved
        return (
            self.x.is_clipped(x, dx, dt, moved)
            | self.y.is_clipped(y, dy, dt, moved)
            | self.z.is_clipped(z, dz, dt, moved)
        )
