"""The wheels' readings over one interval, and whether they stand."""

from math import fabs
from typing import Final

import cython

from marg_fusion.filters.aid_channels import AidChannels
from marg_fusion.filters.common.algebra import diagonal, dot
from marg_fusion.filters.common.shapes import Matrix
from marg_fusion.filters.kalman.readings.copy_check import CopyCheck
from marg_fusion.filters.sample import Sample

STANDING_SPEED: Final = 0.005  # m/s
STANDING_TURN: Final = 0.002  # rad/s
STALE_S: Final = 1.2


@cython.final
@cython.cclass
class WheelReadings:
    axes: Matrix  # Rows: the vehicle's forward, left and up, in the sensor's axes.
    copy_check: CopyCheck
    speeds: float  # How many readings the means are of.
    speed: float
    speed_at_s: float  # Their mean time, from the start of the interval.
    turns: float
    turn_rate: float
    has_stood: bool  # All through the interval.
    # The latest readings; zero once they are stale.
    last_speed: float
    last_turn_rate: float
    speed_age_s: float
    turn_age_s: float

    def __init__(self) -> None:
        self.axes, self.copy_check = diagonal(1.0, 1.0, 1.0), CopyCheck()
        self.last_speed = self.last_turn_rate = 0.0
        self.speed_age_s = self.turn_age_s = 2.0 * STALE_S
        self.begin()

    @cython.cfunc
    def begin(self) -> None:
        self.speeds = self.speed = self.speed_at_s = self.turns = self.turn_rate = 0.0
        self.has_stood = self.stands()

    @cython.cfunc
    def take(self, sample: Sample, aids: AidChannels, at_s: float) -> None:
        self.axes = aids.wheel_axes
        self.copy_check.take_gyro(dot(self.axes[2], sample.gyro))
        self.speed_age_s += sample.dt
        self.turn_age_s += sample.dt
        if aids.speed.is_new:
            self.last_speed, self.speed_age_s = aids.speed.value[0], 0.0
            self.speeds += 1.0
            self.speed += (self.last_speed - self.speed) / self.speeds
            self.speed_at_s += (at_s - self.speed_at_s) / self.speeds
        elif self.speed_age_s > STALE_S:
            self.last_speed = 0.0
        if aids.turn_rate.is_new:
            self.last_turn_rate, self.turn_age_s = aids.turn_rate.value[0], 0.0
            self.turns += 1.0
            self.turn_rate += (self.last_turn_rate - self.turn_rate) / self.turns
            self.copy_check.take_reading(self.last_turn_rate)
        elif self.turn_age_s > STALE_S:
            self.last_turn_rate = 0.0
        self.has_stood = self.has_stood and self.stands()

    @cython.cfunc
    def has_turn_rate(self) -> bool:
        return self.turn_age_s < STALE_S and not self.copy_check.is_copy

    @cython.cfunc
    def moves(self) -> bool:
        turns = self.has_turn_rate() and fabs(self.last_turn_rate) > STANDING_TURN
        return turns or fabs(self.last_speed) > STANDING_SPEED

    @cython.cfunc
    def stands(self) -> bool:
        """Without a turn rate, it may be turning on the spot."""
        return self.speed_age_s < STALE_S and not self.moves()
