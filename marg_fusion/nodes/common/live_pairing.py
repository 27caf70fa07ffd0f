"""Give each IMU sample its magnetometer reading, whichever of the two arrives first.

A sample's twin is the reading with the same stamp. A sample waits only when the rhythm of the
twins so far says that one is due, and never for longer than `wait_s`. A sample without a twin
takes the newest reading. Each reading is handed over once at most.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from marg_fusion.pipeline.engine import NO_FIELD

_LONGEST_QUEUE = 2000
_REMEMBERED_SAMPLES = 64
_MOST_EVIDENCE = 31


class Pairing:
    """Calls `release(stamp_ns, arrival_s, sample, field)` once for each sample, in order."""

    def __init__(self, release: Callable[[int, float, Any, Sequence[float]], None]) -> None:
        self.wait_s = 0.0
        self._release = release
        self._samples: deque[tuple[int, float, Any]] = deque()
        self._readings: deque[tuple[int, float, Sequence[float]]] = deque(maxlen=_LONGEST_QUEUE)
        self._previous_stamp = -1
        self._shares_stamps = True  # Assumed at first, so that the first sample finds its twin.
        # The samples since the last twin, in case theirs comes late.
        self._single_stamps: deque[int] = deque(maxlen=_REMEMBERED_SAMPLES)
        self._single_arrivals_s: deque[float] = deque(maxlen=_REMEMBERED_SAMPLES)
        self._singles = 0
        self._rhythm = 0  # Samples between one twin and the next.
        self._evidence = 0  # Twins in a row that kept to that rhythm.
        self._evidence_needed = 0  # Grows with each wait in vain.

    def is_waiting(self) -> bool:
        return bool(self._samples)

    def add_sample(self, stamp_ns: int, now_s: float, sample: Any) -> None:
        self._samples.append((stamp_ns, now_s, sample))
        self.flush(now_s)

    def add_reading(self, stamp_ns: int, now_s: float, field: Sequence[float]) -> None:
        self._readings.append((stamp_ns, now_s, field))
        if self._single_stamps and stamp_ns in self._single_stamps:
            self._note_late_twin(stamp_ns, now_s)
        if self._samples:
            self.flush(now_s)

    def flush(self, now_s: float) -> None:
        """Release the samples that have nothing more to wait for. Call it now and then, too."""
        samples = self._samples
        while samples:
            stamp_ns, arrival_s, sample = samples[0]
            is_repeat = stamp_ns == self._previous_stamp  # Such a stamp identifies nothing.
            field = None if is_repeat else self._take_twin(stamp_ns)
            if field is None:
                if not is_repeat and self._twin_is_due():
                    if self._may_still_come(stamp_ns, now_s - arrival_s):
                        return
                    self._evidence = 0
                    self._evidence_needed = min(2 * self._evidence_needed + 1, _MOST_EVIDENCE)
                field = self._take_newest(stamp_ns, now_s)
                self._singles += 1
                if not is_repeat:
                    self._single_stamps.append(stamp_ns)
                    self._single_arrivals_s.append(arrival_s)
            samples.popleft()
            self._previous_stamp = stamp_ns
            self._release(stamp_ns, arrival_s, sample, field)

    def _take_twin(self, stamp_ns: int) -> Sequence[float] | None:
        readings = self._readings
        for older, reading in enumerate(readings):
            if reading[0] == stamp_ns:
                for _ in range(older + 1):
                    readings.popleft()
                self._note_twin(0)
                return reading[2]
        return None

    def _note_late_twin(self, stamp_ns: int, now_s: float) -> None:
        position = self._single_stamps.index(stamp_ns)
        if now_s - self._single_arrivals_s[position] < self.wait_s:
            self._note_twin(len(self._single_stamps) - position)

    def _note_twin(self, samples_ago: int) -> None:
        rhythm = self._singles - samples_ago
        self._evidence = self._evidence + 1 if rhythm == self._rhythm else 1
        self._rhythm = rhythm
        self._singles = max(samples_ago - 1, 0)
        self._shares_stamps = True
        while len(self._single_stamps) > self._singles:
            self._single_stamps.popleft()
            self._single_arrivals_s.popleft()

    def _twin_is_due(self) -> bool:
        return self._singles == self._rhythm and self._evidence >= self._evidence_needed

    def _may_still_come(self, stamp_ns: int, waited_s: float) -> bool:
        overtaken = bool(self._readings) and self._readings[-1][0] > stamp_ns
        return waited_s < self.wait_s and not overtaken and len(self._samples) < _LONGEST_QUEUE

    def _take_newest(self, stamp_ns: int, now_s: float) -> Sequence[float]:
        """Take the newest reading, leaving those that look like twins of samples yet to come."""
        field: Sequence[float] = NO_FIELD
        readings = self._readings
        while readings:
            reading_stamp_ns, arrival_s, _ = readings[0]
            if self._shares_stamps and reading_stamp_ns > stamp_ns:
                if now_s - arrival_s < self.wait_s or self._has_sample(reading_stamp_ns):
                    break
                self._shares_stamps = False
            field = readings.popleft()[2]
        return field

    def _has_sample(self, stamp_ns: int) -> bool:
        return any(sample[0] == stamp_ns for sample in self._samples)
