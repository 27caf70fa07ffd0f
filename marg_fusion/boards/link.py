"""Keeps a board's samples coming, whatever happens to its port, and says what is wrong."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from marg_fusion.boards.connection import Connection
from marg_fusion.boards.ports import PortError, UdpPort, open_port
from marg_fusion.boards.search import bauds_to_try
from marg_fusion.boards.settings import Axes, check_together
from marg_fusion.boards.stamps.timeline import Stamped

_RETRY_S = 0.25
_IDLE_S = 0.05
_RECENT_S = 5.0
_COUNTERS = ("checksum_failures", "skipped_bytes", "gaps", "clock_resets", "reconnections")
_ON_A_RISE = {
    "checksum_failures": "Frames arrive damaged. Check the cable and its ground, that the baud "
    "rate can carry the sample rate, and that no other program reads the port.",
    "gaps": "Samples are missing. Check the link, and that the baud rate can carry them all.",
    "clock_resets": "The board's clock jumped; stamps carry on. If the board restarted by itself, "
    "check its power.",
    "reconnections": "The port was lost and has been reopened. If nobody unplugged the board, "
    "check its cable and power.",
}


class Status(NamedTuple):
    problems: dict[str, str]
    errors: list[str]  # The keys of the problems that stop the data.
    values: dict[str, object]


class Link:
    """One thread calls `poll` in a loop; another may call `status`."""

    def __init__(self, values: Mapping[str, Any], log: Callable[[str], object] = print) -> None:
        """`log` is told what is changed in the board, from the polling thread."""
        check_together(values)
        self._log = log
        self._values = values
        self._axes = Axes(values)
        self._lock = threading.Lock()
        self._connection: Connection | None = None
        self._failure: PortError | None = None
        self._retry_at_s = 0.0
        self._known_baud = 0
        self._has_connected = False
        self._counts: Counter[str] = Counter()
        self._reported: Counter[str] = Counter()
        self._reported_at_s = time.monotonic()
        self._rose_at_s = dict.fromkeys(_ON_A_RISE, -math.inf)

    def poll(self) -> list[Stamped]:
        """Wait briefly for samples, and return them with their `time.monotonic` times."""
        connection = self._connection
        try:
            if connection is None:
                self._connect()
                return []
            data = connection.port.read()
            now_s = time.monotonic()
            with self._lock:
                return self._deliver(connection.take(data, now_s))
        except PortError as error:
            self._failure, self._retry_at_s = error, time.monotonic() + _RETRY_S
            return self.close()
        finally:
            while connection and connection.notes:
                self._log(connection.notes.pop(0))

    def close(self) -> list[Stamped]:
        """Close the port, and return the samples that were still waiting."""
        with self._lock:
            connection, self._connection = self._connection, None
            if connection is None:
                return []
            self._counts.update(connection.counts())
            last = self._deliver(connection.stamper.flush() if connection.stamper else [])
        if connection.protocol:
            self._known_baud = connection.baud
        connection.port.close()
        return last

    def status(self) -> Status:
        """The present state. Rates are those since the last call."""
        with self._lock:
            now_s = time.monotonic()
            connection, counts = self._connection, self._counts.copy()
            problems = {self._failure.kind: str(self._failure)} if self._failure else {}
            drift_ppm = None
            if connection:
                counts.update(connection.counts())
                problems = connection.problems(now_s) | _rival(connection, now_s)
                drift_ppm = connection.stamper.inertial.drift_ppm if connection.stamper else None
            news, elapsed_s = counts - self._reported, max(now_s - self._reported_at_s, 1e-9)
            errors = [] if news["samples"] and connection else list(problems)
            for key, text in _ON_A_RISE.items():
                if news[key] and self._reported["samples"]:  # Joining a stream cuts a frame.
                    self._rose_at_s[key] = now_s
                if now_s - self._rose_at_s[key] < _RECENT_S and not errors:
                    problems[key] = text
            self._reported, self._reported_at_s = counts, now_s
            values: dict[str, object] = {
                "protocol": (connection and connection.protocol) or "unknown",
                "baud": connection.baud if connection else 0,
                "rate_hz": round(news["samples"] / elapsed_s, 1),
                "mag_rate_hz": round(news["mag_samples"] / elapsed_s, 1),
                **{key: counts[key] for key in ("samples", *_COUNTERS)},
                "stamps": "arrivals" if drift_ppm is None else "device clock",
            }
        if drift_ppm is not None:
            values["clock_drift_ppm"] = round(drift_ppm, 1)
        return Status(problems, errors, values)

    def _connect(self) -> None:
        if time.monotonic() < self._retry_at_s:
            time.sleep(_IDLE_S)
            return
        baud = bauds_to_try(self._values, self._known_baud)[0]
        port = open_port(self._values["port"], baud)
        with self._lock:
            self._connection = Connection(port, self._values, baud, time.monotonic())
            self._counts["reconnections"] += self._has_connected
            self._has_connected, self._failure = True, None

    def _deliver(self, stamped: list[Stamped]) -> list[Stamped]:
        for _, sample in stamped:
            self._counts["samples"] += sample.gyro is not None
            self._counts["mag_samples"] += sample.mag is not None
        return [(stamp_s, self._axes.turn(sample)) for stamp_s, sample in stamped]


def _rival(connection: Connection, now_s: float) -> dict[str, str]:
    port = connection.port
    if isinstance(port, UdpPort) and port.other_sender and now_s - port.other_sender[1] < _RECENT_S:
        return {
            "second_sender": f"Ignoring datagrams from {port.other_sender[0]}, because another "
            "board was here first. Give each board a port number and a bridge of its own."
        }
    return {}
