"""Text files as people save them."""

import codecs
import re
from pathlib import Path
from typing import Any

import yaml

from marg_fusion.errors import InputError, brief

LARGEST_YAML_BYTES = 1_000_000
DEEPEST_YAML = 100
MOST_YAML_VALUES = 20_000  # A second's work for PyYAML; a whole robot's file has a few thousand.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """The encoding of a file that begins with `head`. What is not Unicode is read as Latin-1."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if 4 * head[1::2].count(0) > len(head):
        return "utf-16-le"
    if 4 * head[::2].count(0) > len(head):
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "latin-1"
    return "utf-8"


class _Loader(yaml.SafeLoader):
    """Reads 1e-5 as a number, as ROS does, and refuses what would be misread or blow up."""

    _depth = _count = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise yaml.MarkedYAMLError(
                problem="aliases are not supported; write the value out",
                problem_mark=self.peek_event().start_mark,
            )
        if self._depth > DEEPEST_YAML:
            raise yaml.MarkedYAMLError(
                problem=f"it is nested over {DEEPEST_YAML} levels deep; is it the right file?",
                problem_mark=self.peek_event().start_mark,
            )
        self._count += 1
        if self._count > MOST_YAML_VALUES:
            raise yaml.MarkedYAMLError(
                problem=f"it has over {MOST_YAML_VALUES:,} values; is it the right file?",
                problem_mark=self.peek_event().start_mark,
            )
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError):  # Such as the date 2024-13-45.
            raise yaml.MarkedYAMLError(
                problem=f"{str(node.value)[:40]!r} is no {node.tag.rpartition(':')[2]}; if it is "
                "text, put it in quotes",
                problem_mark=node.start_mark,
            ) from None

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"{brief(key.value)} appears twice; keep one",
                    problem_mark=key.start_mark,
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?\d+\.?\d*[eE][-+]?\d+$"), list("-+0123456789")
)


def read_yaml(path: Path) -> Any:
    try:
        with open(path, "rb") as file:
            data = file.read(LARGEST_YAML_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if len(data) > LARGEST_YAML_BYTES:
        raise InputError(f"{path} is over 1 MB, too large for settings; is it the right file?")
    try:
        text = data.decode(detect_encoding(data))
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        cure = "; indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
        if "\xa0" in text:  # Invisible, and common in text pasted from a web page.
            first = text.partition("\xa0")[0].count("\n") + 1
            cure += f"; replace no-break spaces (the first is in line {first}) with plain ones"
        raise InputError(
            f"{path}{line} is not valid YAML: {str(error.problem)[:200]}{cure}"
        ) from None
    except (yaml.YAMLError, UnicodeError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{path} is not YAML text ({reason}); save it as UTF-8") from None
