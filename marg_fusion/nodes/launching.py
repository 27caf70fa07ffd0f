"""Pieces that the launch files share."""

import atexit
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from marg_fusion.errors import MargFusionError

PACKAGE = "marg_fusion"


def shared_file(*parts: str) -> Path:
    return Path(get_package_share_directory(PACKAGE), *parts)


def text(name: str, default: str | None, meaning: str) -> DeclareLaunchArgument:
    return DeclareLaunchArgument(name, default_value=default, description=meaning)


def choice(name: str, choices: list[str], meaning: str) -> DeclareLaunchArgument:
    """The first choice is the default."""
    return DeclareLaunchArgument(
        name, default_value=choices[0], description=meaning, choices=choices
    )


def switch(name: str, meaning: str) -> DeclareLaunchArgument:
    return choice(name, ["false", "true", "False", "True"], meaning)


def is_on(given: Mapping[str, str], name: str) -> bool:
    return given.get(name, "").lower() == "true"


def describe(arguments: Sequence[DeclareLaunchArgument], create_actions: Any) -> LaunchDescription:
    """Declare the arguments, and call `create_actions` with their values as plain text."""

    def create(context: Any) -> list[Any]:
        return create_actions({a.name: context.launch_configurations[a.name] for a in arguments})

    return LaunchDescription([*arguments, OpaqueFunction(function=create)])


def settings_arguments() -> list[DeclareLaunchArgument]:
    """The arguments that `fusion_node` below reads."""
    return [
        text("params_file", "", "Your own parameters, in place of config/fusion.yaml"),
        text("preset", "", f"Settings for a kind of use: {', '.join(_presets())}"),
        text("imu_topic", "imu/data_raw", "The Imu input"),
        text("mag_topic", "imu/mag", "The MagneticField input"),
        text("accel_topic", "", "The accelerometer's Imu input, if imu_topic has only the gyro"),
        switch("rviz", "Start RViz"),
    ]


def filter_argument() -> DeclareLaunchArgument:
    return text("filter", "", "The algorithm, in place of the one in the parameters")


def fusion_node(
    given: Mapping[str, str],
    overrides: Mapping[str, Any],
    remappings: Sequence[tuple[str, str]] = (),
) -> Node:
    """Later sources win: config/fusion.yaml, the preset, params_file, the arguments."""
    files = [] if given["params_file"] else [shared_file("config", "fusion.yaml")]
    if preset := given["preset"]:
        if preset not in _presets():
            raise MargFusionError(f"preset must be one of {', '.join(_presets())}, not '{preset}'")
        files.append(shared_file("config", "presets", f"{preset}.yaml"))
    if given["params_file"]:
        files.append(existing_path(given, "params_file"))
    overrides = {**overrides, **({"filter": given["filter"]} if given.get("filter") else {})}
    if given["accel_topic"]:
        overrides["use_accel_topic"] = True
        remappings = [*remappings, ("imu/accel", given["accel_topic"])]
    if overrides:
        files.append(overriding_file(overrides))
    return Node(
        package=PACKAGE,
        executable="fusion_node",
        namespace=given.get("namespace") or None,
        parameters=[str(file) for file in files],
        remappings=[
            ("imu/data_raw", given["imu_topic"]),
            ("imu/mag", given["mag_topic"]),
            *remappings,
        ],
        output="screen",
    )


def tool(given: Mapping[str, str], *words: str) -> Node:
    """Run a marg-fusion command that publishes on the input topics."""
    return Node(
        package=PACKAGE,
        executable="marg-fusion",
        namespace=given.get("namespace") or None,
        arguments=list(words),
        remappings=[("imu/data_raw", given["imu_topic"]), ("imu/mag", given["mag_topic"])],
        output="screen",
    )


def rviz(given: Mapping[str, str], file: str, use_sim_time: bool = False) -> list[Node]:
    """Return RViz showing rviz/`file` if the `rviz` argument asks for it, or nothing."""
    if not is_on(given, "rviz"):
        return []
    try:  # Found missing any later, it would make launch abandon the nodes already started.
        get_package_share_directory("rviz2")
    except PackageNotFoundError:
        raise MargFusionError("rviz:=true needs RViz; install ros-$ROS_DISTRO-rviz2") from None
    viewer = Node(
        package="rviz2",
        executable="rviz2",
        namespace=given.get("namespace") or None,
        arguments=["-d", str(shared_file("rviz", file))],
        parameters=[{"use_sim_time": use_sim_time}],
        remappings=[("/imu/markers", "imu/markers")],
    )
    return [viewer]


def existing_path(given: Mapping[str, str], name: str) -> Path:
    """launch_ros would only warn about a missing file, and carry on without it."""
    path = Path(given[name]).expanduser()
    if not path.exists():
        raise MargFusionError(f"{name} {path} does not exist; check the path")
    return path


def overriding_file(values: Mapping[str, Any]) -> Path:
    """ROS ranks sections by their first mention, so only a new pattern outranks all before it."""
    with tempfile.NamedTemporaryFile("w", suffix=".yaml", delete=False) as file:
        yaml.safe_dump({"/**/*": {"ros__parameters": dict(values)}}, file)
    atexit.register(Path(file.name).unlink, missing_ok=True)
    return Path(file.name)


def _presets() -> list[str]:
    return sorted(path.stem for path in shared_file("config", "presets").glob("*.yaml"))
