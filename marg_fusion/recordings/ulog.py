"""PX4's flight logs, by pyulog."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from marg_fusion.errors import InputError
from marg_fusion.recordings.csv.programs import FORWARD_RIGHT_DOWN
from marg_fusion.recordings.options import NONE, ReadOptions
from marg_fusion.recordings.recording import Recording
from marg_fusion.recordings.source import BLOCK_SAMPLES, Source, TimeAxis
from marg_fusion.recordings.streams import Piece, join
from marg_fusion.recordings.units import given_unit


class _Place(NamedTuple):
    topic: str
    array: str = ""  # Else the fields x, y and z.
    offset: str = ""  # The field that holds its time from the message's, in µs.

    @property
    def fields(self) -> list[str]:
        return [f"{self.array}[{index}]" for index in range(3)] if self.array else [*"xyz"]


_UNITS = {"gyro": "rad/s", "accel": "m/s^2", "mag": "gauss"}
# Where to look for each sensor. The last are uncalibrated, and often logged slowly.
_PLACES = {
    "gyro": [_Place("sensor_combined", "gyro_rad"), _Place("sensor_gyro")],
    "accel": [
        _Place("sensor_combined", "accelerometer_m_s2", "accelerometer_timestamp_relative"),
        _Place("sensor_accel"),
    ],
    "mag": [
        _Place("vehicle_magnetometer", "magnetometer_ga"),
        _Place("sensor_combined", "magnetometer_ga", "magnetometer_timestamp_relative"),
        _Place("sensor_mag"),
    ],
}
_NO_READING = 2**31 - 1  # As an offset.


class ULogSource(Source):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        topics = _load(path)
        self._readings: dict[str, Piece] = {}
        for sensor, places in _PLACES.items():
            place = next((p for p in places if set(p.fields) <= set(topics.get(p.topic, ()))), None)
            if sensor == "mag" and options.mag_topic:
                place = _given_mag(options.mag_topic, places, topics)
            if place and len((piece := _readings(sensor, place, topics[place.topic])).stamp_ns):
                self._readings[sensor] = piece
                unit = self.units.setdefault(sensor, given_unit(sensor, _UNITS[sensor])).name
                self.guesses.append(
                    f"{sensor}: {place.topic}, {len(piece.stamp_ns)} readings in {unit}"
                )
            else:
                self.guesses.append(f"{sensor}: none")
        missing = [sensor for sensor in options.needed if sensor not in self._readings]
        if missing or not self._readings:
            raise InputError(
                f"{path} has no {(missing or ['sensor'])[0]} readings; log sensor_combined and "
                "vehicle_magnetometer, as PX4's default profile does"
            )
        warnings.warn(f"{path}: {FORWARD_RIGHT_DOWN}", stacklevel=2)

    def _read(self) -> Iterator[Recording]:
        axis, done = TimeAxis(), 0
        total = len(next(iter(self._readings.values())).stamp_ns)
        sources = {name: _blocks(whole) for name, whole in self._readings.items()}
        for stamp_ns, found in join(sources, self.path):
            done += len(stamp_ns)
            self.share_read = done / total
            yield Recording.of(axis.seconds(stamp_ns), stamp_ns=stamp_ns, **found)


def _load(path: Path) -> dict[str, dict[str, Any]]:
    """The fields of the first instance of each topic."""
    try:
        from pyulog import ULog
    except ModuleNotFoundError:
        raise InputError(
            f"{path} is a PX4 log, which needs the Python package pyulog: pip install pyulog"
        ) from None
    wanted = [place.topic for places in _PLACES.values() for place in places]
    try:
        with contextlib.redirect_stdout(io.StringIO()), open(path, "rb") as file:
            log = ULog(file, wanted)
    except Exception as error:  # pyulog raises many kinds for a damaged file.
        raise InputError(
            f"cannot read {path} as a ULog file ({error}); it is damaged, or of another kind"
        ) from None
    if log.file_corruption:
        warnings.warn(f"{path} is damaged; reading the messages that are intact", stacklevel=2)
    return {one.name: one.data for one in sorted(log.data_list, key=lambda one: -one.multi_id)}


def _given_mag(given: str, places: list[_Place], topics: dict[str, Any]) -> _Place | None:
    present = {p.topic: p for p in places if set(p.fields) <= set(topics.get(p.topic, ()))}
    if given.lower() != NONE and given not in present:
        raise InputError(f"--mag-topic must be one of {', '.join([*present, NONE])}, not {given!r}")
    return present.get(given)


def _readings(sensor: str, place: _Place, data: dict[str, Any]) -> Piece:
    time_us = data["timestamp"]
    if "timestamp_sample" in data:
        time_us = np.where(data["timestamp_sample"] > 0, data["timestamp_sample"], time_us)
    offset_us = data.get(place.offset, np.zeros(len(time_us), np.int32))
    stamp_ns = 1000 * (time_us.astype(np.int64) + offset_us)
    values = np.column_stack([data[field] for field in place.fields])
    stamp_ns, values = stamp_ns[offset_us != _NO_READING], values[offset_us != _NO_READING]
    is_new = np.append(True, np.diff(stamp_ns) != 0)[: len(stamp_ns)]
    return Piece(stamp_ns[is_new], {sensor: values[is_new]})


def _blocks(whole: Piece) -> Iterator[Piece]:
    for start in range(0, len(whole.stamp_ns), BLOCK_SAMPLES):
        rows = slice(start, start + BLOCK_SAMPLES)
        yield Piece(
            whole.stamp_ns[rows], {n: v[rows].astype(float) for n, v in whole.values.items()}
        )
