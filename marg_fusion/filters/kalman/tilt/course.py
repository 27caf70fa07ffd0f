"""Finds the direction of travel in the sensor's axes, from turns and changes of speed.

A vehicle in the plane, which does not slip, is a linear system in its own axes. The sensor's yaw θ
on it only turns the inputs, so the estimate and each innovation are linear in cos θ and sin θ, and
the gains do not depend on θ. One small filter thus stands for every θ, with no first guess, and
its χ² is a quadratic form in (cos θ, sin θ).
"""

from math import atan2, cos, sin, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    GRAVITY,
    add,
    blend,
    conjugate,
    cross,
    diagonal,
    dot,
    multiply,
    nearest_axis,
    scaled,
    subtract,
    to_matrix,
    transform,
    transform_back,
    unit,
)
from marg_fusion.filters.common.error_state import SMALL, ErrorState
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.common.noise_level import NoiseLevel
from marg_fusion.filters.kalman.tilt.measurements.nonholonomic import MOUNTING_RAD, USUAL_SURGE
from marg_fusion.filters.kalman.tilt.strapdown import LINEAR_TILT_RAD

# Pairs of states, forward and to the left, half way through the last interval.
SPEED: Final = 0  # m/s
LEAK: Final = 2  # m/s² that the level force lacks, as the output's tilt is wrong.
DRIFT: Final = 4  # m/s³ by which that grows, as the output's bias is wrong.
ARM: Final = 6  # One state: m by which the sensor is ahead of the axle that does not steer.
# Two more rows of the covariance hold the estimate for θ = 0 and for θ = 90°, so that the
# filter's own arithmetic predicts and updates both.
BY_COSINE: Final = 7
BY_SINE: Final = 8

FIRST_SPEED: Final = 20.0  # m/s
FIRST_SLIP: Final = 0.4  # m/s
FIRST_BIAS: Final = 0.01  # rad/s
RESTED_BIAS: Final = 3e-4  # rad/s
RESTED_FORCE: Final = 0.05  # m/s²
LONGEST_EVEN_S: Final = 15.0  # No acceleration reads like rest for longer.
REST_GATE: Final = 6.0  # χ²
FIRST_ARM_M: Final = 1.0
HEIGHT_M: Final = 1.0  # Above the point that the vehicle rocks about.
GYRO_NOISE: Final = 4e-4  # rad/√s,
SLIP_NOISE: Final = 0.002  # and more for each m/s of slip.
BIAS_WALK: Final = 5e-5  # rad/s/√s
FORCE_NOISE: Final = 0.01  # m/s²/√Hz
UP_MEMORY_S: Final = 30.0
MEMORY_S: Final = 100.0
# A tilt that the gyro missed looks like acceleration, but a vehicle that accelerates also sways.
SWAY_RATE: Final = 0.002  # rad/s
RECENT_S: Final = 5.0
# The innovations are neither white nor Gaussian, so a direction costs its χ² over the sum of this
# and the χ² that none explains. It costs more if it is not x; most sensors are mounted square.
REFUTING: Final = 20.0
SQUARE_COST: Final = 0.2
ASKEW_COST: Final = 0.4
CHANGE_COST: Final = 0.2
DEVIATION_COST: Final = 0.03  # Of a direction that is one deviation off the likeliest.
WIDEST_DEVIATION_RAD: Final = 0.1
MOST_DOUBT: Final = 2.5  # A log likelihood.
CONVINCING_SHARPNESS: Final = 1.8
# The bank's own states take up smaller angles than these, which are sines.
TOLERATED_YAW: Final = 0.08
TOLERATED_PITCH: Final = 0.35
TOLERATED_ROLL: Final = 0.55


@cython.final
@cython.cclass
class Course:
    axes: Matrix  # Rows: the vehicle's forward (or backward), left and up, in the sensor's axes.
    axes_cost: float  # For not being x.
    deviation_rad: float  # As it was known when they were chosen; 0 if they are square.
    errors: ErrorState
    slip: NoiseLevel
    surge: NoiseLevel
    up: Vector  # The direction of the mean force,
    reference: Vector  # and the one across it from which θ is counted.
    age_s: float
    rest_s: float
    is_running: bool
    # χ² = unexplained + contrast · sin²(θ - the likeliest θ).
    misses: Vector  # Twice its parts in cos 2θ and in sin 2θ, and twice its mean.
    recent_misses: Vector
    unexplained: float
    contrast: float
    cosine: float  # Of the likeliest θ.
    sine: float
    # The output's attitude and bias as of the last interval, and two vectors in its world.
    attitude: Quaternion
    bias: Vector
    ahead: Vector  # The reference, levelled.
    late_kick: Vector

    def __init__(self) -> None:
        self.errors = ErrorState(SMALL, DRIFT)
        self.slip, self.surge = NoiseLevel(0.03, 0.1, 3.0), NoiseLevel(0.16, 5.0, 3.0)
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        self.axes, self.axes_cost, self.deviation_rad = diagonal(1.0, 1.0, 1.0), 0.0, 0.0
        self.up = self.reference = self.misses = self.recent_misses = (0.0, 0.0, 0.0)
        self.late_kick = self.bias = (0.0, 0.0, 0.0)
        self.age_s = self.rest_s = self.unexplained = self.contrast = self.sine = 0.0
        self.cosine, self.is_running = 1.0, False

    @cython.cfunc
    def follow_up(self, interval: Interval) -> None:
        """Call this for every interval, even while the search rests."""
        span_s = interval.span_s
        force = unit(transform_back(interval.rotation, interval.kick))
        if not self.misses[2] < 1e30:  # It has run wild, on junk.
            self.forget()
        if self.age_s == 0.0:
            self.reference = (1.0, 0.0, 0.0) if force[0] ** 2 < 0.5 else (0.0, 0.0, 1.0)
        self.age_s += span_s
        self.up = unit(blend(self.up, force, min(span_s / min(self.age_s, UP_MEMORY_S), 1.0)))
        self.reference = unit(cross(cross(self.up, self.reference), self.up))

    @cython.cfunc
    def step(self, interval: Interval, bias_deviation: float) -> bool:
        """True if `axes` have changed."""
        span_s = interval.span_s
        up = unit(transform(interval.rotation, self.up))
        if not up[2] > 0.0:
            self.is_running = False
            return False
        if not self.is_running:
            self._start(interval, bias_deviation)
        self._predict(interval, up)
        force = scaled(interval.kick, 1.0 / span_s)
        self.rest_s = self.rest_s + span_s if interval.rest_weight > 0.0 else 0.0
        if self.rest_s > 0.0:
            self._stand(force)
        self._forbid_slip(scaled(interval.turn, 1.0 / span_s), span_s)
        self._bound_surge(force, span_s)

        x, y, total = self.misses
        angle_rad = 0.5 * atan2(-y, -x)
        self.cosine, self.sine = cos(angle_rad), sin(angle_rad)
        self.contrast = sqrt(x * x + y * y)
        self.unexplained = 0.5 * (total - self.contrast)
        return self._choose_axes()

    @cython.cfunc
    def _start(self, interval: Interval, bias_deviation: float) -> None:
        errors = self.errors
        errors.clear()
        errors.widen(SPEED, 1, FIRST_SPEED**2)
        errors.widen(SPEED + 1, 1, (2.0 * FIRST_SLIP) ** 2)
        errors.widen(LEAK, 2, (GRAVITY * LINEAR_TILT_RAD) ** 2)
        errors.widen(DRIFT, 2, (GRAVITY * min(bias_deviation, FIRST_BIAS)) ** 2)
        errors.widen(ARM, 1, FIRST_ARM_M**2)
        self.slip.power, self.surge.power = FIRST_SLIP**2, USUAL_SURGE**2
        self.attitude, self.bias = interval.first, interval.bias
        self.ahead = transform(interval.rotation, self.reference)
        self.late_kick, self.is_running = (0.0, 0.0, 0.0), True

    @cython.cfunc
    def _predict(self, interval: Interval, up: Vector) -> None:
        """`up` is the vehicle's, in the output's world."""
        errors, span_s = self.errors, interval.span_s
        # Levelled by the shortest turn, so that a bank changes every direction's heading alike.
        ahead = transform(interval.rotation, self.reference)
        ahead = unit(subtract(ahead, scaled(add(up, (0.0, 0.0, 1.0)), ahead[2] / (1.0 + up[2]))))
        correction = to_matrix(multiply(interval.first, conjugate(self.attitude)))
        before = transform(correction, self.ahead)
        c, s, _ = unit((dot(before, ahead), cross(before, ahead)[2], 0.0))
        self.ahead, self.attitude = ahead, interval.last
        errors.set_transition(SPEED, SPEED, (c - 1.0, s, c * span_s))
        errors.set_transition(SPEED, LEAK + 1, (s * span_s, 0.5 * span_s * span_s, 0.0))
        errors.set_transition(SPEED + 1, SPEED, (-s, c - 1.0, -s * span_s))
        errors.set_transition(SPEED + 1, LEAK + 1, (c * span_s, 0.0, 0.5 * span_s * span_s))
        errors.set_transition(LEAK, LEAK, (c - 1.0, s, span_s))
        errors.set_transition(LEAK + 1, LEAK, (-s, c - 1.0, 0.0))
        errors.set_transition(LEAK + 1, DRIFT, (0.0, span_s, 0.0))
        errors.predict()

        mean_kick = scaled(interval.travel, 1.0 / span_s)
        tipped: Vector = (-GRAVITY * correction[0][2], -GRAVITY * correction[1][2], 0.0)
        late_kick = transform(correction, (self.late_kick[0], self.late_kick[1], 0.0))
        self._add(SPEED, add(add(late_kick, mean_kick), scaled(tipped, 0.5 * span_s)))
        self._add(LEAK, tipped)
        bias_turn = transform(interval.rotation, subtract(interval.bias, self.bias))
        self._add(DRIFT, cross(bias_turn, (0.0, 0.0, GRAVITY / span_s)))
        self.late_kick, self.bias = subtract(interval.kick, mean_kick), interval.bias

        variance = (GYRO_NOISE**2 + SLIP_NOISE**2 * self.slip.power) * span_s
        variance += interval.unseen_turn[0][0] + interval.unseen_turn[1][1]
        errors.widen(LEAK, 2, GRAVITY**2 * (variance + interval.aliasing_variance))
        errors.widen(DRIFT, 2, (GRAVITY * BIAS_WALK) ** 2 * span_s)
        errors.widen(SPEED, 2, FORCE_NOISE**2 * span_s + (GRAVITY * interval.unread_s) ** 2)

    @cython.cfunc
    def _stand(self, force: Vector) -> None:
        """The output has the bias and the force is upright, unless this is even acceleration."""
        errors = self.errors
        east, north, _ = add(self.in_world(LEAK), force)
        if east * east + north * north < REST_GATE * (errors.variance(LEAK) + RESTED_FORCE**2):
            errors.reset(DRIFT, 2, GRAVITY * RESTED_BIAS)
            errors.reset(LEAK, 2, RESTED_FORCE)
            self._add(LEAK, scaled(force, -1.0))
        elif self.rest_s > LONGEST_EVEN_S:
            self.is_running = False

    @cython.cfunc
    def _add(self, first: cython.int, change: Vector) -> None:
        """Add an input, given in the output's world, to a pair of states."""
        errors, along, across = self.errors, dot(self.ahead, change), cross(self.ahead, change)[2]
        errors.widen_pair(first, BY_COSINE, along)
        errors.widen_pair(first, BY_SINE, across)
        errors.widen_pair(first + 1, BY_COSINE, across)
        errors.widen_pair(first + 1, BY_SINE, -along)

    @cython.cfunc
    def _forbid_slip(self, rate: Vector, span_s: float) -> None:
        errors = self.errors
        errors.jacobian[SPEED + 1] = 1.0
        errors.jacobian[ARM] = -dot(rate, self.up)
        errors.innovate(0.0)
        x, y = errors.cross_covariance[BY_COSINE], errors.cross_covariance[BY_SINE]
        miss: Vector = (x * x - y * y, 2.0 * x * y, x * x + y * y)
        # The noise is that of the θ that lately did best, or a wrong one would hide in its own.
        best = unit((self.recent_misses[0], self.recent_misses[1], 0.0))
        variance = self.slip.follow(0.5 * (miss[2] - dot(miss, best)), span_s) / span_s
        variance += HEIGHT_M**2 * (dot(rate, rate) - dot(rate, self.up) ** 2)
        miss = scaled(miss, 1.0 / (errors.state_variance + variance))
        if dot(rate, rate) > SWAY_RATE**2:
            self.misses = add(scaled(self.misses, MEMORY_S / (MEMORY_S + span_s)), miss)
        self.recent_misses = add(scaled(self.recent_misses, RECENT_S / (RECENT_S + span_s)), miss)
        errors.update(variance)

    @cython.cfunc
    def _bound_surge(self, force: Vector, span_s: float) -> None:
        """On the whole the speed does not change. That bounds the tilt, but is no evidence of θ."""
        errors = self.errors
        errors.jacobian[LEAK] = 1.0
        errors.innovate(0.0)
        errors.cross_covariance[BY_COSINE] += dot(self.ahead, force)
        errors.cross_covariance[BY_SINE] += cross(self.ahead, force)[2]
        x, y = errors.cross_covariance[BY_COSINE], errors.cross_covariance[BY_SINE]
        variance = self.surge.follow((self.cosine * x + self.sine * y) ** 2, span_s) / span_s
        errors.update(variance)

    @cython.cfunc
    def _choose_axes(self) -> bool:
        """The cheapest of x, the nearest axis and the likeliest direction, if worth a change."""
        sharpness = self._sharpness()
        forward, axes_cost, least = self.forward(), ASKEW_COST, ASKEW_COST
        square = nearest_axis(forward)
        cost = self._misfit(square, sharpness) + SQUARE_COST
        if cost < least:
            forward, axes_cost, least = square, SQUARE_COST, cost
        cost = self._misfit((1.0, 0.0, 0.0), sharpness)
        if cost < least:
            forward, axes_cost, least = (1.0, 0.0, 0.0), 0.0, cost
        deviation_rad = min(sqrt(DEVIATION_COST / (sharpness + 1e-9)), WIDEST_DEVIATION_RAD)
        if (
            self._misfit(self.axes[0], sharpness) + self.axes_cost < least + CHANGE_COST
            and dot(self.axes[2], self.up) ** 2 > 1.0 - TOLERATED_ROLL**2
            and self.deviation_rad < deviation_rad + MOUNTING_RAD  # Or it is now known far better.
        ):
            return False
        left = unit(cross(self.up, forward))
        self.axes, self.axes_cost = (forward, left, cross(forward, left)), axes_cost
        self.deviation_rad = deviation_rad if axes_cost == ASKEW_COST else 0.0
        return True

    @cython.cfunc
    def _sharpness(self) -> float:
        """The cost of the direction across the likeliest."""
        return self.contrast / (REFUTING + self.unexplained)

    @cython.cfunc
    def doubt(self) -> float:
        """Axes that were chosen to fit the motion flatter a filter that is then scored on it."""
        if self.axes_cost == 0.0:
            return 0.0
        return MOST_DOUBT / (1.0 + (self._sharpness() / CONVINCING_SHARPNESS) ** 2)

    @cython.cfunc
    def _misfit(self, direction: Vector, sharpness: float) -> float:
        if dot(direction, self.up) ** 2 > TOLERATED_PITCH**2:
            return 1e30
        sine_squared = dot(direction, cross(self.up, self.forward())) ** 2
        return sharpness * max(sine_squared - TOLERATED_YAW**2, 0.0)

    @cython.cfunc
    def forward(self) -> Vector:
        """The likeliest direction, or its opposite, in the sensor's axes."""
        left = cross(self.up, self.reference)
        return add(scaled(self.reference, self.cosine), scaled(left, self.sine))

    @cython.cfunc
    def estimate(self, state: cython.int) -> float:
        by_cosine, by_sine, _ = self.errors.row(state, BY_COSINE)
        return self.cosine * by_cosine + self.sine * by_sine

    @cython.cfunc
    def in_world(self, first: cython.int) -> Vector:
        """The estimate of a pair of states, in the output's world."""
        along, across = self.estimate(first), self.estimate(first + 1)
        x, y = self.cosine * along - self.sine * across, self.sine * along + self.cosine * across
        return add(scaled(self.ahead, x), scaled(cross((0.0, 0.0, 1.0), self.ahead), y))

    @cython.cfunc
    def reverse(self) -> None:
        self.errors.rescale(SPEED, 2, -1.0)
        self.errors.rescale(DRIFT, 2, -1.0)
        self.late_kick, self.bias = scaled(self.late_kick, -1.0), scaled(self.bias, -1.0)
