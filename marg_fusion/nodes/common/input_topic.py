"""The topic of an IMU or a magnetometer, whose messages are taken as bytes."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu

from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.receiver import Receiver
from marg_fusion.nodes.common.topics import subscribe_to_sensor
from marg_fusion.nodes.common.watched_topic import WatchedTopic
from marg_fusion.pipeline.compiled import compiled


class InputTopic(WatchedTopic):
    def __init__(
        self,
        node: Node,
        topic: str,
        message_type: type,
        subscribe: Callable[[type, str, Callable[[bytes], None]], object] | None = None,
        on_new_frame: Callable[[], None] = lambda: None,
    ) -> None:
        """The type is Imu or MagneticField. Without `subscribe`, the node's executor serves it."""
        super().__init__(node, topic, (f"sensor_msgs/msg/{message_type.__name__}",))
        self.frame_id = ""
        self._message_type = message_type
        self._subscribe = subscribe or partial(subscribe_to_sensor, node)
        self._on_new_frame = on_new_frame
        self._receiver = compiled(Receiver)(message_type is Imu, self._recode, self._note_frame)

    @property
    def count(self) -> int:
        return int(self._receiver.count)

    @property
    def unreadable(self) -> int:
        return int(self._receiver.unreadable)

    def listen(self, deliver: Callable[[int, float, Any], None]) -> None:
        """`deliver` gets each whole message, as `Receiver` says. Only the first call counts."""
        if self._receiver.deliver is None:
            self._subscribe(self._message_type, self._topic, self._receiver.receive)
            self._receiver.deliver = deliver

    def _recode(self, data: bytes) -> bytes:
        try:
            return bytes(serialize_message(deserialize_message(data, self._message_type)))
        except RuntimeError:
            return b""

    def _note_frame(self, data: bytes) -> None:
        self.frame_id = cdr.read_frame(data)
        self._on_new_frame()
