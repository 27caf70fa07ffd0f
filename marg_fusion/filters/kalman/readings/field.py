"""Gathers the magnetometer's readings between two corrections of `kalman`."""

import cython

from marg_fusion.filters.common.algebra import (
    accumulate,
    add,
    blend,
    cross,
    diagonal,
    product,
    scaled,
    subtract,
    to_matrix,
    transform,
)
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector


@cython.final
@cython.cclass
class FieldReadings:
    # What turns a reading into the present field; the compass keeps these up to date.
    per_unit: float  # Zero until the first reading.
    iron: Vector
    delay_s: float
    past_rate: Vector
    count: float
    field_sum: Vector  # In the world frame.
    delay_jacobian_sum: Vector  # How that changes with delay_s.
    rotation_sum: Matrix

    def __init__(self) -> None:
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        self.per_unit = self.delay_s = 0.0
        self.iron = self.past_rate = (0.0, 0.0, 0.0)
        self.clear()

    @cython.cfunc
    def clear(self) -> None:
        self.count = 0.0
        self.field_sum = self.delay_jacobian_sum = (0.0, 0.0, 0.0)
        self.rotation_sum = diagonal(0.0, 0.0, 0.0)

    @cython.cfunc
    def follow(self, rate: Vector, dt: float) -> None:
        """Keep the mean rate over the time by which readings are late."""
        memory_s = max(0.5 * (self.delay_s - dt), 0.0)
        self.past_rate = blend(self.past_rate, rate, dt / (dt + memory_s + 1e-12))

    @cython.cfunc
    def take(self, rotation: Matrix, mag: Vector) -> None:
        reading = subtract(scaled(mag, self.per_unit), self.iron)
        # Bring the late reading up to date, to second order in the turn since.
        speed = cross(reading, self.past_rate)
        bend = scaled(cross(speed, self.past_rate), self.delay_s)
        present = add(reading, scaled(add(speed, scaled(bend, 0.5)), self.delay_s))
        self.field_sum = add(self.field_sum, transform(rotation, present))
        self.delay_jacobian_sum = add(
            self.delay_jacobian_sum, transform(rotation, add(speed, bend))
        )
        self.rotation_sum = accumulate(self.rotation_sum, rotation, 1.0)
        self.count += 1.0

    @cython.cfunc
    def turn(self, correction: Quaternion) -> None:
        matrix = to_matrix(correction)
        self.field_sum = transform(matrix, self.field_sum)
        self.rotation_sum = product(matrix, self.rotation_sum)

    @cython.cfunc
    def mean(self) -> Vector:
        return scaled(self.field_sum, 1.0 / self.count)

    @cython.cfunc
    def mean_with(self, iron: Vector) -> Vector:
        """What the mean would be with another hard iron."""
        change = transform(self.rotation_sum, subtract(self.iron, iron))
        return add(self.mean(), scaled(change, 1.0 / self.count))
