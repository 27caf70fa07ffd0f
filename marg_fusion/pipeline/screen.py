"""Calibrates raw readings, keeps bad ones from the filter, and carries a slow magnetometer."""

from math import fabs, isnan
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    diagonal,
    dot,
    from_rotation_vector,
    rotate,
    same,
    scaled,
    subtract,
    transform,
)
from marg_fusion.filters.common.shapes import Matrix, Vector
from marg_fusion.filters.kernel import Sample
from marg_fusion.pipeline.faults import BAD_ACCEL, BAD_GYRO, BAD_MAG, MAG_SILENT, FaultLog

FASTEST_RATE: Final = 150.0  # rad/s; the widest common gyros reach 70 on each axis.
FASTEST_IN_DEGREES: Final = 7000.0
GYRO_HOLD_S: Final = 0.2  # How long the last good rate stands in for bad ones.
FREE_FALL: Final = 0.5  # m/s²; below one g read as m/s², so that such data still gives a tilt.
STRONGEST_ACCEL: Final = 600.0  # m/s²; 32 g on each axis.
WEAKEST_FIELD_SQUARED: Final = 1e-30  # In any unit.
STRONGEST_FIELD_SQUARED: Final = 1e30
USUAL_FIELD_WEIGHT: Final = 0.001
SPIKE_SQUARED: Final = 900.0  # Thirty times the usual field, or a thirtieth.
SPIKE_READINGS: Final = 5  # A spike is the new normal after this many readings,
SPIKE_S: Final = 10.0  # and this long, or as long as the old normal had lasted.
MAG_HOLD_S: Final = 1.5


@cython.final
@cython.cclass
class Correction:
    """matrix · (raw - offset)"""

    matrix: Matrix
    offset: Vector
    is_identity: bool

    def __init__(self) -> None:
        self.set(diagonal(1.0, 1.0, 1.0), (0.0, 0.0, 0.0))

    def set(self, matrix: Matrix, offset: Vector) -> None:
        self.matrix = matrix
        self.offset = offset
        self.is_identity = (
            same(matrix[0], (1.0, 0.0, 0.0))
            and same(matrix[1], (0.0, 1.0, 0.0))
            and same(matrix[2], (0.0, 0.0, 1.0))
            and same(offset, (0.0, 0.0, 0.0))
        )

    @cython.cfunc
    def apply(self, raw: Vector) -> Vector:
        return raw if self.is_identity else transform(self.matrix, subtract(raw, self.offset))


@cython.final
@cython.cclass
class Screen:
    log: FaultLog
    gyro: Correction
    accel: Correction
    mag: Correction
    use_mag: bool
    gyro_age_s: float
    mag_age_s: float
    usual_squared: float
    usual_s: float
    spike_squared: float
    spike_began_s: float
    spikes: cython.int
    field_is_unrelated: bool  # This reading began a new normal, so the old one says nothing of it.
    gyro_like_degrees: bool  # Too fast to be true, but not if its unit is degrees.
    last_accel: Vector  # The last possible reading, which in free fall is too weak to fuse.
    accel_size_squared: float  # Of the last reading, good or not.

    def __init__(self, log: FaultLog) -> None:
        self.log = log
        self.gyro, self.accel, self.mag = Correction(), Correction(), Correction()
        self.use_mag = True
        self.gyro_age_s = self.mag_age_s = self.accel_size_squared = 0.0
        self.last_accel = (0.0, 0.0, 0.0)
        self.usual_squared = self.usual_s = self.spike_squared = self.spike_began_s = 0.0
        self.spikes = 0
        self.gyro_like_degrees = self.field_is_unrelated = False

    # Each test below is written so that NaN fails it.

    @cython.cfunc
    def take_gyro(self, sample: Sample, raw: Vector, bias: Vector) -> None:
        rate = self.gyro.apply(raw)
        squared = dot(rate, rate)
        if squared < FASTEST_RATE * FASTEST_RATE:
            sample.gyro = rate
            self.gyro_age_s = 0.0
            self.gyro_like_degrees = False
            return
        self.log.note(BAD_GYRO)
        self.gyro_like_degrees = squared < FASTEST_IN_DEGREES * FASTEST_IN_DEGREES
        self.gyro_age_s += sample.dt
        sample.blind_s = sample.dt
        if self.gyro_age_s > GYRO_HOLD_S:
            sample.gyro = bias

    @cython.cfunc
    def take_accel(self, sample: Sample, raw: Vector) -> None:
        accel = self.accel.apply(raw)
        squared = self.accel_size_squared = dot(accel, accel)
        if squared < STRONGEST_ACCEL * STRONGEST_ACCEL:
            self.last_accel = accel
        sample.has_accel = FREE_FALL * FREE_FALL < squared < STRONGEST_ACCEL * STRONGEST_ACCEL
        if sample.has_accel:
            sample.accel = accel
        else:
            self.log.note(BAD_ACCEL)

    @cython.cfunc
    def take_mag(self, sample: Sample, raw: Vector, bias: Vector) -> None:
        sample.mag_is_new = self.field_is_unrelated = False
        if not self.use_mag:
            sample.has_mag = False
            return
        if not (isnan(raw[0]) and isnan(raw[1]) and isnan(raw[2])):
            field = self.mag.apply(raw)
            # Drivers send zeros for "no reading"; an offset must not make a field of them.
            if fabs(raw[0]) + fabs(raw[1]) + fabs(raw[2]) > 0.0 and self._is_field(
                field, min(self.mag_age_s, MAG_HOLD_S) + sample.dt
            ):
                sample.mag = field
                sample.mag_is_new = sample.has_mag = True
                self.mag_age_s = 0.0
                return
            self.log.note(BAD_MAG)
        self.mag_age_s += sample.dt
        if self.mag_age_s > MAG_HOLD_S:
            sample.has_mag = False
            self.log.note(MAG_SILENT)
        elif sample.has_mag:
            turn_back = scaled(subtract(bias, sample.gyro), sample.dt)
            sample.mag = rotate(from_rotation_vector(turn_back), sample.mag)

    @cython.cfunc
    def _is_field(self, field: Vector, elapsed_s: float) -> bool:
        squared = dot(field, field)
        if not WEAKEST_FIELD_SQUARED < squared < STRONGEST_FIELD_SQUARED:
            return False
        if is_alike(squared, self.usual_squared):
            self.usual_squared += USUAL_FIELD_WEIGHT * (squared - self.usual_squared)
            self.usual_s += elapsed_s
            self.spikes = 0
            return True
        if self.spikes == 0 or not is_alike(squared, self.spike_squared):
            self.spike_squared, self.spike_began_s, self.spikes = squared, self.log.now_s, 0
        self.spikes = min(self.spikes + 1, SPIKE_READINGS)
        has_lasted = self.log.now_s - self.spike_began_s >= min(self.usual_s, SPIKE_S)
        if self.usual_squared > 0.0 and not (has_lasted and self.spikes == SPIKE_READINGS):
            return False
        self.field_is_unrelated = self.usual_squared > 0.0
        self.usual_squared, self.usual_s, self.spikes = squared, 0.0, 0
        return True


@cython.cfunc
@cython.inline
def is_alike(squared: float, other_squared: float) -> bool:
    return max(squared, other_squared) < SPIKE_SQUARED * min(squared, other_squared)
