"""Gives samples their host time, through batching, drift, wrap-around, resets and bad readings."""

import math
from collections import deque
from collections.abc import Sequence

from marg_fusion.boards.stamps.device_clock import DeviceClock
from marg_fusion.boards.stamps.timeline import Stamped, Timeline
from marg_fusion.protocols.decoder import Decoder, Sample

_STRAYS_OF_A_RESET = 3
_RESTLESS_S = 5.0  # A clock that resets three times within this time is no clock.
_LEAP_S, _LEAP_WHILE_SETTLING_S = 0.05, 1.0
_CREDIBLE_RATES = (0.8, 1.25)
_COMPANION_S = 1.0


class Stamper:
    """Stamps one connection's samples. They come out in order, the first ones after a wait."""

    def __init__(self, decoder: Decoder) -> None:
        self.inertial = Track(decoder)
        self._lone_mag = Track(decoder)
        self._inertial_at_s = -math.inf

    def add(self, samples: Sequence[Sample], arrival_s: float) -> list[Stamped]:
        """Take the samples of one read. Call it with none too, to release those that wait."""
        if any(sample.gyro for sample in samples):
            self._inertial_at_s = arrival_s
        if arrival_s - self._inertial_at_s < _COMPANION_S:
            return self._lone_mag.flush() + self.inertial.add(samples, arrival_s, by_gyro=True)
        return self.inertial.flush() + self._lone_mag.add(samples, arrival_s, by_gyro=False)

    def flush(self) -> list[Stamped]:
        return self._lone_mag.flush() + self.inertial.flush()


class Track:
    """Follows the samples that set the pace. Field readings between them ride along."""

    def __init__(self, decoder: Decoder) -> None:
        self.resets = 0
        self.distrusts_clock = False
        self._decoder = decoder
        self._gaps = 0
        self._timeline: Timeline | None = None
        self._clock: DeviceClock | None = None
        self._position = 0.0
        self._arrival_s = 0.0
        self._is_observed = True
        self._is_rate_checked = False
        self._strays: list[tuple[Sample, float]] = []
        self._of_other_kind = 0  # Samples in a row with a clock where none was, or the reverse.
        self._resets_s: deque[float] = deque([-math.inf] * 2, maxlen=2)
        self._ready: list[Stamped] = []

    @property
    def gaps(self) -> int:
        return self._gaps + (self._timeline.gaps if self._timeline else 0)

    @property
    def drift_ppm(self) -> float | None:
        """How fast the board's clock runs, or None if none is used."""
        if self._clock is None or self._timeline is None:
            return None
        return (1 / self._timeline.fit.rate - 1) * 1e6

    def add(self, samples: Sequence[Sample], arrival_s: float, by_gyro: bool) -> list[Stamped]:
        to_come = sum(1 for sample in samples if sample.gyro or not by_gyro)
        for sample in samples:
            if sample.gyro or not by_gyro:
                to_come -= 1
                self._place(sample, arrival_s, to_come)
            else:
                self._place_companion(sample, arrival_s)
        self._observe()
        if self._timeline:
            self._check_rate(self._timeline)
        if self._timeline:
            self._ready += self._timeline.release(arrival_s)
        ready, self._ready = self._ready, []
        return ready

    def flush(self) -> list[Stamped]:
        return self._timeline.release(self._arrival_s, everything=True) if self._timeline else []

    def _place(self, sample: Sample, arrival_s: float, to_come: int) -> None:
        reading_s = None if self.distrusts_clock else sample.clock_s
        is_other_kind = (reading_s is None) != (self._clock is None)
        self._of_other_kind = self._of_other_kind + 1 if is_other_kind else 0
        if self._of_other_kind >= _STRAYS_OF_A_RESET:
            self._end_run()
        timeline = self._timeline
        if timeline is None:
            timeline = self._begin_run(reading_s)
        elif self._clock is None:
            self._count(timeline, sample, arrival_s, to_come)
        else:
            if reading_s is None:
                self._clock.coast()
            elif not self._clock.advance(reading_s, self._longest_step_s(timeline, arrival_s)):
                self._note_stray(sample, arrival_s)
                return
            self._gaps += self._clock.follows_gap
            self._position = self._clock.elapsed_s
        self._strays.clear()  # The clock carried on, so they were damaged or out of order.
        self._arrival_s, self._is_observed = arrival_s, False
        timeline.hold(self._position, arrival_s, sample)

    def _count(self, timeline: Timeline, sample: Sample, arrival_s: float, to_come: int) -> None:
        self._position += 1
        if sample.follows_damage and timeline.is_settled:
            # Skipped bytes were a sample only if the batch is late enough to have held one more.
            delay_s = arrival_s - timeline.fit.host_s(self._position + to_come)
            if delay_s > 0.85 * timeline.fit.rate:
                self._position += 1
                self._gaps += 1

    def _longest_step_s(self, timeline: Timeline, arrival_s: float) -> float:
        if timeline.is_settled:
            return max(arrival_s - timeline.fit.host_s(self._position), 0.0) + _LEAP_S
        return arrival_s - self._arrival_s + _LEAP_WHILE_SETTLING_S

    def _place_companion(self, sample: Sample, arrival_s: float) -> None:
        if self._timeline is None or self._strays:
            self._ready.append((arrival_s, sample))
            return
        offset_s = None
        if self._clock and sample.clock_s is not None:
            offset_s = self._clock.step_to(sample.clock_s, -_COMPANION_S, _COMPANION_S)
        self._timeline.hold(self._position + (offset_s or 0.0), arrival_s, sample)

    def _note_stray(self, sample: Sample, arrival_s: float) -> None:
        self._strays.append((sample, arrival_s))
        if len(self._strays) < _STRAYS_OF_A_RESET:
            return
        strays, self._strays = self._strays, []
        self.resets += 1
        self.distrusts_clock = arrival_s - self._resets_s[0] < _RESTLESS_S
        self._resets_s.append(arrival_s)
        self._end_run()
        for stray, stray_arrival_s in strays:
            self._place(stray, stray_arrival_s, 0)

    def _check_rate(self, timeline: Timeline) -> None:
        """A clock that stands still, or is in another unit, is worse than none."""
        if self._clock and timeline.is_settled and not self._is_rate_checked:
            self._is_rate_checked = True
            if not _CREDIBLE_RATES[0] < timeline.fit.recent_rate() < _CREDIBLE_RATES[1]:
                self.distrusts_clock = True
                self._end_run()

    def _observe(self) -> None:
        if self._timeline and not self._is_observed:
            self._timeline.observe(self._position, self._arrival_s)
        self._is_observed = True

    def _begin_run(self, reading_s: float | None) -> Timeline:
        self._timeline = Timeline(is_counted=reading_s is None)
        if reading_s is not None:
            decoder = self._decoder
            self._clock = DeviceClock(reading_s, decoder.clock_tick_s, decoder.clock_wraps_s)
        self._position, self._of_other_kind, self._is_rate_checked = 0.0, 0, False
        return self._timeline

    def _end_run(self) -> None:
        self._observe()
        self._ready += self.flush()
        self._gaps = self.gaps
        self._timeline = self._clock = None
