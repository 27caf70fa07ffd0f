"""Tells a looping bag from a wrapped counter or a rebooted board: only a loop repeats samples."""

from math import inf
from typing import Final

import cython

from marg_fusion.filters.common.algebra import dot
from marg_fusion.filters.common.shapes import Vector

RUN_MARKS: Final = 16  # Several, since the first messages of a loop may be lost.
MARKS: Final = 32


@cython.final
@cython.cclass
class LoopDetector:
    """Keeps the first samples of the run, and the first after the last rewind that was no loop.

    The second lot serves a listener that joined in the middle of the bag.
    """

    stamps: cython.double[MARKS]  # type: ignore[valid-type]
    prints: cython.double[MARKS]  # type: ignore[valid-type]
    next_mark: cython.int
    end_mark: cython.int
    search_until_t: float
    is_alert: bool  # False while there is nothing to keep or to look for.

    def __init__(self) -> None:
        self.stamps = [-inf for _ in range(MARKS)]
        self.prints = [0.0 for _ in range(MARKS)]
        self.next_mark, self.end_mark = 0, RUN_MARKS
        self.search_until_t = -inf
        self.is_alert = True

    @cython.cfunc
    def has_looped(self, t: float, gyro: Vector, accel: Vector, rewound: bool) -> bool:
        """True once in each loop, at the first sample that is known from an earlier one."""
        fingerprint = dot(gyro, (1.0, 3.1, 7.3)) + dot(accel, (0.11, 0.37, 0.59))
        mark: cython.int
        if rewound:
            for mark in range(MARKS):
                self.search_until_t = max(self.search_until_t, self.stamps[mark])
            self.next_mark, self.end_mark = RUN_MARKS, MARKS
        is_known = False
        if t <= self.search_until_t:
            for mark in range(MARKS):
                is_this_pass = RUN_MARKS <= mark < self.next_mark
                if self.stamps[mark] == t and self.prints[mark] == fingerprint and not is_this_pass:
                    is_known = True
        if is_known or not t <= self.search_until_t:
            self.search_until_t = -inf
        if self.next_mark < self.end_mark:
            self.stamps[self.next_mark], self.prints[self.next_mark] = t, fingerprint
            self.next_mark += 1
        self.is_alert = self.next_mark < self.end_mark or self.search_until_t > -inf
        return is_known
