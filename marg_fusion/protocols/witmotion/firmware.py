"""A WitMotion for the emulator."""

from struct import pack

from marg_fusion.protocols.decoder import DEGREE, MICROTESLA, G, Vector, scaled
from marg_fusion.protocols.spec import Firmware, Reading, as_int16
from marg_fusion.protocols.witmotion.commands import (
    BANDWIDTH,
    CHIP,
    FACTORY_GYROCALTIME_MS,
    GYROCALTIME,
    KEY,
    RATES_HZ,
    READADDR,
    RRATE,
    RSW,
    SAVE,
    UNLOCK,
    bit,
)
from marg_fusion.protocols.witmotion.decoder import (
    ACCEL,
    ANGLES,
    FULL_SCALE,
    GYRO,
    MAG,
    MICROTESLA_BY_CHIP,
    REGISTERS,
    TIME,
    USUAL_CHIP,
)


class WitMotionFirmware(Firmware):
    """`timed` adds the clock, `old` has a switch for gyro zeroing, `hwt905` needs a power cycle."""

    variants = ("factory", "timed", "old", "hwt905")

    def __init__(self, variant: str, rate_hz: float) -> None:
        super().__init__(variant, rate_hz)
        self.registers = {
            RSW: sum(map(bit, (ACCEL, GYRO, ANGLES, MAG))) | bit(TIME) * (variant == "timed"),
            RRATE: min(RATES_HZ, key=lambda code: abs(RATES_HZ[code] - rate_hz)),
            BANDWIDTH: 4,
            GYROCALTIME: 0 if variant == "old" else FACTORY_GYROCALTIME_MS,
            CHIP: USUAL_CHIP,
        }
        self.saved = dict(self.registers)
        self._is_unlocked = False

    def boot(self) -> bytes:
        if self.variant == "hwt905":
            self.rate_hz = RATES_HZ.get(self.saved[RRATE], self.rate_hz)
        return b""

    def encode(self, reading: Reading) -> bytes:
        seconds, millisecond = divmod(round(reading.clock_s * 1000), 1000)
        time = (seconds // 3600 % 24, seconds // 60 % 60, seconds % 60, millisecond)
        tesla_per_count = MICROTESLA_BY_CHIP[USUAL_CHIP] * MICROTESLA
        payloads = {
            TIME: pack("<3x3BH", *time),
            ACCEL: _words(scaled(reading.accel, FULL_SCALE / (16 * G))),
            GYRO: _words(scaled(reading.gyro, FULL_SCALE / (2000 * DEGREE))),
            MAG: _words(scaled(reading.mag, 1 / tesla_per_count)),
        }
        kinds = (kind for kind in range(TIME, REGISTERS) if self.registers[RSW] & bit(kind))
        return b"".join(_frame(kind, payloads.get(kind, bytes(8))) for kind in kinds)

    def answer(self, heard: bytes) -> tuple[int, bytes]:
        if len(heard) < 5:
            return 0, b""
        if not heard.startswith(b"\xff\xaa"):
            return 1, b""
        register, value = heard[2], int.from_bytes(heard[3:5], "little")
        if register == READADDR:
            values = (self.registers.get(value + step, 0) for step in range(4))
            return 5, _frame(REGISTERS, pack("<4H", *values))
        if register == KEY:
            self._is_unlocked = value == UNLOCK
        elif self._is_unlocked and register == SAVE:
            self.saved, self._is_unlocked = dict(self.registers), False
        elif self._is_unlocked:
            self.registers[register] = value
            if register == RRATE and self.variant != "hwt905":
                self.rate_hz = RATES_HZ.get(value, self.rate_hz)
        return 5, b""


def _words(counts: Vector) -> bytes:
    return pack("<3h2x", *as_int16(counts))


def _frame(kind: int, payload: bytes) -> bytes:
    body = bytes((0x55, kind)) + payload
    return body + bytes((sum(body) & 0xFF,))
