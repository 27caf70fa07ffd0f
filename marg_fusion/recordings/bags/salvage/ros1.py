"""Walk a ROS 1 bag's records (http://wiki.ros.org/Bags/Format/2.0)."""

import struct
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from rosbags.typesys.msg import normalize_msgtype

from marg_fusion.recordings.bags.salvage.common import (
    LARGEST_CHUNK_BYTES,
    Message,
    Topic,
    decompressed,
    is_zeros,
    read_at_most,
)

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"


def scan(path: Path) -> Iterator[Topic | Message]:
    topics: dict[bytes, str] = {}
    with open(path, "rb") as file:
        file.seek(len(MAGIC))
        for header, body in _records(file, may_nest=True):
            try:
                if header[b"op"] == _MESSAGE:
                    seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                    yield topics[header[b"conn"]], seconds * 10**9 + nanoseconds, body
                elif header[b"op"] == _CONNECTION:
                    details = _fields(body)
                    topics[header[b"conn"]] = name = header[b"topic"].decode()
                    msgtype = normalize_msgtype(details[b"type"].decode())
                    yield Topic(name, msgtype, True, details[b"message_definition"].decode())
            except (KeyError, ValueError, struct.error):
                continue


def _records(file: BinaryIO, may_nest: bool) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    def read(size: bytes) -> bytes:
        return read_at_most(file, int.from_bytes(size, "little"))

    header_size = file.read(4)
    while (header := _fields(read(header_size))) and len(size := file.read(4)) == 4:
        is_chunk = may_nest and header.get(b"op") == _CHUNK
        # The recorder fills in a chunk's size only when it closes the chunk.
        is_open = is_chunk and is_zeros(size)
        body = read_at_most(file, LARGEST_CHUNK_BYTES) if is_open else read(size)
        header_size = file.read(4)
        if is_chunk:
            content = decompressed(body, header.get(b"compression", b"").decode(errors="replace"))
            yield from _records(BytesIO(content), may_nest=False)
        elif len(body) == int.from_bytes(size, "little") and not is_zeros(header_size):
            yield header, body


def _fields(data: bytes) -> dict[bytes, bytes]:
    fields, position = {}, 0
    while size := int.from_bytes(data[position : position + 4], "little"):
        position += 4 + size
        name, _, value = data[position - size : position].partition(b"=")
        fields[name] = value
    return fields
