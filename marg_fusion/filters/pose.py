"""The orientation that one accelerometer and one magnetometer reading show."""

from math import fabs, sqrt
from typing import Final

import cython

from marg_fusion.filters.algebra import multiply, normalized, rotate, unit
from marg_fusion.filters.shapes import Quaternion, Vector

NO_DIRECTION: Final = 1e-12  # The part of a unit vector that rounding alone may leave.


@cython.cfunc
@cython.inline
def to_upright(up: Vector) -> Quaternion:
    """The shortest rotation that makes the unit vector `up` point up."""
    if up[2] > -0.5:
        return normalized((1.0 + up[2], up[1], -up[0], 0.0))
    level_squared = up[0] * up[0] + up[1] * up[1]
    if level_squared < NO_DIRECTION * NO_DIRECTION:
        return 0.0, 1.0, 0.0, 0.0
    return normalized((level_squared / (1.0 - up[2]), up[1], -up[0], 0.0))  # 1 + z would cancel.


@cython.cfunc
@cython.inline
def to_north(field: Vector) -> Quaternion:
    """The turn about the vertical that makes the unit vector `field` point north, if any does."""
    east, north = field[0], field[1]
    level = sqrt(east * east + north * north)
    if level < NO_DIRECTION:
        return 1.0, 0.0, 0.0, 0.0
    if north >= 0.0:
        return normalized((level + north, 0.0, 0.0, east))
    return normalized((fabs(east), 0.0, 0.0, level - north if east >= 0.0 else north - level))


@cython.cfunc
@cython.inline
def factored_pose(accel: Vector, mag: Vector) -> Quaternion:
    """Tilt from gravity alone, then heading from the horizontal field."""
    tilt = to_upright(unit(accel))
    return multiply(to_north(rotate(tilt, unit(mag))), tilt)


@cython.cfunc
@cython.inline
def signed_like(q: Quaternion, other: Quaternion) -> Quaternion:
    """`q` or its negative, which is the same rotation, whichever is nearer to `other`."""
    if q[0] * other[0] + q[1] * other[1] + q[2] * other[2] + q[3] * other[3] < 0.0:
        return -q[0], -q[1], -q[2], -q[3]
    return q
