"""Judges the gyro's sign, from tilts too small or too shaken for `gyro_axes` to use.

The force is smoothed in a frame that the gyro holds still, as read and negated. In the right frame
only lasting acceleration moves it. In the wrong one, so does twice each change of tilt.
"""

from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    blend,
    cross,
    dot,
    from_rotation_vector,
    scaled,
    subtract,
    to_matrix,
    transform,
    transposed,
    unit,
)
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.shapes import Matrix, Vector

STAGE_S: Final = 0.4
SETTLING_S: Final = 4.0
MEMORY_S: Final = 150.0
# A sensor that swings faster than a pendulum feels the force lean the other way. So what an arm of
# this length could cause counts against both signs.
ARM_M: Final = 3.0
CHANCE_MISS: Final = 2.5  # (m/s²)²·s; so does this.
TELLING_RATIO: Final = 1.6


@cython.final
@cython.cclass
class LowPass:
    """Four stages of first order."""

    first: Vector
    second: Vector
    third: Vector
    fourth: Vector

    def __init__(self) -> None:
        self.first = self.second = self.third = self.fourth = (0.0, 0.0, 0.0)

    @cython.cfunc
    def turn(self, rotation: Matrix) -> None:
        self.first, self.second = transform(rotation, self.first), transform(rotation, self.second)
        self.third, self.fourth = transform(rotation, self.third), transform(rotation, self.fourth)

    @cython.cfunc
    def take(self, value: Vector, share: float) -> Vector:
        """Returns the output's rate of change, times STAGE_S."""
        self.first = blend(self.first, value, share)
        self.second = blend(self.second, self.first, share)
        self.third = blend(self.third, self.second, share)
        self.fourth = blend(self.fourth, self.third, share)
        return subtract(self.third, self.fourth)


@cython.final
@cython.cclass
class GyroSign:
    as_read: LowPass
    negated: LowPass
    rate: LowPass
    age_s: float  # Since the gyro last missed something.
    # Fading integrals of the squared changes of force.
    miss: float
    negated_miss: float
    excused_miss: float
    is_wrong: bool
    is_proven: bool

    def __init__(self) -> None:
        self.as_read, self.negated, self.rate = LowPass(), LowPass(), LowPass()
        self.age_s = self.miss = self.negated_miss = self.excused_miss = 0.0
        self.is_wrong = self.is_proven = False

    @cython.cfunc
    def take(self, block: Block, turn_rad: Vector, is_blurred: bool) -> None:
        span_s = block.span_s
        if self.is_proven or is_blurred or block.accels == 0 or span_s <= 0.0:
            self.age_s = 0.0
            return
        self.age_s += span_s
        share = span_s / min(self.age_s, STAGE_S + span_s)
        turn = to_matrix(from_rotation_vector(turn_rad))
        self.as_read.turn(transposed(turn))
        self.negated.turn(turn)
        change = self.as_read.take(block.accel, share)
        negated_change = self.negated.take(block.accel, share)
        rate_change = self.rate.take(block.gyro, share)
        bend = subtract(subtract(self.rate.second, self.rate.third), rate_change)
        if self.age_s < SETTLING_S:
            return
        swing = scaled(cross(bend, unit(self.as_read.first)), ARM_M / STAGE_S)
        fading = 1.0 / MEMORY_S
        self.miss += span_s * (dot(change, change) - fading * self.miss)
        self.negated_miss += span_s * (
            dot(negated_change, negated_change) - fading * self.negated_miss
        )
        self.excused_miss += span_s * (dot(swing, swing) - fading * self.excused_miss)
        excused = CHANCE_MISS + self.excused_miss
        ratio = (self.miss + excused) / (self.negated_miss + excused)
        self.is_proven = ratio * TELLING_RATIO < 1.0
        self.is_wrong = ratio > (1.0 if self.is_wrong else TELLING_RATIO)
