"""One filter of the bank: an inertial state, a model of motion, and how well that has done."""

from math import log
from typing import Any, Final

import cython

from marg_fusion.filters.common.algebra import (
    diagonal,
    dot,
    outer,
    subtract,
)
from marg_fusion.filters.common.rest.detector import GATE
from marg_fusion.filters.common.shapes import Quaternion, Vector
from marg_fusion.filters.kalman.common.gyro import Gyro
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.common.noise_level import NoiseLevel
from marg_fusion.filters.kalman.common.zero_rate import measure_bias
from marg_fusion.filters.kalman.tilt.history import History
from marg_fusion.filters.kalman.tilt.measurements.bounded_velocity import BoundedVelocity
from marg_fusion.filters.kalman.tilt.measurements.gate import VelocityGate
from marg_fusion.filters.kalman.tilt.measurements.gnss_velocity import GnssVelocity
from marg_fusion.filters.kalman.tilt.measurements.motion import MotionModel
from marg_fusion.filters.kalman.tilt.measurements.nonholonomic import Nonholonomic
from marg_fusion.filters.kalman.tilt.measurements.rotor_drag import RotorDrag
from marg_fusion.filters.kalman.tilt.measurements.standstill import (
    measure_no_acceleration,
    measure_no_velocity,
)
from marg_fusion.filters.kalman.tilt.measurements.wheel_speed import WheelSpeed
from marg_fusion.filters.kalman.tilt.platforms import Drag, Gnss, Track, Wheels
from marg_fusion.filters.kalman.tilt.strapdown import GYRO_BIAS, TILT, VELOCITY, YAW, Strapdown

EVIDENCE_MEMORY_S: Final = 3.0
# A share lasts longer, or a filter that has taken acceleration for tilt would soon be forgiven.
LASTING_SHARE: Final = 0.1
LASTING_MEMORY_S: Final = 50.0
MISFIT_WEIGHT: Final = 0.25  # Under the ½ of a likelihood, since the innovations are not white.
BANDWIDTH_HZ: Final = 0.4  # Over which the noise densities describe the motion.
TOP_SPEED: Final = 60.0  # m/s; a model that needs more to explain the force is soon disbelieved.
UNNOTICED_S: Final = 2.0  # How long a jump in bias tips the attitude before rest reveals it.
# Past these the state has run wild, on junk or on readings in the wrong unit.
WILD_SPEED: Final = 300.0  # m/s
WILD_GYRO_BIAS: Final = 1.5  # rad/s
WILD_ACCEL_BIAS: Final = 3.0  # m/s²
WILD_SCALE: Final = 2.0
LEAST_SCALE: Final = -0.8


@cython.cfunc
def motion_for(model: Any, readings: Any) -> MotionModel:
    across, motion = NoiseLevel(*model.across), model.motion
    if isinstance(motion, Track):
        track: Nonholonomic = Nonholonomic(across, model.first_speed)
        if isinstance(motion, Wheels):
            wheels: WheelSpeed = WheelSpeed(across, model.first_speed)
            wheels.gate = VelocityGate(motion.surge.floor)
            wheels.readings, track = readings, wheels
        track.vertical, track.surge = NoiseLevel(*motion.vertical), NoiseLevel(*motion.surge)
        track.cruise_speed, track.speed_density = motion.cruise_speed, motion.speed_noise**2
        track.lever_prior_m = motion.lever_m
        track.mount(diagonal(1.0, 1.0, 1.0), 0.0)
        return track
    if isinstance(motion, Drag):
        drag: RotorDrag = RotorDrag(across, model.first_speed)
        drag.time_sign = 1.0
        return drag
    if isinstance(motion, Gnss):
        gnss: GnssVelocity = GnssVelocity(across, model.first_speed)
        gnss.readings, gnss.gate = readings, VelocityGate(across.floor)
        return gnss
    return BoundedVelocity(across, model.first_speed)


@cython.final
@cython.cclass
class Hypothesis:
    gyro: Gyro
    state: Strapdown
    motion: MotionModel
    usual_bias: float
    further_noise: float
    turning_noise: float
    slip_noise: float
    slip_speed: float
    log_prior: float
    doubt: float  # Taken off that, while its course may be a chance fit.
    handicap: float
    recent_evidence: float  # Log likelihoods with fading memories.
    lasting_evidence: float
    weight: float
    tempered_weight: float

    def __init__(self, model: Any, gyro: Gyro, readings: Any) -> None:
        """`model` is a `platforms.Model`; `readings` are of the sensor that it needs, if any."""
        is_large = model.learns_scale or isinstance(model.motion, Wheels)
        self.state = Strapdown(is_large, model.learns_scale, isinstance(model.motion, Gnss))
        self.gyro = gyro
        self.usual_bias, self.turning_noise = model.gyro_bias, model.turning_noise
        self.further_noise = model.gyro_noise
        self.slip_noise, self.slip_speed = model.slip_noise, model.slip_speed
        self.log_prior, self.handicap = log(model.prior), model.handicap_per_s
        self.recent_evidence = self.lasting_evidence = self.weight = self.tempered_weight = 0.0
        self.doubt = 0.0
        self.motion = motion_for(model, readings)

    @cython.cfunc
    def start(
        self, attitude: Quaternion, tilt_variance: float, bias: Vector, bias_deviation: float
    ) -> None:
        deviation = min(bias_deviation, self.gyro.bias_prior(self.usual_bias))
        self.state.start(attitude, tilt_variance, bias, deviation, self.gyro.scale_error)
        self.motion.start(self.state)

    @cython.cfunc
    def replay(self, history: History, learns_bias: bool) -> None:
        """Start again from what the bank knew at the oldest moment, and catch up."""
        moment = history.at(0)
        first = moment.interval
        self.start(first.first, 0.5 * moment.tilt_variance, first.bias, moment.bias_deviation)
        self.recent_evidence, self.lasting_evidence = 0.0, moment.evidence
        place: cython.int
        for place in range(history.count):
            self.step(history.at(place).interval, learns_bias)

    @cython.cfunc
    def set_bias(self, bias: Vector, deviation: float) -> None:
        deviation = min(deviation, self.gyro.bias_prior(self.usual_bias))
        self.state.gyro_bias = bias
        self.state.errors.reset(GYRO_BIAS, 3, deviation)
        self.state.errors.widen(TILT, 2, (deviation * UNNOTICED_S) ** 2)

    @cython.cfunc
    def step(self, interval: Interval, learns_bias: bool) -> bool:
        """Predict, measure and score. False if the state has run wild."""
        state, motion, span_s = self.state, self.motion, interval.span_s
        errors = state.errors
        if state.level(interval):
            motion.start(state)
        else:
            unseen = interval.unseen_turn
            errors.widen(TILT, 1, unseen[0][0])
            errors.widen(TILT + 1, 1, unseen[1][1])
            errors.widen_pair(TILT, TILT + 1, unseen[0][1])
        state.predict(interval, motion.holds_course)
        gyro_variance = self._gyro_variance(interval)
        errors.widen(TILT, 2, gyro_variance)
        if state.has_yaw:
            errors.widen(YAW, 1, gyro_variance + interval.unseen_turn[2][2])
        is_at_rest: bool = interval.rest_weight > 0.0
        if learns_bias:
            errors.widen(GYRO_BIAS, 3, self.gyro.bias_walk_density(is_at_rest) * span_s)
        if interval.is_unread():
            return self._is_sound()
        if is_at_rest:
            if learns_bias:
                self._measure_bias(interval)
            measure_no_acceleration(state, interval.rest_accel_density)
            if motion.holds_course:
                measure_no_velocity(state)
        motion.update(state)
        state.apply_errors()

        speeding = dot(state.velocity, state.velocity) / TOP_SPEED**2
        cost = BANDWIDTH_HZ * motion.log_density + self.handicap + speeding * speeding
        cost = cost * span_s + MISFIT_WEIGHT * log(state.misfit)
        if not (self._is_sound() and cost < 1e30):
            return False
        self.recent_evidence *= EVIDENCE_MEMORY_S / (EVIDENCE_MEMORY_S + span_s)
        self.lasting_evidence *= LASTING_MEMORY_S / (LASTING_MEMORY_S + span_s)
        self.recent_evidence -= cost
        self.lasting_evidence -= LASTING_SHARE * cost
        return True

    @cython.cfunc
    def _measure_bias(self, interval: Interval) -> None:
        """Rest was judged by the mixture's bias. A filter that is at odds with it gives way."""
        state, errors = self.state, self.state.errors
        jump = subtract(interval.rest_rate, state.gyro_bias)
        x, y, z = errors.block(GYRO_BIAS)
        if dot(jump, jump) > GATE * (min(x[0], y[1], z[2]) + 1.0 / interval.rest_weight):
            errors.widen_block(GYRO_BIAS, outer(jump))
            if interval.rest_is_news:
                errors.widen(TILT, 2, dot(jump, jump) * UNNOTICED_S**2)
        measure_bias(errors, GYRO_BIAS, state.gyro_bias, interval, self.gyro.noise)

    @cython.cfunc
    def _gyro_variance(self, interval: Interval) -> float:
        """A poor gyro shows as velocity that the model forbids, so that counts as its noise."""
        power = self.motion.across.power
        slip = power * power / (power + self.slip_speed**2)
        density = self.gyro.noise**2 + self.further_noise**2 + self.slip_noise**2 * slip
        turning = self.turning_noise**2 * interval.rate_energy
        return density * interval.span_s + turning + interval.aliasing_variance

    @cython.cfunc
    def _is_sound(self) -> bool:
        """NaN fails each test."""
        state = self.state
        x, y, z = state.scale
        return (
            dot(state.velocity, state.velocity) < WILD_SPEED**2
            and dot(state.gyro_bias, state.gyro_bias) < WILD_GYRO_BIAS**2
            and dot(state.accel_bias, state.accel_bias) < WILD_ACCEL_BIAS**2
            and dot(x, x) + dot(y, y) + dot(z, z) < WILD_SCALE**2
            and min(x[0], y[1], z[2]) > LEAST_SCALE
            and state.errors.variance(VELOCITY) >= 0.0
            and state.tilt_variance() >= 0.0
        )

    @cython.cfunc
    def reverse(self) -> None:
        self.state.reverse()
        self.motion.reverse(self.state)
