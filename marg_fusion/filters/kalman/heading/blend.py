"""From the lanes to the output: one turn, one bias, and variances in which disagreement counts.

What the tilt bank has learnt of the bias in motion is far less sure than its covariance says, most
of all about the vertical. So it is discounted, and weighed in afresh each time. It never enters a
lane's state, and never rewrites the past.
"""

from math import exp, log, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    PI,
    TINY,
    accumulate,
    add,
    blend,
    cross,
    diagonal,
    dot,
    inverse,
    outer,
    product,
    scaled,
    subtract,
    transform,
    wrapped,
)
from marg_fusion.filters.common.lanes.bank import LaneBank
from marg_fusion.filters.common.lanes.lane import BIAS, FAULTY, FIELD, GIVEN, GNSS, HEADING, Lane
from marg_fusion.filters.common.shapes import Matrix, Vector
from marg_fusion.filters.kalman.heading.earth import magnetic_lead_rad, magnetic_variance
from marg_fusion.filters.kalman.heading.north import has_true_north
from marg_fusion.filters.kalman.heading.norths import Norths, lone_variance
from marg_fusion.filters.kalman.heading.states import DRIFT, LAST_VARIANCE, NORTH, SHIFT
from marg_fusion.filters.kalman.tilt.mixture import Mixture

BANK_DISCOUNT: Final = 14.0  # Multiplies the bank's bias covariance.
# Motion tells the bias about the vertical only by tipping that axis. It is no surer than this, in
# rad²/s, over the RMS angle by which the sensor has lately tilted.
VERTICAL_BIAS_FLOOR: Final = 0.004
LEVEL_BIAS_FLOOR: Final = 0.0007  # rad/s
TILTING_MEMORY_S: Final = 60.0
OCCAM_SHARE: Final = 0.5  # The bank starts from the same prior, and so flatters a narrow one.
EXACT: Final = 1e-14  # (rad/s)²; keeps the covariance of a bias that is held invertible.
UNKNOWN_VARIANCE: Final = PI * PI / 3.0  # Any heading is as likely.
TEMPERING: Final = 0.4  # Without a north, the weights rest on priors, and so are less sure.
SHARPEST_RAD: Final = 0.05  # No lane gains by being surer than this.
STARTING_RAD: Final = 0.3  # One without a north counts as this sure, as steadiness has its worth.
SHARPNESS: Final = 0.4
SAME_HEADING_RAD: Final = 0.5  # Lanes further than this from the best are not averaged with it.
SAME_NORTH_RAD: Final = 0.2


@cython.final
@cython.cclass
class Blend:
    turn_rad: float  # That the output is to make.
    variance: float
    has_north: bool
    bias: Vector
    bias_covariance: Matrix
    mean_up: Vector  # In the sensor's axes; the more it has tilted, the shorter.
    tilting_s: float
    norths: Norths
    offset_share: float  # The probability that the field refutes a true north.

    def __init__(self) -> None:
        self.norths, self.offset_share = Norths(), 0.0

    @cython.cfunc
    def start(self, variance: float, bias: Vector, deviation: float) -> None:
        self.turn_rad, self.variance, self.has_north = 0.0, variance, False
        self.bias, self.bias_covariance = bias, diagonal(deviation**2, deviation**2, deviation**2)
        self.mean_up, self.tilting_s = (0.0, 0.0, 0.0), 0.0

    @cython.cfunc
    def settle(self, lanes: LaneBank, bank: Mixture, span_s: float, expects_north: bool) -> None:
        self.tilting_s = min(self.tilting_s, TILTING_MEMORY_S) + span_s
        self.mean_up = blend(self.mean_up, bank.up, span_s / self.tilting_s)
        tilting_rad = sqrt(max(1.0 - dot(self.mean_up, self.mean_up), 1e-6))
        floor = accumulate(
            diagonal(LEVEL_BIAS_FLOOR**2, LEVEL_BIAS_FLOOR**2, LEVEL_BIAS_FLOOR**2),
            outer(self.mean_up),
            min(VERTICAL_BIAS_FLOOR / tilting_rad, 1.0) ** 2,
        )
        noise = accumulate(floor, bank.bias_covariance, BANK_DISCOUNT)
        for index in range(lanes.count):
            self._follow(lanes.at(index), bank, noise, span_s)
        lanes.rank()
        self._mix(lanes, expects_north)
        for index in range(lanes.count):
            lane = lanes.at(index)
            lane.state[HEADING] -= self.turn_rad

    @cython.cfunc
    def _mix(self, lanes: LaneBank, expects_north: bool) -> None:
        """Heading is the mean about the mixture's mode, as halfway between two is no answer."""
        mode, peak, self.offset_share = lanes.at(0), 0.0, 0.0
        for index in range(lanes.count):
            lane = lanes.at(index)
            self._look(lane, expects_north)
            if lane.density > peak:
                mode, peak = lane, lane.density
        near = mean_rad = variance = total = 0.0
        bias: Vector = (0.0, 0.0, 0.0)
        covariance = diagonal(0.0, 0.0, 0.0)
        for index in range(lanes.count):
            lane = lanes.at(index)
            gap_rad = lane.lead_rad - mode.lead_rad
            if expects_north:
                gap_rad = wrapped(gap_rad)
            width_rad = SAME_NORTH_RAD if expects_north else SAME_HEADING_RAD
            weight = lane.density * exp(-0.5 * (gap_rad / width_rad) ** 2)
            gap = subtract(lane.weighed_bias, mode.weighed_bias)
            near += weight
            mean_rad += weight * gap_rad
            bias = add(bias, scaled(gap, weight))
            tempered = lane.weight if expects_north else lane.weight**TEMPERING
            total += tempered
            variance += tempered * (lane.variance + gap_rad * gap_rad)
            spread = accumulate(lane.weighed_covariance, outer(gap), 1.0)
            covariance = accumulate(covariance, spread, lane.weight)
        variance /= total
        self.turn_rad = mode.lead_rad + mean_rad / near
        if expects_north:
            self.turn_rad = wrapped(self.turn_rad)
            variance = min(variance, UNKNOWN_VARIANCE)
        self.variance, self.has_north = variance, has_north(mode)
        self.bias = add(mode.weighed_bias, scaled(bias, 1.0 / near))
        self.bias_covariance = covariance

    @cython.cfunc
    def _follow(self, lane: Lane, bank: Mixture, noise: Matrix, span_s: float) -> None:
        """Weigh the bank in with a lane's bias, and reckon the lane's side cost."""
        errors = lane.errors
        own = accumulate(errors.block(BIAS), diagonal(1.0, 1.0, 1.0), EXACT)
        both = accumulate(own, noise, 1.0)
        information, gap = inverse(both), subtract(bank.bias, lane.vector(BIAS))
        gain = product(own, information)
        lane.weighed_bias = add(lane.vector(BIAS), transform(gain, gap))
        lane.weighed_covariance = accumulate(own, product(gain, own), -1.0)
        volume = max(dot(both[0], cross(both[1], both[2])), 1e-300)
        misfit = 5.0 * log(1.0 + 0.125 * max(dot(gap, transform(information, gap)), 0.0))
        lane.side_cost = misfit + 0.5 * OCCAM_SHARE * log(volume)

        # The bank's word on the past stands as far as no measurement has replaced it.
        kept = min(errors.variance(HEADING) / (lane.notes[LAST_VARIANCE] + TINY), 1.0)
        if lane.modes[FIELD] + lane.modes[GNSS] + lane.modes[GIVEN] != FAULTY:
            kept *= 0.5
        deviation = sqrt(max(dot(bank.up, transform(lane.weighed_covariance, bank.up)), 0.0))
        lane.notes[SHIFT] *= kept
        lane.notes[DRIFT] = min(sqrt(max(kept, 0.0)) * (lane.notes[DRIFT] + deviation * span_s), PI)
        if has_both_norths(lane):
            self.norths.compare(lane)
            lane.side_cost += self.norths.cost

    @cython.cfunc
    def _look(self, lane: Lane, expects_north: bool) -> None:
        errors = lane.errors
        lead_rad, variance = lane.state[HEADING], UNKNOWN_VARIANCE
        if has_both_norths(lane):
            self.norths.compare(lane)
            lead_rad, variance = self.norths.lead_rad, self.norths.variance
            self.offset_share += lane.weight * self.norths.offset_share
        elif has_true_north(lane):
            lead_rad, variance = lead_rad + lane.state[NORTH], lone_variance(lane)
        elif not lane.belongs_to(FIELD):
            lead_rad, variance = magnetic_lead_rad(lane), magnetic_variance(lane)
        elif not expects_north:  # Its variance if the bias were known, and what that is not.
            own_bias = accumulate(errors.block(BIAS), diagonal(1.0, 1.0, 1.0), EXACT)
            crossed = errors.row(HEADING, BIAS)
            variance = errors.variance(HEADING) - dot(
                transform(inverse(own_bias), crossed), crossed
            )
            variance = max(variance, 0.0) + lane.notes[DRIFT] ** 2
        lane.lead_rad, lane.variance = lead_rad + lane.notes[SHIFT], variance
        spread = max(variance, 0.0) if has_north(lane) else STARTING_RAD**2
        lane.density = lane.weight / (
            (spread + SHARPEST_RAD**2) ** SHARPNESS if expects_north else 1.0
        )


@cython.cfunc
def has_north(lane: Lane) -> bool:
    return has_true_north(lane) or not lane.belongs_to(FIELD)


@cython.cfunc
def has_both_norths(lane: Lane) -> bool:
    return has_true_north(lane) and not lane.belongs_to(FIELD)
