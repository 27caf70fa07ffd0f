"""Whether the last second of readings holds nothing but noise.

Vibration is no sign of travel, since a parked engine shakes as much. Travel shows as wobble: the
means of successive blocks stray by more than the noise between samples explains.
"""

from math import sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import add, dot, scaled
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.shapes import Vector

WINDOW: Final = 10  # Blocks.
LAPSE_COST: Final = 3  # Steady blocks that one unsteady block undoes.
RATE_WOBBLE: Final = 0.003  # rad/s, over all axes, that rest may have; smooth travel has 0.006.
ACCEL_WOBBLE: Final = 0.04  # m/s², likewise; smooth travel has 0.1.
NOISE_MARGIN: Final = 1.5  # Both widen by this many variances of the noise,
NOISIEST_RATE: Final = 0.03  # whose deviation is taken to be at most this, in rad/s,
NOISIEST_ACCEL: Final = 0.5  # and this, in m/s².
BOLD_CLAIM: Final = 3e-4  # rad/s times (m/s²)², that ask for one more window,
MOST_WINDOWS: Final = 2.0  # up to this many.


@cython.final
@cython.cclass
class Window:
    """One sensor's last few block means."""

    values: cython.double[3 * WINDOW]  # type: ignore[valid-type]
    noises: cython.double[WINDOW]  # type: ignore[valid-type]
    newest: cython.int
    mean: Vector
    wobble: float  # The variance of the means, over all axes.
    noise: float  # What white noise alone would make it.

    def __init__(self) -> None:
        self.values = [0.0 for _ in range(3 * WINDOW)]
        self.noises = [0.0 for _ in range(WINDOW)]
        self.newest = 0
        self.mean = (0.0, 0.0, 0.0)
        self.wobble = self.noise = 0.0

    @cython.cfunc
    @cython.inline
    def at(self, age: cython.int) -> Vector:
        cell: cython.int = 3 * ((self.newest + WINDOW - age) % WINDOW)
        return self.values[cell], self.values[cell + 1], self.values[cell + 2]

    @cython.cfunc
    def push(self, value: Vector, noise: float) -> None:
        self.newest = (self.newest + 1) % WINDOW
        cell: cython.int = 3 * self.newest
        self.values[cell], self.values[cell + 1], self.values[cell + 2] = value
        self.noises[self.newest] = noise
        total: Vector = (0.0, 0.0, 0.0)
        squares = noise = 0.0
        for slot in range(WINDOW):
            value = (self.values[3 * slot], self.values[3 * slot + 1], self.values[3 * slot + 2])
            total = add(total, value)
            squares += dot(value, value)
            noise += self.noises[slot]
        self.mean = scaled(total, 1.0 / WINDOW)
        self.wobble = max(squares * (1.0 / WINDOW) - dot(self.mean, self.mean), 0.0)
        self.noise = noise * (1.0 / WINDOW)


@cython.final
@cython.cclass
class Steadiness:
    rate: Window
    accel: Window
    sound_blocks: cython.int
    credit: cython.int
    is_quiet: bool  # Steady with no allowance for noise.
    vibration: float  # The power of the accelerometer's noise, for one sample and axis; (m/s²)².

    def __init__(self) -> None:
        self.rate, self.accel = Window(), Window()
        self.sound_blocks = self.credit = 0
        self.is_quiet, self.vibration = False, 0.0

    @cython.cfunc
    def follow(self, block: Block) -> bool:
        """Take a block, and say whether the window that it ends is steady."""
        self.rate.push(block.gyro, min(block.gyro_noise, NOISIEST_RATE**2))
        self.accel.push(block.accel, min(block.accel_noise, NOISIEST_ACCEL**2))
        self.vibration = self.accel.noise * block.accels / 3.0
        is_sound = block.accels > 0 and not block.is_blind
        self.sound_blocks = min(self.sound_blocks + 1, WINDOW) if is_sound else 0
        rate_excess = self.rate.wobble - RATE_WOBBLE**2
        accel_excess = self.accel.wobble - ACCEL_WOBBLE**2
        if (
            self.sound_blocks < WINDOW
            or rate_excess > NOISE_MARGIN * self.rate.noise
            or accel_excess > NOISE_MARGIN * self.accel.noise
        ):
            self.credit = max(self.credit - LAPSE_COST, 0)
            return False
        # Rough travel has moments that noise would explain, so such a verdict must have lasted.
        self.credit = min(self.credit + 1, 3 * WINDOW)
        self.is_quiet = max(rate_excess, accel_excess) < 0.0
        return self.is_quiet or self.credit >= WINDOW

    @cython.cfunc
    def has_lasted_for(self, excess_rate: float) -> bool:
        """The more it shakes, and the more the bias would change, the longer it must be steady."""
        excess_rate = max(excess_rate - 2.0 * sqrt(self.rate.noise / WINDOW), 0.0)
        windows = min(1.0 + excess_rate * self.vibration / BOLD_CLAIM, MOST_WINDOWS)
        return self.is_quiet or self.credit >= cython.cast(cython.int, windows * WINDOW)
