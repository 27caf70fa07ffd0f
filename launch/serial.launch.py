"""Read a serial board, and fuse its readings.

ros2 launch marg_fusion serial.launch.py port:=/dev/ttyUSB0 rviz:=true
ros2 launch marg_fusion serial.launch.py board:=xsens emulate:=true rviz:=true
"""

import json
import os
import tempfile
from pathlib import Path

from launch.actions import ExecuteProcess
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

from marg_fusion.errors import MargFusionError
from marg_fusion.nodes import launching
from marg_fusion.nodes.launch_arguments import choice, describe, is_on, switch, text
from marg_fusion.protocols import PROTOCOLS

USUAL_EMULATED_BOARD = "witmotion"


def bridge(given, port):
    """Later sources win: the board's file in config/boards, board_file, the arguments."""
    files = []
    if given["board"] != "auto":
        files.append(launching.shared_file("config", "boards", f"{given['board']}.yaml"))
    if given["board_file"]:
        files.append(launching.existing_path(given, "board_file"))
    overrides = {"port": port and json.dumps(port, ensure_ascii=False), "baud": given["baud"]}
    arguments = [word for file in files for word in ("--params-file", str(file))]
    for name, value in overrides.items():
        if value:  # The second form outranks a section that names the node, but fits no namespace.
            arguments += ["-p", f"{name}:={value}", "-p", f"serial_bridge:{name}:={value}"]
    return Node(
        package=launching.PACKAGE,
        executable="serial_bridge",
        namespace=given["namespace"] or None,
        ros_arguments=arguments,
        remappings=[("imu/data_raw", given["imu_topic"]), ("imu/mag", given["mag_topic"])],
        output="screen",
        on_exit=launching.end_if_refused,
    )


def emulator(given, port):
    board = USUAL_EMULATED_BOARD if given["board"] == "auto" else given["board"]
    tool = ExecutableInPackage(package=launching.PACKAGE, executable="marg-fusion")
    return ExecuteProcess(cmd=[tool, "emulate", board, "--link", port], output="screen")


def create_actions(given):
    port, actions = given["port"], []
    if is_on(given, "emulate"):
        if port:
            raise MargFusionError("emulate:=true makes a port of its own; leave port out")
        port = str(Path(tempfile.gettempdir(), f"marg_fusion_board_{os.getpid()}"))
        actions.append(emulator(given, port))
    elif not port and not given["board_file"]:
        raise MargFusionError("give port:=/dev/ttyUSB0 or the like, or emulate:=true")
    return [
        # First: if RViz is not installed, launch gives up and would orphan earlier processes.
        *launching.rviz(given, "fusion.rviz"),
        *actions,
        bridge(given, port),
        launching.fusion_node(given, {}),
    ]


def generate_launch_description():
    arguments = [
        text("port", "", "A device path, a pyserial URL or udp://ADDRESS:PORT"),
        choice("board", ["auto", *PROTOCOLS], "The file of config/boards to use"),
        text("baud", "", "In place of the board's usual one; 0 finds it"),
        text("board_file", "", "Your own parameters for serial_bridge"),
        switch("emulate", "Play the board on a pseudo-terminal"),
        *launching.settings_arguments(),
        *launching.aid_arguments(),
        launching.filter_argument(),
        text("namespace", "", "Namespace of the nodes and their topics"),
    ]
    return describe(arguments, create_actions)
