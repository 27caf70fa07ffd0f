"""What goes wrong in the field, through a real node, and what it says about it."""

import struct
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.qos import QoSProfile, ReliabilityPolicy
from ros_harness import START_NS, orientations, stamp_ns, wxyz, xyz
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray

from marg_fusion import __version__, rotation
from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.tools.player import pack_recording
from marg_fusion.pipeline.compiled import COMPILED
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import Sensor, field_offset, simulate

STILL = simulate(motions.still((0.3, -0.2, 1.0)), 3.0)
WAVED = simulate(motions.hand_held(reach_m=0.01), 4.0)


def error_deg(output, truth):
    return np.degrees(rotation.angle_between(wxyz(output.orientation), truth))


def test_it_explains_a_set_up_that_gives_no_output(ros, fusion, tmp_path):
    (tmp_path / "other.yaml").write_text("ekf:\n  ros__parameters:\n    use_mag: false\n")
    best_effort = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
    ros.node.destroy_publisher(fusion.player.imu)
    ros.node.create_publisher(Imu, "/camera/imu", best_effort)
    fusion.start({"use_magg": False}, "--params-file", str(tmp_path / "other.yaml"))
    status = ros.wait_for_status(lambda values: "problem: imu_silent" in values)
    assert status["level"] == DiagnosticStatus.ERROR
    assert "/imu/data_raw. Such topics seen: /camera/imu." in status["problem: imu_silent"]
    assert "did you mean 'use_mag'" in status["problem: parameter use_magg"]
    assert "parameters for /ekf" in status["problem: file other.yaml"]

    fusion.player.imu = ros.node.create_publisher(Imu, "imu/data_raw", best_effort)
    ros.connect(fusion.name)
    assert len(fusion.play(replace(STILL, mag=None))) == len(STILL.t)
    ros.wait_for_status(lambda values: "on /imu/mag" in values.get("problem: mag_silent", ""))
    assert fusion.process.output.count("did you mean 'use_mag'") == 1


def test_no_filters_output_is_offered_as_the_input(ros, fusion):
    ros.node.destroy_publisher(fusion.player.imu)
    ros.start_node("fusion_node", None, "-r", "__ns:=/other")
    ros.connect("/other/fusion_node")
    fusion.start()
    ros.wait_until(lambda: ros.node.count_publishers("/other/imu/data"))
    assert "No such topic is published" in ros.wait_for_problem("imu_silent", "fusion_node")


def test_a_healthy_sensor_is_reported_as_such_and_drawn(ros, fusion):
    drawings = ros.listen(MarkerArray, "imu/markers")
    fusion.start({"mag_wait": 5.0})
    ros.wait_until(lambda: drawings)
    shown = {m.text for m in drawings[0].markers if m.action == Marker.ADD}
    assert shown == {"", "kalman: no data"}
    outputs = fusion.play(STILL)
    status = ros.wait_for_status(lambda values: values["mag messages"] == "300")
    assert status["heading source"] == "magnetometer"
    assert status["kernels compiled"] == str(COMPILED)
    assert status["version"] == __version__
    assert (status["at rest"], status["field disturbed"]) == ("True", "False")
    assert (status["gaps"], status["dropped readings"], status["clipped samples"]) == ("0",) * 3
    assert {key for key in status if key.startswith("problem")} <= {"problem: imu_silent"}

    def parts(drawing):
        return {marker.ns.rpartition("/")[2]: marker for marker in drawing.markers}

    ros.wait_until(lambda: stamp_ns(drawings[-1].markers[0]))
    ros.wait_until(lambda: "no data" in parts(drawings[-1])["status"].text)
    markers = next(m for m in map(parts, drawings[::-1]) if "no data" not in m["status"].text)
    assert stamp_ns(markers["board"]) > START_NS + 2.9e9
    assert {marker.header.frame_id for marker in markers.values()} == {"odom"}
    assert markers["board"].type == Marker.CUBE
    board = wxyz(markers["board"].pose.orientation)
    assert np.degrees(rotation.angle_between(board, wxyz(outputs[-1].orientation))) < 1.0
    assert xyz(markers["gravity"].points[1]) == pytest.approx((0.0, 0.0, -0.5), abs=0.02)
    assert xyz(markers["field"].points[1]) == pytest.approx((0.0, 0.21, -0.45), abs=0.02)
    assert "at rest" in markers["status"].text
    assert "by magnetometer" in markers["status"].text
    _, right, *_, left, _ = (complex(point.x, point.y) for point in markers["heading"].points)
    bound = 1.96 * np.sqrt(outputs[-1].orientation_covariance[8])
    assert np.angle(left / right) == pytest.approx(2 * bound, rel=0.1)
    assert np.angle(left + right) == pytest.approx(rotation.to_rpy(board)[2])
    labels = {m.text: m for m in drawings[0].markers if m.type == Marker.TEXT_VIEW_FACING}
    assert {label.scale.x for label in labels.values()} == {0.03}  # The width of a space.
    for name, part in {
        "x axis": "forward",
        "gravity": "gravity",
        "heading, 95%": "heading",
        "magnetic field": "field",
    }.items():
        assert labels[name].color == markers[part].color
    dead = parts(drawings[-1])
    assert dead["board"].color.g == dead["board"].color.r
    assert dead["gravity"].action == dead["field"].action == Marker.DELETE

    fusion.set(use_mag=False)
    ros.call(Trigger, "/fusion_node/reset")
    drawings.clear()
    fusion.play(replace(STILL, mag=None), start_s=3.0)
    live = ros.wait_until(lambda: [d for d in drawings if "rest" in parts(d)["status"].text])[-1]
    legend = {m.text for m in live.markers if "legend" in m.ns and m.action == Marker.ADD}
    assert legend == {"x axis", "gravity", "heading, 95%"}
    assert "heading within" in parts(live)["status"].text
    assert "by gyro" in parts(live)["status"].text

    fusion.set(use_gnss_velocity=True)  # Which stays silent.
    ros.call(Trigger, "/fusion_node/reset")
    drawings.clear()
    fusion.play(replace(STILL, mag=None), start_s=6.0)
    ros.wait_until(lambda: stamp_ns(drawings[-1].markers[0]) > START_NS + 8.9e9 if drawings else 0)
    texts = [parts(d)["status"].text for d in drawings if stamp_ns(d.markers[0]) > START_NS + 6e9]
    assert {text.split("\n")[1] for text in texts if "no data" not in text} == {"heading unknown"}


def test_time_faults_and_bad_samples_give_one_finite_output_each(ros, fusion):
    fusion.start()
    spoilt = replace(WAVED, gyro=WAVED.gyro.copy(), accel=WAVED.accel.copy(), mag=WAVED.mag.copy())
    for index, value in enumerate((np.nan, np.inf, 1e30)):
        spoilt.gyro[50 + index * 20] = spoilt.accel[60 + index * 20] = value
        spoilt.mag[65 + index * 20, 0] = value
    samples = list(pack_recording(spoilt, START_NS))
    assert error_deg(fusion.send(samples[:200] + samples[208:])[-1], WAVED.truth[-1]) < 3.0
    for start_s in (1e8, 0.0):  # Years ahead, then back as a bag loops.
        outputs = fusion.play(WAVED, start_s)
        assert error_deg(outputs[0], WAVED.truth[0]) < 5.0
        assert error_deg(outputs[-1], WAVED.truth[-1]) < 3.0
    assert np.linalg.norm(orientations(fusion.outputs), axis=1) == pytest.approx(1.0)
    readings = [[*xyz(o.angular_velocity), *xyz(o.linear_acceleration)] for o in fusion.outputs]
    assert np.abs(readings).max() < 20.0
    for words in ("leapt ahead", "went back in time", "Gyro readings were skipped", "are missing"):
        ros.wait_for_log(fusion.process, words)
    status = ros.wait_for_status(lambda values: values["imu messages"] == str(len(fusion.outputs)))
    assert (status["gaps"], status["dropped readings"]) == ("1", "9")

    slow = simulate(motions.hand_held(reach_m=0.01), 4.0, sensor=Sensor(mag_every=7))
    pairs = zip(pack_recording(slow, START_NS), pack_recording(slow, 12345), strict=True)
    outputs = fusion.send(imu._replace(mag=other_clock.mag) for imu, other_clock in pairs)
    assert len(outputs) == len(slow.t)


def test_zero_stamps_follow_the_simulated_clock(ros, fusion):
    clock = ros.node.create_publisher(Clock, "/clock", 10)
    fusion.start({"use_sim_time": True, "use_mag": False, "filter": "madgwick"})
    head = cdr.pack_stamp(0), cdr.pack_frame("")
    for step in range(11):
        clock.publish(cdr.LITTLE_ENDIAN + cdr.pack_stamp(START_NS + step * 200_000_000))
        ros.connect(fusion.name)
        fusion.player.imu.publish(cdr.pack_raw_imu(*head, (0, 0, 0.5 + step * 1e-6), (0, 0, 9.8)))
        ros.wait_for_count(fusion.outputs, step + 1)
    last = fusion.outputs[-1]
    assert rotation.to_rpy(wxyz(last.orientation))[2] == pytest.approx(1.0, abs=0.01)
    assert (stamp_ns(last), last.header.frame_id) == (0, "imu_link")
    assert "arrival times are used" in ros.wait_for_problem("stamp_stuck")


def test_units_axes_clipping_and_disturbance_are_named(ros, fusion):
    fusion.start({"mag_wait": 5.0})
    waved = simulate(motions.hand_held(reach_m=0.01), 20.0, rate_hz=50.0)
    clipped = simulate(motions.hand_held(frequency_hz=1.0), 5.0, sensor=Sensor(gyro_range=4.36))
    cases = {
        "end of its range": clipped,
        "gyro_scale": replace(waved, gyro=np.degrees(waved.gyro)),
        "accel_scale to 9.8": replace(waved, accel=waved.accel / 9.81),
        "mag_axes": replace(waved, mag=waved.mag * (1, -1, 1)),
        "field is disturbed": simulate(
            motions.still(), 25.0, rate_hz=50.0, disturbance=field_offset((2e-5, 0, 0), 15.0)
        ),
    }
    for recording in cases.values():
        fusion.play(recording)
    for words in cases:
        ros.wait_for_log(fusion.process, words)


def test_a_reboot_keeps_the_yaw_and_a_hung_bus_is_named(ros, fusion):
    fusion.start({"use_mag": False})
    turning = simulate(motions.between(motions.spin((0, 0, 0.35)), 2.0), 8.0, rate_hz=50.0)
    turning.gyro[300:], turning.accel[300:] = turning.gyro[300], turning.accel[300]
    outputs = fusion.play(replace(turning, t=turning.t % 5.0, mag=None))
    assert error_deg(outputs[299], turning.truth[299]) < 1.0
    assert error_deg(outputs[-1], turning.truth[310]) < 3.0
    assert outputs[-1].orientation_covariance[8] > 0.1
    assert "stuck at one value" in ros.wait_for_problem("gyro_frozen")


def test_stamps_in_the_wrong_unit_are_named(ros, fusion):
    fusion.start({"use_mag": False})
    fusion.play(replace(STILL, t=STILL.t * 1000, mag=None))
    assert "far faster than the messages arrive" in ros.wait_for_problem("stamp_unit")


def test_big_endian_is_read_and_a_cut_message_is_dropped(ros, fusion):
    fusion.start({"use_mag": False})
    values = [0.0] * 37
    values[13:16], values[25:28] = (0.1, 0.2, 0.3), (0.0, 0.0, 9.8)
    big_endian = bytes(4) + struct.pack(">iII4s37d", 5, 6, 4, b"imu", *values)
    fusion.player.imu.publish(next(pack_recording(STILL)).imu[:100])
    fusion.player.imu.publish(big_endian[:100])
    fusion.player.imu.publish(big_endian)
    ros.wait_for_status(lambda values: values["dropped readings"] == "2")
    ros.wait_for_count(fusion.outputs, 1)
    (output,) = fusion.outputs
    assert (stamp_ns(output), output.header.frame_id) == (5_000_000_006, "imu")
    assert tuple(xyz(output.angular_velocity)) == (0.1, 0.2, 0.3)


def test_every_xcdr2_message_is_read(ros, fusion):
    """Its doubles are aligned to 4 bytes, so after this frame they lie 4 bytes earlier."""
    fusion.start({"use_mag": False})
    values = [0.0] * 37
    values[13:16], values[25:28] = (0.1, 0.2, 0.3), (0.0, 0.0, 9.8)
    for step in range(3):
        body = struct.pack("<iII8s37d", 5, step * 10**7, 8, b"imu_top", *values)
        fusion.player.imu.publish(b"\x00\x07\x00\x00" + body)
    ros.wait_for_count(fusion.outputs, 3)
    assert {tuple(xyz(output.angular_velocity)) for output in fusion.outputs} == {(0.1, 0.2, 0.3)}


def test_silence_is_an_error_only_while_simulated_time_runs(ros, fusion):
    clock = ros.node.create_publisher(Clock, "/clock", 1)
    fusion.start({"use_sim_time": True, "use_mag": False})
    assert "Start the bag" in ros.wait_for_problem("no_clock")
    fusion.play(STILL)
    now = Clock()

    def advance():
        now.clock.sec += 1
        clock.publish(now)

    timer = ros.node.create_timer(0.1, advance)
    ros.wait_for_problem("imu_silent")
    timer.cancel()
    paused = ros.wait_for_status(lambda values: values["clock paused"] == "True")
    assert "problem: imu_silent" not in paused
