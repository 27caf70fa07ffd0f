"""What gravity and the field should look like, which the papers take as known."""

from math import fabs, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    blend,
    dot,
    multiply,
    normalized,
    rotate,
    unit,
)
from marg_fusion.filters.common.shapes import Quaternion, Vector
from marg_fusion.filters.sample import Sample

GRAVITY_PATIENCE_S: Final = 15.0
FIELD_PATIENCE_S: Final = 60.0
FIRST_SIZE_S: Final = 1.0
SIZE_SMOOTHING_S: Final = 0.5
NOISE_SMOOTHING_S: Final = 0.03
DIP_SMOOTHING_S: Final = 2.0
DIP_MEMORY_S: Final = 60.0


@cython.final
@cython.cclass
class SizeGate:
    """Admits readings of the expected size.

    A fixed test would shut out for good a badly scaled accelerometer, or the true field after a
    start beside a magnet. So another size that holds steady for `patience_s` is admitted as well.
    """

    tolerance: float  # As a share of the expected size.
    patience_s: float
    holdoff_s: float  # How long a wrong size casts doubt on the right ones that follow.
    doubt_s: float
    is_disturbed: bool  # Shut by more than the noise of one reading.
    denoised: float
    expected: float
    learnt_s: float
    adopted: float
    has_just_adopted: bool
    smoothed: float
    candidate: float
    candidate_s: float

    def __init__(self, patience_s: float) -> None:
        self.patience_s = patience_s
        self.tolerance = self.holdoff_s = 0.0
        self.expect(0.0)

    @cython.cfunc
    def expect(self, size: float) -> None:
        """Start afresh. A size of 0 stands for the mean of the first readings."""
        self.expected = self.adopted = self.denoised = self.smoothed = self.candidate = size
        self.learnt_s = FIRST_SIZE_S if size > 0.0 else 0.0
        self.candidate_s = self.doubt_s = 0.0
        self.has_just_adopted = self.is_disturbed = False

    @cython.cfunc
    def admits(self, size: float, dt: float) -> bool:
        self.has_just_adopted = False
        if self.learnt_s < FIRST_SIZE_S:
            self.learnt_s += dt
            self.expected += (size - self.expected) * (dt / self.learnt_s if dt > 0.0 else 0.0)
            self.adopted = self.denoised = self.smoothed = self.expected
            return True
        self.denoised += (size - self.denoised) * dt / (NOISE_SMOOTHING_S + dt)
        is_wrong = not self._is_known(self.denoised)
        self.doubt_s = self.holdoff_s if is_wrong else self.doubt_s - dt
        self.is_disturbed = is_wrong or self.doubt_s > 0.0
        self._watch_for_new_size(size, dt)
        return self.doubt_s <= 0.0 and self._is_known(size)

    @cython.cfunc
    def _watch_for_new_size(self, size: float, dt: float) -> None:
        self.smoothed += (size - self.smoothed) * dt / (SIZE_SMOOTHING_S + dt)
        is_steady = fabs(self.smoothed - self.candidate) <= self.tolerance * self.candidate
        if is_steady and not self._is_known(self.smoothed):
            self.candidate_s += dt
            if self.candidate_s > self.patience_s:
                self.adopted = self.smoothed
                self.has_just_adopted = True
        else:
            self.candidate, self.candidate_s = self.smoothed, 0.0

    @cython.cfunc
    def _is_known(self, size: float) -> bool:
        return (
            fabs(size - self.expected) <= self.tolerance * self.expected
            or fabs(size - self.adopted) <= self.tolerance * self.adopted
        )


@cython.final
@cython.cclass
class Dip:
    """Learns the field's direction in the world, (0, north, up), from its angle with gravity.

    Both are first averaged in a frame that only the gyro turns. Acceleration cancels there, and
    the filter's own errors cannot feed back.
    """

    north: float
    up: float
    frame: Quaternion
    mean_accel: Vector
    mean_field: Vector
    watched_s: float

    def __init__(self) -> None:
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        self.north, self.up = 1.0, 0.0
        self.frame = (1.0, 0.0, 0.0, 0.0)
        self.mean_accel = self.mean_field = (0.0, 0.0, 0.0)
        self.watched_s = 0.0

    @cython.cfunc
    def follow(self, turn: Quaternion) -> None:
        """Take the sensor's rotation over one step; call it at every step."""
        self.frame = normalized(multiply(self.frame, turn))

    @cython.cfunc
    def learn(self, sample: Sample) -> None:
        """Take a sample that has a field. After a free fall its accel is the last good one."""
        dt = sample.dt
        smoothing = memory = 1.0
        if self.watched_s > 0.0:
            smoothing = dt / (min(self.watched_s, DIP_SMOOTHING_S) + dt)
            # Twice a plain mean's weight, so that the poor first estimates fade.
            memory = dt / (min(0.5 * self.watched_s, DIP_MEMORY_S) + dt)
        self.watched_s += dt
        self.mean_accel = blend(self.mean_accel, rotate(self.frame, sample.accel), smoothing)
        self.mean_field = blend(self.mean_field, rotate(self.frame, unit(sample.mag)), smoothing)
        self.up += memory * (dot(unit(self.mean_accel), unit(self.mean_field)) - self.up)
        self.north = sqrt(max(1.0 - self.up * self.up, 0.0))
