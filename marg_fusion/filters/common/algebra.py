"""Vector and quaternion arithmetic for one sample, inlined into each compiled module."""

from math import atan2, cos, fabs, floor, sin, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector

GRAVITY: Final = 9.80665  # m/s²
PI: Final = 3.141592653589793
STEEP_RAD: Final = 1.1345  # 65°
UPRIGHT_RAD: Final = 1.3963  # 80°
TINY: Final = 1e-30  # Keeps a divisor off zero.


@cython.cfunc
@cython.inline
def same(a: Vector, b: Vector) -> bool:
    return a[0] == b[0] and a[1] == b[1] and a[2] == b[2]


@cython.cfunc
@cython.inline
def component(a: Vector, axis: cython.int) -> float:
    """`a[axis]`; compiled, that would go through a Python tuple unless `axis` is a literal."""
    return a[0] if axis == 0 else a[1] if axis == 1 else a[2]


@cython.cfunc
@cython.inline
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@cython.cfunc
@cython.inline
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@cython.cfunc
@cython.inline
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@cython.cfunc
@cython.inline
def blend(old: Vector, new: Vector, weight: float) -> Vector:
    return add(old, scaled(subtract(new, old), weight))


@cython.cfunc
@cython.inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@cython.cfunc
@cython.inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@cython.cfunc
@cython.inline
def norm(a: Vector) -> float:
    return sqrt(dot(a, a))


@cython.cfunc
@cython.inline
def unit(a: Vector) -> Vector:
    """The direction of `a`; zero stays zero."""
    squared = dot(a, a) + TINY * TINY
    return scaled(a, sqrt(squared) * (1.0 / squared))  # The two slow steps run side by side.


@cython.cfunc
def nearest_axis(direction: Vector) -> Vector:
    x, y, z = direction
    if x * x >= max(y * y, z * z):
        return unit((x, 0.0, 0.0))
    return unit((0.0, y, 0.0)) if y * y >= z * z else unit((0.0, 0.0, z))


@cython.cfunc
@cython.inline
def transform(matrix: Matrix, a: Vector) -> Vector:
    return dot(matrix[0], a), dot(matrix[1], a), dot(matrix[2], a)


@cython.cfunc
@cython.inline
def diagonal(x: float, y: float, z: float) -> Matrix:
    return (x, 0.0, 0.0), (0.0, y, 0.0), (0.0, 0.0, z)


@cython.cfunc
@cython.inline
def accumulate(total: Matrix, term: Matrix, weight: float) -> Matrix:
    return (
        add(total[0], scaled(term[0], weight)),
        add(total[1], scaled(term[1], weight)),
        add(total[2], scaled(term[2], weight)),
    )


@cython.cfunc
@cython.inline
def transform_back(matrix: Matrix, a: Vector) -> Vector:
    """`a` times the transposed matrix."""
    return add(add(scaled(matrix[0], a[0]), scaled(matrix[1], a[1])), scaled(matrix[2], a[2]))


@cython.cfunc
@cython.inline
def transposed(m: Matrix) -> Matrix:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@cython.cfunc
@cython.inline
def product(a: Matrix, b: Matrix) -> Matrix:
    return transform_back(b, a[0]), transform_back(b, a[1]), transform_back(b, a[2])


@cython.cfunc
@cython.inline
def outer(a: Vector) -> Matrix:
    return scaled(a, a[0]), scaled(a, a[1]), scaled(a, a[2])


@cython.cfunc
@cython.inline
def inverse(covariance: Matrix) -> Matrix:
    """Of a symmetric, positive definite matrix."""
    x, y, z = covariance
    first = cross(y, z)
    factor = 1.0 / max(dot(x, first), TINY * TINY)
    return scaled(first, factor), scaled(cross(z, x), factor), scaled(cross(x, y), factor)


@cython.cfunc
@cython.inline
def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )


@cython.cfunc
@cython.inline
def conjugate(q: Quaternion) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


@cython.cfunc
@cython.inline
def normalized(q: Quaternion) -> Quaternion:
    """`q` at unit length; zero stays zero."""
    squared = (q[0] * q[0] + q[1] * q[1]) + (q[2] * q[2] + q[3] * q[3])
    excess = squared - 1.0
    if fabs(excess) < 0.002:  # Here the series is good to 1e-14, and waits for no root or division.
        power = excess * excess
        factor = (1.0 - 0.5 * excess) + power * ((0.375 - 0.3125 * excess) + 0.2734375 * power)
    else:
        factor = 1.0 / (sqrt(squared) + TINY)
    return q[0] * factor, q[1] * factor, q[2] * factor, q[3] * factor


@cython.cfunc
@cython.inline
def rotate(q: Quaternion, a: Vector) -> Vector:
    """Take `a` from the sensor frame to the world frame."""
    axis: Vector = (q[1], q[2], q[3])
    twice_cross = scaled(cross(axis, a), 2.0)
    return add(add(a, scaled(twice_cross, q[0])), cross(axis, twice_cross))


@cython.cfunc
@cython.inline
def to_matrix(q: Quaternion) -> Matrix:
    w, x, y, z = q
    return (
        (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - w * z), 2.0 * (x * z + w * y)),
        (2.0 * (x * y + w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - w * x)),
        (2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y)),
    )


@cython.cfunc
@cython.inline
def from_rotation_vector(vector_rad: Vector) -> Quaternion:
    half_squared = 0.25 * dot(vector_rad, vector_rad)
    if half_squared < 0.004:  # Here the series is good to 1e-14, and far cheaper.
        w = 1.0 + half_squared * (-0.5 + half_squared * (1.0 / 24.0 - half_squared * (1.0 / 720.0)))
        factor = 0.5 + half_squared * (
            -1.0 / 12.0 + half_squared * (1.0 / 240.0 - half_squared * (1.0 / 10080.0))
        )
    else:
        half = sqrt(half_squared)
        w = cos(half)
        factor = 0.5 * sin(half) / half
    return w, factor * vector_rad[0], factor * vector_rad[1], factor * vector_rad[2]


@cython.cfunc
@cython.inline
def to_rotation_vector(q: Quaternion) -> Vector:
    axis: Vector = (q[1], q[2], q[3])
    angle_rad = 2.0 * atan2(norm(axis), fabs(q[0]))
    return scaled(unit(axis), angle_rad if q[0] >= 0.0 else -angle_rad)


@cython.cfunc
@cython.inline
def wrapped(angle_rad: float) -> float:
    return angle_rad - 2.0 * PI * floor(angle_rad / (2.0 * PI) + 0.5)


@cython.cfunc
@cython.inline
def about_vertical(angle_rad: float) -> Quaternion:
    return cos(0.5 * angle_rad), 0.0, 0.0, sin(0.5 * angle_rad)


@cython.cfunc
@cython.inline
def level_pose(up: Vector) -> Quaternion:
    """The orientation with zero yaw in which `up`, a sensor-frame vector, points up.

    Yaw is the heading of the x axis, which has none when it is vertical. So as x gets steep, the y
    axis takes over, and points along the world's y. With no roll the two agree.
    """
    half_roll = 0.5 * atan2(up[1], up[2])
    pitch = atan2(-up[0], sqrt(up[1] * up[1] + up[2] * up[2]))
    pose = multiply(
        (cos(0.5 * pitch), 0.0, sin(0.5 * pitch), 0.0), (cos(half_roll), sin(half_roll), 0.0, 0.0)
    )
    if fabs(pitch) <= STEEP_RAD:
        return pose
    share = min((fabs(pitch) - STEEP_RAD) / (UPRIGHT_RAD - STEEP_RAD), 1.0)
    left = rotate(pose, (0.0, 1.0, 0.0))
    turn = atan2(share * left[0], 1.0 - share + share * left[1])
    return multiply(about_vertical(turn), pose)


@cython.cfunc
@cython.inline
def face_north(q: Quaternion, mag: Vector) -> Quaternion:
    """Turn `q` about the vertical until the horizontal part of `mag` points north, along +y."""
    field = rotate(q, mag)
    return multiply(about_vertical(atan2(field[0], field[1])), q)


@cython.cfunc
@cython.inline
def largest_deviation(covariance: Matrix) -> float:
    """Over the three axes."""
    x, y, z = covariance
    return sqrt(max(x[0], y[1], z[2], 0.0))
