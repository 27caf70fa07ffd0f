"""Step 6: where a table keeps the time. A column must bear out its name by its values."""

from dataclasses import dataclass, replace

import numpy as np

from marg_fusion.errors import InputError
from marg_fusion.recordings.csv import names
from marg_fusion.recordings.csv.cells import clock_seconds
from marg_fusion.recordings.csv.columns import header_unit, named_column
from marg_fusion.recordings.csv.header import Header, matches
from marg_fusion.recordings.csv.stated_rate import mentioned_rate_hz
from marg_fusion.recordings.csv.time_unit import usual_step
from marg_fusion.recordings.options import NONE, ReadOptions
from marg_fusion.recordings.units import Unit, given_unit, si_unit
from marg_fusion.rotation import Array

DAY_S = 86_400
_FRACTIONS = [given_unit("time", name) for name in ("ms", "us", "ns")]
_EVEN, _BUNCHED, _COARSE, _STUCK = range(4)
_BUNCHED_SHARE = 0.2  # Of the steps, under half the usual one.
# Where counters overflow; the last two are of micros(), divided down to ms or s.
_COUNTER_WRAPS = (2**16, 2**24, 2**32, 2**32 / 1e3, 2**32 / 1e6)


@dataclass(frozen=True)
class Clock:
    columns: tuple[int, ...] = ()  # One; or seconds and their fraction; or none: samples count.
    unit: Unit | None = None  # None if only the values can tell.
    reason: str = ""  # How the unit is known.
    fraction: Unit | None = None
    wraps: tuple[float, ...] = ()  # Values at which it begins again.
    counts_ms: bool = False  # 12:00:00.45 is 45 ms past.
    is_in_margin: bool = False


def evenly(rate_hz: float, reason: str) -> Clock:
    return Clock((), Unit(f"periods of {rate_hz:g} Hz", 1 / rate_hz), reason)


def find_clock(
    header: Header, sensors: list[int], options: ReadOptions, is_shared: bool = False
) -> Clock | None:
    """The time of the rows that have values in the columns `sensors`.

    A sensor's own clock is better than the bunched one of its host, unless the time `is_shared`
    with other files, which may know only the host's.
    """
    if options.time_column.lower() == NONE:
        return None
    samples = header.with_values_in(sensors)
    if options.time_column:
        return _with_unit(samples, _given(samples, options.time_column), options)
    named = _by_name(samples, sensors)
    clocks = [
        _with_fraction(samples, column, sensors)
        for column in named
        if np.mean(np.isfinite(_times(samples, column))) > 0.5  # Text is no time.
    ]
    fractions = {column for clock in clocks for column in clock.columns[1:]}
    paces = {clock: _pace(samples, clock) for clock in clocks if clock.columns[0] not in fractions}
    if running := [clock for clock, pace in paces.items() if pace != _STUCK]:
        finest = _BUNCHED if is_shared else _EVEN
        best = min(
            running,
            key=lambda c: (
                names.only_hints_at_time(header.meanings[c.columns[0]]),
                max(paces[c], finest),
            ),
        )
        return _with_unit(samples, best, options)
    if rate_hz := header.stated_rate_hz:
        clock = evenly(rate_hz, "stated in the title rows")
        for column, name in enumerate(header.names):
            if matches(header.program.counter, name) and (samples.numbers(column) >= 0).all():
                return replace(clock, columns=(column,), wraps=(2**16,))
        return clock
    if header.text.has_margin:
        return Clock((), si_unit("time"), "times of arrival", wraps=(DAY_S,), is_in_margin=True)
    if rate_hz := mentioned_rate_hz(header.titles):
        return evenly(rate_hz, "mentioned in the title rows; see --rate")
    # Stamps that stand still are for `doctor` to report, and unreadable ones for `rows`.
    unreadable = [c for c in named if samples.first_cells(c)[0].lstrip("-−")[:1].isdigit()]
    for clock in [*paces, *(Clock((column,)) for column in unreadable)]:
        if not names.is_a_duration(header.meanings[clock.columns[0]]):
            return _with_unit(samples, clock, options)
    return None


def _by_name(header: Header, sensors: list[int]) -> list[int]:
    """Columns that may be the time: the best name first, and then the sensor's own."""
    ranks = {}
    for column, name in enumerate(header.meanings):
        known = [bool(matches(pattern, header.names[column])) for pattern in header.program.times]
        rank = known.index(True) - len(known) if any(known) else names.time_rank(name)
        if rank is not None and column not in sensors:
            ranks[column] = rank, -names.shared_words(name, header.meanings[sensors[0]])
    return sorted(ranks, key=ranks.__getitem__)


def _times(header: Header, column: int, counts_ms: bool = False) -> Array:
    if not _holds_clock_times(header, column):
        return header.numbers(column)
    return np.array([clock_seconds(cell, counts_ms) for cell in header.first_cells(column)], float)


def _holds_clock_times(header: Header, column: int) -> bool:
    cells = [cell for cell in header.first_cells(column) if cell][:10]
    return any(clock_seconds(cell) is not None for cell in cells)


def _pace(header: Header, clock: Clock) -> int:
    times = _times(header, clock.columns[0], _counts_ms(header, clock.columns[0]))
    if clock.fraction:
        times = times + header.numbers(clock.columns[1]) * clock.fraction.to_si
    steps = np.diff(times := times[np.isfinite(times)])
    forward, backward = np.sum(steps > 0), np.sum(steps < 0)
    if len(steps) and forward <= 2 * backward:
        return _STUCK
    if 2 * forward < len(steps):
        return _COARSE
    return (
        _BUNCHED if np.sum(steps < usual_step(times) / 2) > _BUNCHED_SHARE * len(steps) else _EVEN
    )


def _counts_ms(header: Header, column: int) -> bool:
    """Some loggers leave the zeros off 045. Read as a fraction, time then keeps going back."""
    if len(set(map(len, header.first_cells(column)))) == 1:
        return False
    back = [np.sum(np.diff(_times(header, column, way)) < 0) for way in (False, True)]
    return bool(back[1] < back[0])


def _with_fraction(header: Header, column: int, sensors: list[int]) -> Clock:
    """With the column that completes it, if it holds whole seconds."""
    name, whole = header.meanings[column], _times(header, column)
    known = np.isfinite(whole)
    may_be_seconds = names.unit_in(name, "time") in (None, si_unit("time"))
    if not may_be_seconds or not known.any() or (whole[known] % 1).any():
        return Clock((column,))
    others = sorted(
        set(range(len(header.names))) - {column, *sensors},
        key=lambda c: (-names.shared_words(name, header.meanings[c]), abs(c - column)),
    )
    for other in others:
        unit = _named_fraction(header, other)
        if not unit and abs(other - column) > 1:
            continue
        part = header.numbers(other)[known]
        size = unit or _fraction_by_size(part)
        if not size or np.mean((part >= 0) & (part * size.to_si <= 1.0)) < 0.99:
            continue
        carries, falls = np.diff(whole[known]) > 0, np.diff(part) < 0
        is_twin = unit and names.differ_only_in_unit(name, header.meanings[other])
        agree = (
            carries.sum() >= (1 if unit else 2) and np.sum(carries != falls) <= carries.sum() / 4
        )
        if is_twin or (agree and np.mean(carries) < 0.5):
            return Clock((column, other), fraction=size)
    return Clock((column,))


def _named_fraction(header: Header, column: int) -> Unit | None:
    unit = names.unit_in(header.meanings[column], "time")
    return unit if unit in _FRACTIONS else None


def _fraction_by_size(part: Array) -> Unit | None:
    """The unit in which the values fill a second."""
    largest = part[np.isfinite(part)].max(initial=0.0)
    return next((unit for unit in _FRACTIONS if 0.5 <= largest * unit.to_si <= 1.0), None)


def _given(header: Header, given: str) -> Clock:
    is_one_name = given.strip().lower() in (name.lower() for name in header.names)
    columns = [
        named_column(header, "time", n) for n in ([given] if is_one_name else given.split(","))
    ]
    if len(columns) == 1:  # Either part of a stamp stands for the whole.
        for first in (columns[0], *_by_name(header, columns)):
            if columns[0] in (clock := _with_fraction(header, first, [])).columns[1:] or (
                first == columns[0] and clock.fraction
            ):
                return clock
        return Clock((columns[0],))
    if len(columns) != 2 or columns[0] == columns[1]:
        raise InputError(
            f"--time-column takes one column, or two for seconds and their fraction, not {given!r}"
        )
    whole, part = sorted(
        columns,
        key=lambda c: (
            bool(_named_fraction(header, c)),
            np.count_nonzero(np.diff(_times(header, c))),
        ),
    )
    unit = _named_fraction(header, part) or _fraction_by_size(header.numbers(part))
    return Clock((whole, part), fraction=unit or _FRACTIONS[-1])


def _with_unit(header: Header, clock: Clock, options: ReadOptions) -> Clock:
    column, program = clock.columns[0], header.program
    is_programs = any(matches(pattern, header.names[column]) for pattern in program.times)
    clock = replace(clock, wraps=program.wraps if is_programs and program.wraps else _COUNTER_WRAPS)
    if options.time_unit:
        unit = given_unit("time", options.time_unit)
        if clock.fraction and unit in _FRACTIONS:
            clock, unit = replace(clock, fraction=unit), si_unit("time")
        return replace(clock, unit=unit, reason="--time-unit")
    if _holds_clock_times(header, column):
        clock = replace(clock, wraps=(DAY_S,), counts_ms=_counts_ms(header, column))
        return replace(clock, unit=si_unit("time"), reason="clock times")
    if is_programs and program.tick_s:
        unit = given_unit("time", str(program.tick_s))
        return replace(clock, unit=unit, reason=f"as {program.name} writes it")
    if clock.fraction:  # The seconds may be those of a minute.
        reason = f"seconds and {clock.fraction.name}"
        return replace(clock, unit=si_unit("time"), reason=reason, wraps=(60, DAY_S))
    if stated := header_unit(header, "time", [column]):
        wraps = (*clock.wraps, *[10**9] * (stated.name == "ns"))  # A stamp without its seconds.
        return replace(clock, unit=stated, reason="from the header", wraps=wraps)
    return clock
