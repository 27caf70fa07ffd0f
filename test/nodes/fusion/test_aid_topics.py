"""Wheels, GNSS velocity and heading, through a real node."""

import subprocess
import sys
from dataclasses import replace

import aid_support as aided
import numpy as np
import pytest
from bag_support import ROS2, sensor_messages, write_bag
from bag_support import START_NS as BAG_START_NS
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import QuaternionStamped, TwistStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from ros_harness import ROOT, START_NS, orientations, require, stamp_ns
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import Float64

from marg_fusion import fuse, rotation
from marg_fusion.nodes.tools.aid_player import AidPlayer
from marg_fusion.nodes.tools.player import pack_recording
from marg_fusion.pipeline.aids.topics.kinds import AID_KINDS
from marg_fusion.recordings import ReadOptions, read_recording
from marg_fusion.simulation import driving

RUN = aided.aided_drive()
ALL = {"use_mag": False, "use_odom": True, "use_gnss_velocity": True, "use_heading": True}
EVERY_AID = ReadOptions(with_truth=False, aids=tuple(kind.name for kind in AID_KINDS))


def apart_deg(outputs, expected):
    return np.degrees(rotation.angle_between(orientations(outputs), expected))


def wait_until_subscribed(ros, fusion, *topics):
    ros.wait_until(lambda: all(map(ros.node.count_subscribers, topics)), "subscriptions")
    ros.connect(fusion.name)


def with_messages(samples, rows, publishers):
    """Publish what rosbags has serialised, in the order in which a bag would hold it."""
    rows = sorted(rows, key=lambda row: row[1], reverse=True)
    for sample in samples:
        while rows and rows[-1][1] <= sample.stamp_ns:
            topic, _, message = rows.pop()
            publishers[topic].publish(bytes(ROS2.serialize_cdr(message, message.__msgtype__)))
        yield sample


def test_a_node_started_in_a_slow_turn_follows_it_with_odom(ros, fusion):
    t = driving.clock(20.0, 50)
    noise = np.random.default_rng(3).standard_normal((2, len(t))) * 0.003
    turn = replace(
        driving.drive(t, 0.2, 0.03),
        mag=None,
        speed=driving.every(0.2 + noise[0], 2),
        turn_rate=driving.every(0.03 + noise[1], 2),
    )
    fusion.player.aids = AidPlayer(ros.node, turn)
    fusion.start({"use_mag": False, "use_odom": True})
    wait_until_subscribed(ros, fusion, "/odom")
    assert apart_deg(fusion.play(turn), turn.truth).max() < 3.0
    assert np.degrees(rotation.angle_between(fuse(*turn.samples).orientation, turn.truth))[-1] > 10


def test_the_node_gives_what_fuse_gives_for_a_bag(ros, fusion, tmp_path):
    """The IMU is turned, and the aids are stamped ahead of it."""
    run, antennas = aided.with_turned_imu(RUN), rotation.about_vertical(0.5)
    links = ("base_link", "imu", aided.TURNED), ("base_link", "gps", antennas)
    run = replace(run, heading=run.heading + 0.5)
    options = {"shift_ns": 30_000_000, "variances": (0.1, 0.1, 0.1, -1, 0, 0)}
    rows = [*aided.all_messages(run, **options), aided.static(*links)]
    recorded = read_recording(write_bag(tmp_path / "bag", rows), EVERY_AID)
    offline = fuse(*recorded.samples, **recorded.aids, **recorded.with_mountings({}))

    types = {"/odom": Odometry, "/gnss/heading": QuaternionStamped}
    types["/gnss/velocity"] = TwistWithCovarianceStamped
    for link in links:
        ros.publish_static(*link)
    fusion.start(ALL, "--params-file", str(ROOT / "config/presets/no_magnetometer.yaml"))
    publishers = {topic: ros.node.create_publisher(types[topic], topic, 1000) for topic in types}
    wait_until_subscribed(ros, fusion, *types)
    samples = pack_recording(run, BAG_START_NS, "imu")
    outputs = fusion.send(with_messages(samples, aided.aid_messages(run, **options), publishers))
    assert apart_deg(outputs, offline.orientation).max() < 0.001
    assert apart_deg(outputs, run.truth)[-100:].max() < 2.0
    status = ros.wait_for_status(lambda values: values["odom messages"] == "300")
    assert (status["gnss_velocity messages"], status["heading messages"]) == ("60", "120")
    for keyword in RUN.aids:
        assert float(status[f"{keyword} rejected (%)"]) < 10.0


@pytest.mark.filterwarnings("ignore:The stamps on")
def test_what_real_drivers_send_gives_what_it_gives_in_a_bag(ros, fusion, tmp_path):
    rows = list(aided.as_drivers_send(RUN, shift_ns=-4 * 10**9))
    path = write_bag(tmp_path / "bag", [*rows, *sensor_messages(RUN)])
    recorded = read_recording(path, replace(EVERY_AID, heading_is_bearing=True))
    types = {"/odom": TwistStamped, "/gnss/velocity": NavSatFix, "/gnss/heading": Float64}
    fusion.start(ALL | {"heading_is_bearing": True})
    publishers = {topic: ros.node.create_publisher(types[topic], topic, 1000) for topic in types}
    wait_until_subscribed(ros, fusion, *types)
    outputs = fusion.send(with_messages(pack_recording(RUN, BAG_START_NS), rows, publishers))
    assert apart_deg(outputs, fuse(*recorded.samples, **recorded.aids).orientation).max() < 0.001
    assert apart_deg(outputs, RUN.truth)[-100:].max() < 2.0


def test_aids_are_switched_live_and_follow_base_frame(ros, fusion):
    run = aided.with_turned_imu(RUN)
    ros.publish_static("base_link", "imu_link", aided.TURNED)
    fusion.player.aids = AidPlayer(ros.node, run)
    depth = {"qos_overrides./odom.subscription.depth": 500}
    fusion.start({"use_mag": False, "base_frame": "base_link", **depth})
    status = ros.wait_for_status()
    assert not [key for key in status if "odom" in key]
    assert ros.node.count_subscribers("/odom") == 0
    samples = list(pack_recording(run, START_NS))
    outputs = fusion.send(samples[:100])
    fusion.set(use_odom=True, use_gnss_velocity=True, use_heading=True)
    wait_until_subscribed(ros, fusion, "/odom", "/gnss/velocity", "/gnss/heading")
    outputs += fusion.send(samples[100:500])
    fusion.set(use_odom=False, use_gnss_velocity=False, use_heading=False)
    outputs += fusion.send(samples[500:])
    aids = {keyword: aid.copy() for keyword, aid in RUN.aids.items()}
    for aid in aids.values():
        aid[:100] = aid[500:] = np.nan
    assert apart_deg(outputs, fuse(*RUN.samples, **aids).orientation).max() < 0.001
    assert apart_deg(outputs, RUN.truth)[-1] < 2.0


def test_faulty_aids_are_named_and_delay_nothing(ros, fusion):
    odom = ros.node.create_publisher(Odometry, "odom", 1000)
    heading = ros.node.create_publisher(QuaternionStamped, "gnss/heading", 1000)
    for topic in ("/ublox/fix_velocity", "/cmd_vel"):
        ros.node.create_publisher(TwistStamped, topic, 1)
    fusion.start(ALL)
    assert ros.wait_for_problem("gnss_velocity_silent").endswith(
        "topics seen: /ublox/fix_velocity. Remap, as in '-r gnss/velocity:=/ublox/fix_velocity'."
    )
    wait_until_subscribed(ros, fusion, "/odom", "/gnss/heading")
    bare = replace(RUN, speed=None, turn_rate=None, velocity=None, heading=None)
    samples = list(pack_recording(bare, START_NS))

    def packed(message):
        return bytes(ROS2.serialize_cdr(message, message.__msgtype__))

    def spoilt(part):
        for index, sample in enumerate(part):
            odom.publish(packed(aided.odometry(START_NS - 3 * 10**9, 9.0, 1.0)))
            zero = packed(aided.heading(sample.stamp_ns, (0.0, 0.0, 0.0, 0.0)))
            heading.publish(zero[: 24 if index % 3 == 0 else None])
            yield sample

    outputs = fusion.send(spoilt(samples[:90]))
    assert list(map(stamp_ns, outputs)) == [sample.stamp_ns for sample in samples[:90]]
    assert apart_deg(outputs, fuse(*RUN.samples).orientation[:90]).max() < 0.001
    ros.wait_for_log(fusion.process, "s behind the IMU's, and not steadily")
    ros.wait_for_log(fusion.process, "/gnss/heading are dropped: not a unit quaternion")
    status = ros.wait_for_status()
    assert "which listens to /imu/data" in status["problem: odom_feedback"]  # As this test does.
    assert status["speed rejected (%)"] == status["heading rejected (%)"] == "100"
    assert status["turn_rate cause"] == "stamped over 1 s behind the IMU"
    assert status["heading cause"] == "not a unit quaternion; cut short"

    for sample in samples[90:100]:
        odom.publish(packed(aided.odometry(0, 3.0, 0.0)))
        fusion.send([sample])
    ros.wait_for_log(fusion.process, "The stamps on /odom are zero")
    ros.node.create_publisher(Odometry, "gnss/velocity", 1)
    wrong = "It has nav_msgs/msg/Odometry, which cannot be taken"
    ros.wait_for_status(lambda values: wrong in values["problem: gnss_velocity_silent"])


def test_the_nodes_own_output_is_refused_as_a_heading(ros):
    node = ros.start_node("fusion_node", {"use_heading": True}, "-r", "gnss/heading:=imu/data")
    assert ros.wait_for_exit(node) != 0
    assert "gnss/heading is this node's own output" in node.output


def test_another_filter_draws_one_warning(ros, fusion):
    fusion.player.aids = AidPlayer(ros.node, replace(RUN, velocity=None))
    run = replace(RUN, velocity=None)
    fusion.start(ALL | {"filter": "madgwick", "initial_gyro_bias": list(driving.BIAS)})
    fusion.play(run)
    for _ in range(3):  # Longer than a silence takes to count.
        status = ros.wait_for_status()
    assert status["level"] != DiagnosticStatus.OK
    assert [key for key in status if "odom" in key or "gnss" in key] == []
    assert fusion.process.output.count("aids are ignored") == 1
    fusion.set(filter="kalman")
    assert "problem: aids_ignored" not in ros.wait_for_status(lambda v: "odom messages" in v)


def test_nav_msgs_is_not_imported_unless_used():
    program = (
        "import sys, marg_fusion.nodes.fusion.node, marg_fusion.nodes.tools.player; "
        "assert 'nav_msgs' not in sys.modules"
    )
    subprocess.check_call([sys.executable, "-c", program])


def test_the_players_messages_are_what_rclpy_reads():
    wheels, velocity, heading = next(pack_recording(RUN, START_NS)).aids
    twist = deserialize_message(wheels[1], Odometry).twist.twist
    assert (twist.linear.x, twist.angular.z) == (RUN.speed[0], RUN.turn_rate[0])
    assert deserialize_message(velocity[1], TwistStamped).twist.linear.y == RUN.velocity[0, 1]
    turn = deserialize_message(heading[1], QuaternionStamped).quaternion
    assert 2 * np.arctan2(turn.z, turn.w) == pytest.approx(RUN.heading[0])


@pytest.mark.parametrize("source", ["bag", "table", "rosbag2"])
def test_replay_plays_the_aids_that_are_named_or_set(ros, tmp_path, source):
    require("ros2bag" if source == "rosbag2" else "launch_ros")
    run, params = aided.aided_drive(4.0), tmp_path / "robot.yaml"
    params.write_text("/**: {ros__parameters: {use_mag: false, use_heading: true}}")
    if source == "table":
        path = aided.save_aided_csv(tmp_path / "run.csv", run)
    else:
        names = {
            "/odom": "/base/wheels",
            "/gnss/velocity": "/vel",
            "/gnss/heading": "/a/gnss/heading",
        }
        rows = aided.all_messages(aided.with_turned_imu(run))
        rows = [(names.get(topic, topic), *rest) for topic, *rest in rows]
        tree = aided.static(
            ("base_link", "imu", aided.TURNED), ("base_link", "gps", [1.0, 0, 0, 0])
        )
        path = write_bag(tmp_path / "bag", [*rows, tree], "db3").parent
    recorded = read_recording(path, EVERY_AID)
    offline = fuse(*recorded.samples, **recorded.aids, **recorded.with_mountings({}))
    outputs = ros.listen(Imu, "/imu/data")
    ros.launch(
        "replay.launch.py",
        bag=path,
        rate=2,
        player="rosbag2" if source == "rosbag2" else "marg-fusion",
        params_file=params,
        odom_topic="/base/wheels",
        gnss_velocity_topic="vel",
    )
    ros.wait_for_count(outputs, len(run.t))
    assert apart_deg(outputs, offline.orientation).max() < (1.0 if source == "rosbag2" else 0.001)
    status = ros.wait_for_status(lambda values: values["odom messages"] == "100")
    assert (status["gnss_velocity messages"], status["heading messages"]) == ("20", "40")
