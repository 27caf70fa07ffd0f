"""Launch arguments that belong to one launch file, wherever it is included.

launch keeps every file's arguments in one table. An included file would take its parent's and its
siblings' values for any name that they share, and leave its own defaults behind for them.
"""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, LogInfo, OpaqueFunction
from launch.launch_description import LaunchDescription
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

from marg_fusion.errors import MargFusionError

_INHERITED = {"use_sim_time"}  # A whole robot has one clock.
_OF_LAUNCH = ("launch-prefix", "emulate_tty", "sigterm_timeout", "sigkill_timeout", "log_")


class Argument(DeclareLaunchArgument):
    """--show-args lists it, but it sets nothing in launch's table."""

    def execute(self, context: Any) -> None:
        pass


def text(name: str, default: str | None, meaning: str) -> Argument:
    return Argument(name, default_value=default, description=meaning)


def choice(name: str, choices: list[str], meaning: str) -> Argument:
    """The first choice is the default."""
    return Argument(name, default_value=choices[0], description=meaning, choices=choices)


def switch(name: str, meaning: str) -> Argument:
    return choice(name, ["false", "true", "False", "True"], meaning)


def is_on(given: Mapping[str, str], name: str) -> bool:
    return given.get(name, "").lower() == "true"


def describe(arguments: Sequence[Argument], create_actions: Any) -> LaunchDescription:
    """Declare the arguments, and call `create_actions` with their values as plain text."""

    def create(context: Any) -> list[Any]:
        table, passed = context.launch_configurations, _passed_names(context)
        own = passed | (_INHERITED & table.keys())
        given = {one.name: _value(one, one.name in own, context) for one in arguments}
        notes = []
        if unknown := sorted(n for n in passed - given.keys() if not n.startswith(_OF_LAUNCH)):
            notes.append(f"has no argument {', '.join(unknown)}; see --show-args")
        if foreign := [name for name in given if table.get(name, given[name]) != given[name]]:
            notes.append(f"leaves {', '.join(foreign)} to other files; pass one to use it here")
        logs = [LogInfo(msg=f"marg_fusion's launch file {note}") for note in notes]
        return [*logs, *create_actions(given)]

    return LaunchDescription([*arguments, OpaqueFunction(function=create)])


def _value(argument: Argument, is_given: bool, context: Any) -> str:
    if not is_given:
        if argument.default_value is None:
            raise MargFusionError(f"give {argument.name}:=, which is: {argument.description}")
        return str(perform_substitutions(context, argument.default_value))
    value = str(context.launch_configurations[argument.name])
    if argument.choices and value not in argument.choices:
        choices = ", ".join(argument.choices)
        raise MargFusionError(f"{argument.name} must be one of {choices}, not '{value}'")
    return value


def _passed_names(context: Any) -> set[str]:
    """Those of the include that led here; 'ros2 launch' makes one of its command line.

    launch does not tell a file who includes it. But it visits depth first, so that is on the stack.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        for include in frame.f_locals.values():
            if isinstance(include, IncludeLaunchDescription):
                return {
                    perform_substitutions(context, normalize_to_list_of_substitutions(name))
                    for name, _ in include.launch_arguments
                }
    return set(context.launch_configurations)
