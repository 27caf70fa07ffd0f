"""A joint's angles: the rotation vector of its swing, plus that of its twist about the segment.

A hinge reads its plain angle, and twisting leaves the other two angles alone. Unlike Euler angles
these have no singularity at a right angle, where knees and shoulders spend their time.
"""

from math import atan2

import cython

from marg_fusion.body.tables import put_quaternion, put_vector, quaternion_at, vector_at
from marg_fusion.filters.common.algebra import (
    add,
    conjugate,
    dot,
    from_rotation_vector,
    multiply,
    same,
    scaled,
    subtract,
    to_rotation_vector,
)
from marg_fusion.filters.common.shapes import OutputTable, Quaternion, Table, Vector


@cython.cfunc
def _angles(joint: Quaternion, direction: Vector) -> Vector:
    w, x, y, z = joint
    along = dot((x, y, z), direction)
    twist = scaled(direction, 2.0 * (atan2(along, w) if w >= 0.0 else atan2(-along, -w)))
    return add(to_rotation_vector(multiply(joint, conjugate(from_rotation_vector(twist)))), twist)


@cython.cfunc
def _joint(angles: Vector, direction: Vector) -> Quaternion:
    twist = scaled(direction, dot(angles, direction))
    return multiply(from_rotation_vector(subtract(angles, twist)), from_rotation_vector(twist))


@cython.cfunc
def clamped(joint: Quaternion, direction: Vector, least: Vector, greatest: Vector) -> Quaternion:
    x, y, z = _angles(joint, direction)
    allowed: Vector = (
        min(max(x, least[0]), greatest[0]),
        min(max(y, least[1]), greatest[1]),
        min(max(z, least[2]), greatest[2]),
    )
    if same(allowed, (x, y, z)):
        return joint
    return _joint(allowed, direction)


@cython.ccall
def fill_angles(joints: Table, directions: Table, angles: OutputTable) -> None:
    """The rows of `joints` go through the segments again and again, as do those of `angles`."""
    i: cython.Py_ssize_t
    for i in range(joints.shape[0]):
        direction: Vector = vector_at(directions, i % directions.shape[0], 0)
        put_vector(angles, i, 0, _angles(quaternion_at(joints, i, 0), direction))


@cython.ccall
def fill_joints(angles: Table, directions: Table, joints: OutputTable) -> None:
    i: cython.Py_ssize_t
    for i in range(angles.shape[0]):
        direction: Vector = vector_at(directions, i % directions.shape[0], 0)
        put_quaternion(joints, i, 0, _joint(vector_at(angles, i, 0), direction))
