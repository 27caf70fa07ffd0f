"""What a board sent, saved to a file."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.serial_decoders import FORMATS, messages, readings
from marg_fusion.boards.emulator import create_firmware
from marg_fusion.errors import InputError
from marg_fusion.recordings import ReadOptions, kind_of, read_recording

COUNT = 30
TRUTH = readings(COUNT)
STEPS_S = np.arange(COUNT) / 100
CLOCKED = ("timed", "xsens", "openlog", "ximu3", "hi8", "vectornav binary")


def sent(name):
    opening, parts = messages(name, COUNT)
    return opening + b"".join(parts)


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "log.txt").write_bytes(data)
        return read_recording(tmp_path / "log.txt", ReadOptions(**options))

    return read


def assert_readings(log):
    assert_allclose(log.t - log.t[0], STEPS_S, atol=1e-6)
    assert_allclose(log.gyro, [reading.gyro for reading in TRUTH], atol=0.006)
    assert_allclose(log.accel, [reading.accel for reading in TRUTH], atol=0.02)
    assert_allclose(log.mag[np.isfinite(log.mag[:, 0])][0], TRUTH[0].mag, atol=0.06e-6)


@pytest.mark.parametrize("name", [name for name in FORMATS if not name.startswith("csv")])
def test_every_protocol_is_a_recording(read, name):
    has_clock = name == "hipnuc" or any(word in name for word in CLOCKED)
    assert_readings(read(sent(name), rate=0 if has_clock else 100))


def test_without_times_the_factorys_rate_is_assumed_aloud(read, shared):
    with pytest.warns(UserWarning, match="40 Hz is assumed.*--rate"):
        log = read_recording(shared / "faults/files/vnymr.txt")
    assert_allclose(log.t, np.arange(480) / 40)
    with pytest.raises(InputError, match="give --rate"):
        read(sent("motioncal raw"))


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\r\n", "\n").rstrip().encode(),
        lambda text: text.encode("utf-16"),
        lambda text: b"=~=~= PuTTY log =~=~=\r\n\xff\0" + text[60:].encode()[-30:] + text.encode(),
    ],
)
def test_text_as_terminals_save_it(read, saved):
    assert_readings(read(saved(sent("vectornav ascii").decode()), rate=100))


@pytest.mark.parametrize(
    "stamp",
    [
        lambda ms: f"12:00:00.{ms:03} -> ",
        lambda ms: (
            f"[2024-05-01 23:59:59.{ms + 900}] " if ms < 100 else f"[00:00:00.{ms - 100:03}]"
        ),
        lambda ms: f"1700000000.{ms:03},",
    ],
)
def test_times_before_the_lines_are_the_stamps(read, stamp):
    lines = sent("vectornav ascii").decode().splitlines()
    assert_readings(read("\n".join(stamp(10 * i) + line for i, line in enumerate(lines)).encode()))


def test_bytes_shown_in_hex(read):
    data = sent("witmotion timed")
    lines = (data[start : start + 16].hex(" ").upper() for start in range(0, len(data), 16))
    assert_readings(read("\n".join(lines).encode()))


def test_a_clock_is_unwrapped(read):
    firmware, start_s = create_firmware("hipnuc", "", 100), 2**32 / 1000 - 0.1
    parts = (firmware.encode(one._replace(clock_s=start_s + one.clock_s)) for one in TRUTH)
    assert_readings(read(b"".join(parts)))


def test_damaged_messages_are_counted_and_a_false_length_hides_none(read):
    parts = messages("xsens float32", COUNT)[1]
    parts[5] = parts[5][:20] + b"\xff" + parts[5][21:]
    parts[-3] = b"\xfa\xff\x36\xff\x04\x00" + parts[-3]
    with pytest.warns(UserWarning, match="left out 1 damaged"):
        assert len(read(b"".join(parts)).t) == COUNT - 1


def test_a_line_that_is_lost_whole_is_counted(read):
    parts = messages("vectornav ascii", COUNT)[1]
    parts[5] = parts[5].lower()
    with pytest.warns(UserWarning, match="left out 1 damaged"):
        assert len(read(b"".join(parts), rate=100).t) == COUNT - 1


def test_an_openlogs_table_from_a_spreadsheet_keeps_its_units(read):
    table = sent("openlog_artemis").partition(b"online\r\n")[2].replace(b",\r", b"\r")
    with pytest.warns(UserWarning, match="--mag-axes=x,-y,-z"):
        log = read(table.replace(b",", b";"))
    log.mag[:, 1:] *= -1
    assert_readings(log)


def test_a_log_without_readings_says_so(read):
    firmware = create_firmware("xsens", "factory", 100)
    with pytest.raises(InputError, match=r"serial log \(xsens\) with no gyro"):
        read(b"".join(map(firmware.encode, TRUTH)))
    with pytest.raises(InputError, match=r"serial log \(razor\) with no gyro"):
        read(b"#YPR=0.00,0.00,0.00\r\n" * 30)


def test_a_magnetometer_alone_needs_no_time(read):
    log = read(b"Raw:0,0,0,0,0,0,100,200,-300\r\n" * 9, needed=("mag",), needs_time=False)
    assert_allclose(log.mag * 1e6, [(10, 20, -30)] * 9)


def test_a_table_stays_a_table(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "micros,aX,aY,aZ,gX,gY,gZ,\n"
        + "".join(f"{n}0000,0.0,0.0,9.8,0.1,0.0,0.0,\n" for n in range(30))
    )
    assert kind_of(path) == "csv"
    path.write_bytes(sent("openlog_artemis"))
    assert (kind_of(path), kind_of(path, ReadOptions(accel_unit="mg"))) == ("serial", "csv")


def test_a_real_xsens_capture(shared):
    log = read_recording(shared / "serial/captures/xsens-einride/2-fp1220.bin")
    assert np.median(np.linalg.norm(log.accel, axis=1)) == pytest.approx(9.81, abs=0.05)
    assert (np.diff(log.t) > 0).all()
