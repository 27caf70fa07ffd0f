"""Changing a running node, and running several."""

from dataclasses import replace

import numpy as np
import pytest
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import ReliabilityPolicy
from ros_harness import START_NS, Fusion, orientations, require, wxyz, xyz
from std_srvs.srv import Trigger

from marg_fusion import FILTERS, rotation
from marg_fusion.nodes.fusion.parameters import FUSION_PARAMETERS
from marg_fusion.nodes.tools.player import pack_recording
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import PERFECT, Sensor, simulate


def yaw(message):
    return rotation.to_rpy(wxyz(message.orientation))[2]


def test_parameters_change_while_running(ros, fusion):
    fusion.start({"filter": "madgwick", "mag_wait": 5.0})
    changes = [{"gain": 0.02}, {"madgwick.zeta": 0}, *({"filter": name} for name in FILTERS)]
    turning = simulate(motions.spin((0.1, 0.0, 0.2)), len(changes) + 1.0, sensor=PERFECT)
    samples = list(pack_recording(turning, START_NS))
    fusion.send(samples[:100])
    for second, change in enumerate(changes, 1):
        fusion.set(**change)
        fusion.send(samples[100 * second : 100 * (second + 1)])
    estimate = orientations(fusion.outputs)
    assert np.degrees(rotation.angle_between(estimate[1:], estimate[:-1])).max() < 0.5
    assert np.degrees(rotation.angle_between(estimate, turning.truth)).max() < 1.0
    assert ros.get_parameter(fusion.name, "madgwick.gain") == 0.02
    assert ros.get_parameter(fusion.name, "zeta") == 0.0
    ros.wait_for_status(lambda values: values["filter"] == list(FILTERS)[-1])

    refusals = [
        ("gain", -1.0, "range"),
        ("gain", 1000, "from 0 to 10"),
        ("gain", "high", "a number"),
        ("filter", "best", "one of"),
        ("gyro_axes", "x,y", "once each"),
        ("fixed_frame", "/", "must name a frame"),
        ("bias_file", "x", "read-only"),
        ("use_magg", False, "did you mean 'use_mag'"),
    ]
    for name, value, reason in refusals:
        before = ros.get_parameter(fusion.name, name)
        verdict = ros.set_parameter(fusion.name, name, value)
        assert not verdict.successful
        assert reason in verdict.reason
        assert ros.get_parameter(fusion.name, name) == before

    names = [parameter.name for parameter in FUSION_PARAMETERS]
    described = ros.call(DescribeParameters, "/fusion_node/describe_parameters", names=names)
    assert [d.description for d in described.descriptors] == [p.meaning for p in FUSION_PARAMETERS]
    (limits,) = described.descriptors[names.index("madgwick.gain")].floating_point_range
    assert (limits.from_value, limits.to_value) == (0.0, 10.0)


def test_numbers_that_arrive_as_text_and_unchanged_read_only_values(ros, fusion):
    fusion.start({"madgwick.gain": "2e-2"})
    assert ros.get_parameter(fusion.name, "gain") == 0.02
    for name, text, number in [
        ("zeta", "3e-5", 3e-5),
        ("mag_offset", "[3e-5, 0, -0.5]", [3e-5, 0.0, -0.5]),
        ("mag_offset", ["1e-5", "2e-5", "3e-5"], [1e-5, 2e-5, 3e-5]),
        ("fixed_frame", "1e5", "1e5"),
    ]:
        fusion.set(**{name: text})
        assert ros.get_parameter(fusion.name, name) == number
    for text in ("3e5", "nan", "[1e-5]", ""):
        assert "from 0 to 1" in ros.set_parameter(fusion.name, "zeta", text).reason
    fusion.set(bias_file="", publish_debug_topics=False)


def test_ros2_param_loads_the_nodes_own_dump(ros, fusion, tmp_path):
    require("ros2param")

    def param(verb, *words):
        tool = ros.ros2("param", verb, "--no-daemon", "--spin-time", "2", fusion.name, *words)
        assert ros.wait_for_exit(tool) == 0
        return tool.output

    fusion.start({"zeta": 3e-5, "mag_offset": [1e-5, 0.5, -2e-6]})
    dump = param("dump")
    (tmp_path / "dump.yaml").write_text(dump[dump.index("/fusion_node:") :])
    fusion.set(zeta=0.5, mag_offset=[0.0] * 3)
    report = param("load", tmp_path / "dump.yaml")
    assert "zeta successful" in report
    assert "failed" not in report
    assert ros.get_parameter(fusion.name, "zeta") == 3e-5
    assert ros.get_parameter(fusion.name, "mag_offset") == [1e-5, 0.5, -2e-6]


def test_initial_values_zero_yaw_reset_and_turning_the_magnetometer_on(ros, fusion):
    bias = [0.01, 0, -0.03]
    fusion.start({"use_mag": False, "initial_yaw": 1}, "-p", f"initial_gyro_bias:={bias}")
    assert not ros.call(Trigger, "/fusion_node/zero_yaw").success
    fusion.set(remove_gyro_bias=True)
    sensor = replace(PERFECT, gyro_bias=bias)
    still = simulate(motions.still((0.0, 0.0, -2.0)), 0.5, sensor=sensor)
    last = fusion.play(still)[-1]
    assert yaw(last) == pytest.approx(1.0, abs=1e-3)
    assert xyz(last.angular_velocity) == pytest.approx(np.zeros(3), abs=1e-6)

    assert ros.call(Trigger, "/fusion_node/zero_yaw").success
    assert yaw(fusion.play(still, 0.5)[-1]) == pytest.approx(0.0, abs=1e-3)
    assert ros.call(Trigger, "/fusion_node/reset").success
    assert yaw(fusion.play(still, 1.0)[-1]) == pytest.approx(1.0, abs=1e-3)

    fusion.set(use_mag=True)
    ros.wait_until(fusion.player.mag.get_subscription_count)
    ros.connect(fusion.name)
    assert yaw(fusion.play(still, 1.5)[-1]) == pytest.approx(-2.0, abs=0.02)


def test_calibrate_gyro_keeps_yaw_and_bias_learning_stops_live(ros, fusion):
    fusion.start({"use_mag": False, "kalman.platform": "ground", "kalman.gyro_bias_stddev": 0.001})
    assert not ros.call(Trigger, "/fusion_node/calibrate_gyro").success
    parked = simulate(motions.still(), 4.0, 50, replace(PERFECT, gyro_bias=(0, 0, 0.05)))
    turned = yaw(fusion.play(parked)[-1])
    assert turned == pytest.approx(0.2, abs=0.01)

    fusion.set(**{"kalman.estimate_bias": False})
    assert ros.call(Trigger, "/fusion_node/calibrate_gyro").success
    assert yaw(fusion.play(parked, 4.0)[-1]) == pytest.approx(turned, abs=0.01)
    creeping = replace(parked, gyro=parked.gyro + np.array([0, 0, 0.001]))
    before = yaw(fusion.play(creeping, 8.0)[-1])
    assert yaw(fusion.play(creeping, 12.0)[-1]) - before == pytest.approx(0.004, abs=5e-4)


def test_instances_side_by_side_with_namespaces_remapping_and_qos(ros):
    left, right = Fusion(ros, "/left/"), Fusion(ros, "/right/")
    override = "qos_overrides./left/imu/data_raw.subscription.reliability"
    left.start(
        {override: "reliable", "mag_wait": 5.0}, "-r", "__ns:=/left", name="/left/fusion_node"
    )
    remappings = [f"imu/{topic}:=/right/imu/{topic}" for topic in ("data_raw", "mag", "data")]
    arguments = [word for rule in (*remappings, "__node:=other") for word in ("-r", rule)]
    right.start({"mag_wait": 5.0}, *arguments, name="/other")

    for side, heading in ((left, 1.0), (right, -1.0)):
        side.play(simulate(motions.still((0.0, 0.0, heading)), 0.3, sensor=Sensor(mag_noise=0.0)))
    assert (len(left.outputs), len(right.outputs)) == (30, 30)
    assert (yaw(left.outputs[-1]), yaw(right.outputs[-1])) == pytest.approx((1.0, -1.0), abs=0.03)
    (reader,) = ros.node.get_subscriptions_info_by_topic("/left/imu/data_raw")
    assert reader.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    for name in ("left/fusion_node", "other"):
        status = ros.wait_for_status(lambda values: values["imu messages"] == "30", name)
        assert "qos_overrides" not in status["message"]
