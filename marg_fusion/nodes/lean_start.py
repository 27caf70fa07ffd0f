"""Spare a node's process the start-up work that it never uses. Nothing depends on any of it."""

import gc
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_GENERATOR = "rosidl_generator_py.generate_py_impl"


@contextmanager
def importing_leanly() -> Iterator[None]:
    """Import ROS, NumPy and the node inside this."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads spin at first.
    gc.disable()
    try:
        _skip_message_generator()
        yield
        _name_modules_for_inspect()
    finally:
        gc.freeze()  # Modules live for good, so no later collection need walk them.
        gc.enable()


def _skip_message_generator() -> None:
    """Every message imports this package, which also loads its code generator if it can."""
    if _GENERATOR not in sys.modules:
        sys.modules[_GENERATOR] = None  # type: ignore[assignment]
        with suppress(ImportError):
            importlib.import_module(_GENERATOR.partition(".")[0])
        del sys.modules[_GENERATOR]


def _name_modules_for_inspect() -> None:
    """rclpy's logger inspects its caller, which would resolve the path of every loaded module."""
    import inspect

    known = getattr(inspect, "modulesbyfile", {})
    for name, module in list(sys.modules.items()):
        if name.startswith(("rclpy", "marg_fusion")) and (file := getattr(module, "__file__", "")):
            known[file] = name
