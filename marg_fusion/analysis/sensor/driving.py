"""How the IMU's readings follow the wheels' on a floor, by least squares over half seconds.

With speed v and turn rate ω from the wheels, the gyro reads ω about the vertical. The accelerometer
reads gravity, dv/dt forward and vω to the left, plus ω² and dω/dt times its lever arm. Each
coefficient is a vector in the sensor's frame, and its length shows a wrong scale.
"""

from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.analysis.sensor.sample_times import block_means
from marg_fusion.rotation import STANDARD_GRAVITY, Array

HEADING = "the given heading"
BLOCK_S = 0.5
FEWEST_BLOCKS = 16
LEAST_TURNING = 0.03  # rad/s, as a deviation from the mean.
LEAST_EXPLAINED = 0.6  # Share of the variance of a turn rate.
CERTAIN = 8.0  # A coefficient counts if it is this many times its standard error.
SAME_SPEED = 0.1
OUTLIER = 4.0  # Times the median residual, as when wheels spin or the robot is carried.


@dataclass(frozen=True)
class Drive:
    """Directions are unit vectors in the sensor's frame."""

    up: Array
    forward: Array | None
    has_turn_rate: bool
    turn_axis: Array  # About which the gyro reads the wheels' left turns.
    gyro_per_wheels: float
    wheels_turn_left: bool | None  # Whether their sign is right.
    true_per_wheels: float | None  # How far the robot turns for each radian that they report,
    witness: str  # according to this.
    is_witness_sure: bool  # It needs no speed from the wheels, or that has been borne out.


def has_wheels(readings: Readings) -> bool:
    return _has(readings.raw.speed) or _has(readings.raw.turn_rate)


def _has(aid: Array | None) -> TypeGuard[Array]:
    return aid is not None and bool(np.nan_to_num(aid).any())


def observe_drive(readings: Readings) -> Drive | None:
    """None unless the recording has wheels, and they turn with the gyro."""
    raw, t = readings.raw, readings.time.t
    edges = np.arange(0.0, t[-1], BLOCK_S)
    mean_force = readings.accel.mean(axis=0)
    if not has_wheels(readings) or len(edges) < FEWEST_BLOCKS or not mean_force.any():
        return None
    speed = np.nan_to_num(_on_samples(t, raw.speed)) if _has(raw.speed) else np.zeros(len(t))
    # Where the odometry has no turn rate, it is as if it had copied the gyro's, as many do.
    has_turn_rate = _has(raw.turn_rate)
    turn = (
        _on_samples(t, raw.turn_rate) if _has(raw.turn_rate) else readings.gyro @ _unit(mean_force)
    )
    rate = block_means(t, np.nan_to_num(turn)[:, None], edges)[:, 0]
    rate[~(block_means(t, np.isnan(turn)[:, None], edges)[:, 0] == 0.0)] = np.nan
    if np.isfinite(rate).sum() < FEWEST_BLOCKS or np.nanstd(rate) < LEAST_TURNING:
        return None
    if (turning := _turning(rate, block_means(t, readings.gyro, edges))) is None:
        return None

    turn = np.nan_to_num(turn)
    terms = [speed * turn, np.gradient(speed, t), turn**2, np.gradient(turn, t)]
    terms_and_force = block_means(t, np.column_stack([*terms, readings.accel]), edges)
    means = _smoothed(np.where(np.isfinite(rate)[:, None], terms_and_force, np.nan))
    (gravity, sideways, along, *_), errors = _fit(means[:, :4], means[:, 4:])
    if not (size := float(np.linalg.norm(gravity))) > CERTAIN * errors[0]:
        return None
    up = gravity / size
    sideways, along = (part - up * (part @ up) for part in (sideways, along))
    has_sideways, has_along = np.linalg.norm([sideways, along], axis=1) > CERTAIN * errors[1:3]

    forward, turns_left = _unit(along) if has_along else None, None
    if forward is not None and has_sideways:
        cosine = float(np.cross(up, forward) @ _unit(sideways))
        turns_left = cosine > 0.0 if abs(cosine) > 0.7 else None
    elif has_sideways and has_turn_rate and turning @ up > 0.0:
        forward = np.cross(_unit(sideways), up)

    true, witness, is_sure = None, "", True
    if (by_heading := _by_heading(readings, rate, edges)) is not None:
        true, witness = by_heading, HEADING
    elif has_sideways:
        true, per_speed = (
            np.linalg.norm([sideways, along], axis=1) * STANDARD_GRAVITY / size
        ).tolist()
        witness = "the wheels' speed and the sideways force"
        is_sure = has_along and abs(per_speed - 1.0) < SAME_SPEED
    scale = float(np.linalg.norm(turning))
    return Drive(
        up, forward, has_turn_rate, turning / scale, scale, turns_left, true, witness, is_sure
    )


def _by_heading(readings: Readings, rate: Array, edges: Array) -> float | None:
    if (heading := readings.raw.heading) is None:
        return None
    unwrapped, known = np.full(len(heading), np.nan), np.isfinite(heading)
    unwrapped[known] = np.unwrap(heading[known])
    t = readings.time.t
    turned = np.diff(np.interp(edges, t, _on_samples(t, unwrapped)))
    found = _turning(rate, turned[:, None] / BLOCK_S)
    return None if found is None else abs(float(found[0]))


def _turning(rate: Array, witnessed: Array) -> Array | None:
    """What a witness reads for each rad/s of the wheels', if it follows them."""
    rate, witnessed = _smoothed(rate[:, None]), _smoothed(witnessed)
    (bias, slope), errors = _fit(rate, witnessed)
    if not np.linalg.norm(slope) > CERTAIN * errors[1]:
        return None
    read = witnessed @ _unit(slope)
    missed = (witnessed - bias - rate * slope) @ _unit(slope)
    return slope if np.nanvar(missed) < (1 - LEAST_EXPLAINED) * np.nanvar(read) else None


def _on_samples(t: Array, values: Array) -> Array:
    """Interpolated; NaN where there is no reading within a block's length."""
    known = np.isfinite(values) & (np.abs(values) < 1e6)
    if known.sum() < 2:
        return np.full(len(t), np.nan)
    nearest = np.rint(np.interp(t, t[known], np.arange(known.sum()))).astype(int)
    is_near = np.abs(t[known][nearest] - t) <= BLOCK_S
    return np.where(is_near, np.interp(t, t[known], values[known]), np.nan)


def _smoothed(blocks: Array) -> Array:
    """Wheels lag and count coarsely, and noise in a regressor shrinks its coefficient."""
    return (blocks[:-2] + 2 * blocks[1:-1] + blocks[2:]) / 4


def _fit(terms: Array, readings: Array) -> tuple[Array, Array]:
    """The constant and each term's coefficient, as rows, and the standard error of each."""
    design = np.column_stack([np.ones(len(terms)), terms])
    kept = known = np.isfinite(design).all(axis=1) & np.isfinite(readings).all(axis=1)
    count = design.shape[1]
    if known.sum() < FEWEST_BLOCKS - 2:
        return np.zeros((count, readings.shape[1])), np.full(count, np.inf)
    for _ in range(3):
        # The ridge gives a term that never varies a huge error, and not a singular matrix.
        inverse = np.linalg.inv(design[kept].T @ design[kept] + 1e-9 * np.eye(count))
        found = inverse @ design[kept].T @ readings[kept]
        residual = np.linalg.norm(readings - design @ found, axis=1)
        # A parked robot's residuals are tiny, so the limit also admits nine blocks in ten.
        limit = max(OUTLIER * np.median(residual[known]), np.percentile(residual[known], 90))
        kept = known & (np.nan_to_num(residual) <= limit)
    # Twice the variance of one axis, since smoothing makes neighbours alike.
    variance = 2 * np.mean(residual[known] ** 2) / readings.shape[1]
    return found, np.sqrt(variance * np.abs(inverse.diagonal()))


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)
