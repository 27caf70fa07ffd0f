"""The per-sample path: stamp, screen, rest, filter, output frame. Live and batch use share it."""

from math import atan2, fabs
from typing import Any, Final

import cython

from marg_fusion.filters.common.algebra import (
    PI,
    about_vertical,
    accumulate,
    conjugate,
    diagonal,
    dot,
    face_north,
    level_pose,
    multiply,
    rotate,
    scaled,
    to_matrix,
    transform,
    unit,
)
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.rest import RestDetector
from marg_fusion.filters.common.shapes import (
    FlagTable,
    Matrix,
    OutputTable,
    Quaternion,
    Series,
    Table,
    Vector,
)
from marg_fusion.filters.kernel import Kernel, Sample
from marg_fusion.pipeline.aiding import Aiding
from marg_fusion.pipeline.clipping import Clipping
from marg_fusion.pipeline.clock import Clock
from marg_fusion.pipeline.doubt import NOMINAL_HEADING_RAD, NOMINAL_TILT_RAD, Doubt
from marg_fusion.pipeline.faults import (
    BIAS_UNMEASURED,
    DIVERGED,
    FIELD_DISTURBED,
    GYRO_CLIPPED,
    FaultLog,
)
from marg_fusion.pipeline.field_axes import FieldAxes
from marg_fusion.pipeline.monitor import Monitor
from marg_fusion.pipeline.replay import Replay
from marg_fusion.pipeline.screen import Screen

NO_FIELD = (float("nan"),) * 3

# How far off a pose from one sample may be, if the sensor was moving.
FIRST_TILT_RAD: Final = 0.3
FIRST_HEADING_RAD: Final = 0.5
GIVEN_YAW_RAD: Final = 0.01  # Without a field, yaw is by definition what it starts as.

SAME_POSE_COSINE: Final = 0.97  # Readings within 14° across a jump in time show the same pose.
WILDEST_BIAS: Final = 2.0  # rad/s
KNOWN_BIAS: Final = 0.002  # rad/s; a bias that is this sure need not have been measured.
UNMEASURED_S: Final = 10.0  # For how long heading may run on any other before that is a finding.


@cython.cclass
class Engine:
    kernel: Kernel
    sample: Sample
    log: FaultLog
    clock: Clock
    replay: Replay
    screen: Screen
    aiding: Aiding
    clipping: Clipping
    block: Block
    rest: RestDetector
    monitor: Monitor
    initial_bias: Vector
    initial_heading_rad: float
    start_heading_rad: float
    fixed_variance: float
    world: Quaternion  # From ENU to the output's world frame.
    world_matrix: Matrix
    world_is_enu: bool
    is_running: bool
    knows_north: bool
    doubt: Doubt
    accel_before_jump: Vector
    mag_before_jump: Vector

    def __init__(self) -> None:
        self.kernel = Kernel()
        self.sample = Sample()
        self.log = FaultLog()
        self.clock = Clock(self.log)
        self.replay = Replay()
        self.screen = Screen(self.log)
        self.aiding = Aiding(self.log, self.sample)
        self.clipping = Clipping()
        self.block = Block()
        self.initial_bias = self.accel_before_jump = self.mag_before_jump = (0.0, 0.0, 0.0)
        self.initial_heading_rad = self.fixed_variance = 0.0
        self._set_world((1.0, 0.0, 0.0, 0.0))
        self._forget()

    def _set_inputs(self, corrections: list[Any], values: dict[str, Any]) -> None:
        self.screen.gyro.set(*corrections[0])
        self.screen.accel.set(*corrections[1])
        self.screen.mag.set(*corrections[2])
        self.screen.rescale()
        self.monitor = Monitor(self.log)
        self.screen.use_mag = values["use_mag"]
        self.clock.constant_dt = values["constant_dt"]
        self.clipping.known_range = values["gyro_range"]
        self.clipping.set_scale(values["gyro_scale"])

    def _set_aids(self, wheel_axes: Matrix, values: dict[str, Any]) -> None:
        self.sample.wheel_axes = wheel_axes
        self.aiding.declination_rad = values["declination"]
        self.aiding.heading_offset_rad = values["heading_offset"]

    def _set_start(self, heading_rad: float, bias: Vector) -> None:
        self.initial_heading_rad = heading_rad
        self.initial_bias = bias

    def _set_stddev(self, stddev_rad: float) -> None:
        self.fixed_variance = stddev_rad * stddev_rad

    def _set_world(self, world: Quaternion) -> None:
        self.world = world
        self.world_matrix = to_matrix(world)
        self.world_is_enu = world[1] == 0.0 and world[2] == 0.0 and world[3] == 0.0

    def _set_kernel(self, kernel: Kernel) -> None:
        """Change filters; the new one carries on from the old one's orientation and bias."""
        kernel.orientation = self.kernel.orientation
        kernel.bias = self.kernel.bias
        self.kernel, self.aiding.is_wanted = kernel, kernel.takes_aids
        if self.is_running:
            self._start_kernel(NOMINAL_TILT_RAD, NOMINAL_HEADING_RAD)

    def _reverse(self) -> None:
        """Expect the next samples in reverse order, with negated stamps."""
        gyro, constant_dt = self.screen.gyro, self.clock.constant_dt
        gyro.set(accumulate(diagonal(0.0, 0.0, 0.0), gyro.matrix, -1.0), gyro.offset)
        self.clock = Clock(self.log)
        self.clock.constant_dt = constant_dt
        self.initial_bias = scaled(self.initial_bias, -1.0)
        self.rest.reverse()
        self.block.clear()
        self.sample.gyro = scaled(self.sample.gyro, -1.0)
        if self.is_running:
            self.kernel.reverse(self.sample)

    def _declare_rest(self, seconds: float) -> None:
        self.rest.declare_rest(seconds)

    def _forget(self) -> None:
        """Be as new, except for the clock and the tally of faults."""
        self.is_running = self.knows_north = False
        self.doubt = Doubt()
        self.monitor = Monitor(self.log)
        self.screen.forget()
        self.start_heading_rad = self.initial_heading_rad
        self.kernel.bias = self.initial_bias
        self.rest = RestDetector(self.initial_bias)
        self.block.clear()
        self.clipping.forget()
        self.sample.at_rest = self.sample.has_mag = self.sample.rest_is_given = False
        self.sample.rival_share = 0.0

    def step(
        self,
        t: float,
        gx: float,
        gy: float,
        gz: float,
        ax: float,
        ay: float,
        az: float,
        mx: float,
        my: float,
        mz: float,
    ) -> None:
        """`update` for callers in a hurry. A field of three NaNs means no new reading."""
        self._advance(t, (gx, gy, gz), (ax, ay, az), (mx, my, mz))

    def take_aids(
        self, speed: float, turn_rate: float, east: float, north: float, up: float, heading: float
    ) -> None:
        """Readings that go with the next `step`; NaN for none."""
        self.aiding.take(speed, turn_rate, (east, north, up), heading)

    def _run(
        self,
        t: Series,
        gyro: Table,
        accel: Table,
        mag: Table,
        aids: Table,
        orientation: OutputTable,
        bias: OutputTable,
        covariance: OutputTable,
        flags: FlagTable,
    ) -> None:
        """Fill the output arrays, a row for each sample. `mag` and `aids` may be empty."""
        field: Vector = NO_FIELD
        i: cython.Py_ssize_t
        for i in range(t.shape[0]):
            if mag.shape[0] > 0:
                field = (float(mag[i, 0]), float(mag[i, 1]), float(mag[i, 2]))
            if aids.shape[0] > 0:
                velocity: Vector = (float(aids[i, 2]), float(aids[i, 3]), float(aids[i, 4]))
                self.aiding.take(float(aids[i, 0]), float(aids[i, 1]), velocity, float(aids[i, 5]))
            self._advance(
                float(t[i]),
                (float(gyro[i, 0]), float(gyro[i, 1]), float(gyro[i, 2])),
                (float(accel[i, 0]), float(accel[i, 1]), float(accel[i, 2])),
                field,
            )
            q = self._orientation()
            orientation[i, 0], orientation[i, 1], orientation[i, 2], orientation[i, 3] = q
            bias[i, 0], bias[i, 1], bias[i, 2] = self.kernel.bias
            rows = self._covariance()
            covariance[i, 0], covariance[i, 1], covariance[i, 2] = rows[0]
            covariance[i, 3], covariance[i, 4], covariance[i, 5] = rows[1]
            covariance[i, 6], covariance[i, 7], covariance[i, 8] = rows[2]
            flags[0, i] = self.sample.at_rest
            flags[1, i] = self.kernel.field_disturbed
            flags[2, i] = self.sample.gyro_clipped

    @cython.final
    @cython.cfunc
    def _advance(self, t: float, gyro: Vector, accel: Vector, mag: Vector) -> None:
        sample = self.sample
        is_duplicate = self.screen.is_duplicate(gyro, accel)
        sample.dt = self.clock.advance(t, is_duplicate)
        sample.gap_s = sample.blind_s = self.clock.gap_s
        self.log.now_s += sample.dt
        if (self.clock.rewound or self.replay.is_alert) and self.replay.has_looped(
            t, gyro, accel, self.clock.rewound
        ):
            sample.dt = self.clock.constant_dt  # As for the very first sample.
            self._forget()
        elif self.clock.rewound:  # A board may come back with other settings.
            self.monitor = Monitor(self.log)

        if self.clock.jumped:
            self.accel_before_jump, self.mag_before_jump = sample.accel, sample.mag
        had_mag = sample.has_mag
        follows_on = not self.clock.jumped and sample.gap_s == 0.0
        self.screen.take_inertial(sample, gyro, accel, self.kernel.bias, follows_on)
        self.screen.take_mag(sample, mag, self.kernel.bias)
        sample.gyro_clipped = self.screen.gyro_age_s == 0.0 and self.clipping.is_clipped(
            self.screen.gyro_activity,
            sample.dt,
            not is_duplicate or (sample.mag_is_new and not self.screen.field_freeze.is_repeat),
        )
        if sample.gyro_clipped:
            self.log.note(GYRO_CLIPPED)
        if self.clock.jumped and self._has_moved_in_jump(had_mag):
            self._lose_pose()

        self._watch()
        if self.is_running:
            self._track()
        elif sample.has_accel:
            self._start()
        if sample.has_aid:
            self.aiding.clear()

    @cython.final
    @cython.cfunc
    def _has_moved_in_jump(self, had_mag: bool) -> bool:
        if had_mag and dot(unit(self.mag_before_jump), unit(self.sample.mag)) < SAME_POSE_COSINE:
            return True
        cosine = dot(unit(self.accel_before_jump), unit(self.sample.accel))
        return cosine < SAME_POSE_COSINE and self.screen.is_accel_jolted()

    @cython.final
    @cython.cfunc
    def _lose_pose(self) -> None:
        """Start again from the next good sample; without a field, at the heading last known."""
        if self.is_running:
            pose = self.kernel.orientation
            level = level_pose(rotate(conjugate(pose), (0.0, 0.0, 1.0)))
            turn = multiply(pose, conjugate(level))
            self.start_heading_rad = 2.0 * atan2(turn[3], turn[0])
        self.is_running = False
        self.sample.has_mag = self.sample.mag_is_new

    @cython.final
    @cython.cfunc
    def _watch(self) -> None:
        self.sample.rest_span_s = 0.0
        self.sample.ends_block = self.block.fill(self.sample)
        if not self.sample.ends_block:
            return
        self._judge_rest()
        self.screen.judge(self.block, self.sample, self.kernel.bias)
        self.monitor.take(self.block, self.screen, self.rest.bias)
        self.block.clear()
        if self.kernel.uses_rest_bias and self.sample.at_rest:
            self.kernel.bias = self.rest.bias

    @cython.final
    @cython.cfunc
    def _judge_rest(self) -> None:
        rest, kernel = self.rest, self.kernel
        rest.is_travelling = self.is_running and kernel.is_travelling
        rest.is_standing = self.is_running and kernel.is_standing
        if self.is_running and kernel.has_bias_covariance:
            rest.believe(kernel.bias, kernel.bias_covariance)
        rest.judge(self.block, self.sample)
        is_known = rest.has_rested or rest.bias_covariance[2][2] < KNOWN_BIAS**2
        if (
            not (is_known or kernel.is_guided)
            and self.doubt.without_field_s > UNMEASURED_S
            and dot(rest.expected_bias, rest.expected_bias) == 0.0
        ):
            self.log.note(BIAS_UNMEASURED)

    @cython.final
    @cython.cfunc
    def _start(self) -> None:
        sample = self.sample
        pose = multiply(about_vertical(self.start_heading_rad), level_pose(sample.accel))
        self.kernel.orientation = face_north(pose, sample.mag) if sample.has_mag else pose
        self._start_kernel(FIRST_TILT_RAD, FIRST_HEADING_RAD if sample.has_mag else GIVEN_YAW_RAD)
        self.knows_north = sample.has_mag
        self.is_running = True

    @cython.final
    @cython.cfunc
    def _start_kernel(self, tilt_rad: float, heading_rad: float) -> None:
        self.kernel.covariance = diagonal(tilt_rad**2, tilt_rad**2, heading_rad**2)
        self.kernel.bias_covariance = self.rest.bias_covariance
        self.kernel.start(self.sample)

    @cython.final
    @cython.cfunc
    def _track(self) -> None:
        sample = self.sample
        if (sample.has_mag and not self.knows_north) or self.screen.field_is_unrelated:
            self.knows_north = True
            self.kernel.find_north(sample)
        before = self.kernel.orientation
        self.kernel.step(sample)
        self.doubt.follow(sample)
        if self.kernel.field_disturbed:
            self.log.note(FIELD_DISTURBED)
        if not self._is_sane():
            self.log.note(DIVERGED)
            self.kernel.orientation = before
            self.kernel.bias = self.rest.bias
            self._start_kernel(FIRST_TILT_RAD, FIRST_HEADING_RAD)

    @cython.final
    @cython.cfunc
    def _is_sane(self) -> bool:
        """The last defence, whatever the filter and its parameters. NaN fails each test."""
        w, x, y, z = self.kernel.orientation
        spread = self.kernel.covariance
        return (
            fabs(w * w + x * x + y * y + z * z - 1.0) < 1e-9
            and dot(self.kernel.bias, self.kernel.bias) < WILDEST_BIAS * WILDEST_BIAS
            and 0.0 <= spread[0][0] + spread[1][1] + spread[2][2] < 1e12
        )

    @cython.final
    @cython.cfunc
    def _orientation(self) -> Quaternion:
        if self.world_is_enu:
            return self.kernel.orientation
        return multiply(self.world, self.kernel.orientation)

    @cython.final
    @cython.cfunc
    def _covariance(self) -> Matrix:
        if not self.is_running:
            return diagonal(PI * PI / 3.0, PI * PI / 3.0, PI * PI / 3.0)  # Any angle is as likely.
        if self.fixed_variance > 0.0:
            return diagonal(self.fixed_variance, self.fixed_variance, self.fixed_variance)
        if not self.kernel.has_covariance:
            return self.doubt.covariance()
        spread = self.kernel.covariance
        if self.world_is_enu:
            return spread
        world = self.world_matrix
        return (
            transform(world, transform(spread, world[0])),
            transform(world, transform(spread, world[1])),
            transform(world, transform(spread, world[2])),
        )

    def outputs(self) -> tuple[Any, Any, Any]:
        """Orientation, gyro bias and covariance rows, as tuples."""
        return self._orientation(), self.kernel.bias, self._covariance()

    def readings(self) -> tuple[Any, Any, Any]:
        """The last good gyro, accelerometer and field (or None), calibrated, as tuples."""
        field: object = None
        if self.sample.has_mag:
            field = self.sample.mag
        return self.screen.gyro_as_read(self.sample), self.screen.last_accel, field

    def _knows_north(self) -> bool:
        return self.knows_north or self.kernel.was_guided

    def _velocity_delay_s(self) -> float:
        return self.kernel.velocity_delay_s

    def _aid_tally(self) -> list[tuple[int, int, int, int]]:
        return self.aiding.tally()

    def _field_axes(self) -> FieldAxes:
        return self.monitor.axes

    def _weightless_samples(self) -> int:
        return self.screen.weightless_samples

    def _tally(self) -> list[tuple[int, float]]:
        return self.log.tally()

    @property
    def started(self) -> bool:
        """False until the first usable accelerometer reading."""
        return self.is_running

    @property
    def at_rest(self) -> bool:
        return self.sample.at_rest

    @property
    def field_disturbed(self) -> bool:
        return self.kernel.field_disturbed

    @property
    def gyro_clipped(self) -> bool:
        return self.sample.gyro_clipped
