"""Notices a sensor, or some axes of it, that has stopped changing, as on a hung bus.

Sound readings stand still too: a simulator's, a coarse or quiet sensor's, a gyro's that is zeroed
at rest, a clipped axis. So a hold counts only on a sensor that has shown noise, and only when it
far outlasts any that the sensor has come out of by itself.
"""

from math import fabs, inf
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    GRAVITY,
    cross,
    dot,
    norm,
    transform,
    transform_back,
    unit,
)
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.shapes import Matrix, Vector
from marg_fusion.pipeline.screening.activity import Activity
from marg_fusion.pipeline.screening.clipping import NARROWEST_RANGE

SENSOR_HOLD_S: Final = 0.19  # All three axes hold for this long,
SENSOR_HOLD_SAMPLES: Final = 8
AXIS_HOLD_S: Final = 0.9  # or one does,
AXIS_HOLD_SAMPLES: Final = 30
OUTLASTS: Final = 8.0  # and this many times longer than ever before.
# Of the axes, the share that a change touches when the noise is as large as the resolution.
LIVELY_SHARE: Final = 0.7
LIVELINESS_CHANGES: Final = 16.0  # Length of the running mean of that share.
ZERO_RATE: Final = 1e-5  # rad/s
NARROWEST_DEAD_BAND: Final = 0.002  # rad/s
BRISK_RATE: Final = 0.3  # rad/s; no gyro hides such a rate as rest.
# A resolution above any sensor's noise, as when two decimals are printed.
COARSE_RATE: Final = 0.004  # rad/s
COARSE_ACCEL: Final = 0.03  # m/s²
RACING: Final = 10.0  # Steps of this many times the resolution.
NARROWEST_ACCEL_RANGE: Final = 18.6  # m/s²; 2 g, less an offset.
TILTED_COSINE: Final = 0.7
TILTED_BLOCKS: Final = 5
UNMOVED_COSINE: Final = 0.99  # The force stays within 8°,
BELIED_RAD: Final = 0.6  # while a gyro that has never changed claims this much tilting.


@cython.final
@cython.cclass
class Hold:
    """For how long something has not changed."""

    held_s: float
    samples: float
    longest_s: float  # Of those that ended by themselves.
    liveliness: float  # Running mean of the share of the sensor's changes that touched it.
    was_lively: float  # That mean a block earlier, as a hold begins in the middle of a block.
    is_stuck: bool

    def __init__(self) -> None:
        self.held_s = self.samples = self.longest_s = 0.0
        self.liveliness = self.was_lively = 1.0
        self.is_stuck = False

    @cython.cfunc
    def end(self, share: float, changes: float) -> None:
        if not self.is_stuck:
            self.longest_s = max(self.longest_s, self.held_s)
        self.was_lively = self.liveliness
        self.liveliness += min(changes / LIVELINESS_CHANGES, 1.0) * (share - self.liveliness)
        self.held_s = self.samples = 0.0
        self.is_stuck = False

    @cython.cfunc
    def extend(self, span_s: float, samples: float) -> None:
        self.held_s += span_s
        self.samples += samples

    @cython.cfunc
    def outlasts(self, least_s: float, least_samples: float) -> bool:
        return self.held_s > max(least_s, OUTLASTS * self.longest_s) and (
            self.samples >= least_samples
        )


@cython.final
@cython.cclass
class AxisHold:
    hold: Hold
    is_gyro: bool
    others_changes: float  # During the hold.
    value: float  # Its size at the end of the last block, in SI units,
    before: float  # at the end of the block before it got there,
    record: float  # the largest of those,
    smallest: float  # and the smallest but zero, which a dead band would keep large.
    has_changed: bool
    is_zero: bool  # It read zero all through the last block,
    may_be_zeroed: bool  # and has been known to come out of that.

    def __init__(self, is_gyro: bool) -> None:
        self.hold, self.is_gyro = Hold(), is_gyro
        self.others_changes = self.value = self.before = self.record = 0.0
        self.smallest = inf
        self.has_changed = self.is_zero = self.may_be_zeroed = False

    @cython.cfunc
    def follow(
        self, value: float, others: float, own: float, activity: Activity, span_s: float
    ) -> None:
        """`others` is the lesser of the other axes. `own` counts its changes in this block."""
        if own > 0.0:
            self.hold.end(own / max(activity.changes, 1), activity.changes)
            self.others_changes = 0.0
            self.before, self.value = self.value, value
            self.record = max(self.record, value)
            if ZERO_RATE < value < self.smallest:
                self.smallest = value
            self.may_be_zeroed |= self.is_zero
            self.has_changed, self.is_zero = True, False
            return
        self.is_zero = self.is_gyro and value < ZERO_RATE
        if self.is_zero and not self._is_zero_odd(others, activity):
            return
        self.hold.extend(span_s, activity.changes)
        self.others_changes += activity.x_changes + activity.y_changes + activity.z_changes
        if self.record == 0.0:
            self.before = self.value = self.record = value

    @cython.cfunc
    def _is_zero_odd(self, others: float, activity: Activity) -> bool:
        """A gyro may zero an axis at rest, but hardly while both others turn briskly.

        Nor has it a dead band, if it has given values far below the others' noise.
        """
        return others >= BRISK_RATE or (
            others > ZERO_RATE
            and not self.may_be_zeroed
            and self.smallest < min(activity.usual_step() / RACING, NARROWEST_DEAD_BAND)
        )

    @cython.cfunc
    def judge(self, is_racing: bool) -> None:
        """Both other axes must keep changing; or one, if that races."""
        hold = self.hold
        if not hold.is_stuck and hold.outlasts(AXIS_HOLD_S, AXIS_HOLD_SAMPLES):
            limit = NARROWEST_RANGE if self.is_gyro else NARROWEST_ACCEL_RANGE
            is_clipped = self.value >= max(limit, self.record) and 4.0 * self.before > self.value
            witnesses = 1.0 if is_racing and self.has_changed else 2.0
            hold.is_stuck = (
                not is_clipped
                and hold.was_lively > 0.5
                and self.others_changes > witnesses * LIVELY_SHARE * hold.samples
            )

    @cython.cfunc
    def thaw(self, step: float) -> None:
        if self.hold.is_stuck and step != 0.0:
            self.hold.end(1.0, 0.0)


@cython.final
@cython.cclass
class SensorHold:
    activity: Activity
    is_gyro: bool
    whole: Hold
    x: AxisHold
    y: AxisHold
    z: AxisHold
    counted: cython.longlong  # Samples up to the end of the last block.

    def __init__(self, activity: Activity, is_gyro: bool) -> None:
        self.activity, self.is_gyro = activity, is_gyro
        self.whole = Hold()
        self.x, self.y, self.z = AxisHold(is_gyro), AxisHold(is_gyro), AxisHold(is_gyro)
        self.counted = 0

    @cython.cfunc
    def size(self) -> float:
        return norm(self.activity.last) * self.activity.scale

    @cython.cfunc
    def is_coarse(self) -> bool:
        return self.activity.resolution > (COARSE_RATE if self.is_gyro else COARSE_ACCEL)

    @cython.cfunc
    def follow(self, span_s: float, is_excused: bool) -> None:
        activity = self.activity
        samples: cython.longlong = activity.samples - self.counted
        self.counted = activity.samples
        if activity.changes == 0:
            if samples > 0 and not is_excused:
                self.whole.extend(span_s, samples)
            return
        touched = activity.x_changes + activity.y_changes + activity.z_changes
        self.whole.end(touched / (3.0 * activity.changes), activity.changes)
        activity.note_resolution()
        x, y = fabs(activity.last[0]) * activity.scale, fabs(activity.last[1]) * activity.scale
        z = fabs(activity.last[2]) * activity.scale
        self.x.follow(x, min(y, z), activity.x_changes, activity, span_s)
        self.y.follow(y, min(x, z), activity.y_changes, activity, span_s)
        self.z.follow(z, min(x, y), activity.z_changes, activity, span_s)
        # A coarse axis may stand still while the others flicker, but not while they race.
        is_racing: bool = activity.usual_step() > RACING * activity.resolution
        if activity.is_noisy() and (is_racing or not self.is_coarse()):
            self.x.judge(is_racing)
            self.y.judge(is_racing)
            self.z.judge(is_racing)
        activity.restart_counts()

    @cython.cfunc
    def is_stuck(self) -> bool:
        """Wholly, or on any axis."""
        return (
            self.whole.is_stuck
            or self.x.hold.is_stuck
            or self.y.hold.is_stuck
            or self.z.hold.is_stuck
        )

    @cython.cfunc
    def held_s(self) -> float:
        """The longest of the holds that count as stuck."""
        x, y, z = self.x.hold, self.y.hold, self.z.hold
        by_axis = max(x.held_s * x.is_stuck, y.held_s * y.is_stuck, z.held_s * z.is_stuck)
        return max(self.whole.held_s * self.whole.is_stuck, by_axis)

    @cython.cfunc
    def stands_still(self) -> bool:
        return (
            self.whole.outlasts(SENSOR_HOLD_S, SENSOR_HOLD_SAMPLES) and self.whole.liveliness > 0.6
        )

    @cython.cfunc
    def is_frozen(self) -> bool:
        """By its own evidence alone."""
        return self.stands_still() and self.activity.is_noisy() and not self.is_coarse()

    @cython.cfunc
    def thaw(self) -> None:
        """Believe again, at once, whatever has changed."""
        if self.activity.step_squared > 0.0 and self.whole.is_stuck:
            self.whole.end(1.0, 0.0)
        self.x.thaw(self.activity.step[0])
        self.y.thaw(self.activity.step[1])
        self.z.thaw(self.activity.step[2])


@cython.final
@cython.cclass
class Freeze:
    gyro: SensorHold
    accel: SensorHold
    is_any: bool
    is_onset: bool  # No sample of this freeze of the gyro has been discarded yet.
    up_when_zeroed: Vector
    tilted_blocks: cython.int  # Since the gyro last read anything but zero.
    unmoved_force: Vector
    belied_rad: float

    def __init__(self, gyro: Activity, accel: Activity) -> None:
        self.gyro, self.accel = SensorHold(gyro, True), SensorHold(accel, False)
        self.is_any, self.is_onset = False, True
        self.up_when_zeroed = self.unmoved_force = (0.0, 0.0, 0.0)
        self.tilted_blocks, self.belied_rad = 0, 0.0

    @cython.cfunc
    def judge(self, block: Block, gyro_clipped: bool, gyro_axes: Matrix) -> None:
        gyro, accel = self.gyro, self.accel
        is_zeroed: bool = gyro.activity.changes == 0 and gyro.size() < ZERO_RATE
        self._follow_tilt(block.accel, is_zeroed)
        x, y, z = gyro.activity.last
        is_all_clipped: bool = (
            gyro_clipped
            and min(fabs(x), fabs(y), fabs(z)) * gyro.activity.scale > NARROWEST_RANGE
            and accel.activity.changes > 0
        )
        gyro.follow(block.span_s, is_zeroed or is_all_clipped)
        accel.follow(block.span_s, is_zeroed)
        if not (gyro.x.has_changed and gyro.y.has_changed and gyro.z.has_changed):
            self._judge_first_values(block, gyro_axes)
        is_dead: bool = self.tilted_blocks >= TILTED_BLOCKS and gyro.activity.is_noisy()
        # When both stop at once, one's noise speaks for both, and a turn for two coarse ones.
        is_hung: bool = (
            gyro.stands_still()
            and accel.stands_still()
            and (
                gyro.is_frozen()
                or accel.is_frozen()
                or (gyro.activity.is_noisy() and gyro.size() > BRISK_RATE)
            )
        )
        gyro.whole.is_stuck |= is_hung or is_dead or gyro.is_frozen()
        accel.whole.is_stuck |= is_hung or accel.is_frozen()
        self.is_any = gyro.is_stuck() or accel.is_stuck()
        if not gyro.is_stuck():
            self.is_onset = True

    @cython.cfunc
    def _judge_first_values(self, block: Block, axes: Matrix) -> None:
        """A quiet or coarse gyro has too little noise to show up an axis that has never changed.

        But if that claims a brisk rate, gravity must turn with it.
        """
        gyro, force = self.gyro, unit(block.accel)
        x, y, z = transform(axes, block.gyro)
        x, y, z = (
            x * (not gyro.x.has_changed),
            y * (not gyro.y.has_changed),
            z * (not gyro.z.has_changed),
        )
        rate = norm(cross(transform_back(axes, (x, y, z)), force))
        self.belied_rad += rate * block.span_s
        if not (
            rate > BRISK_RATE
            and not block.is_blind  # Then that rate only stands in for readings that were refused.
            and dot(force, self.unmoved_force) > UNMOVED_COSINE
            and fabs(norm(block.accel) - GRAVITY) < 0.05 * GRAVITY
            and self.accel.activity.is_noisy()
        ):
            self.unmoved_force, self.belied_rad = force, 0.0
        if self.belied_rad > BELIED_RAD:
            gyro.x.hold.is_stuck |= fabs(x) > BRISK_RATE
            gyro.y.hold.is_stuck |= fabs(y) > BRISK_RATE
            gyro.z.hold.is_stuck |= fabs(z) > BRISK_RATE

    @cython.cfunc
    def _follow_tilt(self, force: Vector, is_zeroed: bool) -> None:
        """Zeros are a rest, unless gravity turns meanwhile."""
        if not is_zeroed:
            self.up_when_zeroed, self.tilted_blocks = force, 0
        elif (
            fabs(norm(force) - GRAVITY) < 0.15 * GRAVITY
            and fabs(norm(self.up_when_zeroed) - GRAVITY) < 0.15 * GRAVITY
            and dot(unit(force), unit(self.up_when_zeroed)) < TILTED_COSINE
        ):
            self.tilted_blocks = min(self.tilted_blocks + 1, TILTED_BLOCKS)
