"""SparkFun OpenLog Artemis, factory firmware: CSV whose header is printed once, at boot."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from marg_fusion.protocols.decoder import (
    DEGREE,
    MICROTESLA,
    G,
    LineDecoder,
    decimals,
    numbers,
    scaled,
)
from marg_fusion.protocols.spec import Command, Firmware, Protocol, Reading, as_text

_SENSOR_COLUMNS = (b"aX", b"aY", b"aZ", b"gX", b"gY", b"gZ", b"mX", b"mY", b"mZ")
_PLAIN = (b"rtcDate", b"rtcTime", *_SENSOR_COLUMNS, b"imu_degC", b"output_Hz")
_WITH_MICROS = (*_PLAIN[:2], b"micros", *_PLAIN[2:])
_HEADER = re.compile(rb"(?:[A-Za-z][\w%./()-]*,){2,}")
_HEADER_NAMES = {b"rtcDate", b"rtcTime", b"micros", b"aX", b"gX", b"mX", b"output_Hz"}
_ROW = re.compile(rb"(?:[-+\d][-+.:/T\d]*,){3,}")
_DATED_ROW = re.compile(rb"\d+/\d+/\d+,\d\d:\d\d:\d\d\.\d\d,")
_FACTORY_ROW = re.compile(_DATED_ROW.pattern + rb"(\d+,)?(?:-?\d+\.\d+,){11}")
_TIME = re.compile(rb"(\d\d):(\d\d):(\d\d\.\d\d)")
_MILLI_G = G / 1000
_MENU_TIMEOUT_S = 15.0
_PATIENCE_ROWS = 5


class OpenLogDecoder(LineDecoder):
    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self.has_header = self.awaits_header = False
        self.rows = 0
        self._misfits = 0
        self._use_columns(_PLAIN)

    def _use_columns(self, names: Sequence[bytes]) -> None:
        """An attached sensor may repeat a name; the built-in IMU comes first."""
        self._names = tuple(names)
        present = [names.index(name) for name in _SENSOR_COLUMNS if name in names]
        self._has_inertial = all(name in names for name in _SENSOR_COLUMNS[:6])
        self._columns = present if len(present) == 9 else present[:6]
        self._width_without_imu = len(names) - len(present) - (b"imu_degC" in names)
        self._micros = names.index(b"micros") if b"micros" in names else None
        self._time = names.index(b"rtcTime") if b"rtcTime" in names else None
        if self._micros is None:
            self.clock_tick_s, self.clock_wraps_s = 0.01, (86400.0, 43200.0)
        else:
            self.clock_tick_s, self.clock_wraps_s = 1e-6, (2**32 / 1e6,)

    def _take_line(self, line: bytes) -> int:
        fields = line.split(b",")[:-1]
        if _HEADER.fullmatch(line) and _HEADER_NAMES.intersection(fields):
            self._take_header(fields)
            return 0
        if not self.has_header:
            return self._take_unlabelled(line, fields)
        if len(fields) < 2:
            return len(line)
        if b"T" in fields[0] and self._time:  # The ISO 8601 style adds a field with no title.
            del fields[0]
        if not line.endswith(b",") or len(fields) != len(self._names):
            if line.endswith(b",") and len(fields) == self._width_without_imu:
                return 0  # The IMU had no new sample.
            self._misfits += 1
            if self._misfits > _PATIENCE_ROWS:  # The settings have changed since the header.
                self.has_header = False
            raise ValueError
        if self._has_inertial:
            self._take_row(fields)
        return 0

    def _take_header(self, names: Sequence[bytes]) -> None:
        self.has_header, self._misfits = True, 0
        self._use_columns(names)
        self.advice.clear()
        if not self._has_inertial:
            self.advice["outputs"] = (
                "The OpenLog's columns lack aX to gZ. In its menu, turn accelerometer and gyro "
                "logging on and the DMP off."
            )

    def _take_unlabelled(self, line: bytes, fields: Sequence[bytes]) -> int:
        """Without a header, only rows of exactly the factory's shape are read."""
        if not self.awaits_header and (row := _FACTORY_ROW.fullmatch(line)):
            names = _WITH_MICROS if row[1] else _PLAIN
            if names != self._names:
                self._use_columns(names)
            self._take_row(fields)
            self.advice.pop("header", None)
            return 0
        if not _ROW.fullmatch(line):
            return len(line)
        self.rows += 1
        self._misfits += 1
        if self._misfits > _PATIENCE_ROWS and not self.awaits_header:
            self.advice["header"] = (
                "The OpenLog's columns are not the factory's, and its header has not been seen. "
                "Set protocol to openlog_artemis and baud to the board's to ask for it, or reset "
                "the board."
            )
        return 0 if _DATED_ROW.match(line) else len(line)  # Bare numbers could be anyone's.

    def _take_row(self, fields: Sequence[bytes]) -> None:
        v = decimals([fields[column] for column in self._columns], len(self._columns))
        # The firmware leaves the magnetometer in its own axes.
        mag = scaled((v[6], -v[7], -v[8]), MICROTESLA) if any(v[6:]) else None
        self._emit(scaled(v, DEGREE, 3), scaled(v, _MILLI_G), mag, self._clock_s(fields))
        self.rows += 1
        self._misfits = 0

    def _clock_s(self, fields: Sequence[bytes]) -> float | None:
        if self._micros is not None:
            return numbers([fields[self._micros]], 1)[0] / 1e6
        if self._time is not None and (time := _TIME.fullmatch(fields[self._time])):
            return int(time[1]) * 3600 + int(time[2]) * 60 + float(time[3])
        return None


def greet(decoder: OpenLogDecoder) -> Iterator[Command]:
    decoder.awaits_header = True  # At once, so that no row goes out just before the data halts.
    return _ask_for_header(decoder)


def _ask_for_header(decoder: OpenLogDecoder) -> Iterator[Command]:
    """Any byte opens the menu and halts the data; there, `h` prints the header and leaves."""
    yield Command(b"", 5.0, lambda: decoder.has_header or decoder.rows)
    if decoder.rows and not decoder.has_header:
        yield Command(b"h", 0.3, lambda: decoder.has_header)
    if decoder.rows and not decoder.has_header:
        yield Command(b"h", 2.0, lambda: decoder.has_header)
    decoder.awaits_header = False


class OpenLogFirmware(Firmware):
    variants = ("factory", "micros")
    _clock_s = 0.0
    _menu_closes_s = 0.0

    def boot(self) -> bytes:
        return b"Emulated OpenLog Artemis\r\nIMU online\r\n" + self._header()

    def _header(self) -> bytes:
        return b",".join(_WITH_MICROS if self.variant == "micros" else _PLAIN) + b",\r\n"

    def encode(self, reading: Reading) -> bytes:
        self._clock_s = reading.clock_s
        if self._clock_s < self._menu_closes_s:
            return b""
        microseconds = round(reading.clock_s * 1e6)
        seconds, hundredths = divmod(microseconds // 10_000, 100)
        time = (seconds // 3600 % 24, seconds // 60 % 60, seconds % 60, hundredths)
        row = b"01/01/2000,%02d:%02d:%02d.%02d," % time
        if self.variant == "micros":
            row += b"%d," % (microseconds % 2**32)
        x, y, z = scaled(reading.mag, 1 / MICROTESLA)
        values = (*scaled(reading.accel, 1 / _MILLI_G), *scaled(reading.gyro, 1 / DEGREE))
        return row + as_text((*values, x, -y, -z, 25.0, self.rate_hz), 2) + b",\r\n"

    def answer(self, heard: bytes) -> tuple[int, bytes]:
        if self._clock_s < self._menu_closes_s and heard[:1] in (b"h", b"x"):
            self._menu_closes_s = 0.0
            return 1, self._header() if heard[:1] == b"h" else b""
        self._menu_closes_s = self._clock_s + _MENU_TIMEOUT_S
        return 1, b"\r\nMenu\r\nh) Print the header\r\nx) Return to logging\r\n"


PROTOCOL = Protocol(OpenLogDecoder, OpenLogFirmware, greet=greet)
