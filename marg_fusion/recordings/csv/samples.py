"""Step 4: stamps and readings from the chosen columns, in the file's own units."""

from collections.abc import Iterator

import numpy as np

from marg_fusion.errors import InputError
from marg_fusion.recordings.csv.columns import INERTIAL, Columns
from marg_fusion.recordings.csv.rows import Rows, read_rows
from marg_fusion.recordings.recording import Recording, Stamps, unit_quaternions
from marg_fusion.recordings.source import TimeAxis
from marg_fusion.recordings.units import Unit, given_unit, si_unit
from marg_fusion.rotation import Array

_LATEST_NS = 4.6e18  # Half the range of the stamps, so that their differences fit too.
# A time column without a unit: the first unit in which the usual step is under this many.
_STEP_LIMITS = (("s", 1.0), ("ms", 200.0), ("us", 2e5), ("ns", np.inf))


class Samples:
    def __init__(self, columns: Columns) -> None:
        self._columns, table = columns, columns.table
        self.guesses = [table.describe() + ", decimal commas" * bool(columns.with_decimal_commas)]
        self._time_unit = si_unit("time")
        if columns.time:
            self._time_unit, reason = columns.time_unit or _guess_time_unit(columns)
            label = table.label(columns.time)
            self.guesses.append(f"time: {label} in {self._time_unit.name} ({reason})")

    def recordings(self) -> Iterator[tuple[Recording, float]]:
        """Blocks of samples, each with the share of the file that has been read."""
        axis, places = TimeAxis(), _places(self._columns)
        others = places.keys() - set(INERTIAL)
        waiting = {name: np.full(len(self._columns.quantities[name]), np.nan) for name in others}
        for rows, share_read in read_rows(self._columns):
            blanks = [rows.is_blank[:, places[name]].all(axis=1) for name in INERTIAL]
            is_sample = ~np.all(blanks, axis=0)
            stamp_ns = self._stamps_ns(rows)[is_sample]
            found = {name: rows.values[is_sample, places[name]] for name in INERTIAL}
            for name in others:
                found[name], waiting[name] = _moved_to_samples(
                    rows.values[:, places[name]], is_sample, waiting[name]
                )
            truth = unit_quaternions(found["truth"]) if "truth" in found else None
            readings = found["gyro"], found["accel"], found.get("mag")
            yield Recording(axis.seconds(stamp_ns), *readings, truth, stamp_ns=stamp_ns), share_read

    def reference(self) -> tuple[Stamps, Array]:
        """The stamp and the truth of every row."""
        place = _places(self._columns)["truth"]
        blocks = [(self._stamps_ns(r), r.values[:, place]) for r, _ in read_rows(self._columns)]
        stamp_ns, truth = map(np.concatenate, zip(*blocks, strict=True))
        return stamp_ns, unit_quaternions(truth)

    def _stamps_ns(self, rows: Rows) -> Stamps:
        time_columns, unit = self._columns.time, self._time_unit
        # Rounded, because 1e-3 * 1e9 is not quite a whole number in floating point.
        stamps = rows.time * np.longdouble(f"{unit.to_si * 1e9:.12g}") * bool(time_columns)
        if len(time_columns) == 2:
            stamps = stamps + rows.values[:, -1]
        if not (np.abs(stamps) < _LATEST_NS).all():
            raise InputError(
                f"{self._columns.table.path} has the time {np.abs(rows.time).max():.6g}, too large "
                f"to be in {unit.name}; give --time-unit or --rate"
            )
        return np.rint(stamps).astype(np.int64)


def _guess_time_unit(columns: Columns) -> tuple[Unit, str]:
    """By the steps in the first block of rows."""
    times = next((rows.time for rows, _ in read_rows(columns)), np.empty(0, np.longdouble))
    steps = np.diff(times)
    if not (steps > 0).any():
        return si_unit("time"), "assumed"
    # Coarse stamps repeat, so the step is shared among the rows that carry one.
    step = float(np.median(steps[steps > 0]) * np.mean(steps > 0))
    unit = given_unit("time", next(name for name, limit in _STEP_LIMITS if step < limit))
    if 1e9 < times[0] < 4e9 and step <= 1.0:  # Seconds since 1970.
        unit = si_unit("time")
    return unit, f"guessed, which makes {1 / (step * unit.to_si):.4g} Hz; see --time-unit"


def _places(columns: Columns) -> dict[str, slice]:
    """Where each quantity is in `Rows.values`."""
    places, start = {}, 0
    for name, found in columns.quantities.items():
        places[name] = slice(start, start + len(found))
        start += len(found)
    return places


def _moved_to_samples(values: Array, is_sample: np.ndarray, waiting: Array) -> tuple[Array, Array]:
    """Give a reading on a row of its own to the next sample. Also return one still waiting."""
    result = np.full((int(is_sample.sum()) + 1, values.shape[1]), np.nan)
    result[0] = waiting
    has_reading = ~np.isnan(values).all(axis=1)
    result[(np.cumsum(is_sample) - is_sample)[has_reading]] = values[has_reading]
    return result[:-1], result[-1]
