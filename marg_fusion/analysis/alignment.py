"""The constant rotations between an estimate's frames and a reference's.

This is step 6 of Szczęsna 2017, section 5.1.5, with a rotation on each side: the reference has its
own world, and its markers sit at their own angle on the sensor.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from marg_fusion import rotation
from marg_fusion.errors import InputError
from marg_fusion.rotation import Array

# Turns about one axis leave a family of equally good fits. This slight pull on the sensor's side
# picks the one nearest to no rotation.
_PULL = 1e-4
# _PRODUCTS[i, j, k] is the quaternion e_i * e_j * e_k of the basis 1, i, j, k.
_BASIS = np.eye(4)
_PRODUCTS = rotation.multiply(
    rotation.multiply(_BASIS[:, None, None], _BASIS[None, :, None]), _BASIS[None, None, :]
)


class Frames(NamedTuple):
    """The truth is world * estimate * sensor."""

    world: Array
    sensor: Array

    def apply(self, estimate: Array) -> Array:
        """The estimate, in the reference's frames."""
        return rotation.multiply(rotation.multiply(self.world, estimate), self.sensor)

    def undo(self, truth: Array) -> Array:
        """The truth, in the estimate's frames, where z is sure to be vertical."""
        return Frames(rotation.conjugate(self.world), rotation.conjugate(self.sensor)).apply(truth)


def fit_frames(estimate: Array, truth: Array, scored: NDArray[np.bool_] | None = None) -> Frames:
    """The rotations that minimise the mean of sin²(error / 2) over the `scored` samples."""
    keep = np.isfinite(truth + estimate).all(axis=1) & (True if scored is None else scored)
    if not keep.any():
        raise InputError("the truth has no orientation at any sample; check its columns and times")
    # cos(error / 2) is bilinear in the two rotations, so its mean square needs only these moments,
    # which do not depend on the quaternions' signs.
    pairs = (estimate[keep, :, None] * truth[keep, None, :]).reshape(-1, 16)
    terms = _PRODUCTS.transpose(0, 2, 1, 3).reshape(16, 16)
    moments = (terms @ (pairs.T @ pairs / len(pairs)) @ terms.T).reshape(4, 4, 4, 4)
    return max((_climb(moments, start) for start in _BASIS), key=lambda fit: fit[0])[1]


def _climb(moments: Array, start: Array) -> tuple[float, Frames]:
    """Search the sensor's side only: for each, the best world is a leading eigenvector."""

    def best_world(sensor: Array) -> Array:
        return np.linalg.eigh(np.einsum("ikjl,k,l->ij", moments, sensor, sensor))[1][:, -1]

    def cost_and_slope(guess: Array) -> tuple[float, Array]:
        size = np.linalg.norm(guess)
        sensor = guess / size
        world = best_world(sensor)
        pulled = np.einsum("ikjl,i,j,l->k", moments, world, world, sensor)
        pulled[0] += _PULL * sensor[0]
        merit = float(sensor @ pulled)
        return -merit, -2.0 * (pulled - merit * sensor) / size

    fit = minimize(cost_and_slope, start, jac=True, method="BFGS", options={"gtol": 1e-9})
    sensor = fit.x / np.linalg.norm(fit.x)
    return -fit.fun, Frames(*(q * np.copysign(1.0, q[0]) for q in (best_world(sensor), sensor)))
