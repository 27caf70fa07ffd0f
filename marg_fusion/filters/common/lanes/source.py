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


@cython.cclass
class Source:
    """A reading fits a lane that takes the source for faulty as well as it fits the best of
    the others, up to SURPRISE. So a source gains nothing by repeating itself: only by `evidence`.
    """

    index: cython.int
    moves: cython.int
    dimensions: cython.int
    span_s: float  # That the present readings stand for.
    evidence: float  # The cost of disbelieving them, for the test that they have just been put to.
    evidence_share: float  # Of its readings' log likelihood that counts, short of SURPRISE.
    is_known: bool  # It has been weighed before.

    def __init__(self, index: cython.int, moves: cython.int, dimensions: cython.int) -> None:
        self.index, self.moves, self.dimensions = index, moves, dimensions
        self.span_s = self.evidence = 0.0
        self.evidence_share, self.is_known = 1.0, False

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
        if lane.belongs_to(self.index):
            return LATE_TRUST_COST if self.is_known else FIRST_TRUST_COST
        return RECOVERY_COST

    @cython.cfunc
    def make_move(self, lane: Lane, move: cython.int) -> None:
        lane.set_mode(self.index, FAULTY if move == FAIL else SOUND)

    @cython.final
    @cython.cfunc
    def is_surprising(self, lane: Lane) -> bool:
        return self.surprise(lane) > SURPRISE * self.dimensions

    @cython.cfunc
    def fault_cost(self, lane: Lane) -> float:
        """Faults have no typical length, so one that has lasted costs the logarithm of its age."""
        lane.fault_s[self.index] += self.span_s
        return self.evidence + self.span_s / (1.0 + lane.fault_s[self.index])
