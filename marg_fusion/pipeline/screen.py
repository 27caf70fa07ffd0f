"""Calibrates raw readings, keeps bad ones from the filter, and carries a slow magnetometer."""

from math import fabs, isnan
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    add,
    diagonal,
    dot,
    from_rotation_vector,
    norm,
    rotate,
    same,
    scaled,
    subtract,
    transform,
    unit,
)
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.shapes import Matrix, Vector
from marg_fusion.filters.kernel import Sample
from marg_fusion.pipeline.activity import Activity
from marg_fusion.pipeline.faults import (
    ACCEL_FROZEN,
    BAD_ACCEL,
    BAD_GYRO,
    BAD_MAG,
    GYRO_FROZEN,
    MAG_FROZEN,
    MAG_SILENT,
    FaultLog,
)
from marg_fusion.pipeline.field_freeze import FieldFreeze
from marg_fusion.pipeline.freeze import Freeze
from marg_fusion.pipeline.spikes import LEAST_ACCEL_JOLT, Spikes

FASTEST_RATE: Final = 150.0  # rad/s; the widest common gyros reach 70 on each axis.
FASTEST_IN_DEGREES: Final = 7000.0
GYRO_HOLD_S: Final = 0.2  # How long the last good rate stands in for bad ones.
FREE_FALL: Final = 0.5  # m/s²; below one g read as m/s², so that such data still gives a tilt.
LONGEST_FALL_S: Final = 3.0  # A drop of 44 m.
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
    raw_axes: Matrix  # Their directions after the correction, a row each.
    scale: float  # The most that one raw unit becomes.
    is_identity: bool

    def __init__(self) -> None:
        self.set(diagonal(1.0, 1.0, 1.0), (0.0, 0.0, 0.0))

    def set(self, matrix: Matrix, offset: Vector) -> None:
        self.matrix = matrix
        self.offset = offset
        x = transform(matrix, (1.0, 0.0, 0.0))
        y = transform(matrix, (0.0, 1.0, 0.0))
        z = transform(matrix, (0.0, 0.0, 1.0))
        self.raw_axes = unit(x), unit(y), unit(z)
        self.scale = max(norm(x), norm(y), norm(z))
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
    gyro_activity: Activity
    accel_activity: Activity
    spikes: Spikes
    freeze: Freeze
    field_freeze: FieldFreeze
    use_mag: bool
    gyro_age_s: float
    mag_age_s: float
    usual_squared: float
    usual_s: float
    spike_squared: float
    spike_began_s: float
    field_spikes: cython.int
    field_is_unrelated: bool  # This reading began a new normal, so the old one says nothing of it.
    gyro_like_degrees: bool  # Too fast to be true, but not if its unit is degrees.
    weightless_s: float
    weightless_samples: cython.longlong
    sifted_gyro: Vector  # The last reading that the spike gate may have changed,
    sifted_at: cython.longlong  # and its number.
    last_accel: Vector  # The last possible reading, which in free fall is too weak to fuse.
    accel_size_squared: float  # Of the last reading, good or not.

    def __init__(self, log: FaultLog) -> None:
        self.log = log
        self.gyro, self.accel, self.mag = Correction(), Correction(), Correction()
        self.use_mag = True
        self.gyro_age_s = self.mag_age_s = self.accel_size_squared = 0.0
        self.sifted_gyro = self.last_accel = (0.0, 0.0, 0.0)
        self.weightless_s = 0.0
        self.weightless_samples = 0
        self.gyro_activity, self.accel_activity = Activity(), Activity()
        self.spikes = Spikes(log, self.gyro_activity, self.accel_activity)
        self.forget()
        self.usual_squared = self.usual_s = self.spike_squared = self.spike_began_s = 0.0
        self.field_spikes = 0
        self.gyro_like_degrees = self.field_is_unrelated = False

    @cython.cfunc
    def forget(self) -> None:
        """Drop what is known of how the sensors behave."""
        self.gyro_activity.forget()
        self.accel_activity.forget()
        self.spikes.forget()
        self.sifted_at = -1
        self.freeze = Freeze(self.gyro_activity, self.accel_activity)
        self.field_freeze = FieldFreeze()
        self.rescale()

    @cython.cfunc
    def rescale(self) -> None:
        """Follow a change of the corrections."""
        self.gyro_activity.scale, self.accel_activity.scale = self.gyro.scale, self.accel.scale

    @cython.cfunc
    @cython.inline
    def take_inertial(
        self, sample: Sample, gyro: Vector, accel: Vector, bias: Vector, follows_on: bool
    ) -> None:
        """`follows_on` is false after a gap or a jump in time, when any reading may leap."""
        follows_on = follows_on and sample.has_accel and self.gyro_age_s == 0.0
        self._take_gyro(sample, gyro, bias)
        self._take_accel(sample, accel)
        gate = self.spikes
        if gate.is_open or (follows_on and (gate.gyro.stands_out() or gate.accel.stands_out())):
            self._sift(sample)
        if self.freeze.is_any:
            self._discard_frozen(sample, bias)

    @cython.cfunc
    def judge(self, block: Block, sample: Sample, bias: Vector) -> None:
        """Take a full block, and the sample that ended it."""
        self.freeze.judge(block, sample.gyro_clipped)
        if self.use_mag:
            self.field_freeze.judge(block, bias, self.mag.raw_axes)

    @cython.cfunc
    def gyro_as_read(self, sample: Sample) -> Vector:
        """The rate to publish, which is not held back while a spike is suspected."""
        is_sifted = self.sifted_at == self.gyro_activity.samples and self.gyro_age_s == 0.0
        return self.sifted_gyro if is_sifted else sample.gyro

    @cython.cfunc
    @cython.inline
    def is_duplicate(self, gyro: Vector, accel: Vector) -> bool:
        return same(gyro, self.gyro_activity.last) and same(accel, self.accel_activity.last)

    @cython.cfunc
    def is_accel_jolted(self) -> bool:
        """Whether its last step was more than this sensor's usual vibration."""
        return self.accel_activity.is_jolted(LEAST_ACCEL_JOLT)

    @cython.cfunc
    def _sift(self, sample: Sample) -> None:
        accel, self.sifted_gyro = sample.accel, sample.gyro
        self.sifted_at = self.gyro_activity.samples
        self.spikes.sift(
            sample,
            self.gyro.apply(subtract(self.gyro_activity.last, self.gyro_activity.step)),
            self.accel.apply(subtract(self.accel_activity.last, self.accel_activity.step)),
        )
        if dot(sample.accel, sample.accel) < FREE_FALL * FREE_FALL:
            sample.accel = accel

    @cython.cfunc
    def _discard_frozen(self, sample: Sample, bias: Vector) -> None:
        gyro, accel = self.freeze.gyro, self.freeze.accel
        gyro.thaw()
        accel.thaw()
        if gyro.is_stuck():
            self.log.note(GYRO_FROZEN)
            self.gyro_age_s = GYRO_HOLD_S
            sample.blind_s = sample.dt
            if self.freeze.is_onset:  # That rate has been believed for the whole hold.
                sample.blind_s += gyro.held_s()
                self.freeze.is_onset = False
            elif gyro.whole.is_stuck:
                sample.gyro = bias
            else:
                rate, axes = subtract(sample.gyro, bias), self.gyro.raw_axes
                x = scaled(axes[0], dot(rate, axes[0]) * gyro.x.hold.is_stuck)
                y = scaled(axes[1], dot(rate, axes[1]) * gyro.y.hold.is_stuck)
                z = scaled(axes[2], dot(rate, axes[2]) * gyro.z.hold.is_stuck)
                sample.gyro = subtract(sample.gyro, add(add(x, y), z))
        if accel.is_stuck():
            self.log.note(ACCEL_FROZEN)
            sample.has_accel = False
            self.accel_size_squared = self.weightless_s = 0.0

    # Each test below is written so that NaN fails it.

    @cython.cfunc
    @cython.inline
    def _take_gyro(self, sample: Sample, raw: Vector, bias: Vector) -> None:
        rate = self.gyro.apply(raw)
        squared = dot(rate, rate)
        if squared < FASTEST_RATE * FASTEST_RATE:
            sample.gyro = rate
            self.gyro_activity.take(raw)
            self.gyro_age_s = 0.0
            self.gyro_like_degrees = False
        else:
            self._skip_gyro(sample, squared, bias)

    @cython.cfunc
    def _skip_gyro(self, sample: Sample, squared: float, bias: Vector) -> None:
        self.gyro_activity.step_squared = 0.0
        self.log.note(BAD_GYRO)
        self.gyro_like_degrees = squared < FASTEST_IN_DEGREES * FASTEST_IN_DEGREES
        self.gyro_age_s += sample.dt
        sample.blind_s = sample.dt
        if self.gyro_age_s > GYRO_HOLD_S:
            sample.gyro = bias

    @cython.cfunc
    @cython.inline
    def _take_accel(self, sample: Sample, raw: Vector) -> None:
        accel = self.accel.apply(raw)
        squared = self.accel_size_squared = dot(accel, accel)
        sample.has_accel = FREE_FALL * FREE_FALL < squared < STRONGEST_ACCEL * STRONGEST_ACCEL
        if sample.has_accel:
            sample.accel = self.last_accel = accel
            self.accel_activity.take(raw)
            self.weightless_s = 0.0
            return
        self.accel_activity.step_squared = 0.0
        if squared <= FREE_FALL * FREE_FALL:
            self.last_accel = accel
            self.weightless_s += sample.dt
            # Drivers send zeros for "no reading"; a falling sensor still has its noise.
            if self.weightless_s < LONGEST_FALL_S and dot(raw, raw) > 0.0:
                self.weightless_samples += 1
                return
        self.log.note(BAD_ACCEL)

    @cython.cfunc
    def take_mag(self, sample: Sample, raw: Vector, bias: Vector) -> None:
        sample.mag_is_new = self.field_is_unrelated = False
        if not self.use_mag:
            sample.has_mag = False
            return
        is_absent = isnan(raw[0]) and isnan(raw[1]) and isnan(raw[2])
        if self.field_freeze.is_any and self.field_freeze.is_frozen(raw):
            self.log.note(MAG_FROZEN)
            sample.has_mag = False
            self.mag_age_s = 0.0
            return
        if not is_absent:
            field = self.mag.apply(raw)
            # Drivers send zeros for "no reading"; an offset must not make a field of them.
            if fabs(raw[0]) + fabs(raw[1]) + fabs(raw[2]) > 0.0 and self._is_field(
                field, min(self.mag_age_s, MAG_HOLD_S) + sample.dt
            ):
                sample.mag = field
                self.field_freeze.take(raw)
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
            self.field_spikes = 0
            return True
        if self.field_spikes == 0 or not is_alike(squared, self.spike_squared):
            self.spike_squared, self.spike_began_s, self.field_spikes = squared, self.log.now_s, 0
        self.field_spikes = min(self.field_spikes + 1, SPIKE_READINGS)
        has_lasted = self.log.now_s - self.spike_began_s >= min(self.usual_s, SPIKE_S)
        if self.usual_squared > 0.0 and not (has_lasted and self.field_spikes == SPIKE_READINGS):
            return False
        self.field_is_unrelated = self.usual_squared > 0.0
        self.usual_squared, self.usual_s, self.field_spikes = squared, 0.0, 0
        return True


@cython.cfunc
@cython.inline
def is_alike(squared: float, other_squared: float) -> bool:
    return max(squared, other_squared) < SPIKE_SQUARED * min(squared, other_squared)
