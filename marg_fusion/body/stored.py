"""What the skeleton and calibration files have in common."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from marg_fusion.errors import InputError, MargFusionError
from marg_fusion.parameters import unknown_parameter

VERSION = 1


@contextmanager
def located(place: object) -> Iterator[None]:
    """Say where an error in the block was found."""
    try:
        yield
    except MargFusionError as error:
        raise InputError(f"{place}: {error}") from None


def section(value: Any, what: str, keys: Collection[str] | None = None) -> dict[str, Any]:
    """`value` as a mapping, with none but these keys. An empty section is an empty mapping."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must be 'name: value' lines, not {str(value)[:60]!r}")
    for key in value:
        if not isinstance(key, str):
            raise InputError(f"YAML reads a name in {what} as {key!r}; put it in quotes")
        if keys is not None and key not in keys:
            raise InputError(unknown_parameter(key, keys))
    return dict(value)


def versioned(tree: Any, kind: str, keys: Collection[str]) -> dict[str, Any]:
    """The top of a file that begins `KIND: VERSION`."""
    mark = f"{kind}_version"
    if not isinstance(tree, Mapping) or mark not in tree:
        raise InputError(f"this is not a {kind} file, which has the line '{mark}: {VERSION}'")
    if type(tree[mark]) is not int:
        raise InputError(f"{mark} must be a plain whole number; write '{mark}: {VERSION}'")
    if tree[mark] != VERSION:
        raise InputError(
            f"{mark} is {tree[mark]!r}, but this release reads {VERSION}; upgrade marg_fusion"
        )
    return section(tree, "the file", (mark, *keys))
