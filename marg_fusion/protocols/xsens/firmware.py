"""An Xsens for the emulator. All its outputs come at the gyro's rate, or else the fastest."""

from struct import pack

from marg_fusion.protocols.decoder import Vector, scaled
from marg_fusion.protocols.spec import Firmware, Reading
from marg_fusion.protocols.xsens.commands import pack_outputs, unpack_outputs
from marg_fusion.protocols.xsens.decoder import (
    ACCEL,
    CLOCK,
    COUNTER,
    DATA,
    ERROR,
    EVERY_PACKET,
    FASTEST_HZ,
    FLOAT64,
    FP1220,
    FP1632,
    GO_TO_CONFIG,
    GO_TO_MEASUREMENT,
    GYRO,
    ITEM,
    KIND,
    LAYOUTS,
    MAG,
    NOMINAL_FIELD_T,
    PREAMBLE,
    QUATERNION,
    SET_OUTPUTS,
    SET_STRINGS,
    TICK_S,
    WAKE_UP,
    frame,
)


class XsensFirmware(Firmware):
    variants = ("float32", "fp1220", "fp1632", "float64", "factory", "nmea")

    def __init__(self, variant: str, rate_hz: float) -> None:
        super().__init__(variant, rate_hz)
        number_format = self.variants.index(variant)
        sensors = [kind | number_format for kind in (ACCEL, GYRO, MAG)]
        paced = dict.fromkeys(sensors if number_format <= FLOAT64 else [QUATERNION], round(rate_hz))
        self.strings = pack(">H", variant == "nmea")
        self.outputs = {COUNTER: EVERY_PACKET, CLOCK: EVERY_PACKET} | paced
        self._is_measuring = True
        self._count = 0

    def boot(self) -> bytes:
        return frame(WAKE_UP)

    def encode(self, reading: Reading) -> bytes:
        if not self._is_measuring:
            return b""
        if any(self.strings[:4]):
            return b"$HCHDM,000.00,M*19\r\n"
        self._count += 1
        field = scaled(reading.mag, 1 / NOMINAL_FIELD_T)
        vectors = {ACCEL: reading.accel, GYRO: reading.gyro, MAG: field}
        others = {
            COUNTER: pack(">H", self._count % 2**16),
            CLOCK: pack(">I", round(reading.clock_s / TICK_S) % 2**32),
            QUATERNION: pack(">4f", 1.0, 0.0, 0.0, 0.0),
        }
        payload = b""
        for identifier in self.outputs:
            vector = vectors.get(identifier & KIND)
            if data := _pack_vector(identifier & 3, vector) if vector else others.get(identifier):
                payload += ITEM.pack(identifier, len(data)) + data
        return frame(DATA, payload)

    def answer(self, heard: bytes) -> tuple[int, bytes]:
        if len(heard) < 5:
            return 0, b""
        if not heard.startswith(PREAMBLE):
            return 1, b""
        message, size = heard[2], heard[3] + 5
        if len(heard) < size:
            return 0, b""
        payload = heard[4 : size - 1]
        if heard[:size] != frame(message, payload):
            return 1, b""
        if message in (GO_TO_CONFIG, GO_TO_MEASUREMENT):
            self._is_measuring = message == GO_TO_MEASUREMENT
            return size, frame(message + 1)
        if message == SET_STRINGS and not self._is_measuring:
            self.strings = payload or self.strings
            return size, frame(message + 1, b"" if payload else self.strings)
        if message != SET_OUTPUTS or self._is_measuring:
            return size, frame(ERROR, b"\x04")
        if payload:
            outputs = unpack_outputs(payload)
            rates_hz = {i & KIND: hz for i, hz in outputs.items() if hz != EVERY_PACKET}
            if not all(hz and FASTEST_HZ % hz == 0 for hz in rates_hz.values()):
                return size, frame(ERROR, b"\x21")
            self.outputs = outputs
            self.rate_hz = rates_hz.get(GYRO, max(rates_hz.values(), default=self.rate_hz))
        return size, frame(message + 1, pack_outputs(self.outputs))


def _pack_vector(number_format: int, vector: Vector) -> bytes:
    layout = LAYOUTS[number_format]
    if number_format == FP1220:
        return layout.pack(*(round(value * 2**20) for value in vector))
    if number_format == FP1632:
        parts = (divmod(round(value * 2**32), 2**32) for value in vector)
        return layout.pack(*(part for whole, fraction in parts for part in (fraction, whole)))
    return layout.pack(*vector)
