"""Step 7: all that is needed to read one stream of samples out of a table."""

import re
from dataclasses import dataclass

from marg_fusion.errors import InputError
from marg_fusion.recordings.csv.cells import is_number
from marg_fusion.recordings.csv.clock import Clock
from marg_fusion.recordings.csv.devices import Device
from marg_fusion.recordings.csv.header import Header

_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}([.,]\d{3})+")


@dataclass(frozen=True)
class Layout:
    table: Header
    quantities: dict[str, list[int]]  # With their columns in the order of the axes.
    of_sample: list[int]  # A row is a sample if it has a value in one of these columns.
    clock: Clock
    device: Device | None = None

    def __post_init__(self) -> None:
        table = self.table
        filled = min(max(i for i, cell in enumerate(row) if cell) + 1 for row in table.first_rows)
        if table.named_width and filled > table.named_width:
            raise InputError(
                f"{table.path}: the header names {table.named_width} columns, but the rows have "
                f"{filled}. Name every column; if commas are both the decimal mark and the "
                "separator, save the file with semicolons between columns"
            )

    @property
    def value_columns(self) -> list[int]:
        """Each quantity's in turn, and last any fraction of a second."""
        return [c for found in self.quantities.values() for c in found] + [*self.clock.columns[1:]]

    def with_decimal_commas(self) -> set[int]:
        """A column goes by its own cells. If all could be thousands, it follows the others."""

        def lean(cells: list[str]) -> int:
            return sum(("," in cell) - ("." in cell) for cell in cells)

        columns = [*self.clock.columns[:1], *self.value_columns]
        cells = {column: self.table.first_cells(column) for column in columns}
        if not any("," in cell for own in cells.values() for cell in own):
            return set()
        numbers = {column: list(filter(is_number, own)) for column, own in cells.items()}
        sure = {c: lean([n for n in numbers[c] if not _THOUSANDS.fullmatch(n)]) for c in columns}
        overall = sum(sure.values()) or sum(map(lean, numbers.values()))
        return {column for column in columns if (sure[column] or overall) > 0}
