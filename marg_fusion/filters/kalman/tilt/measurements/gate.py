"""Gates the innovations of a sensor of velocity, be it wheels or GNSS."""

from math import sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import dot, outer, scaled, subtract
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.kalman.common.noise_level import NoiseLevel
from marg_fusion.filters.kalman.tilt.strapdown import VELOCITY, Strapdown

JUMP_GATE: Final = 16.0  # χ²
LARGEST_SURPRISE: Final = 4.0  # χ² that counts toward the noise; a spike is no noise.
# A sensor of velocity may disagree by this many times its floor, plus its own scatter, which counts
# up to so many times. More is no noise but a fault.
LASTING_NOISE: Final = 6.0
SCATTER_MARGIN: Final = 4.0
WIDEST_SCATTER: Final = 10.0
AXIS_SHARE: Final = 0.7  # Of the scatter, the least that one axis is taken to have.
SCATTER_MEMORY_S: Final = 5.0


@cython.final
@cython.cclass
class VelocityGate:
    is_rejected: bool  # The last readings,
    reading: Vector  # their mean,
    change: Vector  # and that less the mean before.
    scatter_density: float
    scatter_s: float
    floor: float  # Of its noise.

    def __init__(self, floor: float) -> None:
        self.floor, self.scatter_density, self.is_rejected = floor, 0.0, False
        self.scatter_s = 0.0
        self.reading = self.change = (0.0, 0.0, 0.0)

    @cython.cfunc
    def proof(self) -> float:
        """By how many times the floor the last readings changed, noise aside."""
        power = dot(self.change, self.change) - JUMP_GATE * self.scatter_density
        return sqrt(max(power, 0.0)) / self.floor

    @cython.cfunc
    def follow_scatter(self, reading: Vector, span_s: float) -> None:
        """From the readings alone, so that no smooth lie can pass for noise."""
        change = subtract(reading, self.reading)
        bend = subtract(change, self.change)
        self.reading, self.change = reading, change
        limit = JUMP_GATE * (self.floor**2 + self.scatter_density)
        density = min(dot(bend, bend) * span_s / 6.0, limit, (WIDEST_SCATTER * self.floor) ** 2)
        self.scatter_s = min(self.scatter_s, SCATTER_MEMORY_S) + span_s
        self.scatter_density += (density - self.scatter_density) * span_s / self.scatter_s

    @cython.cfunc
    def update_or_jump(
        self, state: Strapdown, direction: Vector, noise: NoiseLevel, further_density: float
    ) -> float:
        """Take in a sensor's innovation of velocity, and return the power of its noise.

        One that fails the gate is put down to the velocity alone, so that tilt is spared.
        """
        errors = state.errors
        plausible = (LASTING_NOISE * noise.floor) ** 2 + SCATTER_MARGIN * self.scatter_density
        density = max(min(noise.density, plausible), AXIS_SHARE * self.scatter_density)
        density += further_density
        self.is_rejected = self.is_rejected or noise.correlation_s * noise.power > plausible
        surprise = errors.innovation**2 / (errors.state_variance + density / state.span_s)
        if surprise > JUMP_GATE:
            self.is_rejected = True
            state.score(density)
            errors.widen_block(VELOCITY, outer(scaled(direction, errors.innovation)))
        else:
            state.update(density)
        return min(surprise, LARGEST_SURPRISE) * (density - further_density) / state.span_s
