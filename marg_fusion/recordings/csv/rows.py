"""The numbers in a table's rows: by NumPy where the rows are clean, and else one by one."""

import itertools
import math
import re
import warnings
from collections.abc import Iterator
from datetime import datetime, timedelta, timezone
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from marg_fusion.errors import InputError
from marg_fusion.recordings.csv.columns import label
from marg_fusion.recordings.csv.table import SPACES, Table, is_comment, is_number, split
from marg_fusion.rotation import Array

_BLOCK_CHARACTERS = 1 << 21
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}([.,]\d{3})+")
_CLOCK = re.compile(
    r"(?:(\d{4})[-/](\d\d?)[-/](\d\d?)[T _]+)?(\d\d?):(\d\d):(\d\d)(?:[.,:](\d+))?"
    r" ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?"
)


class Rows(NamedTuple):
    time: NDArray[np.longdouble]  # A double cannot hold nanoseconds since 1970.
    values: Array
    is_blank: NDArray[np.bool_]  # For each value: its cell was empty, as opposed to "nan".


def clock_seconds(cell: str) -> np.longdouble | None:
    """Seconds since 1970 for an ISO 8601 date and time, or since midnight for a time alone."""
    if not (match := _CLOCK.fullmatch(cell)):
        return None
    year, month, day, hour, minute, second, fraction, sign, zone_h, zone_min = match.groups()
    offset = timedelta(hours=int(zone_h or 0), minutes=int(zone_min or 0))
    try:
        zone = timezone(-offset if sign == "-" else offset)
        midnight = datetime(int(year or 1970), int(month or 1), int(day or 1), tzinfo=zone)
    except ValueError:
        return None
    whole = int(midnight.timestamp()) + 3600 * int(hour) + 60 * int(minute) + int(second)
    return np.longdouble(whole) + np.longdouble(f"0.{fraction or 0}")


def _with_decimal_commas(table: Table, columns: list[int]) -> set[int]:
    """A column goes by its own cells. If all of them could be thousands, it follows the others."""

    def lean(cells: list[str]) -> int:
        return sum(("," in cell) - ("." in cell) for cell in cells)

    numbers = {column: list(filter(is_number, table.first_cells(column))) for column in columns}
    sure = {c: lean([n for n in numbers[c] if not _THOUSANDS.fullmatch(n)]) for c in columns}
    overall = sum(sure.values()) or sum(map(lean, numbers.values()))
    return {column for column in columns if (sure[column] or overall) > 0}


class RowReader:
    def __init__(self, table: Table, time_column: int | None, columns: list[int]) -> None:
        self.share_read = 0.0
        self._table = table
        self._time_column = time_column
        self._columns = columns
        self._wanted = columns if time_column is None else [time_column, *columns]
        self.comma_columns = _with_decimal_commas(table, self._wanted)
        widths = [len(row) for row in table.first_rows]
        self._width = max(set(widths), key=widths.count)
        self._named = max((i + 1 for i, name in enumerate(table.names) if name), default=0)
        self._text_lines: list[int] = []
        self._short_line: tuple[int, int] | None = None  # Forgiven only if it is the last.
        self._check_header_fits()

    def _check_header_fits(self) -> None:
        filled = min(max(i for i, c in enumerate(row) if c) + 1 for row in self._table.first_rows)
        if self._named and filled > self._named:
            raise InputError(
                f"{self._table.path}: the header names {self._named} columns, but the rows have "
                f"{filled}. Name every column; if commas are both the decimal mark and the "
                "separator, save the file with semicolons between columns"
            )

    def blocks(self) -> Iterator[Rows]:
        table = self._table
        self._text_lines, self._short_line = [], None  # The unit of time may take a first pass.
        size = max(table.path.stat().st_size, 1)
        with table.open() as file:
            for _ in itertools.islice(file, table.first_line):
                pass
            line_number = table.first_line + 1
            for lines in self._lines(file):
                yield self._parse_clean(lines) or self._parse_each(lines, line_number)
                line_number += len(lines)
                self.share_read = file.buffer.tell() / size
        if self._short_line:
            warnings.warn(
                f"{table.path} was cut off in line {self._short_line[0]}; that line is left out",
                stacklevel=2,
            )
        if self._text_lines:
            warnings.warn(
                f"{table.path}: left out {len(self._text_lines)} lines of text among the data, "
                f"the first at line {self._text_lines[0]}",
                stacklevel=2,
            )

    def _lines(self, file: TextIO) -> Iterator[list[str]]:
        while text := file.read(_BLOCK_CHARACTERS):
            text += (rest := file.readline(_BLOCK_CHARACTERS))
            if len(rest) == _BLOCK_CHARACTERS and rest.strip("\0"):
                raise InputError(f"{self._table.path} has a line of over 2 MB; is it a table?")
            yield text.removesuffix("\n").split("\n")

    def _parse_clean(self, lines: list[str]) -> Rows | None:
        separator = self._table.separator
        if separator == SPACES:
            widths = {len(line.split()) for line in lines}
        else:
            widths = {line.count(separator) + 1 for line in lines}
        if widths != {self._width} or self._short_line or any('"' in line for line in lines):
            return None
        if self.comma_columns:  # Swapped, so that a point among them is not passed over.
            if separator == "," or self.comma_columns != set(self._wanted):
                return None
            swap = str.maketrans(",.", ".!")
            lines = [line.translate(swap) for line in lines]
        layout = [("time", np.longdouble), ("values", float, (len(self._columns),))]
        try:
            rows = np.loadtxt(
                lines,
                np.dtype(layout),
                comments=None,
                delimiter=None if separator == SPACES else separator,
                usecols=[self._wanted[0], *self._columns],
                ndmin=1,
            )
        except (ValueError, IndexError):
            return None
        if not np.isfinite(rows["time"]).all():
            return None
        return Rows(rows["time"], rows["values"], np.zeros(rows["values"].shape, bool))

    def _parse_each(self, lines: list[str], first_number: int) -> Rows:
        times, values, blanks = [], [], []
        for number, line in enumerate(lines, first_number):
            cells = split(line, self._table.separator)
            if not self._is_sample(cells, number):
                continue
            cells += [""] * (len(self._table.names) - len(cells))
            times.append(self._time(cells, number))
            values.append([self._value(cells, column, number) for column in self._columns])
            blanks.append([not cells[column] for column in self._columns])
        shape = (len(times), len(self._columns))
        return Rows(
            np.array(times, np.longdouble),
            np.array(values, float).reshape(shape),
            np.array(blanks, bool).reshape(shape),
        )

    def _is_sample(self, cells: list[str], number: int) -> bool:
        table = self._table
        if not any(cells) or cells in table.header_rows or cells == ["\x1a"]:
            return False
        if is_comment(cells):
            return False
        if not any(is_number(cell) or cell.lower() == "nan" for cell in cells):
            self._text_lines.append(number)
            return False
        if self._short_line:
            raise self._wrong_width(*self._short_line)
        if any(cells[max(self._width, self._named) :]):
            raise self._wrong_width(number, len(cells))
        # Some programs leave off the empty cells at the end of a row: a whole sensor, at least.
        lacking = sum(column >= len(cells) for column in self._wanted)
        is_short = len(cells) < min(self._width, self._named or self._width)
        if is_short and not 0 < lacking == self._optional_from(len(cells)):
            self._short_line = (number, len(cells))
            return False
        return True

    def _optional_from(self, width: int) -> int:
        """How many columns from `width` on are in whole sets after the gyro and accelerometer."""
        optional = self._columns[6:]
        sets = [optional[:3], optional[3:]] if len(optional) == 7 else [optional]
        return sum(len(columns) for columns in sets if columns and min(columns) >= width)

    def _wrong_width(self, number: int, width: int) -> InputError:
        return InputError(
            f"{self._table.path}, line {number} has {width} cells, where other rows have "
            f"{self._width}; mend or remove that line"
        )

    def _plain(self, cells: list[str], column: int) -> str:
        cell = cells[column].replace("−", "-").replace("_", "!")
        return cell.replace(".", "!").replace(",", ".") if column in self.comma_columns else cell

    def _value(self, cells: list[str], column: int, number: int) -> float:
        try:
            return float(self._plain(cells, column))
        except ValueError:
            if cells[column].lower() in _MISSING:
                return math.nan
            raise self._not_a_number(cells, column, number) from None

    def _time(self, cells: list[str], number: int) -> np.longdouble:
        if self._time_column is None:
            return np.longdouble(0)
        if (seconds := clock_seconds(cells[self._time_column])) is not None:
            return seconds
        try:
            if math.isfinite(float(plain := self._plain(cells, self._time_column))):
                return np.longdouble(plain)
        except ValueError:
            pass
        raise self._not_a_number(cells, self._time_column, number)

    def _not_a_number(self, cells: list[str], column: int, number: int) -> InputError:
        cell = cells[column]
        cure = "correct or remove it"
        if is_number(re.sub(r"[\s']", "", cell)):
            mark = "comma" if column in self.comma_columns else "point"
            cure = f"use a decimal {mark} throughout, and no thousands separators"
        elif column == self._time_column:
            cure = "write times as numbers or as 2024-01-31 12:00:00.250, or give --rate"
        return InputError(
            f"{self._table.path}, line {number}: {cell[:40]!r} in {label(self._table, [column])} "
            f"is not a number; {cure}"
        )
