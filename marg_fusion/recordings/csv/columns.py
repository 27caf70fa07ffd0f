"""Step 4: which columns of a table hold a quantity, and in what unit."""

from collections import defaultdict

import numpy as np

from marg_fusion.errors import InputError
from marg_fusion.recordings.csv import names
from marg_fusion.recordings.csv.header import Header
from marg_fusion.recordings.csv.names import AXES
from marg_fusion.recordings.options import AID_COLUMN_OPTIONS, NONE
from marg_fusion.recordings.units import ARBITRARY, Unit, si_unit, unit_names, unit_option
from marg_fusion.rotation import STANDARD_GRAVITY


def option_for(quantity: str) -> str:
    if quantity == "time":
        return "--time-column"
    if quantity in AID_COLUMN_OPTIONS:
        return "--" + AID_COLUMN_OPTIONS[quantity].replace("_", "-")
    return f"--{quantity.replace('gravity', 'accel')}-columns"


def find_columns(header: Header, quantity: str, given: str = "") -> list[int]:
    """The columns in the order of their axes; none if the table does not have the quantity."""
    axes = AXES[quantity]
    if given.lower() == NONE:
        return []
    if given:
        columns = [named_column(header, quantity, name) for name in given.split(",")]
        if not len(columns) == len(set(columns)) == len(axes):
            raise InputError(
                f"{option_for(quantity)} takes {len(axes)} different columns, in the order "
                f"{','.join(axes)}, not {given!r}"
            )
        return columns
    groups: dict[tuple[int, tuple[str, ...]], list[tuple[str, int]]] = defaultdict(list)
    for column, name in enumerate(header.meanings):
        if meaning := names.meaning_of(name, quantity):
            groups[meaning[0]].append((meaning[1], column))
    whole = [
        ((flaws(header, quantity, list(dict(found).values())), rank), found)
        for (rank, _), found in groups.items()
        if set(dict(found)) == set(axes)
    ]
    if not whole:
        partial = max(groups.values(), key=len, default=[])
        if quantity == "mag" and len(partial) == 2:
            raise InputError(
                f"{header.path} has only two magnetometer axes, "
                f"{header.label([column for _, column in partial])}; give --mag-columns X,Y,Z "
                "or --mag-columns none"
            )
        return []
    best = [found for grade, found in whole if grade == min(whole)[0]]
    if len(best) > 1 or len(best[0]) > len(axes):
        choices = "; ".join(header.label([column for _, column in found]) for found in best)
        raise InputError(
            f"{header.path} has several sets of columns that could be the {quantity}: {choices}. "
            f"Choose by name or number, as with {option_for(quantity)} "
            + ",".join(str(dict(reversed(best[0]))[axis] + 1) for axis in axes)
        )
    return [dict(best[0])[axis] for axis in axes]


def named_column(header: Header, quantity: str, given: str) -> int:
    def plain(name: str) -> str:
        return " ".join(name.lower().split())

    wanted = plain(given)
    found = [i for i, name in enumerate(header.names) if plain(name) == wanted] or [
        i for i, name in enumerate(header.names) if plain(names.without_brackets(name)) == wanted
    ]
    if not found and wanted.isdecimal() and 1 <= int(wanted) <= len(header.names):
        found = [int(wanted) - 1]
    if len(found) != 1:
        raise InputError(
            f"{option_for(quantity)}: {header.path} has {'several' if found else 'no'} "
            f"column{'s' * bool(found)} '{wanted}'. {header.list_columns()}"
        )
    return found[0]


def flaws(header: Header, quantity: str, columns: list[int]) -> tuple[bool, ...]:
    """Reasons to prefer other columns for the quantity, the weightiest first."""
    name, is_accel = header.meanings[columns[0]], quantity == "accel"
    is_unused = not any(cell.strip("-0.,") for c in columns for cell in header.first_cells(c))
    return (
        is_accel and names.says_without_gravity(name),
        is_accel and lacks_gravity(header, columns),
        is_unused and quantity == "mag",
        names.is_second_best(name),
        is_unused,  # An Imu message for one sensor has zeros for the other.
    )


def lacks_gravity(header: Header, columns: list[int]) -> bool:
    """By the name, or by readings too small to hold gravity in any unit that they may be in."""
    name = header.meanings[columns[0]]
    if names.says_without_gravity(name):
        return True
    sizes = np.hypot.reduce([header.numbers(column) for column in columns])
    if not np.isfinite(sizes).any():
        return False
    unit = names.unit_in(name, "accel")
    size = float(np.nanmedian(sizes)) * (unit.to_si if unit else 1.0)
    may_be_in_g = not unit and 0.8 < size < 1.25
    akin = sum(bool(names.meaning_of(n, q)) for n in header.meanings for q in ("accel", "gravity"))
    is_suspect = names.says_linear(name) or akin > len(columns)
    if is_suspect and not may_be_in_g:
        return size < 0.6 * STANDARD_GRAVITY
    return size < 0.5


def sensor_unit(header: Header, quantity: str, columns: list[int]) -> tuple[Unit, str]:
    """The unit, and how it is known."""
    if not (unit := header_unit(header, quantity, columns)):
        unit = ARBITRARY if quantity == "mag" else si_unit(quantity)
        return unit, f"assumed; see --{quantity}-unit"
    if unit == names.unit_in(header.names[columns[0]], quantity):
        return unit, "from the header"
    return unit, f"as {header.program.name} writes it"


def header_unit(header: Header, quantity: str, columns: list[int]) -> Unit | None:
    """The unit that the header gives these columns, if it gives one."""
    units = {_unit_in(header, quantity, column) for column in columns} - {None}
    if len(units) > 1:
        raise InputError(
            f"{header.path}: the units of {header.label(columns)} differ; correct the header, or "
            f"give {unit_option(quantity)}"
        )
    return units.pop() if units else None


def _unit_in(header: Header, quantity: str, column: int) -> Unit | None:
    name = header.meanings[column]
    unit = names.unit_in(name, quantity)
    # The field's unit does not affect the orientation.
    if not unit and names.notes_in(name) and quantity != "mag":
        raise InputError(
            f"{header.path}: the unit of {header.label([column])} is not one of "
            f"{unit_names(quantity)}; give {unit_option(quantity)}, as one of those or as a "
            "factor. If its symbols look wrong here, give --encoding"
        )
    return unit
