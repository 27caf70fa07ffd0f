"""A tally of what has gone wrong with the input. wording.py puts it into words."""

from typing import Final

import cython

from marg_fusion.filters.common.shapes import Vector

STAMP_LEAP: Final = 0
STAMP_REWIND: Final = 1
STAMP_DISORDER: Final = 2
STAMP_STUCK: Final = 3
STAMP_JITTER: Final = 4
GAP: Final = 5
BAD_GYRO: Final = 6
BAD_ACCEL: Final = 7
BAD_MAG: Final = 8
MAG_SILENT: Final = 9
GYRO_CLIPPED: Final = 10
FIELD_DISTURBED: Final = 11
GYRO_IN_DEGREES: Final = 12
ACCEL_IN_G: Final = 13
ACCEL_IN_MILLI_G: Final = 14
GRAVITY_REMOVED: Final = 15
MAG_AXES: Final = 16
DIVERGED: Final = 17
STAMP_UNIT: Final = 18
GYRO_FROZEN: Final = 19
ACCEL_FROZEN: Final = 20
MAG_FROZEN: Final = 21
GYRO_SPIKE: Final = 22
ACCEL_SPIKE: Final = 23
GYRO_SCALE: Final = 24
BIAS_UNMEASURED: Final = 25
SPEED_REJECTED: Final = 26
TURN_RATE_REJECTED: Final = 27
TURN_RATE_COPIED: Final = 28
VELOCITY_REJECTED: Final = 29
HEADING_REJECTED: Final = 30
AIDS_IGNORED: Final = 31
GYRO_AXES: Final = 32
STAMP_SKIPS: Final = 33
GYRO_GAIN: Final = 34
MOUNTING: Final = 35
MAG_UNCALIBRATED: Final = 36
FAULT_KINDS: Final = 37


@cython.final
@cython.cclass
class FaultLog:
    now_s: float  # Time integrated so far, which no stamp can move.
    counts: cython.longlong[FAULT_KINDS]  # type: ignore[valid-type]
    latest_s: cython.double[FAULT_KINDS]  # type: ignore[valid-type]
    # What MOUNTING and GYRO_GAIN were last noted with, as in a `Survey`.
    forward: Vector
    up: Vector
    gain: float

    def __init__(self) -> None:
        self.forward, self.up, self.gain = (1.0, 0.0, 0.0), (0.0, 0.0, 1.0), 1.0
        self.now_s = 0.0
        self.counts = [0 for _ in range(FAULT_KINDS)]
        self.latest_s = [0.0 for _ in range(FAULT_KINDS)]

    @cython.cfunc
    def note(self, fault: cython.int) -> None:
        self.counts[fault] += 1
        self.latest_s[fault] = self.now_s

    @cython.cfunc
    def retract(self, fault: cython.int) -> None:
        """Later evidence has cleared the sensor of a suspicion."""
        self.counts[fault] = 0

    def tally(self) -> list[tuple[int, float]]:
        """For each kind: how often it was noted, and how many seconds ago last."""
        return [(self.counts[k], self.now_s - self.latest_s[k]) for k in range(FAULT_KINDS)]
