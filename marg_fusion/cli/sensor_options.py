"""What `doctor`, `calibrate` and `allan` share: one parameter file that each adds to."""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from marg_fusion.cli import filter_options, inputs, outputs
from marg_fusion.cli.parameter_editing import update_parameters
from marg_fusion.cli.parameter_output import parameter_yaml, write_parameters
from marg_fusion.pipeline.parameter_file import read_parameter_file


def add_arguments(parser: argparse.ArgumentParser, *, optional: bool = False) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="YAML",
        help="the fusion_node parameter file to write; without --params, one that exists is read "
        "and updated",
    )
    outputs.add_report_arguments(parser)
    inputs.add_input_arguments(parser, optional=optional)
    filter_options.add_filter_arguments(parser, filters=False)


def starting_parameters(arguments: argparse.Namespace) -> dict[str, Any]:
    """Check the outputs, and return the parameters under which to read the sensor."""
    outputs.check_outputs([arguments.output, arguments.plot], [arguments.recording])
    output = arguments.output
    if output and not arguments.params and output.is_file() and output.stat().st_size:
        print(f"Starting from the parameters in {output}", file=sys.stderr)
        arguments.params = output
    return filter_options.given_parameters(arguments)


def conclude(
    arguments: argparse.Namespace,
    start: Mapping[str, Any],
    changes: Mapping[str, Any],
    figures: Mapping[str, Any],
    text: str,
) -> None:
    """Write the parameter file, and end the report with the parameters that changed."""
    if output := arguments.output:
        values = {**start, **changes}
        held = read_parameter_file(arguments.params) if arguments.params else {}
        if arguments.params and output.exists() and output.samefile(arguments.params):
            update_parameters(output, values)
        else:
            write_parameters(output, values)
            # Such as use_sim_time: every node's, so no command declares them.
            update_parameters(output, {k: v for k, v in held.items() if k not in values})
    if changes:
        where = f"written to {output}" if output else "to set (-o FILE writes them)"
        text += f"\n\nParameters {where}:\n\n{parameter_yaml(changes).rstrip()}"
    outputs.report(arguments, {**figures, "parameters": changes}, text)
