"""`marg-fusion replay` and `marg-fusion demo`, as processes."""

import re
import signal
import sys

import numpy as np
import pytest
from ros_harness import orientations, stamp_ns
from rosbags.highlevel import AnyReader
from sensor_msgs.msg import Imu

from marg_fusion import fuse
from marg_fusion.recordings import read_recording
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import simulate

COMMAND = (sys.executable, "-m", "marg_fusion.cli.main")
WAVED = simulate(motions.hand_held(), 2.0)


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "waved.csv"
    rows = np.column_stack(WAVED.samples)
    np.savetxt(path, rows, delimiter=",", header="t,gx,gy,gz,ax,ay,az,mx,my,mz", comments="")
    return path


def test_a_replay_through_the_node_equals_fuse(ros, table):
    outputs = ros.listen(Imu, "/robot/imu/data")
    reliable = {
        f"qos_overrides./robot/imu/{topic}.subscription.reliability": "reliable"
        for topic in ("data_raw", "mag")
    }
    ros.start_node("fusion_node", {"mag_wait": 5.0, **reliable}, "-r", "__ns:=/robot")
    ros.connect("/robot/fusion_node")
    replay = ros.run(*COMMAND, "replay", table, "--speed", 4, "--ros-args", "-r", "__ns:=/robot")
    assert ros.wait_for_exit(replay) == 0
    assert "Published 200 samples" in replay.output
    ros.wait_for_count(outputs, len(WAVED.t))
    assert orientations(outputs) == pytest.approx(fuse(*WAVED.samples).orientation, abs=1e-7)
    assert set(np.diff([stamp_ns(output) for output in outputs])) == {10_000_000}


def test_a_replay_that_nobody_hears_waits_and_can_be_stopped(ros, table):
    replay = ros.run(*COMMAND, "replay", table)
    ros.wait_for_log(replay, "Waiting for a subscriber to /imu/data_raw")
    assert replay.stop(signal.SIGTERM) == 0


def test_a_bad_speed_is_refused(ros, table):
    replay = ros.run(*COMMAND, "replay", table, "--speed", 0)
    assert ros.wait_for_exit(replay) == 1
    assert "'--speed' must be a number from" in replay.output


def test_the_demo_scores_plots_and_records(ros, tmp_path):
    ros.timeout_s = 180.0
    demo = ros.run(*COMMAND, "demo", "-o", tmp_path)
    assert ros.wait_for_exit(demo) == 0
    assert "6000 in, 6000 out" in demo.output
    assert float(re.search(r"RMS error: +([\d.]+)", demo.output)[1]) < 2.0
    learnt, true = (
        np.array(row.split(), float) for row in re.findall(r"([-+].*) °/s", demo.output)
    )
    assert learnt == pytest.approx(true, abs=0.05)
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")

    with AnyReader([tmp_path / "demo.mcap"]) as bag:
        counts = {connection.topic: connection.msgcount for connection in bag.connections}
        for connection in bag.connections:
            bag.deserialize(next(bag.messages([connection]))[2], connection.msgtype)
    assert counts.pop("/imu/markers") > 1000
    topics = ("/imu/data_raw", "/imu/mag", "/imu/data", "/imu/gyro_bias", "/tf")
    assert counts == dict.fromkeys(topics, 6000)
    assert len(read_recording(tmp_path / "demo.mcap").t) == 6000
