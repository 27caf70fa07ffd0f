"""Stream a simulated hand-held sensor through fusion_node, until stopped.

ros2 launch marg_fusion demo.launch.py rviz:=true
"""

from marg_fusion.nodes import launching
from marg_fusion.nodes.launch_arguments import describe


def create_actions(given):
    return [
        launching.fusion_node(given, {}),
        launching.tool(given, "demo", "--stream"),
        *launching.rviz(given, "fusion.rviz"),
    ]


def generate_launch_description():
    arguments = [*launching.settings_arguments(), launching.filter_argument()]
    return describe(arguments, create_actions)
