"""Which of a bag's topics are the node's inputs, by the launch arguments that name those."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from marg_fusion.errors import InputError
from marg_fusion.pipeline.aids.topics.choice import choose_topic
from marg_fusion.pipeline.aids.topics.kinds import AidKind
from marg_fusion.recordings.options import NONE, ReadOptions
from marg_fusion.text_files import read_yaml

_IMU, _FIELD = "sensor_msgs/msg/Imu", "sensor_msgs/msg/MagneticField"
_TYPES = {"imu_topic": _IMU, "accel_topic": _IMU, "mag_topic": _FIELD}


class BagInputs(NamedTuple):
    topics: dict[str, str]  # Empty if the bag cannot be opened, which its player will explain.
    are_standard: bool = True  # Else they need converting, which only our own player does.


def find_inputs(path: Path, given: Mapping[str, str], aids: Sequence[AidKind] = ()) -> BagInputs:
    """A name in `given` picks that topic if the bag has it. The others are found by type."""
    try:
        from marg_fusion.recordings.bags.nested import UnwrappedBag
        from marg_fusion.recordings.bags.sensor_topics import choose_sensors
    except ImportError:  # A robot has rosbag2, but seldom rosbags.
        return BagInputs(_from_metadata(path, given, aids))
    try:
        bag = UnwrappedBag(path)
    except InputError:
        return BagInputs({})
    with bag:
        types = {name: topic.msgtype for name, topic in bag.topics.items() if bag.counts[name]}
        named = _named(types, given)
        options = ReadOptions(inertial_option(named), named.get("mag_topic", ""))
        try:
            found = choose_sensors(bag, options)
        except InputError as error:
            text = str(error).replace("--imu-topic", "imu_topic:=")
            raise InputError(text.replace("--mag-topic", "mag_topic:=")) from None
    topics = {"imu_topic": found["gyro"], "mag_topic": found.get("mag", NONE)}
    if found["accel"] != found["gyro"]:
        topics["accel_topic"] = found["accel"]
    are_standard = all(t == NONE or types[t] == _TYPES[a] for a, t in topics.items())
    return BagInputs(topics | _aid_topics(path, types, given, aids), are_standard)


def inertial_option(topics: Mapping[str, str]) -> str:
    """Return the value for the command line's --imu-topic."""
    return ",".join(topics[name] for name in ("imu_topic", "accel_topic") if name in topics)


def _named(types: Mapping[str, str], given: Mapping[str, str]) -> dict[str, str]:
    names = {name.lstrip("/"): name for name in types}
    named = {a: names[name] for a in _TYPES if (name := given[a].lstrip("/")) in names}
    return named | ({"mag_topic": NONE} if given["mag_topic"].lower() == NONE else {})


def _aid_topics(
    path: Path, types: Mapping[str, str], given: Mapping[str, str], aids: Sequence[AidKind]
) -> dict[str, str]:
    return {
        kind.option: choose_topic(kind, types, given[kind.option], path, f"{kind.option}:=") or NONE
        for kind in aids
    }


def _from_metadata(path: Path, given: Mapping[str, str], aids: Sequence[AidKind]) -> dict[str, str]:
    try:
        metadata = read_yaml((path if path.is_dir() else path.parent) / "metadata.yaml")
        listed = metadata["rosbag2_bagfile_information"]["topics_with_message_count"]
        topics = [entry["topic_metadata"] for entry in listed if entry["message_count"]]
        types = {str(topic["name"]): topic["type"] for topic in topics}
    except (InputError, LookupError, TypeError):
        return {}
    found = _named(types, given)
    for argument in ("imu_topic", "mag_topic"):
        kind = _TYPES[argument]
        names = sorted(name for name in types if types[name] == kind and name not in found.values())
        # By REP-145, imu/data beside imu/data_raw is the same sensor after a filter.
        names = [name for name in names if f"{name}_raw" not in names]
        if argument not in found and len(names) > 1:
            raise InputError(
                f"{path} has several {kind} topics; choose with {argument}:= from "
                f"{', '.join(names)}"
            )
        found.setdefault(argument, names[0] if names else NONE)
    if found["imu_topic"] == NONE:
        raise InputError(f"{path} has no {_IMU} messages; record the IMU's topic")
    return found | _aid_topics(path, types, given, aids)
