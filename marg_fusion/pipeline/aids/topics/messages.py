"""The aids' serialised messages, as readings."""

import math
import struct
from typing import NamedTuple

from marg_fusion.pipeline.aids.topics.kinds import (
    ODOMETRY,
    QUATERNION,
    TWIST,
    TWIST_WITH_COVARIANCE,
)

NAN = math.nan
NOT_FINITE = "NaN or infinite"
NO_FIX = "its covariance says there is no fix"
NO_ROTATION = "not a unit quaternion"

_DOUBLES = {ODOMETRY: 85, TWIST: 6, TWIST_WITH_COVARIANCE: 42, QUATERNION: 4}
_POSE_DOUBLES = 43
_WORST_VARIANCE = 25.0  # (m/s)²
_LEAST_HORIZONTAL = 0.1  # Of an x axis that has a heading.
# By the second byte of a CDR message: its byte order, and the alignment of a double.
ENCAPSULATIONS = {0: (">", 8), 1: ("<", 8), 6: (">", 4), 7: ("<", 4)}

# Speed, turn rate, east, north, up, heading and sideways speed, as `take_aids` has them.
Row = tuple[float, float, float, float, float, float, float]


class Reading(NamedTuple):
    row: Row
    flaw: str  # Why a part that the message should give is NaN, if one is.
    frame: str


def read_message(msgtype: str, data: bytes, is_ros1: bool = False) -> tuple[int, Reading]:
    """Return the stamp in ns and the reading. Raises struct.error if it is malformed."""
    (encapsulation,) = struct.unpack_from("xB", data)
    order, alignment = ("<", 1) if is_ros1 else ENCAPSULATIONS.get(encapsulation, ("", 1))
    if not order:
        raise struct.error("unknown encapsulation")
    sec, nanosec = struct.unpack_from(f"{order}{'I' if is_ros1 else 'i'}I", data, 4)
    start = end = 12
    for _ in range(2 if msgtype == ODOMETRY else 1):  # Odometry's twist is in its child frame.
        start = end + -end % min(alignment, 4) + 4
        end = start + struct.unpack_from(f"{order}I", data, start - 4)[0]
    values = struct.unpack_from(f"{order}{_DOUBLES[msgtype]}d", data, end + (4 - end) % alignment)
    if msgtype == ODOMETRY:
        row, flaw = _wheels(values[_POSE_DOUBLES:])
    else:
        row, flaw = _heading(*values) if msgtype == QUATERNION else _velocity(values)
    frame = data[start:end].rstrip(b"\0").decode(errors="replace")
    return sec * 10**9 + nanosec, Reading(row, flaw, frame)


def _finite(value: float) -> float:
    return value if math.isfinite(value) else NAN


def _wheels(twist: tuple[float, ...]) -> tuple[Row, str]:
    """Many bases give a sound turn rate a huge variance, to keep it from robot_localization."""
    speed, turn_rate, flaw = _finite(twist[0]), _finite(twist[5]), NOT_FINITE
    speed_variance, turn_variance = twist[6], twist[41]
    if speed_variance < 0.0 or speed_variance > _WORST_VARIANCE:
        speed, flaw = NAN, NO_FIX
    if turn_variance < 0.0 or speed_variance > _WORST_VARIANCE:
        turn_rate, flaw = NAN, NO_FIX
    return (speed, turn_rate, NAN, NAN, NAN, NAN, NAN), flaw


def _velocity(twist: tuple[float, ...]) -> tuple[Row, str]:
    east, north, up = map(_finite, twist[:3])
    has_fix = [0.0 <= variance <= _WORST_VARIANCE for variance in twist[6:21:7]] or [True] * 3
    if up == 0.0 or not has_fix[2]:  # NMEA has no climb, and its drivers leave that at zero.
        up = NAN
    if has_fix[0] and has_fix[1] and not math.isnan(east + north):
        return (NAN, NAN, east, north, up, NAN, NAN), ""
    return (NAN,) * 7, NOT_FINITE if math.isnan(east + north) else NO_FIX


def _heading(x: float, y: float, z: float, w: float) -> tuple[Row, str]:
    size = w * w + x * x + y * y + z * z
    if not 0.8 < size < 1.2:
        return (NAN,) * 7, NO_ROTATION if math.isfinite(size) else NOT_FINITE
    east, north = w * w + x * x - y * y - z * z, 2.0 * (w * z + x * y)
    if math.hypot(east, north) < _LEAST_HORIZONTAL:
        return (NAN,) * 7, "its x axis is vertical"
    return (NAN, NAN, NAN, NAN, NAN, math.atan2(north, east), NAN), ""
