"""Orientation from gyroscope, accelerometer and magnetometer readings. Needs no ROS."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from marg_fusion.errors import MargFusionError
    from marg_fusion.filters import FILTERS
    from marg_fusion.pipeline.batch import create_filter, fuse
    from marg_fusion.pipeline.output.estimate import Estimate

__version__ = "0.2.0"  # package.xml must repeat it; a test holds that.
__all__ = ["FILTERS", "Estimate", "MargFusionError", "create_filter", "fuse"]

_HOMES = {
    "FILTERS": "filters",
    "Estimate": "pipeline.output.estimate",
    "MargFusionError": "errors",
    "create_filter": "pipeline.batch",
    "fuse": "pipeline.batch",
}


def __getattr__(name: str) -> Any:
    """Import at first use, so that a node can prepare its process before NumPy is loaded."""
    if name in _HOMES:
        globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]
    if name.isidentifier() and find_spec(f"{__name__}.{name}"):  # As in marg_fusion.rotation.
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
