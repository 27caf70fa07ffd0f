"""What /tf_static says about the robot. The busy /tf is left alone, to save CPU."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from marg_fusion import rotation
from marg_fusion.nodes.common.frame_names import clean_frame

# Time for DDS to find the publishers of /tf_static, and the most for those found to be heard.
_DISCOVERY_S = 1.0
_LONGEST_DISCOVERY_S = 3.0
_REPEAT_LIFESPAN_S = 5  # Later listeners are to hear only the owner, who may change the transform.


class StaticFrames:
    def __init__(self, node: Node, on_change: Callable[[], None]) -> None:
        self._node = node
        self._on_change = on_change
        self._transforms: dict[str, Any] = {}  # By child frame.
        self._messages = 0
        self._publisher: Publisher | None = None
        self._created_s = time.monotonic()
        qos = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._subscription = node.create_subscription(TFMessage, "/tf_static", self._receive, qos)

    def has_heard_everyone(self) -> bool:
        """Tell whether the static transforms published before the node started are known."""
        age_s = time.monotonic() - self._created_s
        publishers = self._node.count_publishers(self._subscription.topic_name)
        return age_s > (_DISCOVERY_S if self._messages >= publishers else _LONGEST_DISCOVERY_S)

    def ancestors(self, frame: str) -> list[str]:
        """Return the frame's static parent, that one's parent, and so on."""
        found: list[str] = []
        while frame in self._transforms:
            frame = clean_frame(self._transforms[frame].header.frame_id)
            if frame in found:
                break
            found.append(frame)
        return found

    def repeat(self, frame: str) -> None:
        """Send the frame's static transform once more, as its owner gave it."""
        if self._publisher is None:
            qos = QoSProfile(
                depth=10,
                durability=DurabilityPolicy.TRANSIENT_LOCAL,
                lifespan=Duration(seconds=_REPEAT_LIFESPAN_S),
            )
            self._publisher = self._node.create_publisher(TFMessage, "/tf_static", qos)
        self._publisher.publish(TFMessage(transforms=[self._transforms[frame]]))

    def orientation(self, frame: str, reference: str) -> rotation.Array | None:
        """Return the quaternion of `frame` in `reference`, if static transforms link the two.

        tf2_ros would give the same, but costs more to import than all the rest of the node.
        """
        chains = [[name, *self.ancestors(name)] for name in (reference, frame)]
        shared = next((name for name in chains[0] if name in chains[1]), None)
        if shared is None:
            return None
        turn = rotation.relative(*(self._composed(c[: c.index(shared)]) for c in chains))
        size = np.linalg.norm(turn)
        return turn / size if 0.0 < size < np.inf else None

    def _composed(self, children: list[str]) -> rotation.Array:
        total = rotation.IDENTITY
        for child in children:
            turn = self._transforms[child].transform.rotation
            total = rotation.multiply((turn.w, turn.x, turn.y, turn.z), total)
        return total

    def _receive(self, message: TFMessage) -> None:
        self._messages += 1
        known = dict(self._transforms)
        for transform in message.transforms:
            transform.header.stamp = Time().to_msg()  # Some robots resend them without end.
            self._transforms[clean_frame(transform.child_frame_id)] = transform
        if self._transforms != known:
            self._on_change()
