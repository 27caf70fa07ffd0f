"""A stretch of steady readings as a source: it is rest, or else an even turn about the vertical."""

from math import inf, log, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import cross, dot, norm, outer, scaled, subtract, unit
from marg_fusion.filters.common.lanes.lane import (
    BIAS,
    HEADING,
    REST,
    SOUND,
    STEADY_RATE,
    WHEELS,
    Lane,
)
from marg_fusion.filters.common.lanes.source import Source
from marg_fusion.filters.common.shapes import Vector

TURNING: Final = 2  # A mode; SOUND is rest.
# The moves, made as a stretch begins.
TURN: Final = 0
JUMP: Final = 1  # The bias has changed at once, as when a driver calibrates late,
REMOVAL: Final = 2  # or has been taken off.

REST_COST: Final = 0.7  # For a second, a turn is likelier to be even than a vehicle to stop,
TURN_AGEING: Final = 2.5  # but the chance that it goes on falls with this power of its age.
POWER_ON_COST: Final = 3.5  # Most are switched on at rest.
POWER_ON_AGEING: Final = 3.5
TRAVEL_COST: Final = 4.0  # Of rest, against a source's word that the vehicle travels.
DISPROOF_COST: Final = 3.0  # A second, while the field is seen not to turn.
EVEN_RATE: Final = 0.05  # rad/s
EVEN_RATE_WALK: Final = 1e-4  # rad/s/√s
JUMP_COST: Final = 16.0
REMOVAL_COST: Final = 10.0
ODD_BIAS_COST: Final = 3.0  # A jump from a bias that was only guessed.
REMAINING_BIAS: Final = 0.0005  # rad/s
LEANING_SHARE: Final = 0.06  # Of a turn, that may show on the level axes through lean or skew.
UNNOTICED_S: Final = 1.0  # For how long a stretch has lasted when it is found steady.


@cython.final
@cython.cclass
class Stretch(Source):
    rate: Vector  # The gyro's mean over `span_s`,
    variance: float  # and that of one axis of it as a measure of the bias.
    level_variance: float
    up: Vector
    expected_bias: Vector
    age_s: float  # Before these readings.
    is_power_on: bool
    is_travelling: bool
    wheels_turn: bool
    wheels_roll: bool  # For a lane that does not trust their turn rate.
    prior_deviation: float  # Of the bias, at the start.
    is_level: bool  # Gravity has been seen to stand still,
    is_unturned: bool  # and the field.
    learns_bias: bool

    def __init__(self, expected_bias: Vector) -> None:
        Source.__init__(self, REST, REMOVAL + 1, 3)
        self.rate = self.up = (0.0, 0.0, 0.0)
        self.expected_bias, self.variance, self.age_s = expected_bias, 0.0, 0.0
        self.is_power_on = self.is_travelling = self.is_level = self.is_unturned = False
        self.learns_bias = True

    @cython.cfunc
    def prepare(self, bias: Vector) -> None:
        """What is not yet believed to be bias may be a slow tilt, or a turn that leans."""
        excess = subtract(self.rate, bias)
        turn_rate = dot(self.up, excess)
        lean = (LEANING_SHARE * turn_rate) ** 2 * (self.age_s + self.span_s) / self.span_s
        tilting = 0.0 if self.is_level else max(dot(excess, excess) - turn_rate * turn_rate, 0.0)
        self.level_variance = self.variance + lean + tilting

    @cython.cfunc
    def _may_turn(self, lane: Lane) -> bool:
        by_wheels = self.wheels_turn if lane.modes[WHEELS] == SOUND else self.wheels_roll
        return self.is_travelling or by_wheels

    @cython.cfunc
    def surprise(self, lane: Lane) -> float:
        excess = subtract(self.rate, lane.vector(BIAS))
        return dot(excess, excess) / (
            lane.errors.deviation(BIAS, unit(excess)) ** 2 + self.variance
        )

    @cython.cfunc
    def move_cost(self, lane: Lane, move: cython.int) -> float:
        if self.age_s > 0.0:
            return inf
        if move == TURN:
            return (
                -TRAVEL_COST
                if self._may_turn(lane)
                else POWER_ON_COST * self.is_power_on - REST_COST
            )
        if not (self.learns_bias and self.is_surprising(lane)):
            return inf
        if move == REMOVAL:
            return REMOVAL_COST
        is_guessed: bool = self.is_power_on or not self.is_known
        is_possible: bool = (
            norm(subtract(self.rate, self.expected_bias)) < 6.0 * self.prior_deviation
        )
        return ODD_BIAS_COST if is_guessed and is_possible else JUMP_COST

    @cython.cfunc
    def make_move(self, lane: Lane, move: cython.int) -> None:
        if move == TURN:
            lane.set_mode(REST, TURNING)
            lane.set(STEADY_RATE, 0.0, EVEN_RATE)
            return
        before, lane.walk_share = lane.vector(BIAS), 1.0
        lane.errors.widen(
            HEADING, 1, (dot(self.up, subtract(self.rate, before)) * UNNOTICED_S) ** 2
        )
        if move == REMOVAL:
            lane.set_vector(BIAS, (0.0, 0.0, 0.0), REMAINING_BIAS)
            lane.state[HEADING] += dot(self.up, before) * UNNOTICED_S
        else:
            lane.set_vector(BIAS, before, sqrt(lane.errors.variance(BIAS) + self.variance))
            lane.errors.widen_block(BIAS, outer(subtract(self.rate, before)))
            lane.state[HEADING] -= dot(self.up, subtract(self.rate, before)) * UNNOTICED_S

    @cython.cfunc
    def measure(self, lane: Lane) -> None:
        errors, up = lane.errors, self.up
        excess = subtract(self.rate, lane.vector(BIAS))
        turn_rate = dot(up, excess)
        level = subtract(excess, scaled(up, turn_rate))
        if lane.modes[REST] != SOUND:
            errors.widen(STEADY_RATE, 1, EVEN_RATE_WALK**2 * self.span_s)
            errors.jacobian[STEADY_RATE] = 1.0
            if not self._may_turn(lane):
                ageing = POWER_ON_AGEING if self.is_power_on else TURN_AGEING
                lane.cost += ageing * log(1.0 + self.span_s / (self.age_s + UNNOTICED_S))
            lane.cost += DISPROOF_COST * self.span_s * self.is_unturned
        errors.add_jacobian(BIAS, up)
        lane.measure(turn_rate - lane.state[STEADY_RATE], self.variance)
        across = unit(cross(up, (1.0, 0.0, 0.0) if up[0] * up[0] < 0.5 else (0.0, 1.0, 0.0)))
        errors.add_jacobian(BIAS, across)
        lane.measure(dot(across, level), self.level_variance)
        across = cross(up, across)
        errors.add_jacobian(BIAS, across)
        lane.measure(dot(across, level), self.level_variance)
