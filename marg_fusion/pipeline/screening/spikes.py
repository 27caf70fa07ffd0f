"""Keeps a single wild sample, as from a flipped bit, from the filter.

Only the next sample tells a spike from the start of a knock. So a leap that the other sensor did
not feel is withheld for one sample, and then either dropped or made up in full.
"""

from typing import Final

import cython

from marg_fusion.filters.common.algebra import add, scaled, subtract
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.sample import Sample
from marg_fusion.pipeline.findings.tally import ACCEL_SPIKE, GYRO_SPIKE, FaultLog
from marg_fusion.pipeline.screening.activity import RETURN_SQUARED, USUAL_STEPS, Activity

LEAP_SQUARED: Final = 100.0  # A leap is ten times the usual step,
LEAST_GYRO_LEAP: Final = 1.0  # and this many rad/s,
LEAST_ACCEL_LEAP: Final = 10.0  # or m/s².
LEAST_GYRO_JOLT: Final = 0.05  # What a knock that makes one sensor leap does to the other.
LEAST_ACCEL_JOLT: Final = 0.2
ORDINARY_SQUARED: Final = 9.0  # A flipped bit leaves the other axes ordinary: three usual steps.
SLIGHT_SQUARED: Final = 0.001  # So is a thirtieth of the leap, as the motion may be quickening.
GLARING_SQUARED: Final = 2500.0  # At fifty, the whole reading may be garbled,
GARBLED_RATE: Final = 15.0  # and over this many rad/s, the whole message: no knock starts so.


@cython.final
@cython.cclass
class Gate:
    """One sensor's withheld reading."""

    activity: Activity
    least_leap: float
    leap_squared: float  # Of the reading now withheld; zero if there is none.
    deferred: Vector  # Withheld readings less what stood in for them, times their duration.
    deferred_s: float

    def __init__(self, activity: Activity, least_leap: float) -> None:
        self.activity, self.least_leap = activity, least_leap
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        self.leap_squared = self.deferred_s = 0.0
        self.deferred = (0.0, 0.0, 0.0)

    @cython.cfunc
    @cython.inline
    def stands_out(self) -> bool:
        return self.activity.step_squared > LEAP_SQUARED * self.activity.usual_squared

    @cython.cfunc
    def is_glaring(self) -> bool:
        return self.activity.step_squared > GLARING_SQUARED * self.activity.usual_squared

    @cython.cfunc
    def _is_on_one_axis(self) -> bool:
        x, y, z = self.activity.step
        others_squared = self.activity.step_squared - max(x * x, y * y, z * z)
        return others_squared <= max(
            ORDINARY_SQUARED * self.activity.usual_squared,
            SLIGHT_SQUARED * self.activity.step_squared,
        )

    @cython.cfunc
    def leaps(self) -> bool:
        activity = self.activity
        return (
            self.stands_out()
            and not activity.is_return
            and (self._is_on_one_axis() or self.is_glaring())
            and activity.is_jolted(self.least_leap)
            and activity.samples > USUAL_STEPS
        )

    @cython.cfunc
    def withhold(self, reading: Vector, before: Vector, dt: float) -> Vector:
        self.leap_squared = self.activity.step_squared
        self.activity.take_back()
        self.deferred, self.deferred_s = scaled(subtract(reading, before), dt), dt
        return before

    @cython.cfunc
    def is_back(self, least_jolt: float) -> bool:
        """Whether the sensor reads as it did before a leap, its own or the other's."""
        step_squared = self.activity.step_squared
        if self.leap_squared > 0.0 and step_squared > RETURN_SQUARED * self.leap_squared:
            return False
        is_ordinary = step_squared < max(
            2.0 * ORDINARY_SQUARED * self.activity.usual_squared, SLIGHT_SQUARED * self.leap_squared
        )
        return is_ordinary or not self.activity.is_jolted(least_jolt)

    @cython.cfunc
    def release(self, reading: Vector, dt: float) -> Vector:
        """The reading, plus what is deferred. A short step takes only its share."""
        self.activity.step_squared = max(self.activity.step_squared, self.leap_squared)
        self.leap_squared = 0.0
        if self.deferred_s <= 0.0:
            return reading
        over_s = max(dt, self.deferred_s)
        extra = scaled(self.deferred, 1.0 / over_s)
        self.deferred = scaled(self.deferred, 1.0 - dt / over_s)
        self.deferred_s = self.deferred_s - dt if self.deferred_s > 1.001 * dt else 0.0
        return add(reading, extra)


@cython.final
@cython.cclass
class Spikes:
    log: FaultLog
    gyro: Gate
    accel: Gate
    is_open: bool  # Something is withheld or deferred.

    def __init__(self, log: FaultLog, gyro: Activity, accel: Activity) -> None:
        self.log = log
        self.gyro, self.accel = Gate(gyro, LEAST_GYRO_LEAP), Gate(accel, LEAST_ACCEL_LEAP)
        self.is_open = False

    @cython.cfunc
    def forget(self) -> None:
        self.gyro.forget()
        self.accel.forget()
        self.is_open = False

    @cython.cfunc
    def sift(self, sample: Sample, gyro_before: Vector, accel_before: Vector) -> None:
        if self.is_open:
            self._settle(sample)
            return
        gyro = self.gyro.activity
        is_garbled = self.gyro.is_glaring() and gyro.is_jolted(GARBLED_RATE)
        doubts_gyro = self.gyro.leaps() and (
            is_garbled or not self.accel.activity.is_jolted(LEAST_ACCEL_JOLT)
        )
        doubts_accel = self.accel.leaps() and (is_garbled or not gyro.is_jolted(LEAST_GYRO_JOLT))
        if doubts_gyro:
            sample.gyro = self.gyro.withhold(sample.gyro, gyro_before, sample.dt)
        if doubts_accel:
            sample.accel = self.accel.withhold(sample.accel, accel_before, sample.dt)
        self.is_open = doubts_gyro or doubts_accel

    @cython.cfunc
    def _settle(self, sample: Sample) -> None:
        is_withheld = self.gyro.leap_squared > 0.0 or self.accel.leap_squared > 0.0
        if (
            is_withheld
            and self.gyro.is_back(LEAST_GYRO_JOLT)
            and self.accel.is_back(LEAST_ACCEL_JOLT)
        ):
            if self.gyro.leap_squared > 0.0:
                self.log.note(GYRO_SPIKE)
            if self.accel.leap_squared > 0.0:
                self.log.note(ACCEL_SPIKE)
            self.forget()
            return
        sample.gyro = self.gyro.release(sample.gyro, sample.dt)
        sample.accel = self.accel.release(sample.accel, sample.dt)
        self.is_open = self.gyro.deferred_s > 0.0 or self.accel.deferred_s > 0.0
