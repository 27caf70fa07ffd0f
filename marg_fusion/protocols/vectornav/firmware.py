"""A VN-100 for the emulator, on its first serial port. All outputs come at the same rate."""

import re
from binascii import crc_hqx
from struct import pack

from marg_fusion.protocols.spec import Firmware, Reading
from marg_fusion.protocols.vectornav.commands import (
    FASTEST_IMU_HZ,
    FIELDS,
    OUTPUT_REGISTERS,
    TEXT_RATE,
    TEXT_TYPE,
    Output,
)
from marg_fusion.protocols.vectornav.decoder import GAUSS, sentence, turn_over

_WITHOUT_CLOCK = (0x04, 0x010C)
_YMR = 14  # As a type of text output.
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
        self.text = {TEXT_TYPE: 0 if variant == "binary" else _YMR, TEXT_RATE: round(rate_hz)}
        self.other_ports_text_type = 0
        self.saved = self.outputs | self.text

    def encode(self, reading: Reading) -> bytes:
        gyro, accel = turn_over(reading.gyro), turn_over(reading.accel)
        mag = turn_over(reading.mag, 1 / GAUSS)
        data = b""
        if self.text[TEXT_TYPE] == _YMR:
            numbers = b",%+08.3f" * 3 + b",%+08.4f" * 3 + b",%+07.3f" * 3 + b",%+010.6f" * 3
            data = self._sentence(b"VNYMR" + numbers % (0, 0, 0, *mag, *accel, *gyro))
        elif self.text[TEXT_TYPE]:
            data = self._sentence(b"VNYPR,+000.000,+000.000,+000.000")
        clock = pack("<Q", round(reading.clock_s * 1e9))
        for output in filter(self._is_sent, self.outputs.values()):
            message = output.header + clock * (output.fields == FIELDS)
            message += pack("<9f", *accel, *gyro, *mag)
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
        if read := re.fullmatch(rb"VNRRG,(0[67])(,[12])?", body):
            is_ours = read[2] in (None, b",%d" % self.serial_port)
            value = self.text[int(read[1])] if is_ours else self.other_ports_text_type
            return b"VNRRG,%b,%d%b" % (read[1], value, read[2] or b"")
        if write := re.fullmatch(rb"VNWRG,(0[67]),(\d{1,3})", body):
            self.text[int(write[1])] = int(write[2])
            if self.text[TEXT_TYPE] and self.text[TEXT_RATE]:
                self.rate_hz = self.text[TEXT_RATE]
        elif write := _WRITE.fullmatch(body):
            fields = tuple(int(word, 16) for word in write[4][1:].split(b","))
            self.outputs[int(write[1])] = output = Output(int(write[2]), int(write[3]), fields)
            if self._is_sent(output):
                self.rate_hz = self.imu_hz / output.divisor
        elif body == b"VNWNV":
            self.saved = self.outputs | self.text
        elif body != b"VNASY,1":
            return b"VNERR,04"
        return body

    def _is_sent(self, output: Output) -> bool:
        is_known = output.fields in (FIELDS, _WITHOUT_CLOCK)
        return bool(output.ports & self.serial_port and output.divisor and is_known)

    def _sentence(self, body: bytes) -> bytes:
        return sentence(body, self.variant == "crc")
