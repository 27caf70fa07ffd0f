"""Vectors and quaternions in neighbouring cells of a table's row, for the per-sample code."""

import cython

from marg_fusion.filters.common.shapes import OutputTable, Quaternion, Table, Vector


@cython.cfunc
@cython.inline
def vector_at(table: Table, row: int, column: int) -> Vector:
    return table[row, column], table[row, column + 1], table[row, column + 2]


@cython.cfunc
@cython.inline
def quaternion_at(table: Table, row: int, column: int) -> Quaternion:
    x, y, z = vector_at(table, row, column + 1)
    return table[row, column], x, y, z


@cython.cfunc
@cython.inline
def put_vector(table: OutputTable, row: int, column: int, vector: Vector) -> None:
    table[row, column], table[row, column + 1], table[row, column + 2] = vector


@cython.cfunc
@cython.inline
def put_quaternion(table: OutputTable, row: int, column: int, q: Quaternion) -> None:
    table[row, column] = q[0]
    put_vector(table, row, column + 1, (q[1], q[2], q[3]))
