"""Notices a gyro at the end of its range, whether or not the range is known."""

from math import fabs, floor, log2
from typing import Final

import cython

from marg_fusion.filters.common.algebra import same
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.pipeline.screening.activity import Activity

NEAR_RANGE: Final = 0.98  # Of a known range.
NARROWEST_RANGE: Final = 2.0  # rad/s; the narrowest common range is 125°/s.
ROUNDING: Final = 1e-9  # rad/s
PLATEAU_STEPS: Final = 3
# A quiet gyro repeats itself in an even spin too, and at the top of a smooth peak. A repeat is as
# surprising as the other axes' steps, and its own on the way up, exceed the resolution.
PLATEAU_SURPRISE: Final = 1000.0
COMMON_RANGE: Final = 2.1817  # rad/s; 125°/s. Most gyros end at this times a power of two.
# A sensor that calibrates after clipping leaves a plateau that is only nearly flat.
ROUGHNESS: Final = 0.003  # Share of the rate.
STEEP_APPROACH: Final = 0.03  # Share of the rate gained in the step onto such a plateau.
NARROWEST_ROUGH_RANGE: Final = 4.0
SAME_RANGE: Final = 0.8  # Calibrated or not, no axis ends below this share of another's range.
ALONE_RATIO: Final = 5.0  # Of the other axes' steps to those on such a plateau.
LONGEST_ROUGH_PLATEAU_S: Final = 2.0  # Beyond this it is more likely an even spin.


@cython.cfunc
def is_common_range(rate: float) -> bool:
    octaves = log2(rate / COMMON_RANGE)
    return fabs(octaves - floor(octaves + 0.5)) < 0.02


@cython.final
@cython.cclass
class Step:
    """From one sample to the next."""

    dt: float
    size: float  # rad/s, summed over the gyro's axes.
    resolution: float  # rad/s
    record: float  # rad/s; the fastest so far on any axis.
    is_fresh: bool  # Some reading changed, so the message is no copy.

    def __init__(self) -> None:
        self.dt = self.size = self.resolution = self.record = 0.0
        self.is_fresh = False


@cython.final
@cython.cclass
class Limit:
    """One end of one axis. A clipped axis holds its record value while all else moves on."""

    peak: float
    threshold: float  # Zero until a plateau has been seen.
    ceiling: float  # A reading above it disproves the threshold.
    climbed: bool  # The present value was reached by a slope, not by a step.
    repeats: cython.int
    surprise: float
    gain: float  # In the last step that changed the rate.
    approach: float  # The larger of that and the one before, as the last may be cut short.
    flat_steps: cython.int  # Since a steep climb; negative if there was none.
    clipped_s: float

    def __init__(self) -> None:
        self.peak = self.threshold = self.ceiling = self.clipped_s = 0.0
        self.gain = self.approach = 0.0
        self.climbed = False
        self.repeats = 0
        self.surprise = 1.0
        self.flat_steps = -1

    @cython.cfunc
    def is_reached(self, rate: float, gain: float, step: Step) -> bool:
        if gain != 0.0:
            self.repeats, self.surprise = 0, 1.0
            self.approach, self.gain = max(gain, self.gain), gain
            self._follow(rate, gain, step)
        elif step.is_fresh:
            self.repeats = min(self.repeats + 1, PLATEAU_STEPS)
            expected_step = min(0.5 * step.size, 0.25 * self.approach)
            self.surprise *= max(expected_step / step.resolution, 1.0)
            self.surprise = min(self.surprise, PLATEAU_SURPRISE)
            is_abrupt = self.climbed and self.approach > min(8.0 * step.resolution, 0.02 * rate)
            is_shown = self.surprise == PLATEAU_SURPRISE or (is_abrupt and is_common_range(rate))
            if self.repeats == PLATEAU_STEPS and rate >= self.peak and is_shown:
                self.threshold = self.ceiling = rate
        if not 0.0 < self.threshold <= rate:
            self.clipped_s = 0.0
            return False
        self.clipped_s += step.dt
        if self.clipped_s > LONGEST_ROUGH_PLATEAU_S and self.threshold < self.ceiling:
            self.threshold = 0.0
        return True

    @cython.cfunc
    def _follow(self, rate: float, gain: float, step: Step) -> None:
        is_step: bool = gain >= 0.5 * rate
        if not is_step:  # A lone spike sets no record.
            self.peak = max(self.peak, rate)
            step.record = max(step.record, rate)
            if rate > self.ceiling:
                self.threshold = 0.0
        if fabs(gain) > ROUNDING:
            self.climbed = not is_step and gain > 0.0
        if fabs(gain) >= ROUGHNESS * rate or self.flat_steps < 0:
            self.flat_steps = 0 if gain > STEEP_APPROACH * rate and not is_step else -1
            return
        self.flat_steps = min(self.flat_steps + 1, PLATEAU_STEPS + 1)
        is_top = rate > max(NARROWEST_ROUGH_RANGE, NEAR_RANGE * self.peak, SAME_RANGE * step.record)
        # In an even spin all axes are flat.
        is_alone = step.size - fabs(gain) > max(ROUGHNESS * rate, ALONE_RATIO * fabs(gain))
        if self.flat_steps == PLATEAU_STEPS and is_top and is_alone:
            self.threshold, self.ceiling = (1.0 - 2.0 * ROUGHNESS) * rate, rate / NEAR_RANGE


@cython.final
@cython.cclass
class Axis:
    low: Limit
    high: Limit

    def __init__(self) -> None:
        self.low, self.high = Limit(), Limit()

    @cython.cfunc
    def is_clipped(self, rate: float, gain: float, step: Step) -> bool:
        if rate > NARROWEST_RANGE:
            return self.high.is_reached(rate, gain, step)
        return rate < -NARROWEST_RANGE and self.low.is_reached(-rate, -gain, step)


@cython.final
@cython.cclass
class Clipping:
    known_range: float  # rad/s; zero if unknown.
    scale: Vector  # From the raw axes' unit to rad/s.
    step: Step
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
        self.step = Step()
        self.x, self.y, self.z = Axis(), Axis(), Axis()

    @cython.cfunc
    @cython.inline
    def _in_rad_s(self, raw: Vector) -> Vector:
        return raw[0] * self.scale[0], raw[1] * self.scale[1], raw[2] * self.scale[2]

    @cython.cfunc
    @cython.inline
    def is_fast(self, gyro: Activity) -> bool:
        """Fast enough to be clipped."""
        x, y, z = self._in_rad_s(gyro.last)
        fastest = max(fabs(x), fabs(y), fabs(z))
        if self.known_range > 0.0:
            return fastest >= NEAR_RANGE * self.known_range
        return fastest > NARROWEST_RANGE

    @cython.cfunc
    def is_clipped(self, gyro: Activity, dt: float, others_moved: bool) -> bool:
        """Of a reading that `is_fast`."""
        if self.known_range > 0.0:
            return True
        x, y, z = self._in_rad_s(gyro.last)
        dx, dy, dz = self._in_rad_s(gyro.step)
        step = self.step
        step.dt, step.size, step.resolution = dt, fabs(dx) + fabs(dy) + fabs(dz), gyro.resolution
        step.is_fresh = others_moved or step.size > ROUNDING
        return (
            self.x.is_clipped(x, dx, step)
            | self.y.is_clipped(y, dy, step)
            | self.z.is_clipped(z, dz, step)
        )
