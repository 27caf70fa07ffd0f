"""Finds the compiled twins of the per-sample classes, which the build puts in one extension."""

from importlib import import_module
from typing import Any, TypeVar

Definition = TypeVar("Definition")

try:
    _TWINS: dict[str, Any] = import_module("marg_fusion.pipeline._kernels").TWINS
except ImportError:
    _TWINS = {}

COMPILED = bool(_TWINS)


def compiled(definition: Definition) -> Definition:
    """The twin of a `cython.cclass` or `ccall`; without the extension, the definition itself.

    Compiled objects work only with each other, so everything handed to one must come from here.
    """
    if not COMPILED:
        return definition
    source: Any = definition
    twin: Definition = _TWINS[f"{source.__module__}.{source.__name__}"]
    return twin
