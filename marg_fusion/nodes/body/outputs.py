"""A body's frames on /tf, and its stick figure for RViz."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Vector3
from rclpy.node import Node
from std_msgs.msg import ColorRGBA
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from marg_fusion.body.fields import Flags
from marg_fusion.body.skeleton import Skeleton
from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.topics import advertise
from marg_fusion.rotation import Array

_MARKER_PERIOD_S = 1 / 30
_STILL_MARKER_PERIOD_S = 0.2
_LATEST_STAMP_NS = (2**31 - 1) * cdr.NANOSECONDS
_SENDING = ColorRGBA(r=0.2, g=0.8, b=0.4, a=1.0)
_SILENT = ColorRGBA(r=0.9, g=0.15, b=0.15, a=1.0)
_UNTRACKED = ColorRGBA(r=0.6, g=0.6, b=0.6, a=1.0)


class BodyOutputs:
    def __init__(self, node: Node, skeleton: Skeleton) -> None:
        self._skeleton = skeleton
        self._prefix = node.get_namespace()
        self._name = node.get_fully_qualified_name().lstrip("/")
        self._tf = advertise(node, TFMessage, "/tf")
        self._markers = advertise(node, MarkerArray, "body/markers", depth=5)
        self._drawn_s = -math.inf
        self._last: tuple[int, Array] | None = None

    def configure(self, values: Mapping[str, Any]) -> None:
        pairs = self._skeleton.frame_pairs(values["fixed_frame"], self._prefix)
        self._fixed_frame = pairs[0][0]
        self._frames = [cdr.pack_frame_pair(*pair, first=not row) for row, pair in enumerate(pairs)]
        self._position = np.array(values["position"])
        self._poses = np.zeros((len(pairs), 7))
        self._poses[:, :3] = [segment.origin for segment in self._skeleton.segments]
        self._poses[0, :3] += self._position

    def publish(self, stamp_ns: int, joints: Array, present: Flags, now_s: float) -> None:
        stamp_ns = min(max(stamp_ns, 0), _LATEST_STAMP_NS)
        self._poses[:, 3:6], self._poses[:, 6] = joints[:, 1:], joints[:, 0]
        transforms = list(zip(self._frames, self._poses.tolist(), strict=True))
        self._tf.publish(cdr.pack_transforms(cdr.pack_stamp(stamp_ns), transforms))
        self._last = stamp_ns, joints
        self.show(present, now_s, _MARKER_PERIOD_S)

    def show(self, present: Flags, now_s: float, period_s: float = _STILL_MARKER_PERIOD_S) -> None:
        """Draw the last pose. Without a new one too, or silent sensors would stay green."""
        if self._last and now_s - self._drawn_s >= period_s:
            self._drawn_s = now_s
            if self._markers.get_subscription_count():
                self._markers.publish(self._draw(*self._last, present))

    def _draw(self, stamp_ns: int, joints: Array, present: Flags) -> MarkerArray:
        colors = [_UNTRACKED] * len(joints)
        for row, is_here in zip(self._skeleton.tracked_rows, present, strict=True):
            colors[row] = _SENDING if is_here else _SILENT
        ends, end_colors, centres = [], [], []
        bones = (self._skeleton.bones(joints) + self._position).tolist()
        for (anchor, joint, tip), color in zip(bones, colors, strict=True):
            centres.append(_point(joint))
            ends += [centres[-1], _point(tip)]
            end_colors += [color, color]
            if math.dist(anchor, joint) > 1e-6:
                ends += [_point(anchor), centres[-1]]
                end_colors += [_UNTRACKED, _UNTRACKED]
        sticks = Marker(
            ns=f"{self._name}/segments", type=Marker.LINE_LIST, points=ends, colors=end_colors
        )
        balls = Marker(ns=f"{self._name}/joints", type=Marker.SPHERE_LIST, points=centres)
        sticks.scale, balls.scale = Vector3(x=0.025), Vector3(x=0.05, y=0.05, z=0.05)
        sec, nanosec = divmod(stamp_ns, cdr.NANOSECONDS)
        for marker in (sticks, balls):
            marker.header.frame_id = self._fixed_frame
            marker.header.stamp = Time(sec=sec, nanosec=nanosec)
            marker.color = _UNTRACKED
        return MarkerArray(markers=[sticks, balls])


def _point(position: list[float]) -> Point:
    return Point(x=position[0], y=position[1], z=position[2])
