"""The gyro bias that `wiener` uses for tilt: a Kalman filter that is never shown the field.

At rest the gyro reads the bias. In motion, an error in it tips the gyro's frame, and the tilt
corrections are that tipping as seen through the Butterworth filter.
"""

from math import fabs
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    add,
    cross,
    diagonal,
    dot,
    scaled,
    subtract,
    to_matrix,
    transform,
)
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.rest.detector import RestDetector
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector
from marg_fusion.filters.sample import Sample
from marg_fusion.filters.wiener.butterworth import Butterworth

UNKNOWN_BIAS_VARIANCE: Final = 1e-4  # rad²/s²
BIAS_WALK_DENSITY: Final = 2.5e-9  # rad²/s² gained each second.
REST_DENSITY: Final = 1e-7  # Variance of a mean over one second of rest, rad²/s².
LARGEST_SURPRISE: Final = 0.03  # rad/s; beyond it, acceleration is likelier than bias.
# In a lasting turn, centripetal acceleration looks just like a bias, and learning it would bring
# back the very error that the paper's filter avoids.
LASTING_TURN: Final = 0.15  # rad/s


@cython.final
@cython.cclass
class TiltBias:
    value: Vector
    spread: Matrix
    tipping_variance: float  # Of the rate at which the error in `value` tips each level axis.
    # The filter's rest detector consults the field, so this one is fed samples without it.
    without_field: Sample
    block: Block
    rest: RestDetector
    # The level frame's x and y axes in the sensor frame, and the corrections: sums over a block.
    x_sum: Vector
    y_sum: Vector
    correction_sum: Vector
    phase_sum: float
    x_axis: Butterworth
    y_axis: Butterworth
    applied: Butterworth  # The bias in use about those two axes, and the rate of turn.

    def __init__(self) -> None:
        self.without_field, self.block = Sample(), Block()
        self.x_axis, self.y_axis, self.applied = Butterworth(), Butterworth(), Butterworth()
        self.start((0.0, 0.0, 0.0))

    @cython.cfunc
    def start(self, value: Vector) -> None:
        self.value = value
        self.tipping_variance = 0.0
        self.rest = RestDetector(value)
        self.x_axis.settle((0.0, 0.0, 0.0))
        self.y_axis.settle((0.0, 0.0, 0.0))
        self.applied.settle((0.0, 0.0, 0.0))
        self._reopen()
        self._clear()

    @cython.cfunc
    def take(
        self,
        sample: Sample,
        shared: RestDetector,
        level: Quaternion,
        correction: Quaternion,
        phase: float,
        noise: float,
    ) -> None:
        """`noise` is the variance of the corrections' mean rate over one second."""
        rows = to_matrix(level)
        self.x_sum = add(self.x_sum, scaled(rows[0], sample.dt))
        self.y_sum = add(self.y_sum, scaled(rows[1], sample.dt))
        self.correction_sum = add(self.correction_sum, (correction[1], correction[2], 0.0))
        self.phase_sum += phase

        own = self.without_field
        if shared.is_given and shared.span_s > 0.0:
            self._learn_at_rest(shared)
        own.dt, own.blind_s, own.gyro = sample.dt, sample.blind_s, sample.gyro
        own.accel, own.has_accel = sample.accel, sample.has_accel
        if not self.block.fill(own):
            return
        if self.block.span_s > 1e-6:
            self._finish_block(noise)
        self._clear()

    @cython.cfunc
    def _finish_block(self, noise: float) -> None:
        span_s = self.block.span_s
        x, y = scaled(self.x_sum, 1.0 / span_s), scaled(self.y_sum, 1.0 / span_s)
        self.x_axis.advance(x, self.phase_sum)
        self.y_axis.advance(y, self.phase_sum)
        turn_rate = dot(cross(x, y), subtract(self.block.gyro, self.value))
        self.applied.advance((dot(x, self.value), dot(y, self.value), turn_rate), self.phase_sum)
        walk = BIAS_WALK_DENSITY * span_s
        self.spread = (
            add(self.spread[0], (walk, 0.0, 0.0)),
            add(self.spread[1], (0.0, walk, 0.0)),
            add(self.spread[2], (0.0, 0.0, walk)),
        )

        self.rest.follow(self.block)
        if self.rest.span_s > 0.0:
            self._learn_at_rest(self.rest)
        elif (
            not self.rest.at_rest
            and self.block.accels > 0
            and fabs(self.applied.output[2]) < LASTING_TURN
        ):
            seen = subtract(self.applied.output, scaled(self.correction_sum, 2.0 / span_s))
            self._measure(self.x_axis.output, seen[0], noise / span_s)
            self._measure(self.y_axis.output, seen[1], noise / span_s)
        x, y = self.x_axis.output, self.y_axis.output
        both = dot(x, transform(self.spread, x)) + dot(y, transform(self.spread, y))
        self.tipping_variance = max(0.5 * both, 0.0)

    @cython.cfunc
    def _learn_at_rest(self, rest: RestDetector) -> None:
        if rest.is_news:
            self.value = rest.rate
            self._reopen()
        variance = max(REST_DENSITY / rest.span_s, rest.variance)
        self._measure((1.0, 0.0, 0.0), rest.rate[0], variance)
        self._measure((0.0, 1.0, 0.0), rest.rate[1], variance)
        self._measure((0.0, 0.0, 1.0), rest.rate[2], variance)

    @cython.cfunc
    def _measure(self, axis: Vector, rate: float, variance: float) -> None:
        link = transform(self.spread, axis)
        gain = scaled(link, 1.0 / (max(dot(axis, link), 0.0) + variance))
        surprise = min(max(rate - dot(axis, self.value), -LARGEST_SURPRISE), LARGEST_SURPRISE)
        self.value = add(self.value, scaled(gain, surprise))
        self.spread = (
            subtract(self.spread[0], scaled(link, gain[0])),
            subtract(self.spread[1], scaled(link, gain[1])),
            subtract(self.spread[2], scaled(link, gain[2])),
        )

    @cython.cfunc
    def _reopen(self) -> None:
        self.spread = diagonal(UNKNOWN_BIAS_VARIANCE, UNKNOWN_BIAS_VARIANCE, UNKNOWN_BIAS_VARIANCE)

    @cython.cfunc
    def _clear(self) -> None:
        self.block.clear()
        self.x_sum = self.y_sum = self.correction_sum = (0.0, 0.0, 0.0)
        self.phase_sum = 0.0
