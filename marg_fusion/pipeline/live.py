"""A filter with the pipeline around it: the object that the library, commands and nodes all run."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from marg_fusion import rotation
from marg_fusion.errors import InputError, ParameterError
from marg_fusion.filters import DEFAULT_FILTER, FILTERS
from marg_fusion.parameters import Parameter, resolve
from marg_fusion.pipeline.aids.reports import AID_COLUMNS, AID_WIDTH, AidReport, reports
from marg_fusion.pipeline.compiled import compiled
from marg_fusion.pipeline.configuration import settings
from marg_fusion.pipeline.engine import NO_FIELD, Engine
from marg_fusion.pipeline.findings.figures import advice
from marg_fusion.pipeline.findings.wording import RECENT_S, Finding, describe
from marg_fusion.pipeline.output.estimate import Estimate
from marg_fusion.rotation import Array

Engine = compiled(Engine)  # type: ignore[misc]

CALIBRATION_S = 3.0
_SECONDS = Parameter("seconds", CALIBRATION_S, "How long the sensor is still", "s", 0.1, 3600.0)


class Pipeline(Engine):
    """Made by `create_filter`. Feed it with `update` or `run`; both carry on from the last call."""

    def __init__(self, filter: str = DEFAULT_FILTER, **parameters: Any) -> None:
        super().__init__()
        self._filter = settings.FILTER_PARAMETER.check(filter)
        self._values: dict[str, Any] = {}
        self._algorithm: Any = None
        self._zeroing_yaw_rad = 0.0
        self.configure(**parameters)

    def configure(self, filter: str | None = None, **changes: Any) -> None:
        """Change parameters or the filter itself, at any time, without a jump in orientation.

        A new filter's own parameters start from their defaults. On ParameterError nothing changes.
        """
        name = self._filter if filter is None else settings.FILTER_PARAMETER.check(filter)
        shared = {parameter.name for parameter in settings.PIPELINE_PARAMETERS}
        kept = {k: v for k, v in self._values.items() if k in shared or name == self._filter}
        _refuse_other_filters_parameters(name, set(changes) - shared)
        values = resolve((*settings.PIPELINE_PARAMETERS, *FILTERS[name].parameters), kept | changes)
        corrections = [settings.correction(values, sensor) for sensor in settings.SENSORS]

        previous, self._values, self._filter = self._values, values, name
        self._set_inputs(
            [(tuple(map(tuple, m.tolist())), tuple(offset.tolist())) for m, offset in corrections],
            values,
        )
        wheels = rotation.single_to_matrix(rotation.from_rpy(values["wheels_rpy"]))
        forward, left, up = map(tuple, wheels.T.tolist())
        self._set_aids((forward, left, up), values)
        self._set_start(settings.initial_heading_rad(values), values["initial_gyro_bias"])
        self._set_stddev(values["orientation_stddev"])
        self._turn_world()
        self._select_algorithm()
        if not self.started or any(previous[k] != values[k] for k in settings.FRAME_PARAMETERS):
            self._forget()

    def _select_algorithm(self) -> None:
        spec = FILTERS["fqa" if self._values["stateless"] else self._filter]
        kernel = compiled(spec.kernel)
        is_new = not isinstance(self._algorithm, kernel)
        if is_new:
            self._algorithm = kernel()
        self._algorithm.configure(resolve(spec.parameters, {}) | self._values)
        if is_new:
            self._set_kernel(self._algorithm)

    def _suits_smoothing(self) -> bool:
        return FILTERS[self._filter].suits_smoothing and not self._values["stateless"]

    def _turn_world(self) -> None:
        world = settings.world_rotation(self._values, self._zeroing_yaw_rad)
        self._set_world(tuple(world.tolist()))

    def reset(self) -> None:
        """Forget the orientation, the learnt bias and any `zero_yaw`; start at the next sample."""
        self._zeroing_yaw_rad = 0.0
        self._turn_world()
        self._forget()

    def zero_yaw(self) -> None:
        """Turn the output's world frame so that the present yaw is zero."""
        self._zeroing_yaw_rad -= float(rotation.to_rpy(self.orientation)[2])
        self._turn_world()

    def calibrate_gyro(self, seconds: float = CALIBRATION_S) -> None:
        """Take the next `seconds` of samples as rest, whatever they read, and keep the yaw."""
        self._declare_rest(_SECONDS.check(seconds))

    def update(
        self,
        t: float,
        gyro: Any,
        accel: Any,
        mag: Any = None,
        *,
        speed: float | None = None,
        turn_rate: float | None = None,
        velocity: Any = None,
        heading: float | None = None,
        sideways_speed: float | None = None,
    ) -> None:
        """Take one sample: seconds, rad/s, m/s², and any new readings of the field and the aids."""
        try:
            gx, gy, gz = gyro
            ax, ay, az = accel
            mx, my, mz = NO_FIELD if mag is None else mag
            numbers = map(float, (t, gx, gy, gz, ax, ay, az, mx, my, mz))
            arguments = tuple(numbers)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"update takes a time and three numbers for each sensor: {error}"
            ) from None
        if not (speed is None and turn_rate is None and velocity is None and heading is None):
            self.take_aids(*_aid_row(speed, turn_rate, velocity, heading, sideways_speed))
        self.step(*arguments)

    def run(
        self,
        t: ArrayLike,
        gyro: ArrayLike,
        accel: ArrayLike,
        mag: ArrayLike | None = None,
        *,
        speed: ArrayLike | None = None,
        turn_rate: ArrayLike | None = None,
        velocity: ArrayLike | None = None,
        heading: ArrayLike | None = None,
        sideways_speed: ArrayLike | None = None,
    ) -> Estimate:
        """Take many samples, with the same result as `update` on each."""
        times, rates, forces, fields = checked_samples(t, gyro, accel, mag)
        fields = np.empty((0, 3)) if fields is None else fields
        count = len(times)
        aids = _aid_table(count, speed, turn_rate, velocity, heading, sideways_speed)
        if any(np.isfinite(aids[:, AID_COLUMNS[name]]).any() for name in ("velocity", "heading")):
            self.expect_north(True)
        orientation, bias, covariance = (np.empty((count, width)) for width in (4, 3, 9))
        flags = np.empty((3, count), np.uint8)
        self._run(times, rates, forces, fields, aids, orientation, bias, covariance, flags)
        at_rest, field_disturbed, gyro_clipped = flags.view(np.bool_)
        return Estimate(
            orientation,
            bias,
            covariance.reshape(count, 3, 3),
            at_rest,
            field_disturbed,
            gyro_clipped,
            tuple(self.findings(math.inf)),
            self.aid_reports(),
            self.mag_iron,
        )

    def findings(self, within_s: float = RECENT_S) -> list[Finding]:
        """What has been wrong with the input in its last `within_s` seconds."""
        return describe(self._tally(), within_s, lambda: advice(self._values, *self._surveyed()))

    def aid_reports(self) -> dict[str, AidReport]:
        """What has become of each aid's readings, by its keyword."""
        return reports(self._aid_tally())

    @property
    def orientation(self) -> Array:
        """Quaternion w, x, y, z that rotates sensor to world."""
        return np.array(self.outputs()[0])

    @property
    def gyro_bias(self) -> Array:
        """rad/s"""
        return np.array(self.outputs()[1])

    @property
    def mag_iron(self) -> Array | None:
        """The hard iron left in the calibrated field, once turning has shown it."""
        iron = np.array(self._iron())
        return iron if np.isfinite(iron).all() else None

    @property
    def field_state(self) -> str:
        """What is known of the magnetometer, in a few words."""
        state = self._field_state()
        return "taken as calibrated" if state == "fine" and not self.learns_iron else state

    @property
    def learns_iron(self) -> bool:
        return "initial_iron" in self._values and not self._values["stateless"]

    @property
    def covariance(self) -> Array:
        """(3, 3) rad², about the world's axes."""
        return np.array(self.outputs()[2])


def _refuse_other_filters_parameters(name: str, given: set[str]) -> None:
    for key in sorted(given):
        owners = [n for n, spec in FILTERS.items() if any(p.name == key for p in spec.parameters)]
        if owners and name not in owners:
            raise ParameterError(
                f"parameter '{key}' belongs to {', '.join(owners)}, not to {name}; choose that "
                "filter or leave it out"
            )


def checked_samples(
    t: ArrayLike, gyro: ArrayLike, accel: ArrayLike, mag: ArrayLike | None
) -> tuple[Array, Array, Array, Array | None]:
    """The samples as contiguous arrays of matching shapes, or InputError."""
    times = _as_array("t", t, None)
    shape = (len(times), 3)
    return (
        times,
        _as_array("gyro", gyro, shape),
        _as_array("accel", accel, shape),
        None if mag is None else _as_array("mag", mag, shape),
    )


def _aid_table(rows: int, *aids: ArrayLike | None) -> Array:
    """A row for each sample, in the order of `take_aids`; empty if there is no aid."""
    table = np.full((rows if any(aid is not None for aid in aids) else 0, AID_WIDTH), np.nan)
    for (name, columns), aid in zip(AID_COLUMNS.items(), aids, strict=True):
        if aid is not None:
            table[:, columns] = _as_array(name, aid, table[:, columns].shape)
    return table


def _aid_row(
    speed: Any, turn_rate: Any, velocity: Any, heading: Any, sideways_speed: Any
) -> list[float]:
    try:
        east, north, up = NO_FIELD if velocity is None else velocity
        numbers = (speed, turn_rate, east, north, up, heading, sideways_speed)
        return [math.nan if number is None else float(number) for number in numbers]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"update takes three numbers for velocity, and one for each other aid: {error}"
        ) from None


def _as_array(name: str, values: ArrayLike, shape: tuple[int, ...] | None) -> Array:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if shape is None and array.ndim != 1:
        raise InputError(f"t must have shape (N,), not {array.shape}")
    if shape is not None and array.shape != shape:
        if shape[0] == 0 and array.size == 0:
            return np.empty(shape)
        raise InputError(
            f"{name} must have shape {shape}, a row for each time in t, not {array.shape}"
        )
    return np.ascontiguousarray(array)
