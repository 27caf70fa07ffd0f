"""One sensor of a body: its topics, fed to its filter."""

import struct
from collections.abc import Sequence
from time import monotonic

from rclpy.node import Node
from sensor_msgs.msg import Imu, MagneticField

from marg_fusion.body.live import LiveSensor
from marg_fusion.body.skeleton import Segment
from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.live_pairing import Pairing
from marg_fusion.nodes.common.sample_clock import SampleClock
from marg_fusion.nodes.common.topics import in_our_encoding, subscribe_to_sensor
from marg_fusion.nodes.fusion.status import InputTopic


class Timeline:
    """Seconds from the first stamp of any sensor, few enough for a double to keep nanoseconds."""

    def __init__(self) -> None:
        self._origin_ns: int | None = None

    def seconds(self, stamp_ns: int) -> float:
        if self._origin_ns is None:
            self._origin_ns = stamp_ns
        return (stamp_ns - self._origin_ns) / 1e9

    def stamp_ns(self, t: float) -> int:
        return (self._origin_ns or 0) + round(t * 1e9)


class BodyInput:
    def __init__(
        self,
        node: Node,
        segment: Segment,
        sensor: LiveSensor,
        timeline: Timeline,
        mag_wait_s: float | None,
    ) -> None:
        """Without `mag_wait_s`, the magnetometer is not listened to."""
        self.sensor = sensor
        self.imu = InputTopic(node, segment.imu, "sensor_msgs/msg/Imu")
        self.mag: InputTopic | None = None
        self.clock = SampleClock()
        self.pairing = Pairing(self._fuse)
        self._node_clock = node.get_clock()
        self._timeline = timeline
        if mag_wait_s is not None:
            self.mag = InputTopic(node, segment.mag, "sensor_msgs/msg/MagneticField")
            self.pairing.wait_s = mag_wait_s
            subscribe_to_sensor(node, MagneticField, segment.mag, self._on_mag)
        subscribe_to_sensor(node, Imu, segment.imu, self._on_imu)

    def _on_imu(self, data: bytes) -> None:
        try:
            if not data.startswith(cdr.IS_LITTLE_ENDIAN):
                data = in_our_encoding(data, Imu)
            stamp_ns, _, readings = cdr.read_imu(data)
        except (struct.error, RuntimeError):
            self.imu.unreadable += 1
            return
        self.imu.count += 1
        self.pairing.add_sample(stamp_ns, monotonic(), readings)

    def _on_mag(self, data: bytes) -> None:
        assert self.mag is not None
        try:
            if not data.startswith(cdr.IS_LITTLE_ENDIAN):
                data = in_our_encoding(data, MagneticField)
            stamp_ns, field = cdr.read_field(data)
        except (struct.error, RuntimeError):
            self.mag.unreadable += 1
            return
        self.mag.count += 1
        self.pairing.add_reading(stamp_ns, monotonic(), field)

    def _fuse(
        self, stamp_ns: int, arrival_s: float, readings: Sequence[float], field: Sequence[float]
    ) -> None:
        self.clock.seconds(stamp_ns, arrival_s)
        if self.clock.is_stuck:  # The sensors are matched by time, so it needs one they share.
            stamp_ns = self._node_clock.now().nanoseconds
        self.sensor.step(self._timeline.seconds(stamp_ns), readings, field)
