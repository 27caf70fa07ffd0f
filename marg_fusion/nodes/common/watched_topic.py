"""An input's rate, and what to do when it is silent."""

from time import monotonic
from typing import Any

from rclpy.node import Node

from marg_fusion.pipeline.aids.topics.kinds import short_names

_SILENCE_S = 2.0
_IMU = "sensor_msgs/msg/Imu"


class WatchedTopic:
    def __init__(self, node: Node, topic: str, type_names: tuple[str, ...]) -> None:
        self.rate_hz = 0.0
        self.is_paused = False  # It has been heard, and simulated time now stands still.
        self.name = node.resolve_topic_name(topic)
        self._node = node
        self._topic = topic
        self._type_names = type_names
        self._measured_count = self._measured_clock_ns = 0
        self._measured_s = self._heard_s = monotonic()

    @property
    def count(self) -> int:
        raise NotImplementedError

    def measure(self) -> None:
        now_s, count = monotonic(), self.count
        self.rate_hz = (count - self._measured_count) / (now_s - self._measured_s)
        self._measured_count, self._measured_s = count, now_s
        clock_ns = self._node.get_clock().now().nanoseconds
        self.is_paused = count > 0 and 0 < clock_ns == self._measured_clock_ns
        self._measured_clock_ns = clock_ns
        if self.rate_hz > 0.0 or self.is_paused:
            self._heard_s = now_s

    @property
    def is_silent(self) -> bool:
        return self._measured_s - self._heard_s > _SILENCE_S

    @property
    def awaits_clock(self) -> bool:
        """Nothing has come, not even simulated time: as before a bag starts."""
        return not self.count and not self._measured_clock_ns

    def count_publishers(self) -> int:
        return int(self._node.count_publishers(self.name))

    def explain_silence(self) -> str:
        waiting = f"Waiting for {short_names(self._type_names)} messages on {self.name}."
        published = self._published_types()
        if set(published) & set(self._type_names):
            return f"{waiting} It has a publisher; check that the driver is sending, and its QoS."
        if published:
            return f"{waiting} It has {published[0]}, {self._type_cure(published[0])}."
        if self.count:  # Any other topic would be another sensor's.
            return f"{waiting} Its publisher has gone; start the driver again."
        if seen := self._replacements():
            return (
                f"{waiting} Such topics seen: {', '.join(seen)}. Remap, as in "
                f"'-r {self._topic}:={seen[0]}'."
            )
        return f"{waiting} No such topic is published; start the driver, and check ROS_DOMAIN_ID."

    def _type_cure(self, published: str) -> str:
        return "which cannot be taken; choose another topic, or convert it"

    def _published_types(self) -> list[str]:
        publishers = self._node.get_publishers_info_by_topic(self.name)
        return sorted({one.topic_type for one in publishers})

    def _replacements(self) -> list[str]:
        return sorted(
            name
            for name, types in self._node.get_topic_names_and_types()
            if any(kind in self._type_names and self._could_replace(name, kind) for kind in types)
            and any(map(self._is_driver, self._node.get_publishers_info_by_topic(name)))
        )

    def _could_replace(self, name: str, type_name: str) -> bool:
        return True

    def _is_driver(self, publisher: Any) -> bool:
        """A node that listens to an IMU is a filter. To listen to our own output does not count."""
        node = self._node
        own = dict(
            node.get_publisher_names_and_types_by_node(node.get_name(), node.get_namespace())
        )
        try:
            heard = node.get_subscriber_names_and_types_by_node(
                publisher.node_name, publisher.node_namespace
            )
        except (RuntimeError, ValueError):  # It has just left, or is no ROS node.
            return True
        return not any(_IMU in types and name not in own for name, types in heard)
