"""PX4's and ArduPilot's logs."""

import re
from struct import pack

import flight_log_support as flight
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from marg_fusion import rotation
from marg_fusion.cli.main import main
from marg_fusion.errors import InputError
from marg_fusion.recordings import ReadOptions, read_recording
from marg_fusion.recordings.flight_logs.ulog import read_ulog

pytestmark = pytest.mark.filterwarnings("ignore:.*forward, right and down")
LOGS = {"flight.ulg": flight.ulog(), "00000001.BIN": flight.dataflash()}
COUNT = len(flight.TIMES_US)
both = pytest.mark.parametrize("name", LOGS)


@pytest.fixture
def read(tmp_path):
    def read(name, data=None, **options):
        (tmp_path / name).write_bytes(data or LOGS[name])
        return read_recording(tmp_path / name, ReadOptions(**options))

    return read


@both
def test_the_readings_keep_the_autopilots_axes(read, name):
    with pytest.warns(UserWarning, match="(PX4|ArduPilot)'s axes are forward, right and down"):
        log = read(name)
    assert_array_equal(log.stamp_ns, 1000 * np.array(flight.TIMES_US))
    assert_allclose(log.gyro, [flight.GYRO] * COUNT)
    assert_allclose(log.accel, [flight.ACCEL] * COUNT, rtol=1e-6)
    assert_allclose(log.mag[::4] * 1e4, [flight.FIELDS_GAUSS[0]] * 10)
    assert np.isfinite(log.mag[:, 0]).sum() == 10
    assert log.velocity is None


@both
def test_the_autopilots_attitude_is_the_reference_in_east_north_up(read, name):
    log = read(name)
    assert log.is_truth_estimated
    assert_allclose(rotation.rotate(log.truth, log.accel), [(0, 0, 9.8)] * COUNT, atol=1e-5)
    assert_allclose(rotation.rotate(log.truth[0], [1, 0, 0]), (1, 0, 0), atol=1e-6)
    assert read(name, with_truth=False).truth is None


@both
def test_the_gnss_velocity_is_an_aid_while_there_is_a_fix(read, name):
    velocity = read(name, aids=("gnss_velocity",)).velocity
    assert np.flatnonzero(np.isfinite(velocity[:, 0])).tolist() == [20, 24, 28, 32, 36]
    assert_allclose(velocity[20], (4, 3, 1), rtol=1e-6)
    with pytest.warns(UserWarning, match="going without the wheels' odometry"):
        read(name, aids=("odom",))


@pytest.mark.parametrize(("name", "second"), zip(LOGS, ["sensor_mag:1", "MAG:1"], strict=True))
def test_a_magnetometer_is_chosen_by_its_instance(read, name, second):
    assert_allclose(read(name, mag_topic=second).mag[0] * 1e4, flight.FIELDS_GAUSS[1])
    assert read(name, mag_topic="none").mag is None
    with pytest.raises(InputError, match=f"give one of .*{second}, none"):
        read(name, mag_topic=second.replace("1", "2"))


def test_an_imu_is_chosen_by_its_instance(read):
    assert not read("00000001.BIN", imu_topic="imu:1").gyro.any()


@both
def test_a_log_is_read_up_to_a_cut_and_past_damage(read, name):
    data = LOGS[name]
    assert len(read(name, data[:-70]).t) == COUNT - 1
    middle = len(data) // 2
    for spoilt in (data[:middle] + bytes(100_000) + data[middle + 9 :], data + bytes(100_000)):
        with pytest.warns(UserWarning, match="damaged"):
            log = read(name, spoilt)
        assert len(log.t) >= COUNT - 2
        assert (log.gyro == flight.GYRO).all()


@pytest.mark.filterwarnings("error:.*damaged")
def test_a_crash_report_after_a_cut_message_is_no_damage(read):
    data = bytearray(LOGS["flight.ulg"][:-40])
    data[27:43] = pack("<QQ", 1, len(data))
    data += flight.ulog_message("M", b"hardfault" * 2000)
    assert len(read("flight.ulg", data).t) == COUNT - 1


@both
def test_a_damaged_stamp_costs_only_its_sample(read, name):
    stamp = pack("<Q", flight.TIMES_US[9])
    log = read(name, LOGS[name].replace(stamp, stamp[:4] + b"\x01\0\0\0", 1))
    assert_array_equal(log.stamp_ns, 1000 * np.delete(flight.TIMES_US, 9))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (flight.ulog(b"n1:float[1000] x;", b"pair:n1[1000] x;"), "larger than any message"),
        (flight.ulog(b"pair:pair[2] x;"), "holds itself"),
        (flight.ulog(b"pair:float;"), "garbled"),
        (bytes(30_000_000), "does not begin as a ULog"),
        (flight.ulog()[:16] + bytes(30_000_000), "no gyro"),
        (flight.ulog()[:28] + b"\x01" + flight.ulog()[29:], "newer ULog format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_ulog_is_refused_briefly(read, data, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read("flight.ulg", data)
    assert len(str(refusal.value)) < 300


def test_a_ulog_has_the_values_that_pyulog_finds(tmp_path):
    pyulog = pytest.importorskip("pyulog")
    (path := tmp_path / "flight.ulg").write_bytes(LOGS["flight.ulg"])
    theirs = pyulog.ULog(str(path)).data_list
    ours = read_ulog(path, [one.name for one in theirs])
    assert len(ours) == len(theirs) == 5
    for one in theirs:
        for field, values in one.data.items():
            if match := re.fullmatch(r"(\w+)(?:\[(\d)\])?", field):
                own = ours[one.name, one.multi_id][match[1]]
                assert_array_equal(own[:, int(match[2])] if match[2] else own, values)


def test_the_shared_samples(shared):
    assert len(read_recording(shared / "faults/files/ardupilot.bin").t) == 120
    with pytest.raises(InputError, match="larger than any message"):
        read_recording(shared / "faults/files/huge_format.ulg")


def test_a_flight_log_can_be_the_truth_of_another_recording(tmp_path, capsys):
    for name, data in LOGS.items():
        (tmp_path / name).write_bytes(data)
    recording, truth = (str(tmp_path / name) for name in LOGS)
    assert not main(["evaluate", recording, "--truth", truth, "--align", "none", "--json"])
    printed = capsys.readouterr()
    assert "truth: ATT, 40 readings" in printed.err
    assert "kalman" in printed.out
