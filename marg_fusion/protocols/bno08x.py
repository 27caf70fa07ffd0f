"""CEVA BNO080, BNO085 and BNO086 in UART-SHTP mode, after the vendor's sh2 library.

SH-2 reports travel in SHTP packets, between flags and escaped as in RFC 1662, with no checksum.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from struct import Struct, pack
from typing import Any

from marg_fusion.parameters import Parameter
from marg_fusion.protocols.decoder import MICROTESLA, LineDecoder, Vector, scaled
from marg_fusion.protocols.spec import Command, Firmware, Protocol, Reading, as_int16

_FLAG = b"\x7e"
_ESCAPED = re.compile(rb"\x7d(.)", re.DOTALL)
_FLOW_CONTROL, _SHTP = 0, 1
_ASK_FOR_ROOM = _FLAG + bytes((_FLOW_CONTROL,)) + _FLAG
_HEADER = Struct("<BHBB")  # Protocol, and then SHTP's length, channel and sequence number.
_EXECUTABLE, _CONTROL, _INPUT, _WAKING_INPUT, _LAST_CHANNEL = 1, 2, 3, 4, 5
_CONTINUATION = 0x8000

# The uncalibrated gyro keeps its factory scale, but is free of the board's estimate of its bias.
_ACCEL, _MAG, _GYRO, _TIMEBASE, _FEATURE, _SET_FEATURE = 0x01, 0x03, 0x07, 0xFB, 0xFC, 0xFD
_SCALES = {_ACCEL: 2.0**-8, _MAG: 2.0**-4 * MICROTESLA, _GYRO: 2.0**-9}
_AXES = Struct("<4x3h")
_FEATURE_REPORT = Struct("<BB3xI8x")  # Report, sensor, interval in µs.
_REPORTS_BY_SIZE = {
    2: (0xEF,),
    5: (0x10, 0xFA, _TIMEBASE),
    6: (0x0C, 0x0D, 0x0E, 0x12, 0x13, 0x19, 0x1A, 0x1C, 0x1F, 0x20, 0x21, 0x22, 0x23, 0x2B),
    8: (0x0A, 0x0B, 0x18, 0x1B),
    10: (_ACCEL, 0x02, _MAG, 0x04, 0x06),
    12: (0x08, 0x11, 0x29),
    14: (0x05, 0x09, 0x28, 0x2A),
    16: (_GYRO, 0x0F, 0x14, 0x15, 0x16, 0x1E),
}
_SIZES = {report: size for size, reports in _REPORTS_BY_SIZE.items() for report in reports}
_FASTEST_MAG_HZ = 100
_PATIENCE_REPORTS = 20
_BAUD = 3_000_000
_BYTE_GAP_S = 0.002  # The board needs 100 µs, and USB sends together what comes within 1 ms.
_RVC_FRAME = re.compile(rb"(?=\xaa\xaa(.{16})(.)\xaa\xaa)", re.DOTALL)
_STRAP = "Strap it for UART-SHTP (PS1 high, PS0 low), and use an adapter that does 3000000 baud."

PARAMETERS = (
    Parameter(
        "rate", 100, "The rate to ask for; the board grants the nearest it has", "Hz", 1, 1000
    ),
)


class Bno08xDecoder(LineDecoder):
    terminator = _FLAG
    ends_at_carriage_return = False

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self.rate_hz = settings["rate"]
        self.has_room = False
        self.heard: set[int] = set()  # The sensors that have reported.
        self.sent_packets = 0
        self._accel: Vector | None = None
        self._mag: Vector | None = None
        self._reports_since_accel = 0

    def _take_line(self, line: bytes) -> int:
        packet = _unescape(line)
        if packet[0] == _FLOW_CONTROL and len(packet) == 3:
            self.has_room = int.from_bytes(packet[1:], "little") > 2 * _FEATURE_REPORT.size
            return 0
        if packet[0] != _SHTP or len(packet) <= _HEADER.size:
            return len(line)
        _, length, channel, _ = _HEADER.unpack_from(packet)
        if length & ~_CONTINUATION != len(packet) - 1 or channel > _LAST_CHANNEL:
            raise ValueError
        if channel in (_INPUT, _WAKING_INPUT) and not length & _CONTINUATION:
            for sensor, vector in list(_readings(packet)):  # All of it parses, or none is used.
                self._take_reading(sensor, vector)
        return 0

    def _take_reading(self, sensor: int, vector: Vector) -> None:
        """Each sensor keeps its own pace. The gyro's is the samples', with the latest accel."""
        self.heard.add(sensor)
        if sensor == _ACCEL:
            self._accel, self._reports_since_accel = vector, 0
        elif sensor == _MAG:
            self._mag = vector if any(vector) else None
        else:
            self._reports_since_accel += 1
            if self._accel and self._reports_since_accel <= _PATIENCE_REPORTS:
                self._emit(vector, self._accel, self._mag)
                self._mag = None


def _readings(packet: bytes) -> Iterator[tuple[int, Vector]]:
    position = _HEADER.size
    while position < len(packet):
        report = packet[position]
        if report not in _SIZES or position + _SIZES[report] > len(packet):
            raise ValueError
        if report in _SCALES:
            yield report, scaled(_AXES.unpack_from(packet, position), _SCALES[report])
        position += _SIZES[report]


def _unescape(data: bytes) -> bytes:
    return _ESCAPED.sub(lambda match: bytes((match[1][0] ^ 0x20,)), data)


def _frame(channel: int, sequence: int, payload: bytes) -> bytes:
    packet = _HEADER.pack(_SHTP, _HEADER.size - 1 + len(payload), channel, sequence % 256) + payload
    return _FLAG + packet.replace(b"\x7d", b"\x7d\x5d").replace(_FLAG, b"\x7d\x5e") + _FLAG


def greet(decoder: Bno08xDecoder) -> Iterator[Command]:
    """The board is silent until it is asked, and forgets this at reset."""
    decoder.heard.clear()
    rates_hz = {_ACCEL: decoder.rate_hz, _MAG: min(decoder.rate_hz, _FASTEST_MAG_HZ)}
    for sensor, rate_hz in (*rates_hz.items(), (_GYRO, decoder.rate_hz)):
        decoder.has_room = False
        yield Command(_ASK_FOR_ROOM, 0.1, lambda: decoder.has_room, 2)
        request = _FEATURE_REPORT.pack(_SET_FEATURE, sensor, round(1e6 / rate_hz))
        decoder.sent_packets += 1
        yield Command(_frame(_CONTROL, decoder.sent_packets - 1, request), 0.0)
    yield Command(
        b"",
        1.0 + 1 / decoder.rate_hz,
        lambda: {_ACCEL, _GYRO} <= decoder.heard,
        complaint=f"The BNO08x does not start. {_STRAP} Check the wire to its RX pin.",
    )


def explain_rvc(data: bytes) -> str:
    frames = _RVC_FRAME.findall(data)
    if sum(sum(body) & 0xFF == check[0] for body, check in frames) < 2:
        return ""
    return f"This is a BNO08x in UART-RVC mode, which gives no angular rate. {_STRAP}"


class Bno08xFirmware(Firmware):
    variants = ("reset", "streaming")

    def __init__(self, variant: str, rate_hz: float) -> None:
        super().__init__(variant, rate_hz)
        self._sensors = set(_SCALES) if variant == "streaming" else set()
        self._sent: Counter[int] = Counter()

    def boot(self) -> bytes:
        return self._packet(_EXECUTABLE, b"\x01")

    def encode(self, reading: Reading) -> bytes:
        reports = b""
        for sensor, vector in ((_ACCEL, reading.accel), (_MAG, reading.mag), (_GYRO, reading.gyro)):
            if sensor in self._sensors:
                counts = as_int16(scaled(vector, 1 / _SCALES[sensor]))
                report = pack("<BB2x3h", sensor, self._sent[_INPUT] % 256, *counts)
                reports += report.ljust(_SIZES[sensor], b"\0")
        return self._packet(_INPUT, pack("<B4x", _TIMEBASE) + reports) if reports else b""

    def answer(self, heard: bytes) -> tuple[int, bytes]:
        end = heard.find(_FLAG)
        packet = _unescape(heard[: max(end, 0)])
        if packet == bytes((_FLOW_CONTROL,)):
            return end + 1, _FLAG + pack("<BH", _FLOW_CONTROL, 256) + _FLAG
        if len(packet) == _HEADER.size + _FEATURE_REPORT.size and packet[3] == _CONTROL:
            report, sensor, interval_us = _FEATURE_REPORT.unpack_from(packet, _HEADER.size)
            if report == _SET_FEATURE and interval_us:
                self._sensors.add(sensor)
                self.rate_hz = 1e6 / interval_us if sensor == _GYRO else self.rate_hz
                reply = _FEATURE_REPORT.pack(_FEATURE, sensor, interval_us)
                return end + 1, self._packet(_CONTROL, reply)
        return end + 1, b""

    def _packet(self, channel: int, payload: bytes) -> bytes:
        self._sent[channel] += 1
        return _frame(channel, self._sent[channel] - 1, payload)


PROTOCOL = Protocol(
    Bno08xDecoder,
    Bno08xFirmware,
    (_BAUD,),
    PARAMETERS,
    greet,
    has_one_baud=True,
    byte_gap_s=_BYTE_GAP_S,
    explain_useless=explain_rvc,
)
