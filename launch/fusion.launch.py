"""Run fusion_node on a robot.

ros2 launch marg_fusion fusion.launch.py preset:=wheeled_robot imu_topic:=/my_imu/raw
"""

from marg_fusion.nodes import launching
from marg_fusion.nodes.launch_arguments import describe, is_on, switch, text


def create_actions(given):
    use_sim_time = is_on(given, "use_sim_time")
    return [
        launching.fusion_node(given, {"use_sim_time": True} if use_sim_time else {}),
        *launching.rviz(given, "fusion.rviz", use_sim_time),
    ]


def generate_launch_description():
    arguments = [
        *launching.settings_arguments(),
        *launching.aid_arguments(),
        launching.filter_argument(),
        text("namespace", "", "Namespace of the node and its topics"),
        switch("use_sim_time", "Follow /clock"),
    ]
    return describe(arguments, create_actions)
