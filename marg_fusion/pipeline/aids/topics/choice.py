"""Which of a bag's topics is an aid. A wrong one does more harm than none, so names must say it."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path

from marg_fusion.errors import InputError
from marg_fusion.pipeline.aids.topics import messages
from marg_fusion.pipeline.aids.topics.kinds import GNSS_VELOCITY, ODOM, AidKind

# Commands, and estimates that may rest on our own output, have the aids' types too.
_NO_SENSOR = re.compile(r"cmd|command|setpoint|target|goal|(?<!un)filter|[eu]kf|fus(ed|ion)|truth")
_WHEELS = re.compile(r"wheel|encoder|unfiltered|odom\w*[/_]raw|raw_odom")
_NO_WHEELS = re.compile(
    r"gps|gnss|local|global|map|slam|[/_][vl]io|vins|visual|camera|zed|t265|lidar|laser|icp|mocap"
)
_RECEIVER = re.compile(r"gps|gnss|fix|navsat|ublox|^/?vel$")
_NOT_ENU = re.compile(r"body|ecef|(^|[/_])ned($|[/_])|accel|ang")
_HEADING = re.compile(r"heading|hdg")
# No convention says whether these hold a yaw or a bearing.
_AMBIGUOUS = (messages.QUATERNION, messages.NUMBER)


def resembles(kind: AidKind, topic: str, msgtype: str) -> bool:
    name = topic.lower()
    if msgtype not in kind.types or _NO_SENSOR.search(name):
        return False
    if kind is ODOM:
        is_odometry = msgtype == messages.ODOMETRY or "odom" in name
        return bool(_WHEELS.search(name)) or (is_odometry and not _NO_WHEELS.search(name))
    if kind is GNSS_VELOCITY:
        is_velocity = msgtype != messages.VECTOR or "vel" in name
        is_enu = is_velocity and _RECEIVER.search(name) and not _NOT_ENU.search(name)
        return msgtype == messages.FIX or bool(is_enu)
    return bool(_HEADING.search(name))


def choose_topic(
    kind: AidKind, types: Mapping[str, str], given: str, bag: Path, option: str
) -> str:
    """The named topic, or else the only one that is plainly this aid, or else none.

    `types` are those of the bag's topics, and `option` is how the user would name one.
    """
    every = sorted(name for name in types if types[name] in kind.types)
    similar = {name: types[name] for name in every if resembles(kind, name, types[name])}
    listed = ", ".join(dict.fromkeys([*similar, *every]))
    if given:
        named = next((name for name in types if name.lstrip("/") == given.lstrip("/")), None)
        if named in every:
            return named
        fault = f"has no messages on {given} ({option})"
        if named:
            fault = f"has {types[named]} on {given}, but {option} takes only {kind.type_names}"
        cure = f"choose from {listed}" if every else f"no topic has {kind.type_names}"
        raise InputError(f"{bag} {fault}; {cure}")
    likely = _likeliest(kind, similar)
    if len(likely) > 1:
        raise InputError(
            f"{bag} has several topics that could be {kind.meaning}; choose with {option} from "
            + ", ".join(likely)
        )
    if not likely:
        cure = f"if it is among {listed}, give {option}" if every else "record it"
        if every and messages.NUMBER in kind.types:
            cure += ", and set heading_is_bearing if it runs clockwise from north"
        warnings.warn(
            f"{kind.switch} is set, but no topic of {bag} is plainly {kind.meaning}, so that is "
            f"left out; {cure}",
            stacklevel=2,
        )
    return likely[0] if likely else ""


def _likeliest(kind: AidKind, types: Mapping[str, str]) -> list[str]:
    usual = [name for name in types if f"/{name}".endswith(f"/{kind.topic}")]
    if kind is ODOM:  # Beside the wheels' own topic, odom is an estimator's.
        whole = [name for name in types if types[name] == messages.ODOMETRY]
        wheels = [name for name in whole if _WHEELS.search(name.lower())]
        return wheels or usual or whole or list(types)
    if kind is GNSS_VELOCITY:
        return usual or [name for name in types if types[name] != messages.FIX] or list(types)
    return usual or [name for name in types if types[name] not in _AMBIGUOUS]
