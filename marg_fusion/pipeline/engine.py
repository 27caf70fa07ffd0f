"""Leads each sample through the stages. Live and batch use share it."""

from typing import Any, Final

import cython

from marg_fusion.filters.common.algebra import (
    accumulate,
    diagonal,
    dot,
    scaled,
    unit,
)
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.branches import rarely
from marg_fusion.filters.common.shapes import (
    FlagTable,
    Matrix,
    OutputTable,
    Quaternion,
    Series,
    Table,
    Vector,
)
from marg_fusion.filters.kernel import Kernel
from marg_fusion.filters.sample import Sample
from marg_fusion.pipeline.aids.intake import AidIntake
from marg_fusion.pipeline.findings.tally import (
    FaultLog,
)
from marg_fusion.pipeline.monitors.field_axes import FieldAxes
from marg_fusion.pipeline.monitors.units import Monitor
from marg_fusion.pipeline.output.world import Output
from marg_fusion.pipeline.running.supervisor import Supervisor
from marg_fusion.pipeline.screening.screen import Screen
from marg_fusion.pipeline.stamps.clock import Clock
from marg_fusion.pipeline.stamps.loops import LoopDetector

NO_FIELD = (float("nan"),) * 3
SAME_POSE_COSINE: Final = 0.97  # Readings within 14° across a jump in time show the same pose.


@cython.cclass
class Engine:
    sample: Sample
    block: Block
    log: FaultLog
    clock: Clock
    loops: LoopDetector
    screen: Screen
    monitor: Monitor
    aids: AidIntake
    supervisor: Supervisor
    output: Output

    def __init__(self) -> None:
        self.sample, self.block, self.log = Sample(), Block(), FaultLog()
        self.clock, self.loops = Clock(self.log), LoopDetector()
        self.screen = Screen(self.log)
        self.aids = AidIntake(self.log, self.sample)
        self.supervisor = Supervisor(self.log, self.sample)
        self.output = Output(self.supervisor)
        self._forget()

    def _set_inputs(self, corrections: list[Any], values: dict[str, Any]) -> None:
        self.screen.gyro.set(*corrections[0])
        self.screen.accel.set(*corrections[1])
        self.screen.field.correction.set(*corrections[2])
        self.screen.rescale()
        self.monitor = Monitor(self.log)
        self.screen.field.is_used = values["use_mag"]
        self.clock.set_constant_dt(values["constant_dt"])
        self.screen.clipping.known_range = values["gyro_range"]
        self.screen.clipping.set_scale(values["gyro_scale"])

    def _set_aids(self, wheel_axes: Matrix, values: dict[str, Any]) -> None:
        self.aids.channels.wheel_axes = wheel_axes
        self.aids.declination_rad = values["declination"]
        self.aids.heading_offset_rad = values["heading_offset"]

    def _set_start(self, heading_rad: float, bias: Vector) -> None:
        self.supervisor.initial_heading_rad, self.supervisor.initial_bias = heading_rad, bias

    def _set_stddev(self, stddev_rad: float) -> None:
        self.output.fixed_variance = stddev_rad * stddev_rad

    def _set_world(self, world: Quaternion) -> None:
        self.output.set_world(world)

    def _set_kernel(self, kernel: Kernel) -> None:
        self.aids.connect(kernel)
        self.supervisor.change_kernel(kernel)

    def _reverse(self) -> None:
        """Expect the next samples in reverse order, with negated stamps."""
        gyro, constant_dt = self.screen.gyro, self.clock.constant_dt
        gyro.set(accumulate(diagonal(0.0, 0.0, 0.0), gyro.matrix, -1.0), gyro.offset)
        self.clock = Clock(self.log)
        self.clock.set_constant_dt(constant_dt)
        self.block.clear()
        self.sample.gyro = scaled(self.sample.gyro, -1.0)
        self.supervisor.reverse()

    def expect_north(self, is_expected: bool) -> None:
        """Say that an aid will give true heading, which until then is reported as unknown."""
        self.aids.channels.expects_north = is_expected

    def _declare_rest(self, seconds: float) -> None:
        self.supervisor.kernel.rest.declare_rest(seconds)

    def _forget(self) -> None:
        """Be as new, except for the clock and the tally of faults."""
        self.screen.forget()
        self.monitor = Monitor(self.log)
        self.supervisor.forget()
        self.block.clear()
        self.sample.has_mag = False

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
        self,
        speed: float,
        turn_rate: float,
        east: float,
        north: float,
        up: float,
        heading: float,
        sideways_speed: float,
    ) -> None:
        """Readings that go with the next `step`; NaN for none."""
        self.aids.take(speed, turn_rate, (east, north, up), heading, sideways_speed)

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
                self.aids.take(
                    float(aids[i, 0]),
                    float(aids[i, 1]),
                    velocity,
                    float(aids[i, 5]),
                    float(aids[i, 6]),
                )
            self._advance(
                float(t[i]),
                (float(gyro[i, 0]), float(gyro[i, 1]), float(gyro[i, 2])),
                (float(accel[i, 0]), float(accel[i, 1]), float(accel[i, 2])),
                field,
            )
            q = self.output.orientation()
            orientation[i, 0], orientation[i, 1], orientation[i, 2], orientation[i, 3] = q
            bias[i, 0], bias[i, 1], bias[i, 2] = self.supervisor.kernel.bias
            rows = self.output.covariance()
            covariance[i, 0], covariance[i, 1], covariance[i, 2] = rows[0]
            covariance[i, 3], covariance[i, 4], covariance[i, 5] = rows[1]
            covariance[i, 6], covariance[i, 7], covariance[i, 8] = rows[2]
            flags[0, i] = self.supervisor.kernel.rest.at_rest
            flags[1, i] = self.supervisor.kernel.field_disturbed
            flags[2, i] = self.sample.gyro_clipped

    @cython.final
    @cython.cfunc
    @cython.inline
    def _advance(self, t: float, gyro: Vector, accel: Vector, mag: Vector) -> None:
        is_duplicate = self.screen.is_duplicate(gyro, accel)
        self.sample.dt = self.clock.advance(t, is_duplicate)
        self.sample.gap_s = self.sample.blind_s = self.clock.gap_s
        self.log.now_s += self.sample.dt
        if rarely(self.clock.rewound or self.loops.is_alert):
            self._watch_for_loop(t, gyro, accel)
        if rarely(self.clock.jumped):
            self._screen_after_jump(gyro, accel, mag, is_duplicate)
        else:
            self._screen(gyro, accel, mag, is_duplicate, self.sample.gap_s == 0.0)
        if rarely(self.block.fill(self.sample)):
            self._end_block()
        self.supervisor.step(self.screen.field.is_unrelated)
        if rarely(self.aids.channels.has_new):
            self.aids.clear()

    @cython.final
    @cython.cfunc
    @cython.inline
    def _screen(
        self, gyro: Vector, accel: Vector, mag: Vector, is_duplicate: bool, follows_on: bool
    ) -> None:
        self.screen.take_inertial(self.sample, gyro, accel, self.supervisor.kernel.bias, follows_on)
        self.screen.field.take(self.sample, mag, self.supervisor.kernel.bias)
        self.screen.mark_clipping(self.sample, is_duplicate)

    @cython.final
    @cython.cfunc
    def _screen_after_jump(
        self, gyro: Vector, accel: Vector, mag: Vector, is_duplicate: bool
    ) -> None:
        sample = self.sample
        accel_before, mag_before, had_mag = sample.accel, sample.mag, sample.has_mag
        self._screen(gyro, accel, mag, is_duplicate, False)
        if self._has_moved_in_jump(accel_before, mag_before, had_mag):
            self.supervisor.lose_pose()
            sample.has_mag = sample.mag_is_new

    @cython.final
    @cython.cfunc
    def _watch_for_loop(self, t: float, gyro: Vector, accel: Vector) -> None:
        if self.loops.has_looped(t, gyro, accel, self.clock.rewound):
            self.sample.dt = self.clock.constant_dt  # As for the very first sample.
            self._forget()
        elif self.clock.rewound:  # A board may come back with other settings.
            self.monitor = Monitor(self.log)

    @cython.final
    @cython.cfunc
    def _has_moved_in_jump(self, accel_before: Vector, mag_before: Vector, had_mag: bool) -> bool:
        if had_mag and dot(unit(mag_before), unit(self.sample.mag)) < SAME_POSE_COSINE:
            return True
        cosine = dot(unit(accel_before), unit(self.sample.accel))
        return cosine < SAME_POSE_COSINE and self.screen.is_accel_jolted()

    @cython.final
    @cython.cfunc
    def _end_block(self) -> None:
        """The checks that need not run at every sample."""
        self.screen.judge(self.block, self.sample, self.supervisor.kernel.bias)
        self.supervisor.watch(self.block)
        self.monitor.take(self.block, self.screen, self.supervisor.kernel.rest.bias)
        self.monitor.installation.take(self.block, self.supervisor.kernel, self.aids.channels)
        self.sample.mag_has_wrong_axes = self.monitor.axes.is_wrong
        self.aids.watch_gyro()
        self.block.clear()

    def outputs(self) -> tuple[Any, Any, Any]:
        """Orientation, gyro bias and covariance rows, as tuples."""
        return self.output.orientation(), self.supervisor.kernel.bias, self.output.covariance()

    def readings(self) -> tuple[Any, Any, Any]:
        """The last good gyro, accelerometer and field (or None), calibrated, as tuples."""
        field: object = None
        if self.sample.has_mag:
            field = self.sample.mag
        return self.screen.gyro_as_read(self.sample), self.screen.last_accel, field

    def _knows_north(self) -> bool:
        return self.supervisor.has_seen_field or (
            self.aids.is_wanted and self.aids.kernel.has_north
        )

    def _velocity_delay_s(self) -> float:
        return self.aids.kernel.velocity_delay_s if self.aids.is_wanted else 0.0

    def _aid_tally(self) -> list[tuple[int, int, int, int]]:
        return self.aids.tally()

    def _field_axes(self) -> FieldAxes:
        return self.monitor.axes

    def _weightless_samples(self) -> int:
        return self.screen.weightless_samples

    def _surveyed(self) -> tuple[Any, Any, float]:
        return self.log.forward, self.log.up, self.log.gain

    def _tally(self) -> list[tuple[int, float]]:
        return self.log.tally()

    @property
    def started(self) -> bool:
        """False until the first usable accelerometer reading."""
        return self.supervisor.is_running

    @property
    def heading_source(self) -> str:
        """What heading rests on now."""
        kernel = self.supervisor.kernel
        return kernel.heading_source(self.sample.has_mag and not kernel.field_disturbed)

    def _iron(self) -> Vector:
        return self.supervisor.kernel.iron

    def _field_state(self) -> str:
        kernel = self.supervisor.kernel
        if not self.sample.has_mag:
            return "not read"
        if kernel.field_disturbed:
            return "disturbed here"
        return "not calibrated yet: turn the robot" if kernel.field_unproven else "fine"

    @property
    def takes_aids(self) -> bool:
        return self.aids.is_wanted

    @property
    def at_rest(self) -> bool:
        return self.supervisor.kernel.rest.at_rest

    @property
    def field_disturbed(self) -> bool:
        return self.supervisor.kernel.field_disturbed

    @property
    def gyro_clipped(self) -> bool:
        return self.sample.gyro_clipped
