"""The three topics that aids come on, under the names that the node and the commands share."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from marg_fusion.errors import InputError
from marg_fusion.parameters import Parameter

ODOMETRY = "nav_msgs/msg/Odometry"
TWIST = "geometry_msgs/msg/TwistStamped"
TWIST_WITH_COVARIANCE = "geometry_msgs/msg/TwistWithCovarianceStamped"
QUATERNION = "geometry_msgs/msg/QuaternionStamped"


class AidKind(NamedTuple):
    name: str
    topic: str  # In the node, unless remapped.
    types: tuple[str, ...]
    keywords: tuple[str, ...]  # What it gives to `fuse`.
    meaning: str

    @property
    def switch(self) -> str:
        return f"use_{self.name}"

    @property
    def option(self) -> str:
        """Names another topic, in a launch file or a command."""
        return f"{self.name}_topic"

    @property
    def type_names(self) -> str:
        return " or ".join(name.rpartition("/")[2] for name in self.types)


ODOM = AidKind("odom", "odom", (ODOMETRY,), ("speed", "turn_rate"), "the wheels' odometry")
GNSS_VELOCITY = AidKind(
    "gnss_velocity",
    "gnss/velocity",
    (TWIST, TWIST_WITH_COVARIANCE),
    ("velocity",),
    "the GNSS velocity",
)
HEADING = AidKind("heading", "gnss/heading", (QUATERNION,), ("heading",), "a true heading")
AID_KINDS = (ODOM, GNSS_VELOCITY, HEADING)

AID_SWITCHES = tuple(
    Parameter(kind.switch, False, f"Aid kalman with {kind.meaning}, from {kind.topic}")
    for kind in AID_KINDS
)


def may_be_an_aid(topic: str) -> bool:
    """Commands, and estimates that may rest on our own output, have the aids' types too."""
    return not re.search(r"cmd|command|setpoint|filter|odometry/(gps|local|global)", topic)


def choose_topic(
    kind: AidKind, types: Mapping[str, str], given: str, bag: Path, option: str
) -> str:
    """The named topic, or else the one that the node would hear, or else the only one that fits.

    `types` are those of the bag's topics, and `option` is how the user would name one.
    """
    every = sorted(name for name in types if types[name] in kind.types)
    listed = ", ".join(every)
    if given:
        if named := [name for name in every if name.lstrip("/") == given.lstrip("/")]:
            return named[0]
        cure = f"choose from {listed}" if every else "it has none on any topic"
        raise InputError(f"{bag} has no {kind.type_names} messages on {given} ({option}); {cure}")
    likely = list(filter(may_be_an_aid, every))
    likely = [name for name in likely if f"/{name}".endswith(f"/{kind.topic}")] or likely
    if len(likely) > 1:
        raise InputError(
            f"{bag} has several {kind.type_names} topics; choose with {option} from {listed}"
        )
    if not likely:
        cure = f"if it is among {listed}, give {option}" if every else "record it"
        warnings.warn(
            f"{kind.switch} is set, but {bag} has no {kind.type_names} topic that looks like "
            f"{kind.meaning}, so that is left out; {cure}",
            stacklevel=2,
        )
    return likely[0] if likely else ""
