"""Which of a bag's topics to score against: a tracker's, or else the IMU's own estimate."""

import itertools
import re
from collections.abc import Collection

from marg_fusion.errors import InputError
from marg_fusion.recordings.bags.bag import Bag
from marg_fusion.recordings.bags.decoding import decode
from marg_fusion.recordings.bags.messages import IMU
from marg_fusion.recordings.bags.topic_choice import (
    NAMED_ORIENTATION_FIELDS,
    ORIENTATION_FIELDS,
    named,
    nearest,
    of_type,
    only,
)
from marg_fusion.recordings.options import NONE

_TRUTH_NAMES = re.compile(r"truth|(\b|_)gt(\b|_)|mocap|vicon|optitrack|qualisys|vrpn|p3d", re.I)
_NO_TRUTH_NAMES = re.compile(r"odom|wheel|goal|initialpose|setpoint|target", re.I)
_MESSAGES_LOOKED_AT = 200


def _has_orientation(bag: Bag, imu: str) -> bool:
    """A driver with no filter leaves it constant."""
    payloads = [data for _, _, data in itertools.islice(bag.messages([imu]), _MESSAGES_LOOKED_AT)]
    first = decode(payloads, 5, bag.topics[imu].is_ros1)
    values = first.values[first.is_sound]  # The quaternion, and its covariance's first cell.
    return bool((values[:, :4] != values[:1, :4]).any() and (values[:, 4] != -1.0).any())


def is_estimate(bag: Bag, truth: str) -> bool:
    """Whether a topic's orientation seems to come from a filter, and not from a tracker."""
    is_filtered = bag.topics[truth].msgtype == IMU or "filter" in truth
    return is_filtered and not _TRUTH_NAMES.search(truth)


def choose_truth(bag: Bag, imu: str, given: str, aids: Collection[str] = ()) -> tuple[str, str]:
    """The topic and, for transforms, the child frame. An aid is the truth only if named so."""
    if given.lower() == NONE:
        return "", ""
    if not given:
        poses = [name for name in of_type(bag, *ORIENTATION_FIELDS) if name not in aids]
        # Wheels know nothing of tilt, and drift in heading.
        poses = list(filter(_TRUTH_NAMES.search, poses)) or [
            name
            for name in poses
            if not imu or not _NO_TRUTH_NAMES.search(f"{name} {bag.topics[name].msgtype}")
        ]
        choices = nearest(bag, imu, poses)
        if not choices and imu:
            own = {imu, imu.removesuffix("_raw")} & set(of_type(bag, IMU)) - set(aids)
            choices = [name for name in sorted(own) if _has_orientation(bag, name)][:1]
        return only(bag, choices, "pose", "--truth-topic (or none)"), ""
    topic, _, frame = given.partition(":")
    topic = named(bag, topic, "--truth-topic", *ORIENTATION_FIELDS, *NAMED_ORIENTATION_FIELDS)
    if bag.topics[topic].msgtype.lower().endswith("/tfmessage") and not frame:
        raise InputError(f"--truth-topic: name the tracked frame too, as in {topic}:imu_link")
    return topic, frame
