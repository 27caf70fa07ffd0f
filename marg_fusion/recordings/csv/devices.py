"""Step 5: whose rows these are, where a logger writes several devices into one table."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from marg_fusion.errors import InputError
from marg_fusion.recordings.csv import names
from marg_fusion.recordings.csv.cells import is_number
from marg_fusion.recordings.csv.header import Header

MOST_DEVICES = 64  # A column with more values counts something.


class Device(NamedTuple):
    column: int
    name: str
    is_chosen: bool  # Other devices' rows are left out; else they are an error.


def find_device(
    header: Header, sensors: list[int], given: str, is_required: bool
) -> tuple[Header, Device | None]:
    """Also the header with only that device's first rows. `sensors` are a sample's columns."""
    samples = header.with_values_in(sensors)
    values = {
        column: list(dict.fromkeys(filter(None, samples.first_cells(column))))
        for column in range(len(header.names))
        if column not in sensors
    }
    found = [c for c, own in values.items() if _tells_devices_apart(samples, c, own, sensors)]
    if not found:
        if is_required:
            raise InputError(f"--device: no column of {header.path} names a device; leave it out")
        return header, None
    # Devices of one model may share a name, and differ in their address.
    column = max(found, key=lambda column: len(values[column]))
    own = values[column]
    if not given:
        if len(own) > 1:
            raise several_devices(header, column, own)
        return header, Device(column, own[0], False)
    alike = [name for name in own if name.lower() == given.lower()]
    name = alike[0] if len(alike) == 1 else given
    rows = [row for row in header.first_rows if row[column : column + 1] in ([name], [""])]
    return replace(header, first_rows=rows or header.first_rows), Device(column, name, True)


def several_devices(header: Header, column: int, found: Iterable[str]) -> InputError:
    return InputError(
        f"{header.path} has rows of several devices, told apart by {header.label([column])}; "
        f"choose with --device from {listed(found)}"
    )


def listed(devices: Iterable[str]) -> str:
    return ", ".join(repr(name[:60]) for name in list(devices)[:MOST_DEVICES])


def _tells_devices_apart(
    samples: Header, column: int, values: list[str], sensors: list[int]
) -> bool:
    cells = np.array(samples.first_cells(column))
    if not 0 < len(values) <= min(MOST_DEVICES, max(len(cells) // 2, 1)):
        return False
    name, changes = samples.meanings[column], int(np.sum(cells[1:] != cells[:-1]))
    if names.names_a_device(name):
        return True
    takes_turns = changes >= 2 * len(values)
    if names.may_name_a_device(name):
        return takes_turns or not any(map(is_number, values))
    if not takes_turns or changes < 0.02 * len(cells):
        return False
    # Whatever it is called: the readings leap when it changes, and resume when it changes back.
    readings = np.column_stack([samples.numbers(sensor) for sensor in sensors])
    order, is_change = np.argsort(cells, kind="stable"), cells[1:] != cells[:-1]
    resumes = (np.diff(order) > 1) & (cells[order][1:] == cells[order][:-1])
    with np.errstate(invalid="ignore", over="ignore"):
        leaps = np.median(np.abs(np.diff(readings, axis=0))[is_change], axis=0)
        steps = np.median(np.abs(np.diff(readings[order], axis=0))[resumes], axis=0)
        return bool(resumes.sum() >= 20 and ((steps > 0) & (leaps > 4 * steps)).any())
