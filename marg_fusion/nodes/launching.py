"""Pieces that the launch files share."""

import atexit
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch_ros.actions import Node

from marg_fusion.errors import MargFusionError
from marg_fusion.nodes import rviz_view
from marg_fusion.nodes.launch_arguments import Argument, is_on, switch, text
from marg_fusion.nodes.main import REFUSED
from marg_fusion.pipeline.aids.topics.kinds import AID_KINDS, AidKind
from marg_fusion.pipeline.configuration.parameter_file import read_parameter_file
from marg_fusion.text_files import read_yaml

PACKAGE = "marg_fusion"
_BAD_USAGE = 2  # The exit status of argparse.


def shared_file(*parts: str) -> Path:
    return Path(get_package_share_directory(PACKAGE), *parts)


def settings_arguments() -> list[Argument]:
    """The arguments that `fusion_node` below reads."""
    return [
        text("params_file", "", "Your own parameters, in place of config/fusion.yaml"),
        text("preset", "", f"Settings for a kind of use: {', '.join(_presets())}"),
        text("imu_topic", "imu/data_raw", "The Imu input"),
        text("mag_topic", "imu/mag", "The MagneticField input"),
        text("accel_topic", "", "The accelerometer's Imu input, if imu_topic has only the gyro"),
        switch("rviz", "Start RViz"),
    ]


def aid_arguments() -> list[Argument]:
    """Further arguments that `fusion_node` reads, where a launch file has them."""
    return [
        text("odom_topic", "", "The wheels' own odometry; naming it sets use_odom"),
        text(
            "gnss_velocity_topic",
            "",
            "A GNSS velocity or NavSatFix; naming it sets use_gnss_velocity",
        ),
        text("heading_topic", "", "A true heading; naming it sets use_heading"),
    ]


def aids_in_use(given: Mapping[str, str]) -> list[AidKind]:
    return [kind for kind in AID_KINDS if is_set(given, kind.switch)]


def is_set(given: Mapping[str, str], parameter: str) -> bool:
    """Whether the files and arguments turn on this parameter of fusion_node."""
    return (_chosen_values(given, "fusion_node") | _aid_switches(given)).get(parameter) is True


def _aid_switches(given: Mapping[str, str]) -> dict[str, bool]:
    named = (kind for kind in AID_KINDS if given.get(kind.option))
    return {kind.switch: given[kind.option].lower() != "none" for kind in named}


def _aid_remappings(given: Mapping[str, str]) -> list[tuple[str, str]]:
    return [(kind.topic, given[kind.option]) for kind in AID_KINDS if given.get(kind.option)]


def filter_argument() -> Argument:
    return text("filter", "", "The algorithm, in place of the one in the parameters")


def fusion_node(
    given: Mapping[str, str],
    overrides: Mapping[str, Any],
    remappings: Sequence[tuple[str, str]] = (),
) -> Node:
    """Later sources win: config/fusion.yaml, the preset, params_file, the arguments."""
    files = [] if given["params_file"] else [shared_file("config", "fusion.yaml")]
    files += _chosen_files(given)
    overrides = {**overrides, **({"filter": given["filter"]} if given.get("filter") else {})}
    if given["accel_topic"]:
        overrides["use_accel_topic"] = True
        remappings = [*remappings, ("imu/accel", given["accel_topic"])]
    overrides = _aid_switches(given) | overrides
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
            *_aid_remappings(given),
            *remappings,
        ],
        output="screen",
        on_exit=end_if_refused,
    )


def tool(given: Mapping[str, str], *words: str) -> Node:
    """Run a marg-fusion command that publishes on the input topics."""
    return Node(
        package=PACKAGE,
        executable="marg-fusion",
        namespace=given.get("namespace") or None,
        arguments=list(words),
        remappings=[
            ("imu/data_raw", given["imu_topic"]),
            ("imu/mag", given["mag_topic"]),
            *_aid_remappings(given),
        ],
        output="screen",
        on_exit=end_if_refused,
    )


def end_if_refused(event: Any, context: Any) -> None:
    """An `on_exit`. A crash ends nothing else: this launch file may be part of a whole robot's."""
    if event.returncode in (REFUSED, _BAD_USAGE) and not context.is_shutdown:
        raise MargFusionError(f"{event.process_name} has given up; it says why above")


def rviz(
    given: Mapping[str, str], file: str, use_sim_time: bool = False, filters: Sequence[str] = ()
) -> list[Node]:
    """Return RViz showing rviz/`file` if the `rviz` argument asks for it, or nothing."""
    if not is_on(given, "rviz"):
        return []
    try:  # Found missing any later, it would make launch abandon the nodes already started.
        get_package_share_directory("rviz2")
    except PackageNotFoundError:
        raise MargFusionError("rviz:=true needs RViz; install ros-$ROS_DISTRO-rviz2") from None
    values = _chosen_values(given, f"{Path(file).stem}_node")
    path = shared_file("rviz", file)
    shipped = read_yaml(path)
    view = rviz_view.fitted(shipped, values, filters)
    viewer = Node(
        package="rviz2",
        executable="rviz2",
        namespace=given.get("namespace") or None,
        arguments=["-d", str(path if view == shipped else _temporary_file(view, ".rviz"))],
        parameters=[{"use_sim_time": use_sim_time}],
        remappings=[("/imu/markers", "imu/markers")],
    )
    # RViz calls its fixed frame missing until a transform names it, and ours may be off.
    frame = rviz_view.fixed_frame(view)
    anchor = Node(
        package="tf2_ros",
        executable="static_transform_publisher",
        arguments=["--frame-id", frame, "--child-frame-id", f"{frame}_rviz"],
    )
    return [viewer, anchor]


def existing_path(given: Mapping[str, str], name: str) -> Path:
    """launch_ros would only warn about a missing file, and carry on without it."""
    path = Path(given[name]).expanduser()
    if not path.exists():
        raise MargFusionError(f"{name} {path} does not exist; check the path")
    return path


def overriding_file(values: Mapping[str, Any]) -> Path:
    """ROS ranks sections by their first mention, so only a new pattern outranks all before it."""
    return _temporary_file({"/**/*": {"ros__parameters": dict(values)}}, ".yaml")


def _temporary_file(content: Any, suffix: str) -> Path:
    with tempfile.NamedTemporaryFile("w", suffix=suffix, delete=False) as file:
        yaml.safe_dump(content, file)
    atexit.register(Path(file.name).unlink, missing_ok=True)
    return Path(file.name)


def _chosen_values(given: Mapping[str, str], node_name: str) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for chosen in _chosen_files(given):
        with suppress(MargFusionError):  # The node will explain.
            values |= read_parameter_file(chosen, node_name)
    return values


def _chosen_files(given: Mapping[str, str]) -> list[Path]:
    files = []
    if preset := given.get("preset"):
        if preset not in _presets():
            raise MargFusionError(f"preset must be one of {', '.join(_presets())}, not '{preset}'")
        files.append(shared_file("config", "presets", f"{preset}.yaml"))
    if given["params_file"]:
        files.append(existing_path(given, "params_file"))
    return files


def _presets() -> list[str]:
    return sorted(path.stem for path in shared_file("config", "presets").glob("*.yaml"))
