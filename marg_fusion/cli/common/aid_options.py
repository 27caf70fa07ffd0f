"""The options that switch the aids on and say where they are, and the summary of their use."""

import argparse
import re
from collections.abc import Mapping
from typing import Any

from marg_fusion.cli.common import filter_options
from marg_fusion.errors import ParameterError
from marg_fusion.pipeline.aids.reports import AidReport
from marg_fusion.pipeline.aids.topics.kinds import AID_KINDS, AID_SETTINGS, AID_SWITCHES, AidKind
from marg_fusion.pipeline.aids.topics.outcome import Outcome
from marg_fusion.recordings import Recording
from marg_fusion.recordings.options import AID_COLUMN_OPTIONS
from marg_fusion.recordings.units import unit_names

# As in `inputs`: placeholder, meaning, and the kinds of file it is for.
AID_OPTIONS = {
    **{
        kind.option: (
            "TOPIC",
            f"bags: {kind.meaning} ({kind.type_names}), or none",
            "bag ulog ardupilot",
        )
        for kind in AID_KINDS
    },
    "speed_column": ("COLUMN", "CSV: the wheels' forward speed, or none", "csv"),
    "turn_rate_column": ("COLUMN", "CSV: their rate of turn to the left, or none", "csv"),
    "velocity_columns": ("E,N[,U]", "CSV: the GNSS velocity, or none", "csv"),
    "heading_column": ("COLUMN", "CSV: the yaw from east toward north, or none", "csv"),
    **{
        f"{keyword}_unit": ("UNIT", f"CSV: {unit_names(keyword)}, or a factor to SI", "csv")
        for keyword in AID_COLUMN_OPTIONS
    },
}


def add_switches(group: Any) -> None:
    for switch in (*AID_SWITCHES, *AID_SETTINGS):
        meaning = re.sub(r", from \S+$", ", found by type and name", switch.meaning)
        flag = "--" + switch.name.replace("_", "-")
        for name, text in ((flag, meaning), (f"--{switch.name}", argparse.SUPPRESS)):
            group.add_argument(name, nargs="?", const=True, type=_truth, metavar="BOOL", help=text)


def _truth(text: str) -> bool:
    try:
        return bool(filter_options.parse_value(AID_SWITCHES[0], text))
    except ParameterError:
        raise argparse.ArgumentTypeError(
            f"takes true or false, not {text!r}; if it stands alone, put it after the recording"
        ) from None


def switched_aids(arguments: argparse.Namespace) -> dict[str, Any]:
    """The `ReadOptions` that the switches decide. One that is typed outranks all else."""
    if not hasattr(arguments, AID_SWITCHES[0].name):
        return {}
    in_file = getattr(arguments, "in_params", {})
    used: list[AidKind] = []
    unused: list[AidKind] = []
    for kind, switch in zip(AID_KINDS, AID_SWITCHES, strict=True):
        if (is_on := getattr(arguments, switch.name)) is not None:
            (used if is_on else unused).append(kind)
        elif in_file.get(switch.name):
            used.append(kind)
    unset = (one.name for one in AID_SETTINGS if getattr(arguments, one.name) is None)
    settings = {name: in_file.get(name) for name in unset}
    return {"aids": tuple(kind.name for kind in used)} | settings | _without(*unused)


def _without(*kinds: AidKind) -> dict[str, Any]:
    """The `ReadOptions` that take back any naming of these aids."""
    columns = [AID_COLUMN_OPTIONS[keyword] for kind in kinds for keyword in kind.keywords]
    return dict.fromkeys([*columns, *(kind.option for kind in kinds)], "")


def aid_figures(recording: Recording, reports: Mapping[str, AidReport]) -> dict[str, Any]:
    """Of a recording, or of its last block."""
    feeds = recording.aid_topics.feeds if recording.aid_topics else ()
    feed_of = {keyword: feed for feed in feeds for keyword in feed.kind.keywords}
    keywords = (keyword for keyword in recording.aids if keyword in reports)
    outcomes = {key: Outcome.of(key, reports[key], feed_of.get(key)) for key in keywords}
    return {
        keyword: {
            "readings": one.received,
            "rejected_share": one.rejected_share,
            "cause": one.cause,
        }
        for keyword, one in outcomes.items()
    }


def aid_lines(figures: Mapping[str, Any]) -> list[str]:
    return [
        f"Aid {keyword}: {aid['rejected_share']:.1%} of {aid['readings']} readings rejected"
        + f" ({aid['cause']})" * bool(aid["cause"])
        if aid["readings"]
        else f"Aid {keyword}: no readings"
        for keyword, aid in figures.items()
    ]
