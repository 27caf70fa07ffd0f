"""Rewrite config/fusion.yaml and the table in docs/node.md from the declared parameters."""

import re
import textwrap
from pathlib import Path

import yaml

from marg_fusion import FILTERS
from marg_fusion.nodes.fusion_parameters import FUSION_PARAMETERS
from marg_fusion.parameters import Parameter

ROOT = Path(__file__).resolve().parents[1]
CONFIG_HEAD = """\
# Every parameter of fusion_node, at its default. Copy the ones you change into a file of your own.
/**:
  ros__parameters:
"""
# Setting it, even to zeros, stands in for a static transform that cannot be found.
LEFT_UNSET = ("mounting_rpy",)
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


def manual_text() -> str:
    rows = ["| Parameter | Default | Allowed | Meaning |", "|---|---|---|---|"]
    rows += [
        f"| `{p.name}` | `{as_yaml(p.default)}` | {p.allowed} | {p.meaning} |"
        for p in shared_parameters()
    ]
    page = (ROOT / "docs/node.md").read_text(encoding="utf-8")
    return TABLE.sub(lambda _: "\n".join(rows) + "\n\n", page, count=1)


def generated_files() -> dict[Path, str]:
    return {ROOT / "config/fusion.yaml": config_text(), ROOT / "docs/node.md": manual_text()}


if __name__ == "__main__":
    for path, text in generated_files().items():
        path.write_text(text, encoding="utf-8")
