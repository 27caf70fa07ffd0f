"""Publish a recording the way an IMU driver would."""

import math
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, MagneticField

from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.topics import advertise
from marg_fusion.nodes.tools.aid_player import AidMessages, AidPlayer, pack_aids
from marg_fusion.nodes.tools.listeners import wait_for_listeners
from marg_fusion.nodes.tools.probe import Probe
from marg_fusion.recordings.recording import Recording, Stamps

_DEPTH = 1000
_LATEST_STAMP_NS = 2**31 * cdr.NANOSECONDS - 1
_CLOCK_PERIOD_S = 0.01
_LONGEST_PAUSE_S = 10.0
# After a stall, catching up on more than this many samples at once would overflow DDS's buffers.
_LONGEST_BURST = 50


class PackedSample(NamedTuple):
    stamp_ns: int
    imu: bytes
    mag: bytes | None
    aids: AidMessages = ()


def pack_recording(
    recording: Recording, start_ns: int | None = None, frame_id: str = ""
) -> Iterator[PackedSample]:
    """Yield each sample's messages, stamped from `start_ns` on or else as recorded."""
    frame = cdr.pack_frame(frame_id or recording.frame_id)
    mag_frame = cdr.pack_frame(frame_id or recording.mag_frame_id or recording.frame_id)
    stamps_ns = recording.exact_stamps_ns()
    if start_ns is not None:
        stamps_ns = stamps_ns - stamps_ns[:1] + start_ns
    has_aids = bool(recording.aids)
    for index, exact_ns in enumerate(np.clip(stamps_ns, 0, _LATEST_STAMP_NS)):
        stamp_ns = int(exact_ns)
        stamp = cdr.pack_stamp(stamp_ns)
        gyro, accel = recording.gyro[index].tolist(), recording.accel[index].tolist()
        field = [] if recording.mag is None else recording.mag[index].tolist()
        mag = None if all(map(math.isnan, field)) else cdr.pack_field(stamp, mag_frame, field)
        aids = pack_aids(recording, index, stamp) if has_aids else ()
        yield PackedSample(stamp_ns, cdr.pack_raw_imu(stamp, frame, gyro, accel), mag, aids)


class Player:
    def __init__(self, node: Node, namespace: str = "", with_clock: bool = False) -> None:
        self._node = node
        self.imu = advertise(node, Imu, f"{namespace}imu/data_raw", _DEPTH)
        self.mag = advertise(node, MagneticField, f"{namespace}imu/mag", _DEPTH)
        self._clock = advertise(node, Clock, "/clock", depth=10) if with_clock else None
        self._clock_sent_s = 0.0
        self.aids: AidPlayer | None = None

    def send(self, sample: PackedSample) -> None:
        if self._clock is not None and time.monotonic() - self._clock_sent_s > _CLOCK_PERIOD_S:
            self._clock_sent_s = time.monotonic()
            self._clock.publish(cdr.LITTLE_ENDIAN + sample.imu[cdr.STAMP])
        if self.aids:
            self.aids.send(sample.aids)
        if sample.mag is not None:
            self.mag.publish(sample.mag)
        self.imu.publish(sample.imu)

    def wait_for_subscribers(self, count: int = 1, listeners: int = 0) -> None:
        """`count` are to hear our samples, and `listeners` the node's answers."""
        while self.imu.get_subscription_count() < count:
            time.sleep(0.05)
        wait_for_listeners(self._node, listeners)

    def play(
        self, samples: Iterable[PackedSample], speed: float, times_ns: Stamps | None = None
    ) -> int:
        """Send at `speed` times the pace of `times_ns`, or of the stamps. Return how many went."""
        due_s, previous_ns, burst, count = time.monotonic(), None, 0, 0
        for sample in samples:
            time_ns = sample.stamp_ns if times_ns is None else int(times_ns[count])
            if previous_ns is not None:
                step_s = (time_ns - previous_ns) / 1e9
                due_s += (step_s if abs(step_s) < _LONGEST_PAUSE_S else 0.0) / speed
            previous_ns = time_ns
            early_s = due_s - time.monotonic()
            burst = 0 if early_s > 0.0 else burst + 1
            if burst > _LONGEST_BURST:
                due_s, burst = time.monotonic(), 0
            time.sleep(max(early_s, 0.0))
            self.send(sample)
            count += 1
        return count

    def play_in_step(self, samples: Iterable[PackedSample], probe: Probe, answers: list) -> None:
        """Send as fast as `answers`, a list from `probe.listen`, grows by one for each sample."""
        expected = len(answers)
        for sample in samples:
            self.send(sample)
            expected += 1
            if expected - len(answers) >= _LONGEST_BURST:
                probe.wait_for_count(answers, expected - _LONGEST_BURST // 2)
        probe.wait_for_count(answers, expected)
