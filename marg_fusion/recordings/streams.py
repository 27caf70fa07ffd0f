"""Sensors that were recorded apart, joined by time.

One sensor's readings are the samples. A continuous quantity is interpolated onto every sample.
Any other reading goes to one sample, the first that is not earlier than it, and the rest are NaN.
"""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from marg_fusion.errors import InputError
from marg_fusion.recordings.recording import Stamps
from marg_fusion.recordings.stamp_pairing import FARTHEST_NS, JUMP_NS, pair, rising
from marg_fusion.rotation import Array

CONTINUOUS = ("accel", "gravity")
_REACH_STEPS = 2.5  # A sample further than this from any reading, and than _REACH_NS, has none.
_REACH_NS = 50_000_000
_LEAST_OVERLAP = 0.8


class Piece(NamedTuple):
    stamp_ns: Stamps
    values: dict[str, Array]  # By quantity, a row for each stamp.


class Stream:
    """One quantity's readings, which wait here for their samples."""

    def __init__(self, quantity: str) -> None:
        self.other_clock_ns = 0  # Its offset, if the stamps could not be compared.
        self._is_continuous = quantity in CONTINUOUS
        self._stamp_ns = self._order = np.empty(0, np.int64)
        self._values = np.empty((0, 0))

    @property
    def waiting_ns(self) -> Stamps:
        return self._stamp_ns

    def add(self, stamp_ns: Stamps, values: Array, order: Stamps | None = None) -> None:
        """`order` counts the samples recorded ahead of each reading, where that is known."""
        self._values = np.concatenate([self._values.reshape(-1, values.shape[1]), values])
        self._stamp_ns = np.append(self._stamp_ns, stamp_ns)
        self._order = np.append(self._order, np.zeros_like(stamp_ns) if order is None else order)

    def onto(
        self, sample_ns: Stamps, count: int, order: Stamps | None = None
    ) -> tuple[Array, Stamps]:
        """A row for each of the first `count` samples, and the stamps of the readings used up.

        `order` is each sample's place in the count that `add` was given.
        """
        stamp_ns, rows = self._stamp_ns, np.full((count, self._values.shape[1]), np.nan)
        if not count or not len(stamp_ns):
            return rows, stamp_ns[:0]
        offset_ns = 0
        if order is None:
            target = np.searchsorted(np.maximum.accumulate(sample_ns), stamp_ns)
        else:
            target, offset_ns = pair(sample_ns, stamp_ns, np.searchsorted(order, self._order))
        self.other_clock_ns = offset_ns or self.other_clock_ns
        nearest, is_due = np.minimum(target, len(sample_ns) - 1), target < count
        age_ns = (sample_ns[nearest] - stamp_ns) * (not offset_ns)
        if order is not None:
            age_ns[np.abs(age_ns) > FARTHEST_NS] = 0  # Placed by its order.
        is_kept = ~is_due
        if self._is_continuous:
            axis = rising(sample_ns) if order is not None else sample_ns - sample_ns[0]
            rows, needed = _interpolated(axis[:count], axis[nearest] - age_ns, self._values)
            is_kept[np.flatnonzero(is_due)[-needed:]] = True
        else:
            is_fresh = is_due & ((age_ns < JUMP_NS) | (target > 0) | (order is not None))
            rows[target[is_fresh]] = self._values[is_fresh]  # Of several, the last one stays.
        self._stamp_ns, self._values = stamp_ns[is_kept], self._values[is_kept]
        self._order = self._order[is_kept]
        return rows, stamp_ns[is_due]


def _interpolated(at_ns: Stamps, time_ns: Stamps, values: Array) -> tuple[Array, int]:
    """Also how many of the past readings the next samples will need."""
    order = np.argsort(time_ns, kind="stable")
    table = np.column_stack([time_ns, values])[order]
    step_ns = float(np.median(np.diff(table[:, 0]))) if len(table) > 1 else 0.0
    # A faster sensor is averaged, or its vibration would alias.
    ratio = np.median(np.diff(at_ns)) / step_ns if step_ns and len(at_ns) > 1 else 1.0
    width = int(np.clip(round(ratio), 1, len(table)))
    table = np.lib.stride_tricks.sliding_window_view(table, width, axis=0).mean(axis=2)
    times = table[:, 0]
    rows = np.column_stack([np.interp(at_ns, times, column) for column in table.T[1:]])
    after = np.minimum(np.searchsorted(times, at_ns), len(times) - 1)
    distance = np.minimum(
        np.abs(times[after] - at_ns), np.abs(times[np.maximum(after - 1, 0)] - at_ns)
    )
    rows[distance > max(_REACH_STEPS * step_ns, _REACH_NS)] = np.nan
    return rows, width


def join(sources: Mapping[str, Iterator[Piece]], path: Path) -> Iterator[Piece]:
    """The first source's pieces, with each other source's quantity added. They share a clock."""
    first, *others = sources
    if not others:
        yield from sources[first]
        return
    pieces = {name: _in_order(source, name, path) for name, source in sources.items()}
    streams = {name: Stream(name) for name in others}
    spans: dict[str, list[int]] = {}  # The first and last sample that each has reached.
    for piece in pieces[first]:
        stamp_ns = piece.stamp_ns
        spans.setdefault(first, [stamp_ns[0]] * 2)[1] = stamp_ns[-1]
        for name, stream in streams.items():
            while stream.waiting_ns.max(initial=-(2**62)) < stamp_ns.max() + _REACH_NS:
                if (more := next(pieces[name], None)) is None:
                    break
                stream.add(more.stamp_ns, more.values[name])
            piece.values[name] = rows = stream.onto(stamp_ns, len(stamp_ns))[0]
            if not rows.shape[1]:
                raise InputError(f"{path}: there are no {name} readings; check the export")
            if len(reached := stamp_ns[np.isfinite(rows).any(axis=1)]):
                spans.setdefault(name, [reached[0]] * 2)[1] = reached[-1]
        yield piece
    for name in others if spans else ():
        if name not in spans:
            raise InputError(
                f"{path}: the times of the {first} and the {name} do not overlap; give files of "
                "one recording, stamped by one clock and in one unit"
            )
        own_ns, whole_ns = (spans[key][1] - spans[key][0] for key in (name, first))
        if own_ns + 10**9 < _LEAST_OVERLAP * whole_ns:
            warnings.warn(
                f"{path}: the {name} covers only {own_ns / 1e9:.1f} s of the {first}'s "
                f"{whole_ns / 1e9:.1f} s; check that they are of one recording and one clock",
                stacklevel=2,
            )


def _in_order(pieces: Iterator[Piece], name: str, path: Path) -> Iterator[Piece]:
    latest = np.empty(0, np.int64)
    for piece in pieces:
        if (back_ns := -np.diff(np.append(latest, piece.stamp_ns)).min(initial=0)) > JUMP_NS:
            raise InputError(
                f"{path}: the {name}'s time goes back by {back_ns / 1e9:.3g} s, so the sensors "
                "cannot be joined by time; split the recording there"
            )
        latest = piece.stamp_ns[-1:]
        yield piece
