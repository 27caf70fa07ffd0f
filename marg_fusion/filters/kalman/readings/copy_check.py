"""Tells whether a base's turn rate is the IMU's own, which says nothing of the bias.

Wheels cannot know the gyro's noise. A copy has it: sample for sample, or smoothed.
"""

from math import fabs
from typing import Final

import cython

RECENT: Final = 64  # Gyro samples among which a reading is looked for.
SAME_RATE: Final = 1e-7  # rad/s; single precision.
MATCH_MEMORY: Final = 10.0  # Readings,
NOISE_MEMORY: Final = 20.0  # and quiet intervals.
LEAST_INTERVALS: Final = 4.0
QUIET: Final = 6.0  # χ² up to which a change in the gyro's mean is noise.
NOISIEST: Final = 0.02  # rad/s; more is vibration, which wheels may well feel too.
SHARED_NOISE: Final = 0.3  # Of the gyro's noise power, the most that a copy leaves. Wheels leave 1.


@cython.final
@cython.cclass
class CopyCheck:
    is_copy: bool
    recent: cython.double[RECENT]  # type: ignore[valid-type]
    newest: cython.int
    last_reading: float
    matched_share: float
    # The gyro over this interval.
    samples: float
    total: float
    roughness: float  # The sum of its squared steps.
    # From one interval's mean to the next, where the gyro shows only noise.
    last_mean: float
    last_gap: float
    intervals: float
    gyro_power: float
    gap_power: float

    def __init__(self) -> None:
        self.is_copy = False
        self.recent = [0.0 for _ in range(RECENT)]
        self.newest = 0
        self.last_reading = self.matched_share = self.samples = self.total = self.roughness = 0.0
        self.last_mean = self.last_gap = self.intervals = self.gyro_power = self.gap_power = 0.0

    @cython.cfunc
    def take_gyro(self, rate: float) -> None:
        self.samples += 1.0
        self.total += rate
        self.roughness += (rate - self.recent[self.newest]) ** 2
        self.newest = (self.newest + 1) % RECENT
        self.recent[self.newest] = rate

    @cython.cfunc
    def take_reading(self, rate: float) -> None:
        if rate == self.last_reading:
            return
        self.last_reading, match = rate, 0.0
        for slot in range(RECENT):
            if fabs(self.recent[slot] - rate) < SAME_RATE and rate != 0.0:
                match = 1.0
        self.matched_share += (match - self.matched_share) / MATCH_MEMORY

    @cython.cfunc
    def settle(self, mean_reading: float) -> None:
        """At the end of an interval that had readings."""
        mean = self.total / self.samples
        change, gap = (mean - self.last_mean) ** 2, mean - mean_reading
        noise = 0.5 * self.roughness / self.samples
        if noise < NOISIEST**2 and change < QUIET * 2.0 * noise / self.samples:
            kept = 1.0 - 1.0 / NOISE_MEMORY
            self.intervals = kept * self.intervals + 1.0
            self.gyro_power = kept * self.gyro_power + change
            self.gap_power = kept * self.gap_power + min(
                (gap - self.last_gap) ** 2, self.gyro_power
            )
        self.last_mean, self.last_gap = mean, gap
        self.samples = self.total = self.roughness = 0.0
        self.is_copy = self.matched_share > 0.5 or (
            self.intervals > LEAST_INTERVALS and self.gap_power < SHARED_NOISE * self.gyro_power
        )
