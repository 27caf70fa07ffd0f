"""Recover the path of a foot from an IMU strapped to it, by zero-velocity updates.

Stand still for a few seconds, then walk or run. Stairs are fine, and the path need not close.
The output has the columns t,x,y,z in seconds and metres, with z up. For example:

    marg-fusion walk foot.csv -o path.csv --plot path.png
"""

import argparse
from dataclasses import asdict
from pathlib import Path

import numpy as np

from marg_fusion.body import foot_path
from marg_fusion.body.exports import write_table
from marg_fusion.body.pictures import draw_walk
from marg_fusion.cli.common import filter_options, inputs, outputs
from marg_fusion.errors import MargFusionError
from marg_fusion.pipeline.configuration.settings import PIPELINE_PARAMETERS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options] recording [-o OUTPUT]"
    parser.add_argument("-o", "--output", type=Path, help="the path, as NAME.csv")
    outputs.add_report_arguments(parser)
    inputs.add_input_arguments(parser)
    filter_options.add_filter_arguments(parser, filters=False)


def run(arguments: argparse.Namespace) -> None:
    output = arguments.output
    outputs.check_outputs([output, arguments.plot], [arguments.recording, arguments.params])
    if output and output.suffix.lower() != ".csv":
        raise MargFusionError(f"the path is written as CSV; end the name {output} in .csv")
    given = filter_options.given_parameters(arguments)
    parameters = {p.name: given[p.name] for p in PIPELINE_PARAMETERS if p.name in given}
    recording = inputs.load_recording(arguments)
    walk = foot_path(*recording.samples, **parameters)

    if output:
        write_table(output, recording.exact_stamps_ns(), ("x", "y", "z"), walk.position)
    if arguments.plot:
        draw_walk(arguments.plot, walk, arguments.recording.name)
    outputs.print_findings(walk.findings)
    end = walk.position[-1]
    figures = {
        "strides": len(walk.strides),
        "distance_m": walk.distance_m,
        "end_m": end,
        "start_to_end_m": np.linalg.norm(end),
        "each_stride": [asdict(stride) for stride in walk.strides],
    }
    lines = [
        f"Strides: {len(walk.strides)}",
        f"Distance: {walk.distance_m:.2f} m",
        f"Start to end: {figures['start_to_end_m']:.3f} m "
        f"(x {end[0]:.3f}, y {end[1]:.3f}, z {end[2]:.3f})",
    ]
    outputs.report(arguments, figures, "\n".join(lines + [f"Wrote {output}"] * bool(output)))
