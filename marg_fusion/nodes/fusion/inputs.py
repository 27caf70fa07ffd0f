"""What fusion_node listens to. The IMU leads; every other topic is a side input.

A side's readings come just before the first IMU sample that arrives after them, and wake nothing.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from sensor_msgs.msg import Imu, MagneticField

from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.inbox import InboxNode
from marg_fusion.nodes.common.input_topic import InputTopic
from marg_fusion.nodes.common.live_pairing import Pairing
from marg_fusion.nodes.fusion.held_acceleration import HeldAcceleration
from marg_fusion.pipeline.compiled import compiled


class FusionInputs:
    def __init__(
        self,
        node: InboxNode,
        fuse: Callable[[int, float, cdr.ImuSample, Sequence[float]], None],
        on_mag_frame: Callable[[], None],
    ) -> None:
        self.pairing = compiled(Pairing)(fuse)
        self.acceleration = HeldAcceleration()
        self.imu = InputTopic(node, "imu/data_raw", Imu, node.subscribe_lead)
        self.mag = InputTopic(node, "imu/mag", MagneticField, node.subscribe_side, on_mag_frame)
        self.accel = InputTopic(node, "imu/accel", Imu, node.subscribe_side)
        # By the parameter that switches each on, with where its readings go.
        self.sides: dict[str, tuple[InputTopic, Callable[[int, float, Any], None]]] = {
            "use_mag": (self.mag, self.pairing.add_reading),
            "use_accel_topic": (self.accel, self.acceleration.put),
        }
        self.topics = [self.imu, *(topic for topic, _ in self.sides.values())]

    def configure(self, values: Mapping[str, Any]) -> None:
        self.pairing.wait_s = values["mag_wait"] if values["use_mag"] else 0.0
        self.acceleration.configure(values)
        for switch, (topic, deliver) in self.sides.items():
            if values[switch]:
                topic.listen(deliver)

    def names_in_use(self, values: Mapping[str, Any]) -> list[str]:
        sides = (topic for switch, (topic, _) in self.sides.items() if values[switch])
        return [topic.name for topic in (self.imu, *sides)]
