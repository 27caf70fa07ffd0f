"""Play a bag or another recording through fusion_node, on the recording's clock.

ros2 launch marg_fusion replay.launch.py bag:=my_bag loop:=true rviz:=true
"""

import sys
from importlib.util import find_spec

from launch.actions import ExecuteProcess, LogInfo

from marg_fusion.errors import MargFusionError
from marg_fusion.nodes import launching
from marg_fusion.nodes.launch_arguments import choice, describe, is_on, switch, text
from marg_fusion.nodes.tools.bag_inputs import BagInputs, find_inputs, inertial_option
from marg_fusion.recordings import kind_of
from marg_fusion.recordings.options import NONE

USUAL = {"imu_topic": "imu/data_raw", "mag_topic": "imu/mag", "accel_topic": "imu/accel"}


def own_player(given, path, topics):
    options = ["--clock", "--keep-stamps", "--speed", given["rate"], *looping(given)]
    options += ["--listeners", given["listeners"]]
    if launching.is_set(given, "heading_is_bearing"):
        options += ["--heading-is-bearing", "true"]
    if topics:
        options += ["--imu-topic", inertial_option(topics), "--mag-topic", topics["mag_topic"]]
    for kind in launching.aids_in_use(given):
        name, value = (kind.option, topics[kind.option]) if topics else (kind.switch, "true")
        options += ["--" + name.replace("_", "-"), value]
    return [launching.tool(given, "replay", str(path), *options)]


def rosbag2_player(given, path, topics):
    """Only the inputs: an orientation or /tf recorded in the bag would fight with the node's."""
    heard = {name: given[name] for name in USUAL if given[name]}
    heard |= {k.option: given[k.option] or k.topic for k in launching.aids_in_use(given)}
    topics = topics or {name: absolute(topic) for name, topic in heard.items()}
    routes = {topic: absolute(heard[name]) for name, topic in topics.items() if topic != NONE}
    command = ["ros2", "bag", "play", str(path), "--clock", "--rate", given["rate"]]
    command += ["--start-paused", *looping(given), "--topics", *routes, "/tf_static", "--remap"]
    command += [f"{recorded}:={played}" for recorded, played in routes.items()]
    starter = [sys.executable, "-m", "marg_fusion.nodes.tools.bag_starter"]
    starter += [absolute(given["imu_topic"]), given["listeners"]]
    return [
        LogInfo(msg=f"Playing {', '.join(routes)}"),
        *(
            ExecuteProcess(cmd=words, name=name, output="screen", on_exit=launching.end_if_refused)
            for name, words in (("player", command), ("starter", starter))
        ),
    ]


def looping(given):
    return ["--loop"] if is_on(given, "loop") else []


def absolute(topic):
    return "/" + topic.lstrip("/")


def create_actions(given):
    path = launching.existing_path(given, "bag")
    if not given["listeners"].isdecimal():
        raise MargFusionError(f"listeners must be a whole number, not '{given['listeners']}'")
    is_bag = kind_of(path) == "bag"
    aids = launching.aids_in_use(given)
    topics, are_standard = find_inputs(path, given, aids) if is_bag else BagInputs({})
    suits_rosbag2 = is_bag and are_standard and path.suffix.lower() not in (".bag", ".yaml")
    if given["player"] == "rosbag2" and not suits_rosbag2:
        raise MargFusionError(
            f"{path} is no ROS 2 bag with Imu and MagneticField topics; leave player:=rosbag2 out"
        )
    uses_rosbag2 = given["player"] == "rosbag2" or (
        given["player"] == "auto" and suits_rosbag2 and find_spec("ros2bag")
    )
    # These can pick one of the bag's topics, but the node cannot listen to them.
    unfit = [n for n in USUAL if absolute(given[n]) in ("/imu/data", f"/{NONE}") or ":" in given[n]]
    given = given | {name: USUAL[name] for name in unfit}
    overrides = {"use_sim_time": True}
    if not uses_rosbag2:  # Ours unites the gyro and the accelerometer, and makes a bearing a yaw.
        given["accel_topic"], overrides["heading_is_bearing"] = "", False
    elif topics:
        given["accel_topic"] = USUAL["accel_topic"] if "accel_topic" in topics else ""
    return [
        *launching.rviz(given, "fusion.rviz", use_sim_time=True),
        launching.fusion_node(given, overrides),
        *(rosbag2_player if uses_rosbag2 else own_player)(given, path, topics),
    ]


def generate_launch_description():
    arguments = [
        text("bag", None, "A ROS 2 bag, or any recording that marg-fusion reads"),
        text("rate", "1.0", "Multiple of real time"),
        text("listeners", "0", "Start only when imu/data has this many subscribers"),
        switch("loop", "Rewind at the end"),
        choice(
            "player",
            ["auto", "rosbag2", "marg-fusion"],
            "auto takes 'ros2 bag play' for a ROS 2 bag if it is installed",
        ),
        *launching.settings_arguments(),
        *launching.aid_arguments(),
        launching.filter_argument(),
    ]
    return describe(arguments, create_actions)
