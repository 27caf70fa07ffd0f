"""Xsens MTi: Xbus frames that carry MTData2 (document MT0101P). Everything is big-endian."""

import math
from collections.abc import Iterator, Mapping
from struct import Struct, iter_unpack, pack
from typing import Any

from marg_fusion.errors import ParameterError
from marg_fusion.parameters import Parameter
from marg_fusion.protocols.decoder import FrameDecoder, Vector, scaled
from marg_fusion.protocols.spec import Command, Firmware, Protocol, Reading

_PREAMBLE = b"\xfa\xff"
_EXTENDED = 0xFF
_LONGEST_PAYLOAD = 8192
# A command is acknowledged by the next message id.
_GO_TO_MEASUREMENT, _GO_TO_CONFIG, _SET_OUTPUTS = 0x10, 0x30, 0xC0
_DATA, _WAKE_UP, _ERROR = 0x36, 0x3E, 0x42
_ERRORS = {0x04: "bad message", 0x21: "bad parameter"}

_COUNTER, _CLOCK, _QUATERNION, _ACCEL, _GYRO, _MAG = 0x1020, 0x1060, 0x2010, 0x4020, 0x8020, 0xC020
_EVERY_PACKET = 0xFFFF
_FASTEST_MAG_HZ = 100
_FASTEST_HZ = 2000
_TICK_S = 1e-4
_PATIENCE_PACKETS = 20
_ITEM = Struct(">HB")
_FLOAT32, _FP1220, _FP1632, _FLOAT64 = range(4)  # The low two bits of an item's id.
_LAYOUTS = (Struct(">3f"), Struct(">3i"), Struct(">IhIhIh"), Struct(">3d"))
_NOMINAL_FIELD_T = 50e-6

PARAMETERS = (
    Parameter(
        "tesla_per_unit", _NOMINAL_FIELD_T, "The field for which the board reads 1", "T", 1e-9, 1.0
    ),
)


def frame(message: int, payload: bytes = b"") -> bytes:
    size = len(payload)
    length = pack(">BH", _EXTENDED, size) if size >= _EXTENDED else bytes((size,))
    body = bytes((0xFF, message)) + length + payload
    return b"\xfa" + body + bytes((-sum(body) & 0xFF,))


class XsensDecoder(FrameDecoder):
    preamble = _PREAMBLE
    header_size = 5  # The shortest frame.
    clock_tick_s = _TICK_S
    clock_wraps_s = (2**32 * _TICK_S, 86400.0)  # By series; the stream does not name it.

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self.replies: dict[int, bytes] = {}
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
        if frame[2] == _DATA:
            return self._take_packet(payload)
        self.replies[frame[2]] = payload
        return True

    def _take_packet(self, payload: bytes) -> bool:
        vectors: dict[int, Vector] = {}
        clock_s = None
        position = 0
        while position + _ITEM.size <= len(payload):
            identifier, size = _ITEM.unpack_from(payload, position)
            start = position + _ITEM.size
            position = start + size
            kind = identifier & 0xFFF0
            if kind == _CLOCK and size == 4:
                clock_s = int.from_bytes(payload[start:position], "big") * _TICK_S
            elif kind in (_ACCEL, _GYRO, _MAG) and (
                vector := _vector(identifier & 3, payload[start:position])
            ):
                vectors[kind] = vector
        if position != len(payload):  # An 8-bit sum lets one damaged frame in 256 through.
            return False
        self._assemble(vectors, clock_s)
        return True

    def _assemble(self, vectors: Mapping[int, Vector], clock_s: float | None) -> None:
        """Each output has a rate of its own; a slower accelerometer's last reading is repeated."""
        self._packets_since_accel += 1
        self._packets_since_sample += 1
        if _ACCEL in vectors:
            self._accel, self._packets_since_accel = vectors[_ACCEL], 0
        mag = scaled(vectors[_MAG], self._tesla_per_unit) if _MAG in vectors else None
        if _GYRO in vectors and self._accel and self._packets_since_accel < _PATIENCE_PACKETS:
            self._emit(vectors[_GYRO], self._accel, mag, clock_s)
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
    if len(data) != _LAYOUTS[number_format].size:
        return None
    v = _LAYOUTS[number_format].unpack(data)
    if number_format == _FP1220:
        return scaled(v, 2.0**-20)
    if number_format == _FP1632:  # The unsigned fraction comes first.
        return v[1] + v[0] / 2**32, v[3] + v[2] / 2**32, v[5] + v[4] / 2**32
    return (v[0], v[1], v[2]) if math.isfinite(sum(v)) else None


def _ask(decoder: XsensDecoder, message: int, name: str, payload: bytes = b"") -> Command:
    decoder.replies.clear()
    return Command(
        frame(message, payload),
        0.5,
        lambda: message + 1 in decoder.replies or (payload and _ERROR in decoder.replies),
        6,
        f"The Xsens did not acknowledge {name}. Check the baud rate and the wire to its RX pin.",
    )


def greet(decoder: XsensDecoder) -> Iterator[Command]:
    """Another program may have left the board in its configuration state, where it is silent."""
    frames = decoder.frames
    yield Command(b"", 1.0, lambda: decoder.frames > frames)
    if decoder.frames == frames:
        yield Command(frame(_GO_TO_MEASUREMENT))


def configure(decoder: XsensDecoder, rate_hz: int, baud: int) -> Iterator[Command]:
    if rate_hz > _FASTEST_HZ:
        raise ParameterError(
            f"parameter 'configure_rate' must be at most {_FASTEST_HZ}, not {rate_hz}"
        )
    mag_hz = min(rate_hz, _FASTEST_MAG_HZ)
    needed_baud = 10 * (47 * rate_hz + 15 * mag_hz)  # Bytes per packet, and per field item.
    if 0 < baud < needed_baud:
        raise ParameterError(
            f"{rate_hz} Hz needs {needed_baud} baud, not {baud}; lower 'configure_rate', or "
            "raise the baud rate with MT Manager"
        )
    outputs = {_COUNTER: _EVERY_PACKET, _CLOCK: _EVERY_PACKET}
    outputs |= {_ACCEL: rate_hz, _GYRO: rate_hz, _MAG: mag_hz}
    yield _ask(decoder, _GO_TO_CONFIG, "GoToConfig")
    wanted = b"".join(pack(">HH", *output) for output in outputs.items())
    yield _ask(decoder, _SET_OUTPUTS, "SetOutputConfiguration", wanted)
    if _SET_OUTPUTS + 1 not in decoder.replies:
        code = int.from_bytes(decoder.replies.get(_ERROR, b"")[:1], "big")
        decoder.advice["refused"] = (
            f"The Xsens refused {rate_hz} Hz ({_ERRORS.get(code, f'error {code:#04x}')}) and keeps "
            "its outputs. Set configure_rate to one in its manual."
        )
    elif (granted_hz := _pairs(decoder.replies[_SET_OUTPUTS + 1]).get(_GYRO, 0)) != rate_hz:
        decoder.advice["refused"] = (
            f"The Xsens granted {granted_hz} Hz, not {rate_hz}. Set configure_rate to one in "
            "its manual."
        )
    yield _ask(decoder, _GO_TO_MEASUREMENT, "GoToMeasurement")


def _pairs(payload: bytes) -> dict[int, int]:
    return dict(iter_unpack(">HH", payload[: len(payload) // 4 * 4]))


class XsensFirmware(Firmware):
    variants = ("float32", "fp1220", "fp1632", "float64", "factory")
    _is_measuring = True
    _count = 0

    def boot(self) -> bytes:
        return frame(_WAKE_UP)

    def encode(self, reading: Reading) -> bytes:
        if not self._is_measuring:
            return b""
        self._count += 1
        items = {
            _COUNTER: pack(">H", self._count % 2**16),
            _CLOCK: pack(">I", round(reading.clock_s / _TICK_S) % 2**32),
        }
        if self.variant == "factory":
            items[_QUATERNION] = pack(">4f", 1.0, 0.0, 0.0, 0.0)
        else:
            form = self.variants.index(self.variant)
            field = scaled(reading.mag, 1 / _NOMINAL_FIELD_T)
            for kind, vector in ((_ACCEL, reading.accel), (_GYRO, reading.gyro), (_MAG, field)):
                items[kind | form] = _pack_vector(form, vector)
        return frame(_DATA, b"".join(_ITEM.pack(i, len(data)) + data for i, data in items.items()))

    def answer(self, heard: bytes) -> tuple[int, bytes]:
        if len(heard) < 5:
            return 0, b""
        if not heard.startswith(_PREAMBLE):
            return 1, b""
        message, size = heard[2], heard[3] + 5
        if len(heard) < size:
            return 0, b""
        payload = heard[4 : size - 1]
        if heard[:size] != frame(message, payload):
            return 1, b""
        if message in (_GO_TO_CONFIG, _GO_TO_MEASUREMENT):
            self._is_measuring = message == _GO_TO_MEASUREMENT
            return size, frame(message + 1)
        if message != _SET_OUTPUTS or self._is_measuring:
            return size, frame(_ERROR, b"\x04")
        rate_hz = _pairs(payload).get(_GYRO, 0)
        if not rate_hz or _FASTEST_HZ % rate_hz:
            return size, frame(_ERROR, b"\x21")
        self.variant, self.rate_hz = "float32", rate_hz
        return size, frame(message + 1, payload)


def _pack_vector(number_format: int, vector: Vector) -> bytes:
    layout = _LAYOUTS[number_format]
    if number_format == _FP1220:
        return layout.pack(*(round(value * 2**20) for value in vector))
    if number_format == _FP1632:
        parts = (divmod(round(value * 2**32), 2**32) for value in vector)
        return layout.pack(*(part for whole, fraction in parts for part in (fraction, whole)))
    return layout.pack(*vector)


PROTOCOL = Protocol(XsensDecoder, XsensFirmware, (115200,), PARAMETERS, greet, configure)
