"""Follows the course of a magnetic disturbance for `kalman`.

The home field is the last undisturbed one. Distances are shares of its strength.
"""

from math import sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import blend, dot, subtract
from marg_fusion.filters.common.shapes import Vector

DISTURBED: Final = 0.12  # Distance from the home field at which a disturbance begins,
RECOVERED: Final = 0.085  # and ends,
RECOVERY_S: Final = 1.0  # if it stays so for this long.
DEPARTURE_MEMORY_S: Final = 0.5
IRON_ONLY_S: Final = 10.0  # For this long a disturbance is put down to iron on the sensor.
CANDIDATE_MEMORY_S: Final = 5.0
PROVING_RAD: Final = 6.0  # Turning that a home field must hold through to be free of suspicion.
TURNING: Final = 0.1  # rad/s
QUICK_FIT_S: Final = 3.0
QUICK_FIT_RAD: Final = 2.0


@cython.final
@cython.cclass
class Disturbance:
    is_on: bool
    acceptance_s: float
    departure_power: float
    proving_rad: float  # How far the sensor has turned with the home field holding.
    home_is_suspect: bool  # It failed at the first turn, as an uncalibrated magnetometer does.
    candidate: Vector  # A world-fixed field that may be here to stay.
    # For how long it has lasted, looked like home, fitted the refitted model, and held steady.
    lasted_s: float
    recovered_s: float
    fitting_s: float
    fitting_rad: float
    candidate_s: float

    def __init__(self) -> None:
        self.acceptance_s = 0.0
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        self.is_on = self.home_is_suspect = False
        self.departure_power = self.proving_rad = self.fitting_rad = 0.0
        self.lasted_s = self.recovered_s = self.fitting_s = self.candidate_s = 0.0
        self.candidate = (0.0, 0.0, 0.0)

    @cython.cfunc
    def follow(
        self, world: Vector, departure: float, fits: bool, rate_squared: float, span_s: float
    ) -> None:
        """Take the field as seen with the home iron, and its squared distance from home."""
        weight = span_s / (span_s + DEPARTURE_MEMORY_S)
        self.departure_power += weight * (min(departure, 1.0) - self.departure_power)
        if not self.is_on:
            self.proving_rad += sqrt(rate_squared) * span_s
            self.home_is_suspect = self.proving_rad < PROVING_RAD and rate_squared > TURNING**2
            self.is_on = self.departure_power > DISTURBED**2
            self.lasted_s = self.recovered_s = self.fitting_s = self.candidate_s = 0.0
            self.candidate = world
            return
        self.lasted_s += span_s
        is_home = self.departure_power < RECOVERED**2
        self.recovered_s = self.recovered_s + span_s if is_home else 0.0
        turn_rad = self.fitting_rad + sqrt(rate_squared) * span_s
        self.fitting_rad = turn_rad if fits and self.fitting_s > 0.0 else 0.0
        self.fitting_s = self.fitting_s + span_s if fits else 0.0
        stray = subtract(world, self.candidate)
        is_steady = dot(stray, stray) < DISTURBED**2 * dot(self.candidate, self.candidate)
        self.candidate_s = (self.candidate_s if is_steady else 0.0) + span_s
        weight = span_s / (min(self.candidate_s, CANDIDATE_MEMORY_S) + 1e-12)
        self.candidate = blend(self.candidate, world, weight)

    @cython.cfunc
    def has_passed(self) -> bool:
        return self.recovered_s > RECOVERY_S

    @cython.cfunc
    def is_a_new_field(self) -> bool:
        return self.candidate_s > self.acceptance_s

    @cython.cfunc
    def is_new_iron(self, fit_is_sure: bool) -> bool:
        """A fit must outlast the time in which a world-fixed field would have been accepted,
        unless turning has shown that the home field itself was read through hard iron.
        """
        if (
            fit_is_sure
            and self.home_is_suspect
            and self.candidate_s < QUICK_FIT_S
            and self.fitting_rad > QUICK_FIT_RAD
        ):
            return True
        return self.fitting_s > self.acceptance_s + 2.0 * IRON_ONLY_S

    @cython.cfunc
    def doubts_field(self) -> bool:
        return self.home_is_suspect or self.lasted_s > IRON_ONLY_S
