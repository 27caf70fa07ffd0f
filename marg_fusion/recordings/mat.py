"""MATLAB files laid out as in the BROAD data set (Laidig, Caruso, Cereatti and Seel 2021)."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from marg_fusion.errors import InputError
from marg_fusion.recordings.options import NONE, ReadOptions
from marg_fusion.recordings.recording import Recording, Reference, unit_quaternions
from marg_fusion.recordings.source import Source
from marg_fusion.recordings.units import given_unit
from marg_fusion.rotation import Array

_SENSORS = {"gyro": ("imu_gyr", "rad/s"), "accel": ("imu_acc", "m/s^2"), "mag": ("imu_mag", "uT")}


class Variables:
    def __init__(self, path: Path, required: tuple[str, ...]) -> None:
        self._path = path
        try:
            self.content: dict[str, Any] = loadmat(str(path), appendmat=False)
        except NotImplementedError:
            raise InputError(f"{path} is in MATLAB's 7.3 format; save it with -v7") from None
        except Exception as error:  # SciPy raises many kinds for a damaged file.
            raise InputError(
                f"cannot read {path} as a MATLAB file ({error}): it is cut off, damaged or of "
                "another kind; copy it again, or save it again with -v7"
            ) from None
        self.require(required)

    def require(self, names: tuple[str, ...]) -> None:
        if missing := [name for name in names if name not in self.content]:
            present = ", ".join(name for name in self.content if not name.startswith("__"))
            raise InputError(
                f"{self._path} lacks {', '.join(missing)}; it has {present or 'nothing'}. Save it "
                "with the variables imu_gyr, imu_acc, imu_mag and sampling_rate"
            )

    def table(self, name: str, width: int, rows: int | None = None) -> Array:
        values = self.content[name]
        if isinstance(values, np.ndarray) and values.ndim == 2 and values.dtype.kind in "biuf":
            values = values if values.shape[1] == width else values.T
            if values.shape[1] == width and rows in (None, len(values)):
                return np.ascontiguousarray(values, float)
        raise InputError(
            f"{name} in {self._path} must be {rows or 'N'} by {width} real numbers, not "
            f"{' by '.join(map(str, np.shape(values)))} of {getattr(values, 'dtype', 'that kind')}"
        )

    def rate_hz(self) -> float:
        if "sampling_rate" not in self.content:
            raise InputError(f"{self._path} lacks sampling_rate; give --rate")
        rate_hz = self.table("sampling_rate", 1, 1).item()
        if not 0.01 <= rate_hz <= 1e6:
            raise InputError(f"sampling_rate in {self._path} is {rate_hz:g} Hz; give --rate")
        return rate_hz


class MatSource(Source):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        variables = Variables(path, tuple(_SENSORS[sensor][0] for sensor in options.needed))
        present = set(variables.content)
        if options.mag_columns.lower() == NONE:
            present.discard("imu_mag")
        if not options.with_truth or options.truth_columns.lower() == NONE:
            present.discard("opt_quat")
        rate_hz = options.rate or variables.rate_hz()
        if not options.rate:
            self.guesses.append(f"time: sampling_rate, {rate_hz:g} Hz")
        first = next((name for name, _ in _SENSORS.values() if name in present), "imu_gyr")
        variables.require((first,))
        count = len(variables.table(first, 3))
        found: dict[str, Any] = {}
        for sensor, (name, usual_unit) in _SENSORS.items():
            if name in present:
                found[sensor] = variables.table(name, 3, count)
                unit = self.units.setdefault(sensor, given_unit(sensor, usual_unit))
                self.guesses.append(f"{sensor}: {name} in {unit.name}")
        if "opt_quat" in present:
            found["truth"] = unit_quaternions(variables.table("opt_quat", 4, count))
            self.guesses.append("truth: opt_quat")
        if "movement" in present:
            found["moving"] = variables.table("movement", 1, count).ravel() != 0
        self._recording = Recording.of(np.arange(count) / rate_hz, **found)

    def _read(self) -> Iterator[Recording]:
        yield self._recording


def read_mat_reference(path: Path) -> Reference:
    variables = Variables(path, ("opt_quat",))
    orientation = unit_quaternions(variables.table("opt_quat", 4))
    return Reference(np.arange(len(orientation)) / variables.rate_hz(), orientation)
