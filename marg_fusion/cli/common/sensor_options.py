"""What `doctor`, `calibrate`, `allan` and `tune` share: one parameter file that each adds to."""

import argparse
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from marg_fusion.cli.common import filter_options, inputs, outputs
from marg_fusion.cli.common.parameter_editing import update_parameters
from marg_fusion.cli.common.parameter_output import parameter_yaml, write_parameters
from marg_fusion.errors import InputError
from marg_fusion.pipeline.configuration.parameter_file import read_parameter_file


def add_output_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="YAML",
        help="the fusion_node parameter file to write; without --params, one that exists is read "
        "and updated",
    )


def add_arguments(
    parser: argparse.ArgumentParser, *, optional: bool = False, aids: bool = False
) -> None:
    add_output_argument(parser)
    outputs.add_report_arguments(parser)
    inputs.add_input_arguments(parser, optional=optional, aids=aids)
    filter_options.add_filter_arguments(parser, filters=False)


def starting_parameters(
    arguments: argparse.Namespace, other_inputs: Iterable[Path | None] = ()
) -> dict[str, Any]:
    """Check the outputs, and return the parameters under which to read the sensor."""
    output = arguments.output
    outputs.check_outputs([output, arguments.plot], [arguments.recording, *other_inputs])
    if output and output.is_file() and output.stat().st_size:
        try:
            read_parameter_file(output)
        except InputError as error:
            raise InputError(f"{error}. It was left as it is; or give -o another name") from None
        if not arguments.params:
            print(f"Starting from the parameters in {output}", file=sys.stderr)
            arguments.params = output
    return filter_options.given_parameters(arguments)


def save_parameters(
    arguments: argparse.Namespace, values: Mapping[str, Any], comment: str = ""
) -> None:
    """`comment` heads the file, unless that is only updated."""
    output = arguments.output
    if arguments.params and output.exists() and output.samefile(arguments.params):
        update_parameters(output, values)
        return
    held = read_parameter_file(arguments.params) if arguments.params else {}
    write_parameters(output, values, comment)
    # Such as use_sim_time: every node's, so no command declares them.
    update_parameters(output, {k: v for k, v in held.items() if k not in values})


def conclude(
    arguments: argparse.Namespace,
    start: Mapping[str, Any],
    changes: Mapping[str, Any],
    figures: Mapping[str, Any],
    text: str,
) -> None:
    """Write the parameter file, and end the report with the parameters that changed."""
    if output := arguments.output:
        save_parameters(arguments, {**start, **changes})
    if changes:
        where = f"written to {output}" if output else "to set (-o FILE writes them)"
        text += f"\n\nParameters {where}:\n\n{parameter_yaml(changes).rstrip()}"
    outputs.report(arguments, {**figures, "parameters": changes}, text)
