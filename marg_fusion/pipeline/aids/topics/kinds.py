"""The three topics that aids come on, under the names that the node and the commands share."""

from typing import NamedTuple

from marg_fusion.parameters import Parameter
from marg_fusion.pipeline.aids.topics import messages, readers


class AidKind(NamedTuple):
    name: str
    topic: str  # In the node, unless remapped.
    types: tuple[str, ...]
    keywords: tuple[str, ...]  # What it gives to `fuse`, and is reported on.
    meaning: str
    reader: type[readers.Reader]

    @property
    def switch(self) -> str:
        return f"use_{self.name}"

    @property
    def option(self) -> str:
        """Names another topic, in a launch file or a command."""
        return f"{self.name}_topic"

    @property
    def type_names(self) -> str:
        return short_names(self.types)


def short_names(types: tuple[str, ...]) -> str:
    *others, last = (name.rpartition("/")[2] for name in types)
    return f"{', '.join(others)} or {last}" if others else last


_TWISTS = (messages.TWIST, messages.TWIST_WITH_COVARIANCE)
_POSES = (messages.POSE, messages.POSE_WITH_COVARIANCE)
ODOM = AidKind(
    "odom",
    "odom",
    (messages.ODOMETRY, *_TWISTS),
    ("speed", "turn_rate"),
    "the wheels' odometry",
    readers.WheelReader,
)
GNSS_VELOCITY = AidKind(
    "gnss_velocity",
    "gnss/velocity",
    (*_TWISTS, messages.VECTOR, messages.FIX),
    ("velocity",),
    "the GNSS velocity",
    readers.VelocityReader,
)
HEADING = AidKind(
    "heading",
    "gnss/heading",
    (messages.QUATERNION, messages.IMU, *_POSES, messages.NUMBER),
    ("heading",),
    "a true heading",
    readers.HeadingReader,
)
AID_KINDS = (ODOM, GNSS_VELOCITY, HEADING)

AID_SWITCHES = tuple(
    Parameter(kind.switch, False, f"Aid kalman with {kind.meaning}, from {kind.topic}")
    for kind in AID_KINDS
)
AID_SETTINGS = (
    Parameter("use_odom_turn_rate", True, "Use the wheels' turn rate, as well as their speed"),
    Parameter(
        "heading_is_bearing",
        False,
        "The given heading runs clockwise from north, and as a Float64 is in degrees",
    ),
)
