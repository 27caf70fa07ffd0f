"""Tells rest from motion, and measures the gyro bias at rest.

Steady readings alone prove nothing: a slow, even turn reads just like a bias. So a steady rate is
rest if it fits the bias's own covariance, and neither gravity nor the field turns with it. One that
does not fit is in conflict with it, and overturns the bias only by proof or by lasting.
"""

from math import exp, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    accumulate,
    add,
    blend,
    cross,
    diagonal,
    dot,
    inverse,
    norm,
    scaled,
    subtract,
    transform,
    unit,
)
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.rest.steadiness import WINDOW, Steadiness
from marg_fusion.filters.common.rest.witness import Witness
from marg_fusion.filters.common.shapes import Matrix, Vector

LARGEST_BIAS: Final = 0.2  # rad/s
UNKNOWN_BIAS: Final = 0.04  # rad/s on one axis, of a cheap gyro at power-on.
BIAS_WALK: Final = 7e-5  # rad/s/√s, mostly from temperature.
GATE: Final = 14.0  # χ² for three axes, at 99.7%.
TOLERANCE: Final = 3e-4  # rad/s; rates this near to each other are never told apart.
CREEP_RAD: Final = 0.003  # What a sensor may turn in the course of a rest, unnoticed.
WOBBLE_TIME_S: Final = 0.3  # For how long wobble may be a real turn.
WAITING: Final = 2  # Blocks held back, so that the gentle start of a motion is not taken for bias.
VISIBLE_TILT: Final = 0.003  # rad by which gravity must be due to move before it is asked,
VISIBLE_SWING: Final = 0.008  # and the same for the noisier field.
LEANING_SHARE: Final = 0.06  # Of a turn, that may show on the level axes through lean or skew.
VAGUE_BIAS: Final = 0.015  # rad/s; a bias that is no surer than this gives way at once.
PROOF_S: Final = 2.0  # The least that a conflict must last, even if a witness speaks for it.
# Otherwise it must last this long, in s²/rad, times its excess squared over the bias's deviation;
PATIENCE: Final = 300.0
SMALLER_BIAS: Final = 0.01  # and e times less for each so many rad/s that it is nearer to no bias.


@cython.final
@cython.cclass
class RestDetector:
    at_rest: bool
    # At rest: the mean gyro reading over a further span_s seconds of it.
    rate: Vector
    span_s: float  # Zero if the last block gave none, or it has been taken.
    variance: float  # Of that mean as a measure of the bias, on one axis.
    accel_density: float  # Of the noise in the force meanwhile, on one axis; (m/s²)²·s.
    is_news: bool  # That reading overturns what was believed of the bias,
    is_given: bool  # or the user has declared the rest.
    # A steady rate at odds with the bias: for how long it has been known, and how near it is, from
    # 0 to 1, to overturning the bias.
    conflicting_rate: Vector
    conflict_age_s: float
    conflict_share: float
    # Estimated here from rest alone, unless a filter that knows better sets them.
    bias: Vector
    bias_covariance: Matrix
    is_travelling: bool
    is_standing: bool  # By wheels that have not been caught in a lie.
    expected_bias: Vector
    has_rested: bool
    steadiness: Steadiness
    gravity: Witness
    field: Witness
    measured_s: float  # Of the present rest.
    given_s: float  # What remains of a rest that the user has declared.
    conflict_s: float  # For how long the conflicting rate has been steady, in all.

    def __init__(self, bias: Vector) -> None:
        self.at_rest = self.is_news = self.is_given = False
        self.rate = self.conflicting_rate = (0.0, 0.0, 0.0)
        self.span_s = self.variance = self.accel_density = self.conflict_age_s = (
            self.conflict_share
        ) = 0.0
        self.bias = self.expected_bias = bias
        self.bias_covariance = diagonal(UNKNOWN_BIAS**2, UNKNOWN_BIAS**2, UNKNOWN_BIAS**2)
        self.is_travelling = self.is_standing = self.has_rested = False
        self.steadiness, self.gravity, self.field = Steadiness(), Witness(), Witness()
        self.measured_s = self.given_s = self.conflict_s = 0.0

    @cython.cfunc
    def judge(self, block: Block) -> None:
        self.span_s = 0.0
        self._widen(BIAS_WALK**2 * block.span_s)
        is_steady = self.steadiness.follow(block)
        self._watch(block, is_steady)
        self.is_news = False
        self.accel_density = self.steadiness.accel.wobble * block.span_s / 3.0
        self.conflict_age_s += block.span_s
        if self.given_s > 0.0 and not block.is_blind:
            self._take_given(block)
            return
        self.is_given = False
        self.at_rest = is_steady and self._is_rest(block.span_s)
        if not self.at_rest:
            self.measured_s = 0.0
            return
        rates = self.steadiness.rate
        blocks: cython.int = 1 if self.measured_s > 0.0 else WINDOW - WAITING - 1
        total: Vector = (0.0, 0.0, 0.0)
        for age in range(WAITING, WAITING + blocks):
            total = add(total, rates.at(age))
        self._measure(scaled(total, 1.0 / blocks), blocks * block.span_s, rates.wobble)

    @cython.cfunc
    def believe(self, bias: Vector, covariance: Matrix) -> None:
        """Take a filter's estimate, unless it has yet to take in the present rest."""
        if self.measured_s == 0.0:
            self.bias, self.bias_covariance = bias, covariance

    @cython.cfunc
    def declare_rest(self, seconds: float) -> None:
        self.given_s, self.measured_s = seconds, 0.0

    @cython.cfunc
    def reverse(self) -> None:
        self.bias = scaled(self.bias, -1.0)
        self.expected_bias = scaled(self.expected_bias, -1.0)
        self.steadiness.sound_blocks = 0
        self.conflict_s = 0.0

    @cython.cfunc
    def _widen(self, variance: float) -> None:
        self.bias_covariance = accumulate(self.bias_covariance, diagonal(1.0, 1.0, 1.0), variance)

    @cython.cfunc
    def _watch(self, block: Block, is_steady: bool) -> None:
        """The witnesses start with the window, so that they can speak when it is found steady."""
        rates = self.steadiness.rate
        step = subtract(block.gyro, rates.at(1))
        is_broken = not is_steady and dot(step, step) > GATE * (rates.noise + TOLERANCE**2)
        if is_broken or norm(block.gyro) > 2.0 * LARGEST_BIAS:
            self.gravity.forget()
            self.field.forget()
            return
        self.gravity.watch(unit(block.accel), block.span_s)
        if block.mags > 0:
            self.field.watch(unit(block.mag), block.span_s)
        else:
            self.field.forget()

    @cython.cfunc
    def _is_rest(self, span_s: float) -> bool:
        rates = self.steadiness.rate
        if norm(rates.mean) > LARGEST_BIAS or self.is_travelling:
            return False
        excess = subtract(rates.mean, self.bias)
        if not (self.is_standing or self.steadiness.has_lasted_for(norm(excess))):
            return False
        up = unit(self.steadiness.accel.mean)
        tilt_verdict = self.gravity.verdict(excess, VISIBLE_TILT)
        turn_verdict = self.field.verdict(scaled(up, dot(excess, up)), VISIBLE_SWING)
        if tilt_verdict > 0 or turn_verdict > 0:
            return False
        noise = rates.wobble / (2.0 * WINDOW) + TOLERANCE**2
        spread = accumulate(self.bias_covariance, diagonal(1.0, 1.0, 1.0), noise)
        misfit = dot(excess, transform(inverse(spread), excess))
        if misfit > GATE:
            share = self._weigh_conflict(span_s, noise, misfit)
            # A bias that has jumped on the level axes has jumped on the third too.
            level_excess = norm(cross(excess, up)) - LEANING_SHARE * norm(excess)
            is_proven = tilt_verdict < 0 and level_excess > sqrt(GATE * noise)
            is_proven = self.conflict_s > PROOF_S and (is_proven or turn_verdict < 0)
            if share < 1.0 and not (is_proven or self.is_standing):
                return False
            self.is_news = True
            self.measured_s = 0.0
        self.conflict_s = self.conflict_share = 0.0
        return True

    @cython.cfunc
    def _weigh_conflict(self, span_s: float, noise: float, misfit: float) -> float:
        """Give the steady rate its further time; returns its share of what it needs."""
        rate = self.steadiness.rate.mean
        excess = norm(subtract(rate, self.bias))
        change = norm(subtract(rate, self.conflicting_rate))
        if self.conflict_s == 0.0 or change > sqrt(GATE * noise) + 0.1 * excess:
            self.conflict_s = 0.0
            self.conflicting_rate, self.conflict_age_s = rate, WINDOW * span_s
        self.conflict_s += span_s
        nearer = norm(subtract(self.bias, self.expected_bias))
        nearer -= norm(subtract(rate, self.expected_bias))
        sureness = max(sqrt(misfit) - excess / VAGUE_BIAS, 0.0)
        needed_s = PATIENCE * excess * sureness * exp(-max(nearer, 0.0) / SMALLER_BIAS)
        if sureness > 0.0:
            needed_s = max(needed_s, PROOF_S)
        self.conflict_share = self.conflict_s / max(needed_s, self.conflict_s, 1e-9)
        return self.conflict_share

    @cython.cfunc
    def _take_given(self, block: Block) -> None:
        self.is_news = self.measured_s == 0.0
        if self.is_news:
            self.conflict_s = self.conflict_share = self.conflict_age_s = 0.0
        self.at_rest = self.is_given = True
        self.given_s -= block.span_s
        self._measure(block.gyro, block.span_s, min(block.gyro_noise, UNKNOWN_BIAS**2))

    @cython.cfunc
    def _measure(self, rate: Vector, span_s: float, wobble: float) -> None:
        span_s = max(span_s, 1e-9)
        # Shared out so that the whole rest, of length T, is good to CREEP_RAD / T.
        creep = CREEP_RAD**2 / (2.0 * self.measured_s + span_s)
        self.measured_s += span_s
        self.has_rested = True
        self.rate, self.span_s = rate, span_s
        self.variance = (creep + WOBBLE_TIME_S * wobble / 3.0) / span_s
        if self.is_news:
            self._widen(LARGEST_BIAS**2)
        x, y, z = self.bias_covariance
        variance = max(x[0], y[1], z[2])
        gain = variance / (variance + self.variance)
        self.bias = blend(self.bias, rate, gain)
        variance *= 1.0 - gain
        self.bias_covariance = diagonal(variance, variance, variance)
