"""What /tf_static says about the robot. The busy /tf is left alone, to save CPU."""

import time
from collections.abc import Callable

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from marg_fusion.pipeline.configuration.frame_tree import FrameTree

# Time for DDS to find the publishers of /tf_static, and the most for those found to be heard.
_DISCOVERY_S = 1.0
_LONGEST_DISCOVERY_S = 3.0
_REPEAT_LIFESPAN_S = 5  # Later listeners are to hear only the owner, who may change the transform.


class StaticFrames(FrameTree):
    def __init__(self, node: Node, on_change: Callable[[], None]) -> None:
        super().__init__()
        self._node = node
        self._on_change = on_change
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

    def repeat(self, frame: str) -> None:
        """Send the frame's static transform once more, as its owner gave it."""
        if self._publisher is None:
            qos = QoSProfile(
                depth=10,
                durability=DurabilityPolicy.TRANSIENT_LOCAL,
                lifespan=Duration(seconds=_REPEAT_LIFESPAN_S),
            )
            self._publisher = self._node.create_publisher(TFMessage, "/tf_static", qos)
        self._publisher.publish(TFMessage(transforms=[self.transforms[frame]]))

    def _receive(self, message: TFMessage) -> None:
        self._messages += 1
        known = dict(self.transforms)
        for transform in message.transforms:
            transform.header.stamp = Time().to_msg()  # Some robots resend them without end.
            self.add(transform)
        if self.transforms != known:
            self._on_change()
