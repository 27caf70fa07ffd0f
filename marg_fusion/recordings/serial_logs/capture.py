"""A saved log's bytes as the board sent them, and whose protocol they are."""

import codecs
import math
import re
import statistics
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from marg_fusion.protocols import PROTOCOLS
from marg_fusion.protocols.decoder import LONGEST_LINE, Decoder, G, Sample
from marg_fusion.recordings.options import NONE, ReadOptions
from marg_fusion.text_files import detect_encoding

_HEAD_BYTES = 1 << 15
_BLOCK_BYTES = 1 << 18
_FRAMES_OF_PROOF = 3
_CREDIBLE_ACCEL_G = (0.3, 3.0)
_CONTROL = re.compile(r"[\0-\x08\x0e-\x1a]")
_HEX_LINE = re.compile(r"(?:[0-9A-Fa-f]{2} ?)+")
# The time of arrival, as terminals and scripts put it before each line.
_ARRIVAL = re.compile(
    r"\[?(?:(?:\d{4}-\d\d-\d\d[ T])?(\d\d):(\d\d):(\d\d)[.:](\d{3,9})|(\d+\.\d{3,9}))"
    r"(?:\] ?| -?> ?|[:,;\s] ?)(?=\D|\d+/|\w\w )"
)

Piece = tuple[bytes, float]  # Bytes, and when they came if the log tells; else NaN.


class Capture(NamedTuple):
    path: Path
    protocol: str
    encoding: str  # Empty if the bytes were saved as they came.
    is_hex: bool

    def create_decoder(self) -> Decoder:
        is_razor_text = self.protocol == "razor" and self.encoding and not self.is_hex
        return PROTOCOLS[self.protocol].create_decoder(
            **{"format": "text"} if is_razor_text else {}
        )

    def pieces(self) -> Iterator[Piece]:
        if self.encoding:
            with open(self.path, encoding=self.encoding, errors="replace") as text:
                longest = _BLOCK_BYTES if self.is_hex else LONGEST_LINE
                yield from _as_sent(iter(lambda: text.readline(longest), ""), self.is_hex)
        else:
            with open(self.path, "rb") as file:
                yield from ((data, math.nan) for data in iter(lambda: file.read(_BLOCK_BYTES), b""))


def recognise(path: Path, options: ReadOptions) -> Capture | None:
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding, is_hex = detect_encoding(head), False
    text = codecs.getincrementaldecoder(encoding)("replace").decode(head)
    # A little noise is usual where the port was opened.
    if 50 * (len(_CONTROL.findall(text)) + sum(ord(c) > 0x7F for c in text)) > len(text):
        encoding = ""
    elif _describes_a_table(options):
        return None
    else:
        lines = text.splitlines()
        in_hex = (line for line in lines if _HEX_LINE.fullmatch(_parted(line)[0]))
        is_hex = 2 * sum(map(len, in_hex)) > len(text)
        head = b"".join(data for data, _ in _as_sent(lines, is_hex))
    captures = (
        Capture(path, name, encoding, is_hex)
        for name, protocol in PROTOCOLS.items()
        if protocol.is_recognisable
    )
    return next((capture for capture in captures if _is_proven(capture, head)), None)


def _describes_a_table(options: ReadOptions) -> bool:
    """Whoever names columns or units wants the text read as it stands."""
    endings = ("_column", "_columns", "_unit", "separator", "encoding")
    return any(
        value.lower() not in ("", NONE)
        for name, value in vars(options).items()
        if name.endswith(endings)
    )


def _is_proven(capture: Capture, head: bytes) -> bool:
    decoder = capture.create_decoder()
    samples = decoder.feed(head)
    unread = decoder.skipped_bytes + decoder.buffered_bytes
    if decoder.frames < _FRAMES_OF_PROOF or 2 * unread > len(head):
        return False
    if not capture.encoding or capture.is_hex:
        return True
    # Text may be a home-made table that only looks like a protocol. An OpenLog's is one anyway.
    if not samples:
        return bool(decoder.advice) and capture.protocol != "openlog_artemis"
    return _has_gravity(samples)


def _has_gravity(samples: list[Sample]) -> bool:
    sizes_g = [math.hypot(*sample.accel) / G for sample in samples if sample.accel]
    return _CREDIBLE_ACCEL_G[0] < statistics.median(sizes_g or [1.0]) < _CREDIBLE_ACCEL_G[1]


def _as_sent(lines: Iterable[str], is_hex: bool) -> Iterator[Piece]:
    for line, arrival_s in map(_parted, lines):
        if not is_hex:
            yield line.encode("latin-1", "replace") + b"\r\n", arrival_s
        elif pairs := _HEX_LINE.match(line):
            yield bytes.fromhex(pairs[0]), math.nan  # These lines are not messages.


def _parted(line: str) -> tuple[str, float]:
    line = line.strip()
    if not (stamp := _ARRIVAL.match(line)):
        return line, math.nan
    hours, minutes, seconds, fraction, plain = stamp.groups()
    arrival_s = float(plain or f"{3600 * int(hours) + 60 * int(minutes) + int(seconds)}.{fraction}")
    return line[stamp.end() :], arrival_s
