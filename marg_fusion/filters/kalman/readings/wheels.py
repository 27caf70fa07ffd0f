"""The wheels' readings over one interval."""

from typing import Final

import cython

from marg_fusion.filters.aid_channels import AidChannels
from marg_fusion.filters.common.algebra import diagonal, dot
from marg_fusion.filters.common.shapes import Matrix
from marg_fusion.filters.kalman.common.interval import Interval

SHARED_NOISE: Final = 0.03  # A gap between two sensors that is this much smoother than the gyro.
FAINTEST_NOISE: Final = 1e-4  # rad/s
NOISE_MEMORY: Final = 100.0  # Readings.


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
    shared_noise: float  # The share of late readings that have followed the gyro's noise.
    last_rate: float  # The gyro's, at the last reading,
    last_change: float
    last_gap: float  # and that less the reading.
    force_density: float  # Of the vibration meanwhile, (m/s²)²·s.

    def __init__(self) -> None:
        self.axes = diagonal(1.0, 1.0, 1.0)
        self.last_speed = self.shared_noise = 0.0
        self.last_rate = self.last_change = self.last_gap = 0.0
        self.begin()

    @cython.cfunc
    def begin(self) -> None:
        self.speeds = self.speed = self.speed_at_s = self.turns = self.turn_rate = 0.0
        self.sideways_speed = 0.0

    @cython.cfunc
    def take(self, aids: AidChannels, interval: Interval) -> None:
        self.axes = aids.wheel_axes
        if aids.speed.is_new:
            self.last_speed = aids.speed.value[0]
            self.speeds += 1.0
            self.speed += (self.last_speed - self.speed) / self.speeds
            self.sideways_speed += (aids.speed.value[1] - self.sideways_speed) / self.speeds
            self.speed_at_s += (interval.span_s - self.speed_at_s) / self.speeds
        if aids.turn_rate.is_new:
            self.turns += 1.0
            self.turn_rate += (aids.turn_rate.value[0] - self.turn_rate) / self.turns
            self._compare(aids.turn_rate.value[0], dot(self.axes[2], interval.rate))

    @cython.cfunc
    def _compare(self, given: float, rate: float) -> None:
        """Noise turns back from one reading to the next, as motion seldom does."""
        change, gap = rate - self.last_rate, rate - given
        if change * self.last_change < -(FAINTEST_NOISE**2):
            is_shared: bool = (gap - self.last_gap) ** 2 < SHARED_NOISE * change * change
            self.shared_noise += (is_shared - self.shared_noise) / NOISE_MEMORY
        self.last_rate, self.last_change, self.last_gap = rate, change, gap
