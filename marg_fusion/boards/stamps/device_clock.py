"""A board's clock readings as elapsed time: unwrapped, and evened out within their resolution."""

from collections.abc import Sequence

_LONGEST_MEAN = 2000
_GAP_PERIODS = 1.5
_GAPS_OF_A_NEW_RATE = 4


class DeviceClock:
    def __init__(self, reading_s: float, tick_s: float, wraps_s: Sequence[float]) -> None:
        self.elapsed_s = 0.0
        self.period_s = 0.0
        self.follows_gap = False
        self._tick_s = tick_s
        self._wraps_s = wraps_s
        self._reading_s = reading_s
        self._counted_s = 0.0  # The true time lies within half a tick of this.
        self._steps = 0
        self._gaps_in_a_row = 0

    def step_to(self, reading_s: float, earliest_s: float, latest_s: float) -> float | None:
        """Return the time from the last reading to this one, if it can lie within these bounds."""
        step_s = reading_s - self._reading_s
        if earliest_s <= step_s <= latest_s:
            return step_s
        for wrap_s in self._wraps_s:
            for unwrapped_s in (step_s + wrap_s, step_s - wrap_s):
                if earliest_s <= unwrapped_s <= latest_s:
                    return unwrapped_s
        return None

    def advance(self, reading_s: float, longest_step_s: float) -> bool:
        """Move on to a reading, or return False if it cannot follow the last one."""
        step_s = self.step_to(reading_s, -1e-9, longest_step_s)
        if step_s is None:
            return False
        self._reading_s = reading_s
        self._counted_s += step_s
        # Rounding to ticks lengthens a step by less than one, however short the period.
        usual_s = max(
            _GAP_PERIODS * max(self.period_s, self._tick_s), self.period_s + 0.98 * self._tick_s
        )
        self.follows_gap = self._steps >= _GAPS_OF_A_NEW_RATE and step_s > usual_s
        self._gaps_in_a_row = self._gaps_in_a_row + 1 if self.follows_gap else 0
        if self._gaps_in_a_row >= _GAPS_OF_A_NEW_RATE or step_s + self._tick_s < self.period_s / 2:
            self._steps = 0
        if not (self.follows_gap and self._steps):
            self._steps = min(self._steps + 1, _LONGEST_MEAN)
            self.period_s += (step_s - self.period_s) / self._steps
        periods = round(step_s / self.period_s) if self.follows_gap and self.period_s else 1
        even_s = self.elapsed_s + periods * self.period_s
        slack_s = self._tick_s / 2
        self.elapsed_s = max(self._counted_s - slack_s, min(even_s, self._counted_s + slack_s))
        return True

    def coast(self) -> None:
        """Move on by one sample whose reading is missing."""
        self.advance(self._reading_s + self.period_s, 2 * self.period_s)
