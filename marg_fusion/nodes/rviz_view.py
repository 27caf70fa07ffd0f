"""Fit one of the files in rviz/ to a node's parameters, and to the filters that are compared."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

from marg_fusion.pipeline.configuration.frame_tree import clean_frame

SPACING_M = 0.8  # Between compared filters.
_NEAREST_M = 2.0
_DISTANCE_PER_FILTER_M = 1.0


def fitted(view: Any, values: Mapping[str, Any], filters: Sequence[str] = ()) -> Any:
    """Return a changed copy. Of `values`, only those that differ from the defaults are needed."""
    view = deepcopy(view)
    manager = view["Visualization Manager"]
    grid, camera = manager["Displays"][0], manager["Views"]["Current"]
    if frame := clean_frame(str(values.get("fixed_frame", ""))):
        manager["Global Options"]["Fixed Frame"] = frame
    if str(values.get("world_frame", "")).strip().lower() == "ned":
        camera["Invert Z Axis"] = True
        if "Offset" in grid:
            grid["Offset"]["Z"] *= -1
    if filters:  # RViz takes one message a frame for each display, so each filter needs its own.
        others = [display for display in manager["Displays"] if "Topic" not in display]
        model = manager["Displays"][-1]
        manager["Displays"] = others + [
            model | {"Name": name, "Topic": model["Topic"] | {"Value": f"/{name}/imu/markers"}}
            for name in filters
        ]
        camera["Distance"] = max(_NEAREST_M, _DISTANCE_PER_FILTER_M * len(filters))
    return view


def fixed_frame(view: Any) -> str:
    return str(view["Visualization Manager"]["Global Options"]["Fixed Frame"])
