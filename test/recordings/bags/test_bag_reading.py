import shutil
import sqlite3
import warnings
from dataclasses import replace

import numpy as np
import pytest
from bag_support import ROS2, START_NS, header, make_bag, sensor_messages, waved, write_bag
from numpy.testing import assert_allclose, assert_array_equal

from marg_fusion import rotation
from marg_fusion.errors import InputError
from marg_fusion.recordings import ReadOptions, open_recording, read_recording
from marg_fusion.recordings.bags import reader as bag_reader
from marg_fusion.recordings.bags.decoding import ACCEL, IMU_DOUBLES, decode
from marg_fusion.recordings.stamp_pairing import pair

pytestmark = pytest.mark.filterwarnings("error")
SOURCE = waved(mag_every=3)


def assert_same_samples(read, source, count=None):
    assert_array_equal(read.stamp_ns, START_NS + source.exact_stamps_ns()[:count])
    assert_allclose(read.t, source.t[:count], atol=1e-9)
    for sensor in ("gyro", "accel", "mag"):
        assert_array_equal(getattr(read, sensor), getattr(source, sensor)[:count])


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        *[("mcap", mode) for mode in (None, "STORAGE", "FILE", "MESSAGE")],
        *[("db3", mode) for mode in (None, "FILE", "MESSAGE")],
        *[("bag", mode) for mode in (None, "BZ2", "LZ4")],
    ],
)
def test_every_storage_gives_the_samples_as_a_folder_and_as_a_file(tmp_path, storage, compression):
    path = tmp_path / ("in.bag" if storage == "bag" else "in")
    file = make_bag(path, SOURCE, storage, compression, pose=True)
    renamed = shutil.copy(file, tmp_path / f"odd #1?{file.suffix}")
    for name in (path, file, renamed):
        read = read_recording(name)
        assert_same_samples(read, SOURCE)
        assert read.frame_id == "imu"
        assert rotation.angle_between(read.truth, SOURCE.truth).max() < 1e-7


@pytest.mark.parametrize("frame", ["", "a", "abcd", "imu_link", "µ" * 9])
@pytest.mark.parametrize("little_endian", [True, False])
def test_decoding_agrees_with_rosbags_for_any_frame_and_byte_order(frame, little_endian):
    payloads = [
        bytes(ROS2.serialize_cdr(message, message.__msgtype__, little_endian=little_endian))
        for name in (frame, "other")
        for topic, _, message in sensor_messages(waved(0.05), frame=name)
        if "raw" in topic
    ]
    decoded = decode([*payloads, payloads[0][:100], b""], IMU_DOUBLES, is_ros1=False)
    assert decoded.is_sound.tolist() == [True] * 10 + [False] * 2
    assert_array_equal(decoded.values[:10, ACCEL], np.tile(waved(0.05).accel, (2, 1)))
    assert decoded.stamp_ns[0] == START_NS


def test_blocks_join_without_losing_late_readings(tmp_path, monkeypatch):
    monkeypatch.setattr(bag_reader, "BLOCK_SAMPLES", 50)
    monkeypatch.setattr(bag_reader, "_HELD_SAMPLES", 20)
    for name, lag_ns in (("late", 10**8), ("early", -(10**8))):
        rows = [(n, t + lag_ns * ("mag" in n), m) for n, t, m in sensor_messages(SOURCE)]
        read = read_recording(write_bag(tmp_path / name, rows))
        assert_same_samples(read, SOURCE)
        assert_allclose(read.mag_t, SOURCE.t[::3], atol=1e-9)


def test_a_reading_goes_to_the_first_sample_not_earlier_than_it(tmp_path):
    read = read_recording(make_bag(tmp_path / "in", SOURCE, mag_offset_ns=4_000_000))
    assert_array_equal(read.mag[1:], SOURCE.mag[:-1])


@pytest.mark.parametrize("offset_ns", [10**9, -START_NS])
def test_a_magnetometer_on_another_clock_is_paired_by_arrival(tmp_path, offset_ns):
    with pytest.warns(UserWarning, match="order of arrival"):
        read = read_recording(make_bag(tmp_path / "in", SOURCE, mag_offset_ns=offset_ns))
    assert_same_samples(read, SOURCE)


@pytest.mark.parametrize("stamps", [np.zeros(400), np.arange(400) % 100, np.arange(400) // 4])
def test_pairing_survives_stuck_looping_and_repeated_stamps(stamps):
    imu_ns, wanted = stamps.astype(np.int64) * 10**7, np.arange(0, 400, 3)
    assert_array_equal(pair(imu_ns, imu_ns[wanted], wanted)[0], wanted)


def test_several_imus_are_listed_and_each_keeps_its_own_magnetometer(tmp_path):
    other, bare = waved(seed=1), replace(waved(seed=2), mag=None)
    sources = {"/left": SOURCE, "/right": other, "/head": bare}
    rows = [row for name, one in sources.items() for row in sensor_messages(one, prefix=name)]
    path = write_bag(tmp_path / "in", rows)
    with pytest.raises(InputError, match=r"--imu-topic.*/left/imu/data_raw.*/right/imu/data_raw"):
        read_recording(path)
    with pytest.raises(InputError, match=r"no Imu messages on /foot; choose from /head"):
        read_recording(path, ReadOptions(imu_topic="/foot"))
    assert_same_samples(read_recording(path, ReadOptions(imu_topic="right/imu/data_raw")), other)
    together = bag_reader.read_imus(path, bag_reader.imu_topics(path))
    for name, one in sources.items():
        assert one.mag is not None or together[f"{name}/imu/data_raw"].mag is None
        assert_array_equal(together[f"{name}/imu/data_raw"].gyro, one.gyro)
    assert_same_samples(together["/left/imu/data_raw"], SOURCE)


def test_a_bag_without_an_imu_says_what_it_has(tmp_path):
    rows = [row for row in sensor_messages(SOURCE) if "mag" in row[0]]
    with pytest.raises(InputError, match=r"no sensor_msgs/Imu.*/imu/mag"):
        read_recording(write_bag(tmp_path / "in", rows))


def test_options_override_units_stamps_and_the_magnetometer(tmp_path):
    path = make_bag(tmp_path / "in", SOURCE)
    options = ReadOptions(gyro_unit="deg/s", mag_topic="none", use_bag_time=True)
    with open_recording(path, options) as source:
        assert "mag: none" in source.guesses
    read = read_recording(path, options)
    assert read.mag is None
    assert_allclose(read.gyro, np.radians(SOURCE.gyro))
    assert read.stamp_ns[0] == START_NS + 2000
    assert_allclose(np.diff(read_recording(path, ReadOptions(rate=50.0)).t), 0.02)


def test_the_truth_can_be_a_transform(tmp_path):
    types = ROS2.types
    rows = list(sensor_messages(SOURCE))
    for stamp_ns, q in zip(START_NS + SOURCE.exact_stamps_ns(), SOURCE.truth, strict=True):
        transform = types["geometry_msgs/msg/Transform"](
            types["geometry_msgs/msg/Vector3"](0, 0, 0),
            types["geometry_msgs/msg/Quaternion"](*np.roll(q, -1)),
        )
        link = types["geometry_msgs/msg/TransformStamped"](header(ROS2, stamp_ns), "rig", transform)
        rows.append(("/tf", int(stamp_ns), types["tf2_msgs/msg/TFMessage"]([link])))
    path = write_bag(tmp_path / "in", rows)
    assert read_recording(path).truth is None
    truth = read_recording(path, ReadOptions(truth_topic="/tf:rig")).truth
    assert rotation.angle_between(truth, SOURCE.truth).max() < 1e-7
    with pytest.raises(InputError, match="no transform to the frame 'wheel'"):
        read_recording(path, ReadOptions(truth_topic="/tf:wheel"))


def test_malformed_messages_are_left_out_with_a_warning(tmp_path):
    rows = [*sensor_messages(SOURCE), ("/imu/data_raw", START_NS + 10**9 + 5000, b"\0\1\0\0short")]
    with pytest.warns(UserWarning, match="1 malformed"):
        assert_same_samples(read_recording(write_bag(tmp_path / "in", rows)), SOURCE)


@pytest.mark.parametrize("zero_filled", [False, True])
@pytest.mark.parametrize(
    ("storage", "compression"),
    [("mcap", None), ("mcap", "STORAGE"), ("db3", None), ("bag", None), ("bag", "LZ4")],
)
def test_a_cut_off_bag_yields_its_beginning(tmp_path, storage, compression, zero_filled):
    source = waved(20.0)
    path = tmp_path / ("in.bag" if storage == "bag" else "in")
    file = make_bag(path, source, storage, compression)
    (tmp_path / "in/metadata.yaml").unlink(missing_ok=True)
    data = file.read_bytes()
    kept = int(0.6 * len(data)) // 4096 * 4096
    file.write_bytes(data[:kept] + bytes(len(data) - kept) * zero_filled)
    with pytest.warns(UserWarning, match="cut off"):
        read = read_recording(path)
    assert 0.45 < len(read.t) / len(source.t) < 0.85
    assert_same_samples(read, source, len(read.t))


@pytest.mark.parametrize("storage", ["mcap", "db3", "bag"])
def test_any_cut_or_damage_gives_samples_or_a_clear_error(tmp_path, storage):
    file = make_bag(tmp_path / f"in.{storage}", waved(0.5), storage)
    data, random = file.read_bytes(), np.random.default_rng(0)
    outcomes = set()
    for place in [1, 9, 20, *random.integers(0, len(data), 25)]:
        for damaged in (data[:place], data[:place] + random.bytes(40) + data[place + 40 :]):
            file.write_bytes(damaged)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                try:
                    outcomes.add(0 < len(read_recording(file).t) <= 50)
                except InputError:
                    outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_messages_left_in_the_write_ahead_log_are_read(tmp_path):
    file = make_bag(tmp_path / "in", SOURCE, "db3")
    database = sqlite3.connect(file)
    rows = database.execute("SELECT * FROM messages WHERE id > 100").fetchall()
    database.executescript("DELETE FROM messages WHERE id > 100; PRAGMA journal_mode=WAL")
    with database:
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
    crashed = shutil.copytree(tmp_path / "in", tmp_path / "crashed")
    database.close()
    before = {path: path.read_bytes() for path in crashed.iterdir()}
    with pytest.warns(UserWarning, match="cut off"):
        assert_same_samples(read_recording(crashed), SOURCE)
    assert before == {path: path.read_bytes() for path in crashed.iterdir()}


def test_a_split_bag_whose_last_file_is_empty_is_read_in_order(tmp_path):
    rows, folder = list(sensor_messages(SOURCE)), tmp_path / "run"
    folder.mkdir()
    for index in range(11):
        part = write_bag(tmp_path / f"part{index}", rows[37 * index : 37 * (index + 1)])
        part.rename(folder / f"run_{index}.mcap")
    (folder / "run_11.mcap").touch()
    with pytest.warns(UserWarning, match="cut off"):
        assert_same_samples(read_recording(folder), SOURCE)


def test_a_file_begun_after_the_metadata_was_written_is_read(tmp_path):
    rows = list(sensor_messages(SOURCE))
    first = write_bag(tmp_path / "run_0", rows[:200])
    write_bag(tmp_path / "later", rows[200:]).rename(first.with_name("run_1.mcap"))
    with pytest.warns(UserWarning, match=r"omits run_1\.mcap"):
        assert_same_samples(read_recording(tmp_path / "run_0"), SOURCE)
