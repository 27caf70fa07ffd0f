"""An error state and its covariance: the arithmetic that the error-state Kalman filters share."""

from math import sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import dot, transform
from marg_fusion.filters.common.shapes import Matrix, Vector

# A state has any even size up to STRIDE. Three are fastest, as their loops have a known length.
SMALL: Final = 14
MEDIUM: Final = 18
LARGE: Final = 20
STRIDE: Final = 22
MOST_DYNAMIC: Final = 5


@cython.final
@cython.cclass
class ErrorState:
    """Matrices are flat, row by row, in rows of STRIDE cells.

    A measurement is three calls: fill `jacobian`, `innovate`, and then `update` unless it is gated.
    """

    size: cython.int
    dynamic: cython.int  # This many of the first states change with others.
    error: cython.double[STRIDE]  # type: ignore[valid-type]
    covariance: cython.double[STRIDE * STRIDE]  # type: ignore[valid-type]
    transition: cython.double[MOST_DYNAMIC * STRIDE]  # type: ignore[valid-type]  # F - I
    propagated: cython.double[MOST_DYNAMIC * STRIDE]  # type: ignore[valid-type]  # F P
    jacobian: cython.double[STRIDE]  # type: ignore[valid-type]  # H
    cross_covariance: cython.double[STRIDE]  # type: ignore[valid-type]  # P H'
    innovation: float
    state_variance: float  # H P H'

    def __init__(self, size: cython.int, dynamic: cython.int) -> None:
        self.size, self.dynamic = size, dynamic
        self.error = [0.0] * STRIDE
        self.covariance = [0.0] * (STRIDE * STRIDE)
        self.transition = [0.0] * (MOST_DYNAMIC * STRIDE)
        self.propagated = [0.0] * (MOST_DYNAMIC * STRIDE)
        self.jacobian = [0.0] * STRIDE
        self.cross_covariance = [0.0] * STRIDE
        self.innovation = self.state_variance = 0.0

    @cython.cfunc
    def clear(self) -> None:
        for cell in range(STRIDE * STRIDE):
            self.covariance[cell] = 0.0
        for state in range(STRIDE):
            self.error[state] = 0.0

    @cython.cfunc
    def copy(self, other: "ErrorState") -> None:
        """Its size and covariance."""
        self.size = other.size
        for cell in range(STRIDE * STRIDE):
            self.covariance[cell] = other.covariance[cell]

    @cython.cfunc
    @cython.inline
    def variance(self, state: cython.int) -> float:
        return self.covariance[state * (STRIDE + 1)]

    @cython.cfunc
    @cython.inline
    def row(self, state: cython.int, first: cython.int) -> Vector:
        """The covariance of one state with three others."""
        cell: cython.int = state * STRIDE + first
        return self.covariance[cell], self.covariance[cell + 1], self.covariance[cell + 2]

    @cython.cfunc
    @cython.inline
    def block(self, first: cython.int) -> Matrix:
        return self.row(first, first), self.row(first + 1, first), self.row(first + 2, first)

    @cython.cfunc
    def deviation(self, first: cython.int, direction: Vector) -> float:
        """Of three states, along a direction."""
        return sqrt(max(dot(direction, transform(self.block(first), direction)), 0.0))

    @cython.cfunc
    @cython.inline
    def widen(self, first: cython.int, count: cython.int, variance: float) -> None:
        for state in range(first, first + count):
            self.covariance[state * (STRIDE + 1)] += variance

    @cython.cfunc
    @cython.inline
    def widen_pair(self, one: cython.int, other: cython.int, covariance: float) -> None:
        self.covariance[one * STRIDE + other] += covariance
        self.covariance[other * STRIDE + one] += covariance

    @cython.cfunc
    def widen_block(self, first: cython.int, covariance: Matrix) -> None:
        self.widen(first, 1, covariance[0][0])
        self.widen(first + 1, 1, covariance[1][1])
        self.widen(first + 2, 1, covariance[2][2])
        self.widen_pair(first, first + 1, covariance[0][1])
        self.widen_pair(first, first + 2, covariance[0][2])
        self.widen_pair(first + 1, first + 2, covariance[1][2])

    @cython.cfunc
    def rescale(self, first: cython.int, count: cython.int, factor: float) -> None:
        for state in range(first, first + count):
            self.error[state] *= factor
            for other in range(self.size):
                self.covariance[state * STRIDE + other] *= factor
            for other in range(self.size):
                self.covariance[other * STRIDE + state] *= factor

    @cython.cfunc
    def reset(self, first: cython.int, count: cython.int, deviation: float) -> None:
        """Forget what was learnt of some states."""
        self.rescale(first, count, 0.0)
        self.widen(first, count, deviation * deviation)

    @cython.cfunc
    @cython.inline
    def set_transition(self, state: cython.int, first: cython.int, values: Vector) -> None:
        cell: cython.int = state * STRIDE + first
        self.transition[cell], self.transition[cell + 1], self.transition[cell + 2] = values

    @cython.cfunc
    def predict(self) -> None:
        """P = F P F'"""
        if self.size == SMALL:
            self._predict(SMALL)
        elif self.size == MEDIUM:
            self._predict(MEDIUM)
        elif self.size == LARGE:
            self._predict(LARGE)
        else:
            self._predict(self.size)

    @cython.cfunc
    @cython.inline
    def _predict(self, size: cython.int) -> None:
        for i in range(self.dynamic):
            even, odd = self.transition[i * STRIDE], self.transition[i * STRIDE + 1]
            for k in range(size):
                change = self._two_rows(0, k, even, odd)
                self.propagated[i * STRIDE + k] = self.covariance[i * STRIDE + k] + change
            for j in range(2, size, 2):  # Two rows at a time halve the loads and stores.
                even, odd = self.transition[i * STRIDE + j], self.transition[i * STRIDE + j + 1]
                if even != 0.0 or odd != 0.0:
                    for k in range(size):
                        self.propagated[i * STRIDE + k] += self._two_rows(j, k, even, odd)
        for i in range(self.dynamic):
            for j in range(i + 1):
                even, odd = self.propagated[i * STRIDE + j], 0.0
                for k in range(0, size, 2):
                    even += self.propagated[i * STRIDE + k] * self.transition[j * STRIDE + k]
                    odd += self.propagated[i * STRIDE + k + 1] * self.transition[j * STRIDE + k + 1]
                self.covariance[i * STRIDE + j] = self.covariance[j * STRIDE + i] = even + odd
            for k in range(self.dynamic, size):
                value = self.propagated[i * STRIDE + k]
                self.covariance[i * STRIDE + k] = self.covariance[k * STRIDE + i] = value

    @cython.cfunc
    def predict_extra(self, state: cython.int, first: cython.int, gains: Vector) -> None:
        """Predict one more state, which three others add to."""
        for other in range(self.size):
            self.covariance[state * STRIDE + other] += dot(gains, self.row(other, first))
        self.widen(state, 1, dot(gains, self.row(state, first)))
        for other in range(self.size):
            self.covariance[other * STRIDE + state] = self.covariance[state * STRIDE + other]

    @cython.cfunc
    @cython.inline
    def _two_rows(self, row: cython.int, column: cython.int, first: float, second: float) -> float:
        cell: cython.int = row * STRIDE + column
        return first * self.covariance[cell] + second * self.covariance[cell + STRIDE]

    @cython.cfunc
    @cython.inline
    def add_jacobian(self, first: cython.int, values: Vector) -> None:
        self.jacobian[first] += values[0]
        self.jacobian[first + 1] += values[1]
        self.jacobian[first + 2] += values[2]

    @cython.cfunc
    def innovate(self, residual: float) -> float:
        """The innovation of a scalar that is `residual` above its prediction. Clears `jacobian`."""
        if self.size == SMALL:
            self._innovate(residual, SMALL)
        elif self.size == MEDIUM:
            self._innovate(residual, MEDIUM)
        elif self.size == LARGE:
            self._innovate(residual, LARGE)
        else:
            self._innovate(residual, self.size)
        return self.innovation

    @cython.cfunc
    @cython.inline
    def _innovate(self, residual: float, size: cython.int) -> None:
        even, odd = self.jacobian[0], self.jacobian[1]
        residual -= even * self.error[0] + odd * self.error[1]
        for k in range(size):  # Zeroing it would become a slow call of memset.
            self.cross_covariance[k] = self._two_rows(0, k, even, odd)
        for j in range(2, size, 2):
            even, odd = self.jacobian[j], self.jacobian[j + 1]
            if even != 0.0 or odd != 0.0:
                residual -= even * self.error[j] + odd * self.error[j + 1]
                for k in range(size):
                    self.cross_covariance[k] += self._two_rows(j, k, even, odd)
        even = odd = 0.0
        for j in range(0, size, 2):
            even += self.jacobian[j] * self.cross_covariance[j]
            odd += self.jacobian[j + 1] * self.cross_covariance[j + 1]
            self.jacobian[j] = self.jacobian[j + 1] = 0.0
        self.innovation, self.state_variance = residual, max(even + odd, 0.0)

    @cython.cfunc
    def update(self, noise_variance: float) -> None:
        """Take in the last innovation."""
        if self.size == SMALL:
            self._update(noise_variance, SMALL)
        elif self.size == MEDIUM:
            self._update(noise_variance, MEDIUM)
        elif self.size == LARGE:
            self._update(noise_variance, LARGE)
        else:
            self._update(noise_variance, self.size)

    @cython.cfunc
    @cython.inline
    def _update(self, noise_variance: float, size: cython.int) -> None:
        # Both factors of each product are scaled alike, so that rounding keeps P symmetric.
        root = 1.0 / sqrt(max(self.state_variance + noise_variance, 1e-30))
        for k in range(size):
            self.cross_covariance[k] *= root
            self.error[k] += self.cross_covariance[k] * (root * self.innovation)
        for j in range(0, size, 2):
            even, odd = self.cross_covariance[j], self.cross_covariance[j + 1]
            for k in range(size):
                factor = self.cross_covariance[k]
                self.covariance[j * STRIDE + k] -= even * factor
                self.covariance[(j + 1) * STRIDE + k] -= odd * factor

    @cython.cfunc
    @cython.inline
    def take(self, state: cython.int) -> float:
        """The estimated error, which the caller now owns and must apply."""
        value = self.error[state]
        self.error[state] = 0.0
        return value

    @cython.cfunc
    @cython.inline
    def take_vector(self, first: cython.int) -> Vector:
        return self.take(first), self.take(first + 1), self.take(first + 2)
