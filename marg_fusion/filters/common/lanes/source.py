"""What the lanes ask of a source of heading or bias."""

from math import inf
from typing import Final

import cython

from marg_fusion.filters.common.lanes.lane import FAULTY, SOUND, Lane

# A move is a change of mind that a lane's child tries out. A source may add its own.
FAIL: Final = 0
TRUST: Final = 1
OWN_MOVES: Final = 2
MOST_MOVES: Final = 8

FIRST_TRUST_COST: Final = -3.0  # Nineteen sources in twenty are sound from the start.
LATE_TRUST_COST: Final = 4.0
FAILURE_COST: Final = 6.3
RECOVERY_COST: Final = 2.0
SURPRISE: Final = 3.0  # χ² for each dimension, beyond which a reading speaks against its source.
LONGEST_RECORD: Final = 7.0
RECORD_MEMORY_S: Final = 100.0
MOST_DEBT: Final = 4.0
REFUND_SHARE: Final = 0.2


@cython.cclass
class Source:
    """A reading fits a lane that takes the source for faulty as well as it fits the best of
    the others, up to SURPRISE. So a source gains nothing by repeating itself: only by `evidence`.
    """

    index: cython.int
    moves: cython.int
    dimensions: cython.int
    gate: float  # χ²
    span_s: float  # That the present readings stand for.
    evidence: float  # The cost of disbelieving them, for the test that they have just been put to.
    evidence_share: float  # Of its readings' log likelihood that counts, short of SURPRISE.
    debt: float  # What chance surprises have lately cost it.
    record: float  # The evidence that it has lately won, less a nat for each surprise.
    is_known: bool  # It has been weighed before.

    def __init__(self, index: cython.int, moves: cython.int, dimensions: cython.int) -> None:
        self.index, self.moves, self.dimensions = index, moves, dimensions
        self.span_s = self.evidence = self.debt = self.record = 0.0
        self.gate, self.evidence_share, self.is_known = SURPRISE * dimensions, 1.0, False

    @cython.cfunc
    def surprise(self, lane: Lane) -> float:
        """χ² of the present readings, for a lane that trusts them."""
        return 0.0

    @cython.cfunc
    def measure(self, lane: Lane) -> None:
        """Take the present readings into a lane that trusts them."""

    @cython.cfunc
    def move_cost(self, lane: Lane, move: cython.int) -> float:
        """Infinite if the move is not worth trying."""
        if lane.modes[self.index] != FAULTY:
            return FAILURE_COST if move == FAIL and self.is_surprising(lane) else inf
        if move != TRUST:
            return inf
        if not self.is_known:
            return FIRST_TRUST_COST
        cost = LATE_TRUST_COST if lane.belongs_to(self.index) else RECOVERY_COST
        return cost + max(-self.record, 0.0)

    @cython.cfunc
    def make_move(self, lane: Lane, move: cython.int) -> None:
        lane.set_mode(self.index, FAULTY if move == FAIL else SOUND)

    @cython.final
    @cython.cfunc
    def is_surprising(self, lane: Lane) -> bool:
        return self.surprise(lane) > self.gate

    @cython.final
    @cython.cfunc
    def settle(self, excess: float) -> float:
        """Note the best lane's misfit beyond SURPRISE, and return a refund.

        As in a CUSUM test, readings that fit win back what a few that did not have cost.
        """
        self.record += (
            -min(excess, 1.0)
            if excess > 0.0
            else self.evidence - self.record * self.span_s / RECORD_MEMORY_S
        )
        self.record = min(max(self.record, -LONGEST_RECORD), LONGEST_RECORD)
        amount = min(self.debt, REFUND_SHARE * max(-excess, 0.0))
        self.debt += max(excess, 0.0) - amount
        self.debt *= self.debt < MOST_DEBT  # More is no chance.
        return amount

    @cython.cfunc
    def fault_cost(self, lane: Lane) -> float:
        """Faults have no typical length, so one that has lasted costs the logarithm of its age."""
        lane.fault_s[self.index] += self.span_s
        return self.evidence + self.span_s / (1.0 + lane.fault_s[self.index])
