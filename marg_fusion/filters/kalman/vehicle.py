"""Runs what the aids feed, and gives their word on tilt, heading and rest."""

from math import fabs
from typing import Final

import cython

from marg_fusion.filters.aid_channels import DISAGREES, UNALIGNED, USED, AidChannels
from marg_fusion.filters.common.algebra import dot
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector
from marg_fusion.filters.kalman.common.error_state import LARGE
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.heading.state import HEADING, Heading
from marg_fusion.filters.kalman.heading.true_heading import TrueHeading
from marg_fusion.filters.kalman.heading.wheel_turn import WheelTurn
from marg_fusion.filters.kalman.readings.velocity import VelocityReadings
from marg_fusion.filters.kalman.readings.wheels import WheelReadings
from marg_fusion.filters.kalman.tilt.aided_bank import SILENT_S, AidedBank
from marg_fusion.filters.kalman.tilt.bank import Bank
from marg_fusion.filters.kalman.tilt.mixture import Mixture
from marg_fusion.filters.kalman.tilt.platforms import BY_GNSS, BY_WHEELS
from marg_fusion.filters.sample import Sample

USUAL_DELAY_S: Final = 0.15
# How well GNSS velocity must know heading to replace none, and to replace the magnetometer's.
ALIGNED_RAD: Final = 0.25
BETTER_THAN_FIELD_RAD: Final = 0.08
GUIDING_S: Final = 10.0  # For how long after its last use a true heading outranks the field.
CONFIRMING_TURN_RAD: Final = 1.0
HEADING_TRUST: Final = 0.7
HEADING_MARGIN: Final = 4.0  # Multiplies the GNSS filters' variances of heading and bias.


@cython.final
@cython.cclass
class Vehicle:
    aids: AidChannels
    heading: Heading
    wheels: WheelReadings
    velocities: VelocityReadings
    by_wheels: AidedBank
    by_gnss: AidedBank
    wheel_turn: WheelTurn
    true_heading: TrueHeading
    mixture: Mixture  # Of the unaided bank and these two.
    heading_age_s: float  # Since there were heading readings,
    guided_age_s: float  # and since any aid last gave a heading.
    # Velocity in the wrong axes gives a heading too, which only a turn refutes.
    gnss_turn_rad: float  # Since it was last doubted.
    gnss_is_confirmed: bool
    gnss_is_refuted: bool
    is_on_ground: bool  # By the user's word.
    expects_north: bool
    knows_north: bool

    def __init__(self, heading: Heading, aids: AidChannels) -> None:
        self.aids = aids
        heading.errors.size = LARGE
        self.heading, self.mixture = heading, Mixture()
        self.wheels, self.velocities = WheelReadings(), VelocityReadings()
        self.by_wheels = AidedBank(BY_WHEELS, heading.gyro, self.wheels)
        self.by_gnss = AidedBank(BY_GNSS, heading.gyro, self.velocities)
        self.wheel_turn, self.true_heading = WheelTurn(self.wheels, heading), TrueHeading(heading)
        self.velocities.delay_s = USUAL_DELAY_S
        self.heading_age_s, self.guided_age_s = 0.0, 2.0 * GUIDING_S
        self.gnss_turn_rad, self.gnss_is_confirmed, self.gnss_is_refuted = 0.0, False, False
        self.is_on_ground = self.expects_north = self.knows_north = False

    @cython.cfunc
    def take(self, sample: Sample, interval: Interval, rotation: Matrix, rate: Vector) -> None:
        """After the interval has taken the sample."""
        self.wheels.take(sample, self.aids, interval.span_s)
        self.velocities.follow(interval)
        if self.aids.velocity.is_new:
            self.velocities.take(self.aids.velocity.value, interval)
        if self.aids.heading.is_new:
            self.true_heading.take(self.aids.heading.value[0], rotation, rate)

    @cython.cfunc
    def begin(self, last: Interval, correction: Quaternion) -> None:
        self.wheels.begin()
        self.velocities.begin(last, correction)
        self.true_heading.begin()
        if self.by_gnss.is_running:
            self.velocities.delay_s = self.by_gnss.delay_s

    @cython.cfunc
    def _believes_wheels(self) -> bool:
        return self.wheel_turn.is_believed() and self.by_wheels.is_believed()

    @cython.cfunc
    def moves(self) -> bool:
        return self.wheels.moves() and self._believes_wheels()

    @cython.cfunc
    def stands(self) -> bool:
        return self.wheels.stands() and self.wheels.has_turn_rate() and self._believes_wheels()

    @cython.cfunc
    def is_guided(self) -> bool:
        return self.knows_north and self.guided_age_s < GUIDING_S

    @cython.cfunc
    def update_tilt(self, sample: Sample, interval: Interval, unaided: Bank, learns: bool) -> None:
        """Step the aided banks, and set `mixture`."""
        by_wheels, by_gnss, mixture = self.by_wheels, self.by_gnss, self.mixture
        speeds, velocities = self.wheels.speeds, self.velocities.count
        speeds_s = min(by_wheels.silent_s + interval.span_s, SILENT_S)
        velocities_s = min(by_gnss.silent_s + interval.span_s, SILENT_S)
        by_wheels.step(interval, speeds > 0.0, unaided, learns)
        self._tell_gnss_of_wheels()
        by_gnss.step(interval, velocities > 0.0, unaided, learns)
        if speeds > 0.0:
            is_used = by_wheels.is_believed() and not by_wheels.is_rejected
            self.aids.speed.judge(speeds, USED if is_used else DISAGREES, speeds_s)
        if velocities > 0.0:
            self.expects_north = True
            fate: cython.int = USED if self.knows_north else UNALIGNED
            is_used = by_gnss.is_believed() and not by_gnss.is_rejected
            self.aids.velocity.judge(velocities, fate if is_used else DISAGREES, velocities_s)
        mixture.begin_mixture(unaided)
        if by_wheels.is_running:
            trust = by_wheels.trust * (1.0 - self.wheel_turn.doubt)
            mixture.mix_in(by_wheels.bank, by_wheels.preference, trust)
        if by_gnss.is_running:
            mixture.mix_in(by_gnss.bank, by_gnss.preference, by_gnss.trust)

    @cython.cfunc
    def _tell_gnss_of_wheels(self) -> None:
        velocities, is_read = self.velocities, self.wheels.speeds > 0.0 and self._believes_wheels()
        velocities.is_on_wheels = self.is_on_ground or is_read
        velocities.wheel_speed = self.wheels.speed if is_read else 0.0
        velocities.wheel_axes = self.wheels.axes

    @cython.cfunc
    def update_heading(self, sample: Sample, interval: Interval, learns_bias: bool) -> None:
        span_s = interval.span_s
        self.heading_age_s += span_s
        self.guided_age_s += span_s
        fate = self.wheel_turn.update(interval, self.by_wheels.is_believed(), learns_bias)
        if self.wheels.turns > 0.0:
            self.aids.turn_rate.judge(self.wheels.turns, fate, span_s)
        if self.true_heading.count > 0.0:
            waited_s, self.heading_age_s = min(self.heading_age_s, SILENT_S), 0.0
            fate = DISAGREES
            if self.true_heading.update(waited_s):
                fate, self.guided_age_s = USED, 0.0
                self.expects_north = self.knows_north = True
            self.aids.heading.judge(self.true_heading.count, fate, waited_s)
        self._confirm_gnss(interval)
        self._follow_gnss(sample.has_mag, learns_bias)

    @cython.cfunc
    def _confirm_gnss(self, interval: Interval) -> None:
        by_gnss = self.by_gnss
        if not by_gnss.is_believed():
            self.gnss_turn_rad = 0.0
            if self.knows_north and not (
                self.gnss_is_confirmed or self.true_heading.agreed_s > 0.0
            ):
                self.knows_north, self.gnss_is_refuted = False, True
        elif by_gnss.lead_variance < ALIGNED_RAD**2 and by_gnss.silent_s < SILENT_S:
            self.gnss_turn_rad += dot(interval.rotation[2], interval.turn) / interval.span_s
            if fabs(self.gnss_turn_rad) > CONFIRMING_TURN_RAD:
                self.gnss_is_confirmed, self.gnss_is_refuted = True, False

    @cython.cfunc
    def _follow_gnss(self, has_field: bool, learns_bias: bool) -> None:
        """Those filters have read the same gyro, so unless far less sure their word is taken."""
        by_gnss, heading = self.by_gnss, self.heading
        variance = HEADING_MARGIN * by_gnss.lead_variance
        limit_rad = BETTER_THAN_FIELD_RAD if has_field else ALIGNED_RAD
        is_sound = by_gnss.trust > HEADING_TRUST and not (
            by_gnss.is_rejected or self.gnss_is_refuted
        )
        if variance > limit_rad**2 or not is_sound:
            return
        if by_gnss.silent_s < SILENT_S:
            self.guided_age_s = 0.0
        if self.knows_north and variance > HEADING_MARGIN * heading.errors.variance(HEADING):
            return
        self.knows_north = True
        heading.replace_heading(by_gnss.lead_rad, variance)
        if learns_bias:
            heading.replace_bias(by_gnss.bank, HEADING_MARGIN)

    @cython.cfunc
    def set_bias(self, bias: Vector, deviation: float) -> None:
        self.by_wheels.bank.set_bias(bias, deviation)
        self.by_gnss.bank.set_bias(bias, deviation)

    @cython.cfunc
    def reverse(self) -> None:
        """The smoother gives the velocities without their delay."""
        self.by_wheels.is_running = self.by_gnss.is_running = False
        self.velocities.delay_s = 0.0
        self.velocities.forget()
        self.true_heading.reverse()
