"""PX4's ULog format (https://docs.px4.io/main/en/dev_log/ulog_file_format).

pyulog is not used: it spends minutes on a run of zeros and gigabytes on nested formats, and to
shield it from both takes all the parsing that is here.
"""

import itertools
import mmap
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from struct import Struct
from typing import Any

import numpy as np

from marg_fusion.errors import InputError
from marg_fusion.recordings.flight_logs.tables import Tables, mapped, warn_of_damage

_MAGIC = b"ULog\x01\x12\x35"
_FILE_HEADER_BYTES = 16
_HEADER = Struct("<HB")  # The body's size, and the kind of message.
_FORMAT, _SUBSCRIPTION, _DATA, _REPORT = b"FADM"
_FLAGS = Struct("<2xc8xQ3Q")  # Kind, what a reader must understand, and where data was appended.
_APPENDED = 1
_KINDS = frozenset(b"BFIMPQARDLCSO")
_LONGEST_BODY = 0x3FFF  # Ten times PX4's longest format. Only its crash reports are longer.
_LIKELY_KIND = re.compile(rb"[FAD](?<=[\0-\x3f].)", re.DOTALL)
_TYPES = {"float": "<f4", "double": "<f8", "bool": "u1", "char": "u1"}
_TYPES |= {f"{u}int{8 * n}_t": f"<{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)}
_FIELD = re.compile(r"(\w+)(?:\[(\d{1,5})\])? (\w+)")
_DEEPEST = 8


def read_ulog(path: Path, topics: Collection[str]) -> Tables:
    formats: dict[str, str] = {}
    wanted: dict[bytes, tuple[str, int]] = {}  # By the id in data messages.
    bodies: dict[tuple[str, int], list[bytes]] = {}
    is_damaged = False
    with mapped(path) as data:
        messages = (_messages(data, *section) for section in _sections(data, path))
        for kind, body in itertools.chain.from_iterable(messages):
            if kind == _DATA:
                if key := wanted.get(body[:2]):
                    bodies.setdefault(key, []).append(body[2:])
            elif kind == _FORMAT:
                name, _, fields = body.decode("latin-1").partition(":")
                formats.setdefault(name, fields)
            elif kind == _SUBSCRIPTION and (name := body[3:].decode("latin-1")) in topics:
                wanted[body[1:3]] = (name, body[0])
            is_damaged |= not kind
    tables, layouts = {}, _Layouts(formats)
    for name, instance in dict.fromkeys(wanted.values()):
        try:
            layout = layouts.of(name)
        except ValueError as error:
            raise InputError(f"{path} is damaged: the format of {name} {error}") from None
        rows = bodies.get((name, instance), [])
        size = _size_without_padding(layout)
        whole = [
            row[:size].ljust(layout.itemsize) for row in rows if size <= len(row) <= layout.itemsize
        ]
        is_damaged |= len(whole) < len(rows)
        if whole:
            table = np.frombuffer(b"".join(whole), layout)
            tables[name, instance] = {field: table[field] for field in layout.names or ()}
    if is_damaged and tables:
        warn_of_damage(path)
    return tables


def _sections(data: mmap.mmap, path: Path) -> Iterator[tuple[int, int]]:
    """After a crash, PX4 appends a report to a log that may end within a message."""
    if data[: len(_MAGIC)] != _MAGIC:
        raise InputError(f"{path} does not begin as a ULog file does; is it the right file?")
    first = data[_FILE_HEADER_BYTES : _FILE_HEADER_BYTES + _FLAGS.size]
    kind, flags, *offsets = _FLAGS.unpack(first.ljust(_FLAGS.size, b"\0"))
    if kind == b"B" and flags & ~_APPENDED:
        raise InputError(f"{path} is damaged, or of a newer ULog format; try PX4's ulog2csv")
    starts = {
        at for at in offsets if kind == b"B" and flags and _FILE_HEADER_BYTES < at < len(data)
    }
    return itertools.pairwise([_FILE_HEADER_BYTES, *sorted(starts), len(data)])


def _messages(data: mmap.mmap, start: int, stop: int) -> Iterator[tuple[int, bytes]]:
    """Yield each kind and body, and kind 0 for damage.

    There is no checksum, so a message counts only if the file ends or another follows it.
    """
    last = stop - _HEADER.size
    while start <= last:
        size, kind = _HEADER.unpack_from(data, start)
        end = start + _HEADER.size + size
        is_credible = kind in _KINDS and (size <= _LONGEST_BODY or kind == _REPORT)
        if is_credible and (end > last or data[end + 2] in _KINDS):
            if end <= stop:
                yield kind, data[end - size : end]
            start = end
        else:
            yield 0, b""
            found = _LIKELY_KIND.search(data, start + _HEADER.size, stop)
            start = found.start() - 2 if found else stop


class _Layouts:
    """A nested format is kept as bytes: only its size matters."""

    def __init__(self, formats: dict[str, str]) -> None:
        self._formats = formats
        self._known: dict[str, np.dtype[Any]] = {}

    def of(self, name: str, depth: int = 0) -> "np.dtype[Any]":
        """Raises ValueError, with what is wrong with the format."""
        if name not in self._known:
            if name not in self._formats or depth > _DEEPEST:
                raise ValueError("is missing, or holds itself")
            self._known[name] = self._parse(self._formats[name], depth)
        return self._known[name]

    def _parse(self, text: str, depth: int) -> "np.dtype[Any]":
        fields: dict[str, Any] = {}
        size = 0
        for match in map(_FIELD.fullmatch, text.rstrip(";").split(";")):
            if not match or match[3] in fields:
                raise ValueError("is garbled")
            kind, count, name = match.groups()
            item = np.dtype(_TYPES.get(kind) or f"V{self.of(kind, depth + 1).itemsize}")
            if (size := size + item.itemsize * int(count or 1)) > _LONGEST_BODY:
                raise ValueError("is larger than any message")
            fields[name] = (item, (int(count),)) if count else item
        return np.dtype(list(fields.items()))


def _size_without_padding(layout: "np.dtype[Any]") -> int:
    """Padding at the end need not be logged."""
    fields: Mapping[str, Any] = layout.fields or {}
    ends = (f[0].itemsize + f[1] for name, f in fields.items() if not name.startswith("_padding"))
    return int(max(ends, default=1))
