"""Turns stamps, however faulty, into integration steps that lose no time."""

from math import fabs, floor, inf, isfinite
from typing import Final

import cython

from marg_fusion.filters.common.branches import rarely
from marg_fusion.pipeline.findings.tally import (
    GAP,
    STAMP_DISORDER,
    STAMP_JITTER,
    STAMP_LEAP,
    STAMP_REWIND,
    STAMP_SKIPS,
    STAMP_STUCK,
    STAMP_UNIT,
    FaultLog,
)

ASSUMED_PERIOD_S: Final = 0.01  # Used only if the stamps have never advanced.
LONGEST_PERIOD_S: Final = 10.0
JUMP_S: Final = 1.0  # A step this long, and ten periods long, is a jump and not a gap.
REWIND_S: Final = 0.5  # A shorter step back is disorder, unless the stamps carry on from there.
# No IMU samples faster or slower than this, so such stamps are not in seconds.
SHORTEST_LIKELY_PERIOD_S: Final = 6e-5
LONGEST_LIKELY_PERIOD_S: Final = 2.2
UNLIKELY_STEPS: Final = 32  # Slow steps in a row that prove it.
GAP_PERIODS: Final = 4.0
UNEVEN_SHARE: Final = 0.25  # Of the period: steps that depart from it by more are reported.
EVEN_SHARE: Final = 0.09  # Those that depart by less need no look.
ON_GRID_TICKS: Final = 0.125  # Jittery steps miss the multiples of any tick by 0.25 on average.
HURRIED_SHARE: Final = 0.1  # Of the period.
BURST_STEP_S: Final = 4e-4  # Samples that are stamped as a batch of them arrives come sooner.
SETTLED_STEPS: Final = 8
PERIOD_SAMPLES: Final = 500  # Length of the running mean of the period.
PERIOD_WEIGHT: Final = 0.002  # Its inverse, to spare a division at every sample.
PACED_SAMPLES: Final = 200  # After a repeated or late stamp, pace this many samples evenly.
LONGEST_BURST: Final = 64  # More samples than this on one stamp, and the clock is stuck.
REPAYMENT: Final = 0.05  # Share of the time owed that each paced step makes up.


@cython.final
@cython.cclass
class Clock:
    log: FaultLog
    constant_dt: float
    period_s: float
    gap_s: float  # The part of the last step in which samples were missed.
    jumped: bool  # The last stamp did not follow from those before it.
    rewound: bool  # It went far back.
    has_wrong_unit: bool
    started: bool
    is_even: bool
    latest_t: float
    previous_t: float
    deferred_s: float  # Time that the stamps have shown but the steps have not yet.
    unevenness_s: float
    tick_s: float  # Of which uneven steps may be multiples,
    off_grid: float  # and by how many ticks they miss them.
    last_step_s: float
    shortest_s: float  # Of the steps before the period has settled,
    longest_s: float  # and likewise.
    # Counts of samples:
    steps: cython.int  # in the mean period,
    stalled: cython.int  # since the latest stamp,
    trailing: cython.int  # of those, the ones that rose,
    hurried: cython.int  # in a row that came far too soon,
    slow: cython.int  # in a row that came seconds apart,
    since_gap: cython.int
    paced: cython.int  # and still to be spaced evenly.

    def __init__(self, log: FaultLog) -> None:
        self.log = log
        self.constant_dt = self.period_s = self.gap_s = self.unevenness_s = 0.0
        self.latest_t = self.previous_t = self.deferred_s = 0.0
        self.last_step_s = self.shortest_s = inf
        self.longest_s = self.tick_s = self.off_grid = 0.0
        self.jumped = self.rewound = self.started = self.has_wrong_unit = False
        self.steps = self.stalled = self.trailing = self.hurried = self.slow = self.paced = 0
        self.since_gap, self.is_even = LONGEST_BURST, False

    @cython.cfunc
    @cython.inline
    def advance(self, t: float, is_duplicate: bool) -> float:
        """The step in seconds up to the sample stamped `t`."""
        step = t - self.latest_t
        excess = step - self.period_s
        if rarely(not (self.is_even and fabs(excess) < EVEN_SHARE * self.period_s)):
            step = self._examine(t, is_duplicate)
            self.is_even = self._is_even()
            return step
        # All that `_examine` would do with such a step.
        self.latest_t = self.previous_t = t
        self._follow_unevenness(excess)
        self.period_s += PERIOD_WEIGHT * excess
        return step

    @cython.cfunc
    def set_constant_dt(self, step_s: float) -> None:
        self.constant_dt, self.is_even = step_s, False

    @cython.cfunc
    def _is_even(self) -> bool:
        """The period has settled, and nothing is left to do about earlier faults."""
        return (
            self.steps == PERIOD_SAMPLES
            and self.since_gap == LONGEST_BURST
            and self.unevenness_s < EVEN_SHARE * self.period_s
            and SHORTEST_LIKELY_PERIOD_S < self.period_s < JUMP_S
            and self.stalled + self.hurried + self.slow + self.paced == 0
            and self.constant_dt == self.deferred_s == 0.0
            and not self.jumped
        )

    @cython.cfunc
    def _examine(self, t: float, is_duplicate: bool) -> float:
        self.jumped = self.rewound = False
        self.gap_s = 0.0
        if not self.started and isfinite(t):
            self.started = True
            self.latest_t = self.previous_t = t
            return self.constant_dt
        step = t - self.latest_t if isfinite(t) else 0.0
        self.trailing = self.trailing + (t > self.previous_t) if step < 0.0 else 0
        self.previous_t = t
        if step > LONGEST_LIKELY_PERIOD_S or self.slow > 0:
            self._count_slow(step)
        if self._is_jump(step):
            return self._jump(t, step)
        if self.constant_dt > 0.0:
            self.latest_t += step
            if step > 0.0:
                self.last_step_s = step
            return self.constant_dt
        if step > 0.0:
            self.latest_t = t
            return self._forward(step)
        return self._standstill(is_duplicate and step == 0.0 and self.paced == 0)

    @cython.cfunc
    def _count_slow(self, step: float) -> None:
        if step > 0.0:
            self.slow = min(self.slow + 1, UNLIKELY_STEPS) if step > LONGEST_LIKELY_PERIOD_S else 0
        self.has_wrong_unit = self.slow == UNLIKELY_STEPS and self.constant_dt == 0.0
        if self.has_wrong_unit:
            self.log.note(STAMP_UNIT)
            self.log.retract(STAMP_LEAP)

    @cython.cfunc
    def _is_jump(self, step: float) -> bool:
        if step < 0.0:
            return -step > REWIND_S or self.trailing > SETTLED_STEPS
        if step <= JUMP_S:
            return False
        if self.constant_dt > 0.0:  # Then the stamps may be in any unit.
            return step > 10.0 * self.last_step_s
        return step > LONGEST_PERIOD_S or (self.steps > 0 and step > 10.0 * self.period_s)

    @cython.cfunc
    def _jump(self, t: float, step: float) -> float:
        if not self.has_wrong_unit:
            self.log.note(STAMP_LEAP if step > 0.0 else STAMP_REWIND)
        self.jumped = True
        self.rewound = step < -REWIND_S
        if step > 0.0:
            self.last_step_s = step
        self.latest_t = t
        self.deferred_s = 0.0
        self.stalled = self.trailing = 0
        if self.steps < SETTLED_STEPS:  # A wild stamp among the first must not set the period.
            self.steps = 0
            self.period_s = 0.0
        return self.constant_dt if self.constant_dt > 0.0 else self.period_s

    @cython.cfunc
    def _forward(self, step: float) -> float:
        if self.stalled > LONGEST_BURST:  # That time has been integrated already.
            step = max(step - (self.stalled - LONGEST_BURST) * self._period(), 0.0)
        covered = 1 + min(self.stalled, LONGEST_BURST)
        self.stalled = 0
        is_lone_gap: bool = self.steps >= SETTLED_STEPS and self._inspect(step, covered)
        if not is_lone_gap:
            is_early: bool = self.steps < SETTLED_STEPS
            self.steps = min(self.steps + covered, PERIOD_SAMPLES)
            weight = 1.0 / self.steps if self.steps < PERIOD_SAMPLES else PERIOD_WEIGHT
            self.period_s += weight * (step - covered * self.period_s)
            if is_early:
                self._settle(step / covered)
            if self.period_s < SHORTEST_LIKELY_PERIOD_S and self.steps == PERIOD_SAMPLES:
                self.log.note(STAMP_UNIT)
        if self.paced == 0 and self.deferred_s == 0.0:
            return step
        self.deferred_s += step
        return self._pace()

    @cython.cfunc
    def _settle(self, step: float) -> None:
        """One long step among the first, if the others are even, was a gap and not the period."""
        self.shortest_s = min(self.shortest_s, step) if self.steps > 1 else step
        self.longest_s = max(self.longest_s, step) if self.steps > 1 else step
        if self.steps == SETTLED_STEPS:
            others = (self.steps * self.period_s - self.longest_s) / (self.steps - 1)
            is_even: bool = self.shortest_s > max(0.75 * others, BURST_STEP_S)
            if is_even and self.longest_s > (GAP_PERIODS + 1.0) * others:
                self.log.note(GAP)
                self.period_s = others

    @cython.cfunc
    def _inspect(self, step: float, covered: cython.int) -> bool:
        """Compare a step with the period. True for a gap that says nothing about the rate."""
        self.hurried = self.hurried + 1 if step < HURRIED_SHARE * self.period_s else 0
        if self.hurried > LONGEST_BURST:  # No burst, then: the rate has gone up.
            self.steps = self.hurried = self.paced = 0
            self.deferred_s = self.unevenness_s = 0.0
        elif self.hurried >= 2:  # Samples stamped as a batch of them arrived.
            self.log.note(STAMP_DISORDER)
            self.paced = PACED_SAMPLES
        if step <= (GAP_PERIODS + covered) * self.period_s:
            self.since_gap = min(self.since_gap + 1, LONGEST_BURST)
            self._follow_unevenness(step - self.period_s)
            if self.unevenness_s > 0.4 * UNEVEN_SHARE * self.period_s and self.paced == 0:
                self._judge_unevenness(step)
            return False
        if self.paced == 0:
            self.log.note(GAP)
            self.gap_s = step - self.period_s
        is_lone: bool = self.since_gap == LONGEST_BURST
        self.since_gap = 0
        return is_lone

    @cython.cfunc
    @cython.inline
    def _follow_unevenness(self, excess: float) -> None:
        self.unevenness_s += 0.01 * (fabs(excess) - self.unevenness_s)

    @cython.cfunc
    def _judge_unevenness(self, step: float) -> None:
        """A fixed step cures jitter, but would lose the time of samples that were skipped."""
        if step < 0.6 * self.tick_s or self.tick_s * GAP_PERIODS <= self.period_s:
            self.tick_s = step
        ticks = step / self.tick_s
        whole = floor(ticks + 0.5)
        self.off_grid += 0.03 * (fabs(ticks - whole) - self.off_grid)
        self.tick_s += 0.03 * (step / whole - self.tick_s)
        if self.unevenness_s > UNEVEN_SHARE * self.period_s:
            self.log.note(STAMP_SKIPS if self.off_grid < ON_GRID_TICKS else STAMP_JITTER)

    @cython.cfunc
    def _standstill(self, is_duplicate: bool) -> float:
        if is_duplicate and self.stalled < LONGEST_BURST:  # The same message again: no time passed.
            self.stalled += 1
            self.log.note(STAMP_DISORDER)
            return 0.0
        self.stalled = min(self.stalled + 1, 1_000_000_000)
        if self.stalled > LONGEST_BURST:
            self.log.note(STAMP_STUCK)
            return self._period()
        self.log.note(STAMP_DISORDER)
        self.paced = PACED_SAMPLES
        return self._pace()

    @cython.cfunc
    def _period(self) -> float:
        return self.period_s if self.period_s > 0.0 else ASSUMED_PERIOD_S

    @cython.cfunc
    def _pace(self) -> float:
        """An even step, leaning toward the stamps so that the steps add up to the same time."""
        self.paced = max(self.paced - 1, 0)
        share = REPAYMENT if self.paced > 0 else 1.0
        step = self.period_s + share * (self.deferred_s - self.period_s)
        step = min(max(step, 0.0), LONGEST_PERIOD_S)
        self.deferred_s = max(self.deferred_s - step, -JUMP_S)
        if self.paced == 0 and fabs(self.deferred_s) < 1e-9:
            self.deferred_s = 0.0
        return step
