"""Walk an MCAP file's records (https://mcap.dev/spec)."""

import struct
import zlib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from rosbags.rosbag2.metadata import parse_qos
from rosbags.typesys.msg import normalize_msgtype

from marg_fusion.recordings.bags.salvage.common import (
    LARGEST_CHUNK_BYTES,
    Message,
    Topic,
    decompressed,
    is_zeros,
    read_at_most,
)

MAGIC = b"\x89MCAP0\r\n"
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 3, 4, 5, 6, 15


def scan(path: Path) -> Iterator[Topic | Message]:
    schemas: dict[int, tuple[str, str]] = {}
    topics: dict[int, str] = {}
    with open(path, "rb") as file:
        file.seek(len(MAGIC))
        for kind, body in _records(file, may_nest=True):
            try:
                if kind == _MESSAGE:
                    channel, _, time_ns, _ = struct.unpack_from("<HIqQ", body)
                    yield topics[channel], time_ns, body[22:]
                elif kind == _SCHEMA:
                    name, _, definition = _strings(body[2:], 3)
                    schemas[int.from_bytes(body[:2], "little")] = (name, definition)
                elif kind == _CHANNEL:
                    channel, schema = struct.unpack_from("<HH", body)
                    topic = _topic(body[4:], *schemas[schema])
                    topics[channel] = topic.name
                    yield topic
            except (KeyError, struct.error):
                continue


def _topic(body: bytes, msgtype: str, definition: str) -> Topic:
    name, encoding = _strings(body, 2)
    if encoding == "ros1":
        return Topic(name, normalize_msgtype(msgtype), True, definition)
    try:
        qos = tuple(parse_qos(_strings(body.partition(b"offered_qos_profiles")[2], 1)[0]))
    except Exception:  # Only a copy of the bag would use them.
        qos = ()
    return Topic(name, msgtype, False, definition, "", qos)


def _records(file: BinaryIO, may_nest: bool) -> Iterator[tuple[int, bytes]]:
    head = file.read(9)
    while len(head) == 9:
        kind, size = struct.unpack("<BQ", head)
        if kind in (0, _DATA_END) or size > LARGEST_CHUNK_BYTES:
            return
        body, head = read_at_most(file, size), file.read(9)
        if kind == _CHUNK and may_nest:
            is_whole = len(body) == size and not is_zeros(head)
            yield from _records(BytesIO(_chunk_content(body, is_whole)), may_nest=False)
        elif len(body) == size and not is_zeros(head):
            yield kind, body


def _chunk_content(body: bytes, is_whole: bool) -> bytes:
    try:
        (checksum,) = struct.unpack_from("<I", body, 24)
        (compression,) = _strings(body[28:64], 1)
    except struct.error:
        return b""
    content = decompressed(body[40 + len(compression) :], compression)
    return b"" if is_whole and checksum and zlib.crc32(content) != checksum else content


def _strings(data: bytes, count: int) -> list[str]:
    found, position = [], 0
    for _ in range(count):
        (size,) = struct.unpack_from("<I", data, position)
        position += 4 + size
        found.append(data[position - size : position].decode(errors="replace"))
    return found
