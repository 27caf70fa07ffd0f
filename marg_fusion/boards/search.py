"""Finds a streaming board's protocol and baud rate by listening."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from marg_fusion.boards.settings import AUTO, create_decoder
from marg_fusion.protocols import PROTOCOLS
from marg_fusion.protocols.decoder import Decoder, Sample

Batch = tuple[list[Sample], float]  # The samples of one read, and when it returned.

_COMMON_BAUDS = (115200, 9600, 57600, 921600, 460800, 230400, 38400, 19200)
_BAUDS = (*_COMMON_BAUDS, 1000000, 2000000, 3000000, 500000, 4800)
_DWELLS_S = (0.6, 1.5, 4.0)  # By sweep: quick for the usual 10 Hz and up, then patient.
_FRAMES_OF_PROOF = 3
MID_MESSAGE_S = 0.1  # If the line is quiet for this long at first, the next message is whole.
_EXCERPT_BYTES = 200
_NUMBERS = re.compile(rb"\n[-+.\d]+(?:[,; \t]+[-+.\d]+){5,}[,; \t]*\r?\n")


@dataclass
class Candidate:
    name: str
    decoder: Decoder
    batches: list[Batch] = field(default_factory=list)
    earlier_bytes: int = 0  # Fed before the read that proved it.
    _run_frames: int = 0
    _run_bytes: int = 0
    _run_skipped: int = 0

    def is_proven_by(self, data: bytes, now_s: float) -> bool:
        """Proof is a run of frames with little between: noise passes an 8-bit sum now and then."""
        decoder = self.decoder
        frames, skipped = decoder.frames, decoder.skipped_bytes
        if samples := decoder.feed(data):
            self.batches.append((samples, now_s))
        self._run_frames += decoder.frames - frames
        self._run_skipped += decoder.skipped_bytes - skipped
        self._run_bytes += len(data)
        if 2 * self._run_skipped > self._run_bytes - decoder.buffered_bytes:
            self._run_frames = self._run_skipped = 0
            self._run_bytes = decoder.buffered_bytes
        if self._run_frames >= _FRAMES_OF_PROOF:
            return True
        self.earlier_bytes += len(data)
        return False


def create_candidate(name: str, values: Mapping[str, Any]) -> Candidate:
    return Candidate(name, create_decoder(name, values))


class Search:
    """Tries every allowed protocol at once, at one baud rate after another."""

    def __init__(
        self, values: Mapping[str, Any], has_baud: bool, first_baud: int, now_s: float
    ) -> None:
        self._values = values
        self._names = protocols_to_try(values)
        self.bauds = bauds_to_try(values, first_baud) if has_baud else [0]
        self._plan = (
            (baud, dwell_s)
            for dwell_s in itertools.chain(_DWELLS_S, itertools.repeat(_DWELLS_S[-1]))
            for baud in self.bauds
        )
        self.excerpt = Excerpt()  # The most legible of what has been heard.
        self.advice: dict[str, str] = {}
        self._begin_dwell(now_s)

    def hear(self, data: bytes, now_s: float) -> Candidate | None:
        """Return the protocol once it is proven. `baud` may have changed afterwards."""
        if data:
            if not self._heard.data and now_s - self._began_s < MID_MESSAGE_S:
                for candidate in self._candidates:
                    candidate.decoder.expect_partial_start()
            self._heard.add(data, self.baud)
            if self._heard.legibility >= self.excerpt.legibility:
                self.excerpt = self._heard
            for candidate in self._candidates:
                if candidate.is_proven_by(data, now_s):
                    return candidate
            name = self._values["protocol"]
            if name != AUTO and PROTOCOLS[name].is_unframed(self._heard.data):
                return self._candidates[0]
            if name == AUTO:
                self._advise_naming()
            if reason := explain_useless(self._values, self._heard.data):
                self.advice["unreadable"] = reason
            if len(self._candidates) == 1 and self._heard.is_text:
                self.advice = self._candidates[0].decoder.advice
        if now_s > self._ends_s:
            self._begin_dwell(now_s)
        return None

    def _advise_naming(self) -> None:
        for name in self._names:
            if PROTOCOLS[name].is_unframed(self._heard.data):
                self.advice["unreadable"] = (
                    f"This seems to be {name} binary output, which cannot be read by listening "
                    f"alone. Set protocol to {name}."
                )

    def _begin_dwell(self, now_s: float) -> None:
        self.baud, dwell_s = next(self._plan)
        self._began_s = now_s
        self._ends_s = now_s + (dwell_s if len(self.bauds) > 1 else _DWELLS_S[-1])
        self._candidates = [create_candidate(name, self._values) for name in self._names]
        self._heard = Excerpt()


def protocols_to_try(values: Mapping[str, Any]) -> list[str]:
    if values["protocol"] != AUTO:
        return [values["protocol"]]
    return [name for name, protocol in PROTOCOLS.items() if protocol.is_recognisable]


def explain_useless(values: Mapping[str, Any], data: bytes) -> str:
    return "".join(PROTOCOLS[name].explain_useless(data) for name in protocols_to_try(values))


def bauds_to_try(values: Mapping[str, Any], first_baud: int = 0) -> list[int]:
    if values["baud"]:
        return [values["baud"]]
    if values["protocol"] != AUTO and PROTOCOLS[values["protocol"]].has_one_baud:
        return list(PROTOCOLS[values["protocol"]].bauds)
    usual = () if values["protocol"] == AUTO else PROTOCOLS[values["protocol"]].bauds
    return [baud for baud in dict.fromkeys((first_baud, *usual, *_BAUDS)) if baud]


class Excerpt:
    """The latest bytes, to tell the user what arrives when it makes no sense."""

    def __init__(self) -> None:
        self.data = b""
        self.baud = 0

    def add(self, data: bytes, baud: int) -> None:
        self.data, self.baud = (self.data + data[-_EXCERPT_BYTES:])[-_EXCERPT_BYTES:], baud

    @property
    def legibility(self) -> float:
        return len(re.findall(rb"[ -~\t\r\n]", self.data)) / len(self.data) if self.data else -1.0

    @property
    def is_text(self) -> bool:
        return self.legibility > 0.95

    def describe(self, protocol: str, is_sweeping: bool) -> str:
        """Say what arrives and what to do about it."""
        speed = f" at {self.baud} baud" if self.baud else ""
        if not self.is_text:
            cure = "Check protocol."
            if is_sweeping:
                cure = "Still trying other baud rates. If this lasts, set baud and check protocol."
            elif self.baud:
                cure = "The baud rate or the protocol is wrong; baud 0 and protocol auto try all."
            return f"bytes such as {self.data[-12:].hex(' ')}{speed}. {cure}"
        lines = self.data.decode("latin-1").splitlines()
        line = max(lines[1:-1] or lines, key=len)[:100]
        if protocol != "csv" and _NUMBERS.search(self.data):
            cure = "For rows of numbers, set protocol to csv, and csv.columns and the units."
        else:
            cure = "Check protocol, and that the board is set to send its sensors' readings."
        return f"text such as {line!a}{speed}. {cure}"
