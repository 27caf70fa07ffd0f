"""The default filter; docs/kalman.md explains the model.

Each sample turns the attitude and adds to a few integrals. A few times a second, whatever the
sensor's rate, a bank of error-state Kalman filters corrects tilt from those, and one more heading.
"""

from typing import Any, Final

import cython

from marg_fusion.filters.common.algebra import (
    PI,
    about_vertical,
    accumulate,
    add,
    diagonal,
    dot,
    largest_deviation,
    multiply,
    outer,
    rotate,
    scaled,
    subtract,
    to_matrix,
)
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.pose import to_upright
from marg_fusion.filters.common.shapes import Matrix, Vector
from marg_fusion.filters.kalman.attitude.integrator import Integrator
from marg_fusion.filters.kalman.common.gyro import Gyro
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.heading.magnetometer import Magnetometer, as_local_field
from marg_fusion.filters.kalman.heading.state import HEADING, Heading
from marg_fusion.filters.kalman.tilt.bank import Bank
from marg_fusion.filters.kalman.tilt.mixture import Mixture
from marg_fusion.filters.kalman.tilt.platforms import PLATFORMS
from marg_fusion.filters.kalman.tilt.strapdown import LINEAR_TILT_RAD
from marg_fusion.filters.kalman.tilt.upright import UprightCheck
from marg_fusion.filters.kalman.vehicle import Vehicle
from marg_fusion.filters.kernel import AidedKernel, Kernel
from marg_fusion.filters.sample import Sample

INTERVAL_S: Final = 0.399  # Between corrections; the first ones come sooner.
STARTING_S: Final = 2.0  # For this long corrections are made at once.
ROUGH_HEADING_RAD: Final = 0.5  # From one field reading.
TILT_FLOOR_RAD: Final = 0.004  # The accelerometer's errors that the model leaves out.
LATENCY_ERROR_S: Final = 0.0005


@cython.final
@cython.cclass
class Kalman(AidedKernel):
    platform: str
    time_sign: float
    gyro: Gyro
    interval: Interval
    bank: Bank
    heading: Heading
    magnetometer: Magnetometer
    integrator: Integrator
    upright: UprightCheck
    vehicle: Vehicle  # Made at the first reading of an aid.
    is_aided: bool
    is_guided: bool  # An aid is giving true heading.
    is_travelling: bool
    is_standing: bool
    ends_block: bool
    bias_covariance: Matrix
    estimate_covariance: Matrix
    age_s: float
    needs_bank_start: bool
    learns_bias: bool
    held_drift: float  # rad/s; the deviation of a bias that is held,
    held_drift_rad: float  # and what that has added up to.
    free_variance: float  # The most that the heading's has been since there was a field.

    def __init__(self) -> None:
        super().__init__()
        self.has_covariance, self.has_north, self.velocity_delay_s = True, False, 0.0
        self.platform, self.time_sign = "", 1.0
        self.gyro, self.interval = Gyro(), Interval()
        self.heading = Heading(self.gyro)
        self.magnetometer = Magnetometer(self.heading.errors)
        self.integrator, self.upright = Integrator(self.interval), UprightCheck()

    def configure(self, values: dict[str, Any]) -> None:
        self.gyro.configure(values)
        self.integrator.lead_s = self.time_sign * values["latency"]
        self.magnetometer.disturbance.acceptance_s = values["field_acceptance_time"]
        if values["platform"] != self.platform:
            self.platform = values["platform"]
            self.bank = Bank(PLATFORMS[self.platform], self.gyro)
            self.needs_bank_start, self.survey = True, self.bank.survey

    @cython.cfunc
    def start(self, sample: Sample) -> None:
        self.integrator.start(self.orientation, subtract(sample.gyro, self.bias))
        self.estimate_covariance, self.bias_covariance = self.covariance, self.rest.bias_covariance
        self.heading.start(
            self.covariance[2][2], self.bias, largest_deviation(self.bias_covariance)
        )
        self.learns_bias = True
        self.age_s = self.free_variance = self.held_drift = self.held_drift_rad = 0.0
        tilt_variance = self.covariance[0][0]
        if tilt_variance < LINEAR_TILT_RAD**2:
            self.age_s = STARTING_S
        else:  # From one sample, which a single bump can spoil.
            tilt_variance = PI * PI
        self.interval.first = self.integrator.attitude
        self._start_bank(tilt_variance)
        self.bias_covariance = self.heading.bias_covariance
        self.field_disturbed = self.is_travelling = self.is_standing = self.ends_block = False
        self.is_aided = self.is_guided = self.has_north = False
        self.magnetometer.forget()
        if sample.has_mag:
            self.magnetometer.start(to_matrix(self.integrator.attitude), sample.mag)
        self._begin_interval()

    @cython.cfunc
    def _start_bank(self, tilt_variance: float) -> None:
        deviation = largest_deviation(self.bias_covariance) if self.learns_bias else 0.0
        self.bank.start(self.interval.first, tilt_variance, self.bias, deviation)
        self.upright.forget()
        self.needs_bank_start = False

    @cython.cfunc
    def find_north(self, sample: Sample) -> None:
        if self.is_guided:
            self.magnetometer.start(to_matrix(self.integrator.attitude), sample.mag)
            return
        turn = about_vertical(as_local_field(rotate(self.integrator.attitude, sample.mag))[0])
        self.integrator.attitude = multiply(turn, self.integrator.attitude)
        self.interval.turn_world(turn)
        self.integrator.slew.tilt = rotate(turn, self.integrator.slew.tilt)
        self.heading.errors.reset(HEADING, 1, ROUGH_HEADING_RAD)
        self.magnetometer.start(to_matrix(self.integrator.attitude), sample.mag)

    @cython.cfunc
    def reverse(self, sample: Sample) -> None:
        """Keep all that was learnt; rates, velocities and delays change sign with time."""
        if self.interval.span_s > 0.0:
            self._correct(sample)
        self.time_sign, self.integrator.lead_s = -self.time_sign, -self.integrator.lead_s
        self.bias = scaled(self.bias, -1.0)
        self.interval.rate = scaled(self.interval.rate, -1.0)
        self.bank.reverse()
        self.heading.reverse()
        self.magnetometer.reverse()
        if self.is_aided:
            self.vehicle.reverse()
        self.integrator.slew.forget()
        self._begin_interval()

    @cython.cfunc
    def watch(self, block: Block, is_running: bool) -> None:
        rest = self.rest
        rest.is_travelling = is_running and self.is_travelling
        rest.is_standing = is_running and self.is_standing
        if is_running:
            rest.believe(self.bias, self.bias_covariance)
        rest.judge(block)
        self.ends_block, self.integrator.blind_spots.at_rest = is_running, rest.at_rest

    @cython.cfunc
    def has_measured_bias(self) -> bool:
        return self.is_guided or Kernel.has_measured_bias(self)

    @cython.cfunc
    def step(self, sample: Sample) -> None:
        integrator, interval = self.integrator, self.interval
        integrator.integrate(sample)
        if sample.has_mag:
            self.magnetometer.readings.follow(interval.rate, sample.dt)
        if sample.mag_is_new:
            self.magnetometer.readings.take(integrator.rotation, sample.mag)
        if self.aids.has_new or self.is_aided:
            self._take_aids(sample, integrator.rotation, interval.rate)
        has_changed: bool = integrator.slew.pending_rad > 0.0
        has_changed |= integrator.fill_blind_spots(sample)
        if self.ends_block:
            has_changed |= self._end_block(sample)
        if not has_changed:
            self.orientation = integrator.predicted()
            return
        self.orientation = integrator.slewed(self.orientation, sample.dt)
        covariance = accumulate(self.estimate_covariance, interval.unseen_turn, 1.0)
        self.covariance = accumulate(covariance, outer(integrator.slew.pending()), 1.0)

    @cython.cfunc
    def _end_block(self, sample: Sample) -> bool:
        """True if the estimate has changed."""
        interval = self.interval
        self.ends_block = False
        if self.rest.span_s > 0.0:
            interval.take_rest(self.rest)
        if self.age_s == 0.0 and not self.upright.can_level(interval):
            variance = (LINEAR_TILT_RAD + self.upright.agitation) ** 2
            self.estimate_covariance = diagonal(variance, variance, self.heading.variance)
        elif interval.span_s > min(self.age_s, INTERVAL_S) or interval.rest_is_news:
            self._correct(sample)
        else:
            return False
        return True

    @cython.cfunc
    def _take_aids(self, sample: Sample, rotation: Matrix, rate: Vector) -> None:
        if not self.is_aided:
            self.vehicle, self.is_aided = Vehicle(self.heading, self.aids), True
        self.vehicle.take(sample, self.interval, rotation, rate)
        self.is_standing = self.vehicle.stands()
        self.is_travelling = self.vehicle.moves() or (
            self.bank.is_travelling and not self.is_standing
        )

    @cython.cfunc
    def _begin_interval(self) -> None:
        self.integrator.begin(self.bias, self.bank.scale)
        self.integrator.is_slewing = self.age_s >= STARTING_S

    @cython.cfunc
    def _correct(self, sample: Sample) -> None:
        interval, bank, heading = self.interval, self.bank, self.heading
        if interval.span_s < 1e-6:
            return
        interval.last = self.integrator.attitude
        if self.upright.is_lost(interval):
            self._start_bank(PI * PI)
            self.magnetometer.undefine_field()
            heading.errors.widen(HEADING, 1, 1.0)
        elif self.needs_bank_start:
            self._start_bank(min(self.covariance[0][0], LINEAR_TILT_RAD**2))
        self._follow_bias_switch()
        bank.step(interval, self.learns_bias)

        heading.predict(interval, self.learns_bias)
        if interval.rest_weight > 0.0 and self.learns_bias:
            heading.rest(interval, self.rest.conflict_age_s)
        mixture: Mixture = bank
        if self.is_aided:
            vehicle = self.vehicle
            vehicle.is_on_ground = self.platform == "ground"
            vehicle.update_tilt(sample, interval, bank, self.learns_bias)
            vehicle.update_heading(sample, interval, self.learns_bias)
            mixture, self.velocity_delay_s = vehicle.mixture, vehicle.velocities.delay_s
            self.is_guided, self.has_north = vehicle.is_guided(), vehicle.knows_north
        else:
            self.is_travelling = bank.is_travelling

        tilt = to_upright(rotate(self.integrator.attitude, mixture.up))
        if self.is_guided:
            self.magnetometer.stand_by(interval.span_s, tilt)
        else:
            self.magnetometer.update(interval, tilt, mixture.tilt_variance)
        self.field_disturbed = self.magnetometer.disturbance.is_on
        turn_rad = self.magnetometer.settle() + heading.settle(mixture, interval.span_s)
        self.integrator.correct(tilt, turn_rad)
        if self.is_aided:
            self.vehicle.begin(interval, multiply(about_vertical(turn_rad), tilt))

        # The bank knows the bias about the level axes best, and the heading filter the third.
        vertical = dot(mixture.up, subtract(heading.bias, mixture.bias))
        self.bias = add(mixture.bias, scaled(mixture.up, vertical))
        self.age_s += interval.span_s
        self._report(sample, mixture)
        self._begin_interval()

    @cython.cfunc
    def _follow_bias_switch(self) -> None:
        """A bias that is held counts as exact, and its drift is reckoned apart."""
        interval = self.interval
        learns_bias = self.gyro.learns_bias or interval.rest_is_given
        is_declared = interval.rest_is_given and interval.rest_is_news
        if learns_bias == self.learns_bias and not is_declared:
            return
        self.held_drift = self.heading.drift_deviation(self.bank.up)
        deviation = largest_deviation(self.bias_covariance) if learns_bias else 0.0
        self.learns_bias = learns_bias
        self.bank.set_bias(self.bias, deviation)
        self.heading.set_bias(self.bias, deviation)
        if self.is_aided:
            self.vehicle.set_bias(self.bias, deviation)

    @cython.cfunc
    def _report(self, sample: Sample, mixture: Mixture) -> None:
        interval, heading = self.interval, self.heading
        if self.learns_bias:
            self.bias_covariance = heading.bias_covariance
        else:
            self.held_drift_rad += self.held_drift * interval.span_s
        timing = LATENCY_ERROR_S**2 * dot(interval.rate, interval.rate)
        tilt = 0.5 * (mixture.tilt_variance + TILT_FLOOR_RAD**2) + timing
        variance = heading.variance
        if sample.has_mag or self.is_guided:
            self.free_variance = self.held_drift_rad = 0.0
            variance = min(variance, heading.errors.variance(HEADING)) + timing
            variance += 0.0 if self.is_guided else self.magnetometer.north_variance()
        elif self.is_aided and self.vehicle.expects_north and not self.has_north:
            variance = PI * PI / 3.0  # Any heading is as likely.
        else:  # A heading that was wrong for a while has misled whoever has used it since.
            noise = self.gyro.noise**2 * interval.span_s
            self.free_variance = max(self.free_variance + noise, variance)
            conflict_rad = (
                dot(self.bank.up, subtract(self.rest.conflicting_rate, self.bias))
                * self.rest.conflict_age_s
            )
            variance = self.free_variance + self.held_drift_rad**2
            variance += self.rest.conflict_share * conflict_rad * conflict_rad
        self.estimate_covariance = diagonal(tilt, tilt, min(variance, PI * PI))
