"""Notices a magnetometer, or one axis of it, that holds its value while the gyro says it turns."""

from math import fabs, inf, nan
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    component,
    cross,
    dot,
    norm,
    same,
    scaled,
    subtract,
    unit,
)
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.shapes import Matrix, Vector

FIELD_HOLD_S: Final = 1.5  # A slow magnetometer repeats itself for less than this.
SURE_RATE: Final = 0.06  # rad/s; less may be bias.
DUE_SHARE: Final = 0.5  # Of the field; a reading that was due to change by this much is frozen.
# A coarse axis repeats by chance, but not through so many readings, while the others move so far.
FEWEST_READINGS: Final = 10
FEWEST_STEPS: Final = 20.0  # Of its resolution.


@cython.final
@cython.cclass
class FieldAxisHold:
    axis: cython.int
    start: Vector  # The reading with which the hold began.
    resolution: float  # Infinite for a simulator's even axis, or a two-axis compass's third.
    readings: cython.int
    held_s: float
    due: float
    is_stuck: bool

    def __init__(self, axis: cython.int) -> None:
        self.axis, self.start, self.resolution = axis, (nan, nan, nan), inf
        self.held_s = self.due = 0.0
        self.readings, self.is_stuck = 0, False

    @cython.cfunc
    @cython.inline
    def holds(self, raw: Vector) -> bool:
        return component(raw, self.axis) == component(self.start, self.axis)

    @cython.cfunc
    def follow(self, raw: Vector, is_new: bool, due: float, span_s: float) -> bool:
        if self.holds(raw):
            self.readings = min(self.readings + is_new, FEWEST_READINGS)
            self.held_s += span_s
            self.due += due
            self.is_stuck |= (
                self.held_s > FIELD_HOLD_S
                and fabs(self.due) > DUE_SHARE
                and self.readings == FEWEST_READINGS
                and norm(subtract(raw, self.start)) > FEWEST_STEPS * self.resolution
            )
            return self.is_stuck
        step = fabs(component(subtract(raw, self.start), self.axis))
        if 1e-6 * fabs(component(raw, self.axis)) < step < self.resolution:
            self.resolution = step
        self.start, self.held_s, self.due = raw, 0.0, 0.0
        self.readings, self.is_stuck = 0, False
        return False


@cython.final
@cython.cclass
class FieldFreeze:
    last: Vector  # The last good reading, raw.
    is_repeat: bool  # It equals the one before.
    judged: Vector  # That reading at the end of the last block,
    held_s: float  # for how long it has been so,
    due: float  # and by what share of the field it should have moved meanwhile.
    x: FieldAxisHold
    y: FieldAxisHold
    z: FieldAxisHold
    is_whole: bool
    is_any: bool

    def __init__(self) -> None:
        self.last = self.judged = (nan, nan, nan)
        self.held_s = self.due = 0.0
        self.x, self.y, self.z = FieldAxisHold(0), FieldAxisHold(1), FieldAxisHold(2)
        self.is_repeat = self.is_whole = self.is_any = False

    @cython.cfunc
    @cython.inline
    def take(self, raw: Vector) -> None:
        self.is_repeat = same(raw, self.last)
        self.last = raw

    @cython.cfunc
    def is_frozen(self, raw: Vector) -> bool:
        return (
            (self.is_whole and same(raw, self.judged))
            or (self.x.is_stuck and self.x.holds(raw))
            or (self.y.is_stuck and self.y.holds(raw))
            or (self.z.is_stuck and self.z.holds(raw))
        )

    @cython.cfunc
    def judge(self, block: Block, bias: Vector, raw_axes: Matrix) -> None:
        """The rows of `raw_axes` are the directions of the sensor's own axes."""
        last, rate = self.last, subtract(block.gyro, bias)
        due: Vector = (0.0, 0.0, 0.0)
        span_s = block.span_s * (block.mags > 0)
        is_held = self.x.holds(last) or self.y.holds(last) or self.z.holds(last)
        if is_held and dot(rate, rate) > SURE_RATE * SURE_RATE:
            due = scaled(cross(unit(block.mag), rate), span_s)
        is_new: bool = not same(last, self.judged)
        if is_new:
            self.judged, self.held_s, self.due = last, 0.0, 0.0
        else:
            self.held_s += span_s
            self.due += norm(due)
        self.is_whole = self.held_s > FIELD_HOLD_S and self.due > DUE_SHARE
        self.is_any = (
            self.is_whole
            | self.x.follow(last, is_new, dot(due, raw_axes[0]), span_s)
            | self.y.follow(last, is_new, dot(due, raw_axes[1]), span_s)
            | self.z.follow(last, is_new, dot(due, raw_axes[2]), span_s)
        )
