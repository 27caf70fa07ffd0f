"""A given heading's readings over one interval, as their lead on the output."""

from math import atan2, cos, sin
from typing import Final

import cython

from marg_fusion.filters.common.algebra import dot
from marg_fusion.filters.common.shapes import Matrix, Vector

STEEPEST: Final = 0.3  # The least horizontal part that the x axis needs to have a heading.


@cython.final
@cython.cclass
class HeadingReadings:
    count: float
    # Sums.
    cosine: float
    sine: float
    turn_rate: float
    at_s: float

    def __init__(self) -> None:
        self.begin()

    @cython.cfunc
    def begin(self) -> None:
        self.count = self.cosine = self.sine = self.turn_rate = self.at_s = 0.0

    @cython.cfunc
    def take(self, heading_rad: float, rotation: Matrix, rate: Vector, at_s: float) -> None:
        east, north = rotation[0][0], rotation[1][0]
        if east * east + north * north > STEEPEST**2:
            lead_rad = heading_rad - atan2(north, east)
            self.count += 1.0
            self.cosine += cos(lead_rad)
            self.sine += sin(lead_rad)
            self.turn_rate += dot(rotation[2], rate)
            self.at_s += at_s
