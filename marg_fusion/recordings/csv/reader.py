"""Samples, or a reference alone, from a text table."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from marg_fusion.errors import InputError
from marg_fusion.recordings.csv import columns as csv_columns
from marg_fusion.recordings.csv.rows import RowReader, Rows, clock_seconds
from marg_fusion.recordings.csv.table import Table, find_table
from marg_fusion.recordings.options import ReadOptions
from marg_fusion.recordings.recording import Recording, Stamps, unit_quaternions
from marg_fusion.recordings.source import Source, TimeAxis
from marg_fusion.recordings.units import ARBITRARY, Unit, given_unit, si_unit
from marg_fusion.rotation import Array

_LATEST_NS = 4.6e18  # Half the range of the stamps, so that their differences fit too.
# A time column without a unit: the first unit in which the usual step is under this many.
_STEP_LIMITS = (("s", 1.0), ("ms", 200.0), ("us", 2e5), ("ns", np.inf))


class _TimedRows:
    """The chosen columns of a table, with a stamp for each row."""

    def __init__(self, table: Table, options: ReadOptions, columns: list[int]) -> None:
        self._table = table
        self._count = len(columns)
        self._time_columns = time_columns = (
            [] if options.rate else csv_columns.find_columns(table, "time", options.time_column)
        )
        if not time_columns and not options.rate:
            raise InputError(
                f"{table.path} has no time column; give --time-column or --rate. "
                + csv_columns.list_columns(table)
            )
        self.reader = RowReader(table, next(iter(time_columns), None), columns + time_columns[1:])
        self.guesses = [table.describe() + ", decimal commas" * bool(self.reader.comma_columns)]
        self._unit = si_unit("time")
        if time_columns:
            self._unit, reason = self._time_unit(options.time_unit)
            label = csv_columns.label(table, time_columns)
            self.guesses.append(f"time: {label} in {self._unit.name} ({reason})")

    def _time_unit(self, given: str) -> tuple[Unit, str]:
        column = self._time_columns[0]
        if given:
            return given_unit("time", given), "--time-unit"
        if any(clock_seconds(cell) is not None for cell in self._table.first_cells(column)[:10]):
            return si_unit("time"), "clock times"
        if unit := csv_columns.header_unit(self._table, "time", [column]):
            return unit, "from the header"
        times = next(self.reader.blocks(), Rows(*np.empty((3, 0)))).time
        steps = np.diff(times)
        if not (steps > 0).any():
            return si_unit("time"), "assumed"
        # Coarse stamps repeat, so the step is shared among the rows that carry one.
        step = float(np.median(steps[steps > 0]) * np.mean(steps > 0))
        unit = given_unit("time", next(name for name, limit in _STEP_LIMITS if step < limit))
        if 1e9 < times[0] < 4e9 and step <= 1.0:  # Seconds since 1970.
            unit = si_unit("time")
        return unit, f"guessed, which makes {1 / (step * unit.to_si):.4g} Hz; see --time-unit"

    def blocks(self) -> Iterator[tuple[Stamps, Rows]]:
        # Rounded, because 1e-3 * 1e9 is not quite a whole number in floating point.
        step_ns = np.longdouble(f"{self._unit.to_si * 1e9:.12g}")
        for rows in self.reader.blocks():
            stamps = rows.time * step_ns * bool(self._time_columns)
            if len(self._time_columns) == 2:
                stamps = stamps + rows.values[:, self._count]
            if not (np.abs(stamps) < _LATEST_NS).all():
                raise InputError(
                    f"{self._table.path} has the time {np.abs(rows.time).max():.6g}, too large to "
                    f"be in {self._unit.name}; give --time-unit or --rate"
                )
            yield np.rint(stamps).astype(np.int64), rows


class CsvSource(Source):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        table = find_table(path, options)
        self._places: dict[str, slice] = {}
        columns: list[int] = []
        guesses = []
        for quantity in ("gyro", "accel", "mag", "truth")[: 3 + options.with_truth]:
            given = getattr(options, f"{quantity}_columns")
            found = csv_columns.find_columns(table, quantity, given)
            if not found and quantity in ("gyro", "accel"):
                raise InputError(
                    f"found no {quantity} columns in {path}; head them {quantity}_x, {quantity}_y "
                    f"and {quantity}_z, or give --{quantity}-columns X,Y,Z by name or number. "
                    + csv_columns.list_columns(table)
                )
            empty = [column for column in found if not any(table.first_cells(column))]
            if empty and quantity in ("gyro", "accel"):
                raise InputError(
                    f"{path} has no values under {csv_columns.label(table, empty)}; export all "
                    f"three axes, or give --{quantity}-columns"
                )
            if twice := set(found) & set(columns):
                raise InputError(
                    f"{path}: {csv_columns.label(table, sorted(twice))} would be read as two "
                    f"quantities; give {csv_columns.option_for(quantity)}"
                )
            if found:
                self._places[quantity] = slice(len(columns), len(columns) + len(found))
                columns += found
            unit = self._choose_unit(table, quantity, found)
            guesses.append(f"{quantity}: {csv_columns.label(table, found) or 'none'}{unit}")
        self._rows = _TimedRows(table, options, columns)
        self.guesses = self._rows.guesses + self.guesses + guesses

    def _choose_unit(self, table: Table, quantity: str, columns: list[int]) -> str:
        if quantity == "truth" or not columns:
            return ""
        if quantity in self.units:
            return f" in {self.units[quantity].name} (--{quantity}-unit)"
        if unit := csv_columns.header_unit(table, quantity, columns):
            self.units[quantity] = unit
            return f" in {unit.name} (from the header)"
        unit = ARBITRARY if quantity == "mag" else si_unit(quantity)
        return f" in {unit.name} (assumed; see --{quantity}-unit)"

    def _read(self) -> Iterator[Recording]:
        axis = TimeAxis()
        waiting = {name: np.full(at.stop - at.start, np.nan) for name, at in self._places.items()}
        for stamp_ns, rows in self._rows.blocks():
            self.share_read = self._rows.reader.share_read
            is_sample = ~np.asarray(rows.is_blank[:, :6].all(axis=1))
            found = {name: rows.values[:, at] for name, at in self._places.items()}
            for name in found.keys() - {"gyro", "accel"}:
                found[name], waiting[name] = _moved_to_samples(
                    found[name], is_sample, waiting[name]
                )
            truth = found.get("truth")
            yield Recording(
                axis.seconds(stamp_ns[is_sample]),
                found["gyro"][is_sample],
                found["accel"][is_sample],
                found.get("mag"),
                None if truth is None else unit_quaternions(truth),
                stamp_ns=stamp_ns[is_sample],
            )


def _moved_to_samples(values: Array, is_sample: np.ndarray, waiting: Array) -> tuple[Array, Array]:
    """Give a reading on a row of its own to the next sample. Also return one still waiting."""
    result = np.full((int(is_sample.sum()) + 1, values.shape[1]), np.nan)
    result[0] = waiting
    has_reading = ~np.isnan(values).all(axis=1)
    result[(np.cumsum(is_sample) - is_sample)[has_reading]] = values[has_reading]
    return result[:-1], result[-1]


def read_csv_reference(path: Path, options: ReadOptions) -> tuple[Stamps, Array, list[str]]:
    """Stamps, quaternions and the guesses made, from a table that need hold nothing else."""
    table = find_table(path, options)
    columns = csv_columns.find_columns(table, "truth", options.truth_columns)
    if not columns:
        raise InputError(
            f"found no quaternion in {path}; head its columns qw, qx, qy and qz, or give "
            f"--truth-columns W,X,Y,Z. {csv_columns.list_columns(table)}"
        )
    timed = _TimedRows(table, options, columns)
    stamps, rows = zip(*timed.blocks(), strict=True)
    orientation = unit_quaternions(np.concatenate([block.values[:, :4] for block in rows]))
    guesses = [*timed.guesses, f"truth: {csv_columns.label(table, columns)}"]
    return np.concatenate(stamps), orientation, guesses
