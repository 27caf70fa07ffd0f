"""A HiPNUC for the emulator. Each generation obeys only its own commands."""

import re
from binascii import crc_hqx
from struct import pack

from marg_fusion.protocols.decoder import DEGREE, MICROTESLA, G, scaled
from marg_fusion.protocols.hipnuc.decoder import PREAMBLE
from marg_fusion.protocols.hipnuc.packets import (
    INS,
    INS_PACKET,
    INS_SCALES,
    MAPPED,
    MAPPED_HEAD,
    OLD_PACKET,
    OLD_SCALES,
    PACKET,
    PACKET_SIZES,
    TAG,
)
from marg_fusion.protocols.spec import Firmware, Reading, as_int16

_OLD_TAGS = (0x90, 0xA0, 0xB0, 0xC0, 0xD0, 0xF0)
_OTHER_STREAMS = {"hi81": INS, "hi83": MAPPED}
_VECTORS_AND_CLOCK = 0b100111


class HipnucFirmware(Firmware):
    """`old` obeys AT commands, `imu91` is firmware up to 1.5.4; the others send that packet."""

    variants = ("default", "old", "imu91", *_OTHER_STREAMS)

    def __init__(self, variant: str, rate_hz: float) -> None:
        super().__init__(variant, rate_hz)
        self.tags: tuple[int, ...] = _OLD_TAGS if variant == "old" else (TAG,)
        if variant in _OTHER_STREAMS:
            self.tags = ()
        self.saved_rate_hz = rate_hz

    def encode(self, reading: Reading) -> bytes:
        packet = PACKET.pack(
            TAG,
            round(reading.clock_s * 1000) % 2**32,
            *scaled(reading.accel, 1 / G),
            *scaled(reading.gyro, 1 / DEGREE),
            *scaled(reading.mag, 1 / MICROTESLA),
        )
        packets = {TAG: packet}
        for tag, vector in zip(OLD_SCALES, (reading.accel, reading.gyro, reading.mag), strict=True):
            if tag in self.tags:
                packets[tag] = OLD_PACKET.pack(tag, *as_int16(scaled(vector, 1 / OLD_SCALES[tag])))
        payload = b"".join(
            packets.get(tag, bytes((tag,))).ljust(PACKET_SIZES[tag], b"\0") for tag in self.tags
        )
        return _frame(self._other_stream(reading)) + _frame(payload)

    def _other_stream(self, reading: Reading) -> bytes:
        tag = _OTHER_STREAMS.get(self.variant)
        if tag == INS:
            vectors = zip((reading.gyro, reading.accel, reading.mag), INS_SCALES, strict=True)
            counts = as_int16(value / scale for vector, scale in vectors for value in vector)
            return INS_PACKET.pack(tag, round(reading.clock_s * 1000) + 1, *counts)
        if tag == MAPPED:
            values = (*reading.accel, *reading.gyro, *scaled(reading.mag, 1 / MICROTESLA))
            fields = pack("<9fQ", *values, round(reading.clock_s * 1e6))
            return MAPPED_HEAD.pack(tag, _VECTORS_AND_CLOCK) + fields
        return b""

    def answer(self, heard: bytes) -> tuple[int, bytes]:
        size = heard.find(b"\n") + 1
        obey = self._obey_at if self.variant == "old" else self._obey_log
        return size, b"OK\r\n" if size and obey(heard[:size].decode("latin-1").strip()) else b""

    def _obey_log(self, line: str) -> bool:
        name = "IMU91" if self.variant == "imu91" else "HI91"
        if period := re.fullmatch(rf"LOG {name} ONTIME (0|1|0\.0{{0,2}}[1-9]\d*)", line):
            self.tags = () if period[1] == "0" else (TAG,)
            self.rate_hz = 1 / float(period[1]) if self.tags else self.rate_hz
        elif line == "SAVECONFIG":
            self.saved_rate_hz = self.rate_hz
        else:
            return line == "LOG ENABLE"
        return True

    def _obey_at(self, line: str) -> bool:
        if rate := re.fullmatch(r"AT\+ODR=([1-9]\d{0,2})", line):
            self.saved_rate_hz = int(rate[1])
        elif tags := re.fullmatch(r"AT\+SETPTL=((?:[0-9A-F]{2},?){1,8})", line):
            listed = bytes.fromhex(tags[1].replace(",", " "))
            self.tags = tuple(tag for tag in listed if tag in PACKET_SIZES)
        elif line == "AT+RST":
            self.rate_hz = self.saved_rate_hz
        else:
            return line == "AT+EOUT=1"
        return True


def _frame(payload: bytes) -> bytes:
    head = PREAMBLE + pack("<H", len(payload))
    return head + pack("<H", crc_hqx(head + payload, 0)) + payload if payload else b""
