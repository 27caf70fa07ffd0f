"""One topic's readings, which wait here for their samples. No sample ever waits for a reading."""

import math
from collections import Counter, deque

import numpy as np

from marg_fusion.pipeline.aids.reports import AID_COLUMNS
from marg_fusion.pipeline.aids.topics.kinds import AidKind
from marg_fusion.pipeline.aids.topics.messages import Reading, Row

STALE = "stamped over 1 s behind the IMU"
EARLY = "stamped over 1 s ahead of the IMU"
MALFORMED = "cut short"

_REACH_NS = 10**9
# No link holds readings back for this long, and evenly too; such stamps are by another clock.
_OTHER_CLOCK_NS = 10 * 10**9
_STEADY_NS = _REACH_NS // 2
_LONGEST_QUEUE = 2000


class AidFeed:
    """Of several readings that are due at one sample, the newest is taken."""

    def __init__(self, kind: AidKind) -> None:
        self.kind = kind
        self.frame = ""
        self.received = 0
        self.dropped: dict[str, Counter[str]] = {keyword: Counter() for keyword in kind.keywords}
        self.waiting: deque[tuple[int, Reading]] = deque(maxlen=_LONGEST_QUEUE)
        self._first_columns = {k: int(np.r_[AID_COLUMNS[k]][0]) for k in kind.keywords}
        # Since they were last told of: whole messages by cause, and readings taken on arrival.
        self._lost: Counter[str] = Counter()
        self._told_received = self._unstamped = self._on_other_clock = 0
        self._lead_ns = 0  # Of the stamps that were last out of reach, over the IMU's.
        self._steady_since_ns = 0

    def put(self, stamp_ns: int, reading: Reading) -> None:
        self.received += 1
        self.frame = reading.frame
        lacking = [
            k for k, column in self._first_columns.items() if math.isnan(reading.row[column])
        ]
        for keyword in lacking:
            self.dropped[keyword][reading.flaw] += 1
        if len(lacking) < len(self._first_columns):
            self.waiting.append((stamp_ns, reading))
        else:
            self._lost[reading.flaw] += 1

    def put_malformed(self, count: int = 1) -> None:
        self.received += count
        self._lost[MALFORMED] += count
        for causes in self.dropped.values():
            causes[MALFORMED] += count

    def take(self, sample_ns: int) -> Row | None:
        """What is due at the sample with this stamp. Give 0 if the IMU's stamps are of no use."""
        row, waiting = None, self.waiting
        while waiting:
            stamp_ns, reading = waiting[0]
            lead_ns = stamp_ns - sample_ns if stamp_ns and sample_ns else 0
            if 0 < lead_ns <= _REACH_NS:
                break
            waiting.popleft()
            self._unstamped += bool(sample_ns and not stamp_ns)
            if abs(lead_ns) <= _REACH_NS or self._is_on_other_clock(lead_ns, sample_ns):
                row = reading.row
                continue
            cause = EARLY if lead_ns > 0 else STALE
            self._lost[cause] += 1
            for keyword, column in self._first_columns.items():
                if not math.isnan(reading.row[column]):
                    self.dropped[keyword][cause] += 1
        return row

    def _is_on_other_clock(self, lead_ns: int, sample_ns: int) -> bool:
        """A backlog, or one old message sent again and again, does not keep pace with the IMU."""
        if abs(lead_ns - self._lead_ns) > _STEADY_NS or sample_ns < self._steady_since_ns:
            self._lead_ns, self._steady_since_ns = lead_ns, sample_ns
        if abs(lead_ns) < _OTHER_CLOCK_NS or sample_ns - self._steady_since_ns < _REACH_NS:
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
            "them by the IMU's clock."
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
                "and 1 s is the limit. Check the link, and that both are stamped by one clock."
            )
        return f"Readings on {topic} are dropped: {cause}. Check its driver."

    def _lead_text(self) -> str:
        return f"{abs(self._lead_ns) / 1e9:.1f} s {'ahead of' if self._lead_ns > 0 else 'behind'}"
