"""Means over a tenth of a second, so that slow checks cost little and work at any rate."""

from typing import Final

import cython

from marg_fusion.filters.common.algebra import add, dot, scaled, subtract
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.sample import Sample

BLOCK_S: Final = 0.0999  # Just under a round figure, so that rounding of stamps moves no boundary.


@cython.cfunc
@cython.inline
def squared_change(old: Vector, new: Vector) -> float:
    change = subtract(new, old)
    return dot(change, change)


@cython.final
@cython.cclass
class Block:
    span_s: float
    gyro: Vector
    accel: Vector
    mag: Vector
    # The variance of each mean over all axes, from successive differences: white noise alone.
    gyro_noise: float
    accel_noise: float
    last_gyro: Vector
    last_accel: Vector
    samples: cython.int
    accels: cython.int
    mags: cython.int
    blind_s: float
    is_blind: bool  # The gyro was guessed for much of the block.

    def __init__(self) -> None:
        self.last_gyro = self.last_accel = (0.0, 0.0, 0.0)
        self.clear()

    @cython.cfunc
    def clear(self) -> None:
        self.span_s = self.blind_s = 0.0
        self.gyro_noise = self.accel_noise = 0.0
        self.gyro = self.accel = self.mag = (0.0, 0.0, 0.0)
        self.samples = self.accels = self.mags = 0
        self.is_blind = False

    @cython.cfunc
    def fill(self, sample: Sample) -> bool:
        """Add a sample. True when the block is full; it then holds means until cleared."""
        self.span_s += sample.dt
        self.gyro = add(self.gyro, sample.gyro)
        self.gyro_noise += squared_change(self.last_gyro, sample.gyro)
        self.last_gyro = sample.gyro
        self.samples += 1
        self.blind_s += sample.blind_s
        if sample.has_accel:
            self.accel = add(self.accel, sample.accel)
            self.accel_noise += squared_change(self.last_accel, sample.accel)
            self.last_accel = sample.accel
            self.accels += 1
        if sample.has_mag:
            self.mag = add(self.mag, sample.mag)
            self.mags += 1
        if self.span_s < BLOCK_S and self.samples < 100_000:
            return False
        self.is_blind = self.blind_s > 0.5 * self.span_s
        self.gyro = scaled(self.gyro, 1.0 / self.samples)
        self.accel = scaled(self.accel, 1.0 / max(self.accels, 1))
        self.mag = scaled(self.mag, 1.0 / max(self.mags, 1))
        self.gyro_noise *= 0.5 / self.samples / self.samples
        self.accel_noise *= 0.5 / max(self.accels, 1) / max(self.accels, 1)
        return True
