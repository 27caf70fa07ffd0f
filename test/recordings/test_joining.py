"""Sensors in files, rows or topics of their own are joined by time."""

import sqlite3
from dataclasses import replace

import numpy as np
import pytest
from bag_support import ROS1, ROS2, START_NS, header, sensor_messages, write_bag
from numpy.testing import assert_allclose, assert_array_equal
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from table_support import ACCEL, FREE, GYRO, MAG, MOTION, MS, PLAIN, G, assert_motion, save

from marg_fusion.errors import InputError
from marg_fusion.recordings import ReadOptions, read_recording
from marg_fusion.recordings.bags import reader as bag_reader
from marg_fusion.recordings.csv import text as csv_text

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*(PX4's axes|negates the accelerometer)")
XYZ = "t (ms),x,y,z"


def ramp(time_ms):
    return np.outer(time_ms, [1e-4, -2e-4, 3e-4]) + np.array([0, 0, G])


@pytest.mark.parametrize("step_ms", [2, 7, 25])
def test_files_at_other_rates_join_across_blocks(tmp_path, monkeypatch, step_ms):
    monkeypatch.setattr(csv_text, "_BLOCK_CHARACTERS", 3000)
    accel_ms = np.arange(-47, 4050, step_ms)
    save(tmp_path / "gyro.csv", XYZ, MS, GYRO)
    save(tmp_path / "acc.txt", "", accel_ms + 0.0, ramp(accel_ms), separator=" ")
    save(tmp_path / "compass.csv", XYZ, MS[::50] - 3, MAG[::50])
    (tmp_path / "notes.txt").write_text("a walk")
    read = read_recording(tmp_path, ReadOptions(time_unit="ms"))
    assert_allclose(read.accel, ramp(MS), atol=1e-9)
    assert_array_equal(read.mag, np.where(MS[:, None] % 500, np.nan, MAG))


def test_a_gap_is_not_bridged(tmp_path):
    save(tmp_path / "gyro.csv", XYZ, MS, GYRO)
    kept = np.abs(MS - 2000) > 500
    save(tmp_path / "accel.csv", XYZ, MS[kept], ACCEL[kept])
    assert_array_equal(np.isnan(read_recording(tmp_path).accel[:, 0]), np.abs(MS - 2000) < 460)


def test_sensors_on_rows_of_their_own_are_joined(tmp_path):
    time_ms = np.column_stack([MS, MS + 4]).ravel()
    is_gyro = time_ms[:, None] % 10 == 0
    gyro, accel = (
        np.where(is_gyro, GYRO.repeat(2, 0), np.nan),
        np.where(is_gyro, np.nan, ramp(time_ms)),
    )
    read = read_recording(save(tmp_path / "a.csv", f"ms,{PLAIN}", time_ms, gyro, accel))
    assert_array_equal(read.gyro, GYRO)
    assert_allclose(read.accel[1:], ramp(MS[1:]))


def test_a_column_may_say_which_sensor_a_row_is_from(tmp_path):
    kinds = {"LINEAR_ACCELERATION": FREE, "ACC": ACCEL, "GYRO": GYRO, "light": FREE, "MAG": MAG}
    values = np.stack([*kinds.values()], axis=1).reshape(-1, 3)
    path = save(tmp_path / "a.csv", "ms,sensor,x,y,z", MS.repeat(5), [*kinds] * len(MS), values)
    assert_motion(read := read_recording(path))
    assert_array_equal(read.mag, MAG)


def test_the_label_of_a_manoeuvre_names_no_sensor(tmp_path):
    save(
        tmp_path / "gyro.csv", f"{XYZ},phase", MS, GYRO, np.where(MS < 900, "acceleration", "turn")
    )
    save(tmp_path / "accel.csv", XYZ, MS, ACCEL)
    assert_motion(read_recording(tmp_path))


def test_an_imu_table_with_zeros_for_one_sensor_gives_the_other(tmp_path):
    save(tmp_path / "a.csv", f"ms,{PLAIN}", MS, 0 * GYRO, ACCEL)
    save(tmp_path / "b.csv", f"ms,{PLAIN}", MS, GYRO, 0 * ACCEL)
    assert_motion(read_recording(tmp_path))


def test_an_ximu3_log_is_read_from_its_outer_folder(tmp_path):
    folder, us = tmp_path / "x-IMU3 655166BA (USB)", MS * 1000
    named = [
        f"{s} {a} ({u})" for s, u in (("Gyroscope", "deg/s"), ("Accelerometer", "g")) for a in "XYZ"
    ]
    save(
        folder / "Inertial.csv",
        ",".join(["Timestamp (us)", *named]),
        us,
        np.degrees(GYRO),
        ACCEL / G,
    )
    save(folder / "Magnetometer.csv", "Timestamp (us),X (a.u.),Y (a.u.),Z (a.u.)", us, MAG)
    for name in ("HighGAccelerometer", "LinearAcceleration", "EarthAcceleration"):
        save(folder / f"{name}.csv", "Timestamp (us),X (g),Y (g),Z (g)", us, 4 * FREE)
    assert_motion(read := read_recording(tmp_path))
    assert_array_equal(read.mag, MAG)
    save(tmp_path / "another/Inertial.csv", XYZ, MS, GYRO)
    with pytest.raises(InputError, match=r"several recordings.*'another'"):
        read_recording(tmp_path)


@pytest.mark.parametrize(("standardised", "sign"), [("false", -1), ("true", 1)])
def test_sensor_logger_on_ios_gets_its_gravity_back(tmp_path, standardised, sign):
    files = {"Gyroscope": GYRO, "Accelerometer": sign * FREE, "Gravity": sign * (ACCEL - FREE)}
    for name, values in (files | {"GyroscopeUncalibrated": GYRO + 1}).items():
        save(
            tmp_path / f"{name}.csv",
            "time,seconds_elapsed,z,y,x",
            MS * 10**6,
            MS / 1e3,
            values[:, ::-1],
        )
    with pytest.warns(UserWarning, match=r"without Metadata\.csv"):
        read_recording(tmp_path)
    (tmp_path / "Metadata.csv").write_text(
        f"version,platform,standardisation\n3,ios,{standardised}"
    )
    assert_motion(read_recording(tmp_path))
    (tmp_path / "Gravity.csv").unlink()
    with pytest.raises(InputError, match="gravity has been taken out"):
        read_recording(tmp_path)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"mag": MS}, "found no accel in gyro.csv, mag.csv"),
        ({"accel": MS, "gyro_2": MS}, "several files could hold the gyro"),
        ({"accel": MS + 10**6}, "gyro and the accel do not overlap"),
        ({"accel": MS, "mag": MS - 10**6}, "gyro and the mag do not overlap"),
        ({"accel": MS % 2000}, "goes back by 1.99 s"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(tmp_path, files, cause):
    for name, time_ms in (files | {"gyro": MS}).items():
        save(tmp_path / f"{name}.csv", XYZ, time_ms, ACCEL)
    with pytest.raises(InputError, match=cause):
        read_recording(tmp_path)


def test_files_without_time_are_joined_row_by_row(tmp_path):
    files = [save(tmp_path / "acc.csv", "x,y,z", ACCEL), save(tmp_path / "gyr.csv", "x,y,z", GYRO)]
    with pytest.raises(InputError, match="--rate"):
        read_recording(files)
    assert_motion(read_recording(files, ReadOptions(rate=100.0)))


def half(topic, recording, offset_ns=0):
    for name, time_ns, message in sensor_messages(replace(recording, mag=None)):
        if name.endswith("raw"):
            message.header = header(ROS2, time_ns - 2000 + offset_ns)
            yield topic, time_ns + offset_ns, message


def test_two_topics_are_paired_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(bag_reader, "BLOCK_SAMPLES", 50)
    monkeypatch.setattr(bag_reader, "_HELD_SAMPLES", 20)
    rows = list(half("/cam/gyro/sample", replace(MOTION, accel=0 * ACCEL)))
    accel = replace(MOTION, gyro=0 * GYRO, accel=ramp(MS - 4))
    rows += list(half("/cam/accel/sample", accel, -4 * 10**6))[::3]
    path = write_bag(tmp_path / "split", rows)
    for topic in ("", "/cam/accel/sample", "/cam/accel/sample,/cam/gyro/sample"):
        read = read_recording(path, ReadOptions(imu_topic=topic))
        assert_array_equal(read.gyro, GYRO)
        assert_allclose(read.accel[:-1], ramp(MS[:-1]), atol=1e-12)
    assert_motion(
        read_recording(write_bag(tmp_path / "united", [*rows, *half("/cam/imu", MOTION)]))
    )
    with pytest.raises(InputError, match="/cam/gyro/sample,/cam/accel/sample"):
        read_recording(write_bag(tmp_path / "two", [*rows, *half("/base/imu", MOTION)]))


def test_plain_vectors_are_paired(tmp_path):
    stamped, vector = (ROS2.types[f"geometry_msgs/msg/Vector3{end}"] for end in ("Stamped", ""))
    topics = {"angular_velocity": GYRO, "acceleration": ACCEL, "free_acceleration": FREE}
    rows = [
        (f"/imu/{name}", stamp_ns, stamped(header(ROS2, stamp_ns), vector(*row)))
        for name, values in topics.items()
        for stamp_ns, row in zip((START_NS + MS * 10**6).tolist(), values, strict=True)
    ]
    assert_motion(read_recording(write_bag(tmp_path / "in", rows)))


VENDOR = "std_msgs/Header header\nstring raw\nsensor_msgs/Imu imu\nsensor_msgs/MagneticField field"


def wrapped(path, storage):
    store = get_typestore(Stores.ROS1_NOETIC if storage == "bag" else Stores.ROS2_HUMBLE)
    store.register(get_types_from_msg(VENDOR, "vendor/msg/All"))
    plain, rows = list(sensor_messages(MOTION, ROS1 if storage == "bag" else ROS2)), []
    for (_, _, field), (_, time_ns, imu) in zip(plain[::2], plain[1::2], strict=True):
        outer, imu.header = imu.header, header(ROS1 if storage == "bag" else ROS2, 0)
        message = store.types["vendor/msg/All"](outer, "$VN" * (time_ns % 7), imu, field)
        rows.append(("/vn", time_ns, message))
    return write_bag(path, rows, storage, store=store)


@pytest.mark.parametrize("storage", ["mcap", "db3", "bag"])
def test_an_imu_inside_a_vendors_message_is_found(tmp_path, storage):
    path = wrapped(tmp_path / ("in.bag" if storage == "bag" else "in"), storage)
    for topic in ("", "/vn", "/vn:imu"):
        assert_motion(read := read_recording(path, ReadOptions(imu_topic=topic)))
        assert_array_equal(read.mag, MAG)


def test_a_bag_without_definitions_takes_them_from_the_workspace(tmp_path, monkeypatch):
    database = sqlite3.connect(path := wrapped(tmp_path / "in", "db3"))
    database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    database.close()
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    with pytest.raises(InputError, match="source the workspace"):
        read_recording(path)
    (tmp_path / "share/vendor/msg").mkdir(parents=True)
    (tmp_path / "share/vendor/msg/All.msg").write_text(VENDOR)
    assert_motion(read_recording(path))
