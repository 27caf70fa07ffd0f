"""Quaternion arithmetic for a body, in few NumPy calls: live, the arrays are one row long."""

import numpy as np
from numpy.typing import ArrayLike

from marg_fusion import rotation
from marg_fusion.rotation import Array

IDENTITY = np.array([1.0, 0.0, 0.0, 0.0])
UP = np.array([0.0, 0.0, 1.0])

_BASIS = np.eye(4)
_PRODUCTS = rotation.multiply(_BASIS[:, None], _BASIS).reshape(16, 4)
_RELATIVES = rotation.multiply(rotation.conjugate(_BASIS)[:, None], _BASIS).reshape(16, 4)


def product(left: Array, right: Array) -> Array:
    return _bilinear(left, right, _PRODUCTS)


def relative(parent: Array, child: Array) -> Array:
    """The orientation of `child` in the frame of `parent`."""
    return _bilinear(parent, child, _RELATIVES)


def _bilinear(left: Array, right: Array, table: Array) -> Array:
    terms = left[..., :, None] * right[..., None, :]
    return (terms.reshape(-1, 16) @ table).reshape(*terms.shape[:-2], 4)


def sandwich(left: Array, right: Array) -> Array:
    """The matrices M, (K, 4, 4), for which q @ M is left * q * right."""
    return product(product(left[:, None], _BASIS), right[:, None])


def about_vertical(angle_rad: ArrayLike) -> Array:
    return rotation.from_rotation_vector(np.multiply.outer(np.asarray(angle_rad, float), UP))


def heading_between(reference: Array, actual: Array) -> Array:
    """The turn about the vertical, in rad, that brings `reference` nearest to `actual`."""
    turn = product(actual, rotation.conjugate(reference))
    return 2.0 * np.arctan2(turn[..., 3], turn[..., 0])


def mean_orientation(orientations: Array) -> Array:
    """Of rows that lie close together, whatever their signs."""
    return np.linalg.eigh(orientations.T @ orientations)[1][:, -1]
