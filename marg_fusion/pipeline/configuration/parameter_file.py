"""The node's flat parameter names and YAML files, as the library and offline tools use them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from marg_fusion.errors import InputError, brief
from marg_fusion.filters import FILTERS
from marg_fusion.parameters import Parameter
from marg_fusion.pipeline.configuration.settings import FILTER_PARAMETER, PIPELINE_PARAMETERS
from marg_fusion.text_files import read_yaml

# imu_filter_madgwick's names for parameters that sit under the filter's name here.
ALIASES = {"gain": "madgwick.gain", "zeta": "madgwick.zeta"}

# Every parameter of the pipeline and of each filter, under its name in the node.
FLAT_PARAMETERS: tuple[Parameter, ...] = (
    FILTER_PARAMETER,
    *PIPELINE_PARAMETERS,
    *(
        replace(parameter, name=f"{name}.{parameter.name}")
        for name, spec in FILTERS.items()
        for parameter in spec.parameters
    ),
)


def filter_arguments(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Checked arguments for `create_filter` or `fuse`. Names that are not theirs are left out."""
    given = {ALIASES[name]: flat[name] for name in ALIASES if name in flat} | dict(flat)
    values = {p.name: p.check(given[p.name]) for p in FLAT_PARAMETERS if p.name in given}
    prefix = values.setdefault("filter", FILTER_PARAMETER.default) + "."
    return {
        name.removeprefix(prefix): value
        for name, value in values.items()
        if name.startswith(prefix) or "." not in name
    }


def read_parameter_file(path: Path, node_name: str = "fusion_node") -> dict[str, Any]:
    """The flat parameters that a ROS 2 parameter file holds for its only node, or the named one."""
    tree = read_yaml(path)
    sections = node_sections(tree)
    if not sections:
        raise InputError(
            f"{path} has no 'ros__parameters' section; begin it with '/**:' and, indented on the "
            "next line, 'ros__parameters:'"
        )
    if stray := next(_stray_keys(tree), None):
        raise InputError(
            f"{path}: {brief(stray)} would be ignored; write each parameter as 'name: value', "
            "indented further than 'ros__parameters:'"
        )
    named = [name for name in sections if "*" not in name]
    chosen = named if len(named) <= 1 else [n for n in named if n.endswith(f"/{node_name}")]
    if len(named) > 1 and len(chosen) != 1:
        raise InputError(
            f"{path} has parameters for {', '.join(named)[:400]}; keep only the filter's, or "
            f"call it '{node_name}'"
        )
    flat: dict[str, Any] = {}
    for name in sections:
        if name in chosen or "*" in name:
            flat |= _flatten(sections[name], "")
    return flat


def node_sections(tree: Any, node_name: str = "") -> dict[str, Mapping[str, Any]]:
    """The parameters in a loaded file, by the node name or pattern that they are for."""
    if not isinstance(tree, Mapping):
        return {}
    if "ros__parameters" in tree:
        section = tree["ros__parameters"]
        return {node_name: section if isinstance(section, Mapping) else {}}
    found: dict[str, Mapping[str, Any]] = {}
    for key, branch in tree.items():
        found |= node_sections(branch, re.sub("/+", "/", f"{node_name}/{key}"))
    return found


def _stray_keys(tree: Mapping[str, Any]) -> Iterator[str]:
    """Keys of values that stand outside every 'ros__parameters' section."""
    for key, branch in tree.items():
        if not isinstance(branch, Mapping):
            if branch is not None:
                yield str(key)
        elif key != "ros__parameters":
            yield from _stray_keys(branch)


def _flatten(tree: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            flat |= _flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat
