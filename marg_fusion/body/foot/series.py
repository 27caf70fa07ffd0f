"""Arithmetic on arrays that have a row for each of the rising times `t`."""

import numpy as np
from numpy.typing import NDArray

from marg_fusion import rotation
from marg_fusion.rotation import Array


def moving_mean(t: Array, values: Array, window_s: float) -> Array:
    """The centred mean; it takes in a row's neighbours at any rate."""
    rows = np.arange(len(t))
    first = np.minimum(np.searchsorted(t, t - window_s / 2), np.maximum(rows - 1, 0))
    stop = np.maximum(np.searchsorted(t, t + window_s / 2, "right"), np.minimum(rows + 2, len(t)))
    sums = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])
    return ((sums[stop] - sums[first]).T / (stop - first)).T


def integral(t: Array, values: Array) -> Array:
    """The running integral, by the trapezoidal rule."""
    areas = np.einsum("n,n...->n...", np.diff(t) / 2, values[1:] + values[:-1])
    return np.concatenate([np.zeros_like(values[:1]), np.cumsum(areas, axis=0)])


def resample(t: Array, known_t: Array, values: Array) -> Array:
    """By linear interpolation."""
    return np.stack([np.interp(t, known_t, column) for column in values.T], axis=-1)


def spaced_rows(t: Array, step_s: float) -> NDArray[np.intp]:
    """Rows about `step_s` apart, from the first to the last."""
    rows = np.flatnonzero(np.diff((t - t[0]) // step_s, prepend=-1.0))
    return np.union1d(rows, [len(t) - 1])


def chain(turns: Array) -> Array:
    """Running quaternion products, in place, in log2(N) passes over the array."""
    reach = 1
    while reach < len(turns):
        turns[reach:] = rotation.multiply(turns[:-reach], turns[reach:])
        reach *= 2
    return turns
