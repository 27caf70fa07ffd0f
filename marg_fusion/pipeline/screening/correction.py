"""A sensor's calibration and mounting, applied to each raw reading."""

import cython

from marg_fusion.filters.common.algebra import (
    diagonal,
    norm,
    same,
    subtract,
    transform,
    unit,
)
from marg_fusion.filters.common.shapes import Matrix, Vector


@cython.final
@cython.cclass
class Correction:
    """matrix · (raw - offset)"""

    matrix: Matrix
    offset: Vector
    raw_axes: Matrix  # Their directions after the correction, a row each.
    scale: float  # The most that one raw unit becomes.
    is_identity: bool

    def __init__(self) -> None:
        self.set(diagonal(1.0, 1.0, 1.0), (0.0, 0.0, 0.0))

    def set(self, matrix: Matrix, offset: Vector) -> None:
        self.matrix = matrix
        self.offset = offset
        x = transform(matrix, (1.0, 0.0, 0.0))
        y = transform(matrix, (0.0, 1.0, 0.0))
        z = transform(matrix, (0.0, 0.0, 1.0))
        self.raw_axes = unit(x), unit(y), unit(z)
        self.scale = max(norm(x), norm(y), norm(z))
        self.is_identity = (
            same(matrix[0], (1.0, 0.0, 0.0))
            and same(matrix[1], (0.0, 1.0, 0.0))
            and same(matrix[2], (0.0, 0.0, 1.0))
            and same(offset, (0.0, 0.0, 0.0))
        )

    @cython.cfunc
    @cython.inline
    def apply(self, raw: Vector) -> Vector:
        return raw if self.is_identity else transform(self.matrix, subtract(raw, self.offset))
