"""Standard messages for a bag, serialised (as little-endian CDR) thousands at a time."""

import struct
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from rosbags.typesys import Stores, get_typestore

from marg_fusion.errors import InputError
from marg_fusion.recordings.recording import Stamps
from marg_fusion.rotation import Array

IMU = "sensor_msgs/msg/Imu"
MAGNETIC_FIELD = "sensor_msgs/msg/MagneticField"
VECTOR3 = "geometry_msgs/msg/Vector3Stamped"
TF = "tf2_msgs/msg/TFMessage"

_NO_ORIENTATION = (0.0, 0.0, 0.0, 1.0, -1.0, *[0.0] * 8)  # REP-145
_UNKNOWN = (0.0,) * 9


class Series(NamedTuple):
    topic: str
    msgtype: str
    time_ns: Stamps | Sequence[int]  # When each message counts as recorded.
    payloads: Sequence[bytes]


@cache
def typestore() -> Any:
    return get_typestore(Stores.ROS2_JAZZY)


class _Table:
    """The same fields for many messages, a row of bytes for each."""

    def __init__(self, stamp_ns: ArrayLike) -> None:
        self._stamp_ns = np.asarray(stamp_ns, np.int64)
        self._count = len(self._stamp_ns)
        self._columns: list[np.ndarray] = []
        self._size = -4  # Alignment is counted from the end of the encapsulation header.
        self.constant(b"\0\1\0\0", 1)
        if ((self._stamp_ns < 0) | (self._stamp_ns >= 2**31 * 10**9)).any():
            raise InputError("a bag's stamps must be from 0 to 2^31 s; check the time's unit")

    def _add(self, columns: np.ndarray, alignment: int) -> None:
        padding = -self._size % alignment
        self._columns.append(np.zeros((self._count, padding), np.uint8))
        self._columns.append(np.broadcast_to(columns, (self._count, columns.shape[-1])))
        self._size += padding + columns.shape[-1]

    def constant(self, data: bytes, alignment: int) -> None:
        self._add(np.frombuffer(data, np.uint8), alignment)

    def text(self, text: str) -> None:
        encoded = text.encode() + b"\0"
        self.constant(struct.pack("<I", len(encoded)) + encoded, 4)

    def header(self, frame_id: str) -> None:
        self._add(np.stack(np.divmod(self._stamp_ns, 10**9), 1).astype("<u4").view(np.uint8), 4)
        self.text(frame_id)

    def doubles(self, *parts: ArrayLike) -> None:
        for part in parts:
            self._add(np.ascontiguousarray(part, "<f8").view(np.uint8), 8)

    def series(self, topic: str, msgtype: str) -> Series:
        data, size = np.concatenate(self._columns, axis=1).tobytes(), self._size + 4
        payloads = [data[start : start + size] for start in range(0, len(data), size)]
        return Series(topic, msgtype, self._stamp_ns, payloads)


def _xyzw(orientation: ArrayLike) -> Array:
    return np.roll(np.asarray(orientation, float), -1, axis=-1)


def imu(
    topic: str,
    stamp_ns: ArrayLike,
    frame_id: str,
    gyro: Array,
    accel: Array,
    orientation: Array | None = None,
    covariance: Array | None = None,
    reading_covariances: Sequence[ArrayLike] = (_UNKNOWN, _UNKNOWN),
) -> Series:
    """Without `orientation`, as a driver would publish it."""
    table = _Table(stamp_ns)
    table.header(frame_id)
    if orientation is None:
        table.doubles(_NO_ORIENTATION)
    else:
        spread = _UNKNOWN if covariance is None else covariance.reshape(-1, 9)
        table.doubles(_xyzw(orientation), spread)
    table.doubles(gyro, reading_covariances[0], accel, reading_covariances[1])
    return table.series(topic, IMU)


def magnetic_field(topic: str, stamp_ns: ArrayLike, frame_id: str, field_t: Array) -> Series:
    """A row of NaN gives no message."""
    has_reading = ~np.isnan(field_t).all(axis=1)
    table = _Table(np.asarray(stamp_ns)[has_reading])
    table.header(frame_id)
    table.doubles(field_t[has_reading], _UNKNOWN)
    return table.series(topic, MAGNETIC_FIELD)


def vector3(topic: str, stamp_ns: ArrayLike, frame_id: str, vectors: Array) -> Series:
    table = _Table(stamp_ns)
    table.header(frame_id)
    table.doubles(vectors)
    return table.series(topic, VECTOR3)


def transforms(
    topic: str, stamp_ns: ArrayLike, links: Sequence[tuple[str, str, ArrayLike, ArrayLike]]
) -> Series:
    """Each link is a parent, a child, a translation and an orientation, constant or per stamp."""
    table = _Table(stamp_ns)
    table.constant(struct.pack("<I", len(links)), 4)
    for parent, child, translation, orientation in links:
        table.header(parent)
        table.text(child)
        table.doubles(translation, _xyzw(orientation))
    return table.series(topic, TF)
