"""Keeps the lanes: branches them where a source may have changed, weighs them and prunes them."""

from math import exp, inf
from typing import Final

import cython

from marg_fusion.filters.common.lanes.lane import (
    BIAS,
    FAULTY,
    POOR_GYRO,
    REST,
    SOURCES,
    WITH_IRON,
    WRONG_GYRO,
    Lane,
)
from marg_fusion.filters.common.lanes.source import MOST_MOVES, Source
from marg_fusion.filters.common.shapes import Vector

ROOM: Final = 14
BEAM: Final = 24.0  # A lane that costs this much more than the best is dropped.
# No family falls further behind than this, so that what has long been so can still change.
FREE_LAG: Final = 16.0
POOR_GYRO_LAG: Final = 7.0
NEGLIGIBLE: Final = 1e-3  # A weight.
VERDICT: Final = 0.8  # A probability.
FREE_OF_ALL: Final = (1 << SOURCES) - 2  # The families, but for that of rest.
CLASS_BEAM: Final = 5.0  # Among those, each class of gyro this near the best is kept.
RENEWAL: Final = 0.5  # By this much a child must be better than its elder to take its place.

# Gyros come calibrated, fair or raw. The level axes show which, and so what the third may have.
CALIBRATED_BIAS: Final = 0.0002  # rad/s
CALIBRATED_WALK_SHARE: Final = 0.1
FAIR_BIAS: Final = 0.005
RAW_BIAS_SHARE: Final = 1.25  # Of the deviation that is given.
POOR_GYRO_COST: Final = 2.0
POOR_BIAS_WALK: Final = 0.00035  # rad/s/√s


@cython.final
@cython.cclass
class LaneBank:
    lanes: list[Lane]  # The first `count` are in use, the best first; the others are spare.
    count: cython.int
    room: cython.int  # For so many, besides the heads of families.
    serial: int
    up: Vector  # In the sensor's axes.

    def __init__(self) -> None:
        self.lanes, self.count, self.serial = [], 0, 0
        self.up = (0.0, 0.0, 1.0)

    @cython.cfunc
    @cython.inline
    def at(self, index: cython.int) -> Lane:
        return self.lanes[index]

    @cython.cfunc
    def start(self, bias: Vector, deviation: float) -> None:
        self.count, self.room = 0, ROOM
        fine = self._add_gyro(bias, min(CALIBRATED_BIAS, deviation))
        fine.walk_share = CALIBRATED_WALK_SHARE
        self._add_gyro(bias, min(FAIR_BIAS, deviation))
        self._add_gyro(bias, RAW_BIAS_SHARE * deviation)
        poor = self._add_gyro(bias, RAW_BIAS_SHARE * deviation)
        poor.families |= 1 << POOR_GYRO
        poor.cost = POOR_GYRO_COST
        self.rank()

    @cython.cfunc
    def _add_gyro(self, bias: Vector, deviation: float) -> Lane:
        lane = self.add()
        lane.clear()
        lane.gyro_class = self.count
        lane.set_vector(BIAS, bias, deviation)
        return lane

    @cython.cfunc
    def add(self) -> Lane:
        if self.count == len(self.lanes):
            self.lanes.append(Lane())
        lane = self.at(self.count)
        self.count += 1
        self.serial += 1
        lane.serial, lane.origin = self.serial, 0
        return lane

    @cython.cfunc
    def widen_states(self, size: cython.int) -> None:
        for index in range(self.count):
            self.at(index).errors.size = max(self.at(index).errors.size, size)

    @cython.cfunc
    def wander(self, density: float, span_s: float) -> None:
        """Let the bias walk, by this many (rad/s)² a second in a gyro that is not poor."""
        for index in range(self.count):
            lane = self.at(index)
            further = POOR_BIAS_WALK**2 if lane.belongs_to(POOR_GYRO) else 0.0
            lane.errors.widen(BIAS, 3, (lane.walk_share * density + further) * span_s)

    @cython.cfunc
    def weigh(self, source: Source) -> None:
        """Take in a source's present readings."""
        self._branch(source)
        reference = self._measure(source)
        for index in range(self.count):
            lane = self.at(index)
            if lane.modes[source.index] == FAULTY:
                lane.cost += reference + source.fault_cost(lane)
            elif lane.is_fresh:
                lane.cost += reference
            lane.is_fresh = False
        source.is_known = True
        self.rank()

    @cython.cfunc
    def _measure(self, source: Source) -> float:
        """Returns what the readings cost a lane that they cannot test.

        That is what they cost the best lane; or if it fits them poorly, the lane that fits best.
        """
        share, gate = source.evidence_share, 0.5 * source.gate
        best = reference = least = inf
        excess = 0.0
        for index in range(self.count):
            lane = self.at(index)
            if lane.modes[source.index] == FAULTY:
                continue
            lane.misfit, lane.spread = 0.0, 1.0
            source.measure(lane)
            lane.apply_errors()
            if not lane.is_fresh:
                spread = lane.spread_cost()
                cost = share * (spread + min(lane.misfit, gate))
                lane.cost += cost + max(lane.misfit - gate, 0.0)
                excess = excess if least < inf else lane.misfit - gate  # Of the likeliest.
                least = min(least, cost)
                if lane.total_cost() < best:
                    best = lane.total_cost()
                    reference = cost if lane.misfit < source.dimensions else inf
        reference = reference if reference < inf else least
        return reference + source.settle(excess) if reference < inf else 0.0

    @cython.cfunc
    def _branch(self, source: Source) -> None:
        """A lane has one child for each move: the one that made it at the likeliest time."""
        parents: cython.int = self.count
        limit = self.at(0).total_cost() + BEAM
        for index in range(parents):
            parent = self.at(index)
            if parent.is_fresh:
                continue
            for move in range(source.moves):
                cost = source.move_cost(parent, move)
                if not parent.total_cost() + cost < limit:
                    continue
                origin: int = (parent.serial * SOURCES + source.index) * MOST_MOVES + move
                elder: cython.int = self._find(origin)
                if elder >= 0 and self.at(elder).cost < parent.cost + cost + RENEWAL:
                    continue
                child = self.add()
                child.copy(parent)
                child.cost, child.origin = parent.cost + cost, origin
                source.make_move(child, move)
                if elder >= 0:
                    self.at(elder).origin = 0

    @cython.cfunc
    def _find(self, origin: int) -> cython.int:
        for index in range(self.count):
            if self.at(index).origin == origin:
                return index
        return -1

    @cython.cfunc
    def rank(self) -> None:
        """Sort the lanes, drop the hopeless and the twins, and set the weights."""
        self._sort()
        seen: cython.int = self.at(0).families
        for family in range(POOR_GYRO + 1):
            if (seen >> family) & 1 == 0:
                self._catch_up(family, 1)
        if (seen >> POOR_GYRO) & 1 == 1:
            self._catch_up(POOR_GYRO, 0)
        self._sort()
        best, total = self.at(0).total_cost(), 0.0
        kept: cython.int = 0
        unseen: cython.int = ((2 << POOR_GYRO) - 1) | (1 << WITH_IRON)
        has_sound_gyro = False
        free_classes: cython.int = 0
        free_limit = inf
        for index in range(self.count):
            lane = self.at(index)
            lag = lane.total_cost() - best
            if lag > BEAM:
                unseen &= ~(1 << WITH_IRON)
            is_sound_gyro: bool = not lane.belongs_to(POOR_GYRO)
            free_class: cython.int = 0
            if lane.families & ~(1 << REST) == FREE_OF_ALL and lag < free_limit:
                free_class, free_limit = 1 << lane.gyro_class, min(free_limit, lag + CLASS_BEAM)
            heads_family: bool = lane.families & unseen != 0 or index == 0
            heads_family |= is_sound_gyro > has_sound_gyro or free_class & ~free_classes != 0
            has_room: bool = lag < BEAM and kept < self.room
            if not (heads_family or (has_room and not self._has_twin(lane, kept))):
                continue
            unseen &= ~lane.families
            has_sound_gyro |= is_sound_gyro
            free_classes |= free_class
            if kept < index:
                self._swap(kept, index)
            kept += 1
            lane.weight = exp(-lag)
            lane.cost = lag - lane.side_cost
            total += lane.weight
        self.count = kept
        for index in range(kept):
            lane = self.at(index)
            lane.weight /= total

    @cython.cfunc
    def _catch_up(self, family: cython.int, member: cython.int) -> None:
        """Bring the lanes that are in a family, or are not, within its lag of the best."""
        lag = FREE_LAG
        if family == POOR_GYRO and not self.at(0).belongs_to(WRONG_GYRO):
            lag = POOR_GYRO_LAG
        excess = -1.0
        for index in range(self.count):
            lane = self.at(index)
            if (lane.families >> family) & 1 == member:
                if excess < 0.0:
                    excess = lane.total_cost() - self.at(0).total_cost() - lag
                    if not excess > 0.0:
                        return
                lane.cost -= excess

    @cython.cfunc
    def _sort(self) -> None:
        """By insertion, as the order seldom changes."""
        for index in range(1, self.count):
            place: cython.int = index
            while place > 0 and self.at(place).total_cost() < self.at(place - 1).total_cost():
                self._swap(place - 1, place)
                place -= 1

    @cython.cfunc
    def _swap(self, one: cython.int, other: cython.int) -> None:
        self.lanes[one], self.lanes[other] = self.at(other), self.at(one)

    @cython.cfunc
    def _has_twin(self, lane: Lane, among: cython.int) -> bool:
        for index in range(among):  # noqa: SIM110
            if lane.is_twin(self.at(index), self.up):
                return True
        return False

    @cython.cfunc
    def share(self, source: cython.int, mode: cython.int) -> float:
        """The probability that a source is in a mode."""
        total = 0.0
        for index in range(self.count):
            total += self.at(index).weight * (self.at(index).modes[source] == mode)
        return total

    @cython.cfunc
    def family_share(self, family: cython.int) -> float:
        total = 0.0
        for index in range(self.count):
            total += self.at(index).weight * self.at(index).belongs_to(family)
        return total

    @cython.cfunc
    def rescale(self, first: cython.int, count: cython.int, factor: float) -> None:
        for index in range(self.count):
            self.at(index).rescale(first, count, factor)
