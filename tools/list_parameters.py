"""Rewrite config/fusion.yaml and the tables in docs/ from the declared parameters."""

import re
import textwrap
from collections.abc import Iterable
from pathlib import Path

import yaml

from marg_fusion import FILTERS
from marg_fusion.nodes.fusion.parameters import FUSION_PARAMETERS
from marg_fusion.parameters import Parameter
from marg_fusion.pipeline.configuration.parameter_file import FLAT_PARAMETERS
from marg_fusion.pipeline.configuration.settings import FILTER_PARAMETER, PIPELINE_PARAMETERS

ROOT = Path(__file__).resolve().parents[1]
CONFIG_HEAD = """\
# Every parameter of fusion_node, at its default. Copy the ones you change into a file of your own.
/**:
  ros__parameters:
"""
PAGE_HEAD = """\
# Parameters

The node, the command line and the library take the same parameters. The node has
[a few more](node.md#parameters).

| Where | For every filter | A filter's own |
|---|---|---|
| Node YAML | `use_mag: false` | `madgwick.gain: 0.05` |
| Command line | `--use-mag false` | `--madgwick.gain 0.05` |
| Library | `use_mag=False` | `filter="madgwick", gain=0.05` |

## For every filter

A reading becomes `mounting · axes · soft_iron · scale · (raw − offset)`.

"""
# Setting one, even to its default, stands in for a static transform.
LEFT_UNSET = ("mounting_rpy", "mag_axes", "wheels_rpy", "heading_offset")
TABLE = re.compile(r"^\| Parameter \| Default .*?\n\n", re.DOTALL | re.MULTILINE)


def as_yaml(value: object) -> str:
    return yaml.safe_dump([value], default_flow_style=True, width=1000).strip()[1:-1]


def entry(parameter: Parameter, indent: str) -> str:
    remark = parameter.meaning
    if parameter.allowed not in ("true or false", "text"):
        remark += f": {parameter.allowed}"
    comment = textwrap.fill(
        remark, 100, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# "
    )
    unset = "# " if parameter.name in LEFT_UNSET else ""
    return f"{comment}\n{indent}{unset}{parameter.name}: {as_yaml(parameter.default)}\n"


def shared_parameters() -> list[Parameter]:
    return [parameter for parameter in FUSION_PARAMETERS if "." not in parameter.name]


def config_text() -> str:
    parts = [entry(parameter, " " * 4) for parameter in shared_parameters()]
    for name, spec in FILTERS.items():
        if spec.parameters:
            parts.append(f"\n    # {spec.summary}\n    {name}:\n")
            parts += [entry(parameter, " " * 6) for parameter in spec.parameters]
    return CONFIG_HEAD + "".join(parts)


def table(parameters: Iterable[Parameter]) -> str:
    rows = ["| Parameter | Default | Allowed | Meaning |", "|---|---|---|---|"]
    rows += [
        f"| `{p.name}` | `{as_yaml(p.default)}` | {p.allowed} | {p.meaning} |" for p in parameters
    ]
    return "\n".join(rows) + "\n\n"


def node_page() -> str:
    own = [parameter for parameter in FUSION_PARAMETERS if parameter not in FLAT_PARAMETERS]
    page = (ROOT / "docs/node.md").read_text(encoding="utf-8")
    return TABLE.sub(lambda _: table(own), page, count=1)


def parameters_page() -> str:
    sections = [f"## {name}\n\n{table(spec.parameters)}" for name, spec in FILTERS.items()]
    shared = table((FILTER_PARAMETER, *PIPELINE_PARAMETERS))
    return (PAGE_HEAD + shared + "".join(sections)).rstrip() + "\n"


def generated_files() -> dict[Path, str]:
    return {
        ROOT / "config/fusion.yaml": config_text(),
        ROOT / "docs/node.md": node_page(),
        ROOT / "docs/parameters.md": parameters_page(),
    }


if __name__ == "__main__":
    for path, text in generated_files().items():
        path.write_text(text, encoding="utf-8")
