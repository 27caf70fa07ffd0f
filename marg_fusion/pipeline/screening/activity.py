"""How one sensor's readings change from sample to sample: the evidence on spikes and freezes."""

from math import fabs, inf, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import add, dot, scaled, subtract
from marg_fusion.filters.common.branches import rarely
from marg_fusion.filters.common.shapes import Vector

USUAL_STEPS: Final = 16  # Length of the running mean of the step.
USUAL_WEIGHT: Final = 0.0625
JOLT_SQUARED: Final = 16.0  # A step of four times the usual.
RETURN_SQUARED: Final = 0.015  # After a spike, the reading is back within an eighth of the leap.
LEAST_SPIKE: Final = 1.0  # In SI units.
ROUNDING: Final = 1e-6  # In SI units; a simulator's arithmetic leaves steps below this.
LEAST_NOISE: Final = 2e-5
# Noise turns back at most steps, and smooth motion at few. Each turn scores, each other step costs.
REVERSAL_SCORE: Final = 4
NOISY_SCORE: Final = 32


@cython.final
@cython.cclass
class Activity:
    """Steps are in the raw unit, so that no calibration can blur a repeat."""

    scale: float  # From the raw unit to SI.
    last: Vector
    step: Vector
    last_move: Vector  # The last step that was not zero, while noise is yet to be shown,
    last_bend: Vector  # and its change from the one before; both in SI units.
    step_squared: float
    usual_squared: float  # The running mean of that, up to the step before.
    is_return: bool  # The step undid the one before, and neither counts in that mean.
    resolution: float  # The smallest step seen on an axis, in SI units.
    noise_score: cython.int
    samples: cython.longlong
    # Since `restart_counts`: the samples that changed at all, and on each axis.
    changes: cython.int
    x_changes: cython.int
    y_changes: cython.int
    z_changes: cython.int

    def __init__(self) -> None:
        self.scale = 1.0
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        self.last = self.step = self.last_move = self.last_bend = (0.0, 0.0, 0.0)
        self.step_squared = self.usual_squared = 0.0
        self.is_return = False
        self.resolution = inf
        self.noise_score = self.samples = 0
        self.restart_counts()

    @cython.cfunc
    def restart_counts(self) -> None:
        self.changes = self.x_changes = self.y_changes = self.z_changes = 0

    @cython.cfunc
    @cython.inline
    def take(self, raw: Vector) -> None:
        if rarely(self.noise_score < NOISY_SCORE):
            self._listen(raw)
        step = subtract(raw, self.last)
        if rarely(self.is_return):
            self.is_return = False
        elif rarely(self.step_squared > JOLT_SQUARED * self.usual_squared) and self._undoes(step):
            self.is_return = True  # Or one spike that got through would hide the next.
        elif self.step_squared > 0.0:  # A driver may repeat a reading while it awaits the next.
            self.usual_squared += USUAL_WEIGHT * (self.step_squared - self.usual_squared)
        self.step, self.last = step, raw
        self.step_squared = dot(step, step)
        self.changes += self.step_squared > 0.0
        self.x_changes += step[0] * step[0] > 0.0
        self.y_changes += step[1] * step[1] > 0.0
        self.z_changes += step[2] * step[2] > 0.0
        self.samples += 1

    @cython.cfunc
    def _undoes(self, step: Vector) -> bool:
        left = add(self.step, step)
        return dot(left, left) < RETURN_SQUARED * self.step_squared and self.is_jolted(LEAST_SPIKE)

    @cython.cfunc
    def _listen(self, raw: Vector) -> None:
        """Noise makes the steps turn back; in brisk motion, only the changes of the steps."""
        if self.samples == 0:
            self.last = raw
        move = scaled(subtract(raw, self.last), self.scale)
        if dot(move, move) == 0.0:
            self.noise_score -= self.noise_score > 0 and self.samples % USUAL_STEPS == 0
            return
        self.note_resolution()
        bend = subtract(move, self.last_move)
        rounded_bend = 4.0 * max(self.resolution, LEAST_NOISE)
        if (
            dot(move, self.last_move) < -LEAST_NOISE * LEAST_NOISE
            or dot(bend, self.last_bend) < -rounded_bend * rounded_bend
        ):
            self.noise_score += REVERSAL_SCORE
        elif self.noise_score > 0:
            self.noise_score -= 1
        self.last_move, self.last_bend = move, bend

    @cython.cfunc
    def note_resolution(self) -> None:
        self._refine(self.step[0])
        self._refine(self.step[1])
        self._refine(self.step[2])

    @cython.cfunc
    def _refine(self, step: float) -> None:
        size = fabs(step) * self.scale
        if ROUNDING < size < self.resolution:
            self.resolution = size

    @cython.cfunc
    def is_noisy(self) -> bool:
        """Whether it has shown the noise that every real sensor has."""
        return self.noise_score >= NOISY_SCORE

    @cython.cfunc
    def usual_step(self) -> float:
        """In SI units."""
        return sqrt(self.usual_squared) * self.scale

    @cython.cfunc
    def is_jolted(self, least: float) -> bool:
        """Whether the last step stands out from the usual ones, and exceeds `least` in SI units."""
        return (
            self.step_squared > JOLT_SQUARED * self.usual_squared
            and self.step_squared * self.scale * self.scale > least * least
        )

    @cython.cfunc
    def take_back(self) -> None:
        """Measure the next step from the reading before the last."""
        self.last = subtract(self.last, self.step)
        self.step_squared = 0.0
