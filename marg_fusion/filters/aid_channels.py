"""The aids' way into a filter: the pipeline puts readings in, and the filter its verdicts."""

from typing import Final

import cython

from marg_fusion.filters.common.algebra import diagonal
from marg_fusion.filters.common.shapes import Matrix, Vector

# What became of a reading.
USED: Final = 0
UNALIGNED: Final = 1  # Used for tilt, but it has yet to give a heading.
IMPOSSIBLE: Final = 2  # This and the following are rejections.
DISAGREES: Final = 3
COPIED: Final = 4
IGNORED: Final = 5

SHARE_MEMORY_S: Final = 5.0


@cython.final
@cython.cclass
class AidChannel:
    value: Vector  # A scalar is the first part. Only a velocity's third part may be NaN.
    is_new: bool
    readings: int
    rejected: int
    rejected_share: float  # Lately.
    fate: cython.int  # Of the latest readings,
    cause: cython.int  # and of the latest that were rejected.

    def __init__(self) -> None:
        self.value, self.is_new = (0.0, 0.0, 0.0), False
        self.readings = self.rejected = 0
        self.rejected_share = 0.0
        self.fate = self.cause = USED

    @cython.cfunc
    def judge(self, count: float, fate: cython.int, span_s: float) -> None:
        """`count` readings, over `span_s`, have met this fate."""
        self.fate = fate
        self.rejected_share *= SHARE_MEMORY_S / (SHARE_MEMORY_S + span_s)
        if fate >= IMPOSSIBLE:
            self.cause = fate
            self.rejected += cython.cast(cython.int, count)
            self.rejected_share += span_s / (SHARE_MEMORY_S + span_s)


@cython.final
@cython.cclass
class AidChannels:
    has_new: bool
    expects_north: bool  # An aid that gives it is switched on, whether or not it has spoken yet.
    speed: AidChannel  # m/s forward and to the left,
    turn_rate: AidChannel  # and rad/s to the left,
    wheel_axes: Matrix  # in a frame whose axes are these rows.
    velocity: AidChannel  # m/s in the filter's world.
    heading: AidChannel  # rad; the body's yaw in that world.

    def __init__(self) -> None:
        self.has_new = self.expects_north = False
        self.wheel_axes = diagonal(1.0, 1.0, 1.0)
        self.speed, self.turn_rate = AidChannel(), AidChannel()
        self.velocity, self.heading = AidChannel(), AidChannel()
