"""The wheels' turn rate as a source: what the gyro reads beyond it is bias.

Real wheels skid and veer, so that shows only at stops and as the speed changes.
"""

from math import fabs, inf, log, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import add, dot, norm, scaled, unit
from marg_fusion.filters.common.lanes.lane import BIAS, SCALE, SOUND, WHEELS, WRONG_GYRO, Lane
from marg_fusion.filters.common.lanes.source import FIRST_TRUST_COST, OWN_MOVES, TRUST, Source
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.common.noise_level import NoiseLevel
from marg_fusion.filters.kalman.heading.states import CURVE, TRACK
from marg_fusion.filters.kalman.readings.wheels import WheelReadings

COPY: Final = OWN_MOVES  # A move and a mode: the base reports the gyro's own rate, bias and all.
COPY_COST: Final = 4.0

UPRIGHT: Final = 0.9  # The cosine of a slope that no vehicle stays on.
TRACK_PRIOR: Final = 0.3  # Skid steer reports 1.6 times the turn.
WILD_TRACK: Final = 1.0  # The logarithm of a factor.
TRACK_WALK: Final = 0.015  # per √rad
CURVE_PRIOR: Final = 0.03  # rad/m
BRISK_SPEED: Final = 3.0  # m/s; what goes faster than this runs straighter.
CURVE_WALK: Final = 0.003  # rad/m/√m
ROLLING_NOISE: Final = 0.003  # rad/√s
TURNING_NOISE: Final = 0.05  # The same for each rad/s,
TIMING_S: Final = 0.2  # and for each rad/s by which the rate has changed.
WOBBLE_TIME_S: Final = 0.05  # For how long a standing vehicle's wobble may be a real turn.
GAP_MEMORY_S: Final = 3.0
TURNING_RATE: Final = 0.015  # rad/s
WORST_NOISE: Final = 0.05  # rad/s


@cython.cfunc
def is_plausible(lane: Lane) -> bool:
    """A lane could learn even a wrong sign or unit, but would bend the bias on the way."""
    return lane.modes[WHEELS] != SOUND or fabs(log(max(1.0 + lane.state[TRACK], 1e-9))) < WILD_TRACK


@cython.final
@cython.cclass
class WheelTurn(Source):
    scatter: NoiseLevel
    up: Vector
    gyro: Vector  # Its mean, bias included.
    given: float
    last_given: float  # An instrument: a Jacobian with the residual's own noise would shrink TRACK.
    speed: float
    last_rate: float
    last_gap: float
    mean_gap: float  # What the gyro has lately read beyond them, while going straight.
    is_turning: bool
    shares_noise: bool
    noise: float

    def __init__(self) -> None:
        Source.__init__(self, WHEELS, COPY + 1, 1)
        self.scatter = NoiseLevel(0.0, 0.5, 3.0)
        self.last_rate = self.last_gap = self.mean_gap = 0.0
        self.is_turning = False

    @cython.cfunc
    def prepare(
        self, readings: WheelReadings, interval: Interval, gyro_noise: float, mean_up: Vector
    ) -> None:
        span_s = interval.span_s
        self.last_given = self.given if self.is_known else readings.turn_rate
        self.up, self.given, self.speed = readings.axes[2], readings.turn_rate, readings.last_speed
        if dot(self.up, mean_up) < UPRIGHT * norm(mean_up):  # It is not mounted as declared.
            self.up = unit(mean_up)
        self.shares_noise = readings.shared_noise > 0.5
        self.speed /= 1.0 + fabs(self.speed) / BRISK_SPEED
        self.gyro = add(scaled(interval.turn, 1.0 / span_s), interval.bias)
        rate = dot(self.up, self.gyro)
        change = rate - self.last_rate if self.is_known else 0.0
        # By the change between readings, so that an offset cannot pass for noise.
        scatter = 0.5 * (rate - self.given - self.last_gap) ** 2 if self.is_known else 0.0
        self.last_rate, self.last_gap = rate, rate - self.given
        density = gyro_noise**2 + (TIMING_S * change) ** 2
        density += self.scatter.follow(min(scatter, WORST_NOISE**2), span_s)
        if self.given == 0.0 and self.speed == 0.0:
            self.evidence = 0.0  # Standing still is no test of them.
            wobble = interval.rate_energy - dot(interval.turn, interval.turn) / span_s
            density += WOBBLE_TIME_S * max(wobble, 0.0) / span_s
        else:
            density += (
                ROLLING_NOISE**2 + (TURNING_NOISE * dot(self.up, interval.turn) / span_s) ** 2
            )
        self.is_turning = fabs(self.given) > TURNING_RATE > sqrt(self.scatter.power)
        self.noise = density / span_s + 1e-10
        self.mean_gap += (
            (self.last_gap - self.mean_gap)
            * span_s
            / (GAP_MEMORY_S * max(density / ROLLING_NOISE**2, 1.0) + span_s)
        )

    @cython.cfunc
    def _residual(self, lane: Lane) -> float:
        """Also fills in the Jacobian."""
        if lane.modes[WHEELS] == COPY:
            return dot(self.up, self.gyro) - self.given
        errors, up, bias = lane.errors, self.up, lane.vector(BIAS)
        rates: Vector = (
            up[0] * (self.gyro[0] - bias[0]),
            up[1] * (self.gyro[1] - bias[1]),
            up[2] * (self.gyro[2] - bias[2]),
        )
        rate = rates[0] + rates[1] + rates[2]
        errors.add_jacobian(BIAS, up)
        errors.jacobian[TRACK], errors.jacobian[CURVE] = self.last_given, self.speed
        if lane.belongs_to(WRONG_GYRO):  # Any lesser error of scale is put down to the track.
            errors.add_jacobian(SCALE, scaled(rates, -1.0 * (self.evidence > 0.0)))
            rate += dot(rates, lane.vector(SCALE))
        return rate - (1.0 + lane.state[TRACK]) * self.given - lane.state[CURVE] * self.speed

    @cython.cfunc
    def surprise(self, lane: Lane) -> float:
        return lane.surprise(self._residual(lane), self.noise)

    @cython.cfunc
    def measure(self, lane: Lane) -> None:
        if lane.modes[WHEELS] == SOUND:
            lane.errors.widen(TRACK, 1, TRACK_WALK**2 * fabs(self.given) * self.span_s)
            lane.errors.widen(CURVE, 1, CURVE_WALK**2 * fabs(self.speed) * self.span_s)
            lane.cost += self.span_s * (self.shares_noise or not is_plausible(lane))
        elif self.given == 0.0:  # A copy would have the gyro's noise.
            lane.cost += self.span_s
        lane.measure(self._residual(lane), self.noise)

    @cython.cfunc
    def move_cost(self, lane: Lane, move: cython.int) -> float:
        if move == COPY:
            is_due: bool = not self.is_known or (self.shares_noise and lane.modes[WHEELS] != COPY)
            return FIRST_TRUST_COST + COPY_COST if is_due else inf
        return Source.move_cost(self, lane, move)

    @cython.cfunc
    def make_move(self, lane: Lane, move: cython.int) -> None:
        if move == TRUST and lane.errors.variance(TRACK) == 0.0:
            lane.set(TRACK, 0.0, TRACK_PRIOR)
            lane.set(CURVE, 0.0, CURVE_PRIOR)
        if move == COPY:
            lane.set_mode(WHEELS, COPY)
        else:
            Source.make_move(self, lane, move)
