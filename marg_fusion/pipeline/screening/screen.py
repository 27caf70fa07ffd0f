"""Fills a sample from raw readings, and keeps bad ones of gyro and accelerometer from it."""

from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    add,
    dot,
    same,
    scaled,
    subtract,
)
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.branches import rarely
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.sample import Sample
from marg_fusion.pipeline.findings.tally import (
    ACCEL_FROZEN,
    BAD_ACCEL,
    BAD_GYRO,
    GYRO_CLIPPED,
    GYRO_FROZEN,
    FaultLog,
)
from marg_fusion.pipeline.screening.activity import Activity
from marg_fusion.pipeline.screening.clipping import Clipping
from marg_fusion.pipeline.screening.correction import Correction
from marg_fusion.pipeline.screening.field import FieldScreen
from marg_fusion.pipeline.screening.field_freeze import FieldFreeze
from marg_fusion.pipeline.screening.freeze import Freeze
from marg_fusion.pipeline.screening.spikes import LEAST_ACCEL_JOLT, Spikes

FASTEST_RATE: Final = 150.0  # rad/s; the widest common gyros reach 70 on each axis.
FASTEST_IN_DEGREES: Final = 7000.0
GYRO_HOLD_S: Final = 0.2  # How long the last good rate stands in for bad ones.
FREE_FALL: Final = 0.5  # m/s²; below one g read as m/s², so that such data still gives a tilt.
LONGEST_FALL_S: Final = 3.0  # A drop of 44 m.
STRONGEST_ACCEL: Final = 600.0  # m/s²; 32 g on each axis.


@cython.final
@cython.cclass
class Screen:
    log: FaultLog
    gyro: Correction
    accel: Correction
    field: FieldScreen
    gyro_activity: Activity
    accel_activity: Activity
    spikes: Spikes
    freeze: Freeze
    clipping: Clipping
    gyro_age_s: float
    gyro_like_degrees: bool  # Too fast to be true, but not if its unit is degrees.
    weightless_s: float
    weightless_samples: cython.longlong
    sifted_gyro: Vector  # The last reading that the spike gate may have changed,
    sifted_at: cython.longlong  # and its number.
    last_accel: Vector  # The last possible reading, which in free fall is too weak to fuse.
    accel_size_squared: float  # Of the last reading, good or not.

    def __init__(self, log: FaultLog) -> None:
        self.log = log
        self.gyro, self.accel, self.field = Correction(), Correction(), FieldScreen(log)
        self.clipping = Clipping()
        self.gyro_age_s = self.accel_size_squared = 0.0
        self.sifted_gyro = self.last_accel = (0.0, 0.0, 0.0)
        self.weightless_s = 0.0
        self.weightless_samples = 0
        self.gyro_activity, self.accel_activity = Activity(), Activity()
        self.spikes = Spikes(log, self.gyro_activity, self.accel_activity)
        self.forget()
        self.gyro_like_degrees = False

    @cython.cfunc
    def forget(self) -> None:
        """Drop what is known of how the sensors behave."""
        self.gyro_activity.forget()
        self.accel_activity.forget()
        self.spikes.forget()
        self.sifted_at = -1
        self.freeze = Freeze(self.gyro_activity, self.accel_activity)
        self.field.freeze = FieldFreeze()
        self.clipping.forget()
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
        follows_on &= sample.has_accel & (self.gyro_age_s == 0.0)
        self._take_gyro(sample, gyro, bias)
        self._take_accel(sample, accel)
        stands_out: bool = self.spikes.gyro.stands_out() | self.spikes.accel.stands_out()
        if rarely(self.spikes.is_open | (follows_on & stands_out)):
            self._sift(sample)
        if rarely(self.freeze.is_any):
            self._discard_frozen(sample, bias)

    @cython.cfunc
    @cython.inline
    def mark_clipping(self, sample: Sample, is_duplicate: bool) -> None:
        """Once all three sensors have been taken."""
        sample.gyro_clipped = False
        if rarely(self.clipping.is_fast(self.gyro_activity)) and self.gyro_age_s == 0.0:
            sample.gyro_clipped = self.clipping.is_clipped(
                self.gyro_activity,
                sample.dt,
                not is_duplicate or (sample.mag_is_new and not self.field.freeze.is_repeat),
            )
            if sample.gyro_clipped:
                self.log.note(GYRO_CLIPPED)

    @cython.cfunc
    def judge(self, block: Block, sample: Sample, bias: Vector) -> None:
        """Take a full block, and the sample that ended it."""
        self.freeze.judge(block, sample.gyro_clipped, self.gyro.raw_axes)
        if self.field.is_used:
            self.field.freeze.judge(block, bias, self.field.correction.raw_axes)

    @cython.cfunc
    def gyro_as_read(self, sample: Sample) -> Vector:
        """The rate to publish, which is not held back while a spike is suspected."""
        is_sifted = self.sifted_at == self.gyro_activity.samples and self.gyro_age_s == 0.0
        return self.sifted_gyro if is_sifted else sample.gyro

    @cython.cfunc
    @cython.inline
    def is_duplicate(self, gyro: Vector, accel: Vector) -> bool:
        return rarely(same(gyro, self.gyro_activity.last)) and same(accel, self.accel_activity.last)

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
        if rarely(not squared < FASTEST_RATE * FASTEST_RATE):
            self._skip_gyro(sample, squared, bias)
            return
        sample.gyro = rate
        self.gyro_activity.take(raw)
        self.gyro_age_s = 0.0
        self.gyro_like_degrees = False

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
        if rarely(not sample.has_accel):
            self._skip_accel(sample, raw, accel)
            return
        sample.accel = self.last_accel = accel
        self.accel_activity.take(raw)
        self.weightless_s = 0.0

    @cython.cfunc
    def _skip_accel(self, sample: Sample, raw: Vector, accel: Vector) -> None:
        self.accel_activity.step_squared = 0.0
        if self.accel_size_squared <= FREE_FALL * FREE_FALL:
            self.last_accel = accel
            self.weightless_s += sample.dt
            # Drivers send zeros for "no reading"; a falling sensor still has its noise.
            if self.weightless_s < LONGEST_FALL_S and dot(raw, raw) > 0.0:
                self.weightless_samples += 1
                return
        self.log.note(BAD_ACCEL)
