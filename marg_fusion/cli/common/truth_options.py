"""Where `evaluate` and `tune` get the ground truth, and how they align it."""

import argparse
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from marg_fusion.analysis.alignment_time import ClockFit
from marg_fusion.analysis.evaluation import Truth, align_truth, own_reference
from marg_fusion.cli.common import inputs
from marg_fusion.errors import InputError
from marg_fusion.recordings import ReadOptions, Recording, kind_of, open_recording
from marg_fusion.recordings.csv.reader import read_csv_reference
from marg_fusion.recordings.mat import read_mat_reference
from marg_fusion.recordings.recording import Reference
from marg_fusion.recordings.source import gathered


def add_truth_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--truth", type=Path, metavar="FILE", help="true orientations in another file, on any clock"
    )
    parser.add_argument(
        "--truth-time-unit", default="", metavar="UNIT", help="of that file, if it is a CSV file"
    )
    parser.add_argument(
        "--align",
        choices=("both", "time", "frames", "none"),
        default="both",
        help="what to fit between the truth and the sensor (default: %(default)s)",
    )
    parser.add_argument(
        "--skip", type=float, default=0.0, metavar="S", help="do not score the first S seconds"
    )


def load_with_truth(
    arguments: argparse.Namespace, parameters: Mapping[str, Any]
) -> tuple[Recording, Truth | None]:
    if arguments.truth:
        recording = load_without_truth(arguments)
        reference: Reference | None = _read_reference(arguments, recording)
    else:
        recording = inputs.load_recording(arguments)
        reference = own_reference(recording)
    if reference is None:
        return recording, None
    if recording.is_truth_estimated:
        warnings.warn(
            "the reference is the device's own estimate, with errors of its own, so the nearest "
            "filter need not be the best. Give a measured one with --truth, if there is any",
            stacklevel=1,
        )
    return recording, align_truth(
        recording,
        reference,
        parameters,
        fit_time=arguments.align in ("both", "time"),
        fit_rotations=arguments.align in ("both", "frames"),
        skip_s=arguments.skip,
    )


def load_without_truth(
    arguments: argparse.Namespace, path: Path | None = None, **changes: Any
) -> Recording:
    changes |= {"with_truth": False, "truth_topic": "", "truth_columns": ""}
    return inputs.load_recording(arguments, path, **changes)


def _read_reference(arguments: argparse.Namespace, recording: Recording) -> Reference:
    path, kind = arguments.truth, kind_of(arguments.truth)
    options = ReadOptions(
        truth_topic=arguments.truth_topic,
        truth_columns=arguments.truth_columns,
        time_unit=arguments.truth_time_unit,
    )
    if kind == "mat":
        inputs.print_guesses(path, ["truth: opt_quat"])
        return read_mat_reference(path)
    if kind in ("ulog", "ardupilot"):
        with open_recording(path, options) as source:
            log = gathered(source.blocks())
        if log.reference is None:
            raise InputError(f"{path} holds no attitude; give another file as --truth")
        guesses = [guess for guess in source.guesses if guess.startswith("truth")]
        stamp_ns = log.origin_ns() + np.rint(log.reference.t * 1e9).astype(np.int64)
        orientation = log.reference.orientation
    elif kind == "bag":
        from marg_fusion.recordings.bags.reader import read_bag_reference

        options = replace(options, use_bag_time=arguments.use_bag_time)
        stamp_ns, orientation, guesses = read_bag_reference(path, options)
    else:
        try:
            stamp_ns, orientation, guesses = read_csv_reference(path, options)
        except InputError as error:
            raise InputError(str(error).replace("--time-unit", "--truth-time-unit")) from None
    inputs.print_guesses(path, [guess.replace("--time-", "--truth-time-") for guess in guesses])
    return Reference((stamp_ns - recording.origin_ns()) / 1e9, orientation)


def clock_figures(clock: ClockFit | None) -> dict[str, float] | None:
    if clock is None:
        return None
    return {"offset_s": clock.offset_s, "drift_ppm": clock.drift * 1e6, "match": clock.match}


def clock_text(whose: str, clock: ClockFit | None) -> str:
    if clock is None:
        return f"{whose} stamps are taken as they are."
    return (
        f"{whose} clock is ahead by {round(clock.offset_s, 4) + 0:.4f} s at the start and gains "
        f"{round(clock.drift * 1e6)} ppm; the angular rates match to {clock.match:.1%}."
    )
