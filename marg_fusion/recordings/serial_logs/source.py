"""A serial log as a recording, timed by the board's clock, the times of arrival, or a rate."""

import math
import warnings
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from marg_fusion.errors import InputError
from marg_fusion.protocols import PROTOCOLS
from marg_fusion.protocols.decoder import Decoder, LineDecoder
from marg_fusion.recordings.options import NONE, ReadOptions
from marg_fusion.recordings.recording import Recording
from marg_fusion.recordings.serial_logs.capture import Capture
from marg_fusion.recordings.source import BLOCK_SAMPLES, Source, TimeAxis
from marg_fusion.rotation import Array

_COLUMNS = {"gyro": slice(0, 3), "accel": slice(3, 6), "mag": slice(6, 9)}
_CLOCK, _ARRIVAL, _WIDTH = 9, 10, 11
_ABSENT = (math.nan,) * 3
_DAY_S = 86400.0
_LATEST_S = 2.0**32
_LONGEST_FRAME = 8200


class SerialLogSource(Source):
    def __init__(self, path: Path, options: ReadOptions, capture: Capture) -> None:
        super().__init__(path, options)
        self._protocol, decoder = capture.protocol, capture.create_decoder()
        rows = _with_fields_joined(self._decode(capture, decoder))
        self._sensors = {
            sensor: rows[:, columns]
            for sensor, columns in _COLUMNS.items()
            if not np.isnan(rows[:, columns]).all()
        }
        if options.mag_columns.lower() == NONE:
            self._sensors.pop("mag", None)
        missing = [sensor for sensor in options.needed if sensor not in self._sensors]
        if missing or not self._sensors:
            raise InputError(
                f"{path} is a serial log ({self._protocol}) with no {(missing or ['sensor'])[0]} "
                "readings; turn them on in the board, as serial_bridge does with configure"
            )
        self.guesses.append(
            f"serial log: {self._protocol}, {len(rows)} samples of {', '.join(self._sensors)}"
        )
        self._t = self._times(rows, decoder)

    def _decode(self, capture: Capture, decoder: Decoder) -> Array:
        cells, interruptions = array("d"), 0

        def take(data: bytes, arrival_s: float) -> None:
            nonlocal interruptions
            for gyro, accel, mag, clock_s, follows_damage in decoder.feed(data):
                interruptions += bool(follows_damage and gyro and cells)
                clock_s = math.nan if clock_s is None else clock_s
                cells.extend((*(gyro or _ABSENT), *(accel or _ABSENT), *(mag or _ABSENT)))
                cells.extend((clock_s, arrival_s))

        for piece in capture.pieces():
            take(*piece)
        if damaged := max(decoder.bad_frames, interruptions):
            warnings.warn(
                f"{self.path}: left out {damaged} damaged or foreign part(s), and read "
                f"{decoder.frames} messages",
                stacklevel=2,
            )
        if not isinstance(decoder, LineDecoder):
            take(bytes(_LONGEST_FRAME), math.nan)  # A false length holds back the last frames.
        return np.frombuffer(cells).reshape(-1, _WIDTH)

    def _times(self, rows: Array, decoder: Decoder) -> Array:
        for column, wraps_s, name in (
            (_CLOCK, decoder.clock_wraps_s, "the board's clock"),
            (_ARRIVAL, (_DAY_S,), "the times before the lines"),
        ):
            if (t := _unwrapped(rows[:, column], wraps_s)) is not None:
                self.guesses += [f"time: {name}"] * (not self.options.rate)
                return t
        rate_hz = self.options.rate or PROTOCOLS[self._protocol].factory_rate_hz
        if self.options.needs_time and not self.options.rate:
            if not rate_hz:
                raise InputError(f"{self.path} has no times; give --rate, in Hz")
            self.guesses.append(f"time: evenly spaced at {rate_hz:g} Hz")
            warnings.warn(
                f"{self.path} has no times, so the factory's rate of {rate_hz:g} Hz is assumed. "
                "At any other, every turn comes out wrong: give --rate",
                stacklevel=2,
            )
        return np.arange(len(rows)) / (rate_hz or 1.0)

    def _read(self) -> Iterator[Recording]:
        axis, stamp_ns = TimeAxis(), np.rint(self._t * 1e6).astype(np.int64) * 1000
        for start in range(0, len(stamp_ns), BLOCK_SAMPLES):
            rows = slice(start, start + BLOCK_SAMPLES)
            self.share_read = start / len(stamp_ns)
            sensors = {sensor: values[rows] for sensor, values in self._sensors.items()}
            yield Recording.of(axis.seconds(stamp_ns[rows]), stamp_ns=stamp_ns[rows], **sensors)


def _with_fields_joined(rows: Array) -> Array:
    """A field that came alone goes to the next sample, if there are samples."""
    is_sample = ~np.isnan(rows[:, 0])
    if not is_sample.any():
        return rows
    samples, target = rows[is_sample], np.cumsum(is_sample)
    is_joined = ~is_sample & (target < len(samples))
    samples[target[is_joined], _COLUMNS["mag"]] = rows[is_joined, _COLUMNS["mag"]]
    return samples


def _unwrapped(readings_s: Array, wraps_s: Sequence[float]) -> Array | None:
    """A time for each sample, or None if this is no clock. Other leaps are the pipeline's."""
    known = np.flatnonzero(np.abs(readings_s) < _LATEST_S)
    if len(known) < max(2, len(readings_s) / 2) or np.ptp(readings_s[known]) == 0.0:
        return None
    steps_s = np.diff(readings_s[known], prepend=readings_s[known[0]])
    added_s = sum(
        np.where(np.abs(steps_s + wrap_s) < 0.01 * wrap_s, wrap_s, 0.0) for wrap_s in wraps_s
    )
    known_s = readings_s[known] + np.cumsum(added_s + np.zeros(len(known)))
    return np.interp(np.arange(len(readings_s)), known, known_s)
