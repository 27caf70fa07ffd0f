"""A flight log as a recording: which topic gives each quantity, and how they are joined."""

import math
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from marg_fusion import rotation
from marg_fusion.errors import InputError
from marg_fusion.pipeline.aids.topics.kinds import AID_KINDS, GNSS_VELOCITY
from marg_fusion.recordings.csv.programs import FORWARD_RIGHT_DOWN
from marg_fusion.recordings.flight_logs.tables import Table, Tables
from marg_fusion.recordings.options import NONE, ReadOptions
from marg_fusion.recordings.recording import Recording, Reference, unit_quaternions
from marg_fusion.recordings.source import BLOCK_SAMPLES, Source, TimeAxis
from marg_fusion.recordings.stamp_pairing import JUMP_NS
from marg_fusion.recordings.streams import Piece, join
from marg_fusion.recordings.units import given_unit
from marg_fusion.rotation import Array

_WIDTHS = {"gyro": 3, "accel": 3, "mag": 3, "velocity": 3, "truth": 4}
_OPTIONS = {"gyro": "imu_topic", "accel": "imu_topic", "mag": "mag_topic"}
_OPTIONS |= {"velocity": GNSS_VELOCITY.option, "truth": "truth_topic"}
_NED_TO_ENU = np.array([0.0, math.sqrt(0.5), math.sqrt(0.5), 0.0])
_LATEST_US = 2**52  # The year 2112.
_MOST_NAMED = 8


class Readings(NamedTuple):
    """In the autopilot's axes: forward, right, down, or north, east, down."""

    time_us: Array
    values: Array
    is_valid: NDArray[np.bool_] | bool = True


class Place(NamedTuple):
    topic: str
    read: Callable[[Table], Readings]  # Raises KeyError if the topic lacks the quantity.
    is_estimate: bool = True  # Of an attitude.


class Autopilot(NamedTuple):
    name: str
    read_file: Callable[[Path, Collection[str]], Tables]
    places: Mapping[str, list[Place]]  # By quantity; the best first.
    units: Mapping[str, str]
    cure: str  # For a log without the readings.


def column(table: Table, name: str) -> Array:
    """A field of one number. A damaged format may have made it anything else."""
    if table[name].ndim != 1 or table[name].dtype.kind == "V":
        raise KeyError(name)
    return table[name].astype(float)


def columns(table: Table, *names: str) -> Array:
    return np.column_stack([column(table, name) for name in names])


class FlightLogSource(Source):
    def __init__(self, path: Path, options: ReadOptions, autopilot: Autopilot) -> None:
        super().__init__(path, options)
        self._autopilot = autopilot
        self._is_truth_estimated = False
        self._readings: dict[str, Piece] = {}
        quantities = [*autopilot.units]
        quantities += ["velocity"] * options.wants(GNSS_VELOCITY) + ["truth"] * options.with_truth
        topics = {place.topic for quantity in quantities for place in autopilot.places[quantity]}
        tables = autopilot.read_file(path, topics)
        with np.errstate(all="ignore"):
            for quantity in quantities:
                self._choose(quantity, tables)
        self._truth = self._readings.pop("truth", None)
        missing = [sensor for sensor in options.needed if sensor not in self._readings]
        if missing or not self._readings.keys() & autopilot.units.keys():
            raise InputError(
                f"{path} has no {(missing or ['sensor'])[0]} readings; {autopilot.cure}"
            )
        for kind in filter(options.wants, AID_KINDS):
            if not self._readings.keys() & set(kind.keywords):
                warnings.warn(f"going without {kind.meaning}: {path} gives none", stacklevel=2)
        warnings.warn(f"{path}: {FORWARD_RIGHT_DOWN.replace('PX4', autopilot.name)}", stacklevel=2)

    def _choose(self, quantity: str, tables: Tables) -> None:
        present = {
            f"{topic}:{instance}".removesuffix(":0"): (place, piece)
            for place in self._autopilot.places[quantity]
            for topic, instance in sorted(tables)
            if topic == place.topic and (piece := _piece(quantity, place, tables[topic, instance]))
        }
        flag = "--" + _OPTIONS[quantity].replace("_", "-")
        names = getattr(self.options, _OPTIONS[quantity]).split(",")
        given = names[-1 if quantity == "accel" else 0].strip().removesuffix(":0").lower()
        name = next((name for name in present if given in ("", name.lower())), "")
        if not name and given not in ("", NONE):
            choices = ", ".join([*present][:_MOST_NAMED] + [NONE] * (flag != "--imu-topic"))
            raise InputError(
                f"{flag}: {given[:40]!r} has no {quantity} readings in {self.path}; give one of "
                f"{choices}"
            )
        if not name:
            self.guesses.append(f"{quantity}: none")
            return
        place, self._readings[quantity] = present.pop(name)
        guess = f"{quantity}: {name}, {len(self._readings[quantity].stamp_ns)} readings"
        if unit := self._autopilot.units.get(quantity):
            guess += f" in {self.units.setdefault(quantity, given_unit(quantity, unit)).name}"
        if quantity == "truth":
            self._is_truth_estimated = place.is_estimate
        others = f" ({flag} can name {', '.join([*present][:_MOST_NAMED])})"
        self.guesses.append(guess + others * bool(present and not given))

    def _read(self) -> Iterator[Recording]:
        axis, done, truth = TimeAxis(), 0, self._truth
        total = len(next(iter(self._readings.values())).stamp_ns)
        sources = {name: _blocks(whole) for name, whole in self._readings.items()}
        for stamp_ns, found in join(sources, self.path):
            done += len(stamp_ns)
            self.share_read = done / total
            t = axis.seconds(stamp_ns)
            reference = truth and Reference(axis.seconds(truth.stamp_ns), truth.values["truth"])
            truth = None  # The first block carries it all.
            yield Recording.of(
                t,
                stamp_ns=stamp_ns,
                reference=reference,
                is_truth_estimated=self._is_truth_estimated,
                **found,
            )


def _piece(quantity: str, place: Place, table: Table) -> Piece | None:
    """The valid readings, with the world as east, north, up; None if there are none."""
    try:
        time_us, values, is_valid = place.read(table)
    except KeyError:
        return None
    is_kept = is_valid & (np.abs(time_us) < _LATEST_US)
    if values.shape[1:] != (_WIDTHS[quantity],) or not is_kept.any():
        return None
    stamp_ns, values = 1000 * time_us[is_kept].astype(np.int64), values[is_kept]
    # Rising stamps are their own running median; a damaged one is not.
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(stamp_ns, 2, "edge"), 5)
    is_kept = np.abs(stamp_ns - np.sort(windows)[:, 2]) < JUMP_NS
    is_kept[1:] &= np.diff(stamp_ns) != 0
    if quantity == "velocity":
        values = values[:, [1, 0, 2]] * (1, 1, -1)
    elif quantity == "truth":
        values = rotation.multiply(_NED_TO_ENU, unit_quaternions(values))
    return Piece(stamp_ns[is_kept], {quantity: values[is_kept]})


def _blocks(whole: Piece) -> Iterator[Piece]:
    for start in range(0, len(whole.stamp_ns), BLOCK_SAMPLES):
        rows = slice(start, start + BLOCK_SAMPLES)
        yield Piece(whole.stamp_ns[rows], {name: v[rows] for name, v in whole.values.items()})
