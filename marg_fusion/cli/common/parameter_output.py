"""Parameter files that fusion_node loads unchanged."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from marg_fusion.cli.common.filter_options import DECLARED
from marg_fusion.errors import MargFusionError, ParameterError
from marg_fusion.output_files import head_of, writing
from marg_fusion.parameters import unknown_parameter
from marg_fusion.pipeline.configuration.parameter_file import read_parameter_file


def parameter_yaml(values: Mapping[str, Any], comment: str = "") -> str:
    """`values` have the node's names. Each is written in its declared type, which ROS demands."""
    lines = [f"# {_printable(line)}".rstrip() for line in comment.splitlines()]
    lines += ["/**:", "  ros__parameters:"]
    # ROS refuses an empty section, so that gets a parameter at its default.
    for name, value in (values or {"constant_dt": 0.0}).items():
        if name not in DECLARED:
            raise ParameterError(unknown_parameter(name, DECLARED))
        lines.append(f"    {name}: {_spelt(DECLARED[name].check(value))}")
    return "\n".join(lines) + "\n"


def write_parameters(path: Path, values: Mapping[str, Any], comment: str = "") -> None:
    text = parameter_yaml(values, comment)
    with writing(path, lambda old: _is_superseded(old, values)) as draft:
        draft.write_text(text, encoding="utf-8")


def _is_superseded(path: Path, values: Mapping[str, Any]) -> bool:
    """Whether a file is just as we write one, and sets nothing that `values` do not."""
    try:
        held = read_parameter_file(path)
        as_written = parameter_yaml(held).encode()
    except MargFusionError:
        return False
    text = re.sub(rb"\A# First written by marg-fusion .*\n", b"", head_of(path))
    return text == as_written and held.keys() <= {*values, "constant_dt"}


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)


def _spelt(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_spelt, value))}]"
    if isinstance(value, float):
        mantissa, mark, exponent = f"{value + 0.0:.10g}".partition("e")
        return mantissa + ".0" * ("." not in mantissa) + mark + exponent
    # Text is always quoted: ROS would read a bare y or n as a truth value.
    return json.dumps(value, ensure_ascii=isinstance(value, str) and not value.isprintable())
