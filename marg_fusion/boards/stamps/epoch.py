"""From the host's steady clock to stamps that always rise, even if the wall clock is set back."""

import time
from collections.abc import Callable

_CHECK_PERIOD_S = 0.1
_STEP_NS = 1_000_000  # A change this large is a step of the clock, and not a slow reading of it.
_CATCH_UP = 0.005  # Stamps run this much slow until a clock that was set back has caught up.
_LEAST_RISE_NS = 1000  # Survives conversion to a double.


class Epoch:
    def __init__(self, now_ns: Callable[[], int], *, may_pause: bool = False) -> None:
        """`may_pause` marks a simulated clock, which is followed wherever it goes."""
        self.lead_s = 0.0  # How far the stamps are ahead of the clock.
        self._now_ns = now_ns
        self._may_pause = may_pause
        self._checked_s = time.monotonic()
        self._offset_ns = now_ns() - time.monotonic_ns()
        self._latest_ns: dict[str, int] = {}

    def stamp_ns(self, steady_s: float) -> int:
        if steady_s - self._checked_s > _CHECK_PERIOD_S or self._may_pause:
            self._follow_clock(steady_s)
        return round(steady_s * 1e9) + self._offset_ns

    def rising(self, stamp_ns: int, topic: str) -> int:
        """Return the stamp, or else the least that is later than the topic's last."""
        stamp_ns = max(stamp_ns, self._latest_ns.get(topic, 0) + _LEAST_RISE_NS)
        self._latest_ns[topic] = stamp_ns
        return stamp_ns

    def _follow_clock(self, steady_s: float) -> None:
        before_ns, now_ns, after_ns = time.monotonic_ns(), self._now_ns(), time.monotonic_ns()
        if after_ns - before_ns > _STEP_NS // 4:  # Interrupted; the next sample tries again.
            return
        elapsed_s, self._checked_s = steady_s - self._checked_s, steady_s
        change_ns = now_ns - after_ns - self._offset_ns
        if change_ns > _STEP_NS or self._may_pause:
            self._offset_ns += change_ns
        elif change_ns < -_STEP_NS:
            self._offset_ns += max(change_ns, -round(elapsed_s * _CATCH_UP * 1e9))
        self.lead_s = (after_ns + self._offset_ns - now_ns) / 1e9
