"""An unbroken run of samples, placed in host time by a device clock or by counting them."""

import math
from collections import deque

from marg_fusion.boards.stamps.clock_fit import ClockFit
from marg_fusion.protocols.decoder import Sample

Stamped = tuple[float, Sample]

_WARM_UP_S = 0.2  # The first samples wait this long, so that a few batches show the timing.
_MOST_HELD = 10_000
_ASSUMED_PERIOD_S = 0.01
_STALL_S = 0.05
_SETTLING_S = 1.0
_FASTEST_SLEW = 0.05
_JUMP_S = 0.1
_CREEP_S = 3.0
_LONGEST_LEAD_S = 0.02  # A stamp may pass its arrival by one USB batch while the fit settles.
_RESTLESS_S = 10.0  # Three steps within this time mean that the slope is wrong.


class Timeline:
    """Positions are the board's seconds or, if `is_counted`, numbers of samples."""

    def __init__(self, is_counted: bool) -> None:
        self.is_counted = is_counted
        self.gaps = 0
        if is_counted:
            self.fit = ClockFit(_ASSUMED_PERIOD_S, 0.05, (1e-6, 100.0))
        else:
            self.fit = ClockFit(1.0, 1.0, (0.95, 1.05))
        # How long arrivals must all be late before the line, and not the link, is blamed.
        self._patience_s = 0.3 if is_counted else 2.0
        self._held: list[tuple[float, float, Sample]] = []
        self._held_until_s: float | None = None
        self._late_since_s: float | None = None
        self._least_delay_s = self._observed_s = 0.0
        self._creep_s, self._crept_s = 0.0, -math.inf
        self._steps_s: deque[float] = deque([-math.inf] * 2, maxlen=2)
        self._previous: tuple[float, float] | None = None  # Position and stamp.

    @property
    def is_settled(self) -> bool:
        return self.fit.has_seen(0.5 if self.is_counted else 2.0)

    def hold(self, position: float, arrival_s: float, sample: Sample) -> None:
        self._held.append((position, arrival_s, sample))

    def observe(self, position: float, arrival_s: float) -> None:
        """Learn from the last sample of a batch, which has waited least."""
        if self._held_until_s is None:
            self._held_until_s = arrival_s + _WARM_UP_S
        delay_s = arrival_s - self.fit.host_s(position)
        tolerance_s = max(0.6 * self.fit.rate, 0.003) if self.is_counted else 0.03
        if self.is_settled and delay_s > tolerance_s:
            self._note_late(delay_s, arrival_s)
        else:
            self._late_since_s = None
            if self.is_settled and delay_s < 0.0:
                self._note_early(-delay_s, tolerance_s, arrival_s)
            self.fit.add(position, arrival_s)
        self._observed_s = arrival_s

    def _note_late(self, delay_s: float, arrival_s: float) -> None:
        is_new_stall = self._least_delay_s <= _STALL_S < arrival_s - self._observed_s
        if self._late_since_s is None or (is_new_stall and delay_s > _STALL_S):
            self._late_since_s, self._least_delay_s = arrival_s, delay_s
        self._least_delay_s = min(self._least_delay_s, delay_s)
        if arrival_s - self._late_since_s > self._patience_s:
            self._accept_delay(arrival_s)

    def _note_early(self, lead_s: float, tolerance_s: float, arrival_s: float) -> None:
        if lead_s > tolerance_s:
            self._step(-lead_s, arrival_s)
            return
        # A board that has sped up is early again and again, by a little.
        self._creep_s = lead_s + self._creep_s * math.exp((self._crept_s - arrival_s) / _CREEP_S)
        self._crept_s = arrival_s
        if self.is_counted and self._creep_s > _LONGEST_LEAD_S:
            self._creep_s = 0.0
            self.fit.forget()

    def release(self, now_s: float, *, everything: bool = False) -> list[Stamped]:
        # With no clock, only what comes next can tell a backlog from a pause.
        is_in_doubt = False
        if self.is_counted and self._late_since_s is not None and self._least_delay_s > _STALL_S:
            is_in_doubt = now_s - self._late_since_s <= self._patience_s
            if not is_in_doubt:
                self._accept_delay(now_s)
        must_wait = is_in_doubt or self._held_until_s is None or now_s < self._held_until_s
        if must_wait and not everything and len(self._held) < _MOST_HELD:
            return []
        held, self._held = self._held, []
        return [(self._stamp(position, arrival_s), sample) for position, arrival_s, sample in held]

    def _accept_delay(self, now_s: float) -> None:
        step_s = self._least_delay_s
        if self.is_counted:
            self.gaps += 1
            if step_s < _JUMP_S:
                step_s = max(math.floor(step_s / self.fit.rate + 0.4), 1) * self.fit.rate
        self._late_since_s = None
        self._step(step_s, now_s)
        if self._previous:
            self._previous = (self._previous[0], self._previous[1] + step_s)

    def _step(self, step_s: float, now_s: float) -> None:
        self.fit.shift(step_s)
        if now_s - self._steps_s[0] < _RESTLESS_S:
            self.fit.forget()
        self._steps_s.append(now_s)

    def _stamp(self, position: float, arrival_s: float) -> float:
        """Approach the line gently, so that refitting it does not show as jitter."""
        stamp_s = self.fit.host_s(position)
        if self._previous:
            step_s = (position - self._previous[0]) * self.fit.rate
            error_s = stamp_s - self._previous[1] - step_s
            if error_s < _JUMP_S:
                settling_s = min(_SETTLING_S, 0.1 + self.fit.span_s / 2)
                slew = max(-_FASTEST_SLEW, min(error_s / max(settling_s, step_s), _FASTEST_SLEW))
                stamp_s = self._previous[1] + step_s * (1 + slew)
        stamp_s = min(stamp_s, arrival_s + _LONGEST_LEAD_S)
        self._previous = (position, stamp_s)
        return stamp_s
