"""The layout of `kalman`'s error state, and the arithmetic of its covariance."""

from math import sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import component
from marg_fusion.filters.common.shapes import Vector

TILT: Final = 0  # Two states: rad about east and north.
HEADING: Final = 2  # rad about the vertical.
VELOCITY: Final = 3  # Two states: m/s east and north.
BIAS: Final = 5  # Three states: rad/s.
SCALE: Final = 8  # Nine states: the gyro's scale and misalignment matrix, column by column.
MAG_DELAY: Final = 17  # s
SWING: Final = 18  # rad by which the local field points east of north.
FIELD: Final = 19  # Two states: its horizontal and vertical parts.
IRON: Final = 21  # Three states: a field fixed in the sensor.
CRUISE: Final = 24  # Three states: a velocity fixed in the sensor, as on a vehicle; m/s.
STATES: Final = 28  # One is spare: an even count suits vector instructions.

DRIVEN: Final = 5  # The first states change with others,
DRIVERS: Final = 17  # namely with these first ones.
COVARIANCE_CELLS: Final = 784  # STATES × STATES
DRIVE_CELLS: Final = 140  # DRIVEN × STATES


@cython.final
@cython.cclass
class ErrorState:
    """Matrices are flat, row by row."""

    error: cython.double[STATES]  # type: ignore[valid-type]
    covariance: cython.double[COVARIANCE_CELLS]  # type: ignore[valid-type]
    drive: cython.double[DRIVE_CELLS]  # type: ignore[valid-type]
    driven: cython.double[DRIVE_CELLS]  # type: ignore[valid-type]
    slope: cython.double[STATES]  # type: ignore[valid-type]
    link: cython.double[STATES]  # type: ignore[valid-type]
    free_link: cython.double[STATES]  # type: ignore[valid-type]

    def __init__(self) -> None:
        self.error = [0.0 for _ in range(STATES)]
        self.covariance = [0.0 for _ in range(COVARIANCE_CELLS)]
        self.drive = [0.0 for _ in range(DRIVE_CELLS)]  # The transition matrix less the identity.
        self.driven = [0.0 for _ in range(DRIVE_CELLS)]
        self.slope = [0.0 for _ in range(STATES)]  # The next measurement's Jacobian.
        self.link = [0.0 for _ in range(STATES)]
        self.free_link = [0.0 for _ in range(STATES)]

    @cython.cfunc
    def clear(self) -> None:
        for cell in range(COVARIANCE_CELLS):
            self.covariance[cell] = 0.0
        for state in range(STATES):
            self.error[state] = 0.0

    @cython.cfunc
    def variance(self, state: cython.int) -> float:
        return self.covariance[state * (STATES + 1)]

    @cython.cfunc
    def tilt_variance(self) -> float:
        return self.variance(TILT) + self.variance(TILT + 1)

    @cython.cfunc
    def attitude_row(self, axis: cython.int) -> Vector:
        cell = axis * STATES
        return self.covariance[cell], self.covariance[cell + 1], self.covariance[cell + 2]

    @cython.cfunc
    def widen(self, first: cython.int, count: cython.int, variance: float) -> None:
        for state in range(first, first + count):
            self.covariance[state * (STATES + 1)] += variance

    @cython.cfunc
    def widen_attitude(self, axis: Vector, variance: float) -> None:
        """Add doubt about a turn round the unit vector `axis`."""
        for i in range(3):
            part = variance * component(axis, i)
            self.covariance[i * STATES] += part * axis[0]
            self.covariance[i * STATES + 1] += part * axis[1]
            self.covariance[i * STATES + 2] += part * axis[2]

    @cython.cfunc
    def rescale(self, first: cython.int, count: cython.int, factor: float) -> None:
        for state in range(first, first + count):
            for other in range(STATES):
                self.covariance[state * STATES + other] *= factor
                self.covariance[other * STATES + state] *= factor

    @cython.cfunc
    def reopen(self, first: cython.int, count: cython.int, deviation: float) -> None:
        """Forget what was learnt of some states."""
        self.rescale(first, count, 0.0)
        self.widen(first, count, deviation * deviation)

    @cython.cfunc
    def turn(self, east: cython.int, cosine: float, sine: float) -> None:
        """Turn the east and north pair of states about the vertical."""
        for other in range(STATES):
            self._turn_cells(east * STATES + other, STATES, cosine, sine)
        for other in range(STATES):
            self._turn_cells(other * STATES + east, 1, cosine, sine)

    @cython.cfunc
    def _turn_cells(self, cell: cython.int, stride: cython.int, cosine: float, sine: float) -> None:
        east, north = self.covariance[cell], self.covariance[cell + stride]
        self.covariance[cell] = cosine * east - sine * north
        self.covariance[cell + stride] = sine * east + cosine * north

    @cython.cfunc
    def set_drive(self, state: cython.int, first: cython.int, values: Vector) -> None:
        cell = state * STATES + first
        self.drive[cell], self.drive[cell + 1], self.drive[cell + 2] = values

    @cython.cfunc
    def predict(self) -> None:
        """P = F P F', where F differs from the identity in its first rows only."""
        for i in range(DRIVEN):
            for k in range(STATES):
                self.driven[i * STATES + k] = self.covariance[i * STATES + k]
            for j in range(DRIVERS):
                factor = self.drive[i * STATES + j]
                if factor != 0.0:
                    for k in range(STATES):
                        self.driven[i * STATES + k] += factor * self.covariance[j * STATES + k]
        for i in range(DRIVEN):
            for j in range(i + 1):
                total = self.driven[i * STATES + j]
                for k in range(DRIVERS):
                    total += self.driven[i * STATES + k] * self.drive[j * STATES + k]
                self.covariance[i * STATES + j] = self.covariance[j * STATES + i] = total
            for k in range(DRIVEN, STATES):
                total = self.driven[i * STATES + k]
                self.covariance[i * STATES + k] = self.covariance[k * STATES + i] = total

    @cython.cfunc
    def set_slope(self, first: cython.int, values: Vector) -> None:
        self.slope[first], self.slope[first + 1], self.slope[first + 2] = values

    @cython.cfunc
    def measure(self, residual: float, variance: float, spare_tilt: bool) -> float:
        """Take in one scalar, whose Jacobian is in `slope`, and clear that.

        Returns the variance that the state's own doubt gave the residual.
        With `spare_tilt`, tilt and velocity get no gain, and the covariance stays true to that
        (a Schmidt update).
        """
        for k in range(STATES):
            self.link[k] = 0.0
        for j in range(STATES):
            factor = self.slope[j]
            if factor != 0.0:
                residual -= factor * self.error[j]
                for k in range(STATES):
                    self.link[k] += factor * self.covariance[j * STATES + k]
        doubt = 0.0
        for j in range(STATES):
            doubt += self.slope[j] * self.link[j]
            self.slope[j] = 0.0
        variance += doubt
        # Both factors of each product are scaled alike, so that rounding keeps P symmetric.
        root = 1.0 / sqrt(variance) if variance > 0.0 else 0.0
        for k in range(STATES):
            self.free_link[k] = self.link[k] = self.link[k] * root
        if spare_tilt:
            self.free_link[TILT] = self.free_link[TILT + 1] = 0.0
            self.free_link[VELOCITY] = self.free_link[VELOCITY + 1] = 0.0
        for j in range(STATES):
            factor = self.link[j]
            if self.free_link[j] != 0.0:
                self.error[j] += factor * root * residual
                for k in range(STATES):
                    self.covariance[j * STATES + k] -= factor * self.link[k]
            elif factor != 0.0:
                for k in range(STATES):
                    self.covariance[j * STATES + k] -= factor * self.free_link[k]
        return doubt

    @cython.cfunc
    def take(self, state: cython.int) -> float:
        """The estimated error, which the caller now owns and must apply."""
        value = self.error[state]
        self.error[state] = 0.0
        return value

    @cython.cfunc
    def take_vector(self, first: cython.int) -> Vector:
        return self.take(first), self.take(first + 1), self.take(first + 2)
