"""WitMotion WT901, JY901 and HWT905: 11-byte frames, several to a sample, in rising type order."""

import math
from collections.abc import Iterator, Mapping
from struct import Struct, pack
from typing import Any

from marg_fusion.errors import ParameterError
from marg_fusion.parameters import Parameter
from marg_fusion.protocols.decoder import DEGREE, MICROTESLA, FrameDecoder, G, Vector, scaled
from marg_fusion.protocols.spec import Command, Firmware, Protocol, Reading

_TIME, _ACCEL, _GYRO, _ANGLES, _MAG, _REGISTERS = 0x50, 0x51, 0x52, 0x53, 0x54, 0x5F
_FRAME_SIZE = 11
_FULL_SCALE = 32768
_AXES = Struct("<2x3h")
_TIME_OF_DAY = Struct("<5x3BH")
_MISSES_TO_GIVE_UP = 3

_SAVE, _CONTENT, _RATE, _READ, _GYRO_ZEROING, _UNLOCK, _CHIP = 0, 2, 3, 0x27, 0x63, 0x69, 0x72
_KEY = 0xB588
_TIME_ACCEL_GYRO_MAG = 0b10111
_RATE_CODES = {10: 6, 20: 7, 50: 8, 100: 9, 200: 0x0B}
_BITS_PER_CYCLE = 4 * _FRAME_SIZE * 10
_MICROTESLA_BY_CHIP = {2: 0.15, 3: 0.013, 4: 0.058, 5: 0.098, 6: 1 / 150, 7: 0.02}
_USUAL_CHIP = 6
_CREDIBLE_FIELD_T = (10e-6, 300e-6)

PARAMETERS = (
    Parameter(
        "tesla_per_count",
        0.0,
        "Magnetometer scale; 0 asks the board for its chip, or else takes 1/150 µT",
        "T",
        0.0,
        1e-3,
    ),
    Parameter("gyro_range", 2000.0, "Full scale set in the board", "°/s", 1.0, 1e5),
    Parameter("accel_range", 16.0, "Full scale set in the board", "g", 1.0, 1e3),
    Parameter("stop_gyro_zeroing", False, "With configure, turn automatic gyro calibration off"),
)


class WitMotionDecoder(FrameDecoder):
    preamble = b"\x55"
    header_size = 2
    clock_tick_s = 1e-3
    clock_wraps_s = (86400.0,)

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self.stop_gyro_zeroing = settings["stop_gyro_zeroing"]
        self.tesla_per_count = settings["tesla_per_count"]  # 0 while unknown.
        self.is_asking_for_chip = False
        self._gyro_scale = settings["gyro_range"] * DEGREE / _FULL_SCALE
        self._accel_scale = settings["accel_range"] * G / _FULL_SCALE
        self._previous_kind = 0
        self._cycles_without_mag = 0
        self._clock_s: float | None = None
        self._accel: Vector | None = None
        self._gyro: Vector | None = None

    def _frame_size(self, buffer: bytes, start: int) -> int:
        return _FRAME_SIZE if _TIME <= buffer[start + 1] <= _REGISTERS else 0

    def _take_frame(self, frame: bytes) -> bool:
        if sum(frame[:-1]) & 0xFF != frame[-1]:
            return False
        kind = frame[1]
        if kind == _REGISTERS:
            if self.is_asking_for_chip:
                chip = _AXES.unpack_from(frame)[0]
                self.tesla_per_count = _MICROTESLA_BY_CHIP.get(chip, 0.0) * MICROTESLA
                self.is_asking_for_chip = False
            return True
        if kind <= self._previous_kind:
            self._finish(None)
            self._clock_s = None
            self._cycles_without_mag += 1
        self._previous_kind = kind
        if kind == _ACCEL:
            self._accel = scaled(_AXES.unpack_from(frame), self._accel_scale)
        elif kind == _GYRO:
            self._gyro = scaled(_AXES.unpack_from(frame), self._gyro_scale)
            if self._cycles_without_mag > _MISSES_TO_GIVE_UP:
                self._finish(None)
        elif kind == _MAG:
            self._cycles_without_mag = 0
            self._finish(self._field(_AXES.unpack_from(frame)))
        elif kind == _TIME:
            hour, minute, second, millisecond = _TIME_OF_DAY.unpack_from(frame)
            self._clock_s = hour * 3600 + minute * 60 + second + millisecond / 1000
        return True

    def _field(self, counts: Vector) -> Vector | None:
        if self.is_asking_for_chip or not any(counts):  # Six-axis models send zeros.
            return None
        if self.tesla_per_count:
            self.advice.pop("mag_scale", None)
            return scaled(counts, self.tesla_per_count)
        field = scaled(counts, _MICROTESLA_BY_CHIP[_USUAL_CHIP] * MICROTESLA)
        if _CREDIBLE_FIELD_T[0] < math.hypot(*field) < _CREDIBLE_FIELD_T[1]:
            self.advice.pop("mag_scale", None)
        else:
            self.advice["mag_scale"] = (
                "The field is far from the Earth's, so the magnetometer's assumed scale may be "
                "wrong. Set protocol to witmotion to ask the board, or witmotion.tesla_per_count."
            )
        return field

    def _finish(self, mag: Vector | None) -> None:
        if self._gyro and self._accel:
            self._emit(self._gyro, self._accel, mag, self._clock_s)
        elif mag:
            self._emit(None, None, mag, self._clock_s)
        self._gyro = self._accel = None


def _write(register: int, value: int) -> bytes:
    return pack("<2sBH", b"\xff\xaa", register, value)


def greet(decoder: WitMotionDecoder) -> Iterator[Command]:
    if not decoder.tesla_per_count:
        decoder.is_asking_for_chip = True
        yield Command(_write(_READ, _CHIP), 0.3, lambda: not decoder.is_asking_for_chip, 3)
        decoder.is_asking_for_chip = False


def configure(decoder: WitMotionDecoder, rate_hz: int, baud: int) -> Iterator[Command]:
    if rate_hz not in _RATE_CODES:
        raise ParameterError(
            f"parameter 'configure_rate' must be 10, 20, 50, 100 or 200, not {rate_hz}"
        )
    if 0 < baud < rate_hz * _BITS_PER_CYCLE:
        raise ParameterError(
            f"{baud} baud carries at most {baud // _BITS_PER_CYCLE} samples a second, not "
            f"{rate_hz}; lower 'configure_rate', or raise the baud rate with the vendor's tool"
        )
    writes = [(_CONTENT, _TIME_ACCEL_GYRO_MAG), (_RATE, _RATE_CODES[rate_hz])]
    if decoder.stop_gyro_zeroing:
        writes.append((_GYRO_ZEROING, 1))
    for register, value in ((_UNLOCK, _KEY), *writes, (_SAVE, 0)):
        yield Command(_write(register, value))


class WitMotionFirmware(Firmware):
    variants = ("factory", "timed")
    _is_unlocked = False

    def encode(self, reading: Reading) -> bytes:
        frames = [
            _words(_ACCEL, scaled(reading.accel, _FULL_SCALE / (16 * G))),
            _words(_GYRO, scaled(reading.gyro, _FULL_SCALE / (2000 * DEGREE))),
            _words(_ANGLES, (0, 0, 0)),
            _words(_MAG, scaled(reading.mag, 1 / (_MICROTESLA_BY_CHIP[_USUAL_CHIP] * MICROTESLA))),
        ]
        if self.variant == "timed":
            seconds, millisecond = divmod(round(reading.clock_s * 1000), 1000)
            time = (seconds // 3600 % 24, seconds // 60 % 60, seconds % 60, millisecond)
            frames.insert(0, _frame(_TIME, pack("<3x3BH", *time)))
        return b"".join(frames)

    def answer(self, heard: bytes) -> tuple[int, bytes]:
        if len(heard) < 5:
            return 0, b""
        if not heard.startswith(b"\xff\xaa"):
            return 1, b""
        register, value = heard[2], int.from_bytes(heard[3:5], "little")
        if (register, value) == (_READ, _CHIP):
            return 5, _words(_REGISTERS, (_USUAL_CHIP, 0, 0))
        if register == _UNLOCK:
            self._is_unlocked = value == _KEY
        elif register == _CONTENT and self._is_unlocked:
            self.variant = "timed" if value & 1 else "factory"
        elif register == _RATE and self._is_unlocked:
            self.rate_hz = {code: hz for hz, code in _RATE_CODES.items()}.get(value, self.rate_hz)
        return 5, b""


def _words(kind: int, counts: Vector) -> bytes:
    clipped = (max(-_FULL_SCALE, min(round(count), _FULL_SCALE - 1)) for count in counts)
    return _frame(kind, pack("<3h2x", *clipped))


def _frame(kind: int, payload: bytes) -> bytes:
    body = bytes((0x55, kind)) + payload
    return body + bytes((sum(body) & 0xFF,))


PROTOCOL = Protocol(
    WitMotionDecoder, WitMotionFirmware, (115200, 9600), PARAMETERS, greet, configure
)
