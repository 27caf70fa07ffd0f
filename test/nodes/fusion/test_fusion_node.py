"""The main path: samples in over DDS; orientation, bias and TF out."""

import signal

import numpy as np
import psutil
import pytest
from geometry_msgs.msg import Vector3Stamped
from ros_harness import START_NS, orientations, require, stamp_ns, wxyz, xyz
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from marg_fusion import fuse, rotation
from marg_fusion.nodes.tools.player import Player, pack_recording
from marg_fusion.nodes.tools.sandbox import node_command
from marg_fusion.recordings import read_recording
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import Sensor, simulate

WAVED = simulate(motions.between(motions.hand_held(), 3.0), 6.0, sensor=Sensor(gyro_bias=0.01))
# However loaded the machine, a twin that is on its way arrives in time.
PATIENT = {"mag_wait": 5.0}
EXECUTORS = ["events executor", "as on Humble"]


def test_every_sample_gives_orientation_bias_and_tf_with_its_stamp(ros, fusion):
    biases = ros.listen(Vector3Stamped, "imu/gyro_bias")
    transforms = ros.listen(TFMessage, "/tf")
    fusion.start(PATIENT)
    outputs = fusion.play(WAVED)
    ros.wait_for_count(biases, len(outputs))
    ros.wait_for_count(transforms, len(outputs))

    expected = fuse(*WAVED.samples)
    stamps = [sample.stamp_ns for sample in pack_recording(WAVED, START_NS)]
    links = [message.transforms[0] for message in transforms]
    for messages in (outputs, biases, links):
        assert [stamp_ns(message) for message in messages] == stamps
    assert orientations(outputs) == pytest.approx(expected.orientation, abs=1e-9)
    assert np.array([xyz(b.vector) for b in biases]) == pytest.approx(expected.gyro_bias, abs=1e-9)
    assert np.array_equal([wxyz(link.transform.rotation) for link in links], orientations(outputs))
    assert {(link.header.frame_id, link.child_frame_id) for link in links} == {("odom", "imu_link")}
    assert np.array_equal([xyz(output.angular_velocity) for output in outputs], WAVED.gyro)
    assert np.array_equal([xyz(output.linear_acceleration) for output in outputs], WAVED.accel)
    covariances = np.array([output.orientation_covariance for output in outputs])
    assert covariances == pytest.approx(expected.covariance.reshape(-1, 9), rel=1e-6, abs=1e-12)

    assert psutil.Process(fusion.process.popen.pid).net_connections() == []


def test_a_real_trial_equals_fuse(ros, shared):
    trial = read_recording(shared / "data/broad/33_disturbed_attached_magnet_2cm.mat")
    answers = ros.listen(Imu, "imu/data", raw=True)
    player = Player(ros.node)
    ros.start_node("fusion_node", PATIENT)
    ros.connect("/fusion_node")
    player.play_in_step(pack_recording(trial, START_NS), ros, answers)

    xyzw = np.array([np.frombuffer(answer[-37 * 8 :], count=4) for answer in answers])
    errors = rotation.angle_between(np.roll(xyzw, 1, axis=1), fuse(*trial.samples).orientation)
    assert np.degrees(errors).max() < 1e-4


@pytest.mark.parametrize("setup", ["", "sys.modules['rclpy.experimental'] = None"], ids=EXECUTORS)
def test_the_imu_may_arrive_before_its_twin(ros, fusion, setup):
    python, flag, code, *arguments = node_command("fusion_node", "-p", "mag_wait:=5.0")
    process = ros.run(python, flag, f"import sys\n{setup}\n{code}", *arguments)
    ros.connect("/fusion_node")
    for count, sample in enumerate(pack_recording(WAVED, START_NS), 1):
        fusion.player.imu.publish(sample.imu)
        if count in (1, 400):
            ros.connect("/fusion_node")  # The node has certainly seen the IMU message alone.
        fusion.player.mag.publish(sample.mag)
        ros.wait_for_count(fusion.outputs, count)
    expected = fuse(*WAVED.samples).orientation
    assert orientations(fusion.outputs) == pytest.approx(expected, abs=1e-9)
    assert process.stop() == 0


def test_a_tf2_listener_reads_the_transform(ros, fusion):
    require("tf2_ros")
    import tf2_ros
    from rclpy.time import Time

    buffer = tf2_ros.Buffer()
    listener = tf2_ros.TransformListener(buffer, ros.node, qos=1000)
    fusion.start()
    last = fusion.play(WAVED, frame_id="/imu_link")[-1]
    when = Time.from_msg(last.header.stamp)
    ros.wait_until(lambda: buffer.can_transform("odom", "imu_link", when))
    turn = buffer.lookup_transform("odom", "imu_link", when).transform.rotation
    assert rotation.angle_between(wxyz(turn), wxyz(last.orientation)) < 1e-9
    del listener


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_cleanly(fusion, number):
    fusion.start()
    fusion.play(simulate(motions.still(), 0.2))
    assert fusion.process.stop(number) == 0
    assert "Traceback" not in fusion.process.output


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-p", "gain:=-1.0"], ["'gain'", "from 0 to"]),
        (["-p", "world_frame:=up"], ["'world_frame'", "enu, nwu, ned"]),
        (["-p", "mag_axes:=x,x,z"], ["'mag_axes'", "once each"]),
        (["-p", "gain:=0.2", "-p", "madgwick.gain:=0.3"], ["madgwick.gain and gain"]),
        (["-p", "qos_overrides./imu/data.publisher.reliability:=x"], ["imu/data", "best_effort"]),
        (["-p", "use_sim_time:=3"], ["'use_sim_time'", "BOOL"]),
        (["-r", "imu/data:=imu/data_raw"], ["input and output"]),
    ],
)
def test_a_bad_setting_ends_start_up_with_one_line(ros, arguments, words):
    process = ros.start_node("fusion_node", None, *arguments)
    assert ros.wait_for_exit(process) == 1
    (line,) = process.output.splitlines()
    assert all(word in line for word in words)
