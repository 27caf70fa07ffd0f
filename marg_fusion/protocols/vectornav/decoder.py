"""Reads ASCII sentences and binary messages, which share one stream."""

import math
import re
from binascii import crc_hqx
from collections import Counter
from collections.abc import Mapping
from functools import reduce
from operator import xor
from struct import Struct
from typing import Any

from marg_fusion.protocols.decoder import Decoder, Vector, numbers
from marg_fusion.protocols.source_choice import PATIENCE_MESSAGES, Source, SourceChoice
from marg_fusion.protocols.vectornav.layout import Layout, read_layout

SYNC = 0xFA
GAUSS = 1e-4
_START = re.compile(rb"[$\xfa]")
_SENTENCE = re.compile(rb"\$(VN[ -#%-)+-~]{3,250})\*([0-9A-Fa-f]{2}|[0-9A-Fa-f]{4})\r\n")
_SENTENCE_SO_FAR = re.compile(rb"\$(?:V|VN[ -#%-~]{0,255}\r?)?\Z")
# How many numbers there are, and where gyro, accel and mag begin.
_COLUMNS = {
    b"VNYMR": (12, 9, 6, 3),
    b"VNQMR": (13, 10, 7, 4),
    b"VNMAR": (9, 6, 3, 0),
    b"VNIMU": (11, 6, 3, 0),
    b"VNISL": (15, 12, 9, None),
    b"VNISE": (15, 12, 9, None),
}
_REPLIES = (b"VNRRG", b"VNWRG", b"VNWNV", b"VNERR")
_VECTOR = Struct("<3f")
_NANOSECONDS = Struct("<Q")


def turn_over(vector: Vector, factor: float = 1.0) -> Vector:
    """Between the board's forward, right, down and our forward, left, up."""
    return vector[0] * factor, -vector[1] * factor, -vector[2] * factor


def sentence(body: bytes, has_crc: bool = False) -> bytes:
    return b"$%b*%b\r\n" % (body, _check(body, has_crc))


def _check(body: bytes, is_crc: bool) -> bytes:
    return b"%04X" % crc_hqx(body, 0) if is_crc else b"%02X" % reduce(xor, body)


class VectorNavDecoder(Decoder):
    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self.uses_crc = False  # Which check the board puts on sentences.
        self.replies: list[bytes] = []  # The latest few.
        self.heard: Counter[bytes] = Counter()  # Binary messages, by header.
        self.sentence_size = 0  # Of the last one with readings.
        self.choice = SourceChoice()
        self._layout: Layout | None = None  # Of the last binary message.
        self._without_readings = 0

    def _consume(self, buffer: bytes) -> int:
        position = 0
        while found := _START.search(buffer, position):
            start = found.start()
            self.skipped_bytes += start - position
            take = self._take_binary if buffer[start] == SYNC else self._take_sentence
            size = take(buffer, start)
            if size is None:
                return start
            self.frames += size > 0
            self.skipped_bytes += size == 0
            position = start + max(size, 1)
        self.skipped_bytes += len(buffer) - position
        return len(buffer)

    def _take_binary(self, buffer: bytes, start: int) -> int | None:
        """Return the size of the message, 0 if there is none, or None to wait for more."""
        layout = self._layout
        if not (layout and layout.is_constant and buffer.startswith(layout.header, start)):
            try:
                layout = read_layout(buffer, start)
            except IndexError:
                return None
            except ValueError:
                return 0
        message = buffer[start : start + layout.size]
        if len(message) < layout.size:
            return None
        if crc_hqx(message[1:], 0):
            self.bad_frames += 1
            return 0
        self._layout = layout
        gyro, accel, mag = (_vector(message, at) for at in (layout.gyro, layout.accel, layout.mag))
        clock_s = _NANOSECONDS.unpack_from(message, layout.clock)[0] / 1e9 if layout.clock else None
        self.heard[layout.header] += 1
        source = _source(layout.header, layout.clock > 0, layout.is_uncompensated, layout.mag > 0)
        self._offer(source, gyro, accel, mag, clock_s)
        return layout.size

    def _take_sentence(self, buffer: bytes, start: int) -> int | None:
        match = _SENTENCE.match(buffer, start)
        if not match:
            if _SENTENCE_SO_FAR.match(buffer, start):
                return None
            self.bad_frames += buffer.startswith(b"$VN", start)
            return 0
        body, check = match.groups()
        try:
            if check.upper() != _check(body, len(check) == 4):
                raise ValueError
            self._take_body(body)
        except ValueError:
            self.bad_frames += 1
            return 0
        self.uses_crc = len(check) == 4
        if body[:5] in _COLUMNS:
            self.sentence_size = match.end() - start
        return match.end() - start

    def _take_body(self, body: bytes) -> None:
        name, *fields = body.split(b",")
        if name in _REPLIES:
            self.replies = [*self.replies[-7:], body]
        elif name in _COLUMNS:
            count, *starts = _COLUMNS[name]
            values = numbers(fields[:count], count)  # A status and a counter may follow.
            gyro, accel, mag = (
                None if at is None else (values[at], values[at + 1], values[at + 2])
                for at in starts
            )
            self._offer(_source(name, False, name == b"VNIMU", mag is not None), gyro, accel, mag)
        else:
            self._note_no_readings()

    def _offer(
        self,
        source: Source,
        gyro: Vector | None,
        accel: Vector | None,
        mag: Vector | None,
        clock_s: float | None = None,
    ) -> None:
        field = turn_over(mag, GAUSS) if mag and any(mag) else None
        if gyro and accel and self.choice.follows(source):
            self._without_readings = 0
            self.advice.pop("outputs", None)
            self._emit(turn_over(gyro), turn_over(accel), field, clock_s)
            return
        self._note_no_readings()
        if field and not (self.choice.source and self.choice.source.has_mag):
            self._emit(None, None, field, clock_s)

    def _note_no_readings(self) -> None:
        self._without_readings += 1
        if self.choice.source is None and self._without_readings == PATIENCE_MESSAGES:
            self.advice["outputs"] = (
                "No message of the VectorNav holds both angular rate and acceleration. Set "
                "protocol to vectornav, and configure and sole_reader; or use the vendor's tool."
            )


def _source(name: bytes, has_clock: bool, is_uncompensated: bool, has_mag: bool) -> Source:
    """A compensated gyro has the board's changing estimate of its bias taken off."""
    return Source((has_clock, is_uncompensated, has_mag), name, has_mag)


def _vector(message: bytes, offset: int) -> Vector | None:
    if not offset:
        return None
    x, y, z = _VECTOR.unpack_from(message, offset)
    return (x, y, z) if math.isfinite(x + y + z) else None
