"""Suspects wrong units and axes, by asking whether the three sensors tell the same story."""

from math import sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    GRAVITY,
    add,
    blend,
    cross,
    dot,
    from_rotation_vector,
    norm,
    rotate,
    scaled,
    subtract,
)
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.pipeline.faults import (
    ACCEL_IN_G,
    ACCEL_IN_MILLI_G,
    GRAVITY_REMOVED,
    GYRO_IN_DEGREES,
    MAG_AXES,
    FaultLog,
)

VERDICT_BLOCKS: Final = 20
TELLING_RATE: Final = 1.5  # rad/s at which a direction that stands still belies the gyro.
IMPLAUSIBLE_RATE: Final = 35.0  # rad/s, kept up for a whole verdict.
BLURRING_RATE: Final = 6.0  # rad/s above which a block's mean says little.
FORCE_MEMORY_S: Final = 5.0
AXES_EVIDENCE: Final = 0.03  # rad², summed over blocks: a quarter turn or so.


@cython.final
@cython.cclass
class Spread:
    """Mean and standard deviation of a size."""

    count: float
    total: float
    total_squared: float

    def __init__(self) -> None:
        self.clear()

    @cython.cfunc
    def clear(self) -> None:
        self.count = self.total = self.total_squared = 0.0

    @cython.cfunc
    def take(self, size: float) -> None:
        self.count += 1.0
        self.total += size
        self.total_squared += size * size

    @cython.cfunc
    def mean(self) -> float:
        return self.total / max(self.count, 1.0)

    @cython.cfunc
    def is_within(self, share: float) -> bool:
        """Whether the deviation is under `share` of the mean."""
        return self.total_squared * self.count < (1.0 + share * share) * self.total * self.total


@cython.final
@cython.cclass
class Agreement:
    """Compares how a world-fixed direction moves with how the gyro says it should."""

    previous: Vector
    has_previous: bool
    due_squared: float
    seen_squared: float
    seen_along_due: float

    def __init__(self) -> None:
        self.previous = (0.0, 0.0, 0.0)
        self.has_previous = False
        self.clear()

    @cython.cfunc
    def clear(self) -> None:
        self.due_squared = self.seen_squared = self.seen_along_due = 0.0

    @cython.cfunc
    def take(self, reading: Vector, size: float, turn_rad: Vector) -> None:
        if size > 0.0:
            direction = scaled(reading, 1.0 / size)
            if self.has_previous:
                due = cross(scaled(add(direction, self.previous), 0.5), turn_rad)
                seen = subtract(direction, self.previous)
                self.due_squared += dot(due, due)
                self.seen_squared += dot(seen, seen)
                self.seen_along_due += dot(seen, due)
            self.previous = direction
        self.has_previous = size > 0.0

    @cython.cfunc
    def stands_still(self) -> bool:
        return self.seen_squared < 0.01 * self.due_squared


@cython.final
@cython.cclass
class Monitor:
    log: FaultLog
    previous_rate: Vector
    mean_force: Vector  # Carried along by the gyro, so that all but gravity averages out.
    mean_force_s: float
    span_s: float
    blocks: cython.int
    blocks_like_degrees: cython.int
    rate: Spread
    accel_size: Spread
    field_size: Spread
    gravity: Agreement
    field: Agreement
    axes: Agreement  # As `field`, but gathered until there is enough turning to judge by.
    axes_doubts: cython.int

    def __init__(self, log: FaultLog) -> None:
        self.log = log
        self.previous_rate = self.mean_force = (0.0, 0.0, 0.0)
        self.span_s = self.mean_force_s = 0.0
        self.blocks = self.blocks_like_degrees = self.axes_doubts = 0
        self.rate, self.accel_size, self.field_size = Spread(), Spread(), Spread()
        self.gravity, self.field, self.axes = Agreement(), Agreement(), Agreement()

    @cython.cfunc
    def take(self, block: Block, accel_squared: float, gyro_like_degrees: bool) -> None:
        """Take a full block, with the size of its last acceleration even if that was refused."""
        turn = scaled(add(block.gyro, self.previous_rate), 0.5 * block.span_s)
        self.previous_rate = block.gyro
        rate, field_size = norm(block.gyro), norm(block.mag)
        self.rate.take(rate)
        if 0.0 < accel_squared < 1e10:
            self.accel_size.take(sqrt(accel_squared))
        self.mean_force_s = min(self.mean_force_s + block.span_s, FORCE_MEMORY_S + block.span_s)
        if rate > BLURRING_RATE or block.is_blind:
            self.mean_force_s = block.span_s
        carried = rotate(from_rotation_vector(scaled(turn, -1.0)), self.mean_force)
        self.mean_force = blend(carried, block.accel, block.span_s / (self.mean_force_s + 1e-12))
        self.gravity.take(block.accel, norm(block.accel), turn)
        self.field.take(block.mag, field_size, turn)
        # Slower turns drown in bias and noise; faster ones blur within a block.
        is_telling = 0.15 < rate < BLURRING_RATE and not block.is_blind
        self.axes.take(block.mag, field_size if is_telling else 0.0, turn)
        if is_telling and field_size > 0.0:
            self.field_size.take(field_size)
        self.blocks_like_degrees += gyro_like_degrees
        self.span_s += block.span_s
        self.blocks += 1
        if self.blocks == VERDICT_BLOCKS:
            self._judge_gyro()
            self._judge_accel()
            self._judge_axes()
            self.blocks = self.blocks_like_degrees = 0
            self.span_s = 0.0

    @cython.cfunc
    def _judge_gyro(self) -> None:
        telling = (TELLING_RATE * self.span_s) ** 2 / VERDICT_BLOCKS
        # In a fast spin the centripetal force, fixed in the body, hides gravity's turning.
        gravity_objects = self.gravity.stands_still() and self.accel_size.mean() < 1.3 * GRAVITY
        if self.field.due_squared > telling:
            belied = self.field.stands_still() and (
                gravity_objects or self.gravity.due_squared < telling
            )
        else:
            belied = self.gravity.due_squared > telling and gravity_objects
        if belied or self.rate.mean() > IMPLAUSIBLE_RATE or self.blocks_like_degrees >= 3:
            self.log.note(GYRO_IN_DEGREES)
        self.rate.clear()
        self.gravity.clear()
        self.field.clear()

    @cython.cfunc
    def _judge_accel(self) -> None:
        size = self.accel_size.mean()
        if 2.0 * self.accel_size.count > VERDICT_BLOCKS:
            is_weak = size < 0.5 * GRAVITY and self.mean_force_s >= FORCE_MEMORY_S
            lasting = norm(self.mean_force)
            if (0.85 < size < 1.5 and self.accel_size.is_within(0.15)) or (
                is_weak and 0.9 < lasting < 1.1
            ):
                self.log.note(ACCEL_IN_G)
            elif 850.0 < size < 1500.0 and self.accel_size.is_within(0.25):
                self.log.note(ACCEL_IN_MILLI_G)
            elif size < 0.7 or (is_weak and lasting < 0.7):
                self.log.note(GRAVITY_REMOVED)
        self.accel_size.clear()

    @cython.cfunc
    def _judge_axes(self) -> None:
        if self.axes.due_squared > AXES_EVIDENCE:
            # Wrong axes keep the field's size and speed; a magnet or a wrong gyro unit does not.
            speed_ratio = self.axes.seen_squared / self.axes.due_squared
            if self.axes.seen_along_due > 0.8 * self.axes.due_squared:
                self.axes_doubts = max(self.axes_doubts - 1, 0)
            elif (
                self.axes.seen_along_due < 0.5 * self.axes.due_squared
                and 0.2 < speed_ratio < 8.0
                and self.field_size.is_within(0.08)
            ):
                self.axes_doubts = min(self.axes_doubts + 2, 6)
            self.axes.clear()
            self.field_size.clear()
        if self.axes_doubts >= 3:
            self.log.note(MAG_AXES)
