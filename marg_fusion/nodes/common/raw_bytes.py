"""Little-endian numbers in place, for kernel code. Compiled, these are those of raw_bytes.pxi.

There nothing checks an offset, so know the length first.
"""

from struct import pack_into, unpack_from

from marg_fusion.filters.common.shapes import Vector


def uint32_at(data: bytes, at: int) -> int:
    return int(unpack_from("<I", data, at)[0])


def vector_at(data: bytes, at: int) -> Vector:
    return unpack_from("<3d", data, at)


def put_double(buffer: bytearray, at: int, value: float) -> None:
    pack_into("<d", buffer, at, value)


def put_bytes(buffer: bytearray, at: int, data: bytes, start: int, count: int) -> None:
    buffer[at : at + count] = data[start : start + count]


def holds(data: bytes, at: int, part: bytes) -> bool:
    return data.startswith(part, at)


def frozen(buffer: bytearray) -> bytes:
    return bytes(buffer)
