"""The executables that colcon installed. `make test-stock` runs this."""

import os
from pathlib import Path

import numpy as np
import pytest
from ros_harness import orientations, stamp_ns
from sensor_msgs.msg import Imu

from marg_fusion import fuse
from marg_fusion.recordings import read_recording


@pytest.fixture
def executables():
    for prefix in filter(None, os.environ.get("COLCON_PREFIX_PATH", "").split(":")):
        for folder in Path(prefix).glob("marg_fusion/lib/marg_fusion"):
            return folder
    pytest.skip("needs a sourced colcon workspace that holds marg_fusion")


def test_a_real_recording_gives_one_output_for_each_input(executables, shared, ros):
    path = shared / "data/repoimu/TStick_Test02_Trial1.csv"
    recording = read_recording(path)
    outputs = ros.listen(Imu, "imu/data")
    ros.run(executables / "fusion_node")
    ros.connect("/fusion_node")
    assert ros.wait_for_status()["kernels compiled"] == "True"
    replay = ros.run(executables / "marg-fusion", "replay", path, "--speed", 4)
    for count in (*range(1000, len(recording.t), 1000), len(recording.t)):
        ros.wait_for_count(outputs, count)
    assert ros.wait_for_exit(replay) == 0
    elapsed_s = (np.array([stamp_ns(output) for output in outputs]) - stamp_ns(outputs[0])) / 1e9
    assert elapsed_s == pytest.approx(recording.t - recording.t[0], abs=1e-6)
    assert orientations(outputs) == pytest.approx(fuse(*recording.samples).orientation, abs=1e-5)
