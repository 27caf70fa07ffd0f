"""The numbers in a table's rows: by NumPy where the rows are clean, and else one by one."""

import math
import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from marg_fusion.errors import InputError
from marg_fusion.recordings.csv.cells import SPACES, clock_seconds, is_comment, is_number, split
from marg_fusion.recordings.csv.columns import Columns
from marg_fusion.rotation import Array

_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}


class Rows(NamedTuple):
    time: NDArray[np.longdouble]  # A double cannot hold nanoseconds since 1970.
    values: Array  # Each quantity's columns in turn, and last any nanoseconds.
    is_blank: NDArray[np.bool_]  # For each value: its cell was empty, as opposed to "nan".


def read_rows(columns: Columns) -> Iterator[tuple[Rows, float]]:
    """Blocks of rows, each with the share of the file that has been read."""
    table, parser = columns.table, _Parser(columns)
    for block in table.text.blocks(skipping=table.first_line):
        yield parser.parse(block.lines, block.first_number), block.share_read
    parser.warn_of_lines_left_out()


class _Parser:
    def __init__(self, columns: Columns) -> None:
        self._table = table = columns.table
        self._time_column = next(iter(columns.time), None)
        self._columns = [c for found in columns.quantities.values() for c in found]
        self._columns += columns.time[1:]
        self._wanted = columns.time[:1] + self._columns
        self._comma_columns = columns.with_decimal_commas
        self._width, self._named = table.usual_width, table.named_width
        self._text_lines: list[int] = []
        self._short_line: tuple[int, int] | None = None  # Forgiven only if it is the last.

    def parse(self, lines: list[str], first_number: int) -> Rows:
        return self._parse_clean(lines) or self._parse_each(lines, first_number)

    def warn_of_lines_left_out(self) -> None:
        table = self._table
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

    def _parse_clean(self, lines: list[str]) -> Rows | None:
        separator = self._table.separator
        if separator == SPACES:
            widths = {len(line.split()) for line in lines}
        else:
            widths = {line.count(separator) + 1 for line in lines}
        if widths != {self._width} or self._short_line or any('"' in line for line in lines):
            return None
        if self._comma_columns:  # Swapped, so that a point among them is not passed over.
            if separator == "," or self._comma_columns != set(self._wanted):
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
        return cell.replace(".", "!").replace(",", ".") if column in self._comma_columns else cell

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
            mark = "comma" if column in self._comma_columns else "point"
            cure = f"use a decimal {mark} throughout, and no thousands separators"
        elif column == self._time_column:
            cure = "write times as numbers or as 2024-01-31 12:00:00.250, or give --rate"
        return InputError(
            f"{self._table.path}, line {number}: {cell[:40]!r} in {self._table.label([column])} "
            f"is not a number; {cure}"
        )
