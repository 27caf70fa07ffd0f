"""The items that the scanners yield, and decompression that tolerates a cut."""

import bz2
import importlib
import os
import sys
from typing import Any, BinaryIO, NamedTuple

LARGEST_CHUNK_BYTES = 1 << 30
_TRUSTED_BYTES = 1 << 20
_STEP_BYTES = 1 << 14


class Topic(NamedTuple):
    name: str
    msgtype: str
    is_ros1: bool = False
    definition: str = ""
    digest: str = ""
    qos: tuple[Any, ...] = ()


Message = tuple[str, int, bytes]  # Topic, the recorder's time in ns, and the serialised message.


def zstd() -> Any:
    """The module that rosbags itself depends on."""
    package = "compression" if sys.version_info >= (3, 14) else "backports"
    return importlib.import_module(f"{package}.zstd")


def read_at_most(file: BinaryIO, size: int) -> bytes:
    """`file.read` sets aside all the memory first, and a damaged size can ask for gigabytes."""
    if size <= _TRUSTED_BYTES:
        return file.read(size)
    start = file.tell()
    left = file.seek(0, os.SEEK_END) - start
    file.seek(start)
    return file.read(min(size, left, LARGEST_CHUNK_BYTES))


def decompressed(data: bytes, compression: str) -> bytes:
    """As much as can be unpacked."""
    import lz4.frame

    if compression in ("", "none"):
        return data
    kinds = {"bz2": bz2.BZ2Decompressor, "lz4": lz4.frame.LZ4FrameDecompressor}
    unpacker = kinds.get(compression, zstd().ZstdDecompressor)()
    result = bytearray()
    try:
        for start in range(0, len(data), _STEP_BYTES):
            if unpacker.eof or len(result) >= LARGEST_CHUNK_BYTES:
                break
            room = LARGEST_CHUNK_BYTES - len(result)
            result += unpacker.decompress(data[start : start + _STEP_BYTES], min(room, 1 << 26))
    except (OSError, RuntimeError, zstd().ZstdError):
        pass
    return bytes(result)


def is_zeros(data: bytes) -> bool:
    """A file system may have grown a file without writing it; the record before is then suspect."""
    return bool(data) and not data[:64].strip(b"\0")
