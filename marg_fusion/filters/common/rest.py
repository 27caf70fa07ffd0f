"""Tells rest from motion, and measures the gyro bias at rest.

Steady readings alone prove nothing: a slow, even turn reads just like a bias. So a steady rate
counts as bias only if gravity and the field do not turn with it, and, where they cannot tell, only
if it is the first seen or is close to the bias already known.
"""

from math import fabs, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import blend, cross, dot, norm, scaled, subtract, unit
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.kernel import Sample

STEADY_RATE: Final = 0.012  # rad/s that a block's mean may stray from the mean of the stretch.
STEADY_ACCEL: Final = 0.025  # The same, as a share of gravity.
NOISE_MARGIN: Final = 8.0  # Both widen by this many variances of a block's mean,
NOISIEST_RATE: Final = 0.03  # whose deviation is taken to be at most this, in rad/s,
NOISIEST_ACCEL: Final = 1.0  # and this, in m/s².
NOISE_WEIGHT: Final = 0.3
SETTLING_S: Final = 1.2
STRETCH_MEMORY_S: Final = 1.0
LARGEST_BIAS: Final = 0.2  # rad/s
LARGEST_LIKELY_BIAS: Final = 0.08  # rad/s on one axis.
BIAS_TOLERANCE: Final = 0.004  # rad/s between two rests that follow each other at once,
BIAS_DRIFT: Final = 0.0002  # growing by this each second between them,
WIDEST_BIAS_TOLERANCE: Final = 0.02  # up to this.
BIAS_MEMORY_S: Final = 10.0
LONGEST_EVEN_TURN_S: Final = 90.0
VISIBLE_TILT: Final = 0.003  # rad by which gravity must be due to move before it is asked,
VISIBLE_SWING: Final = 0.008  # and the same for the noisier field.


@cython.final
@cython.cclass
class Witness:
    """Watches whether a world-fixed direction moves as a supposed rotation says it should."""

    mean: Vector
    trend: Vector  # Mean of (time - mean time) times direction.
    weight_s: float
    age_s: float  # Mean age of the blocks.
    age_variance: float

    def __init__(self) -> None:
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        self.mean = self.trend = (0.0, 0.0, 0.0)
        self.weight_s = self.age_s = self.age_variance = 0.0

    @cython.cfunc
    def watch(self, direction: Vector, span_s: float) -> None:
        """One step of a fading least-squares line through the directions."""
        self.weight_s = min(self.weight_s + span_s, 2.0 * STRETCH_MEMORY_S + span_s)
        weight = span_s / self.weight_s if self.weight_s > 0.0 else 0.0
        lead_s = self.age_s + span_s
        news = scaled(subtract(direction, self.mean), lead_s * (1.0 - weight))
        self.trend = blend(self.trend, news, weight)
        self.age_variance += weight * (lead_s * lead_s * (1.0 - weight) - self.age_variance)
        self.age_s = lead_s * (1.0 - weight)
        self.mean = blend(self.mean, direction, weight)

    @cython.cfunc
    def verdict(self, rate: Vector, visible_rad: float) -> cython.int:
        """+1 if the direction turns at `rate`, -1 if it stands still, 0 if it cannot tell."""
        due = cross(self.mean, rate)
        due_squared = dot(due, due)
        if 12.0 * self.age_variance * due_squared <= visible_rad * visible_rad:
            return 0
        seen = scaled(self.trend, 1.0 / self.age_variance)
        miss = subtract(seen, due)
        if dot(miss, miss) < 0.36 * due_squared:
            return 1
        return -1 if dot(seen, seen) < 0.09 * due_squared else 0


@cython.final
@cython.cclass
class RestDetector:
    bias: Vector
    bias_weight_s: float
    since_rest_s: float
    steady_s: float
    mean_rate: Vector
    mean_accel: Vector
    rate_variance: float  # Of a block's mean, from noise and vibration.
    accel_variance: float
    # The last two blocks wait here, so that the gentle start of a motion is not taken for bias.
    newer_rate: Vector
    older_rate: Vector
    gravity: Witness
    field: Witness

    def __init__(self, bias: Vector) -> None:
        self.bias = bias
        self.bias_weight_s = self.since_rest_s = self.steady_s = 0.0
        self.rate_variance = self.accel_variance = 0.0
        self.mean_rate = self.mean_accel = self.newer_rate = self.older_rate = (0.0, 0.0, 0.0)
        self.gravity, self.field = Witness(), Witness()

    @cython.cfunc
    def judge(self, block: Block, sample: Sample) -> None:
        """Set the rest fields of `sample`, which is the last of `block`."""
        was_at_rest = sample.at_rest
        sample.rest_is_news = False
        self._follow(block)
        self.since_rest_s += block.span_s
        sample.at_rest = self.steady_s > SETTLING_S and self._is_rest(sample)
        if sample.at_rest:
            whole_stretch = sample.rest_is_news or not was_at_rest
            sample.rest_rate = self.mean_rate if whole_stretch else self.older_rate
            sample.rest_span_s = STRETCH_MEMORY_S if whole_stretch else block.span_s
            sample.rest_density = self.rate_variance * block.span_s / 3.0
            self._learn(sample)
        self.older_rate, self.newer_rate = self.newer_rate, block.gyro

    @cython.cfunc
    def reverse(self) -> None:
        self.bias = scaled(self.bias, -1.0)
        self.steady_s = 0.0

    @cython.cfunc
    def _follow(self, block: Block) -> None:
        # A sudden rise in scatter is the start of a motion, so it may widen the limits only slowly.
        rate_variance = min(block.gyro_variance, NOISIEST_RATE**2, 4.0 * self.rate_variance + 1e-5)
        accel_variance = min(block.accel_variance, NOISIEST_ACCEL**2)
        self.rate_variance += NOISE_WEIGHT * (rate_variance - self.rate_variance)
        self.accel_variance += NOISE_WEIGHT * (accel_variance - self.accel_variance)
        rate_change = subtract(block.gyro, self.mean_rate)
        accel_change = subtract(block.accel, self.mean_accel)
        if (
            block.is_blind
            or dot(rate_change, rate_change) > STEADY_RATE**2 + NOISE_MARGIN * self.rate_variance
            or dot(accel_change, accel_change)
            >= STEADY_ACCEL**2 * dot(block.accel, block.accel) + NOISE_MARGIN * self.accel_variance
        ):
            self.steady_s = 0.0
            self.mean_rate, self.mean_accel = block.gyro, block.accel
            return
        if self.steady_s == 0.0:
            self.gravity.forget()
        if self.steady_s == 0.0 or block.mags == 0:
            self.field.forget()
        self.steady_s += block.span_s
        weight = block.span_s / (min(self.steady_s, STRETCH_MEMORY_S) + block.span_s + 1e-9)
        self.mean_rate = blend(self.mean_rate, block.gyro, weight)
        self.mean_accel = blend(self.mean_accel, block.accel, weight)
        self.gravity.watch(unit(block.accel), block.span_s)
        if block.mags > 0:
            self.field.watch(unit(block.mag), block.span_s)

    @cython.cfunc
    def _is_rest(self, sample: Sample) -> bool:
        if norm(self.mean_rate) > LARGEST_BIAS:
            return False
        excess = subtract(self.mean_rate, self.bias)
        up = unit(self.mean_accel)
        turn_rate = dot(excess, up)
        tilt_verdict = self.gravity.verdict(excess, VISIBLE_TILT)
        turn_verdict = self.field.verdict(scaled(up, turn_rate), VISIBLE_SWING)
        if tilt_verdict > 0 or turn_verdict > 0:
            return False
        tolerance = min(BIAS_TOLERANCE + BIAS_DRIFT * self.since_rest_s, WIDEST_BIAS_TOLERANCE)
        tolerance = max(tolerance, sqrt(self.rate_variance))  # Three deviations of a second's mean.
        if self.bias_weight_s > 0.0:
            if norm(excess) < tolerance:
                return True
            if norm(cross(excess, up)) > tolerance and tilt_verdict == 0:
                return False
            if fabs(turn_rate) > tolerance and turn_verdict == 0 and not self._stopped_turning(up):
                return False
        sample.rest_is_news = True
        return True

    @cython.cfunc
    def _stopped_turning(self, up: Vector) -> bool:
        """Whether the known bias is more likely a turn that the run began in, now over."""
        known = fabs(dot(self.bias, up))
        present = fabs(dot(self.mean_rate, up))
        if self.steady_s > LONGEST_EVEN_TURN_S:
            return present < known
        return known > LARGEST_LIKELY_BIAS and present < 0.25 * known

    @cython.cfunc
    def _learn(self, sample: Sample) -> None:
        if sample.rest_is_news:
            self.bias_weight_s = 0.0
        self.bias_weight_s = min(self.bias_weight_s, BIAS_MEMORY_S) + sample.rest_span_s
        self.bias = blend(self.bias, sample.rest_rate, sample.rest_span_s / self.bias_weight_s)
        self.since_rest_s = 0.0
