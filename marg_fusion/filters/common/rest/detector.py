"""Tells rest from motion, and measures the gyro bias at rest.

Steady readings alone prove nothing: a slow, even turn reads just like a bias. So the lanes try each
steady stretch as both, and later readings may overturn the verdict.
"""

from math import sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import add, blend, dot, norm, scaled, subtract, unit
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.lanes.bank import LaneBank
from marg_fusion.filters.common.lanes.lane import BIAS, REST, SOUND, STEADY_RATE
from marg_fusion.filters.common.rest.steadiness import WINDOW, Steadiness
from marg_fusion.filters.common.rest.stretch import Stretch
from marg_fusion.filters.common.rest.witness import Witness
from marg_fusion.filters.common.shapes import Vector

LARGEST_BIAS: Final = 0.2  # rad/s
UNKNOWN_BIAS: Final = 0.04  # rad/s on one axis, of a cheap gyro at power-on.
BIAS_WALK: Final = 7e-5  # rad/s/√s, mostly from temperature.
GATE: Final = 14.0  # χ² for three axes, at 99.7%.
TOLERANCE: Final = 3e-4  # rad/s; rates this near to each other are never told apart.
CREEP_RAD: Final = 0.005  # What a sensor may turn in the course of a rest, unnoticed.
FIRST_CREEP_RAD: Final = 0.0015  # The same if it has not just come to a halt.
WOBBLE_TIME_S: Final = 0.3  # For how long wobble may be a real turn.
WAITING: Final = 2  # Blocks held back, so that the gentle start of a motion is not taken for bias.
VISIBLE_TILT: Final = 0.003  # rad by which gravity must be due to move before it is asked,
VISIBLE_SWING: Final = 0.008  # and the same for the noisier field.
POWER_ON_S: Final = 4.0
WEIGHING_S: Final = 0.39  # Steady readings are gathered for this long, when a stretch is under way.


@cython.final
@cython.cclass
class RestDetector:
    """`judge` takes each block. `conclude` weighs what that has gathered, when `is_due`."""

    at_rest: bool
    # What `conclude` found to be rest: the gyro's mean over a further span_s seconds of it.
    rate: Vector
    span_s: float  # Zero if there was none, or it has been taken.
    variance: float  # Of that mean as a measure of the bias, on one axis.
    accel_density: float  # Of the noise in the force meanwhile, on one axis; (m/s²)²·s.
    is_news: bool  # That reading overturns what was believed of the bias,
    is_given: bool  # or the user has declared the rest.
    has_rested: bool
    bias: Vector
    bias_deviation: float
    lanes: LaneBank
    stretch: Stretch
    steadiness: Steadiness
    gravity: Witness
    field: Witness
    is_steady: bool
    has_stretch: bool  # It ends when the rate changes, not at every lapse of steadiness.
    first_rate: Vector
    age_s: float
    unweighed_s: float  # Since the last conclusion.
    given_s: float  # What remains of a rest that the user has declared.

    def __init__(self, bias: Vector) -> None:
        self.at_rest = self.is_news = self.is_given = self.has_rested = self.is_steady = False
        self.rate = self.first_rate = (0.0, 0.0, 0.0)
        self.span_s = self.variance = self.accel_density = self.given_s = self.age_s = 0.0
        self.lanes, self.stretch = LaneBank(), Stretch(bias)
        self.steadiness, self.gravity, self.field = Steadiness(), Witness(), Witness()
        self.restart(bias, UNKNOWN_BIAS)

    @cython.cfunc
    def restart(self, bias: Vector, deviation: float) -> None:
        """Give up all hypotheses for this one."""
        self.bias, self.bias_deviation = bias, deviation
        self.lanes.start(bias, deviation)
        self.stretch.prior_deviation = deviation
        self.stretch.wheels_turn = self.stretch.wheels_roll = False
        self.has_stretch, self.stretch.is_travelling, self.stretch.learns_bias = False, False, True
        self.stretch.span_s = self.unweighed_s = 0.0

    @cython.cfunc
    def declare_rest(self, seconds: float) -> None:
        self.given_s, self.has_stretch = seconds, False

    @cython.cfunc
    def reverse(self) -> None:
        self.bias = scaled(self.bias, -1.0)
        self.stretch.expected_bias = scaled(self.stretch.expected_bias, -1.0)
        self.lanes.rescale(BIAS, 3, -1.0)
        self.steadiness.sound_blocks = 0
        self.has_stretch, self.stretch.span_s = False, 0.0

    @cython.cfunc
    def follow(self, block: Block) -> None:
        """Judge and conclude, for a filter that has no other use for the lanes."""
        self.judge(block)
        if self.is_due() or self.stretch.span_s > WEIGHING_S:
            self.lanes.wander(BIAS_WALK**2, self.unweighed_s)
            self.conclude()

    @cython.cfunc
    def judge(self, block: Block) -> None:
        rates = self.steadiness.rate
        self.span_s = 0.0
        self.unweighed_s += block.span_s
        self.age_s += block.span_s
        is_steady = self.steadiness.follow(block)
        self._watch(block, is_steady)
        self.is_given = self.given_s > 0.0 and not block.is_blind
        if self.is_given:
            self.given_s -= block.span_s
            self.is_steady = self.stretch.is_level = True
            self._gather(block.gyro, block.span_s, min(block.rates.noise(), UNKNOWN_BIAS**2))
            return
        change = subtract(rates.mean, self.first_rate)
        if dot(change, change) > GATE * (rates.noise / WINDOW + TOLERANCE**2):
            self.has_stretch = False
        self.is_steady = is_steady and norm(rates.mean) < LARGEST_BIAS and self._ask_witnesses()
        self.at_rest = self.at_rest and self.is_steady
        if not self.is_steady:
            return
        blocks: cython.int = 1 if self.has_stretch else WINDOW - WAITING - 1
        total: Vector = (0.0, 0.0, 0.0)
        for age in range(WAITING, WAITING + blocks):
            total = add(total, rates.at(age))
        self._gather(scaled(total, 1.0 / blocks), blocks * block.span_s, rates.wobble)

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
    def _ask_witnesses(self) -> bool:
        """False if gravity or the field turns with the rate."""
        excess, up = (
            subtract(self.steadiness.rate.mean, self.bias),
            unit(self.steadiness.accel.mean),
        )
        tilt_verdict = self.gravity.verdict(excess, VISIBLE_TILT)
        turn_verdict = self.field.verdict(scaled(up, dot(excess, up)), VISIBLE_SWING)
        self.stretch.is_level, self.stretch.is_unturned = tilt_verdict < 0, turn_verdict < 0
        return tilt_verdict <= 0 and turn_verdict <= 0

    @cython.cfunc
    def _gather(self, rate: Vector, span_s: float, wobble: float) -> None:
        stretch, span_s = self.stretch, max(span_s, 1e-9)
        if not self.has_stretch:
            self.has_stretch, self.first_rate = True, self.steadiness.rate.mean
            stretch.age_s = stretch.span_s = 0.0
            stretch.is_power_on = self.age_s < POWER_ON_S
        stretch.span_s += span_s
        stretch.rate = blend(stretch.rate, rate, span_s / stretch.span_s)
        stretch.up = unit(self.steadiness.accel.mean)
        # Shared out so that the whole rest, of length T, is good to CREEP_RAD / T.
        creep_rad = FIRST_CREEP_RAD if stretch.is_power_on else CREEP_RAD
        creep = creep_rad**2 / (2.0 * stretch.age_s + stretch.span_s)
        stretch.variance = (creep + WOBBLE_TIME_S * wobble / 3.0) / stretch.span_s
        self.accel_density = self.steadiness.accel.wobble * self.steadiness.block_s / 3.0

    @cython.cfunc
    def is_due(self) -> bool:
        """A stretch has just begun."""
        return self.stretch.span_s > 0.0 and self.stretch.age_s == 0.0

    @cython.cfunc
    def conclude(self) -> None:
        stretch, lanes = self.stretch, self.lanes
        self.unweighed_s = 0.0
        if stretch.span_s == 0.0:
            if stretch.age_s > 0.0 and not self.has_stretch:
                self._close_stretch()
            return
        if stretch.age_s == 0.0:
            for index in range(lanes.count):
                lane = lanes.at(index)
                lane.set_mode(REST, SOUND)
                lane.set(STEADY_RATE, 0.0, 0.0)
                if self.is_given:  # This also settles the past: no bias turns the heading for it.
                    lane.set_vector(BIAS, stretch.rate, UNKNOWN_BIAS)
            stretch.moves = 0 if self.is_given else 3
        stretch.prepare(self.bias)
        lanes.up = stretch.up
        lanes.weigh(stretch)
        best = lanes.at(0)
        is_rest: bool = best.modes[REST] == SOUND
        self.at_rest = is_rest and self.is_steady
        if is_rest:
            change = subtract(best.vector(BIAS), self.bias)
            self.is_news = dot(change, change) > GATE * (self.bias_deviation**2 + stretch.variance)
            self.is_news |= self.is_given and stretch.age_s == 0.0
            self.rate, self.span_s, self.variance = stretch.rate, stretch.span_s, stretch.variance
            self.has_rested = True
        self.bias = best.vector(BIAS)
        self.bias_deviation = sqrt(best.errors.variance(BIAS) + best.errors.variance(BIAS + 2))
        stretch.age_s += stretch.span_s
        stretch.span_s = 0.0

    @cython.cfunc
    def _close_stretch(self) -> None:
        """Lanes that differ only in what they made of it are then twins."""
        self.stretch.age_s = 0.0
        for index in range(self.lanes.count):
            lane = self.lanes.at(index)
            lane.set_mode(REST, SOUND)
            lane.set(STEADY_RATE, 0.0, 0.0)
