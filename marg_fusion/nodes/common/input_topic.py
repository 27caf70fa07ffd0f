"""A sensor's topic: its raw messages decoded and counted, and what to do when there are none."""

import struct
from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Any

from rclpy.node import Node
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu, MagneticField

from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.topics import subscribe_to_sensor

Reader = Callable[[bytes], tuple[int, Any]]

_READERS: dict[type, Reader] = {
    Imu: cdr.read_imu,
    MagneticField: cdr.read_field,
}
_SILENCE_S = 2.0


class InputTopic:
    def __init__(
        self,
        node: Node,
        topic: str,
        message_type: type,
        subscribe: Callable[[type, str, Callable[[bytes], None]], object] | None = None,
        on_new_frame: Callable[[], None] = lambda: None,
    ) -> None:
        """Without `subscribe`, the node's executor serves it."""
        self.count = 0
        self.unreadable = 0
        self.rate_hz = 0.0
        self.frame_id = ""
        self.is_paused = False  # It has been heard, and simulated time now stands still.
        self.name = node.resolve_topic_name(topic)
        self._node = node
        self._topic = topic
        self._message_type = message_type
        package = message_type.__module__.partition(".")[0]
        self._type_names: tuple[str, ...] = (f"{package}/msg/{message_type.__name__}",)
        self._subscribe = subscribe or partial(subscribe_to_sensor, node)
        self._on_new_frame = on_new_frame
        self._is_listening = False
        self._measured_count = self._measured_clock_ns = 0
        self._measured_s = self._heard_s = monotonic()

    def listen(
        self, deliver: Callable[[int, float, Any], None], reader: Reader | None = None
    ) -> None:
        """Call `deliver(stamp_ns, arrival_s, content)` for each whole message; count the others.

        `content` is as `reader` or else `cdr` reads it. A further call changes nothing.
        """
        message_type, read = self._message_type, reader or _READERS[self._message_type]
        frame = cdr.NO_FRAME

        # The subscription's own callback: one more call for each sample shows in the node's CPU.
        def receive(data: bytes) -> None:
            nonlocal frame
            try:
                if not data.startswith(cdr.IS_LITTLE_ENDIAN):  # Big-endian, or aligned as XCDR2.
                    data = serialize_message(deserialize_message(data, message_type))
                stamp_ns, content = read(data)
            except (struct.error, RuntimeError):
                self.unreadable += 1
                return
            if not data.startswith(frame, cdr.FRAME):
                frame, self.frame_id = cdr.frame_bytes(data), cdr.read_frame(data)
                self._on_new_frame()
            self.count += 1
            deliver(stamp_ns, monotonic(), content)

        if not self._is_listening:
            self._subscribe(message_type, self._topic, receive)
            self._is_listening = True

    def measure(self) -> None:
        now_s = monotonic()
        self.rate_hz = (self.count - self._measured_count) / (now_s - self._measured_s)
        self._measured_count, self._measured_s = self.count, now_s
        clock_ns = self._node.get_clock().now().nanoseconds
        self.is_paused = self.count > 0 and 0 < clock_ns == self._measured_clock_ns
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

    def _could_replace(self, name: str) -> bool:
        return True

    def explain_silence(self) -> str:
        node, kind = self._node, " or ".join(name.rpartition("/")[2] for name in self._type_names)
        own = dict(
            node.get_publisher_names_and_types_by_node(node.get_name(), node.get_namespace())
        )
        seen = sorted(
            name
            for name, types in node.get_topic_names_and_types()
            if set(self._type_names) & set(types)
            and name not in own
            and node.count_publishers(name)
            and self._could_replace(name)
        )
        waiting = f"Waiting for {kind} messages on {self.name}."
        if self.name in seen:
            return f"{waiting} It has a publisher; check that the driver is sending, and its QoS."
        if seen:
            return (
                f"{waiting} {kind} topics seen: {', '.join(seen)}. Remap, as in "
                f"'-r {self._topic}:={seen[0]}'."
            )
        return f"{waiting} No {kind} topic is published; start the driver, and check ROS_DOMAIN_ID."
