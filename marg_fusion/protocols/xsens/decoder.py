"""Reads Xbus frames that carry MTData2. Everything is big-endian."""

import math
import re
from collections.abc import Mapping
from struct import Struct, pack
from typing import Any

from marg_fusion.parameters import Parameter
from marg_fusion.protocols.decoder import FrameDecoder, Vector, scaled

PREAMBLE = b"\xfa\xff"
_EXTENDED = 0xFF
_LONGEST_PAYLOAD = 8192
# A command is acknowledged by the next message id.
GO_TO_MEASUREMENT, GO_TO_CONFIG, SET_STRINGS, SET_OUTPUTS = 0x10, 0x30, 0x8E, 0xC0
DATA, WAKE_UP, ERROR = 0x36, 0x3E, 0x42

COUNTER, CLOCK, QUATERNION, ACCEL, GYRO, MAG = 0x1020, 0x1060, 0x2010, 0x4020, 0x8020, 0xC020
KIND = 0xFFF0  # The rest of an id is its number format and earth frame.
EVERY_PACKET = 0xFFFF
FASTEST_HZ = 2000
TICK_S = 1e-4
_PATIENCE_PACKETS = 20
ITEM = Struct(">HB")
FLOAT32, FP1220, FP1632, FLOAT64 = range(4)  # The low two bits of an item's id.
LAYOUTS = (Struct(">3f"), Struct(">3i"), Struct(">IhIhIh"), Struct(">3d"))
NOMINAL_FIELD_T = 50e-6
_NMEA = re.compile(rb"\$(?:HC(?:HDM|HDG|MTW)|HE(?:HDT|ROT)|PHTRO|PRDID|PSONCMS|PTCF|XSVEL),")

PARAMETERS = (
    Parameter(
        "tesla_per_unit", NOMINAL_FIELD_T, "The field for which the board reads 1", "T", 1e-9, 1.0
    ),
)


def frame(message: int, payload: bytes = b"") -> bytes:
    size = len(payload)
    length = pack(">BH", _EXTENDED, size) if size >= _EXTENDED else bytes((size,))
    body = bytes((0xFF, message)) + length + payload
    return b"\xfa" + body + bytes((-sum(body) & 0xFF,))


def explain_nmea(data: bytes) -> str:
    if not _NMEA.search(data):
        return ""
    return (
        "These are NMEA sentences. An Xsens sends them in place of its readings: if no other "
        "program needs them, set protocol to xsens, its baud, configure and sole_reader."
    )


class XsensDecoder(FrameDecoder):
    preamble = PREAMBLE
    header_size = 5  # The shortest frame.
    clock_tick_s = TICK_S
    clock_wraps_s = (2**32 * TICK_S, 86400.0)  # By series; the stream does not name it.

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self.replies: dict[int, bytes] = {}
        self.packets = 0  # Of MTData2.
        self._tesla_per_unit = settings["tesla_per_unit"]
        self._accel: Vector | None = None
        self._packets_since_accel = self._packets_since_sample = 0

    def _frame_size(self, buffer: bytes, start: int) -> int:
        if buffer[start + 3] != _EXTENDED:
            return buffer[start + 3] + 5
        length = buffer[start + 4 : start + 6]
        if len(length) < 2:
            return 7
        size = int.from_bytes(length, "big")
        return size + 7 if size <= _LONGEST_PAYLOAD else 0

    def _take_frame(self, frame: bytes) -> bool:
        if sum(frame) & 0xFF != frame[0]:
            return False
        payload = frame[6:-1] if frame[3] == _EXTENDED else frame[4:-1]
        if frame[2] == DATA:
            return self._take_packet(payload)
        self.replies[frame[2]] = payload
        return True

    def _take_packet(self, payload: bytes) -> bool:
        vectors: dict[int, Vector] = {}
        clock_s = None
        position = 0
        while position + ITEM.size <= len(payload):
            identifier, size = ITEM.unpack_from(payload, position)
            start = position + ITEM.size
            position = start + size
            kind = identifier & KIND
            if kind == CLOCK and size == 4:
                clock_s = int.from_bytes(payload[start:position], "big") * TICK_S
            elif kind in (ACCEL, GYRO, MAG) and (
                vector := _vector(identifier & 3, payload[start:position])
            ):
                vectors[kind] = vector
        if position != len(payload):  # An 8-bit sum lets one damaged frame in 256 through.
            return False
        self.packets += 1
        self._assemble(vectors, clock_s)
        return True

    def _assemble(self, vectors: Mapping[int, Vector], clock_s: float | None) -> None:
        """Each output has a rate of its own; a slower accelerometer's last reading is repeated."""
        self._packets_since_accel += 1
        self._packets_since_sample += 1
        if ACCEL in vectors:
            self._accel, self._packets_since_accel = vectors[ACCEL], 0
        mag = scaled(vectors[MAG], self._tesla_per_unit) if MAG in vectors else None
        if GYRO in vectors and self._accel and self._packets_since_accel < _PATIENCE_PACKETS:
            self._emit(vectors[GYRO], self._accel, mag, clock_s)
            self._packets_since_sample = 0
            self.advice.pop("outputs", None)
        elif mag:
            self._emit(None, None, mag, clock_s)
        if self._packets_since_sample == _PATIENCE_PACKETS:
            self.advice["outputs"] = (
                "The Xsens does not send both Acceleration and Rate of Turn. Set protocol to xsens "
                "and configure to true, which stores new outputs in it, or use MT Manager."
            )


def _vector(number_format: int, data: bytes) -> Vector | None:
    if len(data) != LAYOUTS[number_format].size:
        return None
    v = LAYOUTS[number_format].unpack(data)
    if number_format == FP1220:
        return scaled(v, 2.0**-20)
    if number_format == FP1632:  # The unsigned fraction comes first.
        return v[1] + v[0] / 2**32, v[3] + v[2] / 2**32, v[5] + v[4] / 2**32
    return (v[0], v[1], v[2]) if math.isfinite(sum(v)) else None
