"""A foot's velocity: a Kalman filter with zero-velocity updates, then a backward smoothing pass.

The speed left over when the foot lands has several causes: tilt and accelerometer bias build it up
evenly, an impact adds it at once. The smoother takes each share out where it arose. Heading and
position are not states: a standstill says nothing of them, so it must not move them.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from marg_fusion import rotation
from marg_fusion.body.foot.strapdown import Strapdown, integral, resample
from marg_fusion.rotation import STANDARD_GRAVITY, Array

STEP_S = 0.02  # The filter's step; the samples within one are integrated beforehand.

TILT, VELOCITY, GYRO_BIAS, ACCEL_BIAS = slice(0, 2), slice(2, 5), slice(5, 8), slice(8, 11)
_STATES = 11
_SIZES = (2, 3, 3, 3)

# Standard deviations, for a consumer MEMS sensor on a shoe.
START_TILT = 0.1  # rad
START_SPEED = 2.0  # m/s; the recording may begin in mid-stride.
START_GYRO_BIAS = 0.002  # rad/s, beyond what was measured at rest.
START_ACCEL_BIAS = 0.1  # m/s²
TILT_WALK = 2e-4  # rad/√s
TILT_PER_RATE = 2e-3  # √s; errors of scale and alignment come to about half a degree a stride.
VELOCITY_WALK = 0.005  # m/s/√s
VELOCITY_PER_SHOCK = 0.1  # √s; a heel strike leaves some 0.1 m/s unaccounted for.
GYRO_BIAS_WALK = 2e-5  # rad/s/√s
ACCEL_BIAS_WALK = 2e-4  # m/s²/√s
STANCE_SPEED = 0.005  # m/s
ROLLING_RADIUS_M = 0.03  # A rolling foot moves its sensor at the turn rate times about this.
SETTING_OFF_S = 0.03  # One that is pushed has the speed which that push gives in this time.
SINKING_SPEED = 0.08  # m/s; as seen on three real feet, the sole gives way after landing,
SINKING_S = 0.08  # and settles with this time constant.

# A foot that glides at an even speed reads like a planted one, and only its velocity tells.
GLIDING_SPEED = 0.1  # m/s
GLIDING_SIGMAS = 4.0
LONGEST_GLIDE_S = 2.0


@dataclass(frozen=True)
class FootVelocity:
    velocity: Array  # (N, 3) m/s, z up.
    planted: NDArray[np.bool_]  # (N,) the stance phases that the filter believed.


def smooth_velocity(foot: Strapdown) -> FootVelocity:
    t = foot.t
    knots = _knots(foot)
    pushed = integral(t, foot.force)
    velocity, levelling, planted = _filter_and_smooth(foot, knots, np.diff(pushed[knots], axis=0))

    # Between knots the samples give the velocity its shape, and the smoother gives it its ends.
    step = np.searchsorted(knots, np.arange(1, len(t))) - 1
    gains = np.einsum("nij,nj->ni", levelling[step], np.diff(pushed, axis=0))
    gains[:, 2] -= STANDARD_GRAVITY * np.diff(t)
    shape = np.concatenate([np.zeros((1, 3)), np.cumsum(gains, axis=0)])
    return FootVelocity(
        shape + resample(t, t[knots], velocity - shape[knots]),
        foot.stance & np.append(planted[0], planted[step]),
    )


def _knots(foot: Strapdown) -> NDArray[np.intp]:
    """The rows at which the filter's steps end: evenly spaced, and one in each short stance."""
    t = foot.t
    even = np.searchsorted(t, np.append(np.arange(t[0], t[-1], STEP_S), t[-1]))
    starts, stops = (
        np.flatnonzero(np.diff(foot.stance, prepend=False, append=False)).reshape(-1, 2).T
    )
    is_missed = np.searchsorted(even, starts) == np.searchsorted(even, stops)
    return np.union1d(even, (starts + stops - 1)[is_missed] // 2)


def _filter_and_smooth(
    foot: Strapdown, knots: NDArray[np.intp], pushes: Array
) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Velocity at each knot; for each step, the rotation that levels it and if it ends planted."""
    spans = np.diff(foot.t[knots])
    axes = np.stack(
        [_over_steps(foot, knots, rotation.rotate(foot.orientation, e)) for e in np.eye(3)], -1
    )
    noises = _process_variances(foot, knots)
    stance, stance_variances = foot.stance[knots[1:]], _stance_variances(foot)[knots[1:]]

    count = len(spans)
    levelling, velocity = np.empty((count, 3, 3)), np.zeros((count + 1, 3))
    smoother_gains, corrections = np.empty((count, _STATES, _STATES)), np.zeros((count, _STATES))
    planted = np.zeros(count, bool)

    state, level, transition = np.zeros(_STATES), np.eye(3), np.eye(_STATES)
    deviations = (START_TILT, START_SPEED, START_GYRO_BIAS, START_ACCEL_BIAS)
    covariance = np.diag(np.repeat(deviations, _SIZES) ** 2)
    airborne_s = 0.0
    for k in range(count):
        levelling[k] = level
        sensor_axes = level @ axes[k]
        x, y, z = push = level @ pushes[k] - sensor_axes @ state[ACCEL_BIAS]
        state[VELOCITY] += push - (0.0, 0.0, STANDARD_GRAVITY * spans[k])
        state[TILT] = -sensor_axes[:2] @ state[GYRO_BIAS]
        transition[TILT, GYRO_BIAS] = -sensor_axes[:2]
        transition[VELOCITY, TILT] = ((0.0, z), (-z, 0.0), (y, -x))
        transition[VELOCITY, ACCEL_BIAS] = -sensor_axes
        carried = transition @ covariance
        covariance = carried @ transition.T + np.diag(noises[k])
        smoother_gains[k] = np.linalg.solve(covariance, carried).T

        airborne_s += spans[k]
        if stance[k]:
            speed = state[VELOCITY]
            weight = np.linalg.inv(covariance[VELOCITY, VELOCITY] + stance_variances[k] * np.eye(3))
            planted[k] = (
                speed @ speed < GLIDING_SPEED**2
                or speed @ weight @ speed < GLIDING_SIGMAS**2
                or airborne_s > LONGEST_GLIDE_S
            )
        if planted[k]:
            gain = covariance[:, VELOCITY] @ weight
            corrections[k] = -gain @ speed
            state += corrections[k]
            covariance -= gain @ covariance[VELOCITY]
            covariance = (covariance + covariance.T) / 2
            airborne_s = 0.0
        if angle := float(np.hypot(*state[TILT])):
            x, y = (state[TILT] * (math.sin(angle / 2) / angle)).tolist()
            level = rotation.single_to_matrix((math.cos(angle / 2), x, y, 0.0)) @ level
        velocity[k + 1] = state[VELOCITY]

    hindsight = np.zeros(_STATES)  # Rauch, Tung and Striebel's recursion, on the errors.
    for k in reversed(range(count)):
        hindsight = smoother_gains[k] @ (hindsight + corrections[k])
        velocity[k] += hindsight[VELOCITY]
    return velocity, levelling, planted


def _over_steps(foot: Strapdown, knots: NDArray[np.intp], values: Array) -> Array:
    return np.diff(integral(foot.t, values)[knots], axis=0)


def _process_variances(foot: Strapdown, knots: NDArray[np.intp]) -> Array:
    spans = np.diff(foot.t[knots])
    variances = (
        TILT_WALK**2 * spans + TILT_PER_RATE**2 * _over_steps(foot, knots, foot.rate**2),
        VELOCITY_WALK**2 * spans + VELOCITY_PER_SHOCK**2 * _over_steps(foot, knots, foot.shock**2),
        GYRO_BIAS_WALK**2 * spans,
        ACCEL_BIAS_WALK**2 * spans,
    )
    return np.repeat(np.stack(variances, axis=-1), _SIZES, axis=-1)


def _stance_variances(foot: Strapdown) -> Array:
    since_landing_s = foot.t - np.maximum.accumulate(np.where(foot.stance, -np.inf, foot.t))
    sinking = SINKING_SPEED * np.exp(-since_landing_s / SINKING_S)
    rolling, setting_off = ROLLING_RADIUS_M * foot.rate, SETTING_OFF_S * foot.push
    return STANCE_SPEED**2 + rolling**2 + setting_off**2 + sinking**2
