"""A measurement's noise, as its own innovations show it."""

from typing import Final

import cython

SUDDEN_SHARE: Final = 0.4  # Of one innovation's power, that counts at once.


@cython.final
@cython.cclass
class NoiseLevel:
    """The spectral density, at low frequencies, of a quantity that is measured as zero.

    It is the floor squared, plus its recent power times how long it lasts.
    """

    floor: float
    correlation_s: float
    memory_s: float
    power: float
    density: float

    def __init__(self, floor: float, correlation_s: float, memory_s: float) -> None:
        self.floor, self.correlation_s, self.memory_s = floor, correlation_s, memory_s
        self.power, self.density = 0.0, floor * floor

    @cython.cfunc
    def follow(self, power: float, span_s: float) -> float:
        self.power += span_s / (span_s + self.memory_s) * (power - self.power)
        self.density = self.floor**2 + self.correlation_s * max(self.power, SUDDEN_SHARE * power)
        return self.density
