"""Reads 11-byte frames, several to a sample, in rising type order."""

import math
from collections import Counter
from collections.abc import Mapping
from struct import Struct
from typing import Any

from marg_fusion.parameters import Parameter
from marg_fusion.protocols.decoder import DEGREE, MICROTESLA, FrameDecoder, G, Vector, scaled

TIME, ACCEL, GYRO, ANGLES, MAG, REGISTERS = 0x50, 0x51, 0x52, 0x53, 0x54, 0x5F
FRAME_SIZE = 11
FULL_SCALE = 32768
_AXES = Struct("<2x3h")
_FOUR_REGISTERS = Struct("<2x4H")
_TIME_OF_DAY = Struct("<5x3BH")
_MISSES_TO_GIVE_UP = 3

# For chip 6, one of the vendor's SDKs says 1/120.
MICROTESLA_BY_CHIP = {2: 0.15, 3: 0.013, 4: 0.058, 5: 0.098, 6: 1 / 150, 7: 0.02}
USUAL_CHIP = 6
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
        self.registers: tuple[int, ...] = ()  # The last answer. It does not say to which question.
        self.heard: Counter[int] = Counter()  # Frames by type.
        self._gyro_scale = settings["gyro_range"] * DEGREE / FULL_SCALE
        self._accel_scale = settings["accel_range"] * G / FULL_SCALE
        self._previous_kind = 0
        self._cycles_without_mag = 0
        self._clock_s: float | None = None
        self._accel: Vector | None = None
        self._gyro: Vector | None = None

    def _frame_size(self, buffer: bytes, start: int) -> int:
        return FRAME_SIZE if TIME <= buffer[start + 1] <= REGISTERS else 0

    def _take_frame(self, frame: bytes) -> bool:
        if sum(frame[:-1]) & 0xFF != frame[-1]:
            return False
        kind = frame[1]
        if kind == REGISTERS:
            self.registers = _FOUR_REGISTERS.unpack_from(frame)
            if self.is_asking_for_chip:
                chip = self.registers[0]
                self.tesla_per_count = MICROTESLA_BY_CHIP.get(chip, 0.0) * MICROTESLA
                self.is_asking_for_chip = False
            return True
        self.heard[kind] += 1
        if kind <= self._previous_kind:
            self._finish(None)
            self._clock_s = None
            self._cycles_without_mag += 1
        self._previous_kind = kind
        if kind == ACCEL:
            self._accel = scaled(_AXES.unpack_from(frame), self._accel_scale)
        elif kind == GYRO:
            self._gyro = scaled(_AXES.unpack_from(frame), self._gyro_scale)
            if self._cycles_without_mag > _MISSES_TO_GIVE_UP:
                self._finish(None)
        elif kind == MAG:
            self._cycles_without_mag = 0
            self._finish(self._field(_AXES.unpack_from(frame)))
        elif kind == TIME:
            hour, minute, second, millisecond = _TIME_OF_DAY.unpack_from(frame)
            self._clock_s = hour * 3600 + minute * 60 + second + millisecond / 1000
        return True

    def _field(self, counts: Vector) -> Vector | None:
        if self.is_asking_for_chip or not any(counts):  # Six-axis models send zeros.
            return None
        if self.tesla_per_count:
            self.advice.pop("mag_scale", None)
            return scaled(counts, self.tesla_per_count)
        field = scaled(counts, MICROTESLA_BY_CHIP[USUAL_CHIP] * MICROTESLA)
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
