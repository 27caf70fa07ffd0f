"""Spreads a correction of the attitude over the next samples, so that the output never jumps."""

from math import fmod
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    PI,
    about_vertical,
    conjugate,
    from_rotation_vector,
    multiply,
    norm,
    rotate,
    scaled,
    to_rotation_vector,
)
from marg_fusion.filters.common.shapes import Quaternion, Vector

FASTEST_RATE: Final = 1.0  # rad/s
LARGEST_STEP_RAD: Final = 0.025


@cython.final
@cython.cclass
class Slew:
    # From the output to the estimate is this rotation vector, then this turn about the vertical.
    tilt: Vector
    turn_rad: float
    pending_rad: float

    def __init__(self) -> None:
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        self.tilt, self.turn_rad, self.pending_rad = (0.0, 0.0, 0.0), 0.0, 0.0

    @cython.cfunc
    def defer(self, tilt: Quaternion, turn_rad: float) -> None:
        """A turn is made the way it was reckoned, so that a count of whole turns stays true."""
        earlier = from_rotation_vector(self.tilt)
        later = rotate(about_vertical(-self.turn_rad), to_rotation_vector(tilt))
        self.tilt = to_rotation_vector(multiply(from_rotation_vector(later), earlier))
        self.turn_rad = fmod(self.turn_rad + turn_rad, 2.0 * PI)
        self.pending_rad = norm(self.pending())

    @cython.cfunc
    def advance(self, dt: float) -> None:
        left_rad = self.pending_rad - min(FASTEST_RATE * dt, LARGEST_STEP_RAD)
        if left_rad <= 0.0:
            self.forget()
            return
        share, self.pending_rad = left_rad / self.pending_rad, left_rad
        self.tilt, self.turn_rad = scaled(self.tilt, share), share * self.turn_rad

    @cython.cfunc
    def pending(self) -> Vector:
        return self.tilt[0], self.tilt[1], self.tilt[2] + self.turn_rad

    @cython.cfunc
    def applied_to(self, estimate: Quaternion) -> Quaternion:
        pending = multiply(about_vertical(self.turn_rad), from_rotation_vector(self.tilt))
        return multiply(conjugate(pending), estimate)
