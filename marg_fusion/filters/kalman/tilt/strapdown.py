"""One hypothesis's inertial state: tilt, velocity and the sensors' errors, and their prediction.

Without GNSS there is no heading among the errors. Velocity is then kept in a level frame that turns
with the heading error, so no aid can mistake anything for knowledge of heading.
"""

from math import atan2, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    GRAVITY,
    accumulate,
    add,
    conjugate,
    cross,
    diagonal,
    dot,
    from_rotation_vector,
    multiply,
    normalized,
    outer,
    product,
    rotate,
    scaled,
    subtract,
    to_matrix,
    transform,
    transform_back,
    transposed,
    unit,
)
from marg_fusion.filters.common.error_state import LARGE, SMALL, ErrorState
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector
from marg_fusion.filters.kalman.common.interval import Interval

TILT: Final = 0  # Two states: rad about the level axes.
VELOCITY: Final = 2  # Three states: m/s.
GYRO_BIAS: Final = 5  # Three states: rad/s.
ACCEL_BIAS: Final = 8  # Three states: m/s².
SCALE: Final = 11  # Nine states: the gyro's scale and misalignment, column by column;
VEHICLE: Final = 11  # or else some that belong to the model of motion.
YAW: Final = VEHICLE  # With GNSS, the first of those is rad about the vertical.

LINEAR_TILT_RAD: Final = 0.3  # Beyond it the linear model fails; also how far a mean force leans.
ACCEL_NOISE: Final = 0.004  # m/s²/√Hz
ACCEL_BIAS_WALK: Final = 3e-4  # m/s²/√s
LEVEL_ACCEL_BIAS: Final = 0.04  # m/s²
UPRIGHT_ACCEL_BIAS: Final = 0.3  # m/s²; along gravity, the scale error acts as bias too.
FAINT_ACCELERATION: Final = 0.15  # m/s²
FAINT_SPEED: Final = 0.2  # m/s
WIDEST_YAW_RAD: Final = 0.6  # The deviation that the linear model of yaw can bear.
MISALIGNMENT_SHARE: Final = 0.5  # Of the scale error.


@cython.final
@cython.cclass
class Strapdown:
    errors: ErrorState
    has_scale: bool
    has_yaw: bool
    may_be_lost: bool
    attitude: Quaternion
    velocity: Vector
    gyro_bias: Vector
    accel_bias: Vector
    scale: Matrix
    # Of the last interval, in this state's own frame.
    span_s: float
    frame: Matrix  # To that frame from the output's.
    rotation: Matrix  # Its mean.
    axes: Matrix  # The mean of each sensor axis.
    rate: Vector  # In the sensor's axes.
    kick: Vector  # What the force added to velocity,
    late_kick: Vector  # and by how much that exceeds its mean.
    output_kick: Vector  # The kick as the output had it.
    mean_velocity: Vector
    yaw_share: float
    tipping: float  # The power of its correction to tilt, (rad/s)².
    misfit: float  # The likelihood of its innovations, to the power of -2.

    def __init__(self, is_large: bool, has_scale: bool, has_yaw: bool) -> None:
        self.has_scale, self.has_yaw = has_scale, has_yaw
        self.errors = ErrorState(LARGE if is_large else SMALL, GYRO_BIAS)

    @cython.cfunc
    def start(
        self,
        attitude: Quaternion,
        tilt_variance: float,
        bias: Vector,
        bias_deviation: float,
        scale_error: float,
    ) -> None:
        errors = self.errors
        self.attitude, self.gyro_bias = attitude, bias
        self.velocity = self.accel_bias = (0.0, 0.0, 0.0)
        self.scale = diagonal(0.0, 0.0, 0.0)
        self.may_be_lost, self.tipping = True, 0.0
        errors.clear()
        errors.widen(TILT, 2, tilt_variance)
        errors.widen(GYRO_BIAS, 3, bias_deviation**2)
        errors.widen(ACCEL_BIAS, 3, LEVEL_ACCEL_BIAS**2)
        errors.widen_block(ACCEL_BIAS, outer(scaled(to_matrix(attitude)[2], UPRIGHT_ACCEL_BIAS)))
        if self.has_yaw:
            errors.widen(YAW, 1, WIDEST_YAW_RAD**2)
        if self.has_scale:
            errors.widen(SCALE, 9, (MISALIGNMENT_SHARE * scale_error) ** 2)
            for axis in range(3):
                errors.reset(SCALE + 4 * axis, 1, scale_error)

    @cython.cfunc
    def tilt_variance(self) -> float:
        return self.errors.variance(TILT) + self.errors.variance(TILT + 1)

    @cython.cfunc
    def level(self, interval: Interval) -> bool:
        """At a start or after an unseen turn, tilt may be too unsure for the linear model.

        Then weigh it against the mean force, and return true.
        """
        unseen = interval.unseen_turn
        variance = 0.5 * (self.tilt_variance() + unseen[0][0] + unseen[1][1])
        self.may_be_lost = variance > LINEAR_TILT_RAD**2 and (
            self.may_be_lost or unseen[0][0] + unseen[1][1] > 0.0
        )
        if not self.may_be_lost or interval.is_unread():
            return False
        self.may_be_lost = False
        force = rotate(multiply(self.attitude, conjugate(interval.first)), interval.kick)
        lean_rad = atan2(sqrt(force[0] * force[0] + force[1] * force[1]), force[2])
        gain = variance / (variance + LINEAR_TILT_RAD**2)
        turn = scaled(unit((force[1] + 1e-12, -force[0], 0.0)), gain * lean_rad)
        self.attitude = multiply(from_rotation_vector(turn), self.attitude)
        self.errors.reset(TILT, 2, sqrt(gain) * LINEAR_TILT_RAD)
        return True

    @cython.cfunc
    def predict(self, interval: Interval, turns_velocity: bool) -> None:
        """With `turns_velocity`, a vertical bias shows as velocity that swings off its course."""
        span_s = self.span_s = interval.span_s
        offset = multiply(self.attitude, conjugate(interval.first))
        frame = self.frame = to_matrix(offset)
        summed = product(frame, interval.rotation)
        excess_bias = subtract(self.gyro_bias, interval.bias)
        excess_scale = accumulate(self.scale, interval.scale, -1.0)
        # The integrals are of the output's rates, which have its scale in them already.
        x, y, z = interval.scale
        undone = diagonal(1.0 / (1.0 + x[0]), 1.0 / (1.0 + y[1]), 1.0 / (1.0 + z[2]))
        excess_scale = product(excess_scale, undone)
        turn = transform(frame, interval.turn_by_scale(excess_scale))
        turn = subtract(turn, transform(summed, excess_bias))
        self.attitude = multiply(from_rotation_vector(turn), multiply(offset, interval.last))

        bias_kick = transform(summed, self.accel_bias)
        guess: Vector = (0.0, 0.0, GRAVITY * interval.unread_s)  # Upright in any frame.
        kick = add(transform(frame, subtract(interval.kick, guess)), subtract(guess, bias_kick))
        kick = self.kick = add(kick, scaled(cross(turn, kick), 0.5))
        mean = scaled(transform(frame, interval.travel), 1.0 / span_s)
        mean = subtract(mean, scaled(bias_kick, 0.5))
        mean = add(mean, scaled(cross(turn, mean), 1.0 / 3.0))
        self.late_kick = subtract(kick, mean)
        self.mean_velocity = add(self.velocity, add(mean, (0.0, 0.0, -0.5 * GRAVITY * span_s)))
        self.velocity = add(self.velocity, add(kick, (0.0, 0.0, -GRAVITY * span_s)))
        self.rate = subtract(scaled(interval.turn, 1.0 / span_s), excess_bias)
        # The integral took each sample's attitude at its end; this is the attitude half way.
        self.rotation = accumulate(diagonal(0.0, 0.0, 0.0), summed, 1.0 / span_s)
        x, y, z = transposed(self.rotation)
        lead = subtract(scaled(turn, 0.5), transform(frame, interval.half_step()))
        self.axes = add(x, cross(lead, x)), add(y, cross(lead, y)), add(z, cross(lead, z))
        self.misfit, self.output_kick = 1.0, interval.kick

        errors = self.errors
        errors.set_transition(VELOCITY, TILT, (0.0, kick[2], 0.0))
        errors.set_transition(VELOCITY + 1, TILT, (-kick[2], 0.0, 0.0))
        errors.set_transition(VELOCITY + 2, TILT, (kick[1], -kick[0], 0.0))
        errors.set_transition(VELOCITY, ACCEL_BIAS, scaled(summed[0], -1.0))
        errors.set_transition(VELOCITY + 1, ACCEL_BIAS, scaled(summed[1], -1.0))
        errors.set_transition(VELOCITY + 2, ACCEL_BIAS, scaled(summed[2], -1.0))
        self._set_gyro_error(GYRO_BIAS, summed, -1.0, turns_velocity)
        if self.has_scale:
            self._set_gyro_error(SCALE, product(frame, interval.rotation_by_x), 1.0, False)
            self._set_gyro_error(SCALE + 3, product(frame, interval.rotation_by_y), 1.0, False)
            self._set_gyro_error(SCALE + 6, product(frame, interval.rotation_by_z), 1.0, False)
        if self.has_yaw:
            # Noise in the force would seem to show yaw, so a faint force counts for none.
            power = kick[0] * kick[0] + kick[1] * kick[1]
            self.yaw_share = power / (power + (FAINT_ACCELERATION * span_s) ** 2)
            errors.set_transition(VELOCITY, YAW, (-self.yaw_share * kick[1], 0.0, 0.0))
            errors.set_transition(VELOCITY + 1, YAW, (self.yaw_share * kick[0], 0.0, 0.0))
        errors.predict()
        if self.has_yaw:
            errors.predict_extra(YAW, GYRO_BIAS, scaled(summed[2], -1.0))
            errors.rescale(YAW, 1, min(WIDEST_YAW_RAD / sqrt(max(errors.variance(YAW), 1e-9)), 1.0))
        errors.widen(VELOCITY, 3, ACCEL_NOISE**2 * span_s + (GRAVITY * interval.unread_s) ** 2)
        errors.widen(ACCEL_BIAS, 3, ACCEL_BIAS_WALK**2 * span_s)

    @cython.cfunc
    @cython.inline
    def _set_gyro_error(
        self, first: cython.int, rows: Matrix, sign: float, turns_velocity: bool
    ) -> None:
        """Three states turn the attitude by `sign · rows`, and so tip the force by half of that."""
        errors, half = self.errors, scaled(self.kick, 0.5)
        x, y = scaled(rows[0], sign), scaled(rows[1], sign)
        z = scaled(rows[2], sign if turns_velocity else 0.0)
        errors.set_transition(TILT, first, x)
        errors.set_transition(TILT + 1, first, y)
        east, north = self.mean_velocity[0], self.mean_velocity[1]
        errors.set_transition(VELOCITY, first, add(scaled(y, half[2]), scaled(z, north)))
        errors.set_transition(VELOCITY + 1, first, add(scaled(x, -half[2]), scaled(z, -east)))
        errors.set_transition(VELOCITY + 2, first, add(scaled(x, half[1]), scaled(y, -half[0])))

    @cython.cfunc
    @cython.inline
    def observe_tilt(self, jacobian: Vector) -> None:
        self.errors.jacobian[TILT] += jacobian[0]
        self.errors.jacobian[TILT + 1] += jacobian[1]

    @cython.cfunc
    def observe_velocity(self, direction: Vector) -> float:
        """The mean velocity along a direction in the world. Adds its Jacobian."""
        self.errors.add_jacobian(VELOCITY, direction)
        self.observe_tilt(cross(direction, self.late_kick))
        in_sensor = transform_back(self.rotation, direction)
        self.errors.add_jacobian(ACCEL_BIAS, scaled(in_sensor, 0.5 * self.span_s))
        return dot(direction, self.mean_velocity)

    @cython.cfunc
    def observe_past_velocity(self, direction: Vector, at_s: float, kick: Vector) -> float:
        """The same at a time from the interval's start, by when the output had had this kick."""
        since_s = self.span_s - at_s
        in_sensor = transform_back(self.rotation, direction)
        late_kick = transform(self.frame, subtract(self.output_kick, kick))
        self.errors.add_jacobian(VELOCITY, direction)
        jacobian = cross(direction, late_kick)
        self.observe_tilt(jacobian)
        self.errors.jacobian[YAW] = self.yaw_share * jacobian[2]
        self.errors.add_jacobian(ACCEL_BIAS, scaled(in_sensor, since_s))
        unforced = GRAVITY * direction[2] + dot(in_sensor, self.accel_bias)
        return dot(direction, subtract(self.velocity, late_kick)) + unforced * since_s

    @cython.cfunc
    def observe_body_velocity(self, direction: Vector) -> float:
        """The same along a direction, given in the world, that is fixed in the sensor."""
        jacobian = cross(direction, self.mean_velocity)
        self.observe_tilt(jacobian)
        if self.has_yaw:
            power = dot(self.mean_velocity, self.mean_velocity)
            self.errors.jacobian[YAW] = jacobian[2] * power / (power + FAINT_SPEED**2)
        return self.observe_velocity(direction)

    @cython.cfunc
    def update(self, noise_density: float) -> None:
        """Take in the last innovation, of a mean over the interval, and score it."""
        self.score(noise_density)
        self.errors.update(noise_density / self.span_s)

    @cython.cfunc
    @cython.inline
    def score(self, noise_density: float) -> None:
        errors = self.errors
        noise = noise_density / self.span_s
        variance = errors.state_variance + noise
        surprise = min(errors.innovation * errors.innovation / variance, 1e6)
        tail = 1.0 + surprise * 0.125  # Student's t, with eight degrees of freedom.
        tail *= tail
        tail *= tail
        self.misfit *= tail * tail * variance / noise

    @cython.cfunc
    def apply_errors(self) -> None:
        errors = self.errors
        yaw_rad = errors.take(YAW) if self.has_yaw else 0.0
        x_rad, y_rad = errors.take(TILT), errors.take(TILT + 1)
        self.tipping = (x_rad * x_rad + y_rad * y_rad) / (self.span_s * self.span_s)
        tilt = from_rotation_vector((x_rad, y_rad, yaw_rad))
        self.attitude = normalized(multiply(tilt, self.attitude))
        self.velocity = add(self.velocity, errors.take_vector(VELOCITY))
        self.gyro_bias = add(self.gyro_bias, errors.take_vector(GYRO_BIAS))
        self.accel_bias = add(self.accel_bias, errors.take_vector(ACCEL_BIAS))
        if self.has_scale:
            x = errors.take_vector(SCALE)
            y = errors.take_vector(SCALE + 3)
            z = errors.take_vector(SCALE + 6)
            self.scale = accumulate(self.scale, transposed((x, y, z)), 1.0)

    @cython.cfunc
    def reverse(self) -> None:
        self.velocity = scaled(self.velocity, -1.0)
        self.gyro_bias = scaled(self.gyro_bias, -1.0)
        self.errors.rescale(VELOCITY, 6, -1.0)
