"""Heading, in lanes of its own, so that nothing which tells of heading can move tilt."""

from math import fabs, sqrt
from typing import Final

import cython

from marg_fusion.filters.aid_channels import COPIED, DISAGREES, USED, AidChannels
from marg_fusion.filters.common.algebra import TINY, dot, scaled, subtract, transform, wrapped
from marg_fusion.filters.common.lanes.bank import NEGLIGIBLE, VERDICT, LaneBank
from marg_fusion.filters.common.lanes.lane import (
    BIAS,
    FAULTY,
    FIELD,
    GIVEN,
    GNSS,
    HEADING,
    POOR_GYRO,
    SCALE,
    SOUND,
    WHEELS,
    WRONG_GYRO,
)
from marg_fusion.filters.common.lanes.source import Source
from marg_fusion.filters.common.rest.detector import RestDetector
from marg_fusion.filters.common.shapes import Quaternion, Vector
from marg_fusion.filters.kalman.common.gyro import Gyro
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.heading.blend import Blend
from marg_fusion.filters.kalman.heading.earth import (
    is_disturbed,
    loosen_earth,
    magnetic_lead_rad,
    magnetic_variance,
)
from marg_fusion.filters.kalman.heading.field import LONGEST_DELAY_S, Field
from marg_fusion.filters.kalman.heading.gyro_vote import GyroVote, gain_of
from marg_fusion.filters.kalman.heading.north import GivenHeading, GnssHeading, has_true_north
from marg_fusion.filters.kalman.heading.states import (
    AID_STATES,
    FIELD_DELAY,
    FIELD_STATES,
    GIVEN_DELAY,
    IRON,
    LAST_VARIANCE,
    SHIFT,
)
from marg_fusion.filters.kalman.heading.straights import CALM_RATE, Straights
from marg_fusion.filters.kalman.heading.wheels import COPY, WheelTurn, is_plausible
from marg_fusion.filters.kalman.tilt.aided_bank import SILENT_S
from marg_fusion.filters.kalman.tilt.aided_tilt import AidedTilt
from marg_fusion.filters.kalman.tilt.mixture import Mixture

WARMING: Final = 4.0  # Multiplies the bias walk, as warming drives a bias one way for minutes.
SKEW_NOISE: Final = 0.003  # rad/√s for each rad/s, by the gyro's misalignment.
SCALE_SHARE: Final = 0.4  # Of its scale error; more, and a bent field is learnt as one.
POOR_SCALE: Final = 0.025
POOR_TURNING_NOISE: Final = 0.005  # rad/√s for each rad/s.
# An aid is tested by turning. Each radian that it follows is this much evidence for it,
TURN_EVIDENCE: Final = 4.0
TURN_MEMORY_S: Final = 1.0  # not counting wiggles, nor what a bias could explain.
FAINT_RATE: Final = 0.03  # rad/s
WRONG_AXES_COST: Final = 3.0  # A second, for having trusted a field whose axes the pipeline doubts.
PROVEN_RAD: Final = 0.25
AIDED_ROOM: Final = 22  # Lanes.
VISIBLE_BIAS: Final = 0.001  # rad/s


@cython.final
@cython.cclass
class Heading:
    gyro: Gyro
    lanes: LaneBank
    field: Field
    wheels: WheelTurn
    gnss: GnssHeading
    given: GivenHeading
    straights: Straights
    blend: Blend
    vote: GyroVote
    mean_rate: float
    turn_evidence: float  # Of the last interval.
    field_has_wrong_axes: bool
    field_disturbed: bool

    def __init__(self, gyro: Gyro) -> None:
        self.gyro, self.field, self.blend = gyro, Field(), Blend()

    @cython.cfunc
    def start(self, lanes: LaneBank, variance: float, bias: Vector, deviation: float) -> None:
        """The lanes have just been started."""
        self.lanes = lanes
        for index in range(lanes.count):
            lane = lanes.at(index)
            lane.errors.widen(HEADING, 1, variance)
            poor = POOR_SCALE if lane.belongs_to(POOR_GYRO) else 0.0
            lane.errors.widen(SCALE, 3, (SCALE_SHARE * self.gyro.scale_error) ** 2 + poor * poor)
            lane.weighed_bias = bias
        self.wheels, self.gnss, self.given = WheelTurn(), GnssHeading(), GivenHeading()
        self.straights, self.vote = Straights(), GyroVote()
        self.forget_field()
        self.blend.start(variance, bias, deviation)
        self.mean_rate = self.turn_evidence = 0.0
        self.field_has_wrong_axes = False

    @cython.cfunc
    def forget_field(self) -> None:
        for index in range(self.lanes.count):
            lane = self.lanes.at(index)
            lane.set_mode(FIELD, FAULTY)
            lane.families |= 1 << FIELD
        self.field.readings.forget()
        self.field.is_known = self.field_disturbed = False
        self.field.span_s = 0.0

    @cython.cfunc
    def set_bias(self, bias: Vector, deviation: float) -> None:
        """This also settles the past: no later bias turns the heading for it."""
        for index in range(self.lanes.count):
            self.lanes.at(index).set_vector(BIAS, bias, deviation)
            self.lanes.at(index).weighed_bias = bias

    @cython.cfunc
    def reverse(self) -> None:
        """The rest detector reverses the bias."""
        self.lanes.rescale(FIELD_DELAY, 1, -1.0)
        self.lanes.rescale(GIVEN_DELAY, 1, -1.0)
        self.field.readings.delay_s = -self.field.readings.delay_s
        self.mean_rate, self.straights = -self.mean_rate, Straights()
        for index in range(self.lanes.count):
            self.lanes.at(index).weighed_bias = scaled(self.lanes.at(index).weighed_bias, -1.0)

    @cython.cfunc
    def predict(self, interval: Interval, rest: RestDetector, learns_bias: bool) -> None:
        span_s, up = interval.span_s, interval.rotation[2]
        turns: Vector = (
            interval.rotation_by_x[2][0],
            interval.rotation_by_y[2][1],
            interval.rotation_by_z[2][2],
        )
        turn_rad = turns[0] + turns[1] + turns[2]
        self.lanes.up = scaled(up, 1.0 / span_s)
        self.mean_rate += (turn_rad - self.mean_rate * span_s) / (span_s + TURN_MEMORY_S)
        tested_rad = min(fabs(self.mean_rate) * span_s, fabs(turn_rad)) - FAINT_RATE * span_s
        self.turn_evidence = TURN_EVIDENCE * max(tested_rad, 0.0)
        noise = self.gyro.noise**2 * span_s + interval.aliasing_variance
        noise += SKEW_NOISE**2 * interval.rate_energy
        if interval.unseen_turn[2][2] > 0.0:
            self.lose(interval.unseen_turn[2][2])
        for index in range(self.lanes.count):
            lane = self.lanes.at(index)
            errors, bias = lane.errors, lane.vector(BIAS)
            lane.step_rad = dot(up, subtract(interval.bias, bias)) + dot(turns, lane.vector(SCALE))
            lane.state[HEADING] += lane.step_rad
            lane.notes[SHIFT] += dot(up, subtract(bias, lane.weighed_bias))
            errors.set_transition(HEADING, BIAS, scaled(up, -1.0))
            # Noise alone would teach a lane that may believe anything that the gain is zero.
            is_taught: bool = self.turn_evidence > 0.0 or not lane.belongs_to(WRONG_GYRO)
            errors.set_transition(HEADING, SCALE, scaled(turns, is_taught))
            errors.predict()
            errors.widen(HEADING, 1, noise)
            if lane.belongs_to(POOR_GYRO) or lane.belongs_to(WRONG_GYRO):
                errors.widen(HEADING, 1, POOR_TURNING_NOISE**2 * interval.rate_energy)
            if lane.belongs_to(WRONG_GYRO):
                lane.cost += self.vote.cost(lane, self.lanes.up, self.turn_evidence)
            lane.notes[LAST_VARIANCE] = errors.variance(HEADING)
        if learns_bias:
            self.lanes.wander(WARMING * self.gyro.bias_walk_density(rest.at_rest), span_s)
        is_calm: bool = interval.rate_energy - turn_rad**2 / span_s < CALM_RATE**2 * span_s
        if learns_bias and is_calm and not rest.has_stretch and interval.unseen_turn[2][2] == 0.0:
            self.straights.follow(self.lanes, turn_rad + dot(up, interval.bias), up, span_s)
        else:
            self.straights.begin()

    @cython.cfunc
    def lose(self, variance: float) -> None:
        """The attitude has turned, unseen."""
        for index in range(self.lanes.count):
            lane = self.lanes.at(index)
            if not lane.belongs_to(FIELD):
                loosen_earth(lane, variance)
            if lane.belongs_to(FIELD) or has_true_north(lane):
                lane.errors.widen(HEADING, 1, variance)

    @cython.cfunc
    def take_field(
        self, interval: Interval, tilt: Quaternion, tilt_variance: float, is_still: bool
    ) -> None:
        """Weigh the interval's readings, after correcting them by `tilt`."""
        field, lanes, readings = self.field, self.lanes, self.field.readings
        field.span_s += interval.span_s
        if not readings.has_news():  # Then there is no disturbance to tell of either.
            readings.clear()
            self.field_disturbed = self.field_disturbed and field.span_s < SILENT_S
            return
        readings.finish(tilt, interval.span_s)
        field.prepare(interval, min(field.span_s, SILENT_S), is_still, tilt_variance)
        lanes.widen_states(FIELD_STATES)
        for index in range(lanes.count):
            if not lanes.at(index).belongs_to(FIELD):
                lane = lanes.at(index)
                field.predict(lane)
                if self.field_has_wrong_axes:  # Unless it is the gyro that may be mirrored.
                    gain, deviation = gain_of(lane, lanes.up)
                    lane.cost += WRONG_AXES_COST * field.span_s * (gain > 2.0 * deviation)
        field.may_start_over = self.field_disturbed and not self.field_has_wrong_axes
        field.turn_evidence = self.turn_evidence
        lanes.weigh(field)
        field.find_fit(lanes)
        best = lanes.at(0)
        self.field_disturbed = is_disturbed(best)
        readings.delay_s = min(max(best.state[FIELD_DELAY], -LONGEST_DELAY_S), LONGEST_DELAY_S)
        field.span_s = 0.0

    @cython.cfunc
    def take_aids(self, aided: AidedTilt, interval: Interval, aids: AidChannels) -> None:
        lanes = self.lanes
        lanes.widen_states(AID_STATES)
        lanes.room = AIDED_ROOM
        self._wait(self.wheels, interval)
        self.wheels.is_turning &= self.wheels.span_s < SILENT_S
        self._wait(self.gnss, interval)
        self._wait(self.given, interval)
        if aided.wheels.turns > 0.0 and interval.unseen_turn[2][2] == 0.0:
            self.wheels.prepare(aided.wheels, interval, self.gyro.noise, self.blend.mean_up)
            span_s = self._weigh(self.wheels)
            fate: cython.int = self._fate(WHEELS) if self.wheels.record < 0.0 else USED
            if self._is_copy():
                fate = COPIED
            elif not is_plausible(lanes.at(0)):
                fate = DISAGREES
            aids.turn_rate.judge(aided.wheels.turns, fate, span_s)
        if aided.has_misled and not self.gnss.has_misled:
            self.gnss.withdraw(lanes)
        if aided.velocities.count > 0.0 and self.gnss.prepare(aided):
            self._weigh(self.gnss)
        is_refuted: bool = self.gnss.is_known and self._fate(GNSS) == DISAGREES
        aided.judge_velocity(has_true_north(lanes.at(0)), is_refuted)
        if aided.headings.count > 0.0:
            self.given.prepare(aided.headings, interval)
            span_s = self._weigh(self.given)
            aids.heading.judge(aided.headings.count, self._fate(GIVEN), span_s)
        sources = self.field.is_known + self.wheels.is_known + self.gnss.is_known
        if sources + self.given.is_known > 1:
            self.vote.open(lanes, self.blend.bias_covariance[2][2])

    @cython.cfunc
    def _wait(self, source: Source, interval: Interval) -> None:
        if source.span_s < SILENT_S:
            source.span_s += interval.span_s
            source.evidence += self.turn_evidence

    @cython.cfunc
    def _weigh(self, source: Source) -> float:
        """Returns the time that the readings stood for."""
        span_s = source.span_s
        self.lanes.weigh(source)
        source.span_s = source.evidence = 0.0
        return span_s

    @cython.cfunc
    def _fate(self, source: cython.int) -> cython.int:
        share = self.lanes.share(source, FAULTY) + self.blend.offset_share * (source == GIVEN)
        return DISAGREES if share > VERDICT else USED

    @cython.cfunc
    def _is_copy(self) -> bool:
        """By the gyro's noise or its bias. Without either, a copy is as good as the truth."""
        best, up = self.lanes.at(0), self.wheels.up
        if self.wheels.shares_noise or self.lanes.share(WHEELS, COPY) < VERDICT:
            return self.wheels.shares_noise
        bias = fabs(dot(up, best.vector(BIAS)))
        return bias > VISIBLE_BIAS + 3.0 * (
            best.errors.deviation(BIAS, up) + fabs(self.wheels.mean_gap)
        )

    @cython.cfunc
    def settle(self, bank: Mixture, span_s: float, expects_north: bool) -> float:
        """Returns the turn that the output's heading is to make."""
        self.blend.settle(self.lanes, bank, span_s, expects_north)
        if self.field.readings.count > 0.0:
            self.field.follow(self.lanes.at(0), self.blend.turn_rad)
            self.field.readings.clear()
        self.given.last_lead_rad -= self.blend.turn_rad
        return self.blend.turn_rad

    @cython.cfunc
    def wheels_trust(self) -> float:
        """Wheels that miss a turn are not to be trusted for their speed either."""
        if not self.wheels.is_known:
            return 1.0
        return (1.0 - self.lanes.share(WHEELS, FAULTY)) * is_plausible(self.lanes.at(0))

    @cython.cfunc
    def rests_on(self, source: Source) -> bool:
        return self.lanes.at(0).modes[source.index] == SOUND and source.span_s < SILENT_S

    @cython.cfunc
    def is_field_unproven(self) -> bool:
        """Whether the lanes that trust the field are far from sure of its north."""
        best, variance, total = self.lanes.at(0), 0.0, TINY
        if is_disturbed(best):
            return False
        best_rad = magnetic_lead_rad(best)
        for index in range(self.lanes.count):
            lane = self.lanes.at(index)
            if lane.weight > NEGLIGIBLE and not is_disturbed(lane):
                gap_rad = wrapped(magnetic_lead_rad(lane) - best_rad)
                variance += lane.weight * (magnetic_variance(lane) + gap_rad * gap_rad)
                total += lane.weight
        return variance > PROVEN_RAD**2 * total

    @cython.cfunc
    def iron(self) -> Vector:
        """In the readings' unit."""
        return scaled(self.lanes.at(0).vector(IRON), 1.0 / self.field.per_unit)

    @cython.cfunc
    def drift_deviation(self, up: Vector) -> float:
        covariance = self.blend.bias_covariance
        return sqrt(max(dot(up, transform(covariance, up)), 0.0))
