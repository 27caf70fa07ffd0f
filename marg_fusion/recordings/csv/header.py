"""Step 3: what a table's columns are called in plain words, by its program or its file's name."""

import re
from collections import Counter
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from marg_fusion.recordings.csv import names
from marg_fusion.recordings.csv.cells import looks_numeric
from marg_fusion.recordings.csv.programs import PROGRAMS, UNKNOWN, Program
from marg_fusion.recordings.csv.stated_rate import labelled_rate_hz
from marg_fusion.recordings.csv.table import Table
from marg_fusion.text_files import detect_encoding

_BESIDE_BYTES = 1 << 16
_MOST_SENSORS = 32


@dataclass(frozen=True)
class Header(Table):
    program: Program
    meanings: list[str]  # The names as `names` understands them.

    @cached_property
    def stated_rate_hz(self) -> float | None:
        return labelled_rate_hz(self.titles)


def read_header(table: Table, expected: str = "") -> Header:
    """Bare axes that nothing else explains are taken for the sensor `expected`."""
    program = next((program for program in PROGRAMS if _fits(program, table)), UNKNOWN)
    given = [*program.fields, *table.names[len(program.fields) :]]
    meanings = [_translated(name, program) for name in _under_their_fields(given, table)]
    if not any(meanings):
        meanings = _bare_layout(table)
    bare = [column for column, name in enumerate(meanings) if names.is_bare_axis(name)]
    if len(bare) == 3 and not any(map(names.names_a_sensor, meanings)):
        stem = table.subject
        known = (name for pattern, name in program.files.items() if matches(pattern, stem))
        sensor = next(known, "") or names.sensor_of_file(stem, meanings[bare[0]]) or expected
        for column in bare:
            meanings[column] = f"{sensor} {meanings[column]}"
    shape = {field.name: getattr(table, field.name) for field in fields(Table)}
    shape["names"] = given
    return Header(**shape, program=program, meanings=meanings)


def parted_by_sensor(table: Table) -> list[Table]:
    """A table for each sensor, where a column says which of them a row's x, y and z are from."""
    if sum(map(names.is_bare_axis, table.names)) == 3:
        for column in range(len(table.names)):
            kinds = Counter(table.first_cells(column))
            sensors = _sensors_among(dict(kinds.most_common(_MOST_SENSORS)))
            # One alone may be the label of a manoeuvre, such as "acceleration".
            if len({names.sensor_of_file(kind, "") for kind in sensors}) > 1:
                return [
                    replace(
                        table,
                        first_rows=[r for r in table.first_rows if r[column : column + 1] == [own]],
                        only=(column, own),
                        siblings=tuple(sensors),
                    )
                    for own in sensors
                ]
    return [table]


def _sensors_among(counts: dict[str, int]) -> list[str]:
    """The labels that name a sensor, without rare ones such as "gyr" among many "gyro"."""
    sensor_of = {label: found for label in counts if (found := names.sensor_of_file(label, ""))}
    return sorted(
        label
        for label, sensor in sensor_of.items()
        if not any(
            sensor_of[other] == sensor and is_rare(counts[label], counts[other])
            for other in sensor_of
        )
    )


def is_rare(count: int, among: int) -> bool:
    """Whether rows with some label are so few that the label was probably garbled."""
    return count <= max(among / 100, min(3, among / 10))


def matches(pattern: str, name: str) -> re.Match[str] | None:
    if not (name := name.removesuffix(" (-)")):  # A row of units may have a dash for none.
        return None
    squeezed = pattern.replace("_", ""), re.sub(r"[\s_]", "", name)
    return re.fullmatch(pattern, name, re.IGNORECASE) or re.fullmatch(*squeezed, re.IGNORECASE)


def _fits(program: Program, table: Table) -> bool:
    if program.fields:
        return not any(table.names) and _prints_a_message(table, len(program.fields))
    marked = [[c for c, name in enumerate(table.names) if matches(m, name)] for m in program.marks]
    if not all(marked):
        return False
    if program.least_step:
        steps = np.diff(table.numbers(marked[0][0]))
        return bool(2 * np.sum(steps >= program.least_step) > len(steps))
    return bool(re.search(program.title, _titles(program, table), re.IGNORECASE))


def _prints_a_message(table: Table, width: int) -> bool:
    """Seconds, nanoseconds and the frame's name, and then the rest."""
    rows = [row for row in table.first_rows if any(row[width - 1 : width]) and not any(row[width:])]
    stamped = all([*map(looks_numeric, row[:3])] == [True, True, False] for row in rows)
    return 2 * len(rows) > len(table.first_rows) and stamped


def _titles(program: Program, table: Table) -> str:
    if not program.beside:
        return "\n".join(table.titles)
    try:
        with open(table.path.with_name(program.beside), "rb") as file:
            data = file.read(_BESIDE_BYTES)
    except OSError:
        return ""
    return re.sub("[;\t]", ",", data.decode(detect_encoding(data), "replace"))


def _under_their_fields(given: list[str], table: Table) -> list[str]:
    """A message that was flattened from its YAML has an empty column for a field, and then x."""
    result, field = [], ""
    for column, name in enumerate(given):
        if name.lower() not in tuple("wxyz"):
            field = "" if any(table.first_cells(column)) else name
        result.append(f"{field}.{name}" if field and field != name else name)
    return result


def _translated(name: str, program: Program) -> str:
    for pattern, plain in program.columns.items():
        if match := matches(pattern, name):
            return match.expand(plain)
    return name


def _bare_layout(table: Table) -> list[str]:
    """With no header, three columns are one sensor's axes. A rising fourth before them is time."""
    filled = [column for column in range(len(table.names)) if any(table.first_cells(column))]
    layout: list[str] = []
    if filled == [0, 1, 2]:
        layout = [*"xyz"]
    elif filled == [0, 1, 2, 3] and np.mean(np.diff(table.numbers(0), append=np.inf) >= 0) > 0.95:
        layout = [*"txyz"]
    return layout + [""] * (len(table.names) - len(layout))
