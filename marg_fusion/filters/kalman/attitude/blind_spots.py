"""What `kalman` makes of rotation that the gyro did not see: clipping, gaps and bad readings."""

from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    accumulate,
    diagonal,
    dot,
    norm,
    outer,
    scaled,
    subtract,
    unit,
)
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.sample import Sample

# The deviation of the rate lost to clipping, as a share of the range: small for a brief peak,
# and growing with the square of the time, as the height of a smooth peak does.
LEAST_CLIPPED_SHARE: Final = 0.12
DOUBLING_CLIP_S: Final = 0.2  # By now the true rate may be twice the range.
MOST_CLIPPED_SHARE: Final = 1.5
CROSS_AXIS_SHARE: Final = 0.02  # Of that variance, about the other axes.
HIGHEST_PEAK: Final = 0.3  # The most that is added back, as a share of the range.
STRAY_RATE: Final = 0.3  # rad/s by which even a slow rate may have strayed in a gap.
RATE_MEMORY_S: Final = 0.3  # A rate loses all likeness to itself in about this time.


@cython.cfunc
@cython.inline
def strayed_s(blind_s: float) -> float:
    """For how much of a blind spell a held rate is as good as unknown."""
    return blind_s * min(blind_s / RATE_MEMORY_S, 1.0)


@cython.final
@cython.cclass
class BlindSpots:
    at_rest: bool
    last_rate: Vector
    rate_before: Vector
    blind_s: float
    clipped_s: float
    clipped_rate: Vector  # In the world frame.
    climb: float  # rad/s² on the way into the clip.

    def __init__(self) -> None:
        self.at_rest = False
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        self.last_rate = self.rate_before = self.clipped_rate = (0.0, 0.0, 0.0)
        self.blind_s = self.clipped_s = self.climb = 0.0

    @cython.cfunc
    def is_open(self) -> bool:
        """Whether a spell of clipping or guessing has yet to be closed by `account`."""
        return self.blind_s > 0.0 or self.clipped_s > 0.0

    @cython.cfunc
    def remember(self, rate: Vector) -> None:
        self.rate_before, self.last_rate = self.last_rate, rate

    @cython.cfunc
    def account(self, sample: Sample, world_rate: Vector, interval: Interval) -> Vector:
        """Add to `unseen_turn`. Returns any rotation to add back, about the world's axes."""
        if sample.blind_s > 0.0:
            variance = self._guess(sample, dot(world_rate, world_rate))
            interval.unseen_turn = accumulate(
                interval.unseen_turn, diagonal(1.0, 1.0, 1.0), variance
            )
        else:
            self.blind_s = 0.0
        if sample.gyro_clipped:
            variance = self._clip(sample.dt, world_rate)
            across = diagonal(CROSS_AXIS_SHARE, CROSS_AXIS_SHARE, CROSS_AXIS_SHARE)
            shape = accumulate(across, outer(unit(world_rate)), 1.0)
            interval.unseen_turn = accumulate(interval.unseen_turn, shape, variance)
            return 0.0, 0.0, 0.0
        # A parabola that leaves the limit at this slope, and is back after this time, holds
        # slope · time² / 6 above it.
        limit = norm(self.clipped_rate)
        excess = min(self.climb * self.clipped_s / 6.0, HIGHEST_PEAK * limit)
        missed = scaled(unit(self.clipped_rate), excess * self.clipped_s)
        self.clipped_s = 0.0
        return missed

    @cython.cfunc
    def _clip(self, dt: float, world_rate: Vector) -> float:
        if self.clipped_s == 0.0 and dt > 0.0:
            before = dot(subtract(self.last_rate, self.rate_before), unit(self.last_rate))
            self.climb = max(before, norm(world_rate) - norm(self.last_rate), 0.0) / (dt + 1e-9)
        self.clipped_s = min(self.clipped_s + dt, 1.0)
        self.clipped_rate = world_rate
        # The loss is one-sided, so its deviation, not its variance, grows evenly with time.
        share = min(
            LEAST_CLIPPED_SHARE + (self.clipped_s / DOUBLING_CLIP_S) ** 2, MOST_CLIPPED_SHARE
        )
        return min(2.0 * share * share * dot(world_rate, world_rate) * self.clipped_s * dt, 1.0)

    @cython.cfunc
    def _guess(self, sample: Sample, rate_power: float) -> float:
        before_s = strayed_s(self.blind_s)
        self.blind_s = min(self.blind_s, 1.0) + sample.blind_s
        growth = strayed_s(self.blind_s) ** 2 - min(before_s, 1.0) ** 2
        stray_rate = 0.1 * STRAY_RATE if self.at_rest else STRAY_RATE
        return min((rate_power + stray_rate**2) * growth, 1.0)
