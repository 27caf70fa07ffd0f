"""Screens the readings of wheels and GNSS, and turns them into the filter's frames."""

from math import fabs, isnan
from typing import Any, Final

import cython

from marg_fusion.filters.aid_channels import (
    COPIED,
    IGNORED,
    IMPOSSIBLE,
    SHARE_MEMORY_S,
    AidChannel,
    AidChannels,
)
from marg_fusion.filters.common.algebra import about_vertical, rotate
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.kernel import AidedKernel
from marg_fusion.filters.sample import Sample
from marg_fusion.pipeline.findings.tally import (
    AIDS_IGNORED,
    GYRO_AXES,
    GYRO_SCALE,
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
class AidIntake:
    log: FaultLog
    sample: Sample
    channels: AidChannels
    kernel: AidedKernel  # Valid while
    is_wanted: bool
    declination_rad: float  # The filter's world has magnetic north; the aids' has true north.
    heading_offset_rad: float

    def __init__(self, log: FaultLog, sample: Sample) -> None:
        self.log, self.sample, self.channels = log, sample, AidChannels()
        self.is_wanted = False
        self.declination_rad = self.heading_offset_rad = 0.0

    @cython.cfunc
    def connect(self, kernel: Any) -> None:
        self.is_wanted = isinstance(kernel, AidedKernel)
        if self.is_wanted:
            self.kernel = kernel
            self.kernel.aids = self.channels

    @cython.cfunc
    def take(
        self,
        speed: float,
        turn_rate: float,
        velocity: Vector,
        heading_rad: float,
        sideways_speed: float,
    ) -> None:
        """Readings for the next sample; NaN for none."""
        channels = self.channels
        if not isnan(speed):
            left = 0.0 if isnan(sideways_speed) else sideways_speed
            self._offer(channels.speed, (speed, left, 0.0), FASTEST_SPEED, SPEED_REJECTED)
        if not isnan(turn_rate):
            self._offer(channels.turn_rate, (turn_rate, 0.0, 0.0), FASTEST_TURN, TURN_RATE_REJECTED)
        if not (isnan(velocity[0]) or isnan(velocity[1])):
            east, north, _ = rotate(
                about_vertical(self.declination_rad), (velocity[0], velocity[1], 0.0)
            )
            self._offer(
                channels.velocity, (east, north, velocity[2]), FASTEST_SPEED, VELOCITY_REJECTED
            )
        if not isnan(heading_rad):
            heading_rad += self.declination_rad - self.heading_offset_rad
            self._offer(
                channels.heading, (heading_rad, 0.0, 0.0), LARGEST_HEADING_RAD, HEADING_REJECTED
            )

    @cython.cfunc
    def _offer(self, aid: AidChannel, value: Vector, limit: float, fault: cython.int) -> None:
        aid.readings += 1
        if not self.is_wanted:
            aid.judge(1.0, IGNORED, SHARE_MEMORY_S)
            self.log.note(AIDS_IGNORED)
            return
        if fabs(value[0]) < limit and fabs(value[1]) < limit and not fabs(value[2]) > limit:
            aid.value = value
            aid.is_new = self.channels.has_new = True
        else:
            aid.judge(1.0, IMPOSSIBLE, self.sample.dt)
        if aid.rejected_share > ALARMING_SHARE:
            self.log.note(TURN_RATE_COPIED if aid.cause == COPIED else fault)

    @cython.cfunc
    def watch_gyro(self) -> None:
        if self.is_wanted and self.kernel.outvoted_gain != 1.0:
            self.log.note(GYRO_AXES if self.kernel.outvoted_gain < 0.0 else GYRO_SCALE)

    @cython.cfunc
    def clear(self) -> None:
        channels = self.channels
        channels.speed.is_new = channels.turn_rate.is_new = False
        channels.velocity.is_new = channels.heading.is_new = channels.has_new = False

    def tally(self) -> list[tuple[int, int, int, int]]:
        """For each aid: its readings, those rejected, the latest fate and the latest cause."""
        channels, rows = self.channels, []
        aid: AidChannel
        for aid in (channels.speed, channels.turn_rate, channels.velocity, channels.heading):
            rows.append((aid.readings, aid.rejected, aid.fate, aid.cause))
        return rows
