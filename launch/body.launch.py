"""Run body_node for one person or mechanism. Launch it once for each, in a namespace of its own.

ros2 launch marg_fusion body.launch.py namespace:=alice height:=1.68 calibration_file:=alice.yaml
"""

import yaml
from launch_ros.actions import Node

from marg_fusion.nodes import launching
from marg_fusion.nodes.launch_arguments import describe, is_on, switch, text

PARAMETERS = {
    "skeleton": "full_body, arm or a YAML file",
    "calibration_file": "Read at the start if it exists; each calibration saves it",
    "pose": "The calibration pose: n_pose (arms down) or t_pose (arms out)",
    "height": "Of the person, in metres",
    "shoe_length": "Of the person, in metres",
    "position": "Where the body stands, as in [0.0, 1.0, 0.0]",
    "use_mag": "false if the sensors have no magnetometers",
}


def create_actions(given):
    use_sim_time = is_on(given, "use_sim_time")
    file = launching.shared_file("config", "body.yaml")
    if given["params_file"]:
        file = launching.existing_path(given, "params_file")
    overrides = {name: given[name] for name in PARAMETERS if given[name]}
    for name in overrides.keys() - {"skeleton", "calibration_file"}:  # Those two stay text.
        overrides[name] = yaml.safe_load(overrides[name])
    overrides |= {"use_sim_time": True} if use_sim_time else {}
    files = [file, launching.overriding_file(overrides)] if overrides else [file]
    node = Node(
        package=launching.PACKAGE,
        executable="body_node",
        namespace=given["namespace"] or None,
        parameters=[str(path) for path in files],
        output="screen",
        on_exit=launching.end_if_refused,
    )
    return [node, *launching.rviz(given, "body.rviz", use_sim_time)]


def generate_launch_description():
    arguments = [
        *(text(name, "", meaning) for name, meaning in PARAMETERS.items()),
        text("params_file", "", "Your own parameters, in place of config/body.yaml"),
        text("namespace", "", "Namespace of the node, its topics and its frames"),
        switch("rviz", "Start RViz"),
        switch("use_sim_time", "Follow /clock"),
    ]
    return describe(arguments, create_actions)
