"""One spell of an open port: find the board, speak to it if allowed, decode and stamp."""

import itertools
import time
from collections import Counter
from collections.abc import Mapping
from typing import Any

from marg_fusion.boards.dialogue import Dialogue
from marg_fusion.boards.ports import Port, PortError
from marg_fusion.boards.search import (
    MID_MESSAGE_S,
    Candidate,
    Excerpt,
    Search,
    bauds_to_try,
    create_candidate,
    explain_useless,
)
from marg_fusion.boards.settings import AUTO
from marg_fusion.boards.stamps.stamper import Stamper
from marg_fusion.boards.stamps.timeline import Stamped
from marg_fusion.protocols import PROTOCOLS, changes
from marg_fusion.protocols.decoder import Decoder
from marg_fusion.protocols.spec import Setup

_PATIENCE_S = 3.0
_DEAD_LINK_S = 10.0


class Connection:
    def __init__(self, port: Port, values: Mapping[str, Any], baud: int, now_s: float) -> None:
        self.port = port
        self.baud = baud if port.has_baud else 0
        self.protocol = ""  # Empty until it is known.
        self.stamper: Stamper | None = None
        self.notes: list[str] = []  # For the log; whoever reads them clears them.
        self._values = values
        self._may_send = values["protocol"] != AUTO
        self._decoder: Decoder | None = None
        self._search: Search | None = None
        self._dialogue: Dialogue | None = None
        self._complaint = ""
        self._must_store = bool(values["configure"] or values["undo"])
        self._earlier_counts: Counter[str] = Counter()
        self._excerpt = Excerpt()  # What has come since the last frame.
        self._opened_s = self._byte_s = self._frame_s = self._sample_s = self._spoke_s = now_s
        self._has_heard = False
        self._is_fixed = self._may_send and (len(bauds_to_try(values)) == 1 or not port.has_baud)
        if self._is_fixed:
            self._adopt(create_candidate(values["protocol"], values), now_s)
        else:
            self._search = Search(values, port.has_baud, baud, now_s)

    def take(self, data: bytes, now_s: float) -> list[Stamped]:
        """Handle the result of one read, even an empty one."""
        if data:
            is_at_once = not self._has_heard and now_s - self._opened_s < MID_MESSAGE_S
            if self._decoder and is_at_once and self.port.is_stream:
                self._decoder.expect_partial_start()
            self._byte_s, self._has_heard = now_s, True
        elif self.port.can_die_silently and now_s - self._byte_s > _DEAD_LINK_S:
            raise PortError("silent", self._silence() + " Reconnecting.")
        if self._search:
            return self._look(self._search, data, now_s)
        assert self._decoder and self.stamper
        frames = self._decoder.frames
        samples = self._decoder.feed(data) if data else []
        if self._decoder.frames > frames:
            self._frame_s, self._excerpt.data = now_s, b""
        elif data:
            self._excerpt.add(data, self.baud)
        if samples and any(sample.gyro for sample in samples):
            self._sample_s = now_s
        if self._may_send:
            self._speak(self._decoder, now_s)
        stamped = self.stamper.add(samples, now_s)
        if self._decoder.is_being_changed and not self._dialogue:
            stamped += self.stamper.flush()  # What it learnt is of the old rate.
            self.stamper, self._decoder.is_being_changed = Stamper(self._decoder), False
        if not self._is_fixed and self._excerpt.data and now_s - self._frame_s > _PATIENCE_S:
            stamped += self.stamper.flush()  # Perhaps another board is on the same adapter now.
            self._earlier_counts = self.counts()
            self._decoder = self.stamper = self._dialogue = None
            self.protocol = ""
            self._search = Search(self._values, self.port.has_baud, self.baud, now_s)
        return stamped

    def counts(self) -> Counter[str]:
        counts = self._earlier_counts.copy()
        if self._decoder and self.stamper:
            counts.update(
                checksum_failures=self._decoder.bad_frames,
                skipped_bytes=self._decoder.skipped_bytes,
            )
            if not self._decoder.is_being_changed:  # A new rate or a restart is then no fault.
                track = self.stamper.inertial
                counts.update(gaps=track.gaps, clock_resets=track.resets)
        return counts

    def problems(self, now_s: float) -> dict[str, str]:
        """What is wrong now, by a stable key."""
        found = {"no_answer": self._complaint} if self._complaint else {}
        if source := self._decoder or self._search:
            found |= source.advice
        if self.stamper and self.stamper.inertial.distrusts_clock:
            found["device_clock"] = (
                "The board's clock does not keep time, so stamps come from arrivals. For csv, "
                "check csv.time_unit and the place of t in csv.columns."
            )
        excerpt = self._search.excerpt if self._search else self._excerpt
        is_sweeping = self._search is not None and len(self._search.bauds) > 1
        if now_s - self._byte_s > _PATIENCE_S and not (is_sweeping and excerpt.data):
            found["silent"] = self._silence()
        elif now_s - self._frame_s > _PATIENCE_S and excerpt.data:
            name = self._values["protocol"]
            found.setdefault(
                "unreadable",
                explain_useless(self._values, excerpt.data)
                or f"No {'known' if name == AUTO else name} message comes from "
                f"{self._values['port']}, only {excerpt.describe(name, is_sweeping)}",
            )
        elif now_s - self._sample_s > _PATIENCE_S and self._decoder and not found:
            found["outputs"] = (
                f"The {self.protocol} board sends no gyro and accelerometer readings. Turn them on "
                "in the board; with the protocol named, configure does so where it can."
            )
        return found

    def _silence(self) -> str:
        if not self.port.is_stream:
            cure = (
                "Check where the board sends to. Without an address only this machine is heard; "
                "give that of the interface that the board reaches."
            )
        else:
            cure = "Check the board's power, and that its TX goes to the adapter's RX."
            if not self._is_fixed:
                cure += " If it must be told to start, set both protocol and baud."
        return f"Nothing comes from {self._values['port']}. {cure}"

    def _look(self, search: Search, data: bytes, now_s: float) -> list[Stamped]:
        if found := search.hear(data, now_s):
            return self._adopt(found, now_s)
        self._earlier_counts["skipped_bytes"] += len(data)
        if search.baud != self.baud:
            self.baud = search.baud
            self.port.set_baud(self.baud)
        return []

    def _adopt(self, found: Candidate, now_s: float) -> list[Stamped]:
        self._earlier_counts["skipped_bytes"] -= found.earlier_bytes  # Its decoder counts those.
        self._search, self._decoder, self.protocol = None, found.decoder, found.name
        self.stamper = stamper = Stamper(found.decoder)
        self._frame_s = self._sample_s = now_s
        self._excerpt = Excerpt()
        if self._may_send:
            self._begin_dialogue(found.decoder)
        return [stamped for batch in found.batches for stamped in stamper.add(*batch)]

    def _begin_dialogue(self, decoder: Decoder) -> None:
        protocol = PROTOCOLS[self.protocol]
        commands = protocol.greet(decoder)
        if self._must_store and self._values["undo"]:
            undo = changes.read_undo_code(self.protocol, self._values["undo"])
            commands = itertools.chain(commands, changes.undo(decoder, undo))
        elif self._must_store and protocol.configure:
            setup = Setup(self._values["configure_rate"], self.baud, self._values["sole_reader"])
            commands = itertools.chain(commands, protocol.configure(decoder, setup))
        self._dialogue = Dialogue(commands)

    def _speak(self, decoder: Decoder, now_s: float) -> None:
        data, decoder.request = decoder.request, b""
        if not (self.port.is_stream or self._has_heard):
            return  # Until a datagram has come, there is nobody to send to.
        if self._dialogue:
            data += self._dialogue.advance(now_s)
            self.notes += decoder.notes
            decoder.notes.clear()
            if self._dialogue.is_over:
                self._complaint, self._dialogue = self._dialogue.complaint, None
                self._spoke_s = now_s
                if decoder.frames and not self._complaint:
                    self._must_store = False  # Spares the board's flash.
        elif now_s - max(self._sample_s, self._spoke_s) > _PATIENCE_S:
            self._begin_dialogue(decoder)  # A reset makes some boards forget what they were told.
        if data:
            self._write(data)

    def _write(self, data: bytes) -> None:
        if gap_s := PROTOCOLS[self.protocol].byte_gap_s:
            for byte in data:
                self.port.write(bytes((byte,)))
                time.sleep(gap_s)
        else:
            self.port.write(data)
