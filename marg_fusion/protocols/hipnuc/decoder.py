"""Reads CRC-checked frames with packet 0x91, or with the coarser packets of old modules."""

import math
import re
from binascii import crc_hqx
from collections.abc import Mapping
from dataclasses import dataclass, field
from struct import Struct
from typing import Any

from marg_fusion.parameters import Parameter
from marg_fusion.protocols.decoder import (
    DEGREE,
    MICROTESLA,
    FrameDecoder,
    G,
    Sample,
    Vector,
    scaled,
)

PREAMBLE = b"\x5a\xa5"
HEADER_SIZE = 6
_LONGEST_PAYLOAD = 506
TAG = 0x91
PACKET = Struct("<B7xI9f28x")  # Tag, milliseconds, accel, gyro, mag.
# Packets carry no length. These are the sizes of old modules' packets, from the HI229 manual.
PACKET_SIZES = {TAG: PACKET.size, 0x90: 2, 0xA0: 7, 0xB0: 7, 0xC0: 7, 0xD0: 7, 0xD1: 17, 0xF0: 5}
OLD_ACCEL, OLD_GYRO, OLD_MAG = 0xA0, 0xB0, 0xC0
OLD_SCALES = {OLD_ACCEL: G / 1000, OLD_GYRO: DEGREE / 10, OLD_MAG: MICROTESLA / 10}
OLD_PACKET = Struct("<B3h")
_PATIENCE_FRAMES = 10

PARAMETERS = (
    Parameter(
        "commands", "log", "What configure sends; older firmware needs at", choices=("log", "at")
    ),
)


@dataclass
class Survey:
    """What came while `configure` listened."""

    frames: int = 0
    tags: list[int] = field(default_factory=list)  # Of the last frame.
    clock_ms: list[int] = field(default_factory=list)  # Of each packet 0x91.
    other_bytes: int = 0  # In frames without that packet.


class HipnucDecoder(FrameDecoder):
    preamble = PREAMBLE
    header_size = HEADER_SIZE
    clock_tick_s = 1e-3
    clock_wraps_s = (2**32 / 1000, 86400.0)

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self.commands = settings["commands"]
        self.survey: Survey | None = None
        self.awaits_ok = False
        self._last_bytes = b""
        self._other_frames = 0

    def feed(self, data: bytes) -> list[Sample]:
        if self.awaits_ok:  # Answers are plain text between the frames.
            heard = self._last_bytes + data
            self.awaits_ok = not re.search(rb"OK\r?\n", heard)
            self._last_bytes = heard[-3:]
        return super().feed(data)

    def _frame_size(self, buffer: bytes, start: int) -> int:
        size = buffer[start + 2] | buffer[start + 3] << 8
        return HEADER_SIZE + size if 0 < size <= _LONGEST_PAYLOAD else 0

    def _take_frame(self, frame: bytes) -> bool:
        if crc_hqx(frame[:4] + frame[HEADER_SIZE:], 0) != frame[4] | frame[5] << 8:
            return False
        self._other_frames += 1
        tags, start = [], HEADER_SIZE
        old: dict[int, Vector] = {}
        while start < len(frame):
            tags.append(tag := frame[start])
            end = start + PACKET_SIZES.get(tag, len(frame))  # An unknown one hides the rest.
            if tag == TAG and end <= len(frame):
                self._take_packet(*PACKET.unpack_from(frame, start)[1:])
            elif tag in OLD_SCALES and end <= len(frame):
                old[tag] = scaled(OLD_PACKET.unpack_from(frame, start), OLD_SCALES[tag], 1)
            start = end
        if TAG not in tags and OLD_GYRO in old and OLD_ACCEL in old:
            self._take_readings(old[OLD_GYRO], old[OLD_ACCEL], old.get(OLD_MAG), None)
        if self.survey:
            self.survey.tags = tags
            self.survey.frames += 1
            self.survey.other_bytes += 0 if TAG in tags else len(frame)
        if self._other_frames == _PATIENCE_FRAMES:
            self.advice["outputs"] = (
                f"The HiPNUC sends packet {frame[HEADER_SIZE]:#04x}, not 0x91. Set protocol to "
                "hipnuc and configure to true, or select 0x91 with the vendor's tool."
            )
        return True

    def _take_packet(self, milliseconds: int, *values: float) -> None:
        if self.survey:
            self.survey.clock_ms.append(milliseconds)
        if math.isfinite(sum(values)):
            gyro, accel = scaled(values, DEGREE, 3), scaled(values, G)
            self._take_readings(gyro, accel, scaled(values, MICROTESLA, 6), milliseconds / 1000)

    def _take_readings(
        self, gyro: Vector, accel: Vector, mag: Vector | None, clock_s: float | None
    ) -> None:
        self._other_frames = 0
        self.advice.pop("outputs", None)
        self._emit(gyro, accel, mag if mag and any(mag) else None, clock_s)
