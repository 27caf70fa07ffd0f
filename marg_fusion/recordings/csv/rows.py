"""Step 8: the numbers in a table's rows: by NumPy where the rows are clean, and else one by one."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from marg_fusion.errors import InputError
from marg_fusion.recordings.csv.cells import (
    SPACES,
    clock_seconds,
    is_comment,
    is_number,
    looks_numeric,
    split,
)
from marg_fusion.recordings.csv.devices import listed, several_devices
from marg_fusion.recordings.csv.header import is_rare
from marg_fusion.recordings.csv.layout import Layout
from marg_fusion.recordings.csv.text import Block
from marg_fusion.rotation import Array

_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_SUMMARY = re.compile(
    r"\W*(totals?|sum|mean|average)\b", re.IGNORECASE
)  # A spreadsheet's last row.


class Rows(NamedTuple):
    time: NDArray[np.longdouble]  # A double cannot hold nanoseconds since 1970.
    values: Array  # Of the layout's value columns.
    is_blank: NDArray[np.bool_]  # For each value: its cell was empty, as opposed to "nan".


def read_rows(layout: Layout) -> Iterator[tuple[Rows, float]]:
    """Blocks of rows, each with the share of the file that has been read."""
    table, parser = layout.table, _Parser(layout)
    for block in table.text.blocks(skipping=table.first_line):
        yield parser.parse(block), block.share_read
    parser.require_the_device()
    parser.warn_of_lines_left_out()


class _Parser:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._table = layout, layout.table
        self._time_column = next(iter(layout.clock.columns), None)
        self._columns = layout.value_columns
        self._wanted = [*layout.clock.columns[:1], *self._columns]
        self._comma_columns = layout.with_decimal_commas()
        self._width, self._named = layout.table.usual_width, layout.table.named_width
        self._devices: Counter[str] = Counter()  # Of the rows, as are
        self._sensors: Counter[str] = Counter()  # these.
        self._text_lines: list[int] = []
        self._short_line: tuple[int, int] | None = None  # Forgiven only if it is the last.

    def parse(self, block: Block) -> Rows:
        lines = block.lines
        if self._table.only:
            block = block._replace(lines=[line * self._is_the_sensors(line) for line in lines])
            lines = list(filter(None, block.lines))
        clean = not self._layout.clock.is_in_margin and self._parse_clean(lines)
        return clean or self._parse_each(block)

    def require_the_device(self) -> None:
        if (device := self._layout.device) and device.name not in self._devices:
            raise InputError(
                f"--device: {self._table.path} has no rows of {device.name!r}; choose from "
                + listed(sorted(self._devices.keys() - {""}))
            )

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
        self._warn_of_garbled("sensor", self._sensors, table.siblings)
        if (device := self._layout.device) and device.is_chosen:
            self._warn_of_garbled("device", self._devices, (device.name, ""))

    def _warn_of_garbled(self, what: str, counts: Counter[str], known: tuple[str, ...]) -> None:
        most = max(counts.values(), default=0)
        if rare := [
            own for own, count in counts.items() if own not in known and is_rare(count, most)
        ]:
            warnings.warn(
                f"{self._table.path}: left out {sum(counts[own] for own in rare)} rows whose "
                f"{what} is unknown or garbled: {listed([own[:20] for own in rare[:5]])}",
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
        if self._is_summary(lines[-1]):
            return None
        delimiter = None if separator == SPACES else separator
        owners: list[str] = []
        if device := self._layout.device:
            if device.column >= self._width:
                return None
            owners = [line.split(delimiter)[device.column].strip() for line in lines]
            own = [line for line, owner in zip(lines, owners, strict=True) if owner == device.name]
            if not own or "" in owners or (len(own) < len(lines) and not device.is_chosen):
                return None
            lines = own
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
                delimiter=delimiter,
                usecols=[self._wanted[0], *self._columns],
                ndmin=1,
            )
        except (ValueError, IndexError):
            return None
        if not np.isfinite(rows["time"]).all():
            return None
        self._devices.update(owners)
        return Rows(rows["time"], rows["values"], np.zeros(rows["values"].shape, bool))

    def _parse_each(self, block: Block) -> Rows:
        times, values, blanks = [], [], []
        for number, line in enumerate(block.lines, block.first_number):
            cells = split(line, self._table.separator)
            if not self._holds_data(cells, number):
                continue
            cells += [""] * (len(self._table.names) - len(cells))
            is_sample = any(cells[column] for column in self._layout.of_sample)
            if not self._is_the_devices(cells, is_sample):
                continue
            if not is_sample:  # Another sensor's row, which goes by its place and may have no time.
                times.append(np.longdouble(0))
            elif self._layout.clock.is_in_margin:
                times.append(self._arrival(block.margins[number - block.first_number], number))
            else:
                times.append(self._time(cells, number))
            values.append([self._value(cells, column, number) for column in self._columns])
            blanks.append([not cells[column] for column in self._columns])
        shape = (len(times), len(self._columns))
        return Rows(
            np.array(times, np.longdouble),
            np.array(values, float).reshape(shape),
            np.array(blanks, bool).reshape(shape),
        )

    def _is_the_sensors(self, line: str) -> bool:
        column, own = self._table.only or (0, "")
        cells = split(line, self._table.separator)
        label = cells[column] if column < len(cells) else ""
        if label == own or (any(map(looks_numeric, cells)) and not is_comment(cells)):
            self._sensors[label] += 1
        return label == own

    def _is_the_devices(self, cells: list[str], is_sample: bool) -> bool:
        if not (device := self._layout.device):
            return True
        self._devices[owner := cells[device.column]] += 1
        if owner in (device.name, "") or device.is_chosen:
            return owner in (device.name, "")
        if is_sample:
            raise several_devices(self._table, device.column, [device.name, owner])
        return True

    def _arrival(self, margin: str, number: int) -> np.longdouble:
        if (seconds := clock_seconds(margin)) is None:
            raise InputError(
                f"{self._table.path}, line {number} has no time before it; give --rate"
            )
        return seconds

    def _holds_data(self, cells: list[str], number: int) -> bool:
        table = self._table
        if not any(cells) or cells in table.header_rows or cells == ["\x1a"]:
            return False
        if is_comment(cells):
            return False
        if not any(map(looks_numeric, cells)) or self._is_summary(cells[0]):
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

    def _is_summary(self, start: str) -> bool:
        return bool(_SUMMARY.match(start)) and not _SUMMARY.match(self._table.first_rows[0][0])

    def _optional_from(self, width: int) -> int:
        """How many columns from `width` on are in whole sets that a sample can do without."""
        layout = self._layout
        sets = [found for found in layout.quantities.values() if found[0] not in layout.of_sample]
        return sum(len(columns) for columns in sets if min(columns) >= width)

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
        seconds = clock_seconds(cells[self._time_column], self._layout.clock.counts_ms)
        if seconds is not None:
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
        if is_number(re.sub(r"[\s'’]", "", cell)):
            mark = "comma" if column in self._comma_columns else "point"
            cure = f"use a decimal {mark} throughout, and no thousands separators"
        elif column == self._time_column:
            cure = "write times as numbers or as 2024-01-31 12:00:00.250, or give --rate"
        return InputError(
            f"{self._table.path}, line {number}: {cell[:40]!r} in {self._table.label([column])} "
            f"is not a number; {cure}"
        )
