"""Step 9: stamps and readings from a layout, in the file's own units."""

import warnings
from collections.abc import Iterator

import numpy as np

from marg_fusion.errors import InputError
from marg_fusion.recordings.csv.layout import Layout
from marg_fusion.recordings.csv.rows import Rows, read_rows
from marg_fusion.recordings.csv.time_unit import Motion, guess_unit, usual_step
from marg_fusion.recordings.recording import Stamps
from marg_fusion.recordings.streams import Piece
from marg_fusion.recordings.units import Unit
from marg_fusion.rotation import Array

_LATEST_NS = 4.6e18  # Half the range of the stamps, so that their differences fit too.
_LONGEST_STEP_AT_WRAP_S = 10.0  # With more, the clock was set back.


class Samples:
    def __init__(self, layout: Layout, gyro_unit: Unit | None = None) -> None:
        """`gyro_unit` helps to guess the time's, if it is known."""
        self._layout, table, clock = layout, layout.table, layout.clock
        self._places, start = {}, 0  # Where each quantity is in `Rows.values`.
        for name, found in layout.quantities.items():
            self._places[name] = slice(start, start + len(found))
            start += len(found)
        self._of_sample = np.isin(layout.value_columns, layout.of_sample)
        self.share_read = 0.0
        self.unit, reason = (clock.unit, clock.reason) if clock.unit else self._guess(gyro_unit)
        where = table.label([*clock.columns]) or ("margin" if clock.is_in_margin else "samples")
        self.text_guess = table.describe() + ", decimal commas" * bool(layout.with_decimal_commas())
        self.time_guess = f"{where} in {self.unit.name} ({reason})"

    def pieces(self) -> Iterator[Piece]:
        """Quantities that are not of the sample may be blank, or on rows of their own."""
        layout = self._layout
        waiting = {
            name: np.full(len(found), np.nan)
            for name, found in layout.quantities.items()
            if found[0] not in layout.of_sample
        }
        count, latest, wrapped = 0, np.longdouble("nan"), np.longdouble(0)
        for rows, self.share_read in read_rows(layout):
            is_sample, times = self._times(rows)
            found = {name: rows.values[is_sample, place] for name, place in self._places.items()}
            for name in waiting:
                found[name], waiting[name] = _moved_to_samples(
                    rows.values[:, self._places[name]], is_sample, waiting[name]
                )
            if not len(times):
                continue
            if not (layout.clock.columns or layout.clock.is_in_margin):
                times = np.arange(count, count + len(times), dtype=np.longdouble)
            turns = wrapped + self._wraps(np.append(latest, times))
            latest, wrapped = times[-1], turns[-1]
            stamp_ns = self._stamps_ns(times + turns, rows.values[is_sample, -1])
            if not count:
                self._compare_with_stated_rate(stamp_ns)
            count += len(times)
            yield Piece(stamp_ns, found)

    def _times(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Which rows are samples, and their times."""
        is_sample = ~np.all(rows.is_blank[:, self._of_sample], axis=1)
        return is_sample, np.clip(rows.time[is_sample], -1e30, 1e30)  # Refused later, if so large.

    def _guess(self, gyro_unit: Unit | None) -> tuple[Unit, str]:
        """By the first block of rows."""
        for rows, _ in read_rows(self._layout):
            is_sample, times = self._times(rows)
            if len(times):
                motion = None
                if {"gyro", "accel"} <= self._places.keys():
                    gyro, accel = (
                        rows.values[is_sample, self._places[n]] for n in ("gyro", "accel")
                    )
                    motion = Motion(
                        gyro * (gyro_unit.to_si if gyro_unit else 1), accel, not gyro_unit
                    )
                return guess_unit(self._layout.table, times, motion)
        return guess_unit(self._layout.table, np.empty(0), None)

    def _wraps(self, times: np.ndarray) -> np.ndarray:
        """For each time after the first, what the counter has lost by beginning again."""
        steps, lost = np.diff(times), np.zeros(len(times) - 1, np.longdouble)
        if (steps < 0).any():
            usual = np.median(steps[steps > 0]) if (steps > 0).any() else np.inf
            for period in self._layout.clock.wraps:
                # Only a short step, or a restart would often pass for a short counter's overflow.
                longest = min(period / 2, _LONGEST_STEP_AT_WRAP_S / self.unit.to_si)
                longest = min(longest, max(period / 200, 10 * usual))
                is_within = (times[:-1] < period) & (times[1:] >= -period / 2)  # Or signed.
                lost[is_within & (np.abs(steps + period - longest / 2) <= longest / 2)] = period
        return np.cumsum(lost)

    def _stamps_ns(self, times: np.ndarray, parts: Array) -> Stamps:
        table, clock = self._layout.table, self._layout.clock
        # Rounded, because 1e-3 * 1e9 is not quite a whole number in floating point.
        stamps = times * np.longdouble(f"{self.unit.to_si * 1e9:.12g}")
        if clock.fraction:
            parts_ns = parts * round(clock.fraction.to_si * 1e9)
            if not (is_part := np.abs(parts_ns) <= 2e9).all():
                raise InputError(
                    f"{table.path}: {table.label([clock.columns[1]])} holds "
                    f"{parts[~is_part][0]:g}, which is no part of a second in "
                    f"{clock.fraction.name}; correct it, or give --time-column or --rate"
                )
            stamps = stamps + parts_ns
        if not (np.abs(stamps) < _LATEST_NS).all():
            raise InputError(
                f"{table.path} has the time {np.abs(times).max():.6g}, too large to be in "
                f"{self.unit.name}; give --time-unit or --rate"
            )
        return np.rint(stamps).astype(np.int64)

    def _compare_with_stated_rate(self, stamp_ns: Stamps) -> None:
        table, step_ns = self._layout.table, usual_step(stamp_ns.astype(np.longdouble))
        is_timed = self._layout.clock.columns and step_ns
        if (
            is_timed
            and table.stated_rate_hz
            and not 0.7 < table.stated_rate_hz * step_ns / 1e9 < 1.4
        ):
            warnings.warn(
                f"{table.path} states a rate of {table.stated_rate_hz:g} Hz, but its times make "
                f"{1e9 / step_ns:.4g} Hz. The times are used; if they are wrong, give --time-unit "
                "or --rate",
                stacklevel=2,
            )


def _moved_to_samples(values: Array, is_sample: np.ndarray, waiting: Array) -> tuple[Array, Array]:
    """Give a reading on a row of its own to the next sample. Also return one still waiting."""
    result = np.full((int(is_sample.sum()) + 1, values.shape[1]), np.nan)
    result[0] = waiting
    has_reading = ~np.isnan(values).all(axis=1)
    result[(np.cumsum(is_sample) - is_sample)[has_reading]] = values[has_reading]
    return result[:-1], result[-1]
