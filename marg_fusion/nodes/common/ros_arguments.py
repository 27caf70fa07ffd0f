"""Smooth over what ROS's own reading of a command line refuses or explains badly."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from marg_fusion.errors import MargFusionError
from marg_fusion.text_files import read_yaml

_LIST_ASSIGNMENT = re.compile(r"(.+:=)(\[[-+\d.eE,\s]+\])")
_WHOLE_NUMBER = re.compile(r"(?<=[\[,\s])([-+]?\d+)(?=[\],\s])")


class _QuotingDumper(yaml.SafeDumper):
    """ROS reads a bare y or n as a boolean, so all text is quoted."""


_QuotingDumper.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"')
)


def parameter_files(arguments: Sequence[str]) -> dict[str, Any]:
    """Return the content of each --params-file. One that cannot be read is left to ROS."""
    files = {}
    for name in _file_names(arguments):
        with suppress(MargFusionError):
            if Path(name).is_file():  # Not a pipe, which can be read only once.
                files[name] = read_yaml(Path(name))
    return files


def without_mixed_lists(arguments: Sequence[str], scratch: Path) -> list[str]:
    """Turn [0, 0.5, 0], which ROS refuses, into floats; in files, by a copy put in `scratch`."""
    replacements = {}
    for index, (name, content) in enumerate(parameter_files(arguments).items()):
        if _unmix(content):
            copy = scratch / f"{index}_{Path(name).name}"
            text = yaml.dump(content, Dumper=_QuotingDumper, sort_keys=False, allow_unicode=True)
            copy.write_text(text, encoding="utf-8")
            replacements[name] = str(copy)
    for word in arguments:
        if (match := _LIST_ASSIGNMENT.fullmatch(word)) and re.search("[.eE]", match[2]):
            replacements[word] = match[1] + _WHOLE_NUMBER.sub(r"\1.0", match[2])
    return [replacements.get(word, word) for word in arguments]


def explain_refusal(arguments: Sequence[str], error: Exception) -> str:
    """Say why ROS would not start: by our reading of a file if that fails too, or in its words."""
    for name in _file_names(arguments):
        try:
            read_yaml(Path(name))
        except MargFusionError as cause:
            return str(cause)
    text = without_source_locations(error)
    if type(error).__name__ == "UnknownROSArgsError":
        text = f"unknown arguments {text}; write a parameter as -p name:=value"
    if "params file" in text:
        text += ". Save it as UTF-8, laid out like config/fusion.yaml"
    return f"cannot start ROS: {text}"


def without_source_locations(error: Exception) -> str:
    return " ".join(re.sub(r",? at \S+\.c(pp)?:\d+", "", str(error)).split())


def _file_names(arguments: Sequence[str]) -> list[str]:
    return [name for flag, name in pairwise(arguments) if flag == "--params-file"]


def _unmix(tree: Any) -> bool:
    """Convert in place, and tell whether anything changed."""
    if isinstance(tree, dict):
        return sum(map(_unmix, tree.values())) > 0
    if isinstance(tree, list) and set(map(type, tree)) == {int, float}:
        tree[:] = map(float, tree)
        return True
    return False
