"""Which columns of a table hold which quantity, and in what unit."""

import re
from collections import defaultdict

from marg_fusion.errors import InputError
from marg_fusion.recordings.csv.table import Table
from marg_fusion.recordings.options import NONE
from marg_fusion.recordings.units import Unit, find_unit, unit_names

AXES = {"time": ("",), "gyro": "xyz", "accel": "xyz", "mag": "xyz", "truth": "wxyz"}

# For each quantity: the words that name it, then letters that do so only when nothing else does.
_WORDS = {
    "gyro": (r"gyr|gyros?|gyroscope|omega|angvel|angular|rate|rotationrate", r"g|w|ω|gy"),
    "accel": (r"acc|accl|accell?|accelerometer|accelerations?", r"a|ac"),
    "mag": (r"mag|magn|magnet|magneto|magnetometer|magnetic|magfield|compass", r"m|h|b"),
    "truth": (r"quat|quaternion|orientation|attitude|rotation|truth|ref|reference", r"q"),
}
_TIME = r"t|ts|time|timestamps?|stamp|datetime|elapsed|secs?|seconds|millis|micros|[mun]s|nanosec"
_DERIVED = {"cov", "covariance", "bias", "offset", "std", "stddev", "var", "variance", "error"}
_NOT_RAW = {"free", "user", "earth", "world", "global", "filtered"}
_TRUTH = {"true", "truth", "ref", "reference", "gt", "vicon", "mocap", "optitrack", "opt"}
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_STEMS = "|".join(pattern for pair in _WORDS.values() for pattern in pair)


def option_for(quantity: str) -> str:
    return "--time-column" if quantity == "time" else f"--{quantity}-columns"


def _words(name: str) -> list[str]:
    """Both "AccX_mg" and "accx mg" give acc, x, mg. Brackets are left out, unless on an axis."""
    name = _BRACKETS.sub(lambda m: f" {m[1]} " if m[1].lower() in tuple("wxyz") else " ", name)
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[XYZ])(?=[A-Z][a-z])", " ", name)
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+|\d+|°", name.lower()):
        joined = re.fullmatch(f"({_STEMS})([wxyz])|([xyz])({_STEMS})", word)
        words += filter(None, joined.groups()) if joined else [word]
    return words


def _meaning(name: str, quantity: str) -> tuple[tuple[int, tuple[str, ...]], str] | None:
    """The group that the column would be in, as rank (least is best) and name, and its axis."""
    words = _words(name)
    if _DERIVED & set(words):
        return None
    if quantity == "time":
        if not any(re.fullmatch(_TIME, word) for word in words) or set(words) & set("xyz"):
            return None
        if "fine" in words:  # Ticks whose length differs from one device to the next.
            return None
        plain = all(re.fullmatch(_TIME, word) or find_unit("time", word) for word in words)
        return (0 if "header" in words else 1 if plain else 2, (name,)), ""
    if quantity == "truth" and words[-2:-1] == ["q"] and words[-1] in tuple("0123"):
        words[-1] = "wxyz"[int(words[-1])]
    places = [i for i, word in enumerate(words) if word in tuple(AXES[quantity])]
    if not places:
        return None
    axis = words.pop(places[-1])
    named = {other for other in _WORDS if any(re.fullmatch(_WORDS[other][0], w) for w in words)}
    if quantity == "gyro" and "accel" in named:  # Angular acceleration.
        return None
    if quantity == "accel" and "angular" in words:
        return None
    before_axis = words[max(places[-1] - 1, 0) : places[-1]]
    by_letter = any(re.fullmatch(_WORDS[quantity][1], word) for word in words[:1] + before_axis)
    if quantity == "truth" and (quantity in named or by_letter or _TRUTH & set(words)):
        return (0 if _TRUTH & set(words) else 1, tuple(words)), axis
    if quantity not in named and (named or not by_letter):
        return None
    # "Linear acceleration" is the raw reading in ROS, but lacks gravity elsewhere.
    rank = 2 * bool(_NOT_RAW & set(words)) + ("linear" in words or quantity not in named)
    return (rank, tuple(_without_unit(words, quantity))), axis


def _without_unit(words: list[str], quantity: str) -> list[str]:
    cut = next((i for i in range(1, len(words)) if find_unit(quantity, "".join(words[i:]))), None)
    return words[:cut]


def find_columns(table: Table, quantity: str, given: str) -> list[int]:
    """The columns in the order of their axes; none if the table does not have the quantity."""
    if given:
        return [] if given.lower() == NONE else _given_columns(table, quantity, given)
    groups: dict[tuple[int, tuple[str, ...]], list[tuple[str, int]]] = defaultdict(list)
    for column, name in enumerate(table.names):
        if meaning := _meaning(name, quantity):
            groups[meaning[0]].append((meaning[1], column))
    axes = AXES[quantity]
    whole = {key: found for key, found in groups.items() if set(dict(found)) == set(axes)}
    if not whole:
        partial = max(groups.values(), key=len, default=[])
        if quantity == "mag" and len(partial) == 2:
            raise InputError(
                f"{table.path} has only two magnetometer axes, "
                f"{label(table, [column for _, column in partial])}; give --mag-columns X,Y,Z "
                "or --mag-columns none"
            )
        return []
    best = [found for key, found in whole.items() if key[0] == min(whole)[0]]
    if quantity == "time" and len(best) > 1 and not _are_parts_of_one_time(table, best):
        best = best[:1]
    if len(best) > 1 or len(best[0]) > len(axes):
        if quantity == "time":
            return [found[0][1] for found in best[:2]]
        choices = "; ".join(label(table, [column for _, column in found]) for found in best)
        raise InputError(
            f"{table.path} has several sets of columns that could be the {quantity}: {choices}. "
            f"Choose with {option_for(quantity)}, by name or number"
        )
    return [dict(best[0])[axis] for axis in axes]


def _are_parts_of_one_time(table: Table, found: list[list[tuple[str, int]]]) -> bool:
    """Whole seconds and then nanoseconds, as in a ROS stamp."""
    first, second = (_words(table.names[columns[0][1]])[-1] for columns in found[:2])
    return first in ("sec", "secs") and second in ("nanosec", "nsec", "nsecs")


def _given_columns(table: Table, quantity: str, given: str) -> list[int]:
    def plain(name: str) -> str:
        return " ".join(name.lower().split())

    columns = []
    for wanted in map(plain, [given] if quantity == "time" else given.split(",")):
        matches = [i for i, name in enumerate(table.names) if plain(name) == wanted] or [
            i for i, name in enumerate(table.names) if plain(_BRACKETS.sub("", name)) == wanted
        ]
        if not matches and wanted.isdecimal() and 1 <= int(wanted) <= len(table.names):
            matches = [int(wanted) - 1]
        if len(matches) != 1:
            raise InputError(
                f"{option_for(quantity)}: {table.path} has {'several' if matches else 'no'} "
                f"column{'s' * bool(matches)} '{wanted}'. {list_columns(table)}"
            )
        columns += matches
    if not len(columns) == len(set(columns)) == len(AXES[quantity]):
        raise InputError(
            f"{option_for(quantity)} takes {len(AXES[quantity])} different columns, in the order "
            f"{','.join(AXES[quantity])}, not {given!r}"
        )
    return columns


def label(table: Table, columns: list[int]) -> str:
    return ", ".join(repr(table.names[c]) if table.names[c] else f"column {c + 1}" for c in columns)


def list_columns(table: Table) -> str:
    if not any(table.names):
        return f"It has no header, and columns 1 to {len(table.names)}"
    listed = ", ".join(f"{i + 1} {name[:40]!r}" for i, name in enumerate(table.names[:60]))
    return f"Its columns are {listed}"


def header_unit(table: Table, quantity: str, columns: list[int]) -> Unit | None:
    """The unit that the header gives these columns, if it gives one."""
    units = {_unit_in(table, quantity, column) for column in columns} - {None}
    if len(units) > 1:
        raise InputError(
            f"{table.path}: the units of {label(table, columns)} differ; correct the header, or "
            f"give --{quantity}-unit"
        )
    return units.pop() if units else None


def _unit_in(table: Table, quantity: str, column: int) -> Unit | None:
    name = table.names[column]
    notes = [
        text for text in _BRACKETS.findall(name) if text.strip(" -").lower() not in ("", *"wxyz")
    ]
    words = _words(name)
    # The first word of "g_x" or "m_x" names the sensor; that of "millis" is the unit.
    tails = ["".join(words[i:]) for i in range(quantity != "time", len(words))]
    if quantity != "time":  # The unit may come before the axis, as in acc_g_x.
        tails += [tail[:-1] for tail in tails[:-1] if words[-1] in tuple("xyz")]
    for text in notes + tails:
        if unit := find_unit(quantity, text):
            return unit
    if notes and quantity != "mag":  # The field's unit does not affect the orientation.
        raise InputError(
            f"{table.path}: the unit of {name!r} is not one of {unit_names(quantity)}; give "
            f"--{quantity}-unit, as one of those or as a factor. If its symbols look wrong here, "
            "give --encoding"
        )
    return None
