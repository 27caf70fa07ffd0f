"""Rows of numbers from a home-made board; the parameters say what they mean."""

import codecs
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from marg_fusion.errors import ParameterError
from marg_fusion.parameters import Parameter
from marg_fusion.protocols.decoder import (
    DEGREE,
    LONGEST_LINE,
    MICROTESLA,
    G,
    LineDecoder,
    Vector,
    numbers,
    scaled,
)
from marg_fusion.protocols.spec import Firmware, Protocol, Reading, as_text

_UNITS = {
    "accel": {"m/s^2": 1.0, "g": G, "mg": G / 1000},
    "gyro": {"rad/s": 1.0, "deg/s": DEGREE},
    "mag": {"uT": MICROTESLA, "T": 1.0, "nT": 1e-9, "gauss": 1e-4, "milligauss": 1e-7},
    "time": {"ms": 1e-3, "us": 1e-6, "s": 1.0},
}
_SENSORS = ("accel", "gyro", "mag")
_AXES = [f"{sensor[0]}{axis}" for sensor in _SENSORS for axis in "xyz"]
_IGNORED = "_"
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_PATIENCE_ROWS = 5

PARAMETERS = (
    Parameter(
        "columns",
        ",".join(_AXES),
        "The fields in order: ax to gz, and optionally mx to mz and t; -ax negates, _ ignores",
    ),
    Parameter(
        "separator", ",", "Between fields; space stands for any run of blanks, tab for a tab"
    ),
    Parameter("prefix", "", "Text that begins each row of readings; other rows are skipped"),
    *(
        Parameter(f"{name}_unit", next(iter(units)), f"Unit of {name}", choices=tuple(units))
        for name, units in _UNITS.items()
    ),
    *(
        Parameter(f"{name}_scale", 1.0, f"Size of one count, in {name}_unit", "", 1e-12, 1e12)
        for name in _SENSORS
    ),
)


class CsvDecoder(LineDecoder):
    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        words = re.findall(r"[^\s,;]+", settings["columns"].lower())
        self._names = [word.removeprefix("-") for word in words]
        _check_columns(self._names, settings["columns"])
        present = [name for name in _AXES if name in self._names]
        self._columns = [self._names.index(name) for name in present]
        self._factors = [
            _UNITS[sensor][settings[f"{sensor}_unit"]]
            * settings[f"{sensor}_scale"]
            * (-1 if f"-{sensor[0]}{axis}" in words else 1)
            for sensor in _SENSORS
            for axis in "xyz"
        ]
        self._time = self._names.index("t") if "t" in self._names else None
        self._time_unit_s = _UNITS["time"][settings["time_unit"]]
        self.clock_tick_s = min(self._time_unit_s, 1e-3)
        self.clock_wraps_s = (2**32 * self._time_unit_s, 2**16 * self._time_unit_s)
        self._separator = _separator(settings["separator"])
        self._prefix = settings["prefix"].encode()
        self._is_first_partial = False
        self._misfits = 0

    def expect_partial_start(self) -> None:
        self._is_first_partial = not self._prefix  # "-9.81" cut short is still a number.

    def _take_line(self, line: bytes) -> int:
        start = line.rfind(self._prefix) if self._prefix else 0
        is_cut = self._is_first_partial or (len(line) == LONGEST_LINE and not self._prefix)
        self._is_first_partial = False
        if start < 0 or is_cut:
            return len(line)
        fields = self._split(line[start + len(self._prefix) :])
        if not any(fields) or self._is_header(fields):
            return 0
        try:
            self._take_row(fields)
        except ValueError:
            self._misfits += 1
            if self._misfits >= _PATIENCE_ROWS:
                self.advice["columns"] = (
                    f"Rows such as {line[:80].decode('latin-1')!a} do not hold the "
                    f"{len(self._names)} numbers that csv.columns lists ({len(fields)} fields "
                    "found). Check csv.columns, csv.separator, csv.prefix and baud."
                )
            raise
        self._misfits = 0
        self.advice.pop("columns", None)
        return start

    def _split(self, row: bytes) -> list[bytes]:
        row = row.removeprefix(codecs.BOM_UTF8).replace(b'"', b"")
        if self._prefix and self._separator:
            row = row.removeprefix(self._separator)
        if self._separator and b"," not in self._separator:
            row = row.replace(b",", b".")
        fields = row.split(self._separator)
        if len(fields) == len(self._names) + 1 and not fields[-1].strip():
            fields.pop()
        return fields

    def _is_header(self, fields: Sequence[bytes]) -> bool:
        if not fields[-1].strip()[:1].isalpha():
            return False
        titles = [field.strip().lower().decode("latin-1") for field in fields]
        if not set(_AXES[:6]) <= set(titles):
            return False
        pairs = zip(titles, self._names, strict=False)
        if any(title != name for title, name in pairs if title in _AXES and name != _IGNORED):
            self.advice["header"] = (
                f"The board's header is {','.join(titles)[:120]!a}, but csv.columns is "
                f"'{','.join(self._names)}', which is what counts. Check csv.columns."
            )
        return True

    def _take_row(self, fields: Sequence[bytes]) -> None:
        if len(fields) != len(self._names):
            raise ValueError
        texts = [fields[column] for column in self._columns]
        if all(text.strip().lower() in (b"", b"nan") for text in texts[6:]):
            del texts[6:]
        v = [x * factor for x, factor in zip(map(float, texts), self._factors, strict=False)]
        clock_s = None
        if self._time is not None:
            clock_s = numbers([fields[self._time]], 1)[0] * self._time_unit_s
        if not math.isfinite(sum(v)):
            raise ValueError
        mag: Vector | None = (v[6], v[7], v[8]) if any(v[6:]) else None
        self._emit((v[3], v[4], v[5]), (v[0], v[1], v[2]), mag, clock_s)


def _check_columns(names: Sequence[str], text: str) -> None:
    used = [name for name in names if name != _IGNORED]
    needed = _AXES if set(_AXES[6:]) & set(used) else _AXES[:6]
    if unknown := [name for name in used if name not in (*_AXES, "t")]:
        fault = f"has the unknown name '{unknown[0]}'"
    elif repeated := [name for name in (*_AXES, "t") if used.count(name) > 1]:
        fault = f"has '{repeated[0]}' twice"
    elif missing := [name for name in needed if name not in used]:
        fault = f"lacks {', '.join(missing)}"
    else:
        return
    raise ParameterError(
        f"parameter 'csv.columns' ({text!r}) {fault}; list the fields in order, as in "
        "'t,ax,ay,az,gx,gy,gz,mx,my,mz', with _ for one to ignore"
    )


def _separator(text: str) -> bytes | None:
    text = _SEPARATOR_NAMES.get(text.lower(), text)
    if not text or re.search(r'[-+.\d\r\n"]', text):
        raise ParameterError(
            f"parameter 'csv.separator' must be text that is no part of a number, such as ',', "
            f"';', 'space' or 'tab', not {text!r}"
        )
    return text.strip(" ").encode() or None


class CsvFirmware(Firmware):
    """`plain` fits the default parameters; `timed` begins each row with milliseconds."""

    variants = ("plain", "timed")

    def encode(self, reading: Reading) -> bytes:
        row = as_text((*reading.accel, *reading.gyro, *scaled(reading.mag, 1 / MICROTESLA)), 4)
        time = b"%d," % (round(reading.clock_s * 1000) % 2**32) if self.variant == "timed" else b""
        return time + row + b"\r\n"


PROTOCOL = Protocol(CsvDecoder, CsvFirmware, parameters=PARAMETERS, is_recognisable=False)
