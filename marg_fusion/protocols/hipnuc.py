"""HiPNUC: CRC-checked frames that carry packet 0x91."""

import math
import re
from binascii import crc_hqx
from collections.abc import Iterator, Mapping
from struct import Struct, pack
from typing import Any

from marg_fusion.errors import ParameterError
from marg_fusion.parameters import Parameter
from marg_fusion.protocols.decoder import DEGREE, MICROTESLA, FrameDecoder, G, scaled
from marg_fusion.protocols.spec import Command, Firmware, Protocol, Reading

_PREAMBLE = b"\x5a\xa5"
_HEADER_SIZE = 6
_LONGEST_PAYLOAD = 506
_TAG = 0x91
_PACKET = Struct("<B7xI9f28x")  # Tag, milliseconds, accel, gyro, mag.
_BITS_PER_FRAME = (_HEADER_SIZE + _PACKET.size) * 10
_PATIENCE_FRAMES = 10

PARAMETERS = (
    Parameter(
        "commands", "log", "What configure sends; older firmware needs at", choices=("log", "at")
    ),
)


class HipnucDecoder(FrameDecoder):
    preamble = _PREAMBLE
    header_size = _HEADER_SIZE
    clock_tick_s = 1e-3
    clock_wraps_s = (2**32 / 1000, 86400.0)

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self.commands = settings["commands"]
        self._other_frames = 0

    def _frame_size(self, buffer: bytes, start: int) -> int:
        size = buffer[start + 2] | buffer[start + 3] << 8
        return _HEADER_SIZE + size if 0 < size <= _LONGEST_PAYLOAD else 0

    def _take_frame(self, frame: bytes) -> bool:
        if crc_hqx(frame[:4] + frame[_HEADER_SIZE:], 0) != frame[4] | frame[5] << 8:
            return False
        self._other_frames += 1
        for start in range(_HEADER_SIZE, len(frame) - _PACKET.size + 1, _PACKET.size):
            tag, milliseconds, *values = _PACKET.unpack_from(frame, start)
            if tag != _TAG:  # Packets have no length, so nothing after an unknown one can be found.
                break
            self._other_frames = 0
            self.advice.pop("outputs", None)
            if math.isfinite(sum(values)):
                mag = scaled(values, MICROTESLA, 6) if any(values[6:]) else None
                self._emit(scaled(values, DEGREE, 3), scaled(values, G), mag, milliseconds / 1000)
        if self._other_frames == _PATIENCE_FRAMES:
            self.advice["outputs"] = (
                f"The HiPNUC sends packet {frame[_HEADER_SIZE]:#04x}, not 0x91. Set protocol to "
                "hipnuc and configure to true, or select 0x91 with the vendor's tool."
            )
        return True


def configure(decoder: HipnucDecoder, rate_hz: int, baud: int) -> Iterator[Command]:
    if 0 < baud < rate_hz * _BITS_PER_FRAME:
        raise ParameterError(
            f"{baud} baud carries at most {baud // _BITS_PER_FRAME} samples a second, not "
            f"{rate_hz}; lower 'configure_rate', or raise the baud rate with the vendor's tool"
        )
    if decoder.commands == "at":
        lines = (f"AT+ODR={rate_hz}", "AT+EOUT=1")
    else:
        lines = (f"LOG HI91 ONTIME {1 / rate_hz:g}", "LOG ENABLE")
    for line in lines:
        yield Command(f"{line}\r\n".encode())


class HipnucFirmware(Firmware):
    def encode(self, reading: Reading) -> bytes:
        payload = _PACKET.pack(
            _TAG,
            round(reading.clock_s * 1000) % 2**32,
            *scaled(reading.accel, 1 / G),
            *scaled(reading.gyro, 1 / DEGREE),
            *scaled(reading.mag, 1 / MICROTESLA),
        )
        head = _PREAMBLE + pack("<H", len(payload))
        return head + pack("<H", crc_hqx(head + payload, 0)) + payload

    def answer(self, heard: bytes) -> tuple[int, bytes]:
        if period := re.match(rb"LOG HI91 ONTIME (1|0\.0{0,2}[1-9]\d*)\r\n", heard):
            self.rate_hz = 1 / float(period[1])
        elif rate := re.match(rb"AT\+ODR=([1-9]\d{0,2})\r\n", heard):
            self.rate_hz = int(rate[1])
        return heard.find(b"\n") + 1, b""


PROTOCOL = Protocol(HipnucDecoder, HipnucFirmware, parameters=PARAMETERS, configure=configure)
