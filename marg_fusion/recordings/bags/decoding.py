"""Numbers out of serialised messages.

The sensors' messages are a header and then doubles, so thousands are decoded in one NumPy step,
many times faster than one by one. The rest go through rosbags.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from rosbags.typesys import Stores, get_typestore

from marg_fusion.pipeline.aids.topics.messages import ENCAPSULATIONS
from marg_fusion.recordings.bags.messages import TF, typestore
from marg_fusion.recordings.bags.salvage.common import Topic
from marg_fusion.recordings.bags.topic_choice import NAMED_ORIENTATION_FIELDS, ORIENTATION_FIELDS
from marg_fusion.recordings.recording import Stamps
from marg_fusion.rotation import Array

# An Imu's doubles: the orientation, the rate and the acceleration, each with its covariance.
IMU_DOUBLES = 37
GYRO, ACCEL = slice(13, 16), slice(25, 28)
IMU_PLACES = {"gyro": GYRO, "accel": ACCEL}


class Decoded(NamedTuple):
    stamp_ns: Stamps
    values: Array
    is_sound: NDArray[np.bool_]
    frame_id: str


def decode(payloads: Sequence[bytes], doubles: int, is_ros1: bool) -> Decoded:
    """The stamps of these messages, and the first `doubles` numbers after each header."""
    count = len(payloads)
    stamp_ns, values = np.zeros(count, np.int64), np.full((count, doubles), np.nan)
    is_sound, frame_id = np.zeros(count, bool), ""
    # In both ROS 1 and CDR, the stamp is in bytes 4 to 12, and the frame's length follows it.
    for rows, table in _alike(payloads):
        order, alignment = ("<", 1) if is_ros1 else ENCAPSULATIONS.get(int(table[0, 1]), ("", 1))
        if not order:
            continue
        frame_end = 16 + int(table[0, 12:16].view(f"{order}u4")[0])
        start = frame_end + (4 - frame_end) % alignment
        if start + 8 * doubles > table.shape[1]:
            continue
        seconds = table[:, 4:8].copy().view(f"{order}{'u' if is_ros1 else 'i'}4")
        nanoseconds = table[:, 8:12].copy().view(f"{order}u4")
        stamp_ns[rows] = (seconds.astype(np.int64) * 10**9 + nanoseconds).ravel()
        values[rows] = table[:, start : start + 8 * doubles].copy().view(f"{order}f8")
        is_sound[rows] = True
        frame_id = table[0, 16:frame_end].tobytes().rstrip(b"\0").decode(errors="replace")
    return Decoded(stamp_ns, values, is_sound, frame_id)


def _alike(payloads: Sequence[bytes]) -> Iterator[tuple[Any, NDArray[np.uint8]]]:
    """Groups of messages of one layout: their indices, and their bytes as a table."""
    sizes = set(map(len, payloads))
    if len(sizes) == 1 and min(sizes) >= 16:
        table = np.frombuffer(b"".join(payloads), np.uint8).reshape(len(payloads), -1)
        layout = table[:, [1, 12, 13, 14, 15]]
        if (layout == layout[0]).all():
            yield slice(None), table
            return
    groups = defaultdict(list)
    for index, data in enumerate(payloads):
        if len(data) >= 16:
            groups[len(data), data[1], data[12:16]].append(index)
    for rows in groups.values():
        joined = b"".join([payloads[row] for row in rows])
        yield rows, np.frombuffer(joined, np.uint8).reshape(len(rows), -1)


@cache
def _ros1_typestore() -> Any:
    store = get_typestore(Stores.ROS1_NOETIC)
    store.register({TF: typestore().fielddefs[TF]})
    return store


def deserialize(topic: Topic, data: bytes) -> Any:
    """A message of a standard type, or None if it is malformed."""
    msgtype = TF if topic.msgtype == "tf/msg/tfMessage" else topic.msgtype
    try:
        if topic.is_ros1:
            return _ros1_typestore().deserialize_ros1(data, msgtype)
        return typestore().deserialize_cdr(data, msgtype)
    except Exception:  # rosbags raises many kinds.
        return None


def orientations(topic: Topic, frame: str, data: bytes) -> Iterator[tuple[int, list[float]]]:
    """The stamp and the w, x, y, z in a message; of transforms, those whose child is `frame`."""
    if (message := deserialize(topic, data)) is None:
        return
    holders, path = [message], (ORIENTATION_FIELDS | NAMED_ORIENTATION_FIELDS)[topic.msgtype]
    if hasattr(message, "transforms"):
        holders = [t for t in message.transforms if t.child_frame_id.strip("/") == frame.strip("/")]
        path = NAMED_ORIENTATION_FIELDS[TF]
    for holder in holders:
        stamp, q = holder.header.stamp, attrgetter(path)(holder)
        yield stamp.sec * 10**9 + stamp.nanosec, [q.w, q.x, q.y, q.z]
