"""Turn stamps into the pipeline's seconds, with arrival times standing in for useless stamps."""

from collections.abc import Callable

# Fewer samples than this on one stamp, within this time, are a burst, which the pipeline paces.
_LONGEST_BURST = 60
_LONGEST_BURST_S = 0.25
_SAME_TIMELINE_S = 1.0
# A bag may play at any speed, so the stamps' unit is doubted only if no IMU has such a period, and
# the arrivals are this many times faster or slower.
_LIKELY_STEPS_NS = range(250_000, 400_000_000)
_WRONG_PACE = 20.0
_FEWEST_STEPS = 4
_PACE_WINDOW_S = 0.5


class SampleClock:
    """Times count from the first stamp, because a double near 1.7e9 s resolves only 0.2 µs."""

    def __init__(self) -> None:
        # Replaces the arrival time when set: a bag may play at any speed.
        self.simulated_time: Callable[[], float] | None = None
        self.is_stuck = False
        self.unit_problem = ""  # The cause and the cure, while the stamps' unit is wrong.
        self._origin_ns = 0
        self._stamp_ns: int | None = None
        self._stamp_s = 0.0
        self._stamp_arrival_s = 0.0
        self._repeats = 0
        self._is_off_pace = False
        self._has_kept_pace = False
        self._odd_steps = 0  # In a row, of an unlikely length.
        self._window = (0, 0.0)  # The stamp and the arrival before those.

    @property
    def follows_stamps(self) -> bool:
        return not (self.is_stuck or self._is_off_pace)

    def seconds(self, stamp_ns: int, arrival_s: float) -> float:
        if self.simulated_time is not None:
            arrival_s = self.simulated_time()
        if stamp_ns == self._stamp_ns and not self._is_off_pace:
            return self._repeated(arrival_s - self._stamp_arrival_s)
        by_arrival_s = self._stamp_s + arrival_s - self._stamp_arrival_s
        if self._stamp_ns is None:
            self._origin_ns = stamp_ns
        elif self.is_stuck:
            self._resume(stamp_ns, by_arrival_s)
        elif self._is_off_pace or stamp_ns - self._stamp_ns not in _LIKELY_STEPS_NS:
            if self._odd_steps == 0:
                self._window = (self._stamp_ns, self._stamp_arrival_s)
            self._compare_pace(stamp_ns, stamp_ns - self._stamp_ns, arrival_s)
            if self._is_off_pace:
                self._origin_ns = stamp_ns - round(by_arrival_s * 1e9)
        else:
            self._odd_steps, self._has_kept_pace = 0, True
        self._stamp_ns, self._stamp_arrival_s, self._repeats = stamp_ns, arrival_s, 0
        self._stamp_s = (stamp_ns - self._origin_ns) / 1e9
        return self._stamp_s

    def _compare_pace(self, stamp_ns: int, step_ns: int, arrival_s: float) -> None:
        self._odd_steps += 1
        stamped_s, elapsed_s = (stamp_ns - self._window[0]) / 1e9, arrival_s - self._window[1]
        is_fast = stamped_s > _WRONG_PACE * elapsed_s
        if not self.unit_problem:
            # Steps of seconds do harm at once, so at the start the arrivals stand in on suspicion.
            is_leap = is_fast and step_ns >= _LIKELY_STEPS_NS.stop
            self._is_off_pace = is_leap and not self._has_kept_pace
            if is_fast and not is_leap:
                self._odd_steps = 0
        if self._odd_steps < _FEWEST_STEPS or elapsed_s < _PACE_WINDOW_S * (not is_fast):
            return
        self._odd_steps = 0
        is_slow = 0.0 < _WRONG_PACE * stamped_s < elapsed_s
        self._is_off_pace = is_fast or is_slow
        self.unit_problem = self._is_off_pace * (
            f"The stamps run far {'faster' if is_fast else 'slower'} than the messages arrive, so "
            "their unit seems wrong, and arrival times are used (or constant_dt, if set). Stamp "
            "each sample in seconds and nanoseconds in the driver."
        )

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
