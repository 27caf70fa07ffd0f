"""The packets in a frame's payload, after the vendor's hipnuc_dec.c and the HI229 manual."""

import math
from collections.abc import Callable
from struct import Struct, unpack_from

from marg_fusion.protocols.decoder import DEGREE, MICROTESLA, G, Sample, Vector, scaled

TAG, INS, MAPPED = 0x91, 0x81, 0x83
PACKET = Struct("<B7xI9f28x")  # Tag, milliseconds, accel, gyro, mag.
INS_PACKET = Struct("<B5xI2x9h74x")  # Tag, milliseconds of the GPS week, gyro, accel, mag.
INS_SCALES = (0.001, 0.0048828, 0.030517 * MICROTESLA)
OLD_ACCEL, OLD_GYRO, OLD_MAG = 0xA0, 0xB0, 0xC0
OLD_SCALES = {OLD_ACCEL: G / 1000, OLD_GYRO: DEGREE / 10, OLD_MAG: MICROTESLA / 10}
OLD_PACKET = Struct("<B3h")
# Packets carry no length.
PACKET_SIZES = {TAG: PACKET.size, INS: INS_PACKET.size, 0x90: 2, 0xD0: 7, 0xD1: 17, 0xF0: 5}
PACKET_SIZES |= dict.fromkeys(OLD_SCALES, OLD_PACKET.size)

# Packet 0x83 has a field for each bit of its map. They begin with accel, gyro and mag.
MAPPED_HEAD = Struct("<B3xI")
_FIELD_SIZES = dict(enumerate((12, 12, 12, 12, 16, 8, 8, 4, 4, *[12] * 5, 24, *[4] * 5)))
_FIELD_SIZES |= {30: 24, 31: 12}
_CLOCK_BIT = 5


def _read_floats(packet: bytes) -> Sample | None:
    _, milliseconds, *values = PACKET.unpack(packet)
    gyro, accel, mag = scaled(values, DEGREE, 3), scaled(values, G), scaled(values, MICROTESLA, 6)
    return Sample(gyro, accel, mag, milliseconds / 1000) if math.isfinite(sum(values)) else None


def _read_ins(packet: bytes) -> Sample:
    _, milliseconds, *counts = INS_PACKET.unpack(packet)
    gyro, accel, mag = (scaled(counts, scale, 3 * index) for index, scale in enumerate(INS_SCALES))
    return Sample(gyro, accel, mag, milliseconds / 1000 or None)


def _read_mapped(packet: bytes) -> Sample | None:
    """The packet is taken to end with the frame."""
    bits = int.from_bytes(packet[4 : MAPPED_HEAD.size], "little")
    starts, end = {}, MAPPED_HEAD.size
    for bit, size in _FIELD_SIZES.items():
        if bits >> bit & 1:
            starts[bit], end = end, end + size
    count = 9 if 2 in starts else 6
    if not {0, 1} <= starts.keys() or len(packet) < MAPPED_HEAD.size + 4 * count:
        return None
    values = unpack_from(f"<{count}f", packet, MAPPED_HEAD.size)
    clock_s = None
    # The clock counts µs in 8 bytes, and once counted ms in 4. Only the length tells which.
    if _CLOCK_BIT in starts and bits.bit_count() == len(starts) and end - len(packet) in (0, 4):
        form, tick_s = ("<Q", 1e-6) if end == len(packet) else ("<I", 1e-3)
        clock_s = unpack_from(form, packet, starts[_CLOCK_BIT])[0] * tick_s
    mag = scaled(values, MICROTESLA, 6) if 2 in starts else None
    sample = Sample(scaled(values, 1.0, 3), scaled(values, 1.0), mag, clock_s)
    return sample if math.isfinite(sum(values)) else None


# From the worst to the best.
READERS: dict[int, Callable[[bytes], Sample | None]] = {
    INS: _read_ins,
    MAPPED: _read_mapped,
    TAG: _read_floats,
}


def read_payload(payload: bytes) -> tuple[list[int], dict[int, Sample]]:
    """Return the tags, and the samples by the tag that holds their gyro."""
    tags, samples, start = [], {}, 0
    old: dict[int, Vector] = {}
    while start < len(payload):
        tags.append(tag := payload[start])
        end = start + PACKET_SIZES.get(tag, len(payload) - start)  # An unknown one hides the rest.
        if end > len(payload):
            break
        if tag in OLD_SCALES:
            old[tag] = scaled(OLD_PACKET.unpack_from(payload, start), OLD_SCALES[tag], 1)
        elif tag in READERS and (sample := READERS[tag](payload[start:end])):
            samples[tag] = sample
        start = end
    if OLD_GYRO in old and OLD_ACCEL in old:
        samples[OLD_GYRO] = Sample(old[OLD_GYRO], old[OLD_ACCEL], old.get(OLD_MAG))
    return tags, samples
