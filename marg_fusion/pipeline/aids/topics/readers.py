"""What a message says of each aid, by the conventions of real drivers."""

import math
from collections.abc import Mapping
from typing import Any

from marg_fusion.pipeline.aids.topics.fixes import NO_FIX, FixTrack
from marg_fusion.pipeline.aids.topics.messages import FIX, IMU, NUMBER, Message

# By keyword: the reading, or as text what is wrong with it. One that is just absent is left out.
Readings = Mapping[str, float | tuple[float, ...] | str]

NOT_FINITE = "NaN or infinite"
DISOWNED = "its covariance says that there is no reading"
NO_ROTATION = "not a unit quaternion"
NO_YAW = "too large for a yaw in radians; for a bearing in degrees, set heading_is_bearing"

_WORST_VARIANCE = 25.0  # (m/s)² and (rad/s)²
_WORST_HEADING_VARIANCE = 1.0  # rad²
_LEAST_HORIZONTAL = 0.1  # Of an x axis that has a heading.


class Reader:
    def configure(self, values: Mapping[str, Any]) -> None:
        """Take the values of `kinds.AID_SETTINGS`."""

    def read(self, message: Message) -> Readings:
        raise NotImplementedError


def _is_owned(variance: float) -> bool:
    """NaN, like zero, only says that the variance is unknown."""
    return not (variance < 0.0 or variance > _WORST_VARIANCE)


class WheelReader(Reader):
    def __init__(self) -> None:
        self._places = {"speed": 0, "turn_rate": 5}  # In a twist.

    def configure(self, values: Mapping[str, Any]) -> None:
        self._places = {"speed": 0} | ({"turn_rate": 5} if values["use_odom_turn_rate"] else {})

    def read(self, message: Message) -> Readings:
        twist, variances = message.values, message.variances
        found: dict[str, float | str] = {
            keyword: twist[place] if math.isfinite(twist[place]) else NOT_FINITE
            for keyword, place in self._places.items()
            if _is_owned(variances[place])
        }
        has_speed = isinstance(found.get("speed"), float)
        if has_speed and twist[1] and math.isfinite(twist[1]) and _is_owned(variances[1]):
            found["sideways_speed"] = twist[1]
        return found or {"speed": DISOWNED}


class VelocityReader(Reader):
    def __init__(self) -> None:
        self._track = FixTrack()

    def read(self, message: Message) -> Readings:
        if message.msgtype == FIX:
            velocity = self._track.follow(message)
            return {"velocity": velocity} if velocity else {}
        (east, north, up), variances = message.values[:3], message.variances
        if not (_is_owned(variances[0]) and _is_owned(variances[1])):
            return {"velocity": NO_FIX}
        # nmea_navsat_driver sends NaN while parked, and mavros bare zeros without a fix.
        if math.isnan(east + north) or not (east or north or up or variances[0]):
            return {}
        if not math.isfinite(east + north):
            return {"velocity": NOT_FINITE}
        # NMEA has no climb, and its drivers leave that at zero.
        has_climb = up != 0.0 and math.isfinite(up) and _is_owned(variances[2])
        return {"velocity": (east, north, up if has_climb else math.nan)}


class HeadingReader(Reader):
    def __init__(self) -> None:
        self._is_bearing = self._has_shown_degrees = False

    def configure(self, values: Mapping[str, Any]) -> None:
        self._is_bearing = values["heading_is_bearing"]

    def read(self, message: Message) -> Readings:
        is_absent = message.msgtype == IMU and message.variances[0] == -1.0  # REP-145
        variance = message.variances[2]
        if is_absent or variance < 0.0 or variance > _WORST_HEADING_VARIANCE:
            return {"heading": DISOWNED}
        if any(map(math.isnan, message.values)):
            return {}
        angle = (
            self._number(*message.values) if message.msgtype == NUMBER else _yaw(*message.values)
        )
        if self._is_bearing and not isinstance(angle, str):
            angle = math.pi / 2 - angle
        return {"heading": angle}

    def _number(self, number: float) -> float | str:
        if not math.isfinite(number):
            return NOT_FINITE
        if self._is_bearing:
            return math.radians(number)
        # From then on, the bearings of 0° to 6° must not pass for yaws.
        self._has_shown_degrees |= abs(number) > math.tau + 0.01
        return NO_YAW if self._has_shown_degrees else number


def _yaw(x: float, y: float, z: float, w: float) -> float | str:
    if not 0.8 < w * w + x * x + y * y + z * z < 1.2:
        return NO_ROTATION
    east, north = w * w + x * x - y * y - z * z, 2.0 * (w * z + x * y)
    if math.hypot(east, north) < _LEAST_HORIZONTAL:
        return "its x axis is vertical"
    return math.atan2(north, east)
