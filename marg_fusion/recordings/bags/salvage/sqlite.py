"""Read the rows in an SQLite bag's pages (https://sqlite.org/fileformat2.html).

SQLite reaches rows through a tree whose branches may lie beyond the cut, and then finds none.
The leaves stand on their own, and each of rosbag2's tables is known by the types of its columns.
"""

import mmap
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rosbags.rosbag2.metadata import parse_qos

from marg_fusion.recordings.bags.salvage.common import Message, Topic

MAGIC = b"SQLite format 3\0"
_TABLE_LEAF = 13
_INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)
_DAMAGE = (IndexError, ValueError, struct.error)


def scan(path: Path) -> Iterator[Topic | Message]:
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if len(data) < 512:
            return
        pages = _Pages(data)
        message_pages, topic_rows, definitions = [], {}, {}
        for number in range(2, pages.count + 1):
            for key, row in pages.rows(number):
                kinds = [type(value) for value in row[1:]]
                if kinds[:3] == [int, int, bytes]:
                    message_pages.append((key, number))
                    break
                if kinds[:3] == [str] * 3 and row[3] == "cdr":
                    topic_rows[key] = row
                elif kinds == [str] * 4:
                    definitions[row[1]] = row[3]
        for row in topic_rows.values():
            yield Topic(row[1], row[2], False, definitions.get(row[2], ""), "", _qos(row))
        last_key = -1
        for _, number in sorted(message_pages):
            for key, row in pages.rows(number):
                is_message = len(row) > 3 and type(row[2]) is int and type(row[3]) is bytes
                if is_message and key > last_key and row[1] in topic_rows:
                    last_key = key
                    yield topic_rows[row[1]][1], row[2], row[3]


def _qos(topic_row: list[Any]) -> tuple[Any, ...]:
    try:
        return tuple(parse_qos(topic_row[4]))
    except Exception:  # Only a copy of the bag would use them.
        return ()


class _Pages:
    def __init__(self, data: mmap.mmap) -> None:
        self._data = data
        size = int.from_bytes(data[16:18], "big")
        self._size = size if size >= 512 else 65536
        self._usable = self._size - data[20]
        self.count = len(data) // self._size

    def _page(self, number: int) -> bytes:
        if not 1 < number <= self.count:
            raise IndexError(number)
        start = (number - 1) * self._size
        return self._data[start : start + self._usable]

    def rows(self, number: int) -> Iterator[tuple[int, list[Any]]]:
        page = self._page(number)
        if page[0] != _TABLE_LEAF:
            return
        for cell in range(min(int.from_bytes(page[3:5], "big"), len(page) // 4)):
            try:
                size, position = _varint(page, struct.unpack_from(">H", page, 8 + 2 * cell)[0])
                key, position = _varint(page, position)
                yield key, _columns(self._payload(page, position, size))
            except _DAMAGE:
                continue

    def _payload(self, page: bytes, position: int, size: int) -> bytes:
        most, least = self._usable - 35, (self._usable - 12) * 32 // 255 - 23
        if size <= most:
            return page[position : position + size]
        if size > len(self._data):
            raise ValueError(size)
        local = least + (size - least) % (self._usable - 4)
        end = position + (local if local <= most else least)
        payload, link = bytearray(page[position:end]), page[end : end + 4]
        while len(payload) < size:
            overflow = self._page(int.from_bytes(link, "big"))
            link = overflow[:4]
            payload += overflow[4:]
        return bytes(payload[:size])


def _varint(data: bytes, position: int) -> tuple[int, int]:
    value = 0
    for index in range(position, position + 8):
        value = value << 7 | data[index] & 127
        if data[index] < 128:
            return value, index + 1
    return value << 8 | data[position + 8], position + 9


def _columns(record: bytes) -> list[Any]:
    start, position = _varint(record, 0)
    header_end, values = start, []
    while position < header_end:
        kind, position = _varint(record, position)
        size = _INTEGER_BYTES[kind] if kind < 12 else (kind - 12) // 2
        field, start = record[start : start + size], start + size
        if len(field) < size:
            raise ValueError(kind)
        value: Any = 1 if kind == 9 else int.from_bytes(field, "big", signed=True)
        values.append(value if kind < 12 else field.decode() if kind % 2 else field)
    return values
