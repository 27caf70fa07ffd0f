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
    cross,
    diagonal,
    dot,
    from_rotation_vector,
    largest_deviation,
    multiply,
    normalized,
    outer,
    rotate,
    scaled,
    subtract,
    to_matrix,
    transform,
)
from marg_fusion.filters.common.pose import signed_like, to_upright
from marg_fusion.filters.common.rest import UNKNOWN_BIAS
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector
from marg_fusion.filters.kalman.aided.vehicle import Vehicle
from marg_fusion.filters.kalman.aids.magnetometer import Magnetometer, as_local_field
from marg_fusion.filters.kalman.bank import Bank
from marg_fusion.filters.kalman.blind_spots import BlindSpots
from marg_fusion.filters.kalman.heading import HEADING, Heading
from marg_fusion.filters.kalman.interval import Interval
from marg_fusion.filters.kalman.mixture import Mixture
from marg_fusion.filters.kalman.platforms import PLATFORMS
from marg_fusion.filters.kalman.sensor import Gyro
from marg_fusion.filters.kalman.slew import Slew
from marg_fusion.filters.kalman.strapdown import LINEAR_TILT_RAD
from marg_fusion.filters.kalman.upright import UprightCheck
from marg_fusion.filters.kernel import Kernel, Sample
from marg_fusion.filters.spec import FilterSpec
from marg_fusion.parameters import Parameter

INTERVAL_S: Final = 0.399  # Between corrections; the first ones come sooner.
STARTING_S: Final = 2.0  # For this long corrections are made at once.
ROUGH_HEADING_RAD: Final = 0.5  # From one field reading.
TILT_FLOOR_RAD: Final = 0.004  # The accelerometer's errors that the model leaves out.
LATENCY_ERROR_S: Final = 0.0005


@cython.final
@cython.cclass
class Kalman(Kernel):
    platform: str
    latency_s: float
    time_sign: float
    gyro: Gyro
    interval: Interval
    bank: Bank
    heading: Heading
    magnetometer: Magnetometer
    blind_spots: BlindSpots
    upright: UprightCheck
    slew: Slew
    vehicle: Vehicle  # Made at the first reading of an aid.
    is_aided: bool
    attitude: Quaternion  # The estimate as of the readings, which are late by the latency.
    calibration: Matrix  # The identity plus the bank's scale.
    estimate_covariance: Matrix
    age_s: float
    needs_bank_start: bool
    learns_bias: bool
    held_drift: float  # rad/s; the deviation of a bias that is held,
    held_drift_rad: float  # and what that has added up to.
    free_variance: float  # The most that the heading's has been since there was a field.

    def __init__(self) -> None:
        super().__init__()
        self.has_covariance = self.has_bias_covariance = self.takes_aids = True
        self.platform, self.time_sign = "", 1.0
        self.gyro, self.interval, self.slew = Gyro(), Interval(), Slew()
        self.heading = Heading(self.gyro)
        self.magnetometer = Magnetometer(self.heading.errors)
        self.blind_spots, self.upright = BlindSpots(), UprightCheck()

    def configure(self, values: dict[str, Any]) -> None:
        self.gyro.configure(values)
        self.latency_s = values["latency"]
        self.magnetometer.disturbance.acceptance_s = values["field_acceptance_time"]
        if values["platform"] != self.platform:
            self.platform = values["platform"]
            self.bank = Bank(PLATFORMS[self.platform], self.gyro)
            self.needs_bank_start = True

    @cython.cfunc
    def start(self, sample: Sample) -> None:
        self.attitude, self.estimate_covariance = self.orientation, self.covariance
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
        self.interval.first = self.attitude
        self._start_bank(tilt_variance)
        self.bias_covariance = self.heading.bias_covariance
        self.blind_spots.forget()
        self.slew.forget()
        self.field_disturbed = self.is_travelling = self.is_standing = False
        self.is_aided = self.is_guided = self.was_guided = False
        self.magnetometer.forget()
        if sample.has_mag:
            self.magnetometer.start(to_matrix(self.attitude), sample.mag)
        self.interval.rate = subtract(sample.gyro, self.bias)
        self.interval.rate_change = (0.0, 0.0, 0.0)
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
            self.magnetometer.start(to_matrix(self.attitude), sample.mag)
            return
        turn = about_vertical(as_local_field(rotate(self.attitude, sample.mag))[0])
        self.attitude = multiply(turn, self.attitude)
        self.interval.turn_world(turn)
        self.slew.tilt = rotate(turn, self.slew.tilt)
        self.heading.errors.reset(HEADING, 1, ROUGH_HEADING_RAD)
        self.magnetometer.start(to_matrix(self.attitude), sample.mag)

    @cython.cfunc
    def reverse(self, sample: Sample) -> None:
        """Keep all that was learnt; rates, velocities and delays change sign with time."""
        if self.interval.span_s > 0.0:
            self._correct(sample)
        self.time_sign = -self.time_sign
        self.bias = scaled(self.bias, -1.0)
        self.interval.rate = scaled(self.interval.rate, -1.0)
        self.bank.reverse()
        self.heading.reverse()
        self.magnetometer.reverse()
        if self.is_aided:
            self.vehicle.reverse()
        self.slew.forget()
        self._begin_interval()

    @cython.cfunc
    def _begin_interval(self) -> None:
        self.interval.begin(self.attitude, self.bias, self.bank.scale)
        self.calibration = accumulate(diagonal(1.0, 1.0, 1.0), self.bank.scale, 1.0)

    @cython.cfunc
    def step(self, sample: Sample) -> None:
        dt, interval, slew = sample.dt, self.interval, self.slew
        rate = transform(self.calibration, subtract(sample.gyro, self.bias))
        turn = scaled(rate, dt)
        coning = scaled(cross(interval.rate, turn), dt * (1.0 / 12.0))
        self.attitude = multiply(self.attitude, from_rotation_vector(add(turn, coning)))
        rotation = to_matrix(self.attitude)
        interval.take(sample, rate, rotation)
        if sample.has_mag:
            self.magnetometer.readings.follow(rate, dt)
        if sample.mag_is_new:
            self.magnetometer.readings.take(rotation, sample.mag)
        if sample.has_aid or self.is_aided:
            self._take_aids(sample, rotation, rate)
        has_changed = slew.owed_rad > 0.0
        if sample.gyro_clipped or sample.blind_s > 0.0 or self.blind_spots.is_open():
            missed = self.blind_spots.account(sample, transform(rotation, rate), interval)
            self._turn(from_rotation_vector(missed), 0.0)
            has_changed = True
        self.blind_spots.remember(rate)
        if sample.ends_block:
            if sample.rest_span_s > 0.0:
                interval.take_rest(sample)
            if self.age_s == 0.0 and not self.upright.can_level(interval):
                variance = (LINEAR_TILT_RAD + self.upright.agitation) ** 2
                self.estimate_covariance = diagonal(variance, variance, self.heading.variance)
                has_changed = True
            elif interval.span_s > min(self.age_s, INTERVAL_S) or interval.rest_is_news:
                self._correct(sample)
                has_changed = True
        ahead = from_rotation_vector(scaled(rate, self.time_sign * self.latency_s))
        orientation = multiply(self.attitude, ahead)
        if has_changed:
            slew.advance(dt)
            if slew.owed_rad > 0.0:
                orientation = slew.applied_to(orientation)
            orientation = signed_like(orientation, self.orientation)
            self.attitude = signed_like(self.attitude, orientation)
            covariance = accumulate(self.estimate_covariance, interval.unseen_turn, 1.0)
            self.covariance = accumulate(covariance, outer(slew.owed()), 1.0)
        self.orientation = orientation

    @cython.cfunc
    def _take_aids(self, sample: Sample, rotation: Matrix, rate: Vector) -> None:
        if not self.is_aided:
            self.vehicle, self.is_aided = Vehicle(self.heading), True
        self.vehicle.take(sample, self.interval, rotation, rate)
        self.is_standing = self.vehicle.stands()
        self.is_travelling = self.vehicle.moves() or (
            self.bank.is_travelling and not self.is_standing
        )

    @cython.cfunc
    def _turn(self, tilt: Quaternion, turn_rad: float) -> None:
        correction = multiply(about_vertical(turn_rad), tilt)
        self.attitude = normalized(multiply(correction, self.attitude))
        if self.age_s >= STARTING_S:
            self.slew.owe(tilt, turn_rad)

    @cython.cfunc
    def _correct(self, sample: Sample) -> None:
        interval, bank, heading = self.interval, self.bank, self.heading
        if interval.span_s < 1e-6:
            return
        interval.last = self.attitude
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
            heading.rest(interval, sample.rival_age_s)
        mixture: Mixture = bank
        if self.is_aided:
            vehicle = self.vehicle
            vehicle.is_on_ground = self.platform == "ground"
            vehicle.update_tilt(sample, interval, bank, self.learns_bias)
            vehicle.update_heading(sample, interval, self.learns_bias)
            mixture, self.velocity_delay_s = vehicle.mixture, vehicle.velocities.delay_s
            self.is_guided, self.was_guided = vehicle.is_guided(), vehicle.knows_north
        else:
            self.is_travelling = bank.is_travelling

        tilt = to_upright(rotate(self.attitude, mixture.up))
        if self.is_guided:
            self.magnetometer.stand_by(interval.span_s, tilt)
        else:
            self.magnetometer.update(interval, tilt, mixture.tilt_variance)
        self.field_disturbed = self.magnetometer.disturbance.is_on
        turn_rad = self.magnetometer.settle() + heading.settle(mixture, interval.span_s)
        self._turn(tilt, turn_rad)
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
        elif self.is_aided and self.vehicle.expects_north and not self.was_guided:
            variance = PI * PI / 3.0  # Any heading is as likely.
        else:  # A heading that was wrong for a while has misled whoever has used it since.
            noise = self.gyro.noise**2 * interval.span_s
            self.free_variance = max(self.free_variance + noise, variance)
            rival_rad = (
                dot(self.bank.up, subtract(sample.rival_rate, self.bias)) * sample.rival_age_s
            )
            variance = self.free_variance + self.held_drift_rad**2
            variance += sample.rival_share * rival_rad * rival_rad
        self.estimate_covariance = diagonal(tilt, tilt, min(variance, PI * PI))


SPEC = FilterSpec(
    "Bank of error-state Kalman filters",
    Kalman,
    (
        Parameter("platform", "auto", "What carries the sensor", choices=tuple(PLATFORMS)),
        Parameter("estimate_bias", True, "Learn the gyro bias; off holds it where it is"),
        Parameter(
            "gyro_bias_stddev",
            UNKNOWN_BIAS,
            "How far the bias may be from initial_gyro_bias at the start; near 0 if calibrated",
            "rad/s",
            0.0,
            0.3,
        ),
        Parameter("gyro_noise", 2e-4, "The gyro's white noise density", "rad/s/√Hz", 0.0, 1.0),
        Parameter("gyro_bias_walk", 2e-5, "How fast its bias wanders", "rad/s/√s", 0.0, 0.1),
        Parameter(
            "gyro_scale_error", 0.003, "Expected share by which its scale is off", "", 0, 0.2
        ),
        Parameter(
            "latency",
            0.002,
            "How late the sensor's own low-pass filter makes readings; output is predicted ahead",
            "s",
            0.0,
            0.1,
        ),
        Parameter(
            "field_acceptance_time",
            30.0,
            "How long a changed field must hold to be taken as the earth's",
            "s",
            1.0,
            1e6,
        ),
    ),
    suits_smoothing=True,
)
