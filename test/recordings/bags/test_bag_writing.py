import resource

import numpy as np
import pytest
from bag_support import START_NS, make_bag, waved
from rosbags.highlevel import AnyReader

from marg_fusion.errors import MargFusionError
from marg_fusion.recordings.bags import messages
from marg_fusion.recordings.bags.writer import writing_bag

SOURCE = waved(0.1, mag_every=2)
STAMPS = START_NS + SOURCE.exact_stamps_ns()


def xyz(vector):
    return [vector.x, vector.y, vector.z]


@pytest.mark.parametrize("name", ["out", "out.mcap", "out.db3"])
@pytest.mark.parametrize("frame", ["", "imu", "imu_link"])
def test_rosbags_reads_back_every_kind_of_message(tmp_path, name, frame):
    covariance = np.arange(90.0).reshape(10, 3, 3)
    links = [("odom", frame, (1, 2, 3), SOURCE.truth), (frame, "x", SOURCE.gyro, (1, 0, 0, 0))]
    with writing_bag(tmp_path / name) as bag:
        bag.write(
            messages.imu(
                "/imu", STAMPS, frame, SOURCE.gyro, SOURCE.accel, SOURCE.truth, covariance
            ),
            messages.magnetic_field("/mag", STAMPS, frame, SOURCE.mag),
            messages.vector3("/bias", STAMPS, frame, SOURCE.gyro),
            messages.transforms("/tf", STAMPS, links),
        )
    assert [path.name for path in tmp_path.iterdir()] == [name]
    with AnyReader([tmp_path / name]) as reader:
        last = {c.topic: reader.deserialize(data, c.msgtype) for c, _, data in reader.messages()}
        assert reader.topics["/mag"].msgcount == 5
    imu = last["/imu"]
    assert imu.header.stamp.sec * 10**9 + imu.header.stamp.nanosec == STAMPS[-1]
    assert imu.header.frame_id == frame
    assert [imu.orientation.w, *xyz(imu.orientation)] == SOURCE.truth[-1].tolist()
    assert imu.orientation_covariance.tolist() == list(range(81, 90))
    assert xyz(imu.linear_acceleration) == SOURCE.accel[-1].tolist()
    assert xyz(last["/mag"].magnetic_field) == SOURCE.mag[-2].tolist()
    assert xyz(last["/bias"].vector) == xyz(imu.angular_velocity) == SOURCE.gyro[-1].tolist()
    first, second = last["/tf"].transforms
    assert (first.child_frame_id, first.transform.rotation) == (frame, imu.orientation)
    assert xyz(second.transform.translation) == SOURCE.gyro[-1].tolist()


@pytest.mark.parametrize("name", ["out", "out.mcap", "out.db3"])
def test_a_failure_leaves_nothing_behind(tmp_path, name):
    with pytest.raises(MargFusionError, match="stamps"), writing_bag(tmp_path / name) as bag:
        bag.write(messages.vector3("/bias", STAMPS, "imu", SOURCE.gyro))
        bag.write(messages.vector3("/bias", -STAMPS, "imu", SOURCE.gyro))
    assert not list(tmp_path.iterdir())


def write_bias(path):
    with writing_bag(path) as bag:
        bag.write(messages.vector3("/bias", STAMPS, "imu", SOURCE.gyro))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("storage", ["mcap", "db3"])
def test_only_our_own_bag_is_replaced(tmp_path, storage):
    path = tmp_path / f"out.{storage}"
    theirs = make_bag(tmp_path / "theirs", SOURCE, storage).read_bytes()
    for kept, data in (("out.backup", theirs), ("out.backup2", theirs[:99])):
        path.write_bytes(data)
        with pytest.raises(KeyboardInterrupt), writing_bag(path):
            raise KeyboardInterrupt
        assert path.read_bytes() == data
        with pytest.warns(UserWarning, match=f"kept as .*{kept}.{storage}"):
            write_bias(path)
        write_bias(path)
        assert (tmp_path / f"{kept}.{storage}").read_bytes() == data
    assert len(list(tmp_path.glob("out*"))) == 3


@pytest.mark.parametrize("name", ["out", "out.mcap", "out.db3"])
def test_a_full_disk_is_reported(tmp_path, name):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(MargFusionError, match="space"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        try:
            write_bias(tmp_path / name)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())
