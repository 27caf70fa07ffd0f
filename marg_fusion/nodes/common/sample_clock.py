"""Turn stamps into the pipeline's seconds, with arrival times standing in for stuck stamps."""

from collections.abc import Callable

# Fewer samples than this on one stamp, within this time, are a burst, which the pipeline paces.
_LONGEST_BURST = 60
_LONGEST_BURST_S = 0.25
_SAME_TIMELINE_S = 1.0


class SampleClock:
    """Times count from the first stamp, because a double near 1.7e9 s resolves only 0.2 µs."""

    def __init__(self) -> None:
        # Replaces the arrival time when set: a bag may play at any speed.
        self.simulated_time: Callable[[], float] | None = None
        self.is_stuck = False
        self._origin_ns = 0
        self._stamp_ns: int | None = None
        self._stamp_s = 0.0
        self._stamp_arrival_s = 0.0
        self._repeats = 0

    def seconds(self, stamp_ns: int, arrival_s: float) -> float:
        if self.simulated_time is not None:
            arrival_s = self.simulated_time()
        if stamp_ns == self._stamp_ns:
            return self._repeated(arrival_s - self._stamp_arrival_s)
        if self._stamp_ns is None:
            self._origin_ns = stamp_ns
        elif self.is_stuck:
            self._resume(stamp_ns, self._stamp_s + arrival_s - self._stamp_arrival_s)
        self._stamp_ns, self._stamp_arrival_s, self._repeats = stamp_ns, arrival_s, 0
        self._stamp_s = (stamp_ns - self._origin_ns) / 1e9
        return self._stamp_s

    def _repeated(self, elapsed_s: float) -> float:
        self._repeats += 1
        self.is_stuck = (
            self.is_stuck
            or self._stamp_ns == 0
            or self._repeats > _LONGEST_BURST
            or (self._repeats > 2 and elapsed_s > _LONGEST_BURST_S)
        )
        return self._stamp_s + elapsed_s if self.is_stuck else self._stamp_s

    def _resume(self, stamp_ns: int, expected_s: float) -> None:
        """Stamps that come alive on a timeline of their own carry on from the arrival times."""
        self.is_stuck = False
        if abs((stamp_ns - self._origin_ns) / 1e9 - expected_s) > _SAME_TIMELINE_S:
            self._origin_ns = stamp_ns - round(expected_s * 1e9)
