"""Heading, in a filter of its own, so that nothing which tells of heading can move tilt.

It learns the bias from rest and from the field. What the bank has learnt of the bias in motion is
far less sure than its covariance says, most of all about the vertical. So it is discounted, and
weighed in afresh for the rate at which the output turns. It never enters this state, and never
rewrites the past.
"""

from math import sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    PI,
    TINY,
    accumulate,
    add,
    blend,
    component,
    diagonal,
    dot,
    inverse,
    outer,
    product,
    scaled,
    subtract,
    transform,
    unit,
)
from marg_fusion.filters.common.rest.detector import UNKNOWN_BIAS
from marg_fusion.filters.common.shapes import Matrix, Vector
from marg_fusion.filters.kalman.common.error_state import SMALL, ErrorState
from marg_fusion.filters.kalman.common.gyro import Gyro
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.common.zero_rate import measure_bias
from marg_fusion.filters.kalman.tilt.mixture import Mixture

HEADING: Final = 0  # rad about the vertical by which this filter leads the output.
BIAS: Final = 1  # Three states: rad/s.
SCALE: Final = 4  # Three states: the scale error that the bank has left on each axis.
FIELD_STATES: Final = 7  # Seven are the magnetometer's,
AID_STATES: Final = SMALL  # and with other aids there are more.

BANK_DISCOUNT: Final = 10.0  # Multiplies the bank's bias covariance.
# Motion tells the bias about the vertical only by tipping that axis. It is no surer than this, in
# rad²/s, over the RMS angle by which the sensor has lately tilted.
VERTICAL_BIAS_FLOOR: Final = 0.003
TILTING_MEMORY_S: Final = 60.0
WARMING: Final = 5.0  # Multiplies the bias walk, as warming drives a bias one way for minutes.
SIGNIFICANCE: Final = 2.0  # χ² at which half of the correction for an estimated bias is made.
EXACT: Final = 1e-14  # (rad/s)²; keeps the covariance of a bias that is held invertible.


@cython.final
@cython.cclass
class Heading:
    gyro: Gyro
    errors: ErrorState
    own_bias: Vector
    own_scale: Vector
    expected_bias: Vector
    mean_up: Vector  # In the sensor's axes; the more it has tilted, the shorter.
    tilting_s: float
    predicted_error_rad: float
    predicted_variance: float
    # Of the output, which runs on a bias with the bank weighed in.
    drift_rad: float  # The deviation that the error in that bias has added up to.
    bias: Vector
    bias_covariance: Matrix
    variance: float

    def __init__(self, gyro: Gyro) -> None:
        self.gyro, self.errors = gyro, ErrorState(SMALL, 1)

    @cython.cfunc
    def start(self, variance: float, bias: Vector, bias_deviation: float) -> None:
        self.errors.clear()
        self.errors.size = SMALL
        self.errors.widen(HEADING, 1, variance)
        self.errors.widen(SCALE, 3, self.gyro.scale_error**2)
        self.variance, self.drift_rad, self.own_scale = variance, 0.0, (0.0, 0.0, 0.0)
        self.expected_bias = bias
        self.mean_up, self.tilting_s = (0.0, 0.0, 0.0), 0.0
        self.set_bias(bias, bias_deviation)

    @cython.cfunc
    def set_bias(self, bias: Vector, deviation: float) -> None:
        """This also settles the past: no later bias turns the heading for it."""
        deviation = min(deviation, self.gyro.bias_prior(UNKNOWN_BIAS))
        self.own_bias = self.bias = bias
        self.errors.reset(BIAS, 3, deviation)
        self.errors.error[HEADING] = 0.0
        self.bias_covariance = self.errors.block(BIAS)

    @cython.cfunc
    def replace_heading(self, lead_rad: float, variance: float) -> None:
        self.errors.reset(HEADING, 1, sqrt(max(variance, 0.0)))
        self.errors.error[HEADING] = lead_rad
        self.predicted_error_rad = self.drift_rad = 0.0

    @cython.cfunc
    def replace_bias(self, other: Mixture, margin: float) -> None:
        """Take the other's bias, if it is the surer about the vertical."""
        covariance = accumulate(diagonal(0.0, 0.0, 0.0), other.bias_covariance, margin)
        variance = dot(other.up, transform(covariance, other.up))
        if variance < self.errors.deviation(BIAS, other.up) ** 2:
            self.own_bias = other.bias
            self.errors.reset(BIAS, 3, 0.0)
            self.errors.widen_block(BIAS, covariance)

    @cython.cfunc
    def reverse(self) -> None:
        self.own_bias, self.bias = scaled(self.own_bias, -1.0), scaled(self.bias, -1.0)
        self.expected_bias = scaled(self.expected_bias, -1.0)
        self.errors.rescale(BIAS, 3, -1.0)

    @cython.cfunc
    def predict(self, interval: Interval, learns_bias: bool) -> None:
        errors, up = self.errors, interval.rotation[2]
        turns: Vector = (
            interval.rotation_by_x[2][0],
            interval.rotation_by_y[2][1],
            interval.rotation_by_z[2][2],
        )
        drift_rad = dot(up, subtract(interval.bias, self.own_bias))
        errors.error[HEADING] += drift_rad + dot(turns, self.own_scale)
        errors.set_transition(HEADING, BIAS, scaled(up, -1.0))
        errors.set_transition(HEADING, SCALE, turns)
        errors.predict()
        noise = self.gyro.noise**2 * interval.span_s + interval.aliasing_variance
        errors.widen(HEADING, 1, noise + interval.unseen_turn[2][2])
        if learns_bias:
            walk = self.gyro.bias_walk_density(interval.rest_weight > 0.0)
            errors.widen(BIAS, 3, WARMING * walk * interval.span_s)
        self.predicted_error_rad = errors.error[HEADING]
        self.predicted_variance = errors.variance(HEADING)

    @cython.cfunc
    def rest(self, interval: Interval, rival_age_s: float) -> None:
        errors = self.errors
        if interval.rest_is_news:  # The bias has been wrong for as long as its rival was known.
            jump = subtract(interval.rest_rate, self.own_bias)
            turn_rad = -dot(interval.rotation[2], jump) * rival_age_s / interval.span_s
            errors.widen(HEADING, 1, turn_rad * turn_rad)
            errors.widen_block(BIAS, outer(jump))
            for axis in range(3):
                errors.widen_pair(HEADING, BIAS + axis, turn_rad * component(jump, axis))
        measure_bias(errors, BIAS, self.own_bias, interval, self.gyro.noise)

    @cython.cfunc
    def settle(self, bank: Mixture, span_s: float) -> float:
        """Apply the errors, and return the turn that the output's heading is to make."""
        errors = self.errors
        self.own_bias = add(self.own_bias, errors.take_vector(BIAS))
        self.own_scale = add(self.own_scale, errors.take_vector(SCALE))
        # The output keeps its lead on this filter as far as no measurement has replaced either.
        kept = min(errors.variance(HEADING) / (self.predicted_variance + TINY), 1.0)
        turn_rad = errors.error[HEADING] - kept * self.predicted_error_rad
        errors.error[HEADING] -= turn_rad

        own = accumulate(errors.block(BIAS), diagonal(1.0, 1.0, 1.0), EXACT)
        crossed = errors.row(HEADING, BIAS)
        leverage = transform(inverse(own), crossed)  # The regression of heading on bias.
        self.tilting_s = min(self.tilting_s, TILTING_MEMORY_S) + span_s
        self.mean_up = blend(self.mean_up, bank.up, span_s / self.tilting_s)
        self._weigh_in(bank, own)
        drift_rad = self.drift_rad + self.drift_deviation(bank.up) * span_s
        self.drift_rad = min(sqrt(max(kept, 0.0)) * drift_rad, PI)
        self.variance = max(errors.variance(HEADING) - dot(leverage, crossed), 0.0)
        self.variance += self.drift_rad**2
        return turn_rad

    @cython.cfunc
    def _weigh_in(self, bank: Mixture, own: Matrix) -> None:
        """Set the output's bias and its covariance."""
        tilting_rad = sqrt(max(1.0 - dot(self.mean_up, self.mean_up), 1e-6))
        floor = scaled(self.mean_up, VERTICAL_BIAS_FLOOR / tilting_rad)
        information = inverse(accumulate(own, bank.bias_covariance, BANK_DISCOUNT))
        along = transform(information, floor)  # Sherman and Morrison: the floor dwarfs the rest.
        information = accumulate(information, outer(along), -1.0 / (1.0 + dot(floor, along)))
        gain = product(own, information)
        bias = add(self.own_bias, transform(gain, subtract(bank.bias, self.own_bias)))
        covariance = accumulate(own, product(gain, own), -1.0)

        # Many gyros come calibrated, so a bias is taken off only as far as it is significant.
        axis = unit(self.mean_up)
        shared = transform(covariance, axis)
        variance = max(dot(axis, shared), EXACT)
        excess = dot(axis, subtract(bias, self.expected_bias))
        surprise = excess * excess / (SIGNIFICANCE * variance)
        withheld = scaled(shared, excess / (variance * (1.0 + surprise * surprise)))
        self.bias = subtract(bias, withheld)
        self.bias_covariance = accumulate(covariance, outer(withheld), 1.0)

    @cython.cfunc
    def drift_deviation(self, up: Vector) -> float:
        return sqrt(max(dot(up, transform(self.bias_covariance, up)), 0.0))
