"""The default filter; docs/kalman.md explains the model.

Each sample turns the attitude and adds to a few integrals. A few times a second, whatever the
sensor's rate, a bank of error-state Kalman filters corrects tilt from those, and lanes heading.
"""

from math import nan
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
)
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.pose import to_upright
from marg_fusion.filters.common.rest.detector import UNKNOWN_BIAS
from marg_fusion.filters.common.shapes import Matrix
from marg_fusion.filters.kalman.attitude.integrator import Integrator
from marg_fusion.filters.kalman.common.gyro import Gyro
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.heading.blend import UNKNOWN_VARIANCE
from marg_fusion.filters.kalman.heading.estimator import Heading
from marg_fusion.filters.kalman.heading.norths import DECLARED_RAD, UNDECLARED_RAD
from marg_fusion.filters.kalman.tilt.aided_tilt import AidedTilt
from marg_fusion.filters.kalman.tilt.bank import Bank
from marg_fusion.filters.kalman.tilt.mixture import Mixture
from marg_fusion.filters.kalman.tilt.platforms import PLATFORMS
from marg_fusion.filters.kalman.tilt.strapdown import LINEAR_TILT_RAD
from marg_fusion.filters.kalman.tilt.upright import UprightCheck
from marg_fusion.filters.kernel import AidedKernel, Kernel
from marg_fusion.filters.sample import Sample

INTERVAL_S: Final = 0.399  # Between corrections; the first ones come sooner.
STARTING_S: Final = 2.0  # For this long corrections are made at once.
KNOWN_BIAS: Final = 0.002  # rad/s; a bias that is this sure counts as measured.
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
    integrator: Integrator
    upright: UprightCheck
    aided: AidedTilt  # Made at the first reading of an aid.
    is_aided: bool
    has_seen_field: bool
    is_north_due: bool
    is_still: bool  # At rest, or else steady with no sign of travel.
    ends_block: bool
    estimate_covariance: Matrix
    age_s: float
    needs_bank_start: bool
    learns_bias: bool
    bias_deviation: float  # rad/s; as it was last learnt.
    held_drift: float  # The same about the vertical,
    held_drift_rad: float  # and what that has added up to while the bias was held.
    free_variance: float  # The most that the heading's has been without a north.

    def __init__(self) -> None:
        super().__init__()
        self.has_covariance, self.has_north, self.velocity_delay_s = True, False, 0.0
        self.platform, self.time_sign, self.outvoted_gain = "", 1.0, 1.0
        self.gyro, self.interval = Gyro(), Interval()
        self.heading = Heading(self.gyro)
        self.integrator, self.upright = Integrator(self.interval), UprightCheck()

    def configure(self, values: dict[str, Any]) -> None:
        self.gyro.configure(values)
        self.integrator.lead_s = self.time_sign * values["latency"]
        self.heading.field.acceptance_s = values["field_acceptance_time"]
        self.heading.field.first_iron = values["initial_iron"]
        error_rad = DECLARED_RAD if values["declination"] else UNDECLARED_RAD
        self.heading.blend.norths.declination_variance = error_rad**2
        offsets = [values[f"mag_bias_{axis}"] for axis in "xyz"]
        self.heading.field.is_calibrated = any(
            [*values["initial_iron"], *values["mag_offset"], *offsets]
        )
        if values["platform"] != self.platform:
            self.platform = values["platform"]
            self.bank = Bank(PLATFORMS[self.platform], self.gyro)
            self.needs_bank_start, self.survey = True, self.bank.survey

    def heading_source(self, has_field: bool) -> str:
        if self.is_aided and self.heading.rests_on(self.heading.given):
            return "given heading"
        if self.is_aided and self.heading.rests_on(self.heading.gnss):
            return "GNSS velocity"
        return "magnetometer" if has_field else "gyro"

    @cython.cfunc
    def start(self, sample: Sample) -> None:
        self.integrator.start(self.orientation, subtract(sample.gyro, self.bias))
        self.has_seen_field, self.is_north_due = sample.has_mag, False
        self.bias_deviation = self.gyro.bias_prior(min(self.rest.bias_deviation, UNKNOWN_BIAS))
        self.rest.restart(self.bias, self.bias_deviation)
        # With a field, the lanes find north by themselves.
        variance = 0.0 if sample.has_mag else self.covariance[2][2]
        self.heading.start(self.rest.lanes, variance, self.bias, self.bias_deviation)
        tilt_variance = self.covariance[0][0]
        if self.aids.expects_north and not sample.has_mag:
            self.covariance = diagonal(tilt_variance, tilt_variance, UNKNOWN_VARIANCE)
        self.estimate_covariance = self.covariance
        self.learns_bias = True
        self.age_s = self.free_variance = self.held_drift = self.held_drift_rad = 0.0
        if tilt_variance < LINEAR_TILT_RAD**2:
            self.age_s = STARTING_S
        else:  # From one sample, which a single bump can spoil.
            tilt_variance = PI * PI
        self.interval.first = self.integrator.attitude
        self._start_bank(tilt_variance)
        self.field_disturbed = self.ends_block = self.is_aided = self.has_north = False
        self.field_unproven, self.iron, self.outvoted_gain = False, (nan, nan, nan), 1.0
        self._begin_interval()

    @cython.cfunc
    def _start_bank(self, tilt_variance: float) -> None:
        deviation = self.bias_deviation if self.learns_bias else 0.0
        self.bank.start(self.interval.first, tilt_variance, self.bias, deviation)
        self.upright.forget()
        self.needs_bank_start = False

    @cython.cfunc
    def find_north(self, sample: Sample) -> None:
        if self.age_s == 0.0:
            Kernel.find_north(self, sample)
            return
        self.has_seen_field = self.is_north_due = True
        self.heading.forget_field()

    @cython.cfunc
    def reverse(self, sample: Sample) -> None:
        """Keep all that was learnt; rates, velocities and delays change sign with time."""
        if self.interval.span_s > 0.0:
            self._correct()
        self.rest.reverse()
        self.time_sign, self.integrator.lead_s = -self.time_sign, -self.integrator.lead_s
        self.bias = scaled(self.bias, -1.0)
        self.interval.rate = scaled(self.interval.rate, -1.0)
        self.bank.reverse()
        self.heading.reverse()
        if self.is_aided:
            self.aided.reverse()
        self.integrator.slew.forget()
        self._begin_interval()

    @cython.cfunc
    def watch(self, block: Block, is_running: bool) -> None:
        if is_running:
            self.rest.bias = self.bias
            self.rest.judge(block)
            if self.is_aided:
                self.aided.follow_vibration(block, self.rest.steadiness.accel.wobble)
            self.ends_block, self.integrator.blind_spots.at_rest = True, self.rest.at_rest

    @cython.cfunc
    def has_measured_bias(self) -> bool:
        return self.heading.drift_deviation(self.bank.up) < KNOWN_BIAS or Kernel.has_measured_bias(
            self
        )

    @cython.cfunc
    def step(self, sample: Sample) -> None:
        integrator, interval = self.integrator, self.interval
        integrator.integrate(sample)
        if sample.has_mag:
            self.heading.field.readings.follow(interval.rate, sample.dt)
        if sample.mag_is_new:
            self.heading.field.readings.take(integrator.attitude, sample.mag)
        if self.aids.has_new or self.is_aided:
            self._take_aids()
        has_changed: bool = integrator.slew.pending_rad > 0.0
        has_changed |= integrator.fill_blind_spots(sample)
        if self.ends_block or self.is_north_due:
            self.heading.field_has_wrong_axes = sample.mag_has_wrong_axes
            has_changed |= self._end_block()
        if not has_changed:
            self.orientation = integrator.predicted()
            return
        self.orientation = integrator.slewed(self.orientation, sample.dt)
        covariance = accumulate(self.estimate_covariance, interval.unseen_turn, 1.0)
        self.covariance = accumulate(covariance, outer(integrator.slew.pending()), 1.0)

    @cython.cfunc
    def _end_block(self) -> bool:
        """True if the estimate has changed."""
        interval = self.interval
        self.ends_block = False
        if self.age_s == 0.0 and not self.upright.can_level(interval):
            variance = (LINEAR_TILT_RAD + self.upright.agitation) ** 2
            self.estimate_covariance = diagonal(variance, variance, self.estimate_covariance[2][2])
        elif self.is_north_due:  # As with the other filters, the output turns to it at once.
            self.is_north_due = self.integrator.is_slewing = False
            self._correct()
        elif interval.span_s > min(self.age_s, INTERVAL_S) or self.rest.is_due():
            self._correct()
        else:
            return False
        return True

    @cython.cfunc
    def _take_aids(self) -> None:
        if not self.is_aided:
            self.aided, self.is_aided = AidedTilt(self.gyro, self.aids), True
        self.aided.take(self.interval, self.integrator.rotation)

    @cython.cfunc
    def _begin_interval(self) -> None:
        self.integrator.begin(self.bias, self.bank.scale)
        self.integrator.is_slewing = self.age_s >= STARTING_S

    @cython.cfunc
    def _correct(self) -> None:
        interval, heading = self.interval, self.heading
        if interval.span_s < 1e-6:
            return
        interval.last = self.integrator.attitude
        self._follow_bias_switch()
        heading.predict(interval, self.rest, self.learns_bias)
        self._weigh_rest()
        mixture = self._step_tilt()
        tilt = to_upright(rotate(interval.last, mixture.up))
        heading.take_field(interval, tilt, mixture.tilt_variance, self.is_still)
        if self.is_aided:
            heading.take_aids(self.aided, interval, self.aids)
            self.aids.expects_north |= self.aided.velocities.count + self.aided.headings.count > 0.0
        turn_rad = heading.settle(mixture, interval.span_s, self._expects_north())
        self.integrator.correct(tilt, turn_rad)
        if self.is_aided:
            self.aided.begin(interval, multiply(about_vertical(turn_rad), tilt))

        # The bank knows the bias about the level axes best, and the lanes the third.
        vertical = dot(mixture.up, subtract(heading.blend.bias, mixture.bias))
        self.bias = add(mixture.bias, scaled(mixture.up, vertical))
        self.age_s += interval.span_s
        self._report(mixture)
        self._begin_interval()

    @cython.cfunc
    def _expects_north(self) -> bool:
        return self.has_seen_field or self.aids.expects_north

    @cython.cfunc
    def _weigh_rest(self) -> None:
        stretch = self.rest.stretch
        stretch.learns_bias = self.learns_bias
        stretch.is_travelling = is_moving = self.bank.is_travelling
        if self.is_aided:
            self.aided.judge_motion()
            stretch.is_travelling |= self.aided.is_travelling
            stretch.wheels_turn = self.heading.wheels.is_turning
            stretch.wheels_roll = self.aided.wheels_roll and self.aided.by_wheels.is_believed()
            is_moving |= self.aided.is_seen_moving()
        self.rest.span_s, self.rest.bias_deviation = 0.0, self.bias_deviation
        self.rest.conclude()
        self.is_still = self.rest.is_steady and not is_moving
        if is_moving and not self.rest.is_given:  # Going straight shows the bias, but is no rest.
            self.rest.at_rest = False
        elif self.rest.span_s > 0.0:
            self.interval.take_rest(self.rest)

    @cython.cfunc
    def _step_tilt(self) -> Mixture:
        if self.upright.is_lost(self.interval):
            self._start_bank(PI * PI)
            self.heading.lose(1.0)
        elif self.needs_bank_start:
            self._start_bank(min(self.covariance[0][0], LINEAR_TILT_RAD**2))
        self.bank.step(self.interval, self.learns_bias)
        if not self.is_aided:
            return self.bank
        self.aided.is_on_ground = self.platform == "ground"
        self.aided.wheels_trust = self.heading.wheels_trust()
        self.aided.step(self.interval, self.bank, self.learns_bias)
        self.velocity_delay_s = self.aided.velocities.delay_s
        return self.aided.mixture

    @cython.cfunc
    def _follow_bias_switch(self) -> None:
        """A bias that is held counts as exact, and its drift is reckoned apart."""
        learns_bias = self.gyro.learns_bias or self.rest.is_given
        is_declared = self.rest.is_given and self.rest.is_due()
        if learns_bias == self.learns_bias and not is_declared:
            return
        self.held_drift = self.heading.drift_deviation(self.bank.up)
        deviation = self.bias_deviation if learns_bias else 0.0
        self.learns_bias = learns_bias
        self.rest.has_stretch &= is_declared  # Its verdict rested on the bias as it was.
        self.bank.set_bias(self.bias, deviation)
        self.heading.set_bias(self.bias, deviation)
        if self.is_aided:
            self.aided.set_bias(self.bias, deviation)

    @cython.cfunc
    def _report(self, mixture: Mixture) -> None:
        interval, blend = self.interval, self.heading.blend
        self.field_disturbed = self.heading.field_disturbed
        self.field_unproven = self.heading.is_field_unproven()
        if self.heading.field.is_known and not (self.field_unproven or self.field_disturbed):
            self.iron = self.heading.iron()
        self.outvoted_gain = self.heading.vote.count(self.heading.lanes, interval.span_s)
        self.has_north |= blend.has_north
        if self.learns_bias:
            self.bias_deviation = largest_deviation(blend.bias_covariance)
        elif not blend.has_north:
            self.held_drift_rad += self.held_drift * interval.span_s
        timing = LATENCY_ERROR_S**2 * dot(interval.rate, interval.rate)
        tilt = 0.5 * (mixture.tilt_variance + TILT_FLOOR_RAD**2) + timing
        variance = blend.variance + timing
        if not self._expects_north():  # A heading that was wrong has misled whoever has used it.
            noise = self.gyro.noise**2 * interval.span_s
            self.free_variance = max(self.free_variance + noise, blend.variance)
            variance = self.free_variance + self.held_drift_rad**2
        self.estimate_covariance = diagonal(tilt, tilt, min(variance, PI * PI))
