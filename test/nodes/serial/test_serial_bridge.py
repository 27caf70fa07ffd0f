"""Emulator, pseudo-terminal, serial_bridge and fusion_node, each the real thing."""

import time
from contextlib import ExitStack

import numpy as np
import pytest
from ros_harness import ROOT, orientations, stamp_ns, xyz
from sensor_msgs.msg import Imu, MagneticField
from serial_harness import plugged

from marg_fusion import rotation
from marg_fusion.boards.emulator import Wire
from marg_fusion.protocols import PROTOCOLS
from marg_fusion.simulation import motions

# Starts tilted and at rest, then turns about all three axes.
MOTION = motions.between(motions.spin((0.3, -0.2, 0.4), (0.3, -0.2, 1.0)), 1.0, ramp_s=0.5)
USB = Wire(batch_s=0.016, drift_ppm=100)


def steady_times_s(messages):
    offset_ns = time.time_ns() - time.monotonic_ns()
    return np.array([stamp_ns(message) - offset_ns for message in messages]) / 1e9


def errors_deg(outputs, motion, origin_s):
    truth, _ = motion(steady_times_s(outputs) - origin_s)
    return np.degrees(rotation.angle_between(orientations(outputs), truth))


def wait_for_motion_time(ros, outputs, board, seconds):
    ros.wait_until(lambda: outputs and steady_times_s(outputs[-1:])[0] > board.origin_s + seconds)


@pytest.mark.parametrize("names", [list(PROTOCOLS)[i::5] for i in range(5)], ids="+".join)
def test_each_protocol_tracks_the_truth(ros, tmp_path, names):
    """The boards stream in real time, and a busy machine keeps up with only a few at once."""
    outputs = {name: ros.listen(Imu, f"/{name}/imu/data") for name in names}
    nodes = []
    for name in names:
        namespace = ("-r", f"__ns:=/{name}")
        config = ("--params-file", str(ROOT / f"config/boards/{name}.yaml"))
        port = {"port": str(tmp_path / name)}
        nodes.append(ros.start_node("serial_bridge", port, *config, *namespace))
        nodes.append(ros.start_node("fusion_node", None, *namespace))
    for name in names:
        ros.connect(f"/{name}/serial_bridge")
        ros.connect(f"/{name}/fusion_node")
    with ExitStack() as stack:
        boards = {
            name: stack.enter_context(plugged(name, tmp_path / name, motion=MOTION, wire=USB))
            for name in names
        }
        for name, board in boards.items():
            ros.wait_for_count(outputs[name], 300)
            wait_for_motion_time(ros, outputs[name], board, 4.0)
    for node in nodes:
        node.popen.terminate()  # Together, which is quicker than one by one.
    worst = {
        name: round(float(errors_deg(outputs[name][-250:], MOTION, board.origin_s).max()), 2)
        for name, board in boards.items()
    }
    print("largest errors in degrees:", worst)
    assert max(worst.values()) < 2.0, worst


def test_tracking_survives_an_unplug(ros, fusion, tmp_path):
    motion = motions.between(motions.spin((0.3, -0.2, 0.4)), 1.0, 1.5, ramp_s=0.3)
    ros.start_node("serial_bridge", {"port": str(tmp_path / "imu")})
    fusion.start()
    ros.connect("/serial_bridge")
    with plugged("xsens", tmp_path / "imu", motion=motion, wire=USB) as board:
        wait_for_motion_time(ros, fusion.outputs, board, 2.0)
    assert "Plug the board in" in ros.wait_for_problem("port_absent", "serial_bridge")
    before = len(fusion.outputs)
    resting = motion(np.array([9.0]))[0][0]
    moved_on = motions.between(motions.spin((-0.4, 0.2, 0.3), rotation.to_rpy(resting)), 0.7)
    with plugged("xsens", tmp_path / "imu", motion=moved_on, wire=USB) as again:
        ros.wait_for_status(lambda values: values["reconnections"] == "1", "serial_bridge")
        wait_for_motion_time(ros, fusion.outputs, again, 2.5)
    assert errors_deg(fusion.outputs[before - 100 : before], motion, board.origin_s).max() < 2.0
    assert errors_deg(fusion.outputs[-100:], moved_on, again.origin_s).max() < 2.0
    assert (np.diff([stamp_ns(message) for message in fusion.outputs]) > 0).all()


def test_messages_and_diagnostics_follow_rep_145(ros):
    imu, mag = ros.listen(Imu, "imu/data_raw"), ros.listen(MagneticField, "imu/mag")
    deviations = {"linear_acceleration_stddev": 2, "angular_velocity_stddev": 3.0}
    with plugged("hipnuc") as board:
        settings = {"port": board.port, "frame_id": "/head", "magnetic_field_stddev": 0.5}
        bridge = ros.start_node("serial_bridge", settings | deviations | {"baudrate": 9600})
        status = ros.wait_for_status(lambda values: 80 < float(values["rate_hz"]) < 120)
        ros.wait_until(lambda: imu and mag)
        assert bridge.stop() == 0
    assert imu[-1].header.frame_id == mag[-1].header.frame_id == "head"
    assert {stamp_ns(message) for message in imu} & {stamp_ns(message) for message in mag}
    assert imu[-1].orientation_covariance[0] == -1
    assert list(imu[-1].linear_acceleration_covariance) == list(np.eye(3).ravel() * 4)
    assert list(imu[-1].angular_velocity_covariance) == list(np.eye(3).ravel() * 9)
    assert list(mag[-1].magnetic_field_covariance) == list(np.eye(3).ravel() / 4)
    assert xyz(imu[-1].linear_acceleration) == pytest.approx([0, 0, 9.81], abs=0.2)
    assert xyz(mag[-1].magnetic_field) == pytest.approx([0, 20e-6, -43e-6], abs=2e-6)
    assert (status["protocol"], status["stamps"]) == ("hipnuc", "device clock")
    assert {"checksum_failures", "skipped_bytes", "gaps", "reconnections"} <= set(status)
    assert "did you mean 'baud'" in status["message"]


def test_a_bad_parameter_ends_the_node_with_one_line(ros, tmp_path):
    settings = {"port": str(tmp_path / "imu"), "protocol": "csv", "csv.columns": "ax,ay"}
    bridge = ros.start_node("serial_bridge", settings)
    assert ros.wait_for_exit(bridge) == 1
    assert "lacks az" in bridge.output
    assert "Traceback" not in bridge.output


def test_the_launch_file_joins_emulator_bridge_and_filter(ros):
    outputs = ros.listen(Imu, "/left/imu/data")
    launch = ros.launch(
        "serial.launch.py", board="razor", emulate="true", baud=38400, namespace="left"
    )
    ros.wait_for_count(outputs, 20)
    assert ros.get_parameter("/left/serial_bridge", "baud") == 38400
    assert ros.get_parameter("/left/serial_bridge", "protocol") == "razor"
    assert launch.stop() == 0
