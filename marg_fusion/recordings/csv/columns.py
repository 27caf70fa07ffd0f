"""Step 3: which columns of a table hold which quantity, and in what unit."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from marg_fusion.errors import InputError
from marg_fusion.recordings.csv import names
from marg_fusion.recordings.csv.cells import clock_seconds, is_number
from marg_fusion.recordings.csv.names import AXES
from marg_fusion.recordings.csv.table import Table
from marg_fusion.recordings.options import NONE, ReadOptions
from marg_fusion.recordings.units import ARBITRARY, Unit, given_unit, si_unit, unit_names

INERTIAL = ("gyro", "accel")  # Every sample has both.
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}([.,]\d{3})+")


@dataclass(frozen=True)
class Columns:
    table: Table
    quantities: dict[str, list[int]]  # Those found, with their columns in the order of the axes.
    units: dict[str, Unit]  # Of the sensors among them.
    time: list[int]  # One; or seconds and nanoseconds; or none, if a rate is given.
    time_unit: tuple[Unit, str] | None  # And how it is known, if it is without the values.
    with_decimal_commas: set[int]
    guesses: list[str]  # One for each quantity that was looked for.


def sensor_columns(table: Table, options: ReadOptions, given_units: Mapping[str, Unit]) -> Columns:
    """The gyro and the accelerometer, and the magnetometer and the truth if they are there."""
    quantities: dict[str, list[int]] = {}
    units, guesses = {}, []
    for quantity in (*INERTIAL, "mag", "truth")[: 3 + options.with_truth]:
        found = _find_columns(table, quantity, getattr(options, f"{quantity}_columns"))
        if quantity in INERTIAL:
            _require_values(table, quantity, found)
        if twice := set(found) & set().union(*quantities.values()):
            raise InputError(
                f"{table.path}: {table.label(sorted(twice))} would be read as two quantities; "
                f"give {_option_for(quantity)}"
            )
        guess = f"{quantity}: {table.label(found) or 'none'}"
        if found:
            quantities[quantity] = found
        if found and quantity != "truth":
            units[quantity], reason = _sensor_unit(table, quantity, found, given_units)
            guess += f" in {units[quantity].name} ({reason})"
        guesses.append(guess)
    return _with_time(table, options, quantities, units, guesses)


def reference_columns(table: Table, options: ReadOptions) -> Columns:
    """The truth, in a table that need hold nothing else."""
    found = _find_columns(table, "truth", options.truth_columns)
    if not found:
        raise InputError(
            f"found no quaternion in {table.path}; head its columns qw, qx, qy and qz, or give "
            f"--truth-columns W,X,Y,Z. {table.list_columns()}"
        )
    return _with_time(table, options, {"truth": found}, {}, [f"truth: {table.label(found)}"])


def _with_time(
    table: Table,
    options: ReadOptions,
    quantities: dict[str, list[int]],
    units: dict[str, Unit],
    guesses: list[str],
) -> Columns:
    time = [] if options.rate else _find_columns(table, "time", options.time_column)
    if not time and not options.rate:
        raise InputError(
            f"{table.path} has no time column; give --time-column or --rate. {table.list_columns()}"
        )
    _require_header_to_fit(table)
    time_unit = _time_unit(table, time[0], options.time_unit) if time else None
    values = [column for found in quantities.values() for column in found]
    commas = _with_decimal_commas(table, time + values)
    return Columns(table, quantities, units, time, time_unit, commas, guesses)


def _require_values(table: Table, quantity: str, columns: list[int]) -> None:
    if not columns:
        raise InputError(
            f"found no {quantity} columns in {table.path}; head them {quantity}_x, {quantity}_y "
            f"and {quantity}_z, or give --{quantity}-columns X,Y,Z by name or number. "
            + table.list_columns()
        )
    if empty := [column for column in columns if not any(table.first_cells(column))]:
        raise InputError(
            f"{table.path} has no values under {table.label(empty)}; export all three axes, or "
            f"give --{quantity}-columns"
        )


def _require_header_to_fit(table: Table) -> None:
    filled = min(max(i for i, cell in enumerate(row) if cell) + 1 for row in table.first_rows)
    if table.named_width and filled > table.named_width:
        raise InputError(
            f"{table.path}: the header names {table.named_width} columns, but the rows have "
            f"{filled}. Name every column; if commas are both the decimal mark and the "
            "separator, save the file with semicolons between columns"
        )


def _option_for(quantity: str) -> str:
    return "--time-column" if quantity == "time" else f"--{quantity}-columns"


def _find_columns(table: Table, quantity: str, given: str) -> list[int]:
    """The columns in the order of their axes; none if the table does not have the quantity."""
    if given:
        return [] if given.lower() == NONE else _given_columns(table, quantity, given)
    groups: dict[tuple[int, tuple[str, ...]], list[tuple[str, int]]] = defaultdict(list)
    for column, name in enumerate(table.names):
        if meaning := names.meaning_of(name, quantity):
            groups[meaning[0]].append((meaning[1], column))
    axes = AXES[quantity]
    whole = {key: found for key, found in groups.items() if set(dict(found)) == set(axes)}
    if not whole:
        partial = max(groups.values(), key=len, default=[])
        if quantity == "mag" and len(partial) == 2:
            raise InputError(
                f"{table.path} has only two magnetometer axes, "
                f"{table.label([column for _, column in partial])}; give --mag-columns X,Y,Z "
                "or --mag-columns none"
            )
        return []
    best = [found for key, found in whole.items() if key[0] == min(whole)[0]]
    if quantity == "time":
        times = [found[0][1] for found in best[:2]]
        is_pair = len(times) == 2 and names.are_parts_of_one_time(*(table.names[c] for c in times))
        return times if is_pair else times[:1]
    if len(best) > 1 or len(best[0]) > len(axes):
        choices = "; ".join(table.label([column for _, column in found]) for found in best)
        raise InputError(
            f"{table.path} has several sets of columns that could be the {quantity}: {choices}. "
            f"Choose with {_option_for(quantity)}, by name or number"
        )
    return [dict(best[0])[axis] for axis in axes]


def _given_columns(table: Table, quantity: str, given: str) -> list[int]:
    def plain(name: str) -> str:
        return " ".join(name.lower().split())

    columns = []
    for wanted in map(plain, [given] if quantity == "time" else given.split(",")):
        matches = [i for i, name in enumerate(table.names) if plain(name) == wanted] or [
            i for i, name in enumerate(table.names) if plain(names.without_brackets(name)) == wanted
        ]
        if not matches and wanted.isdecimal() and 1 <= int(wanted) <= len(table.names):
            matches = [int(wanted) - 1]
        if len(matches) != 1:
            raise InputError(
                f"{_option_for(quantity)}: {table.path} has {'several' if matches else 'no'} "
                f"column{'s' * bool(matches)} '{wanted}'. {table.list_columns()}"
            )
        columns += matches
    if not len(columns) == len(set(columns)) == len(AXES[quantity]):
        raise InputError(
            f"{_option_for(quantity)} takes {len(AXES[quantity])} different columns, in the order "
            f"{','.join(AXES[quantity])}, not {given!r}"
        )
    return columns


def _sensor_unit(
    table: Table, quantity: str, columns: list[int], given: Mapping[str, Unit]
) -> tuple[Unit, str]:
    if quantity in given:
        return given[quantity], f"--{quantity}-unit"
    if unit := _header_unit(table, quantity, columns):
        return unit, "from the header"
    return ARBITRARY if quantity == "mag" else si_unit(quantity), f"assumed; see --{quantity}-unit"


def _time_unit(table: Table, column: int, given: str) -> tuple[Unit, str] | None:
    if given:
        return given_unit("time", given), "--time-unit"
    if any(clock_seconds(cell) is not None for cell in table.first_cells(column)[:10]):
        return si_unit("time"), "clock times"
    if unit := _header_unit(table, "time", [column]):
        return unit, "from the header"
    return None


def _header_unit(table: Table, quantity: str, columns: list[int]) -> Unit | None:
    """The unit that the header gives these columns, if it gives one."""
    units = {_unit_in(table, quantity, column) for column in columns} - {None}
    if len(units) > 1:
        raise InputError(
            f"{table.path}: the units of {table.label(columns)} differ; correct the header, or "
            f"give --{quantity}-unit"
        )
    return units.pop() if units else None


def _unit_in(table: Table, quantity: str, column: int) -> Unit | None:
    name = table.names[column]
    unit = names.unit_in(name, quantity)
    # The field's unit does not affect the orientation.
    if not unit and names.notes_in(name) and quantity != "mag":
        raise InputError(
            f"{table.path}: the unit of {name!r} is not one of {unit_names(quantity)}; give "
            f"--{quantity}-unit, as one of those or as a factor. If its symbols look wrong here, "
            "give --encoding"
        )
    return unit


def _with_decimal_commas(table: Table, columns: list[int]) -> set[int]:
    """A column goes by its own cells. If all of them could be thousands, it follows the others."""

    def lean(cells: list[str]) -> int:
        return sum(("," in cell) - ("." in cell) for cell in cells)

    numbers = {column: list(filter(is_number, table.first_cells(column))) for column in columns}
    sure = {c: lean([n for n in numbers[c] if not _THOUSANDS.fullmatch(n)]) for c in columns}
    overall = sum(sure.values()) or sum(map(lean, numbers.values()))
    return {column for column in columns if (sure[column] or overall) > 0}
