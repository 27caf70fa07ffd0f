"""Markers for RViz: the board, the measured gravity and field, and a line of status."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Quaternion, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from marg_fusion import rotation
from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.fusion.static_frames import clean_frame
from marg_fusion.pipeline.live import Pipeline

_ARROW_M = 0.5  # The length of one g, and of the field.
_GREEN = (0.1, 0.55, 0.25)
_RED = (0.9, 0.15, 0.15)
_YELLOW = (1.0, 0.8, 0.1)
_BLUE = (0.2, 0.5, 1.0)
_WHITE = (1.0, 1.0, 1.0)


class SensorMarkers:
    """Drawn in the world frame, so that they show with or without our transform."""

    def __init__(self, node_name: str, values: Mapping[str, Any]) -> None:
        self._filter = values["filter"]
        self._origin = np.array(values["marker_position"])
        up = -1.0 if values["world_frame"] == "ned" else 1.0

        def marker(part: str, shape: int, size: Sequence[float], color: Sequence[float]) -> Marker:
            new = Marker(ns=f"{node_name}/{part}", type=shape, color=_color(color))
            new.header.frame_id = clean_frame(values["fixed_frame"])
            new.scale = Vector3(x=size[0], y=size[1], z=size[2])
            new.pose.position = _point(self._origin)
            return new

        self._board = marker("board", Marker.CUBE, (0.4, 0.25, 0.03), _GREEN)
        self._forward = marker("forward", Marker.ARROW, (0.35, 0.025, 0.025), _RED)
        self._gravity = marker("gravity", Marker.ARROW, (0.015, 0.04, 0.06), _YELLOW)
        self._field = marker("field", Marker.ARROW, (0.015, 0.04, 0.06), _BLUE)
        self._status = marker("status", Marker.TEXT_VIEW_FACING, (0.0, 0.0, 0.07), _WHITE)
        self._status.pose.position = _point(self._origin + np.array([0.0, 0.0, 0.45 * up]))

    def draw(self, stamp_ns: int, pipeline: Pipeline) -> MarkerArray:
        w, x, y, z = orientation = pipeline.outputs()[0]
        _, accel, field = pipeline.readings()
        self._board.pose.orientation = self._forward.pose.orientation = Quaternion(
            w=w, x=x, y=y, z=z
        )
        gravity = rotation.rotate(orientation, accel) * (-_ARROW_M / rotation.STANDARD_GRAVITY)
        self._gravity.points = [Point(), _point(gravity)]
        self._field.action = Marker.DELETE if field is None else Marker.ADD
        if field is not None:
            direction = rotation.rotate(orientation, field) / np.linalg.norm(field)
            self._field.points = [Point(), _point(direction * _ARROW_M)]
        warnings = [finding.key for finding in pipeline.findings(within_s=0.5)]
        state = "at rest" if pipeline.at_rest else "moving"
        self._status.text = "\n".join([f"{self._filter}: {state}", *warnings])
        self._status.color = _color(_YELLOW if warnings else _WHITE)

        markers = [self._board, self._forward, self._gravity, self._field, self._status]
        sec, nanosec = divmod(stamp_ns, cdr.NANOSECONDS)
        for marker in markers:
            marker.header.stamp = Time(sec=min(sec, 2**31 - 1), nanosec=nanosec)
        return MarkerArray(markers=markers)


def _point(position: rotation.Array) -> Point:
    x, y, z = position.tolist()
    return Point(x=x, y=y, z=z)


def _color(rgb: Sequence[float]) -> ColorRGBA:
    return ColorRGBA(r=rgb[0], g=rgb[1], b=rgb[2], a=1.0)
