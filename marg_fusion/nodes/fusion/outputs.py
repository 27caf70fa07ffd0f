"""What fusion_node publishes for a sample. Optional outputs are built only for an audience."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from geometry_msgs.msg import Vector3Stamped
from rclpy.node import Node
from sensor_msgs.msg import Imu
from std_msgs.msg import Bool
from visualization_msgs.msg import MarkerArray

from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.topics import advertise
from marg_fusion.nodes.fusion.imu_output import imu_packer
from marg_fusion.nodes.fusion.markers import SensorMarkers
from marg_fusion.nodes.fusion.sample_path import SamplePath
from marg_fusion.nodes.fusion.static_frames import StaticFrames
from marg_fusion.nodes.fusion.tf_output import TfOutput
from marg_fusion.pipeline.engine import NO_FIELD
from marg_fusion.pipeline.live import Pipeline
from marg_fusion.rotation import single_to_rpy

_AUDIENCE_CHECK_PERIOD_S = 0.2
_MARKER_PERIOD_NS = 40_000_000
_NO_DATA_S = 0.5

# Takes the stamp as bytes and in nanoseconds, and the pipeline's outputs.
_Output = Callable[[bytes, int, Sequence[Any]], None]


class FusionOutputs:
    def __init__(
        self,
        node: Node,
        pipeline: Pipeline,
        path: SamplePath,
        static_frames: StaticFrames,
        with_debug: bool,
    ) -> None:
        self._pipeline, self._path = pipeline, path
        self._node_name = node.get_fully_qualified_name().lstrip("/")
        self.imu = advertise(node, Imu, "imu/data")
        self.tf = TfOutput(node, static_frames, path)
        self._bias = advertise(node, Vector3Stamped, "imu/gyro_bias")
        self._markers = advertise(node, MarkerArray, "imu/markers", depth=10)
        self._optional: list[tuple[Callable[[], int], _Output]] = [
            (self._bias.get_subscription_count, self._publish_bias),
            (self._markers.get_subscription_count, self._publish_markers),
        ]
        if with_debug:
            self._rpy = advertise(node, Vector3Stamped, "imu/rpy/filtered")
            self._raw_rpy = advertise(node, Vector3Stamped, "imu/rpy/raw")
            self._steady = advertise(node, Bool, "imu/steady_state")
            self._optional += [
                (self._rpy.get_subscription_count, self._publish_rpy),
                (self._raw_rpy.get_subscription_count, self._publish_raw_rpy),
                (self._steady.get_subscription_count, self._publish_steady),
            ]
        self._wanted: list[_Output] = []
        self._markers_stamp_ns = 0
        self._markers_due = True
        self._heard_s = -math.inf

    def configure(self, values: Mapping[str, Any], body_frame: str) -> None:
        """Call this before the first sample. An empty `body_frame` means it is not yet known."""
        self._values = values
        self._frame = cdr.pack_frame(body_frame)
        self._drawing = SensorMarkers(self._node_name, values)
        self._stateless: Pipeline | None = None
        self.tf.configure(values, body_frame)
        self._next_audience_check_s = 0.0
        packer = imu_packer(values, body_frame)
        self._path.set_outputs(packer, self.imu.handle.publish_raw, self._publish_optional)

    def _publish_optional(self, data: bytes, stamp_ns: int, arrival_s: float) -> float:
        """Answer the input message `data`. Return the arrival from which to be called again."""
        if arrival_s >= self._next_audience_check_s:
            self._next_audience_check_s = arrival_s + _AUDIENCE_CHECK_PERIOD_S
            self._wanted = [output for has_audience, output in self._optional if has_audience()]
            self._markers_due, self._heard_s = True, arrival_s
            self.tf.follow_audience()
        if not self._wanted:
            return self._next_audience_check_s
        outputs = self._pipeline.outputs()
        for output in self._wanted:
            output(data[cdr.STAMP], stamp_ns, outputs)
        return arrival_s

    def show_if_without_input(self, now_s: float) -> None:
        """Call it now and then: RViz keeps the last drawing, which would look alive."""
        if now_s - self._heard_s > _NO_DATA_S and self._markers.get_subscription_count():
            self._markers.publish(self._drawing.draw_without_data(self._markers_stamp_ns))

    def _publish_bias(self, stamp: bytes, _stamp_ns: int, outputs: Sequence[Any]) -> None:
        self._bias.publish(cdr.pack_stamped(stamp, self._frame, outputs[1]))

    def _publish_markers(self, _stamp: bytes, stamp_ns: int, _outputs: Sequence[Any]) -> None:
        """Follow the stamps, so that a fast replay looks smooth, or else the wall clock.

        The periods count from stamp zero, so that compared filters draw the same samples.
        """
        last_ns = self._markers_stamp_ns
        is_new_period = stamp_ns // _MARKER_PERIOD_NS != last_ns // _MARKER_PERIOD_NS
        if is_new_period or (stamp_ns == last_ns and self._markers_due):
            self._markers_stamp_ns, self._markers_due = stamp_ns, False
            self._markers.publish(self._drawing.draw(stamp_ns, self._pipeline))

    def _publish_rpy(self, stamp: bytes, _stamp_ns: int, outputs: Sequence[Any]) -> None:
        self._rpy.publish(cdr.pack_stamped(stamp, self._frame, single_to_rpy(outputs[0])))

    def _publish_raw_rpy(self, stamp: bytes, _stamp_ns: int, _outputs: Sequence[Any]) -> None:
        if self._stateless is None:
            world = {k: self._values[k] for k in ("world_frame", "yaw_offset", "declination")}
            self._stateless = Pipeline(stateless=True, constant_dt=0.01, **world)
        _, accel, field = self._pipeline.readings()
        self._stateless.step(0.0, 0.0, 0.0, 0.0, *accel, *(field or NO_FIELD))
        rpy = single_to_rpy(self._stateless.outputs()[0])
        self._raw_rpy.publish(cdr.pack_stamped(stamp, self._frame, rpy))

    def _publish_steady(self, _stamp: bytes, _stamp_ns: int, _outputs: Sequence[Any]) -> None:
        self._steady.publish(Bool(data=self._pipeline.at_rest))
