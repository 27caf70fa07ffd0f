"""Time is read rightly or refused, however it is written."""

import numpy as np
import pytest
from table_support import ACCEL, GYRO, MAG, MS, PLAIN, assert_motion, clock, save

from marg_fusion.errors import InputError
from marg_fusion.recordings import ReadOptions, read_recording
from marg_fusion.recordings.csv import text as csv_text
from marg_fusion.recordings.csv.time_unit import Motion, tilt_per_turn

pytestmark = pytest.mark.filterwarnings("error")
SECONDS, PART_MS = np.divmod(MS + 1_700_000_000_500, 1000)
NS = PART_MS * 10**6


@pytest.fixture
def read(tmp_path):
    def read_times(names, *times, titles="", gyro=GYRO, **options):
        path = save(tmp_path / "in.csv", f"{names},{PLAIN}", *times, gyro, ACCEL, titles=titles)
        return read_recording(path, ReadOptions(**options))

    return read_times


@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize(
    ("whole", "part", "values"),
    [
        ("secs", "nsecs", NS),
        ("Seconds", "Nanoseconds", NS),
        ("stampSec", "stampNanoSec", NS),
        ("timesec", "timensec", NS),
        ("Time (s)", "Time (ns)", NS),
        ("timestamp", "nanos", NS),
        ("s", "ns", NS),
        ("tsec", "tnsec", NS),
        ("tv_sec", "tv_usec", NS // 1000),
        ("unix_time", "ms", PART_MS),
        ("time", "subsecond", NS),
        ("/imu/header/stamp/sec", "/imu/header/stamp/nanosec", NS.astype(float)),
    ],
)
def test_seconds_and_their_fraction_pair_up(read, whole, part, values, is_reversed):
    order = slice(None, None, -1 if is_reversed else 1)
    names, times = ",".join([whole, part][order]), [SECONDS, values][order]
    for options in ({}, {"time_column": names}, {"time_column": part}, {"time_column": "1,2"}):
        assert read(names, *times, **options).stamp_ns.tolist() == (SECONDS * 10**9 + NS).tolist()


CASES = {
    "a total beside whole seconds": ("time_s,time_ms", MS // 1000, MS),
    "a step beside the time": ("delta_time,sample_time", 0.01 + GYRO[:, 0] / 1e4, MS / 1e3),
    "text that is named as a time": (
        "header.stamp.type,t",
        "builtin_interfaces/msg/Time",
        MS / 1e3,
    ),
    "stamps that were never set": ("header.stamp.sec,header.stamp.nanosec,t", "0", "0", MS / 1e3),
    "a coarse clock beside a fine one": ("time,uptime_ms", clock("{}:{:02}:{:02}"), MS + 7000),
    "a clock and its milliseconds": ("time,ms", clock("{}:{:02}:{:02}"), MS % 1000),
    "midnight": ("time", clock("{:02}:{:02}:{:02}.{:03}", 86_399_000)),
    "milliseconds without their zeros": ("time", clock("2024-1-5 {}:{}:{}:{}")),
    "a date that was never set": ("time", clock("2000-00-00 {:02}:{:02}:{:02}.{:03}")),
    "micros() that overflows": ("micros", (MS * 1000 - 10**6) % 2**32),
    "milliseconds in 16 bits": ("time_ms", (MS + 64_000) % 2**16),
    "microseconds in 16 bits": ("time_us", MS * 1000 % 2**16),
    "signed 16 bits": ("time_ms", (MS + 31_000).astype(np.int16)),
    "24 bits": ("micros", (MS * 1000 - 10**6) % 2**24),
    "micros() in seconds": ("time_s", (MS * 1000 - 10**6) % 2**32 / 1e6),
    "a host's bunched clock first": (
        "host_t_us,sensor_t_us",
        MS // 40 * 39_000 + MS * 25,
        MS * 1000,
    ),
    "a date with its year last": ("time", clock("01/02/2024 {}:{:02}:{:02}.{:03}", 86_399_000)),
    "a plural, whose s is no unit": ("timestamps", MS * 10**6),
    "nanoseconds alone": ("nsec", NS),
    "seconds of the minute": ("second,nano", (MS // 1000 + 58) % 60, MS % 1000 * 10**6),
    "ticks of 0.1 ms": ("timestamp", MS * 10),
    "a count of samples": ("t", MS // 10),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("block_characters", [30_000, 1 << 21])
def test_the_right_column_is_read_in_the_right_unit(read, monkeypatch, case, block_characters):
    monkeypatch.setattr(csv_text, "_BLOCK_CHARACTERS", block_characters)
    assert_motion(read(*CASES[case]))


@pytest.mark.parametrize(
    "title",
    [
        *("// Update Rate: 100.0Hz", "# fs=100", "Sampling frequency (Hz),100"),
        *("Rate: 0.1 kHz; run 7", "# imu 2 sample rate: 100 Hz"),
        *("# Sample period: 10 ms", "dt = 0.01 s", "Sampling interval (us),10000"),
    ],
)
def test_a_stated_rate_stands_in_for_time_or_gives_its_unit(read, title):
    titles = f"Baud rate: 115200\nFilter frequency: 20 Hz\n{title}\n"
    assert_motion(read("row", MS, titles=titles))
    for ticks in (MS * 10, MS // 10 * 328):
        assert np.diff(read("t", ticks, titles=titles, gyro=0 * GYRO).t) == pytest.approx(0.01)


def test_a_rate_with_no_label_only_stands_in_for_time(read):
    assert_motion(read("row", MS, titles="# MPU6050 at 100Hz\n# low-pass at 42 Hz\n"))
    assert_motion(read("t", MS, titles="# shaken at 50 Hz\n"))
    with pytest.raises(InputError, match="no time column"):
        read("row", MS, titles="# DLPF 42 Hz\n")


def test_the_motion_overrules_a_stated_rate(read):
    with pytest.warns(UserWarning, match="states a rate of 1000 Hz, but its times make 100"):
        assert_motion(read("t", MS, titles="ODR: 1000 Hz\n"))


@pytest.mark.parametrize("rate_hz", [25, 50, 100, 200])
def test_a_watch_crystals_ticks_are_known_by_the_rate_that_they_make(read, rate_hz):
    ticks = np.arange(len(MS)) * 32768 // rate_hz
    with pytest.warns(UserWarning, match=f"ticks of 32768 Hz, which makes {rate_hz} Hz"):
        assert read("t", ticks, gyro=0 * GYRO).t == pytest.approx(MS / 10 / rate_hz, abs=1e-4)


def test_other_ticks_are_told_by_the_motion_or_draw_a_warning(read):
    assert read("t", MS * 32768 // 1000).t == pytest.approx(MS / 1e3, abs=1e-4)
    with pytest.warns(UserWarning, match="rises by 385 a row.*2597 Hz"):
        read("t", MS // 10 * 385, gyro=0 * GYRO)
    assert read("t", MS * 50, gyro=0 * GYRO).t[1] == 0.0005


@pytest.mark.parametrize("start_ms", [1000, 30_000, 60_000])
def test_a_restart_is_no_overflow(read, start_ms):
    assert read("time_ms", np.where(MS < 2000, MS + start_ms, MS - 2000)).t[200] == 0.0


def test_doubts_about_the_time_are_voiced(read):
    with pytest.warns(UserWarning, match="states a rate of 50 Hz, but its times make 100"):
        assert_motion(read("t (ms)", MS, titles="Rate: 50 Hz\n"))
    with pytest.warns(UserWarning, match=r"rate is near (10\d|9[5-9]\S*) Hz and not 30"):
        read("t", MS // 10 * 33)
    with pytest.warns(UserWarning, match="gyro is in degrees"):
        assert read("t", MS * 10, gyro=np.degrees(GYRO)).t[1] == 0.01
    with pytest.warns(UserWarning, match="gyro's unit is wrong"):  # Raw counts move no clock.
        assert read("t", MS, gyro=np.degrees(GYRO) * 16.4).t[1] == 0.01


@pytest.mark.parametrize(
    ("names", "times", "cause"),
    [
        ("time", "morning", "no time column"),
        ("delta_time", "0.01", "no time column"),
        ("time", clock("31 Jan 2024 {}:{:02}:{:02}.{:03}"), "line 2.*write times as"),
        ("t", [*MS[:9], "", *MS[10:]], "line 11"),
    ],
)
def test_what_is_no_time_is_refused(read, names, times, cause):
    with pytest.raises(InputError, match=cause):
        read(names, times)


def test_rows_may_leave_off_the_field_when_time_has_two_columns(tmp_path):
    field = np.where(MS[:, None] % 20, np.nan, MAG)
    path = save(tmp_path / "in.csv", f"sec,nsec,{PLAIN},mx,my,mz", SECONDS, NS, GYRO, ACCEL, field)
    path.write_text(path.read_text().replace(",,,\n", "\n"))
    np.testing.assert_array_equal(read_recording(path).mag, field)


def test_real_motion_bears_out_a_right_unit_or_cannot_tell(broad):
    found = [tilt_per_turn(one.t, Motion(one.gyro, one.accel, False)) for one in broad.values()]
    told = [factor for factor in found if factor]
    assert len(told) >= 5
    assert told == pytest.approx([1.0] * len(told), rel=0.2)
