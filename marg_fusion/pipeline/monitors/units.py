"""Suspects wrong units and axes, by asking whether the three sensors tell the same story."""

from math import inf, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    GRAVITY,
    add,
    blend,
    cross,
    dot,
    from_rotation_vector,
    norm,
    rotate,
    scaled,
    subtract,
    transform,
)
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.pipeline.findings.tally import (
    ACCEL_IN_G,
    ACCEL_IN_MILLI_G,
    GRAVITY_REMOVED,
    GYRO_AXES,
    GYRO_IN_DEGREES,
    GYRO_SCALE,
    MAG_AXES,
    FaultLog,
)
from marg_fusion.pipeline.monitors.field_axes import FieldAxes
from marg_fusion.pipeline.monitors.gyro_axes import GyroAxes
from marg_fusion.pipeline.monitors.installation import Installation
from marg_fusion.pipeline.screening.screen import Screen

VERDICT_BLOCKS: Final = 20
LONGEST_BLOCK_S: Final = 0.3  # With fewer samples than that, the gyro cannot be judged.
TELLING_RATE: Final = 1.5  # rad/s at which a direction that stands still belies the gyro.
STILL_SHARE: Final = 0.06  # It stands still if it moves by less than this share of what is due.
STILL_RAD: Final = 0.01  # From block to block.
# Nothing but a machine tool spins faster than this for long, about a point within its own sensor.
FASTEST_LEVEL_SPIN: Final = 4.0  # rad/s
LONGEST_LEVEL_SPIN: Final = 20.0  # rad, turned in excess of that rate.
NOISIEST_GYRO: Final = 2e-3  # rad/s/√Hz; the cheapest reach half that, the best in degrees more.
NOISIEST_RATIO: Final = 1.0  # rad/s for each m/s²; no vibration makes more of the noise than this.
SHAKEN_RATIO: Final = 0.15  # rad/s for each m/s²; so much of the gyro's noise may be vibration.
IMPLAUSIBLE_RATE: Final = 35.0  # rad/s, kept up for a whole verdict.
BLURRING_RATE: Final = 6.0  # rad/s above which a block's mean says little.
FORCE_MEMORY_S: Final = 5.0
FALLING_SHARE: Final = 0.6  # Of the force; if no more of it lasts, the sensor would be falling.


@cython.final
@cython.cclass
class Spread:
    """Mean and standard deviation of a size."""

    count: float
    total: float
    total_squared: float

    def __init__(self) -> None:
        self.clear()

    @cython.cfunc
    def clear(self) -> None:
        self.count = self.total = self.total_squared = 0.0

    @cython.cfunc
    def take(self, size: float) -> None:
        self.count += 1.0
        self.total += size
        self.total_squared += size * size

    @cython.cfunc
    def mean(self) -> float:
        return self.total / max(self.count, 1.0)

    @cython.cfunc
    def is_within(self, share: float) -> bool:
        """Whether the deviation is under `share` of the mean."""
        return self.total_squared * self.count < (1.0 + share * share) * self.total * self.total


@cython.final
@cython.cclass
class Agreement:
    """Compares how a world-fixed direction moves with how the gyro says it should."""

    previous: Vector
    has_previous: bool
    due_squared: float
    seen_squared: float
    seen_along_due: float

    def __init__(self) -> None:
        self.previous = (0.0, 0.0, 0.0)
        self.has_previous = False
        self.clear()

    @cython.cfunc
    def clear(self) -> None:
        self.due_squared = self.seen_squared = self.seen_along_due = 0.0

    @cython.cfunc
    def take(self, reading: Vector, size: float, turn_rad: Vector) -> None:
        if size > 0.0:
            direction = scaled(reading, 1.0 / size)
            if self.has_previous:
                due = cross(scaled(add(direction, self.previous), 0.5), turn_rad)
                seen = subtract(direction, self.previous)
                self.due_squared += dot(due, due)
                self.seen_squared += dot(seen, seen)
                self.seen_along_due += dot(seen, due)
            self.previous = direction
        self.has_previous = size > 0.0

    @cython.cfunc
    def absorb(self, other: "Agreement") -> None:
        self.due_squared += other.due_squared
        self.seen_squared += other.seen_squared
        self.seen_along_due += other.seen_along_due

    @cython.cfunc
    def stands_still(self) -> bool:
        return self.seen_squared < STILL_SHARE * STILL_SHARE * self.due_squared

    @cython.cfunc
    def followed_share(self, closeness: float) -> float:
        """The share of the gyro's turning that it follows, if their r² is over `closeness`."""
        along = self.seen_along_due
        is_close = along > 0.0 and along * along > closeness * self.seen_squared * self.due_squared
        return along / self.due_squared if is_close and self.seen_squared > 0.005 else 0.0


@cython.final
@cython.cclass
class Monitor:
    log: FaultLog
    previous_rate: Vector
    rate_change: Vector
    mean_force: Vector  # Carried along by the gyro, so that all but gravity averages out.
    mean_force_s: float
    span_s: float
    blocks: cython.int
    blocks_like_degrees: cython.int
    quietest_density: float  # The gyro's noise in the quietest block, squared.
    tilting_noise: float  # Positive if the gyro's steps about level axes pass NOISIEST_RATIO.
    level_spin_rad: float
    rate: Spread
    accel_size: Spread
    gravity: Agreement
    field: Agreement
    axes: FieldAxes
    gyro_axes: GyroAxes
    installation: Installation
    # A unit that has been seen to be right stays right, however wild the motion gets.
    is_gyro_proven: bool
    is_accel_proven: bool
    is_accel_in_g: bool
    gravity_so_far: Agreement
    field_so_far: Agreement

    def __init__(self, log: FaultLog) -> None:
        self.log = log
        self.previous_rate = self.rate_change = self.mean_force = (0.0, 0.0, 0.0)
        self.span_s = self.mean_force_s = self.level_spin_rad = self.tilting_noise = 0.0
        self.blocks = self.blocks_like_degrees = 0
        self.quietest_density = inf
        self.rate, self.accel_size = Spread(), Spread()
        self.gravity, self.field, self.axes = Agreement(), Agreement(), FieldAxes()
        self.gyro_axes, self.installation = GyroAxes(), Installation(log)
        self.is_gyro_proven = self.is_accel_proven = self.is_accel_in_g = False
        self.gravity_so_far, self.field_so_far = Agreement(), Agreement()

    @cython.cfunc
    def take(self, block: Block, screen: Screen, bias: Vector) -> None:
        """Take a full block."""
        rate = subtract(block.gyro, bias)
        turn = scaled(add(rate, self.previous_rate), 0.5 * block.span_s)
        self.rate_change, self.previous_rate = subtract(rate, self.previous_rate), rate
        speed = norm(rate)
        is_blurred: bool = speed > BLURRING_RATE or block.is_blind or block.span_s > LONGEST_BLOCK_S
        if is_blurred or block.mags < block.samples:
            self.axes.interrupt()
        else:
            self.axes.take(block.mag, turn, block.span_s)
        self.gyro_axes.take(block, turn, is_blurred)
        if not (self.is_gyro_proven and self.is_accel_proven):
            self._gather(block, screen, turn, speed)
        self.span_s += block.span_s
        self.blocks += 1
        if self.blocks == VERDICT_BLOCKS:
            if not self.is_gyro_proven and self.span_s < LONGEST_BLOCK_S * VERDICT_BLOCKS:
                self._judge_gyro()
            if not self.is_accel_proven:
                self._judge_accel()
            self._judge_axes()
            self._begin_verdict()

    @cython.cfunc
    def _begin_verdict(self) -> None:
        self.blocks = self.blocks_like_degrees = 0
        self.span_s = self.tilting_noise = 0.0
        self.quietest_density = inf
        self.rate.clear()
        self.accel_size.clear()
        self.gravity.clear()
        self.field.clear()

    @cython.cfunc
    def _gather(self, block: Block, screen: Screen, turn: Vector, speed: float) -> None:
        self.rate.take(speed)
        if 0.0 < screen.accel_size_squared < 1e10:  # Even if that reading was refused.
            self.accel_size.take(sqrt(screen.accel_size_squared))
        self.mean_force_s = min(self.mean_force_s + block.span_s, FORCE_MEMORY_S + block.span_s)
        if not self.is_accel_proven and (speed > BLURRING_RATE or block.is_blind):
            self.mean_force_s = block.span_s
        carried = rotate(from_rotation_vector(scaled(turn, -1.0)), self.mean_force)
        self.mean_force = blend(carried, block.accel, block.span_s / (self.mean_force_s + 1e-12))
        is_seen: bool = block.blind_s < 0.1 * block.span_s
        self.gravity.take(block.accel, norm(block.accel) * is_seen, turn)
        self.field.take(block.mag, norm(block.mag) * is_seen, turn)
        self.blocks_like_degrees += screen.gyro_like_degrees
        # White noise makes steps of twice its variance, on each of three axes.
        shaken = SHAKEN_RATIO * screen.accel_activity.usual_step()
        variance = (screen.gyro_activity.usual_step() ** 2 - shaken * shaken) / 6.0
        self.quietest_density = min(self.quietest_density, variance * block.span_s / block.samples)
        if self.quietest_density > NOISIEST_GYRO**2:
            tilting = cross(transform(screen.gyro.matrix, screen.gyro_activity.step), block.accel)
            jolt = NOISIEST_RATIO * GRAVITY * screen.accel_activity.usual_step()
            self.tilting_noise += dot(tilting, tilting) - jolt * jolt * 2.0 / 3.0
            # The steps of real motion add up from block to block, and those of noise do not.
            drift = cross(self.rate_change, block.accel)
            self.tilting_noise -= dot(drift, drift) / block.samples

    @cython.cfunc
    def _judge_gyro(self) -> None:
        self.gravity_so_far.absorb(self.gravity)
        self.field_so_far.absorb(self.field)
        if 0.7 < max(self.gravity.followed_share(0.8), self.field.followed_share(0.8)) < 1.4:
            self.is_gyro_proven = True
            self.log.retract(GYRO_IN_DEGREES)
            self.log.retract(GYRO_SCALE)
        elif (
            self._is_belied()
            or self._is_still_in_degrees()
            or self.rate.mean() > IMPLAUSIBLE_RATE
            or self.blocks_like_degrees >= 3
        ):
            share = self.field_so_far.followed_share(0.5) or self.gravity_so_far.followed_share(0.6)
            is_in_degrees = share < STILL_SHARE
            self.log.note(GYRO_IN_DEGREES if is_in_degrees else GYRO_SCALE)
            self.log.retract(GYRO_SCALE if is_in_degrees else GYRO_IN_DEGREES)

    @cython.cfunc
    def _is_still_in_degrees(self) -> bool:
        """Whether the gyro is noisier than any, about axes that the accelerometer shows still."""
        return (
            self.quietest_density > NOISIEST_GYRO**2
            and self.tilting_noise > 0.0
            and self.accel_size.is_within(0.02)
            and 0.0 < self.gravity.seen_squared < STILL_RAD**2 * VERDICT_BLOCKS
        )

    @cython.cfunc
    def _is_belied(self) -> bool:
        """Whether the other sensors stand still through turning that they would have to show."""
        telling = (TELLING_RATE * self.span_s) ** 2 / VERDICT_BLOCKS
        has_field = self.field.due_squared > telling and self.field.stands_still()
        force = self.accel_size.mean()
        if self.field.seen_along_due > STILL_SHARE * max(self.field.due_squared, telling):
            self.level_spin_rad = 0.0
            return False
        excess_rad = (self.rate.mean() - FASTEST_LEVEL_SPIN) * self.span_s
        is_level_spin = (
            force < 1.1 * GRAVITY
            and self.accel_size.is_within(0.2)
            and self.gravity.seen_squared < 0.02 * VERDICT_BLOCKS
            and (has_field or self.quietest_density > NOISIEST_GYRO * NOISIEST_GYRO)
        )
        self.level_spin_rad = max(self.level_spin_rad + excess_rad, 0.0) if is_level_spin else 0.0
        if self.level_spin_rad > LONGEST_LEVEL_SPIN:
            self.level_spin_rad = LONGEST_LEVEL_SPIN
            return True
        # A multirotor's force stays on its own z axis too, but it must keep that pointing up.
        return (
            self.gravity.due_squared > telling
            and self.gravity.stands_still()
            and force < 1.3 * GRAVITY  # In a fast spin, the centripetal force hides gravity.
            and (has_field or norm(self.mean_force) < FALLING_SHARE * force)
        )

    @cython.cfunc
    def _judge_accel(self) -> None:
        size = self.accel_size.mean()
        if 2.0 * self.accel_size.count <= VERDICT_BLOCKS:
            return
        is_weak = size < 0.5 * GRAVITY and self.mean_force_s >= FORCE_MEMORY_S
        lasting = norm(self.mean_force)
        if 0.85 * GRAVITY < size < 1.15 * GRAVITY and self.accel_size.is_within(0.15):
            self.is_accel_proven = True
        elif (0.85 < size < 1.5 and self.accel_size.is_within(0.15)) or (
            is_weak and 0.9 < lasting < 1.1
        ):
            self.is_accel_in_g = True
            self.log.note(ACCEL_IN_G)
        elif 850.0 < size < 1500.0 and self.accel_size.is_within(0.25):
            self.log.note(ACCEL_IN_MILLI_G)
        elif not self.is_accel_in_g and (size < 0.7 or (is_weak and lasting < 0.7)):
            self.log.note(GRAVITY_REMOVED)

    @cython.cfunc
    def _judge_axes(self) -> None:
        was_wrong, was_gyro_wrong = self.axes.is_wrong, self.gyro_axes.is_wrong
        self.axes.judge(self.axes)
        self.gyro_axes.judge()
        self._note(MAG_AXES, self.axes.is_wrong, was_wrong)
        self._note(GYRO_AXES, self.gyro_axes.is_wrong, was_gyro_wrong)

    @cython.cfunc
    def _note(self, fault: cython.int, is_wrong: bool, was_wrong: bool) -> None:
        if is_wrong:
            self.log.note(fault)
        elif was_wrong:
            self.log.retract(fault)
