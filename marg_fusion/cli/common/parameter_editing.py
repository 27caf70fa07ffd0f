"""Changes values in a user's parameter file, and leaves its comments and other nodes alone."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from marg_fusion.cli.common.filter_options import DECLARED
from marg_fusion.cli.common.parameter_output import parameter_yaml
from marg_fusion.errors import InputError
from marg_fusion.output_files import replacing
from marg_fusion.pipeline.configuration.parameter_file import read_parameter_file
from marg_fusion.text_files import detect_encoding


def update_parameters(path: Path, values: Mapping[str, Any]) -> None:
    held = read_parameter_file(path)
    spelt = {
        name: _spelt(name, value)
        for name, value in values.items()
        if name not in held or _spelt(name, held[name]) != _spelt(name, value)
    }
    if not spelt:
        return
    wanted = held | {name: yaml.safe_load(text) for name, text in spelt.items()}
    data = path.read_bytes()
    text = data.decode(detect_encoding(data)).replace("\r\n", "\n")
    with replacing(path.resolve()) as draft:
        # The reader knows which section is the filter's: try each until it sees the change.
        for section in reversed(list(_sections(yaml.compose(text, yaml.SafeLoader)))):
            draft.write_text(_edited(text, section, spelt), encoding="utf-8")
            try:
                if read_parameter_file(draft) == wanted:
                    draft.chmod(path.stat().st_mode)
                    return
            except InputError:
                continue
        raise InputError(
            f"cannot update {path} as it is laid out; pass it as --params, and name a new file "
            "with -o"
        )


def _spelt(name: str, value: Any) -> str:
    if name not in DECLARED:
        return json.dumps(value, default=str)
    return parameter_yaml({name: value}).splitlines()[-1].partition(": ")[2]


def _sections(node: yaml.Node | None) -> Iterator[yaml.MappingNode]:
    if isinstance(node, yaml.MappingNode):
        for key, branch in node.value:
            if key.value == "ros__parameters" and isinstance(branch, yaml.MappingNode):
                yield branch
            else:
                yield from _sections(branch)


def _leaves(section: yaml.MappingNode, prefix: str = "") -> Iterator[tuple[str, int, int]]:
    """Each flat name, and where in the text its key and its value end."""
    for key, node in section.value:
        if isinstance(node, yaml.MappingNode):
            yield from _leaves(node, f"{prefix}{key.value}.")
        else:
            is_block_list = isinstance(node, yaml.SequenceNode) and not node.flow_style
            last = node.value[-1] if is_block_list else node
            yield f"{prefix}{key.value}", key.end_mark.index, last.end_mark.index


def _edited(text: str, section: yaml.MappingNode, spelt: Mapping[str, str]) -> str:
    leaves = list(_leaves(section))
    present = {name for name, _, _ in leaves}
    added = [f"{name}: {value}" for name, value in spelt.items() if name not in present]
    if section.flow_style:
        place, addition = section.start_mark.index + 1, "".join(f"{item}, " for item in added)
    else:
        place = (text + "\n").index("\n", leaves[-1][2] if leaves else section.start_mark.index)
        addition = "".join(f"\n{' ' * section.start_mark.column}{item}" for item in added)
    edits = [
        (start, end, f": {spelt[name]}" + "".join(re.findall(r" +#.*", text[start:end])))
        for name, start, end in leaves
        if name in spelt
    ]
    for start, end, new in sorted([*edits, (place, place, addition)], reverse=True):
        text = text[:start] + new + text[end:]
    return text
