"""The wheels' readings over one interval."""

import cython

from marg_fusion.filters.aid_channels import AidChannels
from marg_fusion.filters.common.algebra import diagonal
from marg_fusion.filters.common.shapes import Matrix


@cython.final
@cython.cclass
class WheelReadings:
    axes: Matrix  # Rows: the vehicle's forward, left and up, in the sensor's axes.
    speeds: float  # How many readings the means are of.
    speed: float
    sideways_speed: float
    speed_at_s: float  # Their mean time, from the start of the interval.
    turns: float
    turn_rate: float
    last_speed: float
    force_density: float  # Of the vibration meanwhile, (m/s²)²·s.

    def __init__(self) -> None:
        self.axes = diagonal(1.0, 1.0, 1.0)
        self.last_speed = 0.0
        self.begin()

    @cython.cfunc
    def begin(self) -> None:
        self.speeds = self.speed = self.speed_at_s = self.turns = self.turn_rate = 0.0
        self.sideways_speed = 0.0

    @cython.cfunc
    def take(self, aids: AidChannels, at_s: float) -> None:
        self.axes = aids.wheel_axes
        if aids.speed.is_new:
            self.last_speed = aids.speed.value[0]
            self.speeds += 1.0
            self.speed += (self.last_speed - self.speed) / self.speeds
            self.sideways_speed += (aids.speed.value[1] - self.sideways_speed) / self.speeds
            self.speed_at_s += (at_s - self.speed_at_s) / self.speeds
        if aids.turn_rate.is_new:
            self.turns += 1.0
            self.turn_rate += (aids.turn_rate.value[0] - self.turn_rate) / self.turns
