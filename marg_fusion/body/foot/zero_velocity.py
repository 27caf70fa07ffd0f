"""A foot's velocity, smoothed from weighted zero-velocity measurements at every moment.

In the frame that the gyro holds still the problem is linear, with gravity as a vector that wanders.
The speed left over when the foot lands has several causes: tilt and accelerometer bias build it up
evenly, an impact adds it at once, a delay between the sensors adds it while the foot turns. The
smoother takes each share out where it arose. A planted foot still rolls, and so moves its sensor
on a lever, which is learnt too. Heading and position are not states: a standstill says nothing of
them, so it must not move them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from marg_fusion import rotation
from marg_fusion.body.foot.series import integral, resample, spaced_rows
from marg_fusion.body.foot.smoother import Smoother
from marg_fusion.body.foot.stance import STEP_S, Stance
from marg_fusion.body.foot.strapdown import Strapdown, levelling
from marg_fusion.rotation import STANDARD_GRAVITY, Array

VELOCITY, GRAVITY, ACCEL_BIAS = slice(0, 3), slice(3, 6), slice(6, 9)
LEVER, DELAY = slice(9, 12), slice(12, 13)
_SIZES = (3, 3, 3, 3, 1)
_STATES = sum(_SIZES)

# Standard deviations, for a consumer MEMS sensor on a shoe.
START_SPEED = 2.0  # m/s; the recording may begin in mid-stride.
START_GRAVITY = 1.0  # m/s²
START_ACCEL_BIAS = 0.3  # m/s²
START_LEVER_M = 0.1  # From where the sole rolls to the sensor.
START_DELAY_S = 0.005  # Of the accelerometer behind the gyro.
LASTING_S = 1e5  # In this time, those three walk by as much again.
# Sensors err most at their extremes, where they clip and alias, so noise grows with the square.
TILT_WALK = 5e-4  # rad/√s
TILT_WALK_PER_RATE_SQUARED = 2e-3
VELOCITY_WALK = 5e-4  # m/s/√s
IMPACT_WALK = 0.1  # Of velocity, for each unit of shock squared and of the sampling period.
GRAVITY_SIZE_SHARE = 0.03  # Of its walk across; the rough vertical is off by about this, in rad.

PASSES = 8
BLOCK_KNOTS, MARGIN_KNOTS = 6000, 750  # A long walk is solved in overlapping blocks.
# These keep the equations solvable whatever the readings.
_LARGEST_STEP_VARIANCE = 1.0
_LEAST_WEIGHT = 1e-4


@dataclass(frozen=True)
class FootMotion:
    orientation: Array  # (N, 4) sensor to a level frame.
    velocity: Array  # (N, 3) m/s in that frame, z up.
    planted: NDArray[np.bool_]  # (N,)


def smooth_motion(foot: Strapdown) -> FootMotion:
    t = foot.t
    knots = spaced_rows(t, STEP_S)
    states, planted = np.empty((len(knots), _STATES)), np.empty(len(knots), bool)
    for start in range(0, len(knots), BLOCK_KNOTS):
        lead = min(start, MARGIN_KNOTS)
        rows = knots[start - lead : start + BLOCK_KNOTS + MARGIN_KNOTS]
        solved = _solve(foot[rows[0] : rows[-1] + 1], rows - rows[0])
        for whole, part in zip((states, planted), solved, strict=True):
            whole[start : start + BLOCK_KNOTS] = part[lead : lead + BLOCK_KNOTS]

    # Between knots the samples give the velocity its shape, and the smoother gives it its ends.
    gravity = resample(t, t[knots], states[:, GRAVITY])
    shape = integral(t, foot.force - gravity)
    velocity = shape + resample(t, t[knots], states[:, VELOCITY] - shape[knots])
    level = levelling(gravity)
    return FootMotion(
        rotation.multiply(level, foot.orientation),
        rotation.rotate(level, velocity),
        np.interp(t, t[knots], planted) == 1.0,
    )


def _solve(foot: Strapdown, knots: NDArray[np.intp]) -> tuple[Array, NDArray[np.bool_]]:
    """The states at the knots, and whether the foot is planted, by reweighted least squares."""
    smoother, still = _smoother(foot, knots), np.zeros((len(knots), 3))
    stance, speed = Stance(foot, foot.gravity, knots), np.zeros(len(knots))
    for number in range(PASSES):
        states, residuals = smoother.solve(still, stance.weights(speed) + _LEAST_WEIGHT)
        speed = np.linalg.norm(residuals, axis=1)
        if number == 0:  # Gravity is now known well enough to tell a slight push from none.
            stance = Stance(foot, resample(foot.t, foot.t[knots], states[:, GRAVITY]), knots)
    return states, stance.planted(speed)


def _smoother(foot: Strapdown, knots: NDArray[np.intp]) -> Smoother:
    def over_steps(values: Array) -> Array:
        return np.diff(integral(foot.t, values)[knots], axis=0)

    spans_s = np.diff(foot.t[knots])
    axes = np.stack([rotation.rotate(foot.orientation, axis) for axis in np.eye(3)], axis=-1)
    transitions = np.tile(np.eye(_STATES), (len(spans_s), 1, 1))
    transitions[:, VELOCITY, GRAVITY] = -spans_s[:, None, None] * np.eye(3)
    transitions[:, VELOCITY, ACCEL_BIAS] = -over_steps(axes)
    transitions[:, VELOCITY, DELAY] = -over_steps(np.cross(foot.rate, foot.force))[:, :, None]
    inputs = np.zeros((len(spans_s), _STATES))
    inputs[:, VELOCITY] = over_steps(foot.force)

    observations = np.zeros((len(knots), 3, _STATES))  # The velocity of the sole.
    observations[:, :, VELOCITY] = np.eye(3)
    observations[:, :, LEVER] = -np.cross(foot.rate[knots, :, None], axes[knots], axis=1)

    start = np.zeros(_STATES)
    start[GRAVITY] = foot.gravity[0]
    deviations = np.repeat(
        (START_SPEED, START_GRAVITY, START_ACCEL_BIAS, START_LEVER_M, START_DELAY_S), _SIZES
    )
    variances = np.tile(deviations**2 * STEP_S / LASTING_S, (len(spans_s), 1))
    periods_s = spans_s / np.diff(knots)
    variances[:, VELOCITY] = (
        VELOCITY_WALK**2 * STEP_S + (IMPACT_WALK * periods_s) ** 2 * over_steps(foot.shock**4)
    )[:, None]
    variances[:, GRAVITY] = (
        STANDARD_GRAVITY**2
        * (
            TILT_WALK**2 * STEP_S
            + TILT_WALK_PER_RATE_SQUARED**2 * over_steps((foot.rate**2).sum(axis=1) ** 2)
        )[:, None]
    )
    information = np.eye(_STATES) / np.minimum(variances, _LARGEST_STEP_VARIANCE)[:, None]
    up = foot.gravity[knots[1:]]
    along = up[:, :, None] * up[:, None] / (GRAVITY_SIZE_SHARE * STANDARD_GRAVITY) ** 2
    information[:, GRAVITY, GRAVITY] = information[:, GRAVITY, GRAVITY] @ (np.eye(3) + along)
    return Smoother(start, deviations, transitions, inputs, information, observations)
