"""Give each IMU sample its magnetometer reading, whichever of the two arrives first.

A sample's twin is the reading with the same stamp. A sample waits only when the rhythm of the
twins so far says that one is due, and never for longer than `wait_s`. A sample without a twin
takes the newest reading. Each reading is handed over once at most.
"""

from math import nan
from typing import Any, Final

import cython

LONGEST_QUEUE: Final = 2000
REMEMBERED_SAMPLES: Final = 64
MOST_EVIDENCE: Final = 31


@cython.final
@cython.cclass
class Arrival:
    stamp_ns: int
    at_s: float
    content: Any


@cython.cfunc
def arrival_of(stamp_ns: int, at_s: float, content: Any) -> Arrival:
    new: Arrival = Arrival.__new__(Arrival)
    new.stamp_ns, new.at_s, new.content = stamp_ns, at_s, content
    return new


@cython.cfunc
def position_of(stamp_ns: int, arrivals: list[Arrival]) -> int:
    """Of the first with this stamp, or -1."""
    one: Arrival
    position: int
    for position in range(len(arrivals)):
        one = arrivals[position]
        if one.stamp_ns == stamp_ns:
            return position
    return -1


@cython.final
@cython.cclass
class Pairing:
    """Calls `release(stamp_ns, arrival_s, sample, field)` once for each sample, in order."""

    wait_s = cython.declare(cython.double, visibility="public")
    release: Any
    no_field: Any
    samples: list[Arrival]
    readings: list[Arrival]
    previous_stamp_ns: int
    shares_stamps: bool
    lately_single: list[Arrival]  # The samples since the last twin, in case theirs comes late.
    singles: int
    rhythm: int  # Samples between one twin and the next.
    evidence: int  # Twins in a row that kept to that rhythm.
    evidence_needed: int  # Grows with each wait in vain.

    def __init__(self, release: Any) -> None:
        self.wait_s, self.release, self.no_field = 0.0, release, (nan, nan, nan)
        self.samples, self.readings, self.lately_single = [], [], []
        self.previous_stamp_ns = -1
        self.shares_stamps = True  # Assumed at first, so that the first sample finds its twin.
        self.singles = self.rhythm = self.evidence = self.evidence_needed = 0

    def is_waiting(self) -> bool:
        return len(self.samples) > 0

    def add_sample(self, stamp_ns: int, now_s: float, sample: Any) -> None:
        self.samples.append(arrival_of(stamp_ns, now_s, sample))
        self._flush(now_s)

    def add_reading(self, stamp_ns: int, now_s: float, field: Any) -> None:
        self.readings.append(arrival_of(stamp_ns, now_s, field))
        if len(self.readings) > LONGEST_QUEUE:
            self.readings.pop(0)
        self._note_if_late_twin(stamp_ns, now_s)
        if len(self.samples) > 0:
            self._flush(now_s)

    def flush(self, now_s: float) -> None:
        """Release the samples that have nothing more to wait for. Call it now and then, too."""
        self._flush(now_s)

    @cython.cfunc
    def _flush(self, now_s: float) -> Any:
        sample: Arrival
        while len(self.samples) > 0:
            sample = self.samples[0]
            field = self._field_for(sample, now_s)
            if field is None:
                break
            self.samples.pop(0)
            self.previous_stamp_ns = sample.stamp_ns
            self.release(sample.stamp_ns, sample.at_s, sample.content, field)

    @cython.cfunc
    def _field_for(self, sample: Arrival, now_s: float) -> Any:
        """None if the sample is to wait."""
        if sample.stamp_ns != self.previous_stamp_ns:  # A repeated stamp identifies nothing.
            position = position_of(sample.stamp_ns, self.readings)
            if position >= 0:
                self._note_twin(0)
                return self._take_readings(position + 1)
            if self.singles == self.rhythm and self.evidence >= self.evidence_needed:
                if self._may_still_come(sample, now_s):
                    return None
                self.evidence = 0
                self.evidence_needed = min(2 * self.evidence_needed + 1, MOST_EVIDENCE)
            self.lately_single.append(sample)
            if len(self.lately_single) > REMEMBERED_SAMPLES:
                self.lately_single.pop(0)
        self.singles += 1
        return self._take_readings(self._count_usable(sample.stamp_ns, now_s))

    @cython.cfunc
    def _take_readings(self, count: int) -> Any:
        """The last of them."""
        reading: Arrival
        field = self.no_field
        for _ in range(count):
            reading = self.readings.pop(0)
            field = reading.content
        return field

    @cython.cfunc
    def _note_if_late_twin(self, stamp_ns: int, now_s: float) -> None:
        single: Arrival
        position = position_of(stamp_ns, self.lately_single)
        if position >= 0:
            single = self.lately_single[position]
            if now_s - single.at_s < self.wait_s:
                self._note_twin(len(self.lately_single) - position)

    @cython.cfunc
    def _note_twin(self, samples_ago: int) -> None:
        rhythm = self.singles - samples_ago
        self.evidence = self.evidence + 1 if rhythm == self.rhythm else 1
        self.rhythm = rhythm
        self.singles = max(samples_ago - 1, 0)
        self.shares_stamps = True
        while len(self.lately_single) > self.singles:
            self.lately_single.pop(0)

    @cython.cfunc
    def _may_still_come(self, sample: Arrival, now_s: float) -> bool:
        newest: Arrival
        if len(self.readings) > 0:
            newest = self.readings[len(self.readings) - 1]
            if newest.stamp_ns > sample.stamp_ns:
                return False
        return now_s - sample.at_s < self.wait_s and len(self.samples) < LONGEST_QUEUE

    @cython.cfunc
    def _count_usable(self, stamp_ns: int, now_s: float) -> int:
        """Readings up to the first that looks like the twin of a sample yet to come."""
        reading: Arrival
        count: int = 0
        for reading in self.readings:
            if self.shares_stamps and reading.stamp_ns > stamp_ns:
                is_young: bool = now_s - reading.at_s < self.wait_s
                if is_young or position_of(reading.stamp_ns, self.samples) >= 0:
                    break
                self.shares_stamps = False
            count += 1
        return count
