"""Keeps bad readings of the field from the filter, and carries a slow magnetometer along."""

from math import fabs, isnan
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    dot,
    from_rotation_vector,
    rotate,
    scaled,
    subtract,
)
from marg_fusion.filters.common.branches import rarely
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.sample import Sample
from marg_fusion.pipeline.findings.tally import (
    BAD_MAG,
    MAG_FROZEN,
    MAG_SILENT,
    FaultLog,
)
from marg_fusion.pipeline.screening.correction import Correction
from marg_fusion.pipeline.screening.field_freeze import FieldFreeze

WEAKEST_FIELD_SQUARED: Final = 1e-30  # In any unit.
STRONGEST_FIELD_SQUARED: Final = 1e30
USUAL_FIELD_WEIGHT: Final = 0.001
SPIKE_SQUARED: Final = 900.0  # Thirty times the usual field, or a thirtieth.
SPIKE_READINGS: Final = 5  # A spike is the new normal after this many readings,
SPIKE_S: Final = 10.0  # and this long, or as long as the old normal had lasted.
MAG_HOLD_S: Final = 1.5


@cython.final
@cython.cclass
class FieldScreen:
    log: FaultLog
    correction: Correction
    freeze: FieldFreeze
    is_used: bool
    age_s: float
    usual_squared: float
    usual_s: float
    spike_squared: float
    spike_began_s: float
    spikes: cython.int
    is_unrelated: bool  # This reading began a new normal, so the old one says nothing of it.

    def __init__(self, log: FaultLog) -> None:
        self.log, self.correction, self.freeze = log, Correction(), FieldFreeze()
        self.is_used, self.is_unrelated = True, False
        self.usual_squared = self.usual_s = self.spike_squared = self.spike_began_s = 0.0
        self.age_s, self.spikes = 0.0, 0

    @cython.cfunc
    @cython.inline
    def take(self, sample: Sample, raw: Vector, bias: Vector) -> None:
        sample.mag_is_new = self.is_unrelated = False
        if not self.is_used:
            sample.has_mag = False
            return
        is_absent = isnan(raw[0]) and isnan(raw[1]) and isnan(raw[2])
        if rarely(self.freeze.is_any) and self.freeze.is_frozen(raw):
            self.log.note(MAG_FROZEN)
            sample.has_mag = False
            self.age_s = 0.0
            return
        if not is_absent:
            field = self.correction.apply(raw)
            # Drivers send zeros for "no reading"; an offset must not make a field of them.
            if fabs(raw[0]) + fabs(raw[1]) + fabs(raw[2]) > 0.0 and self._is_field(
                field, min(self.age_s, MAG_HOLD_S) + sample.dt
            ):
                sample.mag = field
                self.freeze.take(raw)
                sample.mag_is_new = sample.has_mag = True
                self.age_s = 0.0
                return
            self.log.note(BAD_MAG)
        self.age_s += sample.dt
        if rarely(self.age_s > MAG_HOLD_S):
            sample.has_mag = False
            self.log.note(MAG_SILENT)
        elif sample.has_mag:
            turn_back = scaled(subtract(bias, sample.gyro), sample.dt)
            sample.mag = rotate(from_rotation_vector(turn_back), sample.mag)

    @cython.cfunc
    @cython.inline
    def _is_field(self, field: Vector, elapsed_s: float) -> bool:
        squared = dot(field, field)
        if rarely(not WEAKEST_FIELD_SQUARED < squared < STRONGEST_FIELD_SQUARED):
            return False
        if rarely(not is_alike(squared, self.usual_squared)):
            return self._is_new_normal(squared)
        self.usual_squared += USUAL_FIELD_WEIGHT * (squared - self.usual_squared)
        self.usual_s += elapsed_s
        self.spikes = 0
        return True

    @cython.cfunc
    def _is_new_normal(self, squared: float) -> bool:
        if self.spikes == 0 or not is_alike(squared, self.spike_squared):
            self.spike_squared, self.spike_began_s, self.spikes = squared, self.log.now_s, 0
        self.spikes = min(self.spikes + 1, SPIKE_READINGS)
        has_lasted = self.log.now_s - self.spike_began_s >= min(self.usual_s, SPIKE_S)
        if self.usual_squared > 0.0 and not (has_lasted and self.spikes == SPIKE_READINGS):
            return False
        self.is_unrelated = self.usual_squared > 0.0
        self.usual_squared, self.usual_s, self.spikes = squared, 0.0, 0
        return True


@cython.cfunc
@cython.inline
def is_alike(squared: float, other_squared: float) -> bool:
    return max(squared, other_squared) < SPIKE_SQUARED * min(squared, other_squared)
