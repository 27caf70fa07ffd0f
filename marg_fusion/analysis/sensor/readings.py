"""A recording as the filter would see it under some parameters, and changes to those parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter

from marg_fusion.analysis.sensor.sample_times import Timeline, timeline
from marg_fusion.errors import InputError
from marg_fusion.parameters import resolve
from marg_fusion.pipeline.configuration import settings
from marg_fusion.pipeline.configuration.parameter_file import filter_arguments
from marg_fusion.pipeline.screening.activity import RETURN_SQUARED
from marg_fusion.pipeline.screening.spikes import LEAP_SQUARED
from marg_fusion.recordings import Recording
from marg_fusion.rotation import Array

Progress = Callable[[float], None]  # Takes the share of the work that is done.

FEWEST_SAMPLES = 20
SPIKE = 100.0  # A reading this many times the size of those around it is garbage, in any unit.
DIGITS = 7  # Of a written parameter.
_DEPENDS_ON = {
    "time": ("constant_dt",),
    "gyro": ("gyro_",),
    "accel": ("accel_",),
    "field": ("constant_dt", "use_mag", "mag_"),
    "fresh_field": ("constant_dt", "use_mag", "mag_"),
}


class Unsupported(InputError):
    """The data cannot support a fit."""


@dataclass(frozen=True)
class Readings:
    """Corrected readings in the sensor's own frame: `mounting_rpy` is left out."""

    raw: Recording
    parameters: Mapping[str, Any]  # Flat, as in the node's file.

    def __post_init__(self) -> None:
        if len(self.raw.t) < FEWEST_SAMPLES:
            raise InputError(
                f"{len(self.raw.t)} samples are too few to judge a sensor by; record for longer"
            )

    def changed(self, changes: Mapping[str, Any]) -> "Readings":
        new = replace(self, parameters={**self.parameters, **changes})
        for name, prefixes in _DEPENDS_ON.items():  # Hours of samples are costly to work out again.
            if name in vars(self) and not any(key.startswith(prefixes) for key in changes):
                vars(new)[name] = vars(self)[name]
        return new

    @cached_property
    def values(self) -> dict[str, Any]:
        """`filter` and every pipeline parameter."""
        given = filter_arguments(self.parameters)
        shared = {p.name: given[p.name] for p in settings.PIPELINE_PARAMETERS if p.name in given}
        return resolve(settings.PIPELINE_PARAMETERS, shared) | {
            "filter": given["filter"],
            "mounting_rpy": (0.0, 0.0, 0.0),
        }

    @cached_property
    def time(self) -> Timeline:
        return timeline(self.raw.t, self.values["constant_dt"])

    @cached_property
    def gyro(self) -> Array:
        """With bad readings bridged."""
        return self._correct("gyro", _bridged(self.raw.gyro, "gyro"))

    @cached_property
    def accel(self) -> Array:
        return self._correct("accel", _bridged(self.raw.accel, "accelerometer"))

    @cached_property
    def field(self) -> tuple[Array, Array]:
        """Times and values of the good magnetometer readings; empty if there are none."""
        if self.raw.mag is None or not self.values["use_mag"]:
            return np.empty(0), np.empty((0, 3))
        rows = np.flatnonzero(_is_good(self.raw.mag) & self.raw.mag.any(axis=1))
        return self.time.t[rows], self._correct("mag", self.raw.mag[rows])

    @cached_property
    def fresh_field(self) -> tuple[Array, Array]:
        """`field` without the repeats by which a driver fills in for a slow magnetometer."""
        t, field = self.field
        is_new = np.diff(field, axis=0, prepend=np.nan).any(axis=1)
        return (t, field) if is_new.all() else (t[is_new], field[is_new])

    def _correct(self, sensor: str, raw: Array) -> Array:
        matrix, offset = settings.correction(self.values, sensor)
        return (raw - offset) @ matrix.T

    def less(self, sensor: str, bias: ArrayLike) -> dict[str, Any]:
        """The change that takes `bias` off the corrected readings."""
        matrix, _ = settings.correction(self.values, sensor)
        name = f"{sensor}_offset"
        return {name: _rounded(self.values[name] + np.linalg.solve(matrix, np.asarray(bias)))}

    def times(self, sensor: str, factor: ArrayLike) -> dict[str, Any]:
        """The change that multiplies the corrected readings by one factor, or one for each axis."""
        by_raw_axis = np.abs(self._axes(sensor)).T @ np.broadcast_to(factor, 3)
        return {f"{sensor}_scale": _rounded(self.values[f"{sensor}_scale"] * by_raw_axis)}

    def reordered(self, sensor: str, order: Array) -> dict[str, Any]:
        """The change that applies a signed permutation to the corrected readings."""
        names = (
            "-" * int(row.sum() < 0) + "xyz"[np.abs(row).argmax()]
            for row in order @ self._axes(sensor)
        )
        return {f"{sensor}_axes": ",".join(names)}

    def reshaped(self, matrix: Array) -> dict[str, Any]:
        """The change that applies `matrix` to the corrected field."""
        axes, present = self._axes("mag"), np.reshape(self.values["mag_soft_iron"], (3, 3))
        return {"mag_soft_iron": _rounded(axes.T @ matrix @ axes @ present)}

    def _axes(self, sensor: str) -> Array:
        return settings.axis_map(self.values[f"{sensor}_axes"], f"{sensor}_axes")


def _rounded(numbers: ArrayLike) -> list[float]:
    return [float(f"{number:.{DIGITS}g}") + 0.0 for number in np.ravel(numbers)]


def _is_good(raw: Array) -> Any:
    size = np.abs(raw).max(axis=1)
    good = np.isfinite(size) & (size < 1e15)
    if good.any():
        usual = np.maximum(median_filter(size[good], 9), np.percentile(size[good], 99))
        good[good] = (size[good] <= SPIKE * usual) | (usual == 0.0)
    return good


def _is_spike(raw: Array) -> Any:
    """Single samples that leap away and back, in any unit."""
    is_spike = np.zeros(len(raw), bool)
    steps = np.linalg.norm(np.diff(raw, axis=0), axis=1)
    if len(raw) > 2 and steps.any():
        leap = np.minimum(steps[:-1], steps[1:])
        usual = np.maximum(median_filter(steps, 15)[1:], 5 * np.median(steps[steps > 0.0]))
        across = np.linalg.norm(raw[2:] - raw[:-2], axis=1)
        is_spike[1:-1] = (leap**2 > LEAP_SQUARED * usual**2) & (
            across**2 < RETURN_SQUARED * leap**2
        )
    return is_spike


def bridged_rows(raw: Array) -> Any:
    """Which readings are bad, and are replaced from their neighbours."""
    good = _is_good(raw)
    good[good] = ~_is_spike(raw[good])
    return ~good


def _bridged(raw: Array, name: str) -> Array:
    good = ~bridged_rows(raw)
    if good.all():
        return raw
    if good.sum() < FEWEST_SAMPLES:
        raise InputError(f"the {name} readings are not finite numbers; check the driver")
    rows = np.arange(len(raw))
    return np.column_stack([np.interp(rows, rows[good], axis[good]) for axis in raw.T])
