"""Tells from gravity or the field whether a steady rate is a real rotation."""

from typing import Final

import cython

from marg_fusion.filters.common.algebra import blend, cross, dot, scaled, subtract
from marg_fusion.filters.common.shapes import Vector

MEMORY_S: Final = 2.0


@cython.final
@cython.cclass
class Witness:
    """Watches whether a world-fixed direction moves as a supposed rotation says it should."""

    mean: Vector
    trend: Vector  # Mean of (time - mean time) times direction.
    weight_s: float
    age_s: float  # Mean age of the blocks.
    age_variance: float

    def __init__(self) -> None:
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        self.mean = self.trend = (0.0, 0.0, 0.0)
        self.weight_s = self.age_s = self.age_variance = 0.0

    @cython.cfunc
    def watch(self, direction: Vector, span_s: float) -> None:
        """One step of a fading least-squares line through the directions."""
        self.weight_s = min(self.weight_s + span_s, MEMORY_S + span_s)
        weight = span_s / self.weight_s if self.weight_s > 0.0 else 0.0
        lead_s = self.age_s + span_s
        news = scaled(subtract(direction, self.mean), lead_s * (1.0 - weight))
        self.trend = blend(self.trend, news, weight)
        self.age_variance += weight * (lead_s * lead_s * (1.0 - weight) - self.age_variance)
        self.age_s = lead_s * (1.0 - weight)
        self.mean = blend(self.mean, direction, weight)

    @cython.cfunc
    def verdict(self, rate: Vector, visible_rad: float) -> cython.int:
        """+1 if the direction turns at `rate`, -1 if it stands still, 0 if it cannot tell."""
        due = cross(self.mean, rate)
        due_squared = dot(due, due)
        if 12.0 * self.age_variance * due_squared <= visible_rad * visible_rad:
            return 0
        seen = scaled(self.trend, 1.0 / self.age_variance)
        miss = subtract(seen, due)
        if dot(miss, miss) < 0.36 * due_squared:
            return 1
        return -1 if dot(seen, seen) < 0.09 * due_squared else 0
