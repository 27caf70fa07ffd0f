"""One topic's readings, which wait here for their samples. No sample ever waits for a reading."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from typing import Any

from marg_fusion.pipeline.aids.reports import AID_COLUMNS, AID_WIDTH
from marg_fusion.pipeline.aids.topics.kinds import AidKind
from marg_fusion.pipeline.aids.topics.messages import Message

STALE = "stamped over 1 s behind the IMU"
EARLY = "stamped over 0.5 s ahead of the IMU"
MALFORMED = "cut short"

_BEHIND_NS = 10**9
_AHEAD_NS = 500_000_000  # A longer wait would be more delay than the filter can follow.
# Stamps that stay further off, within this spread and for this long, are by another clock.
_STEADY_SPREAD_NS = 500_000_000
_STEADY_FOR_NS = 10**9
_LONGEST_QUEUE = 2000


class AidFeed:
    """Of several readings that are due at one sample, the newest is taken."""

    def __init__(self, kind: AidKind) -> None:
        self.kind, self.reader = kind, kind.reader()
        self.frame = ""
        self.received = 0  # Messages.
        self.offered: Counter[str] = Counter()  # Readings, sound or not, by keyword.
        self.dropped: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.waiting: deque[tuple[int | None, dict[str, Any]]] = deque(maxlen=_LONGEST_QUEUE)
        # Since they were last told of: whole messages by cause, and readings taken on arrival.
        self._lost: Counter[str] = Counter()
        self._told_received = self._unstamped = self._on_other_clock = 0
        self._lead_ns = 0  # Of the stamps that were last out of reach, over the IMU's.
        self._steady_since_ns = 0

    def put(self, message: Message) -> None:
        self.received += 1
        self.frame = message.frame
        sound, flaw = {}, ""
        for keyword, reading in self.reader.read(message).items():
            self.offered[keyword] += 1
            if isinstance(reading, str):
                flaw = reading
                self.dropped[keyword][flaw] += 1
            else:
                sound[keyword] = reading
        if sound:
            self.waiting.append((message.stamp_ns, sound))
        elif flaw:
            self._lost[flaw] += 1

    def put_malformed(self) -> None:
        self.received += 1
        self.offered.update(self.kind.keywords)
        self._drop(self.kind.keywords, MALFORMED)

    def _drop(self, keywords: Iterable[str], cause: str) -> None:
        self._lost[cause] += 1
        for keyword in keywords:
            self.dropped[keyword][cause] += 1

    def take(self, sample_ns: int) -> list[float] | None:
        """What is due at the sample with this stamp, as `take_aids` has it.

        Give 0 if the IMU's stamps are of no use.
        """
        due, waiting = None, self.waiting
        while waiting:
            stamp_ns, readings = waiting[0]
            lead_ns = stamp_ns - sample_ns if stamp_ns and sample_ns else 0
            if 0 < lead_ns <= _AHEAD_NS:
                break
            waiting.popleft()
            self._unstamped += bool(sample_ns and stamp_ns == 0)
            if -_BEHIND_NS <= lead_ns <= 0 or self._is_on_other_clock(lead_ns, sample_ns):
                due = readings
            else:
                self._drop(readings, EARLY if lead_ns > 0 else STALE)
        if due is None:
            return None
        row = [math.nan] * AID_WIDTH
        for keyword, reading in due.items():
            row[AID_COLUMNS[keyword]] = reading
        return row

    def _is_on_other_clock(self, lead_ns: int, sample_ns: int) -> bool:
        """A backlog, or one old message sent again and again, does not keep pace with the IMU."""
        if abs(lead_ns - self._lead_ns) > _STEADY_SPREAD_NS or sample_ns < self._steady_since_ns:
            self._lead_ns, self._steady_since_ns = lead_ns, sample_ns
        if sample_ns - self._steady_since_ns < _STEADY_FOR_NS:
            return False
        self._on_other_clock += 1
        return True

    def clock_problem(self, topic: str) -> str:
        """What has been wrong with the stamps of the readings taken since the last call."""
        unstamped, on_other_clock = self._unstamped, self._on_other_clock
        self._unstamped = self._on_other_clock = 0
        if not (unstamped or on_other_clock):
            return ""
        fault = f"by another clock, {self._lead_text()} the IMU's" if on_other_clock else "zero"
        return (
            f"The stamps on {topic} are {fault}, so its readings are used as they arrive. Stamp "
            "them by the IMU's clock; for GNSS time, synchronise this computer."
        )

    def drop_problem(self, topic: str) -> str:
        """Why, if most of the messages since the last call have been dropped whole."""
        count, causes = self.received - self._told_received, self._lost
        self._told_received, self._lost = self.received, Counter()
        if 2 * causes.total() <= count:
            return ""
        cause = causes.most_common(1)[0][0]
        if cause in (STALE, EARLY):
            return (
                f"Readings on {topic} are dropped: they are stamped {self._lead_text()} the IMU's, "
                "and not steadily. Check the link, and that both are stamped by one clock."
            )
        return f"Readings on {topic} are dropped: {cause}."

    def _lead_text(self) -> str:
        return f"{abs(self._lead_ns) / 1e9:.1f} s {'ahead of' if self._lead_ns > 0 else 'behind'}"
