"""Tells of a mounting or a gyro's gain that should be declared.

The filter's survey shows both. Wheels show the direction of travel sooner, and at any speed: the
sensor's changes of velocity are theirs, turned by the mounting.
"""

from math import fabs
from typing import Final

import cython

from marg_fusion.filters.aid_channels import AidChannels
from marg_fusion.filters.common.algebra import (
    add,
    blend,
    cross,
    dot,
    nearest_axis,
    norm,
    scaled,
    subtract,
    to_matrix,
    transform,
    transform_back,
    unit,
)
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.shapes import Matrix, Vector
from marg_fusion.filters.kernel import Kernel
from marg_fusion.pipeline.findings.tally import GYRO_GAIN, MOUNTING, FaultLog

HARMLESS_GAIN: Final = 0.03  # Within the data sheet of a cheap gyro.
GAIN_DEVIATIONS: Final = 3.0
ALIGNED_SINE: Final = 0.28  # 16° of yaw.
UPRIGHT_COSINE: Final = 0.85  # 32°; more than a ramp or a climb leans the mean force.
SQUARE_COSINE: Final = 0.9  # The fit is good to some 25°, so it only chooses among axes.
TELLING_ROLL_M: Final = 1.0
FIRST_GUESS: Final = (1.0, 0.2, 0.3)  # x, unless that is upright.
CHANGE_MEMORY_S: Final = 1.0
UP_MEMORY_S: Final = 30.0
TELLING_CHANGE: Final = 0.1  # m/s
TELLING_BLOCKS: Final = 40.0  # As if this many had agreed exactly; chance gives about ten.
LEAST_SHARE: Final = 0.4  # Of the wheels' changes, that the sensor must feel.


@cython.cfunc
def level_axis(direction: Vector, up: Vector, axes: Matrix) -> Vector:
    """The one of `axes`, or its opposite, that is nearest to the level part of a direction."""
    return transform_back(axes, nearest_axis(transform(axes, cross(cross(up, direction), up))))


@cython.final
@cython.cclass
class WheelCourse:
    """The direction in which the wheels' speed counts, in the sensor's axes."""

    up: Vector
    velocity: Vector  # Forward and to the left, by the wheels.
    rolled_m: float
    goes_sideways: bool
    # Recent changes of velocity: as felt, and by the wheels along and across the track.
    felt: Vector
    along: float
    across: float
    # Sums of the least-squares fit.
    forward: Vector
    wheels_power: float
    joint_power: float

    def __init__(self) -> None:
        self.up = self.felt = self.forward = self.velocity = (0.0, 0.0, 0.0)
        self.goes_sideways = False
        self.rolled_m = self.along = self.across = self.wheels_power = self.joint_power = 0.0

    @cython.cfunc
    def take(self, block: Block, kernel: Kernel, velocity: Vector) -> None:
        up, span_s = to_matrix(kernel.orientation)[2], block.span_s
        is_first: bool = dot(self.up, self.up) == 0.0
        self.up = blend(self.up, up, span_s / (span_s + UP_MEMORY_S))
        kept = CHANGE_MEMORY_S / (CHANGE_MEMORY_S + span_s)
        level_force = subtract(block.accel, scaled(up, dot(block.accel, up)))
        turn_rad = dot(subtract(block.gyro, kernel.bias), up) * span_s
        self.felt = add(scaled(self.felt, kept), scaled(level_force, span_s))
        speed, sideways, _ = velocity
        change = subtract(velocity, velocity if is_first else self.velocity)
        self.along = kept * self.along + change[0] - sideways * turn_rad
        self.across = kept * self.across + change[1] + speed * turn_rad
        self.velocity = velocity
        self.rolled_m += fabs(speed) * span_s
        self.goes_sideways |= fabs(sideways) > TELLING_CHANGE
        power = self.along * self.along + self.across * self.across
        weight = 1.0 / (power + TELLING_CHANGE**2)  # Or one skid would outvote all else.
        pull = add(scaled(self.felt, self.along), scaled(cross(self.felt, up), self.across))
        self.forward = add(self.forward, scaled(pull, weight))
        self.wheels_power += weight * power
        self.joint_power += weight * weight * power * dot(self.felt, self.felt)

    @cython.cfunc
    def is_sure(self, axes: Matrix) -> bool:
        size = norm(self.forward)
        return (
            size * size > TELLING_BLOCKS * self.joint_power
            and size > LEAST_SHARE * max(self.wheels_power, TELLING_BLOCKS)
            and dot(self.forward, level_axis(self.forward, self.up, axes)) > SQUARE_COSINE * size
        )


@cython.final
@cython.cclass
class Installation:
    log: FaultLog
    wheels: WheelCourse

    def __init__(self, log: FaultLog) -> None:
        self.log, self.wheels = log, WheelCourse()

    @cython.cfunc
    def take(self, block: Block, kernel: Kernel, aids: AidChannels) -> None:
        survey = kernel.survey
        if fabs(survey.gain - 1.0) > HARMLESS_GAIN + GAIN_DEVIATIONS * survey.gain_deviation:
            self.log.gain = survey.gain
            self.log.note(GYRO_GAIN)
        elif fabs(survey.gain - 1.0) + survey.gain_deviation < HARMLESS_GAIN:
            self.log.retract(GYRO_GAIN)
        wheels, axes = self.wheels, aids.wheel_axes
        if aids.speed.readings > 0:
            wheels.take(block, kernel, aids.speed.value)
        if survey.knows_course and not wheels.goes_sideways:
            is_back: bool = wheels.is_sure(axes) and dot(survey.forward, wheels.forward) < 0.0
            self._judge(scaled(survey.forward, -1.0 if is_back else 1.0), survey.up, aids)
        elif wheels.rolled_m > TELLING_ROLL_M:
            up = unit(wheels.up)
            if wheels.is_sure(axes):
                self._judge(level_axis(wheels.forward, up, axes), up, aids)
            elif dot(up, axes[2]) < UPRIGHT_COSINE:
                self._judge(level_axis(transform_back(axes, FIRST_GUESS), up, axes), up, aids)

    @cython.cfunc
    def _judge(self, forward: Vector, up: Vector, aids: AidChannels) -> None:
        """Facing backward is no finding: it looks like reversing, or like a negated speed."""
        expected_forward, _, expected_up = aids.wheel_axes
        has_wheels: bool = aids.speed.readings + aids.turn_rate.readings > 0
        left = cross(up, expected_forward)
        if (
            fabs(dot(forward, unit(left))) > ALIGNED_SINE
            or norm(left) < UPRIGHT_COSINE
            or (has_wheels and dot(up, expected_up) < UPRIGHT_COSINE)
        ):
            self.log.forward, self.log.up = forward, up
            self.log.note(MOUNTING)
        else:
            self.log.retract(MOUNTING)
