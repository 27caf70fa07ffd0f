"""Tilt, as the mixture of a few filters that each assume a kind of motion.

They run apart, so that a wrong one cannot spoil a right one, and are weighted by their evidence.
"""

from math import exp, log, sqrt
from typing import Any, Final

import cython

from marg_fusion.filters.common.algebra import (
    accumulate,
    add,
    conjugate,
    diagonal,
    dot,
    largest_deviation,
    norm,
    outer,
    rotate,
    scaled,
    subtract,
    to_matrix,
    unit,
)
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector
from marg_fusion.filters.kalman.common.gyro import Gyro
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.tilt.course import Course
from marg_fusion.filters.kalman.tilt.gyro_gain import TUMBLING, GyroGain
from marg_fusion.filters.kalman.tilt.history import History
from marg_fusion.filters.kalman.tilt.hypothesis import Hypothesis
from marg_fusion.filters.kalman.tilt.measurements.nonholonomic import Nonholonomic
from marg_fusion.filters.kalman.tilt.mixture import Mixture
from marg_fusion.filters.kalman.tilt.platforms import Track
from marg_fusion.filters.kalman.tilt.strapdown import GYRO_BIAS, LINEAR_TILT_RAD, VELOCITY
from marg_fusion.filters.survey import Survey

# The weights are less sure than they look, so disagreement is weighed by this power of them.
TEMPERING: Final = 0.3
LARGE_BIAS: Final = 0.035  # rad/s of bias that make a filter's account e times less likely.
NEGLIGIBLE: Final = 1e-6  # A weight.
ASTRAY_COSINE: Final = 0.7  # A negligible filter that is further off than this starts again.
TRAVEL_SPEED: Final = 3.0  # m/s by which a speed must be sure to exceed zero to forbid rest.
MISLED_TILT_RAD: Final = 0.12  # When the gyro's gain is found to be far off.
TUMBLING_COST_PER_S: Final = 3.0  # A vehicle does not tumble; a gyro's error then fakes travel.
NEW_COURSE_COST_PER_S: Final = 3.0  # At rest; a tilt that the gyro missed fakes a course.
# The user is told of a course that the bank has long believed in, and that is far past doubt.
TRACK_MEMORY_S: Final = 20.0
SURE_TRACK: Final = 0.7  # A weight.
SURE_TRAVEL_M: Final = 10.0
SURE_CONTRAST: Final = 100.0
SURE_RATIO: Final = 2.0  # Of that to the χ² that is unexplained.
SETTLED_CONTRAST: Final = 1000.0  # The search then rests, until the bank loses that belief.


@cython.final
@cython.cclass
class Bank(Mixture):
    hypotheses: list[Hypothesis]
    on_course: list[Hypothesis]  # Those that need the direction of travel found for them.
    course: Course
    history: History
    gain: GyroGain
    survey: Survey
    track_weight: float  # The recent weight of `on_course`.
    travel: Vector  # m, in the sensor's axes.
    expected_bias: Vector
    scale: Matrix
    tipping: float
    is_travelling: bool

    def __init__(self, models: Any, gyro: Gyro, readings: Any = None) -> None:
        self.hypotheses = [Hypothesis(model, gyro, readings) for model in models]
        self.on_course = [
            self.hypotheses[i] for i in range(len(models)) if type(models[i].motion) is Track
        ]
        self.course, self.gain, self.survey = Course(), GyroGain(), Survey()
        self.history = History()

    @cython.cfunc
    def start(
        self, attitude: Quaternion, tilt_variance: float, bias: Vector, bias_deviation: float
    ) -> None:
        each: Hypothesis
        self.course.forget()
        self.history.forget()
        self.gain.forget()
        self.survey.forget()
        self.track_weight, self.travel = 0.0, (0.0, 0.0, 0.0)
        for each in self.on_course:
            track: Nonholonomic = each.motion  # type: ignore[assignment]
            track.mount(self.course.axes, 0.0)
        for each in self.hypotheses:
            each.start(attitude, tilt_variance, bias, bias_deviation)
            each.recent_evidence = each.lasting_evidence = each.doubt = 0.0
        self.expected_bias = bias
        self._mix()

    @cython.cfunc
    def set_bias(self, bias: Vector, deviation: float) -> None:
        each: Hypothesis
        for each in self.hypotheses:
            each.set_bias(bias, deviation)
        self.history.forget()

    @cython.cfunc
    def reverse(self) -> None:
        each: Hypothesis
        for each in self.hypotheses:
            each.reverse()
        self.course.reverse()
        self.history.forget()
        self.expected_bias = scaled(self.expected_bias, -1.0)
        self._mix()

    @cython.cfunc
    def step(self, interval: Interval, learns_bias: bool) -> None:
        each: Hypothesis
        deviation = largest_deviation(self.bias_covariance) if learns_bias else 0.0
        if len(self.on_course) > 0:
            self._remember(interval, deviation)
        for each in self.hypotheses:
            is_sound = each.step(interval, learns_bias)
            cosine = dot(to_matrix(each.state.attitude)[2], to_matrix(interval.last)[2])
            if not is_sound or (each.weight < NEGLIGIBLE and cosine < ASTRAY_COSINE):
                each.start(interval.last, 2.0 * LINEAR_TILT_RAD**2, interval.bias, deviation)
                each.recent_evidence += log(NEGLIGIBLE)
                if each.state.has_scale:
                    self.gain.forget()
        self._follow_gain(interval, deviation)
        if len(self.on_course) > 0:
            self._follow_course(interval, deviation, learns_bias)
        self._mix()

    @cython.cfunc
    def _remember(self, interval: Interval, bias_deviation: float) -> None:
        each: Hypothesis
        moment = self.history.add(interval)
        moment.tilt_variance, moment.bias_deviation = self.tilt_variance, bias_deviation
        moment.evidence = 0.0
        for each in self.hypotheses:
            moment.evidence += each.weight * each.lasting_evidence

    @cython.cfunc
    def _follow_gain(self, interval: Interval, bias_deviation: float) -> None:
        """One filter learns the gyro's scale. If that is far off, the others take it over."""
        each: Hypothesis
        learner: Hypothesis = self.hypotheses[0]
        gain, state = self.gain, learner.state
        if not state.has_scale:
            return
        is_new = gain.follow(state, interval, learner.gyro.scale_error, learner.motion.across.power)
        self.survey.gain, self.survey.gain_deviation = 1.0 + gain.excess, gain.deviation
        if is_new:
            self.history.forget()
        attitude, variance = state.attitude, MISLED_TILT_RAD**2
        for each in self.hypotheses:
            if is_new:
                each.start(attitude, variance, interval.bias, bias_deviation)
                each.recent_evidence = each.lasting_evidence = 0.0
                if each is learner:
                    gain.free(state)
            if each is not learner:
                each.state.scale = state.scale if gain.is_free else diagonal(0.0, 0.0, 0.0)

    @cython.cfunc
    def _follow_course(self, interval: Interval, bias_deviation: float, learns_bias: bool) -> None:
        each: Hypothesis
        course, span_s = self.course, interval.span_s
        course.follow_up(interval)
        is_settled: bool = self.survey.knows_course and course.contrast > SETTLED_CONTRAST
        if is_settled or self.gain.tumbling > TUMBLING:
            course.is_running = False
        elif course.step(interval, bias_deviation):
            for each in self.on_course:
                track: Nonholonomic = each.motion  # type: ignore[assignment]
                track.mount(course.axes, course.deviation_rad)
                each.replay(self.history, learns_bias)
        weight, cost = 0.0, TUMBLING_COST_PER_S * self.gain.tumbling**2
        is_new: bool = course.axes_cost > 0.0 and not self.survey.knows_course
        if is_new and interval.rest_weight > 0.0:
            cost += NEW_COURSE_COST_PER_S
        for each in self.on_course:
            each.recent_evidence -= cost * span_s
            each.doubt = course.doubt()
            weight += each.weight
            velocity = rotate(conjugate(each.state.attitude), each.state.velocity)
            self.travel = add(self.travel, scaled(velocity, each.weight * span_s))
        self.track_weight += (weight - self.track_weight) * span_s / (span_s + TRACK_MEMORY_S)
        survey, forward = self.survey, course.forward()
        survey.forward = scaled(forward, 1.0 if dot(forward, self.travel) > 0.0 else -1.0)
        survey.up = course.up
        survey.knows_course = (
            self.track_weight > SURE_TRACK
            and norm(self.travel) > SURE_TRAVEL_M
            and course.contrast > max(SURE_CONTRAST, SURE_RATIO * course.unexplained)
        )

    @cython.cfunc
    def _weigh(self) -> None:
        each: Hypothesis
        best = -1e300
        for each in self.hypotheses:
            each.weight = each.log_prior - each.doubt + each.recent_evidence + each.lasting_evidence
            each.weight -= log(each.state.tilt_variance() + 1e-6)  # Inverse-variance weighting.
            each.weight -= norm(subtract(each.state.gyro_bias, self.expected_bias)) / LARGE_BIAS
            best = max(best, each.weight)
        total = 0.0
        for each in self.hypotheses:
            each.tempered_weight = exp(TEMPERING * max(each.weight - best, -100.0))
            each.weight = exp(max(each.weight - best, -100.0))
            total += each.weight
        for each in self.hypotheses:
            each.weight /= total

    @cython.cfunc
    def _mix(self) -> None:
        """The mean and covariance of the mixture, in which disagreement counts."""
        each: Hypothesis
        self._weigh()
        up: Vector = (0.0, 0.0, 0.0)
        self.bias = up
        self.scale = self.bias_covariance = diagonal(0.0, 0.0, 0.0)
        self.tilt_variance = self.tipping = travelling = 0.0
        for each in self.hypotheses:
            state, weight = each.state, each.weight
            up = add(up, scaled(to_matrix(state.attitude)[2], weight))
            self.tilt_variance += weight * state.tilt_variance()
            self.tipping += weight * state.tipping
            self.bias = add(self.bias, scaled(state.gyro_bias, weight))
            self.scale = accumulate(self.scale, state.scale, weight)
            variance = state.errors.variance(VELOCITY) + state.errors.variance(VELOCITY + 1)
            if norm(state.velocity) > TRAVEL_SPEED + 3.0 * sqrt(max(variance, 0.0)):
                travelling += weight
        self.up = unit(up)
        spread_of_means = total = 0.0
        for each in self.hypotheses:
            gap = subtract(to_matrix(each.state.attitude)[2], self.up)
            spread_of_means += each.tempered_weight * dot(gap, gap)
            total += each.tempered_weight
            spread = outer(subtract(each.state.gyro_bias, self.bias))
            spread = accumulate(spread, each.state.errors.block(GYRO_BIAS), 1.0)
            self.bias_covariance = accumulate(self.bias_covariance, spread, each.weight)
        self.tilt_variance += spread_of_means / total
        self.is_travelling = travelling > 0.5
