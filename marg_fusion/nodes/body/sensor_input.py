"""One sensor of a body: its topics, fed to its filter."""

from collections.abc import Sequence

from rclpy.node import Node
from sensor_msgs.msg import Imu, MagneticField

from marg_fusion.body.live_sensor import LiveSensor
from marg_fusion.body.skeleton import Segment
from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.input_topic import InputTopic
from marg_fusion.nodes.common.live_pairing import Pairing
from marg_fusion.nodes.common.sample_clock import SampleClock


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
        self.imu = InputTopic(node, segment.imu, Imu)
        self.mag: InputTopic | None = None
        self.clock = SampleClock()
        self.pairing = Pairing(self._fuse)
        self._node_clock = node.get_clock()
        self._timeline = timeline
        if mag_wait_s is not None:
            self.mag = InputTopic(node, segment.mag, MagneticField)
            self.pairing.wait_s = mag_wait_s
            self.mag.listen(self.pairing.add_reading)
        self.imu.listen(self.pairing.add_sample)

    def _fuse(
        self, stamp_ns: int, arrival_s: float, sample: cdr.ImuSample, field: Sequence[float]
    ) -> None:
        _, _, readings = sample
        self.clock.seconds(stamp_ns, arrival_s)
        # The sensors are matched by time, so it needs one they share.
        if self.clock.is_stuck or self.clock.unit_problem:
            stamp_ns = self._node_clock.now().nanoseconds
        self.sensor.step(self._timeline.seconds(stamp_ns), readings, field)
