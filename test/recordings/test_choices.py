"""Which file, topic or columns are taken, where a recording offers several."""

from dataclasses import replace

import numpy as np
import pytest
from aid_support import odometry
from bag_support import START_NS, sensor_messages, write_bag
from numpy.testing import assert_allclose, assert_array_equal
from table_support import ACCEL, GYRO, MAG, MOTION, MS, PLAIN, assert_motion, save

from marg_fusion import rotation
from marg_fusion.errors import InputError
from marg_fusion.recordings import ReadOptions, read_recording

pytestmark = pytest.mark.filterwarnings("error")
RPY_DEG = np.degrees(rotation.to_rpy(MOTION.truth))
ROWS = list(sensor_messages(MOTION))


def assert_truth(recording, is_estimated):
    assert rotation.angle_between(recording.truth, MOTION.truth).max() < 1e-6
    assert recording.is_truth_estimated == is_estimated


@pytest.mark.parametrize("name", ["odom.csv", "base.csv"])
def test_odometrys_rates_are_no_second_gyro(tmp_path, name):
    save(tmp_path / "imu.csv", "ms,wx,wy,wz,ax,ay,az", MS, GYRO, ACCEL)
    save(tmp_path / name, "ms,vx,vy,vz,wx,wy,wz", MS, ACCEL / 9, GYRO / 2)
    found = read_recording(tmp_path, ReadOptions(speed_column="vx", turn_rate_column="wz"))
    assert_motion(found)
    assert_allclose([found.speed, found.turn_rate], [ACCEL[:, 0] / 9, GYRO[:, 2] / 2])


def test_every_ambiguous_sensor_is_asked_for_at_once(tmp_path):
    names = [
        f"{side}_{name}" for side in ("hip", "knee") for name in f"{PLAIN},mx,my,mz".split(",")
    ]
    path = save(tmp_path / "a.csv", ",".join(["ms", *names]), MS, *[GYRO, ACCEL, MAG] * 2)
    asked = "--gyro-columns 2,3,4\n.*--accel-columns 5,6,7\n.*--mag-columns 8,9,10"
    with pytest.raises(InputError, match=asked):
        read_recording(path)


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("SampleTimeFine,Gyr_X,Gyr_Y,Gyr_Z,Acc_X,Acc_Y,Acc_Z,Roll,Pitch,Yaw", MS * 10),
        ("SampleTimeFine,Gyr_X,Gyr_Y,Gyr_Z,Acc_X,Acc_Y,Acc_Z,Euler_X,Euler_Y,Euler_Z", MS * 1000),
        (f"ms,{PLAIN},roll (°),pitch (°),yaw (°)", MS),
    ],
)
def test_a_devices_angles_are_its_attitude(tmp_path, header, time):
    assert_truth(read_recording(save(tmp_path / "a.csv", header, time, GYRO, ACCEL, RPY_DEG)), True)


def test_small_angles_with_no_unit_and_odometry_are_no_truth(tmp_path):
    header = f"ms,{PLAIN},roll,pitch,yaw," + ",".join(f"/odom/orientation/{p}" for p in "wxyz")
    path = save(tmp_path / "a.csv", header, MS, GYRO, ACCEL, RPY_DEG / 100, MOTION.truth)
    assert read_recording(path).truth is None


def test_px4s_attitude_is_found_in_its_own_table(tmp_path):
    save(tmp_path / "log_sensor_combined_0.csv", f"timestamp_us,{PLAIN}", MS * 1000, GYRO, ACCEL)
    for name, q in (("vehicle_attitude", MOTION.truth), ("vehicle_odometry", MOTION.truth[::-1])):
        save(tmp_path / f"log_{name}_0.csv", "timestamp,q[0],q[1],q[2],q[3]", MS * 1000, q)
    assert_truth(read_recording(tmp_path), True)


def test_a_bags_truth_is_a_tracker_or_the_imus_own_and_never_the_wheels(tmp_path):
    def with_odometry(name, rows, topic="/odom"):
        poses = [(topic, time_ns, odometry(time_ns, 1.0, 0.0)) for _, time_ns, _ in ROWS[::9]]
        return write_bag(tmp_path / name, rows + poses)

    assert read_recording(with_odometry("a", ROWS)).reference is None
    assert read_recording(with_odometry("b", ROWS, "/ground_truth/odom")).reference is not None
    assert_truth(read_recording(with_odometry("c", [*sensor_messages(MOTION, pose=True)])), False)
    fused = [
        ("/imu/data", time_ns, replace(imu, orientation=type(imu.orientation)(*np.roll(q, -1))))
        for (_, time_ns, imu), q in zip(ROWS[1::2], MOTION.truth, strict=True)
    ]
    assert_truth(read_recording(with_odometry("d", ROWS + fused)), True)


@pytest.mark.parametrize("parts", [(ROWS[::2], ROWS[1::2]), (ROWS[400:], ROWS[:400])], ids=range(2))
def test_bags_join_by_sensor_or_in_turn(tmp_path, parts):
    found = read_recording([write_bag(tmp_path / str(i), rows) for i, rows in enumerate(parts)])
    assert_motion(found)
    assert_array_equal(found.mag, MAG)
    assert found.stamp_ns[0] == START_NS


def test_bags_of_different_recordings_are_refused(tmp_path):
    imu, whole = write_bag(tmp_path / "imu", ROWS[1::2]), write_bag(tmp_path / "whole", ROWS)
    later = [(topic, time_ns + 10**11, field) for topic, time_ns, field in ROWS[::2]]
    with pytest.raises(InputError, match="both have /imu/data_raw over the same time"):
        read_recording([imu, whole])
    with pytest.raises(InputError, match=r"/imu/mag .* not recorded at the same time"):
        read_recording([imu, write_bag(tmp_path / "mag", later)])
