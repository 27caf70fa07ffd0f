"""Samples from one text table or several, or a reference alone."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from marg_fusion.errors import InputError
from marg_fusion.pipeline.aids.reports import AID_COLUMNS
from marg_fusion.pipeline.configuration.settings import SENSORS
from marg_fusion.recordings.csv.aid_columns import aid_unit
from marg_fusion.recordings.csv.choice import Place, choose, read_headers
from marg_fusion.recordings.csv.clock import Clock, evenly, find_clock
from marg_fusion.recordings.csv.columns import header_unit, sensor_unit
from marg_fusion.recordings.csv.devices import find_device
from marg_fusion.recordings.csv.header import Header, read_header
from marg_fusion.recordings.csv.layout import Layout
from marg_fusion.recordings.csv.names import names_a_sensor
from marg_fusion.recordings.csv.samples import Samples
from marg_fusion.recordings.csv.table import find_table
from marg_fusion.recordings.csv.text import read_text
from marg_fusion.recordings.csv.truth_columns import (
    as_quaternions,
    describe_truth,
    find_truth_columns,
    is_estimate,
)
from marg_fusion.recordings.options import ReadOptions
from marg_fusion.recordings.recording import Recording, Stamps
from marg_fusion.recordings.source import Source, TimeAxis
from marg_fusion.recordings.streams import CONTINUOUS, join
from marg_fusion.recordings.units import Unit
from marg_fusion.rotation import Array

_UNTIMED_HZ = 100.0  # Stands in where the command makes no use of time.
_APART_SHARE = 0.2  # Of the rows: with fewer that lack one sensor, those are bad samples.


class CsvSource(Source):
    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        super().__init__(paths[0], options)
        headers = read_headers(paths, options)
        places = choose(headers, options)
        of_sensors = [one for one in headers if any(map(names_a_sensor, one.meanings))]
        used = [place.header for place in places.values()]
        self.files = list(dict.fromkeys([*paths, *(one.path for one in of_sensors + used)]))
        if len(paths) > 1:
            _warn_of_unused(headers, places)
        layouts = _layouts(places, options)
        places = {q: p for q, p in places.items() if any(q in one.quantities for one in layouts)}
        self._is_one_file = len(headers) == 1
        self._truth = places.get("truth")
        self._gravity_scale = 1.0
        self._sure_units: dict[str, Unit] = {}
        quantities = (*SENSORS, "truth") if options.with_truth else SENSORS
        described = [self._take(quantity, places) for quantity in quantities]
        described += [self._take_aid(key, places[key]) for key in AID_COLUMNS if key in places]
        self._samples: dict[str, Samples] = {}
        self._open(layouts)
        self.guesses += described

    def _open(self, layouts: list[Layout]) -> None:
        lead = Samples(layouts[0], self._sure_units.get("gyro"))
        table, device = layouts[0].table, layouts[0].device
        guesses = [lead.text_guess, *[f"program: {table.program.name}"] * bool(table.program.name)]
        if device and device.is_chosen:
            guesses.append(f"device: {device.name!r} in {table.label([device.column])}")
        for layout in layouts:
            name, samples = next(iter(layout.quantities)), lead
            if layout is not layouts[0]:
                clock = layout.clock
                if not clock.unit and not layouts[0].clock.unit:  # A slow sensor's steps mislead.
                    clock = replace(clock, unit=lead.unit, reason="likewise")
                samples = Samples(replace(layout, clock=clock))
            self._samples[name] = samples
            if layout.clock.reason != "--rate":
                guesses.append(f"{name} " * (len(layouts) > 1) + f"time: {samples.time_guess}")
        self.guesses = guesses + self.guesses

    def _take(self, quantity: str, places: dict[str, Place]) -> str:
        """Settle the quantity's unit, and say what is read."""
        if quantity not in places:
            return f"{quantity}: none"
        header, columns = places[quantity]
        text = f"{quantity}: {self._label(places[quantity])}"
        if quantity == "truth":
            return text + describe_truth(header, columns)
        unit, reason = (
            (self.units[quantity], f"--{quantity}-unit")
            if quantity in self.units
            else sensor_unit(header, quantity, columns)
        )
        text += f" in {unit.name} ({reason})"
        if quantity in self.units or header_unit(header, quantity, columns):
            self._sure_units[quantity] = unit
        cautions = [header.program.cautions.get(quantity)]
        if quantity == "accel" and (gravity := places.get("gravity")):
            own = header_unit(gravity.header, "accel", gravity.columns) or unit
            self._gravity_scale = own.to_si / unit.to_si
            text += f", plus gravity from {self._label(gravity)}"
            cautions.append(header.program.cautions.get("gravity"))
        if quantity == "accel" and header.program.negates_accel:
            unit, text = unit._replace(to_si=-unit.to_si), text + ", negated"
            cautions.append(
                f"{header.program.name} negates the accelerometer, which would turn the "
                "orientation upside down; that is undone here, so no parameter needs to"
            )
        for caution in filter(None, cautions):
            warnings.warn(f"{header.path}: {caution}", stacklevel=2)
        self.units[quantity] = unit
        return text

    def _take_aid(self, keyword: str, place: Place) -> str:
        given = getattr(self.options, f"{keyword}_unit")
        self.units[keyword], reason = aid_unit(place.header, keyword, place.columns, given)
        start = "north toward east" if self.options.heading_is_bearing else "east toward north"
        sense = f", from {start}" * (keyword == "heading")
        return f"{keyword}: {self._label(place)} in {self.units[keyword].name} ({reason}){sense}"

    def _label(self, place: Place) -> str:
        return place.header.label(place.columns) + f" of {place.header.origin}" * (
            not self._is_one_file
        )

    def _read(self) -> Iterator[Recording]:
        axis, lead = TimeAxis(), next(iter(self._samples.values()))
        streams = {name: samples.pieces() for name, samples in self._samples.items()}
        is_estimated = self._truth is not None and is_estimate(*self._truth)
        for stamp_ns, found in join(streams, self.path):
            if "gravity" in found:
                found["accel"] = found["accel"] + self._gravity_scale * found.pop("gravity")
            if self._truth:
                found["truth"] = as_quaternions(*self._truth, found["truth"])
            for keyword in found.keys() & AID_COLUMNS.keys():
                found[keyword] = _as_aid(found[keyword])
            if "heading" in found and self.options.heading_is_bearing:
                found["heading"] = np.pi / 2 / self.units["heading"].to_si - found["heading"]
            self.share_read = lead.share_read
            yield Recording.of(
                axis.seconds(stamp_ns), stamp_ns=stamp_ns, is_truth_estimated=is_estimated, **found
            )


def _as_aid(values: Array) -> Array:
    """A number for each sample, or a velocity. As in a message, a climb of zero is none."""
    if values.shape[1] == 1:
        return values[:, 0]
    climb = values[:, 2] if values.shape[1] == 3 else np.zeros(len(values))
    return np.column_stack([values[:, :2], np.where(climb == 0.0, np.nan, climb)])


def _warn_of_unused(headers: list[Header], places: dict[str, Place]) -> None:
    used = {place.header.path for place in places.values()}
    for path in dict.fromkeys(header.path for header in headers if header.path not in used):
        warnings.warn(f"nothing is read from {path}", stacklevel=2)


def _layouts(places: dict[str, Place], options: ReadOptions) -> list[Layout]:
    """First the rows that are the samples, and then each quantity that has to be joined to them."""
    first, lead = next(iter(places.items()))
    together = {
        name: place.columns
        for name, place in places.items()
        if place.header is lead.header
        and not (name in CONTINUOUS and _are_apart(lead.header, lead.columns, place.columns))
    }
    of_sample = [c for name in together if name in (first, *CONTINUOUS) for c in together[name]]
    parts = [(lead.header, together, of_sample)]
    parts += [(h, {name: c}, c) for name, (h, c) in places.items() if name not in together]
    layouts, untimed, files = [], [], {header.path for header, _, _ in parts}
    for header, quantities, of_sample in parts:
        given = options.device if header is lead.header else ""
        own, device = find_device(header, of_sample, options.device, is_required=bool(given))
        # Streams are joined by their times, even if --rate then replaces those.
        is_even = options.rate and len(parts) == 1
        clock = None if is_even else find_clock(own, of_sample, options, len(files) > 1)
        untimed += [header] * (clock is None)
        clock = clock or evenly(
            options.rate or _UNTIMED_HZ, "--rate" if options.rate else "not needed"
        )
        layouts.append(Layout(own, quantities, of_sample, clock, device))
    if not untimed:
        return layouts
    can_count = len({header.path for header in untimed}) == len(parts)
    if options.rate and can_count:
        return layouts
    is_field_alone = options.needed == ("mag",) or first == "mag"
    if is_field_alone and not options.needs_time:
        return layouts if first == "mag" else _layouts({"mag": places["mag"]}, options)
    raise _no_time(untimed[0], can_count)


def _no_time(header: Header, can_count: bool) -> InputError:
    cure = "give --time-column" + (" or --rate" if can_count else ", by which to join the sensors")
    return InputError(f"{header.path} has no time column; {cure}. {header.list_columns()}")


def _are_apart(header: Header, first: list[int], second: list[int]) -> bool:
    """Whether two sensors have rows of their own."""
    counts = [len(header.rows_with(columns)) for columns in (first, second, first + second)]
    return 2 * counts[2] - counts[0] - counts[1] > _APART_SHARE * counts[2]


def read_csv_reference(path: Path, options: ReadOptions) -> tuple[Stamps, Array, list[str]]:
    """Stamps, quaternions and the guesses made, from a table that need hold nothing else."""
    header = read_header(find_table(read_text(path, options.encoding), options.separator))
    if not (columns := find_truth_columns(header, options.truth_columns)):
        raise InputError(
            f"found no quaternion in {path}; head its columns qw, qx, qy and qz, or give "
            f"--truth-columns W,X,Y,Z. {header.list_columns()}"
        )
    clock: Clock | None = find_clock(header, columns, options)
    if clock is None:
        raise _no_time(header, can_count=True)
    samples = Samples(Layout(header, {"truth": columns}, columns, clock))
    if not (pieces := list(samples.pieces())):
        raise InputError(f"{path} has no values under {header.label(columns)}; check the export")
    stamp_ns = np.concatenate([piece.stamp_ns for piece in pieces])
    truth = np.concatenate([piece.values["truth"] for piece in pieces])
    where = header.label(columns) + describe_truth(header, columns)
    guesses = [samples.text_guess, f"time: {samples.time_guess}", f"truth: {where}"]
    return stamp_ns, as_quaternions(header, columns, truth), guesses
