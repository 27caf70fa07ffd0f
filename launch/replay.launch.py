"""Play a bag or another recording through fusion_node, on the recording's clock.

ros2 launch marg_fusion replay.launch.py bag:=my_bag loop:=true rviz:=true
"""

from importlib.util import find_spec

from launch.actions import ExecuteProcess

from marg_fusion.nodes import launching


def player(given):
    path = launching.existing_path(given, "bag")
    loop = ["--loop"] if launching.is_on(given, "loop") else []
    is_bag = path.is_dir() or path.suffix.lower() in (".mcap", ".db3")
    if given["player"] == "marg-fusion" or (
        given["player"] == "auto" and not (is_bag and find_spec("ros2bag"))
    ):
        options = ["--clock", "--keep-stamps", "--speed", given["rate"], *loop]
        return launching.tool(given, "replay", str(path), *options)
    # Only the inputs: an orientation or /tf recorded in the bag would fight with the node's.
    topics = ["/" + given[name].lstrip("/") for name in ("imu_topic", "mag_topic")]
    options = ["--clock", "--rate", given["rate"], "--delay", "1", *loop]
    return ExecuteProcess(
        cmd=["ros2", "bag", "play", str(path), *options, "--topics", *topics, "/tf_static"],
        output="screen",
    )


def create_actions(given):
    return [
        launching.fusion_node(given, {"use_sim_time": True}),
        player(given),
        *launching.rviz(given, "fusion.rviz", use_sim_time=True),
    ]


def generate_launch_description():
    arguments = [
        launching.text("bag", None, "A ROS 2 bag, or any recording that marg-fusion reads"),
        launching.text("rate", "1.0", "Multiple of real time"),
        launching.switch("loop", "Rewind at the end"),
        launching.choice(
            "player",
            ["auto", "rosbag2", "marg-fusion"],
            "auto takes 'ros2 bag play' for a ROS 2 bag if it is installed",
        ),
        *launching.settings_arguments(),
        launching.filter_argument(),
    ]
    return launching.describe(arguments, create_actions)
