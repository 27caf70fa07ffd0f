"""replay.launch.py on bags with a robot's own topic names, under either player."""

import sys

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from ros_harness import START_NS, orientations, require, stamp_ns
from sensor_msgs.msg import Imu

from marg_fusion import MargFusionError, rotation
from marg_fusion.nodes.tools import bag_starter
from marg_fusion.nodes.tools.bag_inputs import find_inputs
from marg_fusion.recordings.bags import messages
from marg_fusion.recordings.bags.writer import writing_bag
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import PERFECT, simulate

STILL = simulate(motions.still((0.3, -0.2, 1.0)), 1.0, sensor=PERFECT)
STAMPS_NS = STILL.exact_stamps_ns() + START_NS
USUAL = {"imu_topic": "imu/data_raw", "mag_topic": "imu/mag", "accel_topic": ""}


def write_bag(path, *topics):
    def series(topic):
        if "mag" in topic:
            return messages.magnetic_field(topic, STAMPS_NS, "board", STILL.mag)
        gyro, accel = (STILL.gyro + 1e-9) * ("accel" not in topic), STILL.accel
        return messages.imu(topic, STAMPS_NS, "board", gyro, accel * ("gyro" not in topic))

    with writing_bag(path) as bag:
        bag.write(*map(series, topics))
    return path


@pytest.mark.parametrize("has_rosbags", [True, False])
def test_the_inputs_are_found_by_type_or_picked_by_name(tmp_path, monkeypatch, has_rosbags):
    one = write_bag(tmp_path / "one", "/x/imu/data", "/x/imu/data_raw", "/x/mag")
    two = write_bag(tmp_path / "two", "/a/imu", "/b/imu")
    none = write_bag(tmp_path / "none", "/mag")
    if not has_rosbags:
        monkeypatch.setitem(sys.modules, "marg_fusion.recordings.bags.nested", None)
    found = {"imu_topic": "/x/imu/data_raw", "mag_topic": "/x/mag"}
    assert find_inputs(one, USUAL) == (found, True)
    assert find_inputs(one, USUAL | {"mag_topic": "none"}).topics["mag_topic"] == "none"
    picked = find_inputs(two, USUAL | {"imu_topic": "b/imu"})
    assert picked.topics == {"imu_topic": "/b/imu", "mag_topic": "none"}
    with pytest.raises(MargFusionError, match=r"choose with imu_topic:= from /a/imu.*/b/imu"):
        find_inputs(two, USUAL)
    with pytest.raises(MargFusionError, match="record the IMU's topic"):
        find_inputs(none, USUAL)
    assert find_inputs(tmp_path, USUAL).topics == {}


def test_the_starter_waits_until_the_node_has_found_the_publisher(ros, fusion):
    fusion.start(None, "-r", "imu/data_raw:=/played")
    ros.timeout_s = 1.5
    with pytest.raises(MargFusionError, match="gave up"):
        bag_starter.wait_until_heard(ros, "/played")
    ros.timeout_s = 60.0
    publisher = ros.node.create_publisher(Imu, "/played", 1)
    bag_starter.wait_until_heard(ros, "/played")
    publisher.publish(Imu())
    ros.wait_for_count(fusion.outputs, 1)


@pytest.mark.parametrize("player", ["marg-fusion", "rosbag2"])
@pytest.mark.parametrize(
    "topics", [("/imu/data", "/compass/mag"), ("/cam/accel/sample", "/cam/gyro/sample", "/mag")]
)
def test_a_bag_is_played_whole_and_its_end_is_no_error(ros, tmp_path, player, topics):
    require("ros2bag" if player == "rosbag2" else "launch_ros")
    outputs = ros.listen(Imu, "/imu/data")
    bag = write_bag(tmp_path / "bag.db3", *topics)
    launch = ros.launch("replay.launch.py", bag=bag, player=player)
    ros.wait_for_count(outputs, len(STAMPS_NS))
    assert list(map(stamp_ns, outputs)) == STAMPS_NS.tolist()
    assert np.degrees(rotation.angle_between(orientations(outputs), STILL.truth))[-1] < 0.1
    for _ in range(3):  # Longer than a silence takes to count.
        status = ros.wait_for_status(lambda values: values["clock paused"] == "True")
    assert status["level"] != DiagnosticStatus.ERROR
    assert "[ERROR]" not in launch.output
