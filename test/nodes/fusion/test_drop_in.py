"""imu_filter_madgwick's files, parameters and topics keep their meaning."""

import numpy as np
import pytest
from geometry_msgs.msg import Vector3Stamped
from ros_harness import orientations, wxyz, xyz
from std_msgs.msg import Bool
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from marg_fusion import fuse, rotation
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import PERFECT, simulate

OLD_FILE = """
imu_filter_madgwick:
  ros__parameters:
    filter: madgwick
    stateless: false
    use_mag: true
    publish_tf: true
    reverse_tf: true
    fixed_frame: "world"
    constant_dt: 0.02
    publish_debug_topics: true
    world_frame: "nwu"
    remove_gravity_vector: false
    gain: 1
    zeta: 0.01
    mag_bias_x: 1.0e-6
    mag_bias_y: 0.0
    mag_bias_z: -2e-6
    orientation_stddev: 0.05
    yaw_offset: 0.3
    declination: 0.1
    gain_acc: 0.01
    do_bias_estimation: true
    mag_wait: 5.0
"""


def test_an_old_file_works_as_it_is(ros, fusion, tmp_path):
    (tmp_path / "old.yaml").write_text(OLD_FILE)
    transforms = ros.listen(TFMessage, "/tf")
    filtered, raw = (ros.listen(Vector3Stamped, f"imu/rpy/{name}") for name in ("filtered", "raw"))
    steady = ros.listen(Bool, "imu/steady_state")
    fusion.start(None, "--params-file", str(tmp_path / "old.yaml"), name="/imu_filter_madgwick")
    recording = simulate(motions.between(motions.hand_held(angle_rad=0.4), 3.0), 5.0)
    outputs = fusion.play(recording)
    for messages in (transforms, filtered, raw, steady):
        ros.wait_for_count(messages, len(outputs))

    shared = {"world_frame": "nwu", "yaw_offset": 0.3, "declination": 0.1, "constant_dt": 0.02}
    shared |= {"mag_bias_x": 1e-6, "mag_bias_z": -2e-6}
    expected = fuse(*recording.samples, "madgwick", gain=1.0, zeta=0.01, **shared).orientation
    stateless = fuse(*recording.samples, stateless=True, **shared).orientation
    assert orientations(outputs) == pytest.approx(expected, abs=1e-9)
    assert outputs[-1].orientation_covariance == pytest.approx(0.05**2 * np.eye(3).ravel())
    link = transforms[-1].transforms[0]
    assert (link.header.frame_id, link.child_frame_id) == ("imu_link", "world")
    assert wxyz(link.transform.rotation) == pytest.approx(rotation.conjugate(expected[-1]))
    assert xyz(filtered[-1].vector) == pytest.approx(rotation.to_rpy(expected[-1]))
    assert xyz(raw[-1].vector) == pytest.approx(rotation.to_rpy(stateless[-1]))
    assert (steady[280].data, steady[-1].data) == (True, False)
    (warning,) = [line for line in fusion.process.output.splitlines() if "do not apply" in line]
    assert "gain_acc, do_bias_estimation" in warning
    assert "unknown parameter" not in fusion.process.output


def test_world_frames_gravity_and_stateless(ros, fusion):
    fusion.start({"remove_gravity_vector": True, "gain": 0.2, "filter": "fqa", "mag_wait": 5.0})
    ros.wait_for_log(fusion.process, "gain (set filter to madgwick")
    fusion.set(filter="madgwick")
    identity = {"enu": (0, 0, 0), "nwu": (0, 0, np.pi / 2), "ned": (np.pi, 0, np.pi / 2)}
    for index, (world, rpy) in enumerate(identity.items()):
        fusion.set(world_frame=world)
        ros.call(Trigger, "/fusion_node/reset")
        (output,) = fusion.play(simulate(motions.still(rpy), 0.01, sensor=PERFECT), index * 0.01)
        assert rotation.angle_between(wxyz(output.orientation), (1, 0, 0, 0)) < 1e-6
        assert xyz(output.linear_acceleration) == pytest.approx(np.zeros(3), abs=1e-6)

    fusion.set(world_frame="enu", stateless=True)
    tilted = simulate(motions.still((0.5, -0.7, 2.0)), 0.01, sensor=PERFECT)
    (output,) = fusion.play(tilted, 0.03)
    assert rotation.angle_between(wxyz(output.orientation), tilted.truth[0]) < 1e-6
    assert xyz(output.linear_acceleration) == pytest.approx(np.zeros(3), abs=1e-6)
