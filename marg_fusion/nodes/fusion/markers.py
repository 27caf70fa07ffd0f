"""Markers for RViz: the board, gravity, the field, the heading's bound, a status and a legend."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Point, Quaternion, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from marg_fusion import rotation
from marg_fusion.nodes.common import cdr
from marg_fusion.pipeline.configuration.frame_tree import clean_frame
from marg_fusion.pipeline.live import Pipeline

_ARROW_M = 0.5  # The length of one g, and of the field.
_GREEN = (0.1, 0.55, 0.25)
_RED = (0.9, 0.15, 0.15)
_YELLOW = (1.0, 0.8, 0.1)
_BLUE = (0.2, 0.5, 1.0)
_WHITE = (1.0, 1.0, 1.0)
_VIOLET = (0.85, 0.45, 1.0)
_GREY = (0.9, 0.9, 0.9)  # RViz shades a top face to 0.4 of this, and its background is 0.19.
_LEGEND = {"x axis": _RED, "gravity": _YELLOW, "heading, 95%": _VIOLET, "magnetic field": _BLUE}
_WEDGE_M = 0.45
_BOUND_SIGMAS = 1.96
_ARC = np.linspace(-1.0, 1.0, 25)
_SPACE_M = 0.03  # A text's scale.x. Left at zero, each space is 0.7 m wide.
_LIFETIME = Duration(sec=5)  # So that the drawing goes when the node does.


class SensorMarkers:
    """Drawn in the world frame, so that they show with or without our transform."""

    def __init__(self, node_name: str, values: Mapping[str, Any]) -> None:
        self._filter = values["filter"]
        self._origin = np.array(values["marker_position"])
        up = -1.0 if values["world_frame"] == "ned" else 1.0

        def marker(part: str, shape: int, size: Sequence[float], color: Sequence[float]) -> Marker:
            new = Marker(ns=f"{node_name}/{part}", type=shape, color=_color(color))
            new.lifetime = _LIFETIME
            new.header.frame_id = clean_frame(values["fixed_frame"])
            new.scale = Vector3(x=size[0], y=size[1], z=size[2])
            new.pose.position = _point(self._origin)
            return new

        def label(part: str, height_m: float, size_m: float, color: Sequence[float]) -> Marker:
            new = marker(part, Marker.TEXT_VIEW_FACING, (_SPACE_M, 0.0, size_m), color)
            new.pose.position = _point(self._origin + np.array([0.0, 0.0, height_m * up]))
            return new

        self._board = marker("board", Marker.CUBE, (0.4, 0.25, 0.03), _GREEN)
        self._forward = marker("forward", Marker.ARROW, (0.35, 0.025, 0.025), _RED)
        self._gravity = marker("gravity", Marker.ARROW, (0.015, 0.04, 0.06), _YELLOW)
        self._field = marker("field", Marker.ARROW, (0.015, 0.04, 0.06), _BLUE)
        self._wedge = marker("heading", Marker.LINE_STRIP, (0.006, 0.0, 0.0), _VIOLET)
        self._status = label("status", 0.45, 0.06, _WHITE)
        self._legend = []
        for row, (name, color) in enumerate(_LEGEND.items()):
            line = label("legend", -0.63 - 0.06 * row, 0.05, color)
            line.id, line.text = row, name
            self._legend.append(line)

    def draw(self, stamp_ns: int, pipeline: Pipeline) -> MarkerArray:
        orientation, _, covariance = pipeline.outputs()
        w, x, y, z = orientation
        _, accel, field = pipeline.readings()
        self._board.pose.orientation = self._forward.pose.orientation = Quaternion(
            w=w, x=x, y=y, z=z
        )
        gravity = rotation.rotate(orientation, accel) * (-_ARROW_M / rotation.STANDARD_GRAVITY)
        self._gravity.points = [Point(), _point(gravity)]
        if field is not None:
            direction = rotation.rotate(orientation, field) / np.linalg.norm(field)
            self._field.points = [Point(), _point(direction * _ARROW_M)]
        bound_rad = min(_BOUND_SIGMAS * math.sqrt(max(covariance[2][2], 0.0)), math.pi)
        self._wedge.points = _wedge(rotation.single_to_rpy(orientation)[2], bound_rad)
        bound = f"within {math.degrees(bound_rad):.1f} deg" if bound_rad < math.pi else "unknown"
        warnings = [finding.key for finding in pipeline.findings(within_s=0.5)]
        lines = [
            f"{self._filter}: {'at rest' if pipeline.at_rest else 'moving'}",
            f"heading {bound}",  # RViz's font has only ASCII.
            f"by {pipeline.heading_source}",
        ]
        self._status.text = "\n".join(lines + warnings)
        self._status.color = _color(_YELLOW if warnings else _WHITE)
        self._board.color = _color(_GREEN)
        return self._stamped(stamp_ns, (True, True, True, field is not None))

    def draw_without_data(self, stamp_ns: int) -> MarkerArray:
        """The board in grey where it was last drawn, and nothing that was measured."""
        self._status.text = f"{self._filter}: no data"
        self._board.color, self._status.color = _color(_GREY), _color(_RED)
        return self._stamped(stamp_ns, (False,) * len(_LEGEND))

    def _stamped(self, stamp_ns: int, shown: Sequence[bool]) -> MarkerArray:
        """`shown` is in the order of the legend, which lists only what is drawn."""
        parts = [self._forward, self._gravity, self._wedge, self._field]
        for part, line, is_shown in zip(parts, self._legend, shown, strict=True):
            part.action = line.action = Marker.ADD if is_shown else Marker.DELETE
        markers = [self._board, *parts, self._status, *self._legend]
        sec, nanosec = divmod(stamp_ns, cdr.NANOSECONDS)
        for marker in markers:
            marker.header.stamp = Time(sec=min(sec, 2**31 - 1), nanosec=nanosec)
        return MarkerArray(markers=markers)


def _wedge(yaw_rad: float, bound_rad: float) -> list[Point]:
    """Its outline, level and about the x axis."""
    arc = [
        Point(x=_WEDGE_M * math.cos(angle), y=_WEDGE_M * math.sin(angle))
        for angle in (yaw_rad + bound_rad * _ARC).tolist()
    ]
    return [Point(), *arc, Point()] if bound_rad < math.pi else arc


def _point(position: rotation.Array) -> Point:
    x, y, z = position.tolist()
    return Point(x=x, y=y, z=z)


def _color(rgb: Sequence[float]) -> ColorRGBA:
    return ColorRGBA(r=rgb[0], g=rgb[1], b=rgb[2], a=1.0)
