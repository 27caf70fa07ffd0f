"""Turn stamps into the pipeline's seconds, with arrival times standing in for useless stamps."""

from typing import Final

import cython

# Fewer samples than this on one stamp, within this time, are a burst, which the pipeline paces.
LONGEST_BURST: Final = 60
LONGEST_BURST_S: Final = 0.25
SAME_TIMELINE_S: Final = 1.0
# A bag may play at any speed, so the stamps' unit is doubted only if no IMU has such a period, and
# the arrivals are this many times faster or slower.
SHORTEST_STEP_NS: Final = 250_000
LONGEST_STEP_NS: Final = 400_000_000
WRONG_PACE: Final = 20.0
FEWEST_STEPS: Final = 4
PACE_WINDOW_S: Final = 0.5


@cython.final
@cython.cclass
class SampleClock:
    """Times count from the first stamp, because a double near 1.7e9 s resolves only 0.2 µs."""

    # A function that replaces the arrival time, or None: a bag may play at any speed.
    simulated_time = cython.declare(object, visibility="public")
    is_stuck = cython.declare(cython.bint, visibility="readonly")
    has_begun: bool
    origin_ns: int
    stamp_ns: int
    stamp_s: float
    stamp_arrival_s: float
    repeats: int
    is_off_pace: bool  # Perhaps only on suspicion.
    runs_fast: bool
    runs_slow: bool
    has_kept_pace: bool
    odd_steps: int  # In a row, of an unlikely length.
    window_stamp_ns: int  # The stamp and the arrival before those.
    window_arrival_s: float

    def __init__(self) -> None:
        self.simulated_time = None
        self.is_stuck = self.has_begun = self.is_off_pace = self.has_kept_pace = False
        self.runs_fast = self.runs_slow = False
        self.origin_ns = self.stamp_ns = self.window_stamp_ns = self.repeats = self.odd_steps = 0
        self.stamp_s = self.stamp_arrival_s = self.window_arrival_s = 0.0

    @property
    def unit_problem(self) -> str:
        """The cause and the cure, while the stamps' unit is wrong."""
        if not (self.runs_fast or self.runs_slow):
            return ""
        return (
            "The stamps run far " + ("faster" if self.runs_fast else "slower") + " than the "
            "messages arrive, so their unit seems wrong, and arrival times are used (or "
            "constant_dt, if set). Stamp each sample in seconds and nanoseconds in the driver."
        )

    @cython.cfunc
    def follows_stamps(self) -> bool:
        return not (self.is_stuck or self.is_off_pace)

    def seconds(self, stamp_ns: int, arrival_s: float) -> float:
        return self.advance(stamp_ns, arrival_s)

    @cython.cfunc
    def advance(self, stamp_ns: int, arrival_s: float) -> float:
        if self.simulated_time is not None:
            arrival_s = self.simulated_time()
        step_ns = stamp_ns - self.stamp_ns
        by_arrival_s = self.stamp_s + arrival_s - self.stamp_arrival_s
        if not self.has_begun:
            self.origin_ns, self.has_begun = stamp_ns, True
        elif step_ns == 0 and not self.is_off_pace:
            return self._repeated(arrival_s - self.stamp_arrival_s)
        elif self.is_stuck:
            self.is_stuck = False  # On a timeline of their own, they carry on from the arrivals.
            if abs((stamp_ns - self.origin_ns) / 1e9 - by_arrival_s) > SAME_TIMELINE_S:
                self._place(stamp_ns, by_arrival_s)
        elif self.is_off_pace or not SHORTEST_STEP_NS <= step_ns < LONGEST_STEP_NS:
            if self.odd_steps == 0:
                self.window_stamp_ns, self.window_arrival_s = self.stamp_ns, self.stamp_arrival_s
            self._compare_pace(stamp_ns, step_ns, arrival_s)
            if self.is_off_pace:
                self._place(stamp_ns, by_arrival_s)
        else:
            self.odd_steps, self.has_kept_pace = 0, True
        self.stamp_ns, self.stamp_arrival_s, self.repeats = stamp_ns, arrival_s, 0
        self.stamp_s = (stamp_ns - self.origin_ns) / 1e9
        return self.stamp_s

    @cython.cfunc
    def _place(self, stamp_ns: int, at_s: float) -> None:
        self.origin_ns = stamp_ns - cython.cast(cython.longlong, at_s * 1e9)

    @cython.cfunc
    def _compare_pace(self, stamp_ns: int, step_ns: int, arrival_s: float) -> None:
        self.odd_steps += 1
        stamped_s = (stamp_ns - self.window_stamp_ns) / 1e9
        elapsed_s = arrival_s - self.window_arrival_s
        is_fast: bool = stamped_s > WRONG_PACE * elapsed_s
        if not (self.runs_fast or self.runs_slow):
            # Steps of seconds do harm at once, so at the start the arrivals stand in on suspicion.
            is_leap: bool = is_fast and step_ns >= LONGEST_STEP_NS
            self.is_off_pace = is_leap and not self.has_kept_pace
            if is_fast and not is_leap:
                self.odd_steps = 0
        if self.odd_steps < FEWEST_STEPS or elapsed_s < (0.0 if is_fast else PACE_WINDOW_S):
            return
        self.odd_steps = 0
        self.runs_fast, self.runs_slow = is_fast, 0.0 < WRONG_PACE * stamped_s < elapsed_s
        self.is_off_pace = self.runs_fast or self.runs_slow

    @cython.cfunc
    def _repeated(self, elapsed_s: float) -> float:
        self.repeats += 1
        self.is_stuck = (
            self.is_stuck
            or self.stamp_ns == 0
            or self.repeats > LONGEST_BURST
            or (self.repeats > 2 and elapsed_s > LONGEST_BURST_S)
        )
        return self.stamp_s + elapsed_s if self.is_stuck else self.stamp_s
