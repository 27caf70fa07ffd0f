"""An error-state Kalman filter; docs/kalman.md explains the model.

Each sample turns the attitude and adds to a few sums. The covariance, which is the costly part,
is stepped on those sums ten times a second, whatever the sensor's rate.
"""

from math import cos, fabs, sin, sqrt
from typing import Any, Final

import cython

from marg_fusion.filters.common.algebra import (
    PI,
    about_vertical,
    accumulate,
    add,
    component,
    cross,
    diagonal,
    dot,
    from_rotation_vector,
    multiply,
    norm,
    normalized,
    rotate,
    scaled,
    subtract,
    to_matrix,
    transform,
)
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector
from marg_fusion.filters.kalman.aids.compass import Compass, as_local_field
from marg_fusion.filters.kalman.aids.velocity import Velocity
from marg_fusion.filters.kalman.blind_spots import BlindSpots
from marg_fusion.filters.kalman.errors import (
    BIAS,
    HEADING,
    MAG_DELAY,
    SCALE,
    TILT,
    VELOCITY,
    ErrorState,
)
from marg_fusion.filters.kalman.leveller import Leveller
from marg_fusion.filters.kernel import Kernel, Sample
from marg_fusion.filters.spec import FilterSpec
from marg_fusion.parameters import Parameter

BIAS_PRIOR: Final = 0.02  # rad/s
BIAS_WALK_MOVING: Final = 1e-5  # rad/s/√s more in motion.
REST_NOISE: Final = 3e-4  # rad/s·√s of tremor in what passes for rest.
UNNOTICED_S: Final = 2.0  # How long a jump in bias acts before rest reveals it.
MISALIGNMENT_SHARE: Final = 0.33  # Of the scale error.
SCALE_WALK: Final = 1e-5  # per √s
# Attitude noise that the model leaves out: rad/√s in motion, per rad/s, and per (rad/s)².
MOVING_NOISE: Final = 4e-4
TURNING_NOISE: Final = 3e-4
WHIRLING_NOISE: Final = 2e-5
ALIASING_NOISE: Final = 1e-3  # rad/√s per rad/s of change between samples.
MOVING_RATE: Final = 0.2  # rad/s that count as half in motion,
MOVING_ACCEL: Final = 0.4  # and m/s² that do.
ROUGH_HEADING_RAD: Final = 0.5  # From one field reading.
ROUGH_TILT_RAD: Final = 0.2  # What rough levelling may leave.
STILL_SHARE: Final = 0.03  # Of that, for a still sensor;
ROUGH_RATE: Final = 1.0  # and the rad/s at which it is all of it.
UNEXPLAINED_TILT_RAD: Final = 0.03  # Tilt lost while this sure of it casts doubt on the bias.
TILT_FLOOR: Final = 0.003  # rad; an accelerometer's own bias, which no motion here reveals.
UNSEEN_DRIFT: Final = 1e-4  # rad/s of heading drift that only a field could reveal,
UNSEEN_DRIFT_MOVING: Final = 2e-4  # and how much more in motion.
LATENCY_DOUBT_S: Final = 0.0005


@cython.final
@cython.cclass
class Kalman(Kernel):
    gyro_noise: float
    bias_walk: float
    scale_error: float
    latency_s: float
    time_sign: float
    errors: ErrorState
    velocity: Velocity
    compass: Compass
    leveller: Leveller
    blind_spots: BlindSpots
    attitude: Quaternion  # As of the readings, which are late by the latency.
    scale: Matrix
    rate: Vector
    free_variance: float
    free_drift_rad: float
    # Integrals over the time since the last correction.
    span_s: float
    rotation_sum: Matrix
    rotation_by_x: Matrix  # The rotation matrix, weighted by the turn about each sensor axis.
    rotation_by_y: Matrix
    rotation_by_z: Matrix
    force_sum: Vector
    rate_power_sum: float
    change_power_sum: float

    def __init__(self) -> None:
        super().__init__()
        self.has_covariance = True
        self.time_sign = 1.0
        self.errors = ErrorState()
        self.velocity = Velocity(self.errors)
        self.compass = Compass(self.errors)
        self.leveller = Leveller()
        self.blind_spots = BlindSpots(self.errors)

    def configure(self, values: dict[str, Any]) -> None:
        self.gyro_noise = values["gyro_noise"]
        self.bias_walk = values["gyro_bias_walk"]
        self.scale_error = values["gyro_scale_error"]
        self.latency_s = values["latency"]
        self.compass.disturbance.acceptance_s = values["field_acceptance_time"]

    @cython.cfunc
    def start(self, sample: Sample) -> None:
        errors = self.errors
        errors.clear()
        errors.widen(TILT, 2, self.covariance[0][0])
        errors.widen(HEADING, 1, self.covariance[2][2])
        errors.widen(BIAS, 3, BIAS_PRIOR**2)
        errors.widen(SCALE, 9, (MISALIGNMENT_SHARE * self.scale_error) ** 2)
        for axis in range(3):
            errors.reopen(SCALE + 4 * axis, 1, self.scale_error)
        self.attitude = self.orientation
        self.scale = diagonal(1.0, 1.0, 1.0)
        self.rate = subtract(sample.gyro, self.bias)
        self.velocity.start()
        self.leveller.start(self.covariance[0][0] > ROUGH_TILT_RAD**2)
        self.blind_spots.forget()
        self.free_variance = self.free_drift_rad = 0.0
        self.field_disturbed = False
        self.compass.forget()
        if sample.has_mag:
            self.compass.start(to_matrix(self.attitude), sample.mag)
        self._clear_sums()

    @cython.cfunc
    def find_north(self, sample: Sample) -> None:
        self._turn(as_local_field(rotate(self.attitude, sample.mag))[0])
        self.errors.reopen(HEADING, 1, ROUGH_HEADING_RAD)
        self.compass.start(to_matrix(self.attitude), sample.mag)
        self._clear_sums()

    @cython.cfunc
    def reverse(self, sample: Sample) -> None:
        """Keep all that was learnt; rates, velocities and delays change sign with time."""
        self.time_sign = -self.time_sign
        self.bias = scaled(self.bias, -1.0)
        self.rate = scaled(self.rate, -1.0)
        self.velocity.reverse()
        self.compass.readings.delay_s = -self.compass.readings.delay_s
        self.errors.rescale(BIAS, 3, -1.0)
        self.errors.rescale(MAG_DELAY, 1, -1.0)
        self.compass.unanchor()
        self._clear_sums()

    @cython.cfunc
    def _clear_sums(self) -> None:
        self.span_s = self.rate_power_sum = self.change_power_sum = 0.0
        self.rotation_sum = self.rotation_by_x = diagonal(0.0, 0.0, 0.0)
        self.rotation_by_y = self.rotation_by_z = diagonal(0.0, 0.0, 0.0)
        self.force_sum = self.velocity.travel = (0.0, 0.0, 0.0)

    @cython.cfunc
    def step(self, sample: Sample) -> None:
        dt = sample.dt
        rate = transform(self.scale, subtract(sample.gyro, self.bias))
        turn = scaled(rate, dt)
        coning = scaled(cross(self.rate, turn), dt * (1.0 / 12.0))
        self.attitude = multiply(self.attitude, from_rotation_vector(add(turn, coning)))
        rotation = to_matrix(self.attitude)
        change = subtract(rate, self.rate)
        self.rate = rate
        self.span_s += dt
        self.rate_power_sum += dot(rate, turn)
        self.change_power_sum += dot(change, change) * dt
        self.rotation_sum = accumulate(self.rotation_sum, rotation, dt)
        self.rotation_by_x = accumulate(self.rotation_by_x, rotation, turn[0])
        self.rotation_by_y = accumulate(self.rotation_by_y, rotation, turn[1])
        self.rotation_by_z = accumulate(self.rotation_by_z, rotation, turn[2])
        kick: Vector = (0.0, 0.0, 0.0)
        if sample.has_accel:
            # The reading stands for the whole step, so it belongs to the attitude half way.
            lag = scaled(cross(sample.accel, turn), 0.5)
            force = add(sample.accel, add(lag, scaled(cross(lag, turn), 0.25)))
            kick = scaled(transform(rotation, force), dt - sample.gap_s)
            self.force_sum = add(self.force_sum, kick)
        self.velocity.advance(kick, dt)
        self.compass.readings.follow(rate, dt)
        if sample.mag_is_new:
            self.compass.readings.take(rotation, sample.mag)
        if sample.gyro_clipped or sample.blind_s > 0.0 or self.blind_spots.is_open():
            missed = self.blind_spots.account(
                sample, transform(rotation, rate), self.velocity.speed_power
            )
            self.attitude = multiply(from_rotation_vector(missed), self.attitude)
            self._report()
            if sample.gyro_clipped and self.leveller.is_levelling:
                self.leveller.start(True)
        self.blind_spots.remember(rate)
        if sample.ends_block and self.span_s > 0.0:
            self._correct(sample)
        ahead = from_rotation_vector(scaled(rate, self.time_sign * self.latency_s))
        self.orientation = multiply(self.attitude, ahead)

    @cython.cfunc
    def _correct(self, sample: Sample) -> None:
        rate_power = self.rate_power_sum / self.span_s
        force = scaled(self.force_sum, 1.0 / self.span_s)
        stir = rate_power / MOVING_RATE**2 + (force[0] ** 2 + force[1] ** 2) / MOVING_ACCEL**2
        motion = stir / (stir + 1.0)
        self._predict(rate_power, motion)
        if self.leveller.is_levelling:
            self._level_roughly(force)
        else:
            self.velocity.measure(self.rotation_sum, self.span_s)
        if sample.rest_span_s > 0.0:
            self._measure_bias(sample)
            self.velocity.stop_cruising()
        self.compass.correct(self.span_s, rate_power, motion, self.leveller.is_surely_level(motion))
        self.field_disturbed = self.compass.disturbance.is_on
        self._apply_errors()
        self._reckon_free_heading(sample, motion)
        if self.leveller.watch(force, self.span_s, sample.at_rest):
            self.compass.doubt_start()
            # Whatever lost the tilt may have lost as much heading.
            self.errors.widen(HEADING, 1, self.leveller.lost_rad**2)
            if self.errors.tilt_variance() < UNEXPLAINED_TILT_RAD**2:
                self.errors.widen(BIAS, 3, (0.2 * BIAS_PRIOR) ** 2)
        self._report()
        self._clear_sums()

    @cython.cfunc
    def _predict(self, rate_power: float, motion: float) -> None:
        errors, span_s = self.errors, self.span_s
        self._drive_attitude(BIAS, accumulate(diagonal(0.0, 0.0, 0.0), self.rotation_sum, -1.0))
        self._drive_attitude(SCALE, self.rotation_by_x)
        self._drive_attitude(SCALE + 3, self.rotation_by_y)
        self._drive_attitude(SCALE + 6, self.rotation_by_z)
        self.velocity.set_drive(span_s)
        errors.predict()
        density = (
            self.gyro_noise**2
            + MOVING_NOISE**2 * motion
            + (TURNING_NOISE**2 + WHIRLING_NOISE**2 * rate_power) * rate_power
        )
        errors.widen(TILT, 3, density * span_s + ALIASING_NOISE**2 * self.change_power_sum)
        self.velocity.age(span_s, motion)
        errors.widen(BIAS, 3, (self.bias_walk**2 + BIAS_WALK_MOVING**2 * motion) * span_s)
        errors.widen(SCALE, 9, SCALE_WALK**2 * motion * span_s)
        for axis in range(3):  # An angle cannot be more unknown than wholly.
            if errors.variance(axis) > PI * PI:
                errors.rescale(axis, 1, PI / sqrt(errors.variance(axis)))

    @cython.cfunc
    def _drive_attitude(self, first: cython.int, rows: Matrix) -> None:
        self.errors.set_drive(0, first, rows[0])
        self.errors.set_drive(1, first, rows[1])
        self.errors.set_drive(2, first, rows[2])

    @cython.cfunc
    def _measure_bias(self, sample: Sample) -> None:
        errors = self.errors
        excess = subtract(sample.rest_rate, self.bias)
        variance = (
            REST_NOISE**2 + max(self.gyro_noise**2, sample.rest_density)
        ) / sample.rest_span_s
        doubt = errors.variance(BIAS) + errors.variance(BIAS + 1) + errors.variance(BIAS + 2)
        if dot(excess, excess) > 25.0 * (doubt + 3.0 * variance):  # The bias has jumped.
            errors.widen(BIAS, 3, dot(excess, excess))
            errors.widen(TILT, 3, dot(excess, excess) * UNNOTICED_S**2)
        for axis in range(3):
            errors.slope[BIAS + axis] = 1.0
            errors.measure(component(excess, axis), variance, False)

    @cython.cfunc
    def _apply_errors(self) -> None:
        errors = self.errors
        angles = errors.take_vector(TILT)
        self._tilt((angles[0], angles[1], 0.0))
        self.velocity.settle()
        self._turn(angles[2] + self.compass.settle(self.span_s))
        self.bias = add(self.bias, errors.take_vector(BIAS))
        x = errors.take_vector(SCALE)
        y = errors.take_vector(SCALE + 3)
        z = errors.take_vector(SCALE + 6)
        rows: Matrix = ((x[0], y[0], z[0]), (x[1], y[1], z[1]), (x[2], y[2], z[2]))
        self.scale = accumulate(self.scale, rows, 1.0)

    @cython.cfunc
    def _tilt(self, vector_rad: Vector) -> None:
        correction = from_rotation_vector(vector_rad)
        self.attitude = normalized(multiply(correction, self.attitude))
        self.leveller.turn(correction)

    @cython.cfunc
    def _turn(self, angle_rad: float) -> None:
        """Change the heading, and with it all that is reckoned east and north."""
        correction = about_vertical(angle_rad)
        self.attitude = multiply(correction, self.attitude)
        self.velocity.value = rotate(correction, self.velocity.value)
        self.leveller.turn(correction)
        if fabs(angle_rad) > 0.005:
            self.errors.turn(TILT, cos(angle_rad), sin(angle_rad))
            self.errors.turn(VELOCITY, cos(angle_rad), sin(angle_rad))

    @cython.cfunc
    def _level_roughly(self, force: Vector) -> None:
        """Take tilt from the mean force alone, while it may be too wrong for a linear model."""
        self._tilt(self.leveller.level(force, self.span_s))
        self.velocity.start()
        share = 1.0
        if self.leveller.is_calm:  # A steady force hides only what a turn at this rate can add.
            share = min(STILL_SHARE + norm(self.rate) / ROUGH_RATE, 1.0)
        self.errors.reopen(TILT, 2, share * ROUGH_TILT_RAD)
        self.velocity.speed_power *= share * share

    @cython.cfunc
    def _reckon_free_heading(self, sample: Sample, motion: float) -> None:
        """With no field, what is learnt of the gyro is not allowed to take back any doubt."""
        if sample.has_mag:
            self.free_variance = self.free_drift_rad = 0.0
            return
        self.free_variance = max(self.free_variance, self.errors.variance(HEADING))
        drift_rad = (UNSEEN_DRIFT + UNSEEN_DRIFT_MOVING * motion) * self.span_s
        self.free_drift_rad = min(self.free_drift_rad + drift_rad, PI)

    @cython.cfunc
    def _report(self) -> None:
        errors = self.errors
        timing = LATENCY_DOUBT_S**2 * dot(self.rate, self.rate)
        tilt = TILT_FLOOR**2 + timing
        heading = timing + self.compass.north_doubt()
        if self.free_variance > 0.0:
            heading = max(self.free_variance - errors.variance(HEADING), 0.0)
            heading += self.free_drift_rad**2
        self.covariance = accumulate(
            (errors.attitude_row(0), errors.attitude_row(1), errors.attitude_row(2)),
            diagonal(tilt, tilt, heading),
            1.0,
        )


SPEC = FilterSpec(
    "Error-state Kalman filter",
    Kalman,
    (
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
)
