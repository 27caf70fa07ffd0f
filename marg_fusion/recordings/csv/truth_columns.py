"""Step 4, for the truth: a quaternion, or else roll, pitch and yaw."""

import math
import re

import numpy as np

from marg_fusion import rotation
from marg_fusion.errors import InputError
from marg_fusion.recordings.csv import names
from marg_fusion.recordings.csv.columns import find_columns, named_column
from marg_fusion.recordings.csv.header import Header
from marg_fusion.recordings.recording import unit_quaternions
from marg_fusion.recordings.units import Unit, given_unit
from marg_fusion.rotation import Array

_ANGLES = ("roll", "pitch", "yaw")
# Files of a device's attitude: PX4's, x-IMU3's and Sensor Logger's.
_ATTITUDE_FILE = re.compile(r"\b(vehicle attitude( 0)?|quaternion|orientation)$")


def find_truth(lead: Header, headers: list[Header], given: str) -> tuple[Header, list[int]] | None:
    """In the samples' own table, or else in the one table that is named for it."""
    if columns := find_truth_columns(lead, given):
        return lead, columns
    others = [header for header in headers if header.path != lead.path and not given]
    named = [header for header in others if names.says_truth(header.subject)] or [
        header for header in others if _ATTITUDE_FILE.search(names.in_plain_words(header.subject))
    ]
    found = [(header, columns) for header in named if (columns := find_truth_columns(header, ""))]
    return found[0] if len(found) == 1 else None


def find_truth_columns(header: Header, given: str) -> list[int]:
    """Four columns of a quaternion, three of angles, or none."""
    if given.count(",") == 2:
        columns = [named_column(header, "truth", name) for name in given.split(",")]
        if len(set(columns)) < 3 or not angle_unit(header, columns):
            raise InputError(
                f"--truth-columns takes W,X,Y,Z, or else ROLL,PITCH,YAW with (deg) or (rad) in "
                f"their headers, not {given!r}"
            )
        return columns
    if (columns := find_columns(header, "truth", given)) or given:
        return columns
    plain = [names.in_plain_words(name) for name in header.meanings]
    found = [
        [c for c, name in enumerate(plain) if re.fullmatch(f"{angle}( deg| rad| °)?", name)]
        for angle in _ANGLES
    ]
    columns = [own[0] for own in found if len(own) == 1]
    return columns if len(columns) == 3 and angle_unit(header, columns) else []


def angle_unit(header: Header, columns: list[int]) -> Unit | None:
    """By the header, or by values that can only be degrees."""
    if unit := names.unit_in(header.meanings[columns[0]], "heading"):
        return unit
    is_large = any((np.abs(header.numbers(column)) > 1.01 * math.tau).any() for column in columns)
    return given_unit("heading", "deg") if is_large else None


def describe_truth(header: Header, columns: list[int]) -> str:
    """What to add to the columns' names."""
    unit = angle_unit(header, columns) if len(columns) == 3 else None
    return f" as roll, pitch and yaw in {unit.name}" if unit else ""


def is_estimate(header: Header, columns: list[int]) -> bool:
    """Whether these seem to come from the device's own filter, and not from a tracker."""
    is_named = names.says_truth(f"{header.subject} {header.meanings[columns[0]]}")
    return not is_named and bool(header.program.name or len(columns) == 3)


def as_quaternions(header: Header, columns: list[int], values: Array) -> Array:
    if len(columns) == 3 and (unit := angle_unit(header, columns)):
        with np.errstate(invalid="ignore"):
            values = rotation.from_rpy(values * unit.to_si)
    return unit_quaternions(values)
