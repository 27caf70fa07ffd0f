"""The magnetometer's readings over one interval, each with the attitude at which it was true."""

from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    accumulate,
    add,
    blend,
    diagonal,
    dot,
    from_rotation_vector,
    multiply,
    product,
    same,
    scaled,
    subtract,
    to_matrix,
    transform,
)
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector

NOISE_MEMORY_S: Final = 3.0
NOISE_GROWTH: Final = 4.0  # The most that one interval counts for; a step is no noise.


@cython.final
@cython.cclass
class FieldReadings:
    delay_s: float  # What they are matched for; each lane allows for its own to first order.
    past_rate: Vector  # The mean over that time.
    count: float
    # Sums, and after `finish` means, in the output's world and the readings' unit.
    field: Vector
    rate: Vector
    rotation: Matrix
    variance: float  # Of one axis of that mean field, by the sensor's own noise.
    # The noise shows in the second differences of those readings that are no repeats.
    last: Vector
    last_step: Vector
    seen: float
    changes: float
    roughness: float
    noise: float
    noise_s: float

    def __init__(self) -> None:
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        self.delay_s = self.noise = self.variance = 0.0
        self.noise_s = self.seen = 0.0
        self.past_rate = self.last = self.last_step = (0.0, 0.0, 0.0)
        self.clear()

    @cython.cfunc
    def clear(self) -> None:
        self.count = self.changes = self.roughness = 0.0
        self.field = self.rate = (0.0, 0.0, 0.0)
        self.rotation = diagonal(0.0, 0.0, 0.0)

    @cython.cfunc
    @cython.inline
    def follow(self, rate: Vector, dt: float) -> None:
        memory_s = max(0.5 * (self.delay_s - dt), 0.0)
        self.past_rate = blend(self.past_rate, rate, dt / (dt + memory_s + 1e-12))

    @cython.cfunc
    @cython.inline
    def take(self, attitude: Quaternion, mag: Vector) -> None:
        back = from_rotation_vector(scaled(self.past_rate, -self.delay_s))
        rotation = to_matrix(multiply(attitude, back))
        self.field = add(self.field, transform(rotation, mag))
        self.rate = add(self.rate, transform(rotation, self.past_rate))
        self.rotation = accumulate(self.rotation, rotation, 1.0)
        self.count += 1.0
        if not same(mag, self.last):
            step = subtract(mag, self.last)
            bend = subtract(step, self.last_step)
            self.last, self.last_step = mag, step
            self.seen += 1.0
            if self.seen > 2.0:
                self.roughness += dot(bend, bend)
                self.changes += 1.0

    @cython.cfunc
    def has_news(self) -> bool:
        """A sensor that has shown noise and now repeats itself is slow, or frozen."""
        return self.count > 0.0 and (self.changes > 0.0 or self.noise == 0.0)

    @cython.cfunc
    def finish(self, correction: Quaternion, span_s: float) -> None:
        """Make means of the sums, turned by a correction of the attitude."""
        turn = accumulate(diagonal(0.0, 0.0, 0.0), to_matrix(correction), 1.0 / self.count)
        self.field, self.rate = transform(turn, self.field), transform(turn, self.rate)
        self.rotation = product(turn, self.rotation)
        if self.changes > 0.0:
            noise = self.roughness / (18.0 * self.changes)  # 6 σ² on each of three axes.
            if self.noise > 0.0:
                noise = min(noise, NOISE_GROWTH * self.noise)
            self.noise_s = min(self.noise_s + span_s, NOISE_MEMORY_S)
            self.noise += (noise - self.noise) * min(span_s / self.noise_s, 1.0)
        self.variance = self.noise / max(self.changes, 1.0)
