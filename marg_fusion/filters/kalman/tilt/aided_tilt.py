"""Gathers the aids' readings, runs the banks that they feed, and mixes in the unaided one."""

from math import atan2, fabs, hypot, sqrt
from typing import Final

import cython

from marg_fusion.filters.aid_channels import DISAGREES, UNALIGNED, USED, AidChannels
from marg_fusion.filters.common.algebra import dot, scaled, subtract, wrapped
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector
from marg_fusion.filters.kalman.common.gyro import Gyro
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.readings.coherence import Coherence
from marg_fusion.filters.kalman.readings.heading import HeadingReadings
from marg_fusion.filters.kalman.readings.velocity import VelocityReadings
from marg_fusion.filters.kalman.readings.wheels import WheelReadings
from marg_fusion.filters.kalman.tilt.aided_bank import SILENT_S, AidedBank
from marg_fusion.filters.kalman.tilt.bank import Bank
from marg_fusion.filters.kalman.tilt.mixture import Mixture
from marg_fusion.filters.kalman.tilt.platforms import BY_GNSS, BY_WHEELS
from marg_fusion.filters.survey import Survey

VIBRATION_KEPT: Final = 0.7  # From block to block.
USUAL_DELAY_S: Final = 0.15
CLEAR_COHERENCE: Final = 0.4
WRONG_YAW_RAD: Final = 0.4
ALONG: Final = 0.95  # A cosine.
WILD_SCALE: Final = 0.4
# Speeds that noise does not explain, in m/s.
ROLLING_SPEED: Final = 0.02
GNSS_SPEED: Final = 0.4


@cython.final
@cython.cclass
class AidedTilt:
    aids: AidChannels
    wheels: WheelReadings
    velocities: VelocityReadings
    headings: HeadingReadings
    coherence: Coherence
    by_wheels: AidedBank
    by_gnss: AidedBank
    mixture: Mixture  # Of the unaided bank and these two.
    is_on_ground: bool  # By the user's word.
    wheels_trust: float  # By their turn rate.
    wheels_roll: bool
    has_turn_rate: bool
    is_travelling: bool
    gnss_moves: bool
    has_misled: bool  # Taking the course for the heading has, as the IMU faces another way.

    def __init__(self, gyro: Gyro, aids: AidChannels) -> None:
        self.aids, self.mixture = aids, Mixture()
        self.wheels, self.velocities = WheelReadings(), VelocityReadings()
        self.headings, self.coherence = HeadingReadings(), Coherence()
        self.by_wheels = AidedBank(BY_WHEELS, gyro, self.wheels)
        self.by_gnss = AidedBank(BY_GNSS, gyro, self.velocities)
        self.velocities.delay_s, self.wheels.force_density, self.velocities.force_density = (
            USUAL_DELAY_S,
            0.0,
            0.0,
        )
        self.is_on_ground = self.wheels_roll = self.has_turn_rate = self.has_misled = False
        self.gnss_moves, self.is_travelling, self.wheels_trust = False, False, 1.0

    @cython.cfunc
    def take(self, interval: Interval, rotation: Matrix) -> None:
        """After the interval has taken a sample."""
        aids = self.aids
        self.velocities.follow(interval)
        if not aids.has_new:
            return
        self.wheels.take(aids, interval)
        if aids.velocity.is_new:
            self.velocities.take(aids.velocity.value, interval)
        if aids.heading.is_new:
            self.headings.take(aids.heading.value[0], rotation, interval.rate, interval.span_s)

    @cython.cfunc
    def begin(self, last: Interval, correction: Quaternion) -> None:
        self.wheels.begin()
        self.velocities.begin(last, correction)
        self.headings.begin()
        self.coherence.turned_rad += 2.0 * atan2(correction[3], correction[0])
        if self.by_gnss.is_running:
            self.velocities.delay_s = self.by_gnss.delay_s

    @cython.cfunc
    def follow_vibration(self, block: Block, wobble: float) -> None:
        """As far as it moves the force's mean, it adds up to a velocity that never was."""
        density = min(block.forces.white_noise(), wobble) * block.span_s / 3.0
        density += VIBRATION_KEPT * (self.wheels.force_density - density)
        self.wheels.force_density = self.velocities.force_density = density

    @cython.cfunc
    def judge_motion(self) -> None:
        """A speed that is of no use for tilt still shows travel; but a turn rate says more."""
        wheels, velocities = self.wheels, self.velocities
        if wheels.speeds + wheels.turns > 0.0 or self.by_wheels.silent_s > SILENT_S:
            self.wheels_roll = hypot(wheels.speed, wheels.sideways_speed) > ROLLING_SPEED
            self.has_turn_rate = wheels.turns > 0.0
        if velocities.count > 0.0 or self.by_gnss.silent_s > SILENT_S:
            self.gnss_moves = hypot(velocities.velocity[0], velocities.velocity[1]) > GNSS_SPEED
        self.is_travelling = self.wheels_roll and not self.has_turn_rate
        self.is_travelling |= self.gnss_moves and self.by_gnss.is_proven()

    @cython.cfunc
    def is_seen_moving(self) -> bool:
        """By an aid that is believed."""
        by_wheels: bool = self.wheels_roll and self.by_wheels.is_used() and self.wheels_trust > 0.5
        return by_wheels or (self.gnss_moves and self.by_gnss.is_proven())

    @cython.cfunc
    def step(self, interval: Interval, unaided: Bank, learns_bias: bool) -> None:
        """Step the aided banks, and set `mixture`."""
        by_wheels, by_gnss, mixture = self.by_wheels, self.by_gnss, self.mixture
        speeds, velocities = self.wheels.speeds, self.velocities
        speeds_s = min(by_wheels.silent_s + interval.span_s, SILENT_S)
        by_wheels.step(interval, speeds > 0.0, unaided, learns_bias)
        if speeds > 0.0:
            # A wrong unit may be learnt, but the user should still be told.
            is_right: bool = by_wheels.is_used() and fabs(by_wheels.scale_error()) < WILD_SCALE
            self.aids.speed.judge(speeds, USED if is_right else DISAGREES, speeds_s)
        is_read = speeds > 0.0 and by_wheels.is_believed()
        velocities.is_on_wheels = (self.is_on_ground or is_read) and not self.has_misled
        velocities.wheel_speed = self.wheels.speed if is_read else 0.0
        velocities.wheel_axes = self.wheels.axes
        velocities.span_s = min(by_gnss.silent_s + interval.span_s, SILENT_S)
        self._follow_coherence(unaided.survey)
        by_gnss.step(interval, velocities.count > 0.0, unaided, learns_bias)
        mixture.begin_mixture(unaided)
        if by_wheels.is_running:
            mixture.mix_in(
                by_wheels.bank, by_wheels.preference, by_wheels.trust * self.wheels_trust
            )
        if by_gnss.is_running:
            mixture.mix_in(by_gnss.bank, by_gnss.preference, by_gnss.trust)

    @cython.cfunc
    def _follow_coherence(self, survey: Survey) -> None:
        readings = self.velocities
        span_s = readings.at_s - readings.last_at_s
        self.coherence.agreement_s = 0.0
        if readings.count > 0.0 and 1e-3 < span_s < SILENT_S:
            seen = scaled(subtract(readings.velocity, readings.last_velocity), 1.0 / span_s)
            felt = scaled(subtract(readings.kick, readings.last_kick), 1.0 / span_s)
            self.coherence.follow(seen, felt, span_s)
        bank, coherence = self.by_gnss, self.coherence
        bank.is_refuted = coherence.is_mirrored
        gap_rad = fabs(wrapped(coherence.lead_rad - bank.lead_rad)) - 3.0 * sqrt(bank.lead_variance)
        is_wrong: bool = coherence.direct_share > CLEAR_COHERENCE and gap_rad > WRONG_YAW_RAD
        is_wrong |= survey.knows_course and fabs(dot(survey.forward, self.wheels.axes[0])) < ALONG
        if is_wrong and readings.is_on_wheels and bank.is_running:
            bank.is_running, self.has_misled = False, True

    @cython.cfunc
    def judge_velocity(self, is_aligned: bool, has_wrong_heading: bool) -> None:
        if self.velocities.count > 0.0:
            fate: cython.int = USED if is_aligned else UNALIGNED
            if has_wrong_heading or not self.by_gnss.is_used():
                fate = DISAGREES
            self.aids.velocity.judge(self.velocities.count, fate, self.velocities.span_s)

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
