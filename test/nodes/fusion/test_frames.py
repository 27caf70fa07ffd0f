"""The robot's frames, calibration and covariances."""

from dataclasses import replace

import numpy as np
import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from ros_harness import START_NS, wxyz, xyz
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from marg_fusion import rotation
from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.tools.player import pack_recording
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import PERFECT, simulate

MOUNTING_RPY = (0.4, np.pi / 2, -1.0)  # Pitched 90°, where roll and yaw are easily mixed up.
ROBOT = motions.spin((0.0, 0.0, 0.3), (0.1, 0.0, 0.5))
ROBOT_READS = simulate(ROBOT, 0.2, sensor=PERFECT)
SENSOR_READS = simulate(motions.mounted(ROBOT, rpy_rad=MOUNTING_RPY), 0.2, sensor=PERFECT)


def assert_is_the_robots(output):
    assert output.header.frame_id == "base_link"
    assert np.degrees(rotation.angle_between(wxyz(output.orientation), ROBOT_READS.truth[-1])) < 0.5
    assert xyz(output.angular_velocity) == pytest.approx(ROBOT_READS.gyro[-1], abs=1e-6)
    assert xyz(output.linear_acceleration) == pytest.approx(ROBOT_READS.accel[-1], abs=1e-6)


def links(messages):
    return {(t.header.frame_id, t.child_frame_id) for m in messages for t in m.transforms}


def test_a_static_child_never_gets_a_second_parent(ros, fusion):
    transforms = ros.listen(TFMessage, "/tf")
    ros.publish_static("base_link", "imu_link")
    fusion.start({"mag_wait": 5.0})
    fusion.play(SENSOR_READS)
    assert "set base_frame to 'base_link'" in ros.wait_for_problem("tf")
    fusion.set(reverse_tf=True, fixed_frame="base_link")
    ros.wait_for_status(lambda values: "close a loop" in values["message"])
    fusion.play(SENSOR_READS, 0.2)

    fusion.set(fixed_frame="odom", base_frame="base_link", reverse_tf=False)
    fusion.set(mounting_rpy=list(MOUNTING_RPY))
    assert_is_the_robots(fusion.play(SENSOR_READS, 0.4)[-1])
    ros.wait_for_count(transforms, len(SENSOR_READS.t))
    assert links(transforms) == {("odom", "base_link")}


def test_a_static_parent_that_is_heard_late_gets_its_child_back(ros, fusion):
    transforms = ros.listen(TFMessage, "/tf")
    latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    statics = ros.listen(TFMessage, "/tf_static", qos=latched)
    fusion.start({"mag_wait": 5.0})
    fusion.play(SENSOR_READS)
    ros.wait_for_count(transforms, len(SENSOR_READS.t))
    ros.publish_static("base_link", "imu_link", rotation.from_rpy(MOUNTING_RPY))
    ros.wait_for_count(statics, 2)
    (given,), (repeated,) = (message.transforms for message in statics)
    assert links(statics) == {("base_link", "imu_link")}
    assert repeated.transform == given.transform


def test_the_mounting_is_looked_up_through_a_chain_that_comes_late(ros, fusion):
    transforms = ros.listen(TFMessage, "/tf")
    fusion.start({"base_frame": "base_link", "mag_wait": 5.0})
    assert fusion.play(SENSOR_READS)[-1].header.frame_id == "imu_link"
    assert "no static transform links" in ros.wait_for_problem("mounting")

    ros.publish_static("base_link", "bracket", rotation.from_rpy((0.0, *MOUNTING_RPY[1:])))
    ros.publish_static("bracket", "imu_link", rotation.from_rpy((MOUNTING_RPY[0], 0.0, 0.0)))
    ros.wait_for_status(lambda values: "problem: mounting" not in values)
    assert_is_the_robots(fusion.play(SENSOR_READS, 0.2)[-1])
    ros.wait_for_count(transforms, len(SENSOR_READS.t))
    assert links(transforms) == {("odom", "base_link")}


def test_calibration_reaches_the_readings_and_their_covariances(ros, fusion):
    soft_iron = np.array([[1.2, 0.1, 0.0], [0.1, 0.9, 0.0], [0.0, 0.0, 1.0]])
    transforms = ros.listen(TFMessage, "/tf")
    fusion.start(
        {
            "mag_wait": 5.0,
            "gyro_scale": float(np.radians(1.0)),
            "gyro_axes": "y,-x,z",
            "accel_offset": [1, 0, 0],
            "mag_offset": [1e-5, 0, 0],
            "mag_soft_iron": np.linalg.inv(soft_iron).ravel().tolist(),
        }
    )
    raw = replace(
        ROBOT_READS,
        gyro=np.degrees(ROBOT_READS.gyro[:, [1, 0, 2]] * (-1, 1, 1)),
        accel=ROBOT_READS.accel + np.array([1.0, 0.0, 0.0]),
        mag=ROBOT_READS.mag @ soft_iron.T + (1e-5, 0.0, 0.0),
    )
    # A slash on the IMU's frame, and the magnetometer in a frame of its own.
    own_frame = pack_recording(raw, START_NS, "compass")
    samples = pack_recording(raw, START_NS, "/base_link")
    last = fusion.send(s._replace(mag=m.mag) for s, m in zip(samples, own_frame, strict=True))[-1]
    assert_is_the_robots(last)
    ros.wait_for_count(transforms, 1)
    assert links(transforms) == {("odom", "base_link")}
    assert last.angular_velocity_covariance == pytest.approx(0.01**2 * np.eye(3).ravel())
    assert last.linear_acceleration_covariance == pytest.approx(0.1**2 * np.eye(3).ravel())
    assert np.linalg.eigvalsh(np.reshape(last.orientation_covariance, (3, 3))).min() > 0.0

    fusion.set(mag_wait=0.0)
    head = cdr.pack_stamp(START_NS + 200_000_000), cdr.pack_frame("/base_link")
    spread = np.diag([1.0, 4.0, 9.0]).ravel()
    absent = (-1.0, *(0.0,) * 8)
    data = cdr.pack_raw_imu(*head, raw.gyro[-1], raw.accel[-1], spread, absent)
    fusion.player.imu.publish(deserialize_message(data, Imu))
    ros.wait_for_count(fusion.outputs, len(raw.t) + 1)
    expected = np.radians(1.0) ** 2 * np.diag([4.0, 1.0, 9.0]).ravel()
    assert fusion.outputs[-1].angular_velocity_covariance == pytest.approx(expected)
    assert fusion.outputs[-1].linear_acceleration_covariance[0] == -1.0
