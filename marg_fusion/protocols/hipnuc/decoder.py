"""Reads CRC-checked frames, and keeps to the best of the packets that hold readings."""

import re
from binascii import crc_hqx
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from marg_fusion.parameters import Parameter
from marg_fusion.protocols.decoder import FrameDecoder, Sample
from marg_fusion.protocols.hipnuc.packets import OLD_GYRO, READERS, TAG, read_payload
from marg_fusion.protocols.source_choice import Source, SourceChoice

PREAMBLE = b"\x5a\xa5"
HEADER_SIZE = 6
_LONGEST_PAYLOAD = 506
_MERITS = {tag: merit for merit, tag in enumerate((OLD_GYRO, *READERS))}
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
    with_readings: set[int] = field(default_factory=set)  # Tags.
    other_bytes: int = 0  # Outside frames with packet 0x91.


class HipnucDecoder(FrameDecoder):
    preamble = PREAMBLE
    header_size = HEADER_SIZE
    clock_tick_s = 1e-3
    clock_wraps_s = (2**32 / 1000, 86400.0, 7 * 86400.0)

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self.commands = settings["commands"]
        self.survey: Survey | None = None
        self.awaits_ok = False
        self._last_bytes = b""
        self._other_frames = 0
        self._choice = SourceChoice()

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
        tags, samples = read_payload(frame[HEADER_SIZE:])
        if self.survey:
            self.survey.tags = tags
            self.survey.frames += 1
            self.survey.with_readings.update(samples)
            self.survey.other_bytes += 0 if TAG in tags else len(frame)
            if TAG in samples:
                self.survey.clock_ms.append(round(1000 * (samples[TAG].clock_s or 0)))
        self._other_frames += 1
        if samples:
            self._offer(best := max(samples, key=_MERITS.__getitem__), samples[best])
        elif self._other_frames == _PATIENCE_FRAMES:
            self.advice["outputs"] = (
                f"The HiPNUC sends packet {tags[0]:#04x}, without the readings. Set protocol to "
                "hipnuc, and configure and sole_reader; or select 0x91 with the vendor's tool."
            )
        return True

    def _offer(self, tag: int, sample: Sample) -> None:
        self._other_frames = 0
        self.advice.pop("outputs", None)
        if self._choice.follows(Source((_MERITS[tag],), bytes((tag,)))):
            mag = sample.mag if sample.mag and any(sample.mag) else None
            self._emit(sample.gyro, sample.accel, mag, sample.clock_s)
