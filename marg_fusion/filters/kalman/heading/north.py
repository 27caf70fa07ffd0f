"""Sources of true north: a given heading, and the heading that GNSS velocity shows."""

from math import atan2, hypot, inf
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    PI,
    about_vertical,
    add,
    dot,
    rotate,
    scaled,
    subtract,
    wrapped,
)
from marg_fusion.filters.common.lanes.lane import BIAS, GIVEN, GNSS, HEADING, Lane
from marg_fusion.filters.common.lanes.source import FAIL, OWN_MOVES, Source
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.common.noise_level import NoiseLevel
from marg_fusion.filters.kalman.heading.states import GIVEN_DELAY, NORTH
from marg_fusion.filters.kalman.readings.heading import HeadingReadings
from marg_fusion.filters.kalman.readings.velocity import VelocityReadings
from marg_fusion.filters.kalman.tilt.aided_bank import AidedBank

DELAY_PRIOR_S: Final = 0.15
FIRST_NOISE_RAD: Final = 0.03
NOISE_FLOOR: Final = 0.005  # rad·√s
TIMING_NOISE: Final = 0.03  # s·√s
WORST_NOISE_RAD: Final = 0.15  # More is no noise but a fault.
TESTING_RAD: Final = 0.05  # Readings that are noisier than this would pass any test.
NOISE_GROWTH: Final = 14.0  # The most that one change counts for; a leap is no noise.

ALIGNED_RAD: Final = 0.14  # How well the GNSS filters must know heading to be asked.
GNSS_MARGIN: Final = 4.0  # Multiplies their variance.
GNSS_MEMORY_S: Final = 2.0  # For how long their error lasts.
SWERVE_EVIDENCE: Final = 4.0  # A second.
SWERVE_MEMORY_S: Final = 1.0
FAINT_SWERVE: Final = 0.2  # m/s²
SLOWEST_COURSE: Final = 0.2  # m/s
REJECTION_COST: Final = 2.0  # A second, for trusting them while they reject their readings.


@cython.cfunc
def has_true_north(lane: Lane) -> bool:
    return not (lane.belongs_to(GNSS) and lane.belongs_to(GIVEN))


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
        self.noise, self.repeats = NoiseLevel(NOISE_FLOOR, 1.0, 5.0), 1.0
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
        scatter = min(scatter, NOISE_GROWTH * self.noise.density, WORST_NOISE_RAD**2)
        density = self.noise.density + (TIMING_NOISE * self.turn_rate) ** 2
        self.variance = density / min(self.span_s, 1.0)
        self.noise.follow(scatter, self.span_s)
        self.evidence *= TESTING_RAD**2 / (TESTING_RAD**2 + self.noise.power)


@cython.final
@cython.cclass
class GnssHeading(North):
    is_rejected: bool
    last_velocity: Vector
    # The acceleration to the left of the course, by the receiver and by the IMU.
    seen_swerve: float
    felt_swerve: float

    def __init__(self) -> None:
        Source.__init__(self, GNSS, OWN_MOVES, 1)
        self.turn_rate = self.since_share = 0.0
        self.lag = self.last_velocity = (0.0, 0.0, 0.0)
        self.seen_swerve = self.felt_swerve = 0.0

    @cython.cfunc
    def prepare(self, bank: AidedBank, readings: VelocityReadings) -> bool:
        """False if those filters have nothing to say."""
        self.lead_rad, self.variance = bank.lead_rad, GNSS_MARGIN * bank.lead_variance
        self._follow_swerve(readings)
        self.repeats = max(GNSS_MEMORY_S / readings.span_s, 1.0)
        self.is_rejected = bank.is_rejected or not bank.is_believed()
        return self.is_known if self.is_rejected else bank.lead_variance < ALIGNED_RAD**2

    @cython.cfunc
    def _follow_swerve(self, readings: VelocityReadings) -> None:
        """Velocity in mirrored axes gives a heading too. Only a swerve tells the two apart."""
        east, north, _ = add(readings.velocity, self.last_velocity)
        left = scaled((-north, east, 0.0), 1.0 / (hypot(east, north) + SLOWEST_COURSE))
        seen = dot(left, subtract(readings.velocity, self.last_velocity)) / readings.span_s
        felt = dot(left, rotate(about_vertical(self.lead_rad), readings.acceleration))
        weight = readings.span_s / (readings.span_s + SWERVE_MEMORY_S)
        self.last_velocity = readings.velocity
        self.seen_swerve += weight * (seen - self.seen_swerve)
        self.felt_swerve += weight * (felt - self.felt_swerve)
        power = self.seen_swerve**2 + self.felt_swerve**2 + FAINT_SWERVE**2
        agreement = 2.0 * self.seen_swerve * self.felt_swerve / power
        self.evidence = SWERVE_EVIDENCE * agreement * readings.span_s

    @cython.cfunc
    def surprise(self, lane: Lane) -> float:
        return inf if self.is_rejected else North.surprise(self, lane)

    @cython.cfunc
    def move_cost(self, lane: Lane, move: cython.int) -> float:
        return inf if self.is_rejected and move != FAIL else Source.move_cost(self, lane, move)

    @cython.cfunc
    def measure(self, lane: Lane) -> None:
        if self.is_rejected:
            lane.cost += REJECTION_COST * self.span_s
        else:
            North.measure(self, lane)
