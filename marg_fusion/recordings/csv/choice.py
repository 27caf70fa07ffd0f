"""Which of a recording's tables, and which of its columns, each quantity is read from."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from marg_fusion.errors import InputError
from marg_fusion.pipeline.aids.topics.kinds import AID_KINDS, AidKind
from marg_fusion.pipeline.configuration.settings import SENSORS
from marg_fusion.recordings.csv import names
from marg_fusion.recordings.csv.aid_columns import USUAL_NAMES, find_aid_columns
from marg_fusion.recordings.csv.columns import (
    find_columns,
    flaws,
    lacks_gravity,
    option_for,
    sensor_unit,
)
from marg_fusion.recordings.csv.header import Header, parted_by_sensor, read_header
from marg_fusion.recordings.csv.table import find_table
from marg_fusion.recordings.csv.text import read_text
from marg_fusion.recordings.csv.truth_columns import find_truth
from marg_fusion.recordings.folders import tables_in
from marg_fusion.recordings.options import NONE, ReadOptions


class Place(NamedTuple):
    header: Header
    columns: list[int]


def read_headers(paths: Sequence[Path], options: ReadOptions) -> list[Header]:
    """Of the named files, or of a folder's tables."""
    is_folder = len(paths) == 1 and paths[0].is_dir()
    files = tables_in(paths[0]) if is_folder else paths
    has_columns = any(_given(options, sensor).lower() not in ("", NONE) for sensor in SENSORS)
    is_lone = len(files) == len(options.needed) == 1 and not has_columns
    headers = []
    for path in files:
        try:
            table = find_table(read_text(path, options.encoding), options.separator)
        except InputError as error:
            if not is_folder or len(files) == 1:
                raise
            if names.sensor_of_file(path.stem, ""):  # The others hold notes and settings.
                warnings.warn(f"left out: {error}", stacklevel=2)
        else:
            parts = parted_by_sensor(table)
            expected = options.needed[0] if is_lone and not parts[0].only else ""
            headers += [read_header(part, expected) for part in parts]
    if not headers:
        raise InputError(f"{paths[0]} holds no bag and no table of samples; name a recording")
    return headers


def choose(headers: list[Header], options: ReadOptions) -> dict[str, Place]:
    """The sensors in their order, and then whatever else is to be read."""
    places: dict[str, Place] = {}
    refusals: list[str] = []  # Gathered, so that one more try can settle them all.
    missing = []
    for sensor in SENSORS:
        try:
            if place := _find(headers, sensor, _given(options, sensor), places):
                _check(place, sensor, options)
                places[sensor] = place
                if sensor == "accel":
                    places |= _gravity(headers, places, options)
            elif sensor in options.needed:
                missing.append(sensor)
        except InputError as error:
            places.pop(sensor, None)
            if not options.needed or sensor in (*options.needed, "mag") or _given(options, sensor):
                refusals.append(str(error))
            else:
                warnings.warn(f"the {sensor} is left out: {error}", stacklevel=2)
    if missing or not (places or refusals):
        refusals.append(_missing(headers, missing))
    lead = next((place.header for place in places.values()), headers[0])
    if options.with_truth:
        with _noting(refusals):
            if truth := find_truth(lead, headers, options.truth_columns):
                places["truth"] = Place(*truth)
    for kind in filter(options.wants, AID_KINDS):
        with _noting(refusals):
            places |= _aid(headers, kind, options, places)
    if refusals:
        raise InputError("\n".join(refusals))
    _require_distinct(places)
    return places


@contextmanager
def _noting(refusals: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        refusals.append(str(error))


def _aid(
    headers: list[Header], kind: AidKind, options: ReadOptions, chosen: dict[str, Place]
) -> dict[str, Place]:
    places = {}
    for keyword in kind.keywords:
        if (given := options.columns_of(keyword)).lower() == NONE:
            continue
        found, errors = [], []
        for header in headers:
            try:
                if columns := find_aid_columns(header, keyword, given):
                    found.append(Place(header, columns))
            except InputError as error:
                errors.append(error)
        if errors and not (found and given):
            raise errors[0]
        found = [p for p in found if not _taken(p.header, chosen) & set(p.columns)] or found
        if len(found) > 1:
            raise InputError(
                f"several files could hold the {keyword}: "
                f"{', '.join(place.header.origin for place in found)}. Give {option_for(keyword)} "
                "a name that only one has, or name fewer files"
            )
        if found:
            places[keyword] = found[0]
    if not places:
        warnings.warn(
            f"{kind.switch} is set, but there are no columns for {kind.meaning}, so that is left "
            f"out; head them {' and '.join(USUAL_NAMES[keyword] for keyword in kind.keywords)}, or "
            f"give {' and '.join(map(option_for, kind.keywords))}",
            stacklevel=2,
        )
    return places


def _taken(header: Header, chosen: dict[str, Place]) -> set[int]:
    return {c for place in chosen.values() if place.header is header for c in place.columns}


def _given(options: ReadOptions, sensor: str) -> str:
    return str(getattr(options, f"{sensor}_columns"))


def _find(
    headers: list[Header], quantity: str, given: str, chosen: dict[str, Place]
) -> Place | None:
    places, errors = [], []
    for header in headers:
        try:
            found = find_columns(header, quantity, given)
        except InputError as error:
            errors.append(error)
            continue
        is_bare = found and names.names_only_an_axis(header.names[found[0]])
        if found and not (is_bare and not given and _taken(header, chosen) & set(found)):
            places.append(Place(header, found))
    if errors and not places:
        raise errors[0]

    def grade(place: Place) -> tuple[bool, ...]:
        header, stem = place.header, place.header.subject
        return (
            bool(given) and not names.sensor_of_file(stem, "").endswith(quantity),
            *flaws(header, quantity, place.columns),
            names.is_second_best(stem) or names.says_linear(stem),
            quantity == "accel" and names.sensor_of_file(stem, "") == "gravity",
            not header.program.name,
            not any(header is other.header for other in chosen.values()),
            not any(names.meaning_of(name, "accel") for name in header.meanings),  # No IMU's.
        )

    grades = list(map(grade, places)) if len(places) > 1 else [()] * len(places)
    best = [place for place, own in zip(places, grades, strict=True) if own == min(grades)]
    if len(best) > 1:
        raise InputError(
            f"several files could hold the {quantity}: "
            f"{', '.join(place.header.origin for place in best)}. Name the files of one device"
        )
    return best[0] if best else None


def _check(place: Place, sensor: str, options: ReadOptions) -> None:
    header, columns = place
    empty = [column for column in columns if not any(header.first_cells(column))]
    if empty and (sensor != "mag" or sensor in options.needed):
        raise InputError(
            f"{header.path} has no values under {header.label(empty)} in its first rows; export "
            f"all three axes, or give --{sensor}-columns"
        )
    if not getattr(options, f"{sensor}_unit"):
        sensor_unit(header, sensor, columns)


def _gravity(
    headers: list[Header], places: dict[str, Place], options: ReadOptions
) -> dict[str, Place]:
    """Where gravity is, if it was taken out of the accelerometer's readings."""
    header, columns = places["accel"]
    if options.accel_columns or not lacks_gravity(header, columns):
        return {}
    if gravity := _find(headers, "gravity", "", places):
        return {"gravity": gravity}
    name = header.meanings[columns[0]]
    fault = f"{header.path}: gravity has been taken out of {header.label(columns)}"
    if names.says_without_gravity(name):
        cure = header.program.advice or "Record the raw acceleration"
        raise InputError(
            f"{fault}, by their names, and tilt cannot be found without it. {cure}; or, if these "
            "are raw, name them in --accel-columns"
        )
    if names.says_linear(name):
        warnings.warn(f"{fault}, by their size; tilt needs the raw acceleration", stacklevel=2)
    return {}


def _missing(headers: list[Header], sensors: list[str]) -> str:
    """With no `sensors`, any would have done."""
    first, (word, *others) = headers[0], sensors or ["gyro"]
    what = " or ".join(sensors) or "sensor"
    likewise = f", and likewise for {' and '.join(others) or 'accel or mag'}" * (len(sensors) != 1)
    advice = next((f". {h.program.advice}" for h in headers if h.program.advice), "")
    if len(headers) > 1:
        files = ", ".join(header.origin for header in headers[:30])
        return (
            f"found no {what} in {files}; name its file {word}.csv, or head its columns {word}_x, "
            f"{word}_y and {word}_z{likewise}{advice}"
        )
    if any(map(names.names_a_sensor, first.meanings)):
        advice += ". If it is in another file, name that too, or their folder"
    return (
        f"found no {what} columns in {first.path}; head them {word}_x, {word}_y and {word}_z, or "
        f"give --{word}-columns X,Y,Z by name or number{likewise}{advice}. {first.list_columns()}"
    )


def _require_distinct(places: dict[str, Place]) -> None:
    taken: set[tuple[int, int]] = set()
    for quantity, (header, columns) in places.items():
        if twice := [column for column in columns if (id(header), column) in taken]:
            raise InputError(
                f"{header.path}: {header.label(twice)} would be read as two quantities; give "
                + option_for(quantity)
            )
        taken |= {(id(header), column) for column in columns}
