"""Going straight as a source of the bias, for a vehicle that has not stopped.

A stretch of even turning may be a straight or a curve, and the lanes try it as both. One proves
little. But curves differ, so a rate that comes back after a turn is the bias.
"""

from math import fabs, log
from typing import Final

import cython

from marg_fusion.filters.common.algebra import PI, add, dot, scaled
from marg_fusion.filters.common.lanes.bank import LaneBank
from marg_fusion.filters.common.lanes.lane import BIAS, Lane
from marg_fusion.filters.common.rest.detector import LARGEST_BIAS
from marg_fusion.filters.common.shapes import Vector

WIGGLE_RAD: Final = 0.007  # By which heading may stray from an even turn.
CREEP_RAD: Final = 0.015  # What a straight may turn by.
CALM_RATE: Final = 0.12  # rad/s. What rolls and pitches more turns about the vertical by coning.
SHORTEST_S: Final = 3.0
LONGEST_S: Final = 10.0  # A stretch is weighed once: when it ends, or at this age.
BETWEEN_RAD: Final = 0.15  # Of other turning, before a stretch counts as a new one.
STRAIGHT_COST: Final = 1.0
CURVE_RATE: Final = 0.01  # rad/s; the scale of a Cauchy distribution.


@cython.final
@cython.cclass
class Straights:
    span_s: float
    turn_rad: float  # By the gyro's readings, bias and all.
    up: Vector  # ∫ up dt
    strayed_rad: float
    last_rate: float  # Of the stretch last weighed,
    between_rad: float  # and the turn against that since.

    def __init__(self) -> None:
        self.last_rate, self.between_rad = 0.0, PI
        self.begin()

    @cython.cfunc
    def begin(self) -> None:
        self.span_s = self.turn_rad = self.strayed_rad = 0.0
        self.up = (0.0, 0.0, 0.0)

    @cython.cfunc
    def follow(self, lanes: LaneBank, turn_rad: float, up: Vector, span_s: float) -> None:
        if self.span_s > 0.0:
            self.strayed_rad += turn_rad - span_s * self.turn_rad / self.span_s
        if fabs(self.strayed_rad) > WIGGLE_RAD or self.span_s > LONGEST_S:
            if self.span_s > SHORTEST_S and fabs(self.between_rad) > BETWEEN_RAD:
                self._weigh(lanes)
            self.begin()
        if fabs(self.between_rad) <= BETWEEN_RAD:
            self.between_rad += turn_rad - self.last_rate * span_s
            self.between_rad *= LONGEST_S / (LONGEST_S + span_s)
        self.span_s += span_s
        self.turn_rad += turn_rad
        self.up = add(self.up, up)

    @cython.cfunc
    def _weigh(self, lanes: LaneBank) -> None:
        self.last_rate, self.between_rad = self.turn_rad / self.span_s, 0.0
        if fabs(self.last_rate) > LARGEST_BIAS:
            return
        parents: cython.int = lanes.count
        for index in range(parents):
            straight = lanes.add()
            straight.copy(lanes.at(index))
            self._part(straight, lanes.at(index))
        lanes.rank()

    @cython.cfunc
    def _part(self, straight: Lane, curve: Lane) -> None:
        up = scaled(self.up, 1.0 / self.span_s)
        rate = self.last_rate - dot(up, curve.vector(BIAS))
        straight.misfit, straight.spread = 0.0, 2.0 * PI
        straight.errors.add_jacobian(BIAS, up)
        straight.measure(rate, (CREEP_RAD / self.span_s) ** 2)
        straight.apply_errors()
        straight.cost += STRAIGHT_COST + straight.misfit + straight.spread_cost()
        scale = CURVE_RATE + curve.errors.deviation(BIAS, up)
        curve.cost += log(PI * (scale + rate * rate / scale))
