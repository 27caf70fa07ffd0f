"""Sources of true north: a given heading, and the heading that GNSS velocity shows."""

from math import atan2, exp, inf
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    PI,
    scaled,
    wrapped,
)
from marg_fusion.filters.common.lanes.bank import BEAM, LaneBank
from marg_fusion.filters.common.lanes.lane import BIAS, GIVEN, GNSS, HEADING, Lane
from marg_fusion.filters.common.lanes.source import FAIL, OWN_MOVES, SURPRISE, Source
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.common.noise_level import NoiseLevel
from marg_fusion.filters.kalman.heading.states import GIVEN_DELAY, NORTH, NORTH_PROOF
from marg_fusion.filters.kalman.readings.heading import HeadingReadings
from marg_fusion.filters.kalman.tilt.aided_tilt import AidedTilt
from marg_fusion.filters.kalman.tilt.measurements.gnss_velocity import YAW_WALK

RETURN_COST: Final = 0.05
FICKLENESS: Final = 2.3  # Off the cost of failing or of a late trust: fixes come and go.
LEAPT_SHARE: Final = 0.3
FULL_PROOF: Final = 8.0
DELAY_PRIOR_S: Final = 0.15
FIRST_NOISE_RAD: Final = 0.03
NOISE_FLOOR: Final = 0.005  # rad·√s
NOISE_CORRELATION_S: Final = 2.0
NOISE_MEMORY_S: Final = 8.0
TIMING_NOISE: Final = 0.03  # s·√s
WORST_NOISE_RAD: Final = 0.15  # More is no noise but a fault.
TESTING_RAD: Final = 0.05  # Readings that are noisier than this would pass any test.
NOISE_GROWTH: Final = 14.0  # The most that one change counts for; a leap is no noise.

ALIGNED_RAD: Final = 0.17  # How well the GNSS filters must know heading to be asked.
COHERENT: Final = 0.2
GNSS_MARGIN: Final = 4.0  # Multiplies their variance.
GNSS_MEMORY_S: Final = 100.0  # The longest that their error lasts.
AXES_EVIDENCE: Final = 3.0  # A second.
REJECTION_COST: Final = 2.0  # A second, for trusting them while they reject their readings.


@cython.cfunc
def has_true_north(lane: Lane) -> bool:
    return not (lane.belongs_to(GNSS) and lane.belongs_to(GIVEN))


@cython.cfunc
def untested_share(lane: Lane) -> float:
    return exp(-max(lane.notes[NORTH_PROOF], 0.0))


@cython.cfunc
def true_variance(lane: Lane) -> float:
    errors = lane.errors
    return errors.variance(HEADING) + 2.0 * errors.row(NORTH, HEADING)[0] + errors.variance(NORTH)


@cython.cclass
class North(Source):
    lead_rad: float  # Of the source's heading on the output's.
    variance: float
    repeats: float  # How many readings share one error.
    turn_rate: float  # Zero for a source that is not late.
    since_share: float  # Of the interval, that has passed since the readings.
    lag: Vector  # ∫ up dt over that time.

    @cython.final
    @cython.cfunc
    def _residual(self, lane: Lane) -> float:
        """Also fills in the Jacobian."""
        errors = lane.errors
        errors.jacobian[HEADING] = errors.jacobian[NORTH] = 1.0
        errors.add_jacobian(BIAS, self.lag)
        errors.jacobian[GIVEN_DELAY] = -self.turn_rate
        expected_rad = lane.state[HEADING] + lane.state[NORTH] - self.since_share * lane.step_rad
        return wrapped(self.lead_rad + lane.state[GIVEN_DELAY] * self.turn_rate - expected_rad)

    @cython.cfunc
    def surprise(self, lane: Lane) -> float:
        return lane.surprise(self._residual(lane), self.variance)

    @cython.cfunc
    def measure(self, lane: Lane) -> None:
        lane.score(self._residual(lane), self.variance)
        lane.errors.update(self.variance * (1.0 if lane.is_fresh else self.repeats))
        if not lane.is_fresh and lane.misfit < SURPRISE:
            lane.notes[NORTH_PROOF] = min(lane.notes[NORTH_PROOF] + self.evidence, FULL_PROOF)

    @cython.cfunc
    def move_cost(self, lane: Lane, move: cython.int) -> float:
        cost = Source.move_cost(self, lane, move)
        if move == FAIL or cost == inf or not self.is_known:
            return cost - FICKLENESS * (move == FAIL)
        if lane.belongs_to(self.index):
            return cost - FICKLENESS
        # It is hardly by chance that a source comes back to a north that was proven.
        return inf if self.is_surprising(lane) else RETURN_COST + cost * untested_share(lane)

    @cython.cfunc
    def fault_cost(self, lane: Lane) -> float:
        """A source that has leapt follows turns, which say little against a proven north."""
        is_proven: bool = not lane.belongs_to(self.index) and untested_share(lane) < LEAPT_SHARE
        share = LEAPT_SHARE if is_proven else 1.0
        return Source.fault_cost(self, lane) - (1.0 - share) * self.evidence

    @cython.cfunc
    def make_move(self, lane: Lane, move: cython.int) -> None:
        if move != FAIL and not has_true_north(lane):
            lane.set(NORTH, wrapped(self.lead_rad - lane.state[HEADING]), PI)
            lane.set(GIVEN_DELAY, 0.0, DELAY_PRIOR_S)
            lane.is_fresh = True
        Source.make_move(self, lane, move)


@cython.final
@cython.cclass
class GivenHeading(North):
    noise: NoiseLevel
    last_lead_rad: float  # The owner takes each turn of the output off it.
    last_change_rad: float

    def __init__(self) -> None:
        Source.__init__(self, GIVEN, OWN_MOVES, 1)
        self.noise, self.repeats = NoiseLevel(NOISE_FLOOR, NOISE_CORRELATION_S, NOISE_MEMORY_S), 1.0
        self.noise.follow(FIRST_NOISE_RAD**2, 1e3)
        self.last_lead_rad = self.last_change_rad = 0.0

    @cython.cfunc
    def prepare(self, readings: HeadingReadings, interval: Interval) -> None:
        self.lead_rad = atan2(readings.sine, readings.cosine)
        self.turn_rate = readings.turn_rate / readings.count
        self.since_share = 1.0 - readings.at_s / (readings.count * interval.span_s)
        self.lag = scaled(interval.rotation[2], self.since_share)
        # By second differences, so that neither an offset nor a wrong turn can pass for noise.
        change_rad = wrapped(self.lead_rad - self.last_lead_rad) if self.is_known else 0.0
        scatter = (change_rad - self.last_change_rad) ** 2 / 6.0
        self.last_lead_rad, self.last_change_rad = self.lead_rad, change_rad
        scatter = min(
            scatter, NOISE_GROWTH * (NOISE_FLOOR**2 + self.noise.power), WORST_NOISE_RAD**2
        )
        density = self.noise.density + (TIMING_NOISE * self.turn_rate) ** 2
        self.variance = density / min(self.span_s, 1.0)
        self.noise.follow(scatter, self.span_s)
        self.evidence *= TESTING_RAD**2 / (TESTING_RAD**2 + self.noise.power)


@cython.final
@cython.cclass
class GnssHeading(North):
    is_rejected: bool
    has_misled: bool

    def __init__(self) -> None:
        Source.__init__(self, GNSS, OWN_MOVES, 1)
        self.turn_rate = self.since_share = 0.0
        self.lag, self.variance = (0.0, 0.0, 0.0), inf
        self.has_misled = False

    @cython.cfunc
    def withdraw(self, lanes: LaneBank) -> None:
        """All that it has said was wrong, and it starts afresh."""
        self.has_misled, self.is_known, self.record = True, False, 0.0
        for index in range(lanes.count):
            lane = lanes.at(index)
            lane.cost += 0.0 if lane.belongs_to(GNSS) else 2.0 * BEAM

    @cython.cfunc
    def prepare(self, aided: AidedTilt) -> bool:
        """False if those filters have nothing to say."""
        bank, span_s = aided.by_gnss, aided.velocities.span_s
        before = self.variance + GNSS_MARGIN * YAW_WALK**2 * span_s
        self.lead_rad, self.variance = bank.lead_rad, GNSS_MARGIN * bank.lead_variance
        # Their heading is news only as far as its variance has just fallen.
        self.repeats = 1.0 / max(1.0 - self.variance / before, span_s / GNSS_MEMORY_S)
        self.evidence = AXES_EVIDENCE * aided.coherence.agreement_s
        self.is_rejected = bank.is_rejected or not bank.is_believed()
        if self.is_rejected:
            return self.is_known
        # A Kalman filter comes to believe in a yaw even from noise.
        is_shown: bool = aided.velocities.is_on_wheels or aided.coherence.direct_share > COHERENT
        return is_shown and bank.lead_variance < ALIGNED_RAD**2

    @cython.cfunc
    def surprise(self, lane: Lane) -> float:
        return inf if self.is_rejected else North.surprise(self, lane)

    @cython.cfunc
    def move_cost(self, lane: Lane, move: cython.int) -> float:
        return inf if self.is_rejected and move != FAIL else North.move_cost(self, lane, move)

    @cython.cfunc
    def measure(self, lane: Lane) -> None:
        if self.is_rejected:
            lane.cost += REJECTION_COST * self.span_s
        else:
            North.measure(self, lane)
