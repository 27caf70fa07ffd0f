"""Publish a recording's aids, each reading with the stamp of the sample that it goes with."""

import math
from collections.abc import Iterator

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.message_types import message_class
from marg_fusion.nodes.common.topics import advertise
from marg_fusion.pipeline.aids.topics.kinds import AID_KINDS, GNSS_VELOCITY, HEADING, ODOM, AidKind
from marg_fusion.pipeline.configuration.frame_tree import FrameTree
from marg_fusion.recordings.recording import Recording

AidMessages = tuple[tuple[AidKind, bytes], ...]

_DEPTH = 1000
_NO_POSE = (*(0.0,) * 6, 1.0, *(0.0,) * 36)


def pack_aids(recording: Recording, index: int, stamp: bytes) -> AidMessages:
    """A table's aids have no frames, so they are sent with none."""
    feeds = recording.aid_topics.feeds if recording.aid_topics else ()
    frames = {feed.kind: feed.frame for feed in feeds}
    return tuple(
        (kind, cdr.pack_stamped(stamp, _pack_frames(kind, frames.get(kind, "")), values))
        for kind, values in _doubles(recording, index)
    )


def _pack_frames(kind: AidKind, frame: str) -> bytes:
    if kind is ODOM:
        return cdr.pack_frame_pair("odom", frame, first=False)
    return cdr.pack_frame(frame)


def _doubles(recording: Recording, index: int) -> Iterator[tuple[AidKind, tuple[float, ...]]]:
    now = {keyword: aid[index].tolist() for keyword, aid in recording.aids.items()}
    speed, turn_rate, heading = (now.get(k, math.nan) for k in ("speed", "turn_rate", "heading"))
    if not (math.isnan(speed) and math.isnan(turn_rate)):
        twist = np.array([speed, now.get("sideways_speed", 0.0), 0.0, 0.0, 0.0, turn_rate])
        absent = np.diag(np.where(np.isnan(twist), -1.0, 0.0))
        yield ODOM, (*_NO_POSE, *twist.tolist(), *absent.ravel().tolist())
    if "velocity" in now and not math.isnan(now["velocity"][0]):
        yield GNSS_VELOCITY, (*now["velocity"], 0.0, 0.0, 0.0)
    if math.isfinite(heading):
        yield HEADING, (0.0, 0.0, math.sin(heading / 2), math.cos(heading / 2))


class AidPlayer:
    def __init__(self, node: Node, recording: Recording, namespace: str = "") -> None:
        self._publishers = {
            kind: advertise(node, message_class(kind.types[0]), namespace + kind.topic, _DEPTH)
            for kind in AID_KINDS
            if recording.aids.keys() & set(kind.keywords)
        }
        if recording.aid_topics and recording.aid_topics.static_frames.transforms:
            qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            transforms = list(_copied(recording.aid_topics.static_frames))
            static = node.create_publisher(TFMessage, "/tf_static", qos)
            static.publish(TFMessage(transforms=transforms))

    def send(self, messages: AidMessages) -> None:
        for kind, data in messages:
            self._publishers[kind].publish(data)


def _copied(tree: FrameTree) -> Iterator[TransformStamped]:
    """From the classes of rosbags to those of rclpy."""
    for child, recorded in tree.transforms.items():
        link = TransformStamped(child_frame_id=child)
        link.header.frame_id = tree.ancestors(child)[0]
        for part, axes in (("translation", "xyz"), ("rotation", "xyzw")):
            source, target = getattr(recorded.transform, part), getattr(link.transform, part)
            for axis in axes:
                setattr(target, axis, float(getattr(source, axis)))
        yield link
