"""The forms that boards' output takes besides the usual one."""

import math

import pytest
from pytest import approx

from benchmarks.serial_decoders import messages
from marg_fusion.errors import ParameterError
from marg_fusion.protocols import PROTOCOLS
from marg_fusion.protocols.xsens import decoder as xsens

G = 9.80665


def decoder_for(protocol, **settings):
    return PROTOCOLS[protocol].create_decoder(**settings)


def test_witmotion_without_a_magnetometer_is_not_kept_waiting():
    decoder = decoder_for("witmotion")
    counts = [len(decoder.feed(cycle[:22])) for cycle in messages("witmotion", 10)[1]]
    assert sum(counts) == 10
    assert counts[-1] == 1


def test_xsens_without_sensor_outputs_says_what_to_set():
    decoder = decoder_for("xsens")
    assert decoder.feed(xsens.frame(0x36, bytes.fromhex("40300C") + bytes(12)) * 20) == []
    assert "configure" in decoder.advice["outputs"]


@pytest.mark.parametrize("lost", range(1, 36))
def test_razor_binary_realigns_after_lost_bytes(lost):
    opening, frames = messages("razor binary", 8)
    expected = decoder_for("razor").feed(opening + b"".join(frames))
    decoder = decoder_for("razor")
    decoder.feed(opening + b"".join(frames[:3]) + frames[3][lost:] + frames[4])
    samples = decoder.feed(b"#SYNCH00\r\n" + b"".join(frames[5:]))
    assert [sample[:3] for sample in samples[-3:]] == [sample[:3] for sample in expected[5:]]


def test_razor_printing_raw_and_calibrated_gives_one_sample():
    raw = b"#A-R=0.00,0.00,256.00\r\n#M-R=1.00,2.00,3.00\r\n#G-R=100.00,0.00,0.00\r\n"
    samples = decoder_for("razor").feed((raw + raw.replace(b"-R", b"-C")) * 5)
    assert [sample.mag[0] for sample in samples] == [1e-7] * 5


@pytest.mark.parametrize(
    ("rates", "last_rad_s"),
    [((-0.35, 1.65, -2.35, 3.65), math.radians(3.65 * 0.06957)), ((0.0, 0.01, -0.01, 1.0), 1.0)],
)
def test_razor_tells_shifted_counts_from_radians(rates, last_rad_s):
    text = b"".join(b"#A-C=0,0,256\r\n#M-C=1,2,3\r\n#G-C=%.2f,0.00,0.00\r\n" % r for r in rates)
    assert decoder_for("razor").feed(text)[-1].gyro[0] == approx(last_rad_s)


def test_openlog_follows_its_header():
    decoder = decoder_for("openlog_artemis")
    samples = decoder.feed(
        b"rtcDate,rtcTime,micros,VIN,aX,aY,aZ,gX,gY,gZ,mX,mY,mZ,imu_degC,aX,output_Hz,\r\n"
        b"01/02/2000,17:51:23.50,5000,4.9,1000,0,0,180,0,0,1,2,3,20,77,10,\r\n"
        b"01/02/2000,17:51:23.60,6000,4.9,77,10,\r\n"
        b"2000-01-02T17:51:23+00:00,2000/01/02,17:51:23.70,7000,4.9,1000,0,0,180,0,0,1,2,3,2,7,1,\r\n"
    )
    assert [sample.clock_s for sample in samples] == [0.005, 0.007]
    for sample in samples:
        assert (sample.accel[0], sample.gyro[0], sample.mag[2]) == approx((G, math.pi, -3e-6))
    assert decoder.bad_frames == 0


def test_openlog_does_not_guess_unusual_columns():
    decoder = decoder_for("openlog_artemis")
    assert decoder.feed((b"01/02/2000,17:51:23.50," + b"1.00," * 12 + b"\r\n") * 10) == []
    assert "header" in decoder.advice


def test_motioncal_decimal_raw_lines_and_missing_sensors():
    ahrs, lone = decoder_for("motioncal").feed(
        b"Cal1:1,2\nRaw: 0.1, 0.2, 9.8, 180.0, 0.0, 0.0, 20.0, 0.0, -40.0\nRaw:0,0,0,0,0,0,10,0,0\n"
    )
    assert (ahrs.accel[2], ahrs.gyro[0], ahrs.mag[0]) == approx((9.8, math.pi, 20e-6))
    assert (lone.gyro, lone.accel, lone.mag[0]) == (None, None, approx(1e-6))


def test_ximu3_passes_over_other_messages():
    decoder = decoder_for("ximu3")
    others = b'{"ping":null}\nT,1000,25.0000\n^note\n\xd4' + bytes(12) + b"\n"
    assert decoder.feed(others + b"\xcd\xdb\x01" + bytes(19) + b"\n") == []
    assert (decoder.frames, decoder.bad_frames) == (4, 1)


@pytest.mark.parametrize(
    ("row", "settings"),
    [
        (b"\xef\xbb\xbf1,2,3.5,4,5,6\n", {}),
        (b'AX,AY,AZ,GX,GY,GZ\r"1", 2 ,3.5,+4,5e0,6,\r', {}),
        (b"1;2;3,5;4;5;6\r\n", {"separator": ";"}),
        (b"  1   2\t3.5 4 5 6 \n", {"separator": "space"}),
        (b"1\t2\t3.5\t4\t5\t6\n", {"separator": "tab"}),
        (b"GPS,9,9,9,9,9,9\n\xffIMU,1,2,3.5,4,5,6\n", {"prefix": "IMU"}),
        (b"4,-5,6,ok,1,2,3.5\n", {"columns": "GX -gy gz _ ax ay az"}),
        (b"1,2,3.5,4,5,6,,,\n", {"columns": "ax,ay,az,gx,gy,gz,mx,my,mz"}),
    ],
)
def test_csv_layouts(row, settings):
    decoder = decoder_for("csv", **{"columns": "ax,ay,az,gx,gy,gz"} | settings)
    assert [sample[:3] for sample in decoder.feed(row)] == [((4, 5, 6), (1, 2, 3.5), None)]


def test_csv_units():
    units = {"accel_unit": "g", "gyro_unit": "deg/s", "mag_unit": "gauss", "time_unit": "us"}
    decoder = decoder_for("csv", columns="t ax ay az gx gy gz mx my mz", accel_scale=0.5, **units)
    (sample,) = decoder.feed(b"2500,2,0,0,180,0,0,0.5,0,0\n")
    values = (sample.clock_s, sample.accel[0], sample.gyro[0], sample.mag[0])
    assert values == approx((0.0025, G, math.pi, 50e-6))


def test_csv_says_when_rows_or_header_do_not_fit():
    decoder = decoder_for("csv")
    assert decoder.feed(b"gx,gy,gz,ax,ay,az\n" + b"1,2,3,4,5,6\n" * 5) == []
    assert "6 fields" in decoder.advice["columns"]
    assert "gx,gy,gz,ax" in decoder.advice["header"]


def test_csv_drops_a_row_that_may_have_lost_its_start():
    decoder = decoder_for("csv")
    decoder.expect_partial_start()
    samples = decoder.feed(b"81,0,0,0,0,0,0,0,0\n-9.81,0,0,0,0,0,0,0,0\n")
    assert [sample.accel[0] for sample in samples] == [-9.81]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"columns": "ax,ay,az,gx,gy"}, "lacks gz"),
        ({"columns": "ax,ay,az,gx,gy,gz,mx"}, "lacks my, mz"),
        ({"columns": "ax,ax,ay,az,gx,gy,gz"}, "'ax' twice"),
        ({"columns": "time,ax,ay,az,gx,gy,gz"}, "unknown name 'time'"),
        ({"separator": "."}, "no part of a number"),
        ({"gyro_unit": "rpm"}, "deg/s"),
    ],
)
def test_csv_refuses_bad_settings(settings, words):
    with pytest.raises(ParameterError, match=words):
        decoder_for("csv", **settings)


@pytest.mark.parametrize("name", ["razor text", "openlog_artemis", "ximu3 ascii", "motioncal uni"])
def test_a_lost_decimal_point_is_a_bad_frame(name):
    opening, (first, second) = messages(name, 2)
    at = second.index(b".", second.index(b".") + 1)
    decoder = decoder_for(name.split()[0])
    samples = decoder.feed(opening + first + second[:at] + second[at + 1 :])
    assert (sum(sample.gyro is not None for sample in samples), decoder.bad_frames) == (1, 1)
