"""Means over a tenth of a second, so that slow checks cost little and work at any rate."""

from typing import Final

import cython

from marg_fusion.filters.common.algebra import add, dot, scaled, subtract
from marg_fusion.filters.common.branches import rarely
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.sample import Sample

BLOCK_S: Final = 0.0999  # Just under a round figure, so that rounding of stamps moves no boundary.


@cython.final
@cython.cclass
class Mean:
    """One sensor's mean, and its variance over all axes by the sensor's noise alone.

    Successive differences show white noise, even in a block of one sample. They miss most of what a
    low-pass filter or a driver has spread over several samples, which the block's two halves show.
    """

    total: Vector
    count: cython.int
    last: Vector
    roughness: float
    changes: cython.int
    early_total: Vector
    early_count: cython.int

    def __init__(self) -> None:
        self.last = (0.0, 0.0, 0.0)
        self.clear()

    @cython.cfunc
    def clear(self) -> None:
        self.total, self.roughness = (0.0, 0.0, 0.0), 0.0
        self.count = self.changes = self.early_count = 0

    @cython.cfunc
    @cython.inline
    def take(self, reading: Vector) -> None:
        change = subtract(reading, self.last)
        squared = dot(change, change)
        self.total, self.last = add(self.total, reading), reading
        self.roughness += squared
        self.changes += squared > 0.0
        self.count += 1

    @cython.cfunc
    @cython.inline
    def halve(self) -> None:
        self.early_total, self.early_count = self.total, self.count

    @cython.cfunc
    @cython.inline
    def value(self) -> Vector:
        return scaled(self.total, 1.0 / max(self.count, 1))

    @cython.cfunc
    @cython.inline
    def white_noise(self) -> float:
        return 0.5 * self.roughness / max(self.changes, 1) / max(self.changes, 1)

    @cython.cfunc
    def noise(self) -> float:
        white = self.white_noise()
        if not 0 < self.early_count < self.count:
            return white
        gap = subtract(scaled(self.early_total, 1.0 / self.early_count), self.value())
        return max(white, dot(gap, gap) * self.early_count / (self.count - self.early_count))


@cython.final
@cython.cclass
class Block:
    span_s: float
    rates: Mean
    forces: Mean
    is_halved: bool
    mags: cython.int
    mag: Vector
    blind_s: float
    # Once it is full.
    gyro: Vector
    accel: Vector
    samples: cython.int
    accels: cython.int
    is_blind: bool  # The gyro was guessed for much of the block.

    def __init__(self) -> None:
        self.rates, self.forces = Mean(), Mean()
        self.clear()

    @cython.cfunc
    def clear(self) -> None:
        self.rates.clear()
        self.forces.clear()
        self.span_s = self.blind_s = 0.0
        self.mag, self.mags, self.is_halved = (0.0, 0.0, 0.0), 0, False

    @cython.cfunc
    @cython.inline
    def fill(self, sample: Sample) -> bool:
        """Add a sample. True when the block is full; it then holds means until cleared."""
        self.span_s += sample.dt
        self.blind_s += sample.blind_s
        self.rates.take(sample.gyro)
        if sample.has_accel:
            self.forces.take(sample.accel)
        if sample.has_mag:
            self.mag = add(self.mag, sample.mag)
            self.mags += 1
        if rarely(not self.span_s < BLOCK_S or self.rates.count >= 100_000):
            self._finish()
            return True
        if rarely((self.span_s > 0.5 * BLOCK_S) & (not self.is_halved)):
            self.rates.halve()
            self.forces.halve()
            self.is_halved = True
        return False

    @cython.cfunc
    def _finish(self) -> None:
        self.is_blind = self.blind_s > 0.5 * self.span_s
        self.samples, self.accels = self.rates.count, self.forces.count
        self.gyro, self.accel = self.rates.value(), self.forces.value()
        self.mag = scaled(self.mag, 1.0 / max(self.mags, 1))
