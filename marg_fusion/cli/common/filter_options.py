"""--params, --filter and an option for each declared parameter."""

import argparse
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from marg_fusion.errors import ParameterError
from marg_fusion.filters import DEFAULT_FILTER, FILTERS
from marg_fusion.nodes.fusion.parameters import FOREIGN, FUSION_PARAMETERS, inapplicable
from marg_fusion.parameters import Parameter, unknown_parameter
from marg_fusion.pipeline.configuration.parameter_file import (
    ALIASES,
    FLAT_PARAMETERS,
    read_parameter_file,
)

DECLARED = {parameter.name: parameter for parameter in FUSION_PARAMETERS}

_PREFIX = "parameter:"  # Keeps these apart from a command's other arguments.
_OF_EVERY_NODE = ("use_sim_time", "start_type_description_service", "qos_overrides.")
_TRUTH_VALUES = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH_VALUES |= {"false": False, "no": False, "off": False, "0": False}


def add_filter_arguments(parser: argparse.ArgumentParser, *, filters: bool = True) -> None:
    """Without `filters`, only the parameters that hold for every filter get an option."""
    # Else argparse takes the values -1e-5,0,0 and -y,x,z for options.
    parser._negative_number_matcher = re.compile(r"^-([\d.]|[xyz],)")
    parser.usage = parser.usage or "%(prog)s [options] recording"
    parser.add_argument("--params", type=Path, metavar="YAML", help="a fusion_node parameter file")
    shared = parser.add_argument_group(
        "parameters", "These override --params. Write a list as 1,2,3."
    )
    own = parser.add_argument_group(
        "each filter's parameters", "For the chosen filter, --gain is short for --madgwick.gain."
    )
    for parameter in FLAT_PARAMETERS:
        is_own = "." in parameter.name
        if filters or not (is_own or parameter.name == "filter"):
            _add_option(own if is_own else shared, parameter.name, _help(parameter), parameter)
    if filters:
        parser.set_defaults(base_frame="")  # A reading option, which only --params can set.
        by_short_name = {p.name: p for spec in FILTERS.values() for p in spec.parameters}
        for name, parameter in by_short_name.items():
            _add_option(own, name, argparse.SUPPRESS, parameter)


def _add_option(group: Any, name: str, meaning: str, parameter: Parameter) -> None:
    kinds = {bool: "BOOL", str: "TEXT", tuple: "LIST"}
    placeholder = "NAME" if parameter.choices else kinds.get(type(parameter.default), "X")
    flag = "--" + name.replace("_", "-")
    group.add_argument(flag, dest=_PREFIX + name, metavar=placeholder, help=meaning)
    if "_" in name:  # As the YAML spells it.
        group.add_argument(f"--{name}", dest=_PREFIX + name, help=argparse.SUPPRESS)


def _help(parameter: Parameter) -> str:
    default = parameter.default
    text = ",".join(f"{x:g}" for x in default) if isinstance(default, tuple) else str(default)
    notes = [", ".join(parameter.choices), parameter.unit, f"default: {text.lower()}"]
    return f"{parameter.meaning} ({'; '.join(filter(None, notes))})".replace("%", "%%")


def parse_value(parameter: Parameter, text: str) -> Any:
    """The checked value that a command line spells as `text`."""
    value: Any = text
    if isinstance(parameter.default, bool):
        value = _TRUTH_VALUES.get(text.strip().lower(), text)
    elif not isinstance(parameter.default, str):
        try:
            numbers = [float(word) for word in re.split(r"[,\s]+", text.strip("[] "))]
            value = numbers[0] if len(numbers) == 1 else numbers
        except ValueError:
            pass  # The check words the error.
    return parameter.check(value)


def typed(arguments: argparse.Namespace, name: str) -> str | None:
    """A parameter as an option gave it, as opposed to a file."""
    return getattr(arguments, _PREFIX + name, None)


def given_parameters(
    arguments: argparse.Namespace, filters: Collection[str] = ()
) -> dict[str, Any]:
    """What the file and the options set, checked, under the node's names.

    `filters` are those that will run, where that is not just the one the user chose.
    """
    flat = from_file(arguments.params) if arguments.params else {}
    arguments.in_params = dict(flat)  # For the reading options; a pipe can be read only once.
    texts = {
        key.removeprefix(_PREFIX): text
        for key, text in vars(arguments).items()
        if key.startswith(_PREFIX) and text is not None
    }
    if "filter" in texts:
        flat["filter"] = parse_value(DECLARED["filter"], texts.pop("filter"))
    running = filters or [flat.get("filter", DEFAULT_FILTER)]
    if warning := inapplicable(flat, "madgwick" if "madgwick" in running else ""):
        warnings.warn(warning, stacklevel=2)
    flat = {ALIASES[name]: flat[name] for name in ALIASES if name in flat} | flat
    for name, text in texts.items():
        for full_name in _full_names(name, running):
            flat[full_name] = parse_value(DECLARED[full_name], text)
    given = {name: DECLARED[name].check(value) for name, value in flat.items() if name in DECLARED}
    if hasattr(arguments, "base_frame") and not any(given.get("mounting_rpy", ())):
        arguments.base_frame = given.get("base_frame", "")
    return given


def _full_names(name: str, running: Collection[str]) -> list[str]:
    if name in DECLARED and "." not in name:
        return [name]
    owners = [full for full in DECLARED if name in (full, full.partition(".")[2])]
    if names := [full for full in owners if full.partition(".")[0] in running]:
        return names
    raise ParameterError(
        f"--{name.replace('_', '-')} is not a parameter of {' or '.join(running)}; add --filter "
        + " or ".join(full.partition(".")[0] for full in owners)
    )


def from_file(path: Path) -> dict[str, Any]:
    flat = read_parameter_file(path)
    try:
        for name, value in flat.items():
            if parameter := DECLARED.get(ALIASES.get(name, name)):
                parameter.check(value)
            elif name not in FOREIGN and not name.startswith(_OF_EVERY_NODE):
                raise ParameterError(unknown_parameter(name, DECLARED))
    except ParameterError as error:
        raise ParameterError(f"{path}: {error}") from None
    return flat
