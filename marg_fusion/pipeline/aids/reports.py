"""The aids as users give them, and the report on each."""

from dataclasses import dataclass
from typing import Any

from marg_fusion.filters import aid_channels

# The columns that each has in a table of aids, in the order of `Engine.take_aids`.
AID_COLUMNS: dict[str, int | slice] = {
    "speed": 0,
    "turn_rate": 1,
    "velocity": slice(2, 5),
    "heading": 5,
    "sideways_speed": 6,
}
AID_WIDTH = 7
_REPORTED = ("speed", "turn_rate", "velocity", "heading")  # A sideways speed goes with the speed.

_WORDS = {
    aid_channels.USED: "",
    aid_channels.UNALIGNED: "no heading until the vehicle has accelerated",
    aid_channels.IMPOSSIBLE: "impossible values",
    aid_channels.DISAGREES: "disagrees with the IMU",
    aid_channels.COPIED: "a copy of the gyro",
    aid_channels.IGNORED: "this filter takes no aids",
}


@dataclass(frozen=True)
class AidReport:
    readings: int  # So far, NaN aside.
    rejected: int
    cause: str  # Of the latest rejection; empty if there has been none.
    state: str  # What is amiss with the latest readings; empty if they were used in full.


def reports(tally: list[Any]) -> dict[str, AidReport]:
    return {
        name: AidReport(readings, rejected, _WORDS[cause], _WORDS[fate])
        for name, (readings, rejected, fate, cause) in zip(_REPORTED, tally, strict=True)
    }
