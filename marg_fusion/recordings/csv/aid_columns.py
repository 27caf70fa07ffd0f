"""Step 4 for the aids: which columns hold them, and in what unit."""

import math
import re

import numpy as np

from marg_fusion.errors import InputError
from marg_fusion.recordings.csv import names
from marg_fusion.recordings.csv.columns import header_unit, named_column, option_for
from marg_fusion.recordings.csv.header import Header
from marg_fusion.recordings.units import Unit, find_unit, given_unit, si_unit, unit_option

_WHEELS = r"((wheels?|odom|odometry) )?"
_VELOCITY = r"((gnss|gps) )?(velocity|vel) "
# For each part, its name in plain words.
_NAMES = {
    "speed": (_WHEELS + "speed",),
    "turn_rate": (_WHEELS + "turn ?rate",),
    "velocity": (_VELOCITY + "e(ast)?", _VELOCITY + "n(orth)?", _VELOCITY + "up?"),
    "heading": (r"((gnss|gps) )?heading",),
}
USUAL_NAMES = {keyword: keyword for keyword in _NAMES} | {
    "velocity": "velocity_east, velocity_north and velocity_up"
}
_FEWEST_PARTS = {"velocity": 2}  # Many receivers give no climb.


def find_aid_columns(header: Header, keyword: str, given: str) -> list[int]:
    """Empty if the table does not have that aid."""
    fewest, most = _FEWEST_PARTS.get(keyword, 1), len(_NAMES[keyword])
    if given:
        wanted = given.split(",") if most > 1 else [given]
        columns = [named_column(header, keyword, name) for name in wanted]
        if not fewest <= len(columns) == len(set(columns)) <= most:
            raise InputError(
                f"{option_for(keyword)} takes different columns for east, north and perhaps up, "
                f"in that order, not {given!r}"
            )
        return columns
    parts = [
        [column for column, name in enumerate(header.names) if _is_named(name, pattern, keyword)]
        for pattern in _NAMES[keyword]
    ]
    if rivals := next((found for found in parts if len(found) > 1), None):
        raise InputError(
            f"{header.path} has several columns that could be the {keyword}: "
            f"{header.label(rivals)}. Choose with {option_for(keyword)}, by name or number"
        )
    return [found[0] for found in parts if found] if all(parts[:fewest]) else []


def _is_named(name: str, pattern: str, keyword: str) -> bool:
    """Nothing but a unit may follow."""
    match = re.fullmatch(f"{pattern}( (?P<unit>.*))?", names.in_plain_words(name))
    return bool(match and (not match["unit"] or find_unit(keyword, match["unit"])))


def aid_unit(header: Header, keyword: str, columns: list[int], given: str) -> tuple[Unit, str]:
    """The unit, and how it is known."""
    option = unit_option(keyword)
    if given:
        return given_unit(keyword, given), option
    if unit := header_unit(header, keyword, columns):
        return unit, "from the header"
    if keyword == "heading" and (np.abs(header.numbers(columns[0])) > 1.01 * math.tau).any():
        raise InputError(
            f"{header.path}: {header.label(columns)} goes beyond a full turn in radians; give "
            f"{option} deg or rad. It must count from east toward north, unlike a compass"
        )
    return si_unit(keyword), f"assumed; see {option}"
