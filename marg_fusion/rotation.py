"""Quaternion arithmetic on whole arrays; the last axis is w, x, y, z.

transforms3d serves single rotations, but does not broadcast.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

STANDARD_GRAVITY = 9.80665  # m/s²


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


def from_rpy(rpy_rad: ArrayLike) -> Array:
    """From roll, pitch and yaw about the fixed x, y and z axes (REP-103)."""
    rpy = np.asarray(rpy_rad, float)
    roll, pitch, yaw = (from_rotation_vector(rpy * axis) for axis in np.eye(3))
    return multiply(yaw, multiply(pitch, roll))


def to_rpy(quaternion: ArrayLike) -> Array:
    w, x, y, z = np.moveaxis(np.asarray(quaternion, float), -1, 0)
    roll = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    pitch = np.arcsin(np.clip(2 * (w * y - x * z), -1.0, 1.0))
    yaw = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return np.stack([roll, pitch, yaw], axis=-1)
