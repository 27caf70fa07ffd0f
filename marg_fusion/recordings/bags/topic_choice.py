"""Which of a bag's topics hold the IMU and its magnetometer."""

import itertools
import operator

from marg_fusion.errors import InputError
from marg_fusion.pipeline.aids.topics.choice import resembles
from marg_fusion.pipeline.aids.topics.kinds import HEADING
from marg_fusion.recordings.bags.bag import Bag
from marg_fusion.recordings.bags.messages import IMU, MAGNETIC_FIELD, TF, VECTOR3
from marg_fusion.recordings.options import NONE

# The types that can hold a true orientation, and the path to it in each.
ORIENTATION_FIELDS = {
    "geometry_msgs/msg/PoseStamped": "pose.orientation",
    "geometry_msgs/msg/PoseWithCovarianceStamped": "pose.pose.orientation",
    "geometry_msgs/msg/QuaternionStamped": "quaternion",
    "geometry_msgs/msg/TransformStamped": "transform.rotation",
    "nav_msgs/msg/Odometry": "pose.pose.orientation",
}
# These more often hold some other filter's estimate.
NAMED_ORIENTATION_FIELDS = {IMU: "orientation", TF: "transform.rotation", "tf/msg/tfMessage": ""}


def of_type(bag: Bag, *msgtypes: str) -> list[str]:
    return sorted(n for n, t in bag.topics.items() if t.msgtype in msgtypes and bag.counts[n])


def _listed(bag: Bag, names: list[str]) -> str:
    return ", ".join(f"{name} ({bag.counts[name]} messages)" for name in names)


def named(bag: Bag, given: str, option: str, *msgtypes: str) -> str:
    choices = of_type(bag, *msgtypes)
    for name in (given, "/" + given.lstrip("/"), given.lstrip("/")):
        if name in choices:
            return name
        if len(inner := [choice for choice in choices if choice.startswith(f"{name}:")]) == 1:
            return inner[0]
    kind = msgtypes[0].rpartition("/")[2]
    raise InputError(
        f"{option}: {bag.path} has no {kind} messages on {given}; "
        + (f"choose from {_listed(bag, choices)}" if choices else "it has none on any topic")
    )


def only(bag: Bag, choices: list[str], what: str, option: str) -> str:
    if len(choices) > 1:
        raise InputError(
            f"{bag.path} has several {what} topics; choose with {option} from "
            + _listed(bag, choices)
        )
    return choices[0] if choices else ""


def imu_choices(bag: Bag) -> list[str]:
    """By REP-145, imu/data beside imu/data_raw is the same sensor after a filter."""
    names = _outermost(of_type(bag, IMU))
    names = [name for name in names if not resembles(HEADING, name, IMU)] or names
    return [name for name in names if f"{name}_raw" not in names]


def _outermost(names: list[str]) -> list[str]:
    """What is nested in a vendor's message counts only if there is nothing else."""
    return [name for name in names if ":" not in name] or names


def likeness(first: str, second: str) -> tuple[int, bool]:
    """How many words two names begin with, and whether they share a namespace."""
    first, second = first.replace(":", "/"), second.replace(":", "/")
    words = [name.strip("/").replace("_", "/_").split("/") for name in (first, second)]
    shared = sum(itertools.takewhile(bool, map(operator.eq, *words)))
    return shared, first.rpartition("/")[0] == second.rpartition("/")[0]


def nearest(bag: Bag, imu: str, choices: list[str]) -> list[str]:
    """Those whose names begin most like the IMU's, without those that are nearer another IMU."""
    others = [other for other in imu_choices(bag) if other not in (imu, f"{imu}_raw")]
    own = [c for c in choices if all(likeness(c, imu) >= likeness(c, o) for o in others)]
    best = max((likeness(name, imu) for name in own), default=None)
    return [name for name in own if likeness(name, imu) == best]


def choose_mag(bag: Bag, imu: str, given: str) -> str:
    if given:
        types = (MAGNETIC_FIELD, VECTOR3)
        return "" if given.lower() == NONE else named(bag, given, "--mag-topic", *types)
    # Early ROS 1 drivers published the field as a plain vector.
    choices = of_type(bag, MAGNETIC_FIELD)
    is_nested = ":" in imu
    choices = (choices if is_nested else _outermost(choices)) or [
        name for name in of_type(bag, VECTOR3) if name.rpartition("/")[2].startswith("mag")
    ]
    return only(bag, nearest(bag, imu, choices), "magnetometer", "--mag-topic")
