"""Tilt, as the mixture of a few filters that each assume a kind of motion.

They run apart, so that a wrong one cannot spoil a right one, and are weighted by their evidence.
"""

from math import exp, log, sqrt
from typing import Any, Final

import cython

from marg_fusion.filters.common.algebra import (
    accumulate,
    add,
    diagonal,
    dot,
    largest_deviation,
    norm,
    outer,
    scaled,
    subtract,
    to_matrix,
    unit,
)
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector
from marg_fusion.filters.kalman.common.gyro import Gyro
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.tilt.hypothesis import Hypothesis
from marg_fusion.filters.kalman.tilt.mixture import Mixture
from marg_fusion.filters.kalman.tilt.strapdown import GYRO_BIAS, LINEAR_TILT_RAD, VELOCITY

# The weights are less sure than they look, so disagreement is weighed by their root.
TEMPERING: Final = 0.5
LARGE_BIAS: Final = 0.035  # rad/s of bias that make a filter's account e times less likely.
NEGLIGIBLE: Final = 1e-6  # A weight.
ASTRAY_COSINE: Final = 0.7  # A negligible filter that is further off than this starts again.
TRAVEL_SPEED: Final = 3.0  # m/s by which a speed must be sure to exceed zero to forbid rest.


@cython.final
@cython.cclass
class Bank(Mixture):
    hypotheses: list[Hypothesis]
    expected_bias: Vector
    scale: Matrix
    tipping: float
    is_travelling: bool

    def __init__(self, models: Any, gyro: Gyro, readings: Any = None) -> None:
        self.hypotheses = [Hypothesis(model, gyro, readings) for model in models]

    @cython.cfunc
    def start(
        self, attitude: Quaternion, tilt_variance: float, bias: Vector, bias_deviation: float
    ) -> None:
        each: Hypothesis
        for each in self.hypotheses:
            each.start(attitude, tilt_variance, bias, bias_deviation)
            each.recent_evidence = each.lasting_evidence = 0.0
        self.expected_bias = bias
        self._mix()

    @cython.cfunc
    def set_bias(self, bias: Vector, deviation: float) -> None:
        each: Hypothesis
        for each in self.hypotheses:
            each.set_bias(bias, deviation)

    @cython.cfunc
    def reverse(self) -> None:
        each: Hypothesis
        for each in self.hypotheses:
            each.reverse()
        self.expected_bias = scaled(self.expected_bias, -1.0)
        self._mix()

    @cython.cfunc
    def step(self, interval: Interval, learns_bias: bool) -> None:
        each: Hypothesis
        deviation = largest_deviation(self.bias_covariance) if learns_bias else 0.0
        for each in self.hypotheses:
            is_sound = each.step(interval, learns_bias)
            cosine = dot(to_matrix(each.state.attitude)[2], to_matrix(interval.last)[2])
            if not is_sound or (each.weight < NEGLIGIBLE and cosine < ASTRAY_COSINE):
                each.start(interval.last, 2.0 * LINEAR_TILT_RAD**2, interval.bias, deviation)
                each.recent_evidence += log(NEGLIGIBLE)
        self._mix()

    @cython.cfunc
    def _weigh(self) -> None:
        each: Hypothesis
        best = -1e300
        for each in self.hypotheses:
            sharpness = -log(each.state.tilt_variance() + 1e-6)  # Inverse-variance weighting.
            each.weight = each.log_prior + each.recent_evidence + each.lasting_evidence + sharpness
            each.weight -= norm(subtract(each.state.gyro_bias, self.expected_bias)) / LARGE_BIAS
            best = max(best, each.weight)
        total = 0.0
        for each in self.hypotheses:
            each.tempered_weight = exp(TEMPERING * max(each.weight - best, -100.0))
            each.weight = exp(max(each.weight - best, -100.0))
            total += each.weight
        for each in self.hypotheses:
            each.weight /= total

    @cython.cfunc
    def _mix(self) -> None:
        """The mean and covariance of the mixture, in which disagreement counts."""
        each: Hypothesis
        self._weigh()
        up: Vector = (0.0, 0.0, 0.0)
        self.bias = up
        self.scale = self.bias_covariance = diagonal(0.0, 0.0, 0.0)
        self.tilt_variance = self.tipping = travelling = 0.0
        for each in self.hypotheses:
            state, weight = each.state, each.weight
            up = add(up, scaled(to_matrix(state.attitude)[2], weight))
            self.tilt_variance += weight * state.tilt_variance()
            self.tipping += weight * state.tipping
            self.bias = add(self.bias, scaled(state.gyro_bias, weight))
            self.scale = accumulate(self.scale, state.scale, weight)
            variance = state.errors.variance(VELOCITY) + state.errors.variance(VELOCITY + 1)
            if norm(state.velocity) > TRAVEL_SPEED + 3.0 * sqrt(max(variance, 0.0)):
                travelling += weight
        self.up = unit(up)
        spread_of_means = total = 0.0
        for each in self.hypotheses:
            gap = subtract(to_matrix(each.state.attitude)[2], self.up)
            spread_of_means += each.tempered_weight * dot(gap, gap)
            total += each.tempered_weight
            spread = outer(subtract(each.state.gyro_bias, self.bias))
            spread = accumulate(spread, each.state.errors.block(GYRO_BIAS), 1.0)
            self.bias_covariance = accumulate(self.bias_covariance, spread, each.weight)
        self.tilt_variance += spread_of_means / total
        self.is_travelling = travelling > 0.5
