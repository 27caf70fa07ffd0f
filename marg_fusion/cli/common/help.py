"""--help shows a command's own options and the few shared ones that people use."""

import argparse
from typing import Any

_FOLDED_GROUPS = ("reading", "aids", "parameters", "each filter's parameters")
_OFTEN_USED = {"--imu-topic", "--rate", "--gyro-unit", "--accel-unit", "--use-odom"}
_OFTEN_USED |= {"--filter", "--use-mag", "--mounting-rpy"}


class _ShortHelp(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:  # type: ignore[override]
        for group in _folded(parser):
            group.description = None
            for action in group._group_actions:
                if _OFTEN_USED.isdisjoint(action.option_strings):
                    action.help = argparse.SUPPRESS
        parser.print_help()
        parser.exit()


def add_help_arguments(parser: argparse.ArgumentParser) -> None:
    """To a parser that has all its other arguments."""
    parser.add_argument("-h", "--help", action=_ShortHelp, nargs=0, help="show this help")
    if _folded(parser):
        parser.add_argument(
            "--help-all", action="help", help="also those for topics, columns, aids and parameters"
        )


def _folded(parser: argparse.ArgumentParser) -> list[Any]:
    return [group for group in parser._action_groups if group.title in _FOLDED_GROUPS]
