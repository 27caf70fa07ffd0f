"""Quaternion arithmetic on whole arrays; the last axis is w, x, y, z.

No library serves a node here. SciPy is too slow to import on a robot, and Ubuntu's transforms3d
raises on import once pip has installed a newer NumPy. The tests compare this with both.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

STANDARD_GRAVITY = 9.80665  # m/s²
IDENTITY = np.array([1.0, 0.0, 0.0, 0.0])
UP = np.array([0.0, 0.0, 1.0])
_GIMBAL_LOCK_RAD = 1e-12  # Of pitch from ±90°; nearer than this, rounding decides the yaw.


def multiply(left: ArrayLike, right: ArrayLike) -> Array:
    aw, ax, ay, az = np.moveaxis(np.asarray(left, float), -1, 0)
    bw, bx, by, bz = np.moveaxis(np.asarray(right, float), -1, 0)
    return np.stack(
        [
            aw * bw - ax * bx - ay * by - az * bz,
            aw * bx + ax * bw + ay * bz - az * by,
            aw * by - ax * bz + ay * bw + az * bx,
            aw * bz + ax * by - ay * bx + az * bw,
        ],
        axis=-1,
    )


def conjugate(quaternion: ArrayLike) -> Array:
    return np.asarray(quaternion, float) * [1.0, -1.0, -1.0, -1.0]


_BASIS = np.eye(4)
_PRODUCTS = multiply(_BASIS[:, None], _BASIS).reshape(16, 4)
_RELATIVES = multiply(conjugate(_BASIS)[:, None], _BASIS).reshape(16, 4)


def product(left: Array, right: Array) -> Array:
    """`multiply` in few NumPy calls and more memory: for a live body, whose arrays are short."""
    return _bilinear(left, right, _PRODUCTS)


def relative(parent: Array, child: Array) -> Array:
    """The orientation of `child` in the frame of `parent`."""
    return _bilinear(parent, child, _RELATIVES)


def _bilinear(left: Array, right: Array, table: Array) -> Array:
    terms = left[..., :, None] * right[..., None, :]
    return (terms.reshape(-1, 16) @ table).reshape(*terms.shape[:-2], 4)


def rotate(quaternion: ArrayLike, vector: ArrayLike) -> Array:
    """Take `vector` from the sensor frame to the world frame."""
    q, v = np.asarray(quaternion, float), np.asarray(vector, float)
    twice_cross = 2.0 * np.cross(q[..., 1:], v)
    return v + q[..., :1] * twice_cross + np.cross(q[..., 1:], twice_cross)


def from_rotation_vector(vector_rad: ArrayLike) -> Array:
    vector = np.asarray(vector_rad, float)
    angle = np.linalg.norm(vector, axis=-1, keepdims=True)
    return np.concatenate([np.cos(angle / 2), vector * np.sinc(angle / (2 * np.pi)) / 2], axis=-1)


def to_rotation_vector(quaternion: ArrayLike) -> Array:
    """The shortest rotation, as axis times angle in radians."""
    q = np.asarray(quaternion, float)
    q = np.where(q[..., :1] < 0, -q, q)
    sine = np.linalg.norm(q[..., 1:], axis=-1, keepdims=True)
    return q[..., 1:] * 2 * np.arctan2(sine, q[..., :1]) / np.maximum(sine, 1e-300)


def angle_between(first: ArrayLike, second: ArrayLike) -> Array:
    """Geodesic distance in radians."""
    return np.linalg.norm(to_rotation_vector(multiply(first, conjugate(second))), axis=-1)


def about_vertical(angle_rad: ArrayLike) -> Array:
    return from_rotation_vector(np.multiply.outer(np.asarray(angle_rad, float), UP))


def heading_between(reference: Array, actual: Array) -> Array:
    """The turn about the vertical, in rad, that brings `reference` nearest to `actual`."""
    turn = product(actual, conjugate(reference))
    return 2.0 * np.arctan2(turn[..., 3], turn[..., 0])


def mean_orientation(orientations: Array) -> Array:
    """Of rows that lie close together, whatever their signs."""
    return np.linalg.eigh(orientations.T @ orientations)[1][:, -1]


def from_rpy(rpy_rad: ArrayLike) -> Array:
    """From roll, pitch and yaw about the fixed x, y and z axes (REP-103)."""
    half = np.asarray(rpy_rad, float).T / 2
    (cr, cp, cy), (sr, sp, sy) = np.cos(half), np.sin(half)
    w, x = cr * cp * cy + sr * sp * sy, sr * cp * cy - cr * sp * sy
    y, z = cr * sp * cy + sr * cp * sy, cr * cp * sy - sr * sp * cy
    return np.ascontiguousarray(np.array([w, x, y, z]).T)


def to_rpy(quaternion: ArrayLike) -> Array:
    w, x, y, z = np.moveaxis(np.asarray(quaternion, float), -1, 0)
    roll = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    pitch = np.arcsin(np.clip(2 * (w * y - x * z), -1.0, 1.0))
    yaw = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return np.stack([roll, pitch, yaw], axis=-1)


def single_to_rpy(quaternion: Iterable[float]) -> tuple[float, float, float]:
    """`to_rpy` for one rotation of any norm, quick enough for each sample.

    It goes by half-angles, so the three give the rotation back even at a pitch of ±90°, which is a
    common mounting. Only their sum or difference means anything there, and yaw is set to zero.
    """
    w, x, y, z = quaternion
    half_sum, half_difference = math.atan2(z + x, w - y), math.atan2(z - x, w + y)
    from_lowest = 2 * math.atan2(math.hypot(z - x, w + y), math.hypot(z + x, w - y))
    if from_lowest < _GIMBAL_LOCK_RAD:
        half_difference = -half_sum
    elif from_lowest > math.pi - _GIMBAL_LOCK_RAD:
        half_sum = -half_difference
    roll = math.remainder(half_sum - half_difference, math.tau)
    return roll, from_lowest - math.pi / 2, math.remainder(half_sum + half_difference, math.tau)


def single_to_matrix(quaternion: Iterable[float]) -> Array:
    """The matrix (3, 3) that does what `rotate` does with one unit quaternion."""
    w, x, y, z = quaternion
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
            [2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
            [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
        ]
    )
