"""Step 2: the shape of a table as people save it: separator, title rows and header."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from marg_fusion.errors import InputError
from marg_fusion.recordings.csv.cells import (
    COMMENT_MARKS,
    SPACES,
    is_comment,
    is_number,
    looks_numeric,
    split,
)
from marg_fusion.recordings.csv.labels import column_names, shares_a_label
from marg_fusion.recordings.csv.text import Text
from marg_fusion.rotation import Array

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": SPACES}
_BRACKETED = re.compile(r"[(\[].*[)\]]")
_FEWEST_NUMBERS = 3
SomeTable = TypeVar("SomeTable", bound="Table")


@dataclass(frozen=True)
class Table:
    text: Text
    separator: str
    names: list[str]  # One for each column; empty text where the header gives none.
    header_rows: list[list[str]]
    first_line: int  # Lines before the data.
    first_rows: list[list[str]]
    only: tuple[int, str] | None  # Its rows are those with this text in this column.
    siblings: tuple[str, ...]  # The texts there of all the sensors.

    @property
    def path(self) -> Path:
        return self.text.path

    @property
    def subject(self) -> str:
        """What may name its sensor."""
        return self.only[1] if self.only else self.path.stem

    @property
    def origin(self) -> str:
        return f"{self.path.name} (rows of {self.only[1]!r})" if self.only else self.path.name

    @cached_property
    def usual_width(self) -> int:
        widths = [len(row) for row in self.first_rows]
        return max(set(widths), key=widths.count)

    @cached_property
    def named_width(self) -> int:
        """Up to the last column that has a name."""
        return max((i + 1 for i, name in enumerate(self.names) if name), default=0)

    def first_cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.first_rows]

    def numbers(self, column: int) -> Array:
        """The first cells, well enough to judge the column by; NaN for what is no number."""
        return np.array(list(map(_roughly, self.first_cells(column))))

    def rows_with(self, columns: list[int]) -> list[list[str]]:
        return [row for row in self.first_rows if any(row[c] for c in columns if c < len(row))]

    def with_values_in(self: SomeTable, columns: list[int]) -> SomeTable:
        """Without the first rows that are blank there, unless all are."""
        return replace(self, first_rows=self.rows_with(columns) or self.first_rows)

    @property
    def titles(self) -> list[str]:
        above = self.text.head[: self.first_line]
        return [line for line in above if split(line, self.separator) not in self.header_rows]

    def describe(self) -> str:
        name = next((k for k, v in SEPARATORS.items() if v == self.separator), repr(self.separator))
        return f"text: {self.text.encoding}, {name}-separated, data from line {self.first_line + 1}"

    def label(self, columns: list[int]) -> str:
        return ", ".join(
            repr(self.names[c]) if self.names[c] else f"column {c + 1}" for c in columns
        )

    def list_columns(self) -> str:
        if not any(self.names):
            return f"It has no header, and columns 1 to {len(self.names)}"
        listed = ", ".join(f"{i + 1} {name[:40]!r}" for i, name in enumerate(self.names[:60]))
        return f"Its columns are {listed}"


def _roughly(cell: str) -> float:
    try:
        number = float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return np.nan
    return number if abs(number) < 1e100 else np.nan


def _is_data(cells: list[str]) -> bool:
    numbers = sum(map(looks_numeric, cells))
    mostly = 2 * numbers > sum(map(bool, cells)) or numbers >= 2 * _FEWEST_NUMBERS
    return numbers >= _FEWEST_NUMBERS and mostly and not is_comment(cells)


def find_table(text: Text, separator: str) -> Table:
    """An empty `separator` is detected."""
    lines = text.head
    separator = "," if text.labels else _separator(lines, separator)
    rows = [split(line, separator) for line in lines]
    data = [index for index, cells in enumerate(rows) if _is_data(cells)]
    if not data:
        raise InputError(text.explain_lack_of_data())
    # A title row may hold a few numbers too, so the table starts at the first of the usual width.
    width = Counter(len(rows[index]) for index in data).most_common(1)[0][0]
    first = next(index for index in data if len(rows[index]) >= width)
    while first and (not any(rows[first - 1]) or _is_row_of_values(rows[first - 1])):
        first -= 1
    above = [cells for cells in rows[:first] if sum(map(bool, cells)) > 1]
    while above and not _may_be_header(above[-1], width):  # Notes between header and data.
        above.pop()
    header_rows, names = _header(above, width, separator)
    if text.labels:
        header_rows, names = [], column_names(text.labels)
        # A sample whose labels differ is no title, and must be reported as left out.
        first = next((i for i in range(first) if shares_a_label(lines[i], text.labels)), first)
    first += next(index for index, cells in enumerate(rows[first:]) if any(cells))
    names += [""] * (width - len(names))
    return Table(text, separator, names, header_rows, first, [rows[i] for i in data], None, ())


def _may_be_header(cells: list[str], width: int) -> bool:
    words = sum(bool(cell) and not is_number(cell) for cell in cells)
    return words >= min(width / 2, 2 * _FEWEST_NUMBERS)


def _is_row_of_values(cells: list[str]) -> bool:
    """True even of a damaged row, which must be reported and not taken for the header."""
    return _is_data(cells) or (len(cells) > _FEWEST_NUMBERS and is_number(cells[0]))


def _separator(lines: list[str], given: str) -> str:
    if given:
        separator = SEPARATORS.get(given.lower(), "\t" if given == "\\t" else given)
        if len(separator) != 1 or separator in '"\r\n':
            raise InputError(
                f"--separator must be one character or one of {', '.join(SEPARATORS)}, "
                f"not {given!r}"
            )
        return separator
    sample = [line for line in lines if line.strip()][-50:]

    def merit(separator: str) -> tuple[int, int]:
        rows = [cells for line in sample if _is_data(cells := split(line, separator))]
        # Cut at its decimal commas, a row falls into pieces like "25;0", which are no numbers.
        return len(rows), -sum(bool(c) and not looks_numeric(c) for cells in rows for c in cells)

    return max(SEPARATORS.values(), key=merit)


def _header(
    above: list[list[str]], width: int, separator: str
) -> tuple[list[list[str]], list[str]]:
    """The header's rows, and a name for each column. Units or axes may have a row of their own."""
    if not above:
        return [], []
    rows = [above[-1]]
    for upper in above[-2:-4:-1]:
        if not _qualifies_the_row_above(rows[0]) or len(upper) < width - 3:
            break
        rows.insert(0, upper)
    names = [""] * max(map(len, rows))
    for row in rows:
        cells = _rejoined(row) if separator == SPACES else list(row)
        cells[0] = cells[0].lstrip("#%/ ") if cells[0].startswith(COMMENT_MARKS) else cells[0]
        are_units = row is not rows[0] and not _holds_axes(row)
        group = ""
        for column in range(len(names)):
            cell = cells[column] if column < len(cells) else ""
            below = any(column < len(lower) and lower[column] for lower in rows[1:])
            if row is rows[0] and len(rows) > 1:  # A group's name stands over its first column.
                cell = group = cell or (group if below else "")
            if cell and are_units and not _BRACKETED.fullmatch(cell):
                cell = f"({cell})"
            names[column] = f"{names[column]} {cell}".strip()
    while names and not names[-1]:
        names.pop()
    return rows, [name.replace("（", "(").replace("）", ")") for name in names]


def _holds_axes(row: list[str]) -> bool:
    return sum(bool(re.match(r"[xyz]\b", cell, re.IGNORECASE)) for cell in row) >= 3


def _qualifies_the_row_above(row: list[str]) -> bool:
    """Axes and units repeat along a row, and names do not."""
    cells = [cell for cell in row if cell]
    return _holds_axes(row) or len(cells) - len(set(cells)) >= 2


def _rejoined(cells: list[str]) -> list[str]:
    """Where spaces separate the columns, a unit in brackets belongs to the name before it."""
    names: list[str] = []
    for cell in cells:
        if names and _BRACKETED.fullmatch(cell) and not _BRACKETED.fullmatch(names[-1]):
            names[-1] += f" {cell}"
        elif cell not in COMMENT_MARKS:
            names.append(cell)
    return names
