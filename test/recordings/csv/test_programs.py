"""Other programs' exports need no options."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from table_support import ACCEL, FREE, GYRO, MAG, MS, PLAIN, G, assert_motion, clock, save

from marg_fusion.errors import InputError
from marg_fusion.recordings import ReadOptions, read_recording
from marg_fusion.recordings.csv import text as csv_text

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*(PX4's axes|negates the accelerometer)")
DPS, STAMP = np.degrees(GYRO), np.column_stack([MS // 1000 + 1_700_000_000, MS % 1000 * 10**6])
NINE, COUNT = np.zeros((len(MS), 9)), (MS // 10 + 65_500) % 2**16
XSENS = "PacketCounter,SampleTimeFine,Acc_X,Acc_Y,Acc_Z,Gyr_X,Gyr_Y,Gyr_Z"
ARRAY = "<array type: double[9]>"


def axes(*layouts):
    return ",".join(layout.format(axis) for layout in layouts for axis in "XYZ")


# The header, the columns, and then the titles.
EXPORTS = {
    "echo": (
        "",
        STAMP,
        "imu",
        NINE[:, :4],
        NINE,
        GYRO,
        NINE,
        ACCEL,
        NINE,
        "WARNING: no topic yet\n",
    ),
    "echo without arrays": ("", STAMP, "", NINE[:, :4], ARRAY, GYRO, ARRAY, ACCEL, ARRAY, ""),
    "rostopic": (
        "%time,field.header.stamp,field.header.frame_id,"
        + axes("field.angular_velocity.{}", "field.linear_acceleration.{}"),
        *(MS**2, MS * 10**6 + 17 * 10**17, "imu", GYRO, ACCEL, ""),
    ),
    "MTi at the end of a day": (XSENS, COUNT, (MS * 10 - 9000) % 864_000_000, ACCEL, GYRO, ""),
    "MTw": (XSENS, COUNT, "", ACCEL, GYRO, "// Start Time: Unknown\n// Update Rate: 100.0Hz\n"),
    "DOT without titles": (XSENS, COUNT, (MS * 1000 - 10**6) % 2**32, ACCEL, DPS, ""),
    "WitMotion for Windows": (
        "Time,Device name,Chip Time()," + axes("Acceleration {}(g)", "Angular velocity {}(°/s)"),
        *(clock(" {}:{:02}:{:02}.000"), "COM3", clock("2015-1-1 {}:{}:{}:{}"), ACCEL / G, DPS, ""),
    ),
    "WitMotion in Chinese": (
        "时间,设备名称,片上时间()," + axes("加速度{}(g)", "角速度{}(°/s)", "角度{}(°)"),
        *(
            clock("2024-01-31T{}:{:02}:{:02}.{:03}"),
            "WT901(fa:01)",
            "null",
            ACCEL / G,
            DPS,
            FREE,
            "",
        ),
    ),
    "Physics Toolbox": (
        "time," + axes("gF{}", "a{} (m/s^2)", "w{} (rad/s)"),
        *(clock("{}:{:02}:{:02}:{:03}"), ACCEL / G, FREE, GYRO, ""),
    ),
    "Kalibr": ("timestamp," + axes("omega_{}", "alpha_{}"), MS * 10**6, GYRO, ACCEL, ""),
    "short fields": ("stamp," + axes("ang_vel_{}", "lin_acc_{}"), MS, GYRO, ACCEL, ""),
    "a message flattened from its YAML": (
        "stamp,secs,nsecs,orientation,x,y,z,w,angular_velocity,x,y,z,linear_acceleration,x,y,z",
        *("", STAMP, "", NINE[:, :4], "", GYRO, "", ACCEL, ""),
    ),
    "told apart by size": ("t," + axes("g{}", "acc{}", "acc2{}"), MS, GYRO, 5 * FREE, ACCEL, ""),
    "linear beside letters": ("t," + axes("g{}", "linAcc{}", "a{}"), MS, GYRO, FREE, ACCEL, ""),
    "total beside plain": (
        "t," + axes("g{}", "acc{}", "total_acc{}"),
        MS,
        GYRO,
        9 * FREE,
        ACCEL,
        "",
    ),
    "gravity in columns of its own": (
        "t," + axes("gyro{}", "acc{}", "gravity{}"),
        *(MS, GYRO, 5 * FREE, ACCEL - 5 * FREE, ""),
    ),
    "a topic before and after a filter": (
        "__time,"
        + axes(
            *(
                f"/imu/{t}/{f}/{{}}"
                for t in ("data", "data_raw")
                for f in ("angular_velocity", "linear_acceleration")
            )
        ),
        *(MS / 1e3, 2 * GYRO, 2 * ACCEL, GYRO, ACCEL, ""),
    ),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_the_motion(tmp_path, export):
    *table, titles = EXPORTS[export]
    assert_motion(read_recording(save(tmp_path / "log.csv", *table, titles=titles)))


@pytest.mark.parametrize(
    "name",
    [
        *("secs_nsecs.csv", "plotjuggler_imu.csv", "rosbags_flat.csv", "plotjuggler_stamp.csv"),
        *("ros2_echo.csv", "xsens_mti_sampletimefine.txt", "movella_dot.csv", "witmotion_app.txt"),
        *("px4_sensor_combined.csv", "arduino_monitor.txt", "sensorlog_ios.csv"),
        *("physics_toolbox.csv", "sensor_logger", "phyphox", "realsense_split", "wrapped_imu"),
    ],
)
def test_the_shared_samples_are_one_motion(shared, name):
    good, read = (read_recording(shared / "faults/files" / n) for n in ("good.csv", name))
    count = 200 if name == "wrapped_imu" else 400
    assert_allclose(read.t - read.t[0], good.t[:count], atol=1e-9)
    assert_allclose(read.gyro, good.gyro[:count], atol=0.006)
    assert_allclose(read.accel, good.accel[:count], atol=0.1 if "split" in name else 0.006)


@pytest.mark.parametrize(
    ("line", "gyro", "accel"),
    [
        ("t:{},gx:{},gy:{},gz:{},ax:{},ay:{},az:{}", GYRO, ACCEL),
        (
            "12:00:00.000 -> ms = {} | gX = {} | gY = {} | gZ = {} | aX = {} | aY = {} | aZ = {}",
            GYRO,
            ACCEL,
        ),
        ("t: {} ms gx: {} dps gy: {} dps gz: {} dps ax: {} g ay: {} g az: {} g", DPS, ACCEL / G),
        (
            '{{"t": {}, "gyro x": {}, "gyro y": {}, "gyro z": {}, "ax": {}, "ay": {}, "az": {}}}',
            GYRO,
            ACCEL,
        ),
    ],
)
def test_lines_may_name_their_values(tmp_path, line, gyro, accel):
    lines = [line.format(*row) for row in np.column_stack([MS, gyro, accel]).tolist()]
    (path := tmp_path / "monitor.txt").write_text("\n".join(["MPU6050 Found!", *lines, line[:4]]))
    with pytest.warns(UserWarning, match="left out 1 lines"):
        assert_motion(read_recording(path))


def test_an_export_may_be_saved_again(tmp_path):
    path = save(tmp_path / "a.csv", *EXPORTS["WitMotion in Chinese"][:-1])
    path.write_bytes(path.read_text(encoding="utf-8").encode("gbk"))
    assert_motion(read_recording(path))
    header = XSENS.replace("_", " ").replace("TimeFine", " Time Fine")
    save(path, header, COUNT, MS * 1000, ACCEL, DPS)
    path.write_text(path.read_text() + "Total" + ",7" * 7)
    with pytest.warns(UserWarning, match="left out 1 lines"):
        assert_motion(read_recording(path))


def test_packets_that_xsens_lost_leave_a_gap(tmp_path):
    rows = MS % 500 != 250
    table = (XSENS, COUNT[rows], "", ACCEL[rows], GYRO[rows])
    path = save(tmp_path / "a.txt", *table, separator="\t", titles="// Update Rate: 100.0Hz\n")
    assert_motion(read_recording(path), rows)


def test_a_negated_accelerometer_is_named_and_undone(tmp_path):
    header = "t," + axes("gravity.{}", "rotationRate.{}", "userAcceleration.{}")
    path = save(tmp_path / "a.csv", header, MS, (FREE - ACCEL) / G, GYRO, -FREE / G)
    with pytest.warns(UserWarning, match="negates the accelerometer"):
        assert_motion(read_recording(path))


def test_the_serial_monitors_margin_is_the_time_if_there_is_no_other(tmp_path):
    first = [
        f"{at} -> {x}" for at, x in zip(clock("{}:{:02}:{:02}.{:03}"), GYRO[:, 0], strict=True)
    ]
    path = save(tmp_path / "a.txt", f"11:59:59.000 -> {PLAIN}", first, GYRO[:, 1:], ACCEL)
    assert_motion(read_recording(path))


def test_an_echo_of_the_field_joins_one_of_the_imu(tmp_path):
    imu = save(tmp_path / "a.csv", *EXPORTS["echo"][:-1])
    read = read_recording([save(tmp_path / "b.csv", "", STAMP, "imu", MAG, NINE), imu])
    assert_motion(read)
    assert_allclose(read.mag, MAG)


def test_readings_without_gravity_are_refused(tmp_path):
    path = save(tmp_path / "a.csv", XSENS.replace("Acc", "FreeAcc"), COUNT, MS * 1000, FREE, DPS)
    with pytest.raises(InputError, match=r"gravity has been taken out.*Rate Quantities"):
        read_recording(path)


@pytest.mark.parametrize(
    ("name", "labels", "turn"),
    [
        ("DeviceName", ("left", "right"), 1),
        ("sensor_id", ("1", "2"), 400),
        ("frame_id", ("imu_a", "imu_b"), 400),
        ("id", ("80", "81"), 1),
        ("where", ("hip", "knee"), 1),
        ("k", ("0", "1"), 5),
    ],
)
def test_several_devices_are_refused_until_one_is_chosen(tmp_path, name, labels, turn):
    order = np.argsort(np.tile(np.arange(len(MS)) // turn, 2), kind="stable")
    pairs = (
        (MS + 9000, MS),
        np.repeat(labels, len(MS)).reshape(2, -1),
        (-GYRO, GYRO),
        (-ACCEL, ACCEL),
    )
    path = save(
        tmp_path / "a.csv", f"ms,{name},{PLAIN}", *(np.concatenate(p)[order] for p in pairs)
    )
    with pytest.raises(InputError, match=f"--device from '{labels[0]}', '{labels[1]}'"):
        read_recording(path)
    assert_motion(read_recording(path, ReadOptions(device=labels[1].upper())))
    with pytest.raises(InputError, match="no rows of 'foot'; choose from"):
        read_recording(path, ReadOptions(device="foot"))


def test_a_device_that_appears_late_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(csv_text, "_HEAD_BYTES", 2000)
    path = save(
        tmp_path / "a.csv", f"ms,device,{PLAIN}", MS, np.where(MS < 3000, "A", "B"), GYRO, ACCEL
    )
    with pytest.raises(InputError, match="'A', 'B'"):
        read_recording(path)
    assert len(read_recording(path, ReadOptions(device="B")).t) == 100


def test_flags_labels_and_counters_are_no_devices(tmp_path):
    others = MS // 10, MS // 300, MS // 10 % 2, np.where(MS < 2000, "walk", "run"), GYRO[:, 0] > 0
    header = f"ms,id,frame_id,led,activity,is_left,{PLAIN}"
    assert_motion(read_recording(save(tmp_path / "a.csv", header, MS, *others, GYRO, ACCEL)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1," * 200_000, "line 1 is too long.*256 kB"),
        ("note\n" * 60_000, "no rows of numbers in its first 256 kB"),
        (f"ms,{PLAIN}\n" + "1,2,3,4,5,6,7\n" * 3 + "1," * 3_000_000, "line 5 is over 2 MB"),
        (
            f"ms;{PLAIN}\n".replace(",", ";") + "1;2 000;3 000;4 000;5 000;6;16 384\n" * 9,
            "thousands",
        ),
    ],
    ids=range(4),
)
def test_limits_and_separators_are_named(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_recording(tmp_path / "a.csv")
