"""The message types that aids come in, and their bytes as numbers."""

import struct
from typing import NamedTuple

ODOMETRY = "nav_msgs/msg/Odometry"
TWIST = "geometry_msgs/msg/TwistStamped"
TWIST_WITH_COVARIANCE = "geometry_msgs/msg/TwistWithCovarianceStamped"
VECTOR = "geometry_msgs/msg/Vector3Stamped"
FIX = "sensor_msgs/msg/NavSatFix"
QUATERNION = "geometry_msgs/msg/QuaternionStamped"
IMU = "sensor_msgs/msg/Imu"
POSE = "geometry_msgs/msg/PoseStamped"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
NUMBER = "std_msgs/msg/Float64"

# By the second byte of a CDR message: its byte order, and the alignment of a double.
ENCAPSULATIONS = {0: (">", 8), 1: ("<", 8), 6: (">", 4), 7: ("<", 4)}

# Each type's doubles: how many, which are wanted, and which are their variances.
_NONE = slice(0)
_LAYOUTS = {
    ODOMETRY: (85, slice(43, 49), slice(49, 85, 7)),
    TWIST: (6, slice(6), _NONE),
    TWIST_WITH_COVARIANCE: (42, slice(6), slice(6, 42, 7)),
    VECTOR: (3, slice(3), _NONE),
    FIX: (12, slice(3), slice(3, 12, 4)),
    QUATERNION: (4, slice(4), _NONE),
    IMU: (37, slice(4), slice(4, 13, 4)),
    POSE: (7, slice(3, 7), _NONE),
    POSE_WITH_COVARIANCE: (43, slice(3, 7), slice(28, 43, 7)),
}
_UNKNOWN = (0.0,) * 6


class Message(NamedTuple):
    msgtype: str
    stamp_ns: int | None  # None if the type has no header.
    frame: str  # Of the sensor; empty if the type names only the world's.
    values: tuple[
        float, ...
    ]  # A twist, a vector, a position, a quaternion x, y, z, w, or a number.
    variances: tuple[float, ...] = _UNKNOWN  # For a quaternion, about x, y and z.
    status: int = 0  # Of a fix.


def read_message(msgtype: str, data: bytes, is_ros1: bool = False) -> Message:
    """Raises struct.error if it is malformed."""
    (encapsulation,) = struct.unpack_from("xB", data)
    order, alignment = ("<", 1) if is_ros1 else ENCAPSULATIONS.get(encapsulation, ("", 1))
    if not order:
        raise struct.error("unknown encapsulation")
    if msgtype == NUMBER:
        return Message(msgtype, None, "", struct.unpack_from(f"{order}d", data, 4 * (not is_ros1)))
    sec, nanosec = struct.unpack_from(f"{order}{'I' if is_ros1 else 'i'}I", data, 4)
    start = end = 12
    for _ in range(2 if msgtype == ODOMETRY else 1):  # Odometry's twist is in its child frame.
        start = end + -end % min(alignment, 4) + 4
        end = start + struct.unpack_from(f"{order}I", data, start - 4)[0]
    frame = data[start:end].rstrip(b"\0").decode(errors="replace")
    status = 0
    if msgtype == FIX:  # Then come the two bytes of its service.
        (status,) = struct.unpack_from("b", data, end)
        end += 1 + (end + 1) % min(alignment, 2) + 2
    count, wanted, variances = _LAYOUTS[msgtype]
    doubles = struct.unpack_from(f"{order}{count}d", data, end + (4 - end) % alignment)
    return Message(
        msgtype,
        sec * 10**9 + nanosec,
        "" if msgtype in (POSE, POSE_WITH_COVARIANCE) else frame,
        doubles[wanted],
        doubles[variances] or _UNKNOWN,
        status,
    )
