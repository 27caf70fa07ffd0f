"""Capture a sensor's live topics as a Recording."""

import time
import warnings
from array import array
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from sensor_msgs.msg import Imu, MagneticField

from marg_fusion.errors import InputError, MargFusionError
from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.input_topic import InputTopic
from marg_fusion.nodes.tools.probe import Probe
from marg_fusion.recordings.options import NONE
from marg_fusion.recordings.recording import Recording
from marg_fusion.recordings.stamp_pairing import pair

PATIENCE_S = 10.0  # For a topic to appear, and again for its first message.
DISCOVERY_S = 1.0  # After the first topic appears, for the others to follow.
_POLL_S = 0.05
_USUAL_TOPICS = {Imu: "imu/data_raw", MagneticField: "imu/mag"}
_OPTIONS = {Imu: "--imu-topic", MagneticField: "--mag-topic"}


class Recorder:
    """Finds the topics by type, unless they are named, and subscribes."""

    def __init__(self, probe: Probe, imu_topic: str = "", mag_topic: str = "") -> None:
        self._probe, self._node = probe, probe.node
        self._imu_ns, self._received_ns, self._samples = array("q"), array("q"), array("d")
        self._mag_ns, self._samples_before, self._fields = array("q"), array("q"), array("d")
        self._frame_id = ""

        self._spin(PATIENCE_S, lambda: self._from_sensors(Imu))
        self._spin(DISCOVERY_S)
        self.topics = [self._choose(Imu, imu_topic)]
        self._imu = InputTopic(self._node, self.topics[0], Imu)
        self._inputs = [self._imu]
        if mag_topic.lower() != NONE and (mag_topic or self._published(MagneticField)):
            name = self._choose(MagneticField, mag_topic, beside=self.topics[0])
            self.topics.append(name)
            self._inputs.append(mag := InputTopic(self._node, name, MagneticField))
            mag.listen(self._take_field)
        self._imu.listen(self._take_sample)

    def record(
        self, duration_s: float, show: Callable[[float], None] = lambda share: None
    ) -> Recording:
        """Listen for this long after the first sample, or until Ctrl-C."""
        self._spin(PATIENCE_S, lambda: self._imu_ns)
        if not self._imu_ns and self._imu.unreadable:
            raise InputError(f"every message on {self.topics[0]} is cut short; check the sender")
        if not self._imu_ns:
            raise InputError(
                f"{self.topics[0]} has a publisher, but no message came in {PATIENCE_S:g} s; check "
                "that the driver is sending"
            )
        start_s = time.monotonic()
        with suppress(KeyboardInterrupt):
            self._spin(duration_s, lambda: show((time.monotonic() - start_s) / duration_s))
        for topic in self._inputs:
            if topic.unreadable:
                warnings.warn(
                    f"left out {topic.unreadable} of the messages on {topic.name}: they are cut "
                    "short; check the sender",
                    stacklevel=2,
                )
        return self._recording()

    def _spin(self, longest_s: float, is_done: Callable[[], object] = lambda: False) -> None:
        deadline_s = time.monotonic() + longest_s
        while time.monotonic() < deadline_s and not is_done():
            self._probe.executor.spin_once(timeout_sec=_POLL_S)

    def _published(self, message_type: type) -> list[str]:
        type_name = f"sensor_msgs/msg/{message_type.__name__}"
        return sorted(
            name
            for name, types in self._node.get_topic_names_and_types()
            if type_name in types and self._node.count_publishers(name)
        )

    def _from_sensors(self, message_type: type) -> list[str]:
        """By REP-145, imu/data beside imu/data_raw is the same sensor after a filter."""
        seen = self._published(message_type)
        raw = [name for name in seen if f"{name}_raw" not in seen]
        return [name for name in raw if message_type is not Imu or not self._is_fused(name)]

    def _is_fused(self, topic: str) -> bool:
        """Whether it comes from a node that itself listens to an Imu topic, as a filter does."""
        node = self._node
        readers = {
            (one.node_namespace, one.node_name)
            for name, types in node.get_topic_names_and_types()
            if name != topic and "sensor_msgs/msg/Imu" in types
            for one in node.get_subscriptions_info_by_topic(name)
        }
        writers = node.get_publishers_info_by_topic(topic)
        return all((one.node_namespace, one.node_name) in readers for one in writers)

    def _choose(self, message_type: type, given: str, beside: str = "") -> str:
        kind, option = message_type.__name__, _OPTIONS[message_type]
        try:
            wanted = str(self._node.resolve_topic_name(given or _USUAL_TOPICS[message_type]))
        except (RuntimeError, ValueError):
            raise MargFusionError(f"{option}: {given!r} is not a valid topic name") from None
        if given:
            self._spin(PATIENCE_S, lambda: wanted in self._published(message_type))
        seen = self._published(message_type)
        raw = self._from_sensors(message_type)
        near = [name for name in seen if name.rpartition("/")[0] == beside.rpartition("/")[0]]
        for choices in [[wanted]] if given else [near if beside else [], [wanted], raw]:
            if len(choices) == 1 and choices[0] in seen:
                return choices[0]
        cure = "start the driver, and check ROS_DOMAIN_ID"
        if not seen:
            raise InputError(f"no {kind} topic is published; {cure}")
        if not (given or raw):
            raise InputError(
                f"only a filter's output is published ({', '.join(seen)}); {cure}, or name the "
                f"topic with {option}"
            )
        cause = (
            f"no {kind} is published on {wanted}" if given else f"there are several {kind} topics"
        )
        raise InputError(f"{cause}; choose with {option} from {', '.join(seen)}")

    def _take_sample(self, stamp_ns: int, _arrival_s: float, sample: cdr.ImuSample) -> None:
        data, _, vectors = sample
        self._frame_id = self._frame_id or cdr.read_frame(data)
        self._samples.extend(vectors)
        self._received_ns.append(time.time_ns())
        self._imu_ns.append(stamp_ns)  # Last, so that Ctrl-C leaves no sample half counted.

    def _take_field(self, stamp_ns: int, _arrival_s: float, field: Sequence[float]) -> None:
        self._fields.extend(field)
        self._samples_before.append(len(self._imu_ns))
        self._mag_ns.append(stamp_ns)

    def _recording(self) -> Recording:
        imu_ns, mag_ns = np.array(self._imu_ns, np.int64), np.array(self._mag_ns, np.int64)
        count, readings = len(imu_ns), len(mag_ns)
        samples = np.reshape(self._samples, (-1, 6))[:count]
        rows, offset_ns = pair(imu_ns, mag_ns, np.array(self._samples_before, np.int64)[:readings])
        if offset_ns:
            warnings.warn(
                f"the magnetometer's stamps are {offset_ns / 1e9:.4g} s off the IMU's, so its "
                "readings are paired by arrival; stamp both from one clock",
                stacklevel=3,
            )
        mag = np.full((count + 1, 3), np.nan)  # The extra row takes readings after the last sample.
        mag[rows] = np.reshape(self._fields, (-1, 3))[:readings]
        return Recording(
            (imu_ns - imu_ns[0]) / 1e9,
            samples[:, :3],
            samples[:, 3:],
            mag[:count] if readings else None,
            stamp_ns=imu_ns,
            frame_id=self._frame_id,
            received_ns=np.array(self._received_ns, np.int64)[:count],
        )
