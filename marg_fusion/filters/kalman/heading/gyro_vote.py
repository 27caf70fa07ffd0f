"""Lanes in which it is the gyro that is wrong. It is likelier to be sound than any one other
source, but not than two.
"""

from math import fabs
from typing import Final

import cython

from marg_fusion.filters.common.algebra import dot
from marg_fusion.filters.common.lanes.bank import BEAM, NEGLIGIBLE, VERDICT, LaneBank
from marg_fusion.filters.common.lanes.lane import (
    BIAS,
    FIELD,
    SCALE,
    SOUND,
    SOURCES,
    WRONG_GYRO,
    Lane,
)
from marg_fusion.filters.common.shapes import Vector

WRONG_GYRO_COST: Final = 4.0
# Times the evidence that a turn gives a source.
OUTVOTED_EVIDENCE: Final = 1.3
CONTRADICTED_EVIDENCE: Final = 3.3  # With fewer than two.
LEAST_GAIN: Final = 0.3  # If it seems to invent all its turning, the others are frozen.
WRONG_GAIN: Final = 0.07
OUTVOTED_S: Final = 10.0


@cython.cfunc
def gain_of(lane: Lane, up: Vector) -> tuple[float, float]:
    """The true turn about the vertical over the gyro's, and the deviation of that."""
    shares: Vector = (up[0] * up[0], up[1] * up[1], up[2] * up[2])
    return 1.0 + dot(lane.vector(SCALE), shares), lane.errors.deviation(SCALE, shares)


@cython.cfunc
def has_two_witnesses(lane: Lane) -> bool:
    count: cython.int = 0
    for source in range(FIELD, SOURCES):
        count += lane.modes[source] == SOUND
    return count > 1


@cython.final
@cython.cclass
class GyroVote:
    outvoted_s: float

    def __init__(self) -> None:
        self.outvoted_s = 0.0

    @cython.cfunc
    def open(self, lanes: LaneBank, bias_variance: float) -> None:
        """Add such a lane if there is none."""
        if lanes.family_share(WRONG_GYRO) == 0.0:
            lane = lanes.add()
            lane.copy(lanes.at(0))
            lane.families |= 1 << WRONG_GYRO
            lane.cost += WRONG_GYRO_COST
            lane.errors.widen(SCALE, 3, 1.0)
            lane.errors.widen(BIAS, 3, bias_variance)

    @cython.cfunc
    def cost(self, lane: Lane, up: Vector, turn_evidence: float) -> float:
        gain, deviation = gain_of(lane, up)
        if fabs(gain) + deviation < LEAST_GAIN:
            return BEAM
        share = OUTVOTED_EVIDENCE if has_two_witnesses(lane) else CONTRADICTED_EVIDENCE
        return share * turn_evidence

    @cython.cfunc
    def count(self, lanes: LaneBank, span_s: float) -> float:
        """The gain; 1 unless the other sources have agreed against the gyro for a while."""
        share = 0.0
        for index in range(lanes.count):
            lane = lanes.at(index)
            if lane.weight > NEGLIGIBLE and has_two_witnesses(lane):
                gain, deviation = gain_of(lane, lanes.up)
                margin = min(fabs(gain - 1.0) - WRONG_GAIN, fabs(gain) - LEAST_GAIN)
                share += lane.weight * (margin > 2.0 * deviation)
        self.outvoted_s = self.outvoted_s + span_s if share > VERDICT else 0.0
        return gain_of(lanes.at(0), lanes.up)[0] if self.outvoted_s > OUTVOTED_S else 1.0
