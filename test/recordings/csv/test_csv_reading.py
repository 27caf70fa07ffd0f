import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from marg_fusion.errors import InputError
from marg_fusion.recordings import ReadOptions, open_recording, read_recording
from marg_fusion.recordings.csv import text as csv_text

pytestmark = pytest.mark.filterwarnings("error")
G, DEGREE = 9.80665, np.pi / 180
HEADER = "t (s),gx (°/s),gy (°/s),gz (°/s),ax (m/s²),ay (m/s²),az (m/s²),mx (µT),my (µT),mz (µT)"
VALUES = np.column_stack([np.arange(12) / 100, np.random.default_rng(0).normal(0, 20, (12, 9))])
VALUES = VALUES.round(4)
ROWS = [",".join(f"{value:.4f}" for value in row) for row in VALUES]
CLEAN = "\n".join([HEADER, *ROWS, ""])


@pytest.fixture
def read(tmp_path):
    def read_text(text, saved_as="utf-8", **options):
        (tmp_path / "in.csv").write_bytes(text.encode(saved_as))
        return read_recording(tmp_path / "in.csv", ReadOptions(**options))

    return read_text


def assert_clean(recording, factors=(DEGREE, 1, 1e-6), rows=slice(None)):
    assert_allclose(recording.t, VALUES[rows, 0], atol=1e-12)
    for index, sensor in enumerate(recording.samples[1:]):
        assert_allclose(sensor, VALUES[rows, 1 + 3 * index : 4 + 3 * index] * factors[index])


def with_commas(text):
    return text.replace(",", ";").replace(".", ",")


FORMS = {
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "decimal commas": with_commas(CLEAN),
    "decimal commas and tabs": with_commas(CLEAN).replace(";", "\t"),
    "decimal commas in some columns": re.sub(r"(?m)^0,", "0.", with_commas(CLEAN)),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', with_commas(CLEAN)).replace(";", ","),
    "titles": "sep=,\nRun 7, 2024, 12, 3\n,,,,,,,,,\nRate,100\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,,,,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "upper case": CLEAN.upper().replace("\u039c", "U"),
    "comments": CLEAN.replace("\n", "\n# paused, resumed\n"),
    "restarted logger": "\n".join([HEADER, *ROWS[:5], HEADER, *ROWS[5:]]),
    "units in a row": "\n".join(
        ["t,gx,gy,gz,ax,ay,az,mx,my,mz", "s,dps,dps,dps,m/s2,m/s2,m/s2,uT,uT,uT", *ROWS]
    ),
    "groups over axes": "\n".join(
        ["Time,Gyro (deg/s),,,Accel,,,Magnetometer [uT],,", ",X,Y,Z,X,Y,Z,X,Y,Z", *ROWS]
    ),
    "groups over axes over units": "\n".join(
        ["Time,Gyro,,,Accel,,,Mag,,", ",X,Y,Z,X,Y,Z,X,Y,Z", "s,dps,dps,dps,,,,uT,uT,uT", *ROWS]
    ),
    "zero-filled tail": CLEAN + "\0" * 5000,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_gives_the_clean_result(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert_clean(read(CLEAN, encoding))


@pytest.mark.parametrize(
    ("time", "gyro", "accel", "mag", "factors"),
    [
        ("time", "gyro_{}", "accel_{}", "mag_{}", (1, 1, 1)),
        ("Timestamp", "Gyr{}", "Acc{}", "Mag{}", (1, 1, 1)),
        ("t_s", "gyro_{}_dps", "acc_{}_mg", "mag_{}_gauss", (DEGREE, G / 1e3, 1e-4)),
        ("Time(s)", "w{}(deg/s)", "a{}(g)", "h{}(mG)", (DEGREE, G, 1e-7)),
        ("#timestamp [s]", "w_RS_S_{} [rad s^-1]", "a_RS_S_{} [m s^-2]", "B{} [nT]", (1, 1, 1e-9)),
        ("seconds", "{}gyro", "{}acc", "{}mag", (1, 1, 1)),
        ("t", "gyro_deg_s_{}", "acc_g_{}", "mag_uT_{}", (DEGREE, G, 1e-6)),
        (
            "__time",
            "/imu/angular_velocity/{}",
            "/imu/linear_acceleration/{}",
            "/imu/mag/magnetic_field/{}",
            (1, 1, 1),
        ),
    ],
)
@pytest.mark.parametrize("axes", ["xyz", "XYZ"])
def test_columns_and_units_come_from_the_header(read, time, gyro, accel, mag, factors, axes):
    names = [time, *(name.format(axis) for name in (gyro, accel, mag) for axis in axes)]
    decoys = ["temperature", *(f"{n}_{a}" for n in ("FreeAcc", "gyro_bias", "pos") for a in axes)]
    lines = [",".join(decoys[:4] + names[::-1] + decoys[4:])]
    lines += [",".join(["1"] * 4 + row.split(",")[::-1] + ["2"] * 6) for row in ROWS]
    assert_clean(read("\n".join(lines).replace("#", "")), factors)


@pytest.mark.parametrize(
    ("names", "spelling", "start_ns"),
    [
        ("t", "{0}.{1:09d}", 1_700_000_000_123_456_789),
        ("t", "{0}{1:09d}", 1_700_000_000_123_456_789),
        ("stamp.sec,stamp.nanosec", "{0},{1}", 1_700_000_000_123_456_789),
        ("t", "2023-11-14T23:13:20.{1:09d}+01:00", 1_700_000_000_123_456_789),
        ("millis", "{2}", 5_000_000_000),
        ("t", "{2}", 5_000_000_000),
        ("t", "{2}000", 5_000_000_000),
    ],
)
def test_stamps_are_kept_exactly(read, names, spelling, start_ns):
    stamps = [start_ns + index * 10**7 for index in range(12)]
    cells = [spelling.format(*divmod(ns, 10**9), ns // 10**6) for ns in stamps]
    lines = [f"{cell},{row.partition(',')[2]}" for cell, row in zip(cells, ROWS, strict=True)]
    recording = read("\n".join([HEADER.replace("t (s)", names), *lines]))
    assert recording.stamp_ns.tolist() == stamps
    assert_allclose(np.diff(recording.t), 0.01, atol=1e-12)


def test_options_override_every_guess(read):
    columns = {"gyro_columns": "5,6,7", "accel_columns": "gx,gy,GZ", "mag_columns": "none"}
    recording = read(CLEAN, gyro_unit="0.5", accel_unit="g", time_unit="ms", **columns)
    assert_allclose(recording.gyro, VALUES[:, 4:7] * 0.5)
    assert_allclose(recording.accel, VALUES[:, 1:4] * G)
    assert_allclose(recording.t, VALUES[:, 0] / 1e3)
    assert recording.mag is None
    columns = {"gyro_columns": "2,3,4", "accel_columns": "5,6,7", "mag_columns": "8,9,10"}
    bare = "\n".join(ROWS).replace(",", ":")
    assert_clean(
        read(bare, "cp037", rate=100.0, separator=":", encoding="cp037", **columns), (1, 1, 1)
    )


@pytest.mark.parametrize("block_characters", [100, 10_000])
def test_a_slower_magnetometer_may_have_blanks_or_rows_of_its_own(
    read, monkeypatch, block_characters
):
    monkeypatch.setattr(csv_text, "_BLOCK_CHARACTERS", block_characters)
    cells = [row.split(",") for row in ROWS]
    expected = VALUES[:, 7:] * 1e-6
    expected[1::2] = np.nan
    for ending in (["", "", ""], []):
        lines = [",".join(row[:7] + ending if i % 2 else row) for i, row in enumerate(cells)]
        assert_allclose(read("\n".join([HEADER, *lines])).mag, expected)
    lines = []
    for index, row in enumerate(cells):
        lines += [",".join(row[:1] + [""] * 6 + row[7:])] * (1 - index % 2)
        lines += [",".join(row[:7] + [""] * 3)]
    assert_allclose(read("\n".join([HEADER, *lines])).mag, expected)


@pytest.mark.parametrize("time_name", ["t (s)", "t"])
def test_a_last_line_that_was_cut_off_is_left_out(read, time_name):
    with pytest.warns(UserWarning, match="cut off in line 13"):
        assert_clean(read(CLEAN.replace("t (s)", time_name)[:-50]), rows=slice(11))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        (HEADER, "no rows of numbers"),
        ("PK\x03\x04", "spreadsheet"),
        ("\n".join(ROWS), "--gyro-columns.*no header"),
        (CLEAN.replace(".", ","), "decimal mark and the separator"),
        (CLEAN.replace("t (s)", "index"), "--time-column or --rate"),
        (CLEAN.replace("m/s²", "LSB"), "--accel-unit"),
        (CLEAN.replace("gy (°/s)", "gy (rad/s)"), "units of .* differ"),
        (CLEAN.replace("mz", "temp"), "only two magnetometer axes"),
        (re.sub(r"m([xyz]) \(µT", r"g\1 (°/s", CLEAN), "several sets"),
        (CLEAN.replace(ROWS[0][:6], "#DIV/0!", 1), "line 2: '#DIV/0!'"),
        (CLEAN.replace(ROWS[3], ROWS[3].replace(",", ",x", 1)), "line 5: 'x.*gx"),
        (CLEAN.replace(ROWS[3], ROWS[3].partition(",")[2]), "line 5 has 9 cells"),
        (CLEAN.replace(ROWS[3], ROWS[3] + ",5"), "line 5 has 11 cells"),
        (with_commas(CLEAN).replace("0,0300", "1.300"), "line 5.*thousands"),
        (CLEAN.replace("0.0300", "1e30"), "too large"),
        (re.sub(r"(?m)^([\d.]+),[-\d.]+", r"\1,", CLEAN), "no values under 'gx"),
    ],
)
def test_a_file_that_cannot_be_read_surely_names_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@settings(max_examples=150)
@given(st.integers(0, len(CLEAN)), st.integers(0, 200), st.text(',;.\n\t "#e-1(\0x', max_size=8))
def test_any_edit_gives_samples_or_a_clear_error(tmp_path_factory, place, removed, inserted):
    path = tmp_path_factory.getbasetemp() / "edited.csv"
    path.write_text(CLEAN[:place] + inserted + CLEAN[place + removed :], encoding="utf-8")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            recording = read_recording(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert recording.gyro.shape == recording.accel.shape == (len(recording.t), 3)


def test_repoimu_loads_with_no_options(shared):
    for path in sorted(shared.glob("data/repoimu/*.csv")):
        table = np.loadtxt(path, delimiter=";", skiprows=2)
        recording = read_recording(path)
        assert_allclose(recording.t, table[:, 0], atol=1e-9)
        assert_array_equal(
            np.hstack([recording.accel, recording.gyro, recording.mag]), table[:, 5:]
        )
        if "Static" in path.name:
            assert recording.truth is None
        else:
            assert_allclose(recording.truth[0], table[0, 1:5], atol=1e-3)


def test_the_gait_file_loads_in_si_units_and_says_so(shared):
    path = shared / "data/gait/short_walk.csv"
    table, recording = np.loadtxt(path, delimiter=",", skiprows=1), read_recording(path)
    assert_allclose(recording.gyro, np.radians(table[:, 1:4]))
    assert_allclose(recording.accel, table[:, 4:] * G)
    assert recording.mag is None
    with open_recording(path) as source:
        assert "in deg/s (from the header)" in "\n".join(source.guesses)
