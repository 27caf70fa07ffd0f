"""Whether the last second of readings holds nothing but noise.

Vibration is no sign of travel, since a parked engine shakes as much. Travel shows as wobble: the
means of successive blocks stray by more than the noise between samples explains.
"""

from typing import Final

import cython

from marg_fusion.filters.common.algebra import add, dot, scaled
from marg_fusion.filters.common.blocks import Block, Mean
from marg_fusion.filters.common.shapes import Vector

WINDOW: Final = 10  # Blocks.
NOISE_MARGIN: Final = 1.5  # Rest may wobble by this many variances of the noise,
RATE_WOBBLE: Final = 0.003  # and by so many rad/s over all axes, where smooth travel has 0.006,
ACCEL_WOBBLE: Final = 0.04  # and m/s², where it has 0.1.
NOISIEST_RATE: Final = 0.03  # The deviation of the noise is taken to be at most this, in rad/s,
NOISIEST_ACCEL: Final = 0.5  # and this, in m/s².
# A fine gyro tells far less wobble than that from its noise, as on a vessel in calm water.
FINE_MARGIN: Final = 3.0
FINE_WOBBLE: Final = 1e-4  # rad/s
# Rough travel has moments that noise would explain, so such a verdict must gather credit.
NEEDED_CREDIT: Final = 12.0  # Blocks.
SPREAD_CREDIT: Final = 0.35  # For a block that only noise spread over several samples explains.
LAPSE_COST: Final = 3.0


@cython.final
@cython.cclass
class Window:
    """One sensor's last few block means."""

    values: cython.double[3 * WINDOW]  # type: ignore[valid-type]
    noises: cython.double[2 * WINDOW]  # type: ignore[valid-type]
    newest: cython.int
    mean: Vector
    wobble: float  # The variance of the means, over all axes.
    noise: float  # What the sensor's noise alone would make it,
    white_noise: float  # and the white part of that.

    def __init__(self) -> None:
        self.values = [0.0] * (3 * WINDOW)
        self.noises = [0.0] * (2 * WINDOW)
        self.newest = 0
        self.mean = (0.0, 0.0, 0.0)
        self.wobble = self.noise = self.white_noise = 0.0

    @cython.cfunc
    @cython.inline
    def at(self, age: cython.int) -> Vector:
        cell: cython.int = 3 * ((self.newest + WINDOW - age) % WINDOW)
        return self.values[cell], self.values[cell + 1], self.values[cell + 2]

    @cython.cfunc
    def push(self, block: Mean, noisiest: float) -> None:
        self.newest = (self.newest + 1) % WINDOW
        cell: cython.int = 3 * self.newest
        self.values[cell], self.values[cell + 1], self.values[cell + 2] = block.value()
        self.noises[2 * self.newest] = min(block.noise(), noisiest * noisiest)
        self.noises[2 * self.newest + 1] = min(block.white_noise(), noisiest * noisiest)
        total: Vector = (0.0, 0.0, 0.0)
        squares = noise = white_noise = 0.0
        for slot in range(WINDOW):
            value: Vector = (
                self.values[3 * slot],
                self.values[3 * slot + 1],
                self.values[3 * slot + 2],
            )
            total = add(total, value)
            squares += dot(value, value)
            noise += self.noises[2 * slot]
            white_noise += self.noises[2 * slot + 1]
        self.mean = scaled(total, 1.0 / WINDOW)
        self.wobble = max(squares * (1.0 / WINDOW) - dot(self.mean, self.mean), 0.0)
        self.noise, self.white_noise = noise * (1.0 / WINDOW), white_noise * (1.0 / WINDOW)


@cython.final
@cython.cclass
class Steadiness:
    rate: Window
    accel: Window
    sound_blocks: cython.int
    credit: float
    block_s: float

    def __init__(self) -> None:
        self.rate, self.accel = Window(), Window()
        self.sound_blocks = -1  # The first block's differences start from nothing.
        self.credit = self.block_s = 0.0

    @cython.cfunc
    def follow(self, block: Block) -> bool:
        """Take a block, and say whether the window that it ends is steady."""
        rate, accel = self.rate, self.accel
        rate.push(block.rates, NOISIEST_RATE)
        accel.push(block.forces, NOISIEST_ACCEL)
        self.block_s = block.span_s
        is_sound = block.accels > 0 and not block.is_blind
        self.sound_blocks = min(self.sound_blocks + 1, WINDOW) if is_sound else 0
        if self.sound_blocks < WINDOW or not self._is_explained(rate.noise, accel.noise):
            self.credit = max(self.credit - LAPSE_COST, 0.0)
            return False
        is_white = self._is_explained(rate.white_noise, accel.white_noise)
        self.credit = min(self.credit + (1.0 if is_white else SPREAD_CREDIT), 3.0 * NEEDED_CREDIT)
        is_quiet: bool = (
            is_white and rate.wobble < RATE_WOBBLE**2 and accel.wobble < ACCEL_WOBBLE**2
        )
        return is_quiet or self.credit >= NEEDED_CREDIT

    @cython.cfunc
    def _is_explained(self, rate_noise: float, accel_noise: float) -> bool:
        return (
            self.rate.wobble < RATE_WOBBLE**2 + NOISE_MARGIN * rate_noise
            and self.rate.wobble < FINE_WOBBLE**2 + FINE_MARGIN * rate_noise
            and self.accel.wobble < ACCEL_WOBBLE**2 + NOISE_MARGIN * accel_noise
        )
