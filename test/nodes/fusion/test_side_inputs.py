"""Topics beside the IMU's: an accelerometer of its own, and a magnetometer in its own frame."""

from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from ros_harness import ROOT, START_NS, orientations, stamp_ns, xyz
from sensor_msgs.msg import Imu

from marg_fusion import fuse, rotation
from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.tools.player import pack_recording
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import PERFECT, simulate

WAVED = simulate(motions.hand_held(reach_m=0.01), 3.0, rate_hz=200.0)
GYRO_ONLY = replace(WAVED, accel=0.0 * WAVED.accel, mag=None)
STILL = simulate(motions.still((0.3, -0.2, 1.0)), 0.2, sensor=PERFECT)
COMPASS = rotation.from_rpy((np.pi, 0.0, np.pi / 2))  # In the IMU's frame.


def error_deg(outputs, truth):
    return np.degrees(rotation.angle_between(orientations(outputs), truth))


def test_gyro_and_accelerometer_on_separate_topics(ros, fusion):
    accel = ros.node.create_publisher(Imu, "imu/accel", 1000)
    fusion.start({"use_mag": False, "filter": "madgwick"})
    samples = list(pack_recording(GYRO_ONLY, START_NS))
    fusion.send(list(pack_recording(GYRO_ONLY, START_NS - 10**8))[:20])
    assert "set use_accel_topic" in ros.wait_for_problem("bad_accel")
    fusion.set(use_accel_topic=True)
    ros.wait_until(accel.get_subscription_count)
    ros.connect(fusion.name)

    def with_every_third_acceleration():
        frame, spread = cdr.pack_frame("camera_accel_optical_frame"), 0.04 * np.eye(3).ravel()
        for index, sample in enumerate(samples):
            if index % 3 == 0:
                stamp, force = cdr.pack_stamp(sample.stamp_ns), WAVED.accel[index]
                accel.publish(cdr.pack_raw_imu(stamp, frame, (0, 0, 0), force, spread, spread))
            yield sample

    outputs = fusion.send(with_every_third_acceleration())
    assert [stamp_ns(output) for output in outputs] == [sample.stamp_ns for sample in samples]
    forces = np.array([xyz(output.linear_acceleration) for output in outputs])
    assert forces[::3] == pytest.approx(WAVED.accel[::3])
    assert np.array_equal([xyz(output.angular_velocity) for output in outputs], WAVED.gyro)
    assert outputs[-1].linear_acceleration_covariance[0] == 0.04
    held = np.repeat(WAVED.accel[::3], 3, axis=0)
    assert np.std(forces - WAVED.accel) < 0.7 * np.std(held - WAVED.accel)
    expected = fuse(WAVED.t, WAVED.gyro, forces, filter="madgwick")
    assert error_deg(outputs, expected.orientation).max() < 0.001

    def is_missed():
        fusion.send(samples[:1])
        return (
            "Tilt is not measured. Waiting for Imu messages on /imu/accel" in fusion.process.output
        )

    ros.wait_until(is_missed)
    assert ros.wait_for_status()["level"] == DiagnosticStatus.ERROR


def compass_samples(start_s):
    turned = replace(STILL, mag=rotation.rotate(rotation.conjugate(COMPASS), STILL.mag) + 1e-5)
    start_ns = START_NS + round(start_s * 1e9)
    fields = pack_recording(turned, start_ns, "compass")
    return [s._replace(mag=next(fields).mag) for s in pack_recording(STILL, start_ns)]


def test_a_turned_magnetometer_follows_a_static_transform_that_comes_late(ros, fusion):
    defaults = ("--params-file", str(ROOT / "config/fusion.yaml"))
    fusion.start({"mag_wait": 5.0, "mag_offset": [1e-5] * 3}, *defaults)
    assert error_deg(fusion.send(compass_samples(0.0)), STILL.truth)[-1] > 30.0
    imu = rotation.from_rpy((0.1, 0.2, 0.3))
    ros.publish_static("base_link", "compass", rotation.multiply(imu, COMPASS))
    ros.publish_static("base_link", "imu_link", imu)
    ros.wait_for_problem("tf")
    assert error_deg(fusion.send(compass_samples(0.2)), STILL.truth).max() < 0.01
    fusion.set(mag_axes="y,x,-z")  # The same turn, which must not be made twice.
    assert error_deg(fusion.send(compass_samples(0.4)), STILL.truth).max() < 0.01


def test_mag_axes_outranks_the_transform_even_at_its_default(ros, fusion):
    ros.publish_static("imu_link", "compass", COMPASS)
    fusion.start({"mag_wait": 5.0, "mag_axes": "x,y,z"})
    fields = pack_recording(STILL, START_NS, "compass")
    samples = [s._replace(mag=next(fields).mag) for s in pack_recording(STILL, START_NS)]
    assert error_deg(fusion.send(samples), STILL.truth).max() < 0.01
    ros.wait_for_log(fusion.process, "mag_axes is set, so")
