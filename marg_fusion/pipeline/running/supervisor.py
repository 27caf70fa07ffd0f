"""Starts the filter, steps it, and starts it again when it has lost its pose or diverged."""

from math import atan2, fabs
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    about_vertical,
    conjugate,
    diagonal,
    dot,
    face_north,
    level_pose,
    multiply,
    rotate,
    scaled,
)
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.branches import rarely
from marg_fusion.filters.common.rest.detector import UNKNOWN_BIAS, RestDetector
from marg_fusion.filters.common.shapes import (
    Vector,
)
from marg_fusion.filters.kernel import Kernel
from marg_fusion.filters.sample import Sample
from marg_fusion.pipeline.findings.tally import (
    BIAS_UNMEASURED,
    DIVERGED,
    FIELD_DISTURBED,
    MAG_UNCALIBRATED,
    FaultLog,
)
from marg_fusion.pipeline.running.nominal_covariance import (
    NOMINAL_HEADING_RAD,
    NOMINAL_TILT_RAD,
    NominalCovariance,
)

# How far off a pose from one sample may be, if the sensor was moving.
FIRST_TILT_RAD: Final = 0.3
FIRST_HEADING_RAD: Final = 0.5
GIVEN_YAW_RAD: Final = 0.01  # Without a field, yaw is by definition what it starts as.

WILDEST_BIAS: Final = 2.0  # rad/s
UNMEASURED_S: Final = 10.0  # For how long heading may run on a guessed bias without a finding.
DISTURBED_S: Final = 5.0  # A shorter coast on the gyro costs nothing.
UNPROVEN_S: Final = 20.0  # Of motion.


@cython.final
@cython.cclass
class Supervisor:
    log: FaultLog
    sample: Sample
    kernel: Kernel
    nominal: NominalCovariance
    initial_bias: Vector
    initial_heading_rad: float
    start_heading_rad: float
    disturbed_s: float
    unproven_s: float
    is_running: bool
    has_seen_field: bool

    def __init__(self, log: FaultLog, sample: Sample) -> None:
        self.log, self.sample, self.kernel = log, sample, Kernel()
        self.initial_bias, self.initial_heading_rad = (0.0, 0.0, 0.0), 0.0
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        self.is_running = self.has_seen_field = False
        self.disturbed_s = self.unproven_s = 0.0
        self.nominal = NominalCovariance()
        self.start_heading_rad = self.initial_heading_rad
        self.kernel.bias = self.initial_bias
        self.kernel.rest = RestDetector(self.initial_bias)

    @cython.cfunc
    def change_kernel(self, kernel: Kernel) -> None:
        """The new one carries on from the old one's orientation, bias and rest."""
        kernel.orientation, kernel.bias = self.kernel.orientation, self.kernel.bias
        kernel.rest, self.kernel = self.kernel.rest, kernel
        kernel.rest.restart(kernel.bias, min(kernel.rest.bias_deviation, UNKNOWN_BIAS))
        if self.is_running:
            self._start_kernel(NOMINAL_TILT_RAD, NOMINAL_HEADING_RAD)

    @cython.cfunc
    def reverse(self) -> None:
        self.initial_bias = scaled(self.initial_bias, -1.0)
        if self.is_running:
            self.kernel.reverse(self.sample)

    @cython.cfunc
    def watch(self, block: Block) -> None:
        self.kernel.watch(block, self.is_running)
        kernel, span_s = self.kernel, block.span_s
        if self.nominal.without_field_s > UNMEASURED_S and not (
            kernel.rest.is_steady or kernel.has_measured_bias()
        ):
            self.log.note(BIAS_UNMEASURED)
        self.disturbed_s = self.disturbed_s + span_s if kernel.field_disturbed else 0.0
        if self.disturbed_s > DISTURBED_S:
            self.log.note(FIELD_DISTURBED)
        moving_s = 0.0 if kernel.rest.is_steady else span_s
        self.unproven_s = self.unproven_s + moving_s if kernel.field_unproven else 0.0
        if self.unproven_s > UNPROVEN_S:
            self.log.note(MAG_UNCALIBRATED)

    @cython.cfunc
    @cython.inline
    def step(self, field_is_unrelated: bool) -> None:
        if rarely(not self.is_running):
            if self.sample.has_accel:
                self._start()
            return
        if rarely((self.sample.has_mag & (not self.has_seen_field)) | field_is_unrelated):
            self.has_seen_field = True
            self.kernel.find_north(self.sample)
        before = self.kernel.orientation
        self.kernel.step(self.sample)
        self.nominal.follow(self.sample)
        if rarely(not self._is_sane()):
            self.log.note(DIVERGED)
            self.kernel.orientation = before
            self.kernel.bias = self.kernel.rest.bias
            self._start_kernel(FIRST_TILT_RAD, FIRST_HEADING_RAD)

    @cython.cfunc
    @cython.inline
    def _is_sane(self) -> bool:
        """The last defence, whatever the filter and its parameters. NaN fails each test."""
        w, x, y, z = self.kernel.orientation
        spread = self.kernel.covariance
        return (
            fabs(w * w + x * x + y * y + z * z - 1.0) < 1e-9
            and dot(self.kernel.bias, self.kernel.bias) < WILDEST_BIAS * WILDEST_BIAS
            and 0.0 <= spread[0][0] + spread[1][1] + spread[2][2] < 1e12
        )

    @cython.cfunc
    def lose_pose(self) -> None:
        """Start again from the next good sample; without a field, at the heading last known."""
        if self.is_running:
            pose = self.kernel.orientation
            level = level_pose(rotate(conjugate(pose), (0.0, 0.0, 1.0)))
            turn = multiply(pose, conjugate(level))
            self.start_heading_rad = 2.0 * atan2(turn[3], turn[0])
        self.is_running = False

    @cython.cfunc
    def _start(self) -> None:
        sample = self.sample
        pose = multiply(about_vertical(self.start_heading_rad), level_pose(sample.accel))
        self.kernel.orientation = face_north(pose, sample.mag) if sample.has_mag else pose
        self._start_kernel(FIRST_TILT_RAD, FIRST_HEADING_RAD if sample.has_mag else GIVEN_YAW_RAD)
        self.has_seen_field = sample.has_mag
        self.is_running = True

    @cython.cfunc
    def _start_kernel(self, tilt_rad: float, heading_rad: float) -> None:
        self.kernel.covariance = diagonal(tilt_rad**2, tilt_rad**2, heading_rad**2)
        self.kernel.start(self.sample)
