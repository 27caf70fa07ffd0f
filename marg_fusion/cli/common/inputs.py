"""The options that say how to read a recording, shared by every command that reads one."""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from marg_fusion.cli.common import aid_options
from marg_fusion.cli.common.outputs import check_outputs, progress_bar
from marg_fusion.errors import InputError
from marg_fusion.recordings import ReadOptions, Recording, kind_of, open_recording
from marg_fusion.recordings.source import Source, gathered
from marg_fusion.recordings.units import unit_names

# Name: placeholder, meaning, and the kinds of file it is for.
_OPTIONS = {
    "imu_topic": (
        "TOPIC",
        "bags, flight logs: the IMU's topic, or GYRO,ACCEL for two",
        "bag ulog ardupilot",
    ),
    "mag_topic": (
        "TOPIC",
        "bags, flight logs: the magnetometer's topic, or none",
        "bag ulog ardupilot",
    ),
    "truth_topic": (
        "TOPIC",
        "bags: the true orientation's topic, /tf:FRAME, or none",
        "bag ulog ardupilot",
    ),
    "time_column": ("COLUMN", "CSV: by name, or by number from 1; or SEC,NANOSEC", "csv"),
    "gyro_columns": ("X,Y,Z", "CSV: by name or number", "csv"),
    "accel_columns": ("X,Y,Z", "CSV: likewise", "csv"),
    "mag_columns": ("X,Y,Z", "CSV: likewise, or none", "csv mat serial"),
    "truth_columns": ("W,X,Y,Z", "CSV: the true quaternion, ROLL,PITCH,YAW, or none", "csv mat"),
    "device": ("NAME", "CSV: whose rows to read, of several devices", "csv"),
    "separator": ("MARK", "CSV: a character, tab or space", "csv"),
    "encoding": ("NAME", "CSV: such as utf-8 or cp1252", "csv"),
    "time_unit": ("UNIT", f"CSV: {unit_names('time')}, or a factor to s", "csv"),
    **{
        f"{sensor}_unit": (
            "UNIT",
            f"{unit_names(sensor)}, or a factor to SI",
            "bag csv mat ulog ardupilot",
        )
        for sensor in ("gyro", "accel", "mag")
    },
}
_KIND_NAMES = {"bag": "a bag", "csv": "a text table", "mat": "a .mat file", "ulog": "a PX4 log"}
_KIND_NAMES |= {"ardupilot": "an ArduPilot log", "serial": "a serial log"}


class _Files(argparse.Action):
    """`recording` is the first path, and `more_files` the others."""

    def __call__(self, parser: Any, namespace: Any, paths: Any, option: Any = None) -> None:
        namespace.recording, *namespace.more_files = paths or [None]


def add_input_arguments(
    parser: argparse.ArgumentParser,
    *,
    optional: bool = False,
    truth: bool = False,
    joins: bool = True,
    aids: bool = False,
) -> None:
    parser.add_argument(
        "recording",
        type=Path,
        nargs="*" if optional else "+" if joins else 1,
        action=_Files,
        help="a ROS 1 or 2 bag, a CSV file or a folder of them, or a log; name several bags or CSV "
        "files to join them",
    )
    group = parser.add_argument_group("reading", "Each of these overrides a guess.")
    for name, (placeholder, meaning, _) in _OPTIONS.items():
        if truth or not name.startswith("truth"):
            group.add_argument(_flag(name), metavar=placeholder, default="", help=meaning)
    group.add_argument(
        "--rate", type=float, metavar="HZ", help="space the samples evenly, whatever their stamps"
    )
    group.add_argument(
        "--use-bag-time", action="store_true", help="bags: take the recorder's times as the stamps"
    )
    if aids:
        group = parser.add_argument_group(
            "aids", "For kalman. Each is off unless it is switched on, or its place is named."
        )
        aid_options.add_switches(group)
        for name, (placeholder, meaning, _) in aid_options.AID_OPTIONS.items():
            group.add_argument(_flag(name), metavar=placeholder, default="", help=meaning)
    parser.set_defaults(with_truth=truth, more_files=[])


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def read_options(arguments: argparse.Namespace) -> ReadOptions:
    given = {field.name: getattr(arguments, field.name, None) for field in fields(ReadOptions)}
    given |= aid_options.switched_aids(arguments)
    if given["rate"] == 0.0:
        raise InputError("--rate must be above 0 Hz")
    return ReadOptions(**{name: value for name, value in given.items() if value is not None})


def open_input(arguments: argparse.Namespace, path: Path | None = None, **changes: Any) -> Source:
    """Open the command's recording, or another with the same options, and print the guesses."""
    paths = [path] if path else [arguments.recording, *arguments.more_files]
    path = paths[0]
    options = replace(read_options(arguments), **changes)
    kind = kind_of(path, options)
    for name, (_, _, kinds) in (_OPTIONS | aid_options.AID_OPTIONS).items():
        if getattr(options, name) and kind not in kinds:
            raise InputError(
                f"{_flag(name)} does not apply to {path}, {_KIND_NAMES[kind]}; leave it out"
            )
    if options.use_bag_time and kind != "bag":
        raise InputError(f"--use-bag-time does not apply to {path}, {_KIND_NAMES[kind]}")
    source = open_recording(paths, options)
    if source.files != [path]:  # The command has checked its outputs against `path` alone.
        check_outputs([getattr(arguments, name, None) for name in ("output", "plot")], source.files)
    print_guesses(", ".join(map(str, paths)), source.guesses)
    return source


def print_guesses(path: Path | str, guesses: list[str]) -> None:
    print(f"Reading {path}", *guesses, sep="\n  ", file=sys.stderr)


def blocks_with_progress(source: Source, label: str) -> Iterator[Recording]:
    with progress_bar(label) as show:
        for block in source.blocks():
            yield block
            show(source.share_read)


def load_recording(
    arguments: argparse.Namespace, path: Path | None = None, **changes: Any
) -> Recording:
    with open_input(arguments, path, **changes) as source:
        return gathered(blocks_with_progress(source, "Reading"))
