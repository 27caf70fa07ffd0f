"""Compute the orientation at each IMU sample of a recording, as fusion_node would.

The output is a CSV file, or a ROS 2 bag of the input's topics plus orientation, bias and TF.
For example:

    marg-fusion fuse walk.csv -o fused.csv --plot fused.png
    marg-fusion fuse my_bag -o fused_bag --params robot.yaml --smooth
    marg-fusion fuse my_bag -o fused.csv --odom-topic /odom
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from marg_fusion import Estimate, create_filter, fuse
from marg_fusion.analysis.overview import Overview
from marg_fusion.cli.common import aid_options, filter_options, inputs, outputs
from marg_fusion.errors import MargFusionError
from marg_fusion.parameters import resolve
from marg_fusion.pipeline.configuration.parameter_file import filter_arguments
from marg_fusion.recordings import Recording
from marg_fusion.recordings.csv.euler import Euler
from marg_fusion.recordings.csv.fused import write_csv
from marg_fusion.recordings.source import Source, gathered
from marg_fusion.rotation import Array

_BAG_SUFFIXES = ("", ".mcap", ".db3")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        help="NAME.csv; or a bag: NAME.mcap, NAME.db3, or NAME for a folder",
    )
    parser.add_argument(
        "--smooth", action="store_true", help="use later samples too; holds the recording in memory"
    )
    parser.add_argument(
        "--euler", metavar="AXES", help="CSV: add angles about these axes, such as rzyx or szxz"
    )
    parser.usage = "%(prog)s [options] recording -o OUTPUT"
    outputs.add_report_arguments(parser)
    inputs.add_input_arguments(parser, aids=True)
    filter_options.add_filter_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    output: Path = arguments.output
    outputs.check_outputs([output, arguments.plot], [arguments.recording, arguments.params])
    if output.suffix.lower() not in (".csv", *_BAG_SUFFIXES):
        raise MargFusionError(
            f"cannot write a {output.suffix} file; end the output's name in .csv, .mcap or .db3, "
            "or give it no ending for a bag folder"
        )
    if arguments.euler and output.suffix.lower() != ".csv":
        raise MargFusionError("--euler adds columns to a table; end the output's name in .csv")
    euler = None if arguments.euler is None else Euler(arguments.euler)
    flat = filter_options.given_parameters(arguments)
    parameters = filter_arguments(flat)
    create_filter(**parameters)  # Refuses bad parameters before a long read.

    overview, topics = Overview(), []
    aids: dict[str, Any] = {}
    with inputs.open_input(arguments) as source:
        blocks = _fused(source, parameters, arguments.smooth, overview, aids)
        if output.suffix.lower() == ".csv":
            write_csv(output, blocks, euler)
        else:
            from marg_fusion.recordings.bags.fused import write_bag  # CSV alone needs no rosbags.

            values = resolve(filter_options.DECLARED.values(), flat)
            topics = write_bag(output, source, blocks, values)

    method = parameters["filter"] + ", smoothed" * arguments.smooth
    if arguments.plot:
        overview.plot(arguments.plot, f"{arguments.recording.name}: {method}")
    outputs.print_findings(overview.findings)
    figures = {"output": output, "filter": parameters["filter"], "smoothed": arguments.smooth}
    figures |= {"topics": topics, **overview.figures(), "aids": aids}
    outputs.report(arguments, figures, _text(figures, method))


def _fused(
    source: Source,
    parameters: dict[str, Any],
    smooth: bool,
    overview: Overview,
    aids: dict[str, Any],
) -> Iterator[tuple[Recording, Estimate]]:
    blocks = inputs.blocks_with_progress(source, "Reading" if smooth else "Fusing")
    live = None
    for block in [gathered(blocks)] if smooth else blocks:
        mounted = block.with_mountings(parameters)
        if smooth:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module=__name__)  # Printed with the findings.
                estimate = fuse(*block.samples, smooth=True, **block.aids | mounted)
        else:
            without_field: dict[str, Any] = {"use_mag": False} if block.mag is None else {}
            live = live or create_filter(**mounted | without_field)
            live.expect_north(block.velocity is not None or block.heading is not None)
            estimate = live.run(*block.samples, **block.aids)
        overview.add(block.t, estimate)
        aids.update(aid_options.aid_figures(block, estimate.aid_reports))
        yield block, estimate


def _iron_lines(iron: Array | None) -> list[str]:
    if iron is None:
        return []
    parts = ", ".join(f"{part:.3e}" for part in iron)  # With a point, so that YAML reads a float.
    return [f"Hard iron learnt; to have north from the start, set kalman.initial_iron: [{parts}]"]


def _text(figures: dict[str, Any], method: str) -> str:
    bias = ", ".join(f"{rate:.3f}" for rate in np.degrees(figures["final_gyro_bias_rad_s"]))
    shares = [f"{name.replace('_', ' ')} {share:.1%}" for name, share in figures["share"].items()]
    lines = [
        f"Wrote {figures['output']}: {figures['samples']} samples over "
        f"{figures['duration_s']:.1f} s ({method})",
        f"Final gyro bias: {bias} °/s",
        *_iron_lines(figures["final_mag_iron"]),
        f"Share of the time: {', '.join(shares)}",
        *aid_options.aid_lines(figures["aids"]),
    ]
    return "\n".join(
        lines + [f"New topics: {', '.join(figures['topics'])}"] * bool(figures["topics"])
    )
