"""The topic of each sensor, where the gyro and the accelerometer may have one each."""

import itertools
import re

from marg_fusion.errors import InputError
from marg_fusion.recordings.bags import topic_choice
from marg_fusion.recordings.bags.bag import Bag
from marg_fusion.recordings.bags.decoding import IMU_DOUBLES, IMU_PLACES, decode
from marg_fusion.recordings.bags.messages import IMU, VECTOR3, typestore
from marg_fusion.recordings.options import ReadOptions

_INERTIAL = ("gyro", "accel")
_MESSAGES_LOOKED_AT = 50
_VECTOR_NAMES = {"gyro": r"gyr|angular_vel", "accel": r"^(?!.*(free|angular|gravity)).*acc"}


def choose_sensors(bag: Bag, options: ReadOptions) -> dict[str, str]:
    """By sensor, in their usual order. One that is not there is left out."""
    topics = _given(bag, options.imu_topic) if options.imu_topic else _found(bag)
    if any(sensor not in topics for sensor in options.needed if sensor != "mag"):
        raise _missing(bag, "sensor_msgs/Imu", "IMU")
    if mag := topic_choice.choose_mag(bag, next(iter(topics.values()), ""), options.mag_topic):
        topics["mag"] = mag
    if "mag" in options.needed and not mag:
        raise _missing(bag, "sensor_msgs/MagneticField", "magnetometer")
    if not topics:
        raise _missing(bag, "sensor_msgs/Imu or MagneticField", "sensor")
    return topics


def _given(bag: Bag, given: str) -> dict[str, str]:
    if "," in given:
        names = [
            topic_choice.named(bag, name.strip(), "--imu-topic", IMU, VECTOR3)
            for name in given.split(",", 1)
        ]
        is_swapped = _holds(bag, names[0]) == ("accel",) or _holds(bag, names[1]) == ("gyro",)
        return dict(zip(_INERTIAL, names[::-1] if is_swapped else names, strict=True))
    name = topic_choice.named(bag, given, "--imu-topic", IMU)
    if len(_holds(bag, name)) == 1:
        pairs = [pair for pair in _devices(bag) if name in pair.values()]
        if len(pairs) == 1:
            return pairs[0]
    return dict.fromkeys(_INERTIAL, name)


def _found(bag: Bag) -> dict[str, str]:
    devices = _devices(bag)
    if len(devices) > 1:
        choices = (",".join(dict.fromkeys(device.values())) for device in devices)
        listed = "; ".join(f"{c} ({bag.counts[c.partition(',')[0]]} messages)" for c in choices)
        raise InputError(
            f"{bag.path} has several Imu topics; choose with --imu-topic from {listed}"
        )
    return devices[0] if devices else {}


def _devices(bag: Bag) -> list[dict[str, str]]:
    names = topic_choice.imu_choices(bag)
    if len(names) == 1:
        return [dict.fromkeys(_INERTIAL, names[0])]
    holds = {name: _holds(bag, name) for name in names or topic_choice.of_type(bag, VECTOR3)}
    gyros, accels = ([name for name in holds if holds[name] == (sensor,)] for sensor in _INERTIAL)
    pairs = [
        {"gyro": gyro, "accel": accel}
        for gyro in gyros
        for accel in accels
        if topic_choice.likeness(gyro, accel) == max(topic_choice.likeness(gyro, a) for a in accels)
    ]
    if not names:
        return pairs or [{holds[name][0]: name} for name in gyros + accels]
    whole = [name for name in names if not any(name in pair.values() for pair in pairs)]
    # RealSense's driver can publish the two united as well, as camera/imu beside camera/gyro/.
    spaces = tuple(name.rpartition("/")[0] + "/gyro/" for name in whole)
    pairs = [pair for pair in pairs if not pair["gyro"].startswith(spaces)]
    return [dict.fromkeys(_INERTIAL, name) for name in whole] + pairs


def _holds(bag: Bag, name: str) -> tuple[str, ...]:
    """The sensors that a topic has. An Imu leaves the other at zero, or marks it by REP-145."""
    topic = bag.topics[name]
    if topic.msgtype == VECTOR3:
        return tuple(s for s, pattern in _VECTOR_NAMES.items() if re.search(pattern, name.lower()))
    payloads = [data for _, _, data in itertools.islice(bag.messages([name]), _MESSAGES_LOOKED_AT)]
    first = decode(payloads, IMU_DOUBLES, topic.is_ros1)
    values = first.values[first.is_sound]
    return tuple(
        sensor
        for sensor, place in IMU_PLACES.items()
        if (abs(values[:, place]) > 0).any() and (values[:, place.stop] != -1.0).any()
    )


def _missing(bag: Bag, msgtype: str, what: str) -> InputError:
    topics = [topic for name, topic in bag.topics.items() if bag.counts[name]]
    present = ", ".join(f"{topic.name} ({topic.msgtype})" for topic in topics)
    is_opaque = any(not t.definition and t.msgtype not in typestore().fielddefs for t in topics)
    return InputError(
        f"{bag.path} has no {msgtype} messages; record the {what}'s topic. It has "
        + (present or "no readable messages at all")
        + ". It does not define its types; to look inside them, source the workspace that does"
        * is_opaque
    )
