"""The last intervals, so that a filter can be run over them again on a better assumption."""

from typing import Final

import cython

from marg_fusion.filters.kalman.common.interval import Interval

LENGTH: Final = 128  # Intervals: nearly a minute.


@cython.final
@cython.cclass
class Moment:
    """An interval, and what the bank knew at its start."""

    interval: Interval
    tilt_variance: float  # Over both axes.
    bias_deviation: float
    evidence: float  # The lasting part.

    def __init__(self) -> None:
        self.interval = Interval()
        self.tilt_variance = self.bias_deviation = self.evidence = 0.0


@cython.final
@cython.cclass
class History:
    moments: list[Moment]  # A ring.
    oldest: cython.int
    count: cython.int

    def __init__(self) -> None:
        self.moments = []
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        self.oldest = self.count = 0

    @cython.cfunc
    def add(self, interval: Interval) -> Moment:
        if self.count == LENGTH:
            self.oldest = (self.oldest + 1) % LENGTH
        else:
            self.count += 1
        if self.count > len(self.moments):
            self.moments.append(Moment())
        moment = self.at(self.count - 1)
        moment.interval.copy(interval)
        return moment

    @cython.cfunc
    def at(self, place: cython.int) -> Moment:
        """Counted from the oldest."""
        return self.moments[(self.oldest + place) % LENGTH]
