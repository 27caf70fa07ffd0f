"""ArduPilot's binary log format, in which FMT messages give the layouts of the others.

pymavlink is not used: it installs 100 MB under the LGPL, and prints a line for each bad stretch.
"""

import mmap
from collections.abc import Collection, Iterator
from pathlib import Path
from struct import Struct
from typing import Any, NamedTuple

import numpy as np

from marg_fusion.recordings.flight_logs.tables import Table, Tables, mapped, warn_of_damage

_FMT = 0x80
_SYNC = b"\xa3\x95"
_HEADER_BYTES = 3  # Those, and the type.
_FMT_BODY = Struct("<BB4s16s64s")  # Type, length with the header, name, codes, and columns.
_TYPES = {code: code for code in "bBhHiIqQfd"}
_TYPES |= {"M": "B", "g": "f2", "c": "h", "C": "H", "e": "i", "E": "I", "L": "i"}
_TYPES |= {"n": "V4", "N": "V16", "Z": "V64", "a": "V64"}
_IN_HUNDREDTHS = "cCeE"
_INSTANCE = "I"


class _Format(NamedTuple):
    name: str
    codes: dict[str, str]  # By column.
    layout: "np.dtype[Any]"


def read_dataflash(path: Path, topics: Collection[str]) -> Tables:
    formats: dict[int, _Format] = {}
    sizes = {_FMT: _HEADER_BYTES + _FMT_BODY.size}
    bodies: dict[int, bytearray] = {}
    is_damaged = False
    with mapped(path) as data:
        for kind, body in _messages(data, sizes):
            if kind in bodies:
                bodies[kind] += body
            elif kind == _FMT and body[0] not in sizes and (found := _read_format(body)):
                formats[body[0]], sizes[body[0]] = found, body[1]
                if found.name in topics:
                    bodies[body[0]] = bytearray()
            is_damaged |= kind < 0
    tables = {
        (formats[kind].name, instance): table
        for kind, body in bodies.items()
        for instance, table in _instances(formats[kind], body)
    }
    if is_damaged and tables:
        warn_of_damage(path)
    return tables


def _messages(data: mmap.mmap, sizes: dict[int, int]) -> Iterator[tuple[int, bytes]]:
    """Yield each type and body, and type -1 for damage. `sizes` grows meanwhile.

    There is no checksum, so a message counts only if the file ends or another follows it.
    """
    start = 0
    while 0 <= start <= len(data) - _HEADER_BYTES:
        kind = data[start + 2]
        end = start + sizes.get(kind, 0)
        if end > len(data):
            return
        if end > start and _SYNC.startswith(data[end : end + 2]):
            yield kind, data[start + _HEADER_BYTES : end]
            start = end
        else:
            yield -1, b""
            start = data.find(_SYNC, start + 1)


def _read_format(body: bytes) -> _Format | None:
    _, size, *texts = _FMT_BODY.unpack(body)
    name, codes, columns = (text.partition(b"\0")[0].decode("latin-1") for text in texts)
    by_column = dict(zip(columns.split(","), codes, strict=False))
    if size <= _HEADER_BYTES:
        return None
    if all(by_column) and set(codes) <= _TYPES.keys():
        layout = np.dtype([(column, f"<{_TYPES[code]}") for column, code in by_column.items()])
        if layout.itemsize == size - _HEADER_BYTES:
            return _Format(name, by_column, layout)
    return _Format("", {}, np.dtype([]))  # Its length is enough to step over it.


def _instances(form: _Format, body: bytearray) -> Iterator[tuple[int, Table]]:
    rows = np.frombuffer(body, form.layout)
    instances = rows[_INSTANCE] if form.codes.get(_INSTANCE) == "B" else np.zeros(len(rows), int)
    for instance in np.unique(instances).tolist():
        own = rows[instances == instance]
        yield (
            instance,
            {
                c: own[c] / 100 if code in _IN_HUNDREDTHS else own[c]
                for c, code in form.codes.items()
            },
        )
