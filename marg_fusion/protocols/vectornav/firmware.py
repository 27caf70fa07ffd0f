"""A VN-100 for the emulator, on its first serial port. All outputs come at the same rate."""

import re
from binascii import crc_hqx
from struct import pack

from marg_fusion.protocols.spec import Firmware, Reading
from marg_fusion.protocols.vectornav.commands import (
    FASTEST_IMU_HZ,
    FIELDS,
    HEADER,
    OUTPUT_REGISTERS,
    Output,
)
from marg_fusion.protocols.vectornav.decoder import GAUSS, sentence, turn_over

_WRITE = re.compile(rb"VNWRG,(7[567]),([0-3]),(\d{1,5})((?:,[0-9A-F]{1,4})+)")


class VectorNavFirmware(Firmware):
    variants = ("ascii", "crc", "binary")
    serial_port = 1
    imu_hz = FASTEST_IMU_HZ

    def __init__(self, variant: str, rate_hz: float) -> None:
        super().__init__(variant, rate_hz)
        self.outputs = dict.fromkeys(OUTPUT_REGISTERS, Output(0, 0, (0,)))
        if variant == "binary":
            self.outputs[75] = Output(1, max(round(self.imu_hz / rate_hz), 1), FIELDS)
        self.saved = dict(self.outputs)

    def encode(self, reading: Reading) -> bytes:
        gyro, accel = turn_over(reading.gyro), turn_over(reading.accel)
        mag = turn_over(reading.mag, 1 / GAUSS)
        data = b""
        if self.variant != "binary":
            numbers = b",%+08.3f" * 3 + b",%+08.4f" * 3 + b",%+07.3f" * 3 + b",%+010.6f" * 3
            data = self._sentence(b"VNYMR" + numbers % (0, 0, 0, *mag, *accel, *gyro))
        if any(map(self._is_sent, self.outputs.values())):
            message = HEADER + pack("<Q9f", round(reading.clock_s * 1e9), *accel, *gyro, *mag)
            data += message + pack(">H", crc_hqx(message[1:], 0))
        return data

    def answer(self, heard: bytes) -> tuple[int, bytes]:
        size = heard.find(b"\n") + 1
        if not size:
            return 0, b""
        body = heard[1:size].partition(b"*")[0]
        if not body or heard[:size] not in (sentence(body), sentence(body, has_crc=True)):
            return size, self._sentence(b"VNERR,03")
        return size, self._sentence(self.obey(body))

    def obey(self, body: bytes) -> bytes:
        if read := re.fullmatch(rb"VNRRG,(7[567])", body):
            return b"%b,%b" % (body, bytes(self.outputs[int(read[1])]))
        if write := _WRITE.fullmatch(body):
            fields = tuple(int(word, 16) for word in write[4][1:].split(b","))
            self.outputs[int(write[1])] = output = Output(int(write[2]), int(write[3]), fields)
            if self._is_sent(output):
                self.rate_hz = self.imu_hz / output.divisor
        elif body == b"VNWNV":
            self.saved = dict(self.outputs)
        elif body != b"VNASY,1":
            return b"VNERR,04"
        return body

    def _is_sent(self, output: Output) -> bool:
        return bool(output.ports & self.serial_port and output.divisor and output.fields == FIELDS)

    def _sentence(self, body: bytes) -> bytes:
        return sentence(body, self.variant == "crc")
