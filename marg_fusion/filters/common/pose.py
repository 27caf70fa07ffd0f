"""The orientation that one accelerometer and one magnetometer reading show."""

from math import fabs, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import dot, multiply, normalized, rotate, unit
from marg_fusion.filters.common.shapes import Quaternion, Vector
from marg_fusion.filters.sample import Sample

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


@cython.cfunc
@cython.inline
def wahba_pose(accel: Vector, mag: Vector, north: float, up: float) -> Quaternion:
    """Wahba's problem at equal weights, for a field that should point along (0, north, up).

    The factored pose leaves all the misfit to the field's dip; the optimum shares it equally.
    """
    pose = factored_pose(accel, mag)
    field = rotate(pose, unit(mag))
    cosine, sine = field[1] * north + field[2] * up, field[1] * up - field[2] * north
    whole = normalized((1.0 + cosine, sine, 0.0, 0.0))
    return multiply(normalized((1.0 + whole[0], whole[1], 0.0, 0.0)), pose)


@cython.cfunc
@cython.inline
def measured_pose(near: Quaternion, sample: Sample, north: float, up: float) -> Quaternion:
    """The pose that a sample shows, with the sign of `near`, and without a field its heading."""
    if sample.has_mag:
        return signed_like(wahba_pose(sample.accel, sample.mag, north, up), near)
    return multiply(to_upright(rotate(near, unit(sample.accel))), near)


@cython.cfunc
@cython.inline
def is_from_one_sample(q: Quaternion, sample: Sample) -> bool:
    """Whether `q` is a first guess from this sample, and not the work of an earlier filter."""
    return dot(rotate(q, unit(sample.accel)), (0.0, 0.0, 1.0)) > 1.0 - 1e-14
