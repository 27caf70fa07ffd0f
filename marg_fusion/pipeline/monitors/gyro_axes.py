"""Judges the gyro's axes against the accelerometer's, as `field_axes` does the magnetometer's.

The orders tried there keep the axes right-handed, so a second test is given the gyro negated.
"""

from math import fabs
from typing import Final

import cython

from marg_fusion.filters.common.algebra import GRAVITY, blend, dot, norm, scaled, subtract
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.pipeline.monitors.field_axes import FieldAxes
from marg_fusion.pipeline.monitors.gyro_sign import GyroSign

STRAY_FORCE: Final = 0.2  # In g; a force further from gravity's size is no witness.
TILTED: Final = 0.3  # In g, from the recent mean; vehicles that stay level are not judged.
MEAN_MEMORY_S: Final = 5.0
EXPLAINED_MISFIT: Final = 0.7  # Acceleration spoils gravity more than iron does the field.
ENOUGH_PAIRS: Final = 40


@cython.final
@cython.cclass
class GyroAxes:
    as_read: FieldAxes
    negated: FieldAxes
    sign: GyroSign
    is_wrong: bool
    mean_force: Vector
    tilted_s: float  # For how much longer readings are taken.

    def __init__(self) -> None:
        self.as_read, self.negated = FieldAxes(EXPLAINED_MISFIT), FieldAxes()
        self.sign, self.is_wrong = GyroSign(), False
        self.mean_force, self.tilted_s = (0.0, 0.0, 0.0), 0.0

    @cython.cfunc
    def judge(self) -> None:
        self.as_read.judge(self.negated)
        self.is_wrong = self.as_read.is_wrong or self.sign.is_wrong

    @cython.cfunc
    def take(self, block: Block, turn_rad: Vector, is_blurred: bool) -> None:
        self.sign.take(block, turn_rad, is_blurred)
        if self.as_read.pairs > ENOUGH_PAIRS:
            return
        if dot(self.mean_force, self.mean_force) == 0.0:
            self.mean_force = block.accel
        self.mean_force = blend(
            self.mean_force, block.accel, min(block.span_s / MEAN_MEMORY_S, 1.0)
        )
        is_tilted: bool = norm(subtract(block.accel, self.mean_force)) > TILTED * GRAVITY
        self.tilted_s = MEAN_MEMORY_S if is_tilted else self.tilted_s - block.span_s
        is_stray: bool = fabs(norm(block.accel) / GRAVITY - 1.0) > STRAY_FORCE
        if is_blurred or self.tilted_s <= 0.0:
            self.as_read.interrupt()
            self.negated.interrupt()
        elif is_stray:
            self.as_read.skip(turn_rad, block.span_s)
            self.negated.skip(scaled(turn_rad, -1.0), block.span_s)
        else:
            self.as_read.take(block.accel, turn_rad, block.span_s)
            self.negated.take(block.accel, scaled(turn_rad, -1.0), block.span_s)
