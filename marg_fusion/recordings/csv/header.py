"""Step 3: what a table's columns are called in plain words, by its program or its file's name."""

import re
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from marg_fusion.recordings.csv import names
from marg_fusion.recordings.csv.cells import looks_numeric
from marg_fusion.recordings.csv.programs import PROGRAMS, UNKNOWN, Program
from marg_fusion.recordings.csv.table import Table
from marg_fusion.text_files import detect_encoding

_BESIDE_BYTES = 1 << 16
# The label must begin a cell or a line, which leaves out a baud rate and a filter's frequency.
_STATED_RATE = re.compile(
    r"(?:^|[,;|\t])\W*"
    r"(?:(?:(?:sampl(?:e|ing)|output|update|data|imu|log(?:ging)?|recording)[ _]?)*"
    r"(?:rate|freq(?:uency)?)|fs|odr|(?:sampled|recorded|logged) at)"
    r"[\W_]*?(?P<before>k?hz)?[^\w-]*?(?P<number>\d+(?:[.,]\d\d?(?!\d)|\.\d+)?)"
    r"(?:\W*(?P<after>k?hz|sps)\b|(?=\s*(?:$|[,;|\t\"])))",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Header(Table):
    program: Program
    meanings: list[str]  # The names as `names` understands them.

    @cached_property
    def stated_rate_hz(self) -> float | None:
        """If the title rows give one, and only one."""
        rates = {
            float(match["number"].replace(",", "."))
            * (1000 if "k" in f"{match['before']}{match['after']}".lower() else 1)
            for line in self.titles
            for match in _STATED_RATE.finditer(line)
        }
        return rates.pop() if len(rates) == 1 and 0.01 <= min(rates) <= 1e6 else None


def read_header(table: Table, expected: str = "") -> Header:
    """Bare axes that nothing else explains are taken for the sensor `expected`."""
    program = next((program for program in PROGRAMS if _fits(program, table)), UNKNOWN)
    given = [*program.fields, *table.names[len(program.fields) :]]
    meanings = [_translated(name, program) for name in given]
    if not any(meanings):
        meanings = _bare_layout(table)
    bare = [column for column, name in enumerate(meanings) if names.is_bare_axis(name)]
    if len(bare) == 3 and not any(map(names.names_a_sensor, meanings)):
        stem = table.path.stem
        known = (name for pattern, name in program.files.items() if matches(pattern, stem))
        sensor = next(known, "") or names.sensor_of_file(stem, meanings[bare[0]]) or expected
        for column in bare:
            meanings[column] = f"{sensor} {meanings[column]}"
    shape = {field.name: getattr(table, field.name) for field in fields(Table)}
    shape["names"] = given
    return Header(**shape, program=program, meanings=meanings)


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
