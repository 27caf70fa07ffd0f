"""A lane's north, where it has both a true one and the field's.

They agree but for the declination, or one of them is wrong. No turn can tell which, as each follows
turns however it is offset. The size of the gap can: a field is mostly bent by a little, and an aid
that is misread is off by anything.
"""

from math import exp, log, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import PI, norm, wrapped
from marg_fusion.filters.common.lanes.lane import GIVEN, GNSS, HEADING, SOUND, Lane
from marg_fusion.filters.kalman.heading.earth import (
    is_disturbed,
    magnetic_lead_rad,
    magnetic_variance,
)
from marg_fusion.filters.kalman.heading.north import true_variance, untested_share
from marg_fusion.filters.kalman.heading.states import IRON, NORTH

# How far the field's north may be from the true one, with a declination given and without.
DECLARED_RAD: Final = 0.07
UNDECLARED_RAD: Final = 0.15
# The odds that a north is wrong.
BENT_ODDS: Final = 0.1
SUSPECT_ODDS: Final = 0.1  # By anything, for a field that is disturbed or has much iron.
MUCH_IRON: Final = 0.3
GIVEN_ODDS: Final = 0.04
GNSS_ODDS: Final = 0.3  # Until it has been put to the test.
LAPSED_ODDS: Final = 1.0  # If its source has failed since.
BENT_RAD: Final = 0.4  # The scale of a Student's t with three degrees of freedom.


@cython.cfunc
def offset_odds(lane: Lane) -> float:
    """That its true north is wrong, before the field is asked."""
    if lane.modes[GIVEN] == SOUND:
        return GIVEN_ODDS * (GNSS_ODDS if lane.modes[GNSS] == SOUND else 1.0)
    odds = untested_share(lane) * (GNSS_ODDS if lane.modes[GNSS] == SOUND else LAPSED_ODDS)
    return odds if lane.belongs_to(GIVEN) else odds + GIVEN_ODDS


@cython.cfunc
def lone_variance(lane: Lane) -> float:
    """Of a true north without a field. While its source is trusted, other lanes hold the doubt."""
    if lane.modes[GIVEN] == SOUND or lane.modes[GNSS] == SOUND:
        return true_variance(lane)
    odds = LAPSED_ODDS * untested_share(lane)
    return true_variance(lane) + odds / (1.0 + odds) * PI * PI / 3.0


@cython.final
@cython.cclass
class Norths:
    declination_variance: float
    # Of the lane last compared.
    lead_rad: float
    variance: float
    cost: float  # Below zero if they agree.
    offset_share: float  # The probability that its true north is wrong.

    @cython.cfunc
    def compare(self, lane: Lane) -> None:
        true_rad, own = lane.state[HEADING] + lane.state[NORTH], true_variance(lane)
        gap_rad = wrapped(magnetic_lead_rad(lane) - true_rad)
        others = magnetic_variance(lane) + self.declination_variance
        both, squared = own + others, gap_rad * gap_rad
        # Likelihoods, over that of an even spread. The second term is the wrap of a wide normal.
        agreed = exp(-0.5 * squared / both) + exp(-0.5 * (2.0 * PI - abs(gap_rad)) ** 2 / both)
        agreed *= sqrt(2.0 * PI / both)
        width = BENT_RAD**2 + both
        bent = BENT_ODDS * 4.0 / sqrt(3.0 * width) / (1.0 + squared / (3.0 * width)) ** 2
        if is_disturbed(lane) or norm(lane.vector(IRON)) > MUCH_IRON:
            bent += SUSPECT_ODDS
        offset = offset_odds(lane)
        total = agreed + bent + offset
        self.cost, self.offset_share = -log(total / (1.0 + BENT_ODDS + offset)), offset / total
        share = 1.0 if self.offset_share > 0.5 else own / both * agreed / (agreed + bent)
        self.lead_rad = true_rad + share * gap_rad
        trusting = own * (1.0 - own / both * agreed / total) + share * share * squared
        doubting = others + (1.0 - share) ** 2 * squared
        self.variance = trusting * (1.0 - self.offset_share) + doubting * self.offset_share
