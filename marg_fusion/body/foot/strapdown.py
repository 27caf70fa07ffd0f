"""A foot's readings, turned into a frame that the gyro alone holds still, and its stance phases."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from marg_fusion import rotation
from marg_fusion.rotation import Array

STANCE_RATE = 1.2  # rad/s; a planted foot still rolls, at up to about this rate.
STANCE_ACCEL = 3.0  # m/s², apart from gravity.
STANCE_WINDOW_S = 0.08  # A brisk walk keeps the foot flat for little longer.
GRAVITY_WINDOW_S = 4.0  # Several strides, over which the foot's own acceleration averages out.
SHOCK_WINDOW_S = 0.03  # What changes faster than this is impact, which sensors render badly.


@dataclass(frozen=True)
class Strapdown:
    """One row for each sample. The frame starts level, and drifts as the gyro does."""

    t: Array  # s, rising.
    orientation: Array  # Sensor to frame.
    force: Array  # m/s², gravity included.
    rate: Array  # rad/s, the size of the turn rate.
    push: Array  # m/s², the size of the force apart from gravity.
    shock: Array  # m/s², the size of the fast part of the force.
    stance: NDArray[np.bool_]  # The foot looks planted.


def strap_down(t: Array, gyro: Array, accel: Array) -> Strapdown:
    """As in the filters, a gyro sample is taken for the mean rate since the one before."""
    orientation = _chain(rotation.from_rotation_vector(gyro * np.diff(t, prepend=t[0])[:, None]))
    force = rotation.rotate(orientation, accel)
    gravity = moving_mean(t, moving_mean(t, force, GRAVITY_WINDOW_S), GRAVITY_WINDOW_S)
    rate = np.linalg.norm(gyro, axis=1)
    push = np.linalg.norm(moving_mean(t, force, SHOCK_WINDOW_S) - gravity, axis=1)
    swinging = (rate > STANCE_RATE) | (push > STANCE_ACCEL)

    x, y, z = gravity[0]
    level = rotation.from_rpy((np.arctan2(y, z), np.arctan2(-x, np.hypot(y, z)), 0.0))
    return Strapdown(
        t,
        rotation.multiply(level, orientation),
        rotation.rotate(level, force),
        rate,
        push,
        np.linalg.norm(accel - moving_mean(t, accel, SHOCK_WINDOW_S), axis=1),
        moving_mean(t, swinging[:, None].astype(float), STANCE_WINDOW_S)[:, 0] == 0.0,
    )


def moving_mean(t: Array, values: Array, window_s: float) -> Array:
    """The centred mean of the rows of `values`; it takes in a row's neighbours at any rate."""
    rows = np.arange(len(t))
    first = np.minimum(np.searchsorted(t, t - window_s / 2), np.maximum(rows - 1, 0))
    stop = np.maximum(np.searchsorted(t, t + window_s / 2, "right"), np.minimum(rows + 2, len(t)))
    sums = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])
    return (sums[stop] - sums[first]) / (stop - first)[:, None]


def integral(t: Array, values: Array) -> Array:
    """The running integral of the rows of `values`, by the trapezoidal rule."""
    areas = np.einsum("n,n...->n...", np.diff(t) / 2, values[1:] + values[:-1])
    return np.concatenate([np.zeros_like(values[:1]), np.cumsum(areas, axis=0)])


def resample(t: Array, known_t: Array, values: Array) -> Array:
    """The rows of `values`, interpolated linearly."""
    return np.stack([np.interp(t, known_t, column) for column in values.T], axis=-1)


def _chain(turns: Array) -> Array:
    """Running quaternion products, in log2(N) passes over the array."""
    reach = 1
    while reach < len(turns):
        turns[reach:] = rotation.multiply(turns[:-reach], turns[reach:])
        reach *= 2
    return turns
