"""Screens the readings of wheels and GNSS, and turns them into the filter's frames."""

from math import fabs, isnan
from typing import Final

import cython

from marg_fusion.filters.aid_input import COPIED, IGNORED, IMPOSSIBLE, SHARE_MEMORY_S, AidInput
from marg_fusion.filters.common.algebra import about_vertical, rotate
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.kernel import Sample
from marg_fusion.pipeline.faults import (
    AIDS_IGNORED,
    HEADING_REJECTED,
    SPEED_REJECTED,
    TURN_RATE_COPIED,
    TURN_RATE_REJECTED,
    VELOCITY_REJECTED,
    FaultLog,
)

FASTEST_SPEED: Final = 200.0  # m/s
FASTEST_TURN: Final = 20.0  # rad/s
LARGEST_HEADING_RAD: Final = 1e6  # It may be unwrapped.
ALARMING_SHARE: Final = 0.6  # Wheels slip now and then; that is no finding.


@cython.final
@cython.cclass
class Aiding:
    log: FaultLog
    sample: Sample
    is_wanted: bool
    declination_rad: float  # The filter's world has magnetic north; the aids' has true north.
    heading_offset_rad: float

    def __init__(self, log: FaultLog, sample: Sample) -> None:
        self.log, self.sample = log, sample
        self.is_wanted = False
        self.declination_rad = self.heading_offset_rad = 0.0

    @cython.cfunc
    def take(self, speed: float, turn_rate: float, velocity: Vector, heading_rad: float) -> None:
        """Readings for the next sample; NaN for none."""
        sample = self.sample
        if not isnan(speed):
            self._offer(sample.speed, (speed, 0.0, 0.0), FASTEST_SPEED, SPEED_REJECTED)
        if not isnan(turn_rate):
            self._offer(sample.turn_rate, (turn_rate, 0.0, 0.0), FASTEST_TURN, TURN_RATE_REJECTED)
        if not (isnan(velocity[0]) or isnan(velocity[1])):
            east, north, _ = rotate(
                about_vertical(self.declination_rad), (velocity[0], velocity[1], 0.0)
            )
            self._offer(
                sample.velocity, (east, north, velocity[2]), FASTEST_SPEED, VELOCITY_REJECTED
            )
        if not isnan(heading_rad):
            heading_rad += self.declination_rad - self.heading_offset_rad
            self._offer(
                sample.heading, (heading_rad, 0.0, 0.0), LARGEST_HEADING_RAD, HEADING_REJECTED
            )

    @cython.cfunc
    def _offer(self, aid: AidInput, value: Vector, limit: float, fault: cython.int) -> None:
        aid.readings += 1
        if not self.is_wanted:
            aid.judge(1.0, IGNORED, SHARE_MEMORY_S)
            self.log.note(AIDS_IGNORED)
            return
        if fabs(value[0]) < limit and fabs(value[1]) < limit and not fabs(value[2]) > limit:
            aid.value = value
            aid.is_new = self.sample.has_aid = True
        else:
            aid.judge(1.0, IMPOSSIBLE, self.sample.dt)
        if aid.rejected_share > ALARMING_SHARE:
            self.log.note(TURN_RATE_COPIED if aid.cause == COPIED else fault)

    @cython.cfunc
    def clear(self) -> None:
        sample = self.sample
        sample.speed.is_new = sample.turn_rate.is_new = False
        sample.velocity.is_new = sample.heading.is_new = sample.has_aid = False

    def tally(self) -> list[tuple[int, int, int, int]]:
        """For each aid: its readings, those rejected, the latest fate and the latest cause."""
        sample, rows = self.sample, []
        aid: AidInput
        for aid in (sample.speed, sample.turn_rate, sample.velocity, sample.heading):
            rows.append((aid.readings, aid.rejected, aid.fate, aid.cause))
        return rows
