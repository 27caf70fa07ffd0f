"""Frames from vendors' documents and real boards, against the values stated for them."""

import math
import re
from binascii import crc_hqx
from struct import pack

import numpy as np
import pytest
from pytest import approx

from marg_fusion.boards.dialogue import Dialogue
from marg_fusion.protocols import PROTOCOLS
from marg_fusion.protocols.spec import Setup
from marg_fusion.protocols.xsens import decoder as xsens

G = 9.80665
WITMOTION_CYCLE = bytes.fromhex(
    "55 50 00 00 00 00 05 28 95 01 68  55 51 0C 00 93 02 6D 08 B7 07 7A"
    "55 52 00 00 00 00 00 00 B7 07 65  55 53 04 0C E1 FF 6F F2 CC 46 0B"
    "55 54 AC F9 3B 0B 86 E7 00 00 01  55 55 ED 0F A3 0A 57 08 FB 06 B3"
)
XSENS_MANUAL = bytes.fromhex(
    "FA FF 36 31 10 20 02 DF C5 10 60 04 00 45 9D A0 40 20 0C BE DC 9A FA 3F 54 9F 37 41 1C BB 70"
    "80 20 0C BB AA 5C 80 3B 8C 55 01 BB 81 33 00 E0 20 04 00 00 00 81 45"
)
OPENLOG_ROW = b"01/02/2000,17:51:23.50,0.00,-45.41,1009.77,0.29,0.15,0.54,-0.90,-11.55,-37.95,"
OPENLOG_ROW += b"28.56,19.42,\r\n"
RAW_LINE = b"Raw:-58,-815,8362,76,-121,-95,-375,-159,-24\r\n"
UNI_LINE = b"Uni:-0.07,-0.98,10.00,0.0832,-0.1327,-0.1046,-37.50,-15.93,-2.50\r\n"


def decode(protocol, data, **settings):
    decoder = PROTOCOLS[protocol].create_decoder(**settings)
    samples = decoder.feed(data)
    assert (decoder.bad_frames, decoder.skipped_bytes, decoder.buffered_bytes) == (0, 0, 0)
    return samples


def microtesla(sample):
    return np.array(sample.mag) * 1e6


def test_witmotion_hwt905():
    (sample,) = decode("witmotion", WITMOTION_CYCLE)
    assert sample.clock_s == approx(5 * 60 + 40.405)
    assert sample.accel == approx((0.0575, 3.1556, 10.3286), abs=5e-5)
    assert sample.gyro == (0, 0, 0)
    assert microtesla(sample) * 150 == approx((-1620, 2875, -6266))
    (sample,) = decode("witmotion", WITMOTION_CYCLE, tesla_per_count=1e-6 / 120)
    assert math.hypot(*microtesla(sample)) == approx(59, abs=0.5)


def test_witmotion_takes_the_scale_of_the_chip_that_the_board_names():
    decoder = PROTOCOLS["witmotion"].create_decoder()
    assert Dialogue(PROTOCOLS["witmotion"].greet(decoder)).advance(0.0).hex() == "ffaa277200"
    assert decoder.feed(WITMOTION_CYCLE)[0].mag is None
    (sample,) = decoder.feed(bytes.fromhex("55 5F 02 00 00 00 00 00 00 00 B6") + WITMOTION_CYCLE)
    assert math.hypot(*microtesla(sample)) == approx(1062, abs=0.5)


def test_razor_text():
    text = b"#A-C=-10.24,12.29,244.74\r\n#M-C=-86.50,-64.00,64.00\r\n#G-C=-42.00,59.00,-3.00\r\n"
    (sample,) = decode("razor", text)
    assert sample.accel == approx((0.392, 0.471, 9.375), abs=5e-4)
    assert sample.gyro == approx((-0.0510, -0.0716, 0.0036), abs=5e-5)
    assert microtesla(sample) / 0.6 == approx((-86.5, 64, -64))


def test_razor_binary_is_accel_mag_gyro_after_the_synch_reply():
    frame = np.array([25, 50, 250, 100, 200, 300, 0.1, 0.2, 0.3], "<f4").tobytes()
    (sample,) = decode("razor", b"#SYNCH00\r\n" + frame)
    assert sample.accel == approx((-0.1 * G, 0.2 * G, G))
    assert sample.gyro == approx((0.1, -0.2, -0.3))
    assert microtesla(sample) == approx((10, -20, -30))


@pytest.mark.parametrize(
    "header", [b"", b"rtcDate,rtcTime,aX,aY,aZ,gX,gY,gZ,mX,mY,mZ,imu_degC,output_Hz,\r\n"]
)
def test_openlog_artemis(header):
    (sample,) = decode("openlog_artemis", header + OPENLOG_ROW)
    assert sample.accel == approx((0, -0.4453, 9.9025), abs=5e-5)
    assert sample.gyro == approx((0.00506, 0.00262, 0.00942), abs=5e-6)
    assert microtesla(sample) == approx((-0.90, 11.55, 37.95))
    assert sample.clock_s == approx(17 * 3600 + 51 * 60 + 23.5)


def test_xsens_manual():
    (sample,) = decode("xsens", XSENS_MANUAL)
    assert sample.clock_s == approx(456.2336, abs=1e-9)
    assert sample.accel == approx((-0.43087, 0.83055, 9.79576), abs=5e-6)
    assert sample.gyro == approx((-0.005199, 0.004283, -0.003943), abs=5e-7)
    assert sample.mag is None


def test_xsens_mti630():
    frame = bytes.fromhex(
        "FA FF 36 4E 10 60 04 02 53 35 CB 20 10 10 3F 7F FA 66 BB 40 34 B8 3C 49 96 2D 3B 5A 1F 82"
        "80 20 0C 39 FF 91 01 BA EC DD 81 BA 86 53 80 40 20 0C BE 64 DB 99 BC E7 FF 83 41 1D C2 CF"
        "C0 20 0C BE 90 48 80 3F 67 32 04 BF 54 89 04 E0 20 04 00 00 00 03 C9"
    )
    (sample,) = decode("xsens", frame, tesla_per_unit=1.0)
    assert sample.clock_s == approx(3900.7691, abs=1e-9)
    assert sample.gyro == approx((0.000487, -0.001807, -0.001025), abs=5e-7)
    assert sample.accel == approx((-0.22349, -0.02832, 9.86006), abs=5e-6)
    assert sample.mag == approx((-0.28180, 0.90311, -0.83022), abs=5e-6)


@pytest.mark.parametrize(
    ("item", "accel"),
    [
        ("40210C 0000BB67 FF6501F0 FFE5F287", (0.045753, -9.687027, -1.628289)),
        ("402212 070D5EE80000 52873000FFF6 59CC8000FFFE", (0.027548, -9.677625, -1.649223)),
    ],
)
def test_xsens_fixed_point(item, accel):
    (sample,) = decode("xsens", xsens.frame(0x36, bytes.fromhex(item + "80200C") + bytes(12)))
    assert sample.accel == approx(accel, abs=5e-7)


def test_xsens_extended_length():
    body = bytes.fromhex("FF 36 FF 01 2C  70 20 F8") + bytes(0xF8) + XSENS_MANUAL[4:-1]
    frame = b"\xfa" + body + bytes([-sum(body) % 256])
    assert decode("xsens", frame) == decode("xsens", XSENS_MANUAL)


def test_xsens_handshake():
    decoder = PROTOCOLS["xsens"].create_decoder()
    dialogue = Dialogue(PROTOCOLS["xsens"].configure(decoder, Setup(100, 115200)))
    outputs = bytes.fromhex("10 20 FF FF 10 60 FF FF 40 20 00 64 80 20 00 64 C0 20 00 64")
    assert dialogue.advance(0.0) == b""
    decoder.feed(XSENS_MANUAL)
    assert dialogue.advance(0.0) == bytes.fromhex("FA FF 30 00 D1")
    decoder.feed(XSENS_MANUAL)
    assert dialogue.advance(0.1) == b""
    assert dialogue.advance(1.0) == bytes.fromhex("FA FF 30 00 D1")
    decoder.feed(XSENS_MANUAL + bytes.fromhex("FA FF 31 00 D0"))
    assert dialogue.advance(1.05) == bytes.fromhex("FA FF C0 00 41")
    decoder.feed(xsens.frame(0xC1, outputs[:4]))
    assert dialogue.advance(1.1) == b"\xfa\xff\xc0\x14" + outputs + b"\x85"
    decoder.feed(b"\xfa\xff\xc1\x14" + outputs + b"\x84")
    assert dialogue.advance(1.2) == bytes.fromhex("FA FF 10 00 F1")
    decoder.feed(bytes.fromhex("FA FF 11 00 F0"))
    dialogue.advance(1.3)
    decoder.feed(XSENS_MANUAL * 250)
    dialogue.advance(3.9)
    assert (dialogue.is_over, dialogue.complaint, decoder.advice) == (True, "", {})


@pytest.mark.parametrize(
    "name", ["1-float32", "2-fp1220", "3-fp1632", "4-float64", "5-mag-float32"]
)
def test_xsens_captures_equal_their_source_projects_decoding(shared, name):
    folder = shared / "serial/captures/xsens-einride"
    expected = []
    for packet in (folder / f"{name}.decoded.txt").read_text().split("MTData2"):
        items = re.findall(r"\t(\w+)\n\t&\{X:(\S+) Y:(\S+) Z:(\S+)\}", packet)
        vectors = {item: tuple(map(float, values)) for item, *values in items}
        row = [vectors.get(item) for item in ("RateOfTurn", "Acceleration", "MagneticField")]
        if any(row):
            expected.append((*row, int(re.search(r"SampleTimeFine\n\t(\d+)", packet)[1]) * 1e-4))
    samples = decode("xsens", (folder / f"{name}.bin").read_bytes(), tesla_per_unit=1.0)
    assert len(expected) == (93 if "mag" in name else 96)
    assert [sample[:4] for sample in samples] == expected


def test_xsens_mti300_payloads(shared):
    lines = (shared / "serial/captures/xsens-mti300/mtdata2-payloads.hex").read_text().splitlines()
    payloads = list(map(bytes.fromhex, lines))
    samples = decode("xsens", b"".join(xsens.frame(0x36, p) for p in payloads), tesla_per_unit=1.0)
    assert [sample.mag is not None for sample in samples] == [True, True, False, True, True]
    for sample, payload in zip(samples, payloads, strict=False):
        for item, vector in zip(("80200c", "40200c", "c0200c"), sample, strict=False):
            if vector:
                assert bytes.fromhex(item) + np.array(vector, ">f4").tobytes() in payload
    assert [math.hypot(*sample.accel) for sample in samples[:4]] == approx([9.81] * 4, abs=0.03)


@pytest.mark.parametrize(
    "data",
    [
        b"I,1000000,0.0000,0.0000,0.0000,0.0000,0.0000,1.0000\nM,1000000,1.0000,0.0000,0.0000\r\n",
        bytes.fromhex(f"C9 40420F0000000000 {'00' * 20} 0000803F 0A")
        + bytes.fromhex(f"CD 40420F0000000000 0000803F {'00' * 8} 0A"),
    ],
)
def test_ximu3_manual(data):
    inertial, mag = decode("ximu3", data)
    assert inertial[:4] == ((0, 0, 0), (0, 0, G), None, 1.0)
    assert mag[:4] == (None, None, (50e-6, 0, 0), 1.0)


def test_ximu3_escapes():
    data = bytes.fromhex("CD DB DC DB DD 00 00 00 00 00 00 00 00 80 3F 00 00 00 00 00 00 00 BF 0A")
    (sample,) = decode("ximu3", data, tesla_per_unit=1.0)
    assert (sample.clock_s, sample.mag) == (0.056074, (1, 0, -0.5))


def test_motioncal_raw():
    (sample,) = decode("motioncal", RAW_LINE)
    assert sample.accel == approx((-0.069, -0.975, 10.003), abs=5e-4)
    assert sample.gyro == approx((0.0829, -0.1320, -0.1036), abs=5e-5)
    assert microtesla(sample) == approx((-37.5, -15.9, -2.4))


def test_motioncal_pairs_give_one_sample_each():
    _, second, third = decode("motioncal", (RAW_LINE + UNI_LINE) * 3)
    assert second == third == decode("motioncal", UNI_LINE)[0]
    assert (*third.accel, *third.gyro) == (-0.07, -0.98, 10.0, 0.0832, -0.1327, -0.1046)
    assert microtesla(third) == approx((-37.5, -15.93, -2.5))


def test_hipnuc():
    frame = bytes.fromhex(
        "5A A5 4C 00 14 BB 91 08 15 23 09 A2 C4 47 08 15 1C 00 CC E8 61 BE 9A 35 56 3E 65 EA 72 3F"
        "31 D0 7C BD 75 DD C5 BB 6B D7 24 BC 89 88 FC 40 01 00 6A 41 AB 2A 70 C2 96 D4 50 41 ED 03"
        "43 41 41 F4 F4 C2 CC CA F8 BE 73 6A 19 BE F0 00 1C 3D 8D 37 5C 3F"
    )
    (sample,) = decode("hipnuc", frame)
    assert sample.clock_s == 1840.392
    assert np.array(sample.accel) / G == approx((-0.22061, 0.20919, 0.94889), abs=5e-6)
    assert np.degrees(sample.gyro) == approx((-0.06172, -0.00604, -0.01006), abs=5e-6)
    assert microtesla(sample) == approx((7.892, 14.625, -60.042), abs=5e-4)


def test_hipnuc_packet_0x81():
    """The vendor's example. Its own roll and pitch, 37.38° and 37.22°, are for y forward."""
    frame = bytes.fromhex(
        "5A A5 68 00 70 04 81 00 02 01 15 09 43 C8 3E 02 00 00 83 00 3C 00 36 01 8F FB E8 04 31 04"
        "7C 02 B2 F9 BF FE 60 79 00 10 24 18 07 1C 0A 1B EB 74 9A 0E 8A 0E 2E 18 20 20 3B 10 19 04"
        "65 F1 99 6A 5D 45 31 61 CE 17 06 D1 00 00 0C 07 01 1C 00 00 00 B9 FC 01 00 00 02 00 00 00"
        "C6 FF 08 01 E7 FF 7F 12 41 00 4E 61 CE 17 04 CF 00 00 00 00"
    )
    (sample,) = decode("hipnuc", frame)
    assert sample.clock_s == 37668.931
    assert sample.gyro == approx((0.131, 0.060, 0.310))
    assert sample.accel == approx((-5.552, 6.133, 5.239), abs=5e-4)
    assert microtesla(sample) == approx((19.409, -49.254, -9.796), abs=5e-4)


@pytest.mark.parametrize(
    ("bits", "fields", "clock_s"),
    [
        (0b110100011, pack("<Q2f", 2_500_000, 1e5, 20), 2.5),
        (0b110100011, pack("<I2f", 2500, 1e5, 20), 2.5),
        (0b100011 | 1 << 25, pack("<Q", 2500), None),
    ],
)
def test_hipnuc_packet_0x83_has_the_fields_of_its_map(bits, fields, clock_s):
    payload = pack("<B3xI6f", 0x83, bits, 0, 0, 9.75, 0.5, 0.25, -1) + fields
    head = b"\x5a\xa5" + pack("<H", len(payload))
    (sample,) = decode("hipnuc", head + pack("<H", crc_hqx(head + payload, 0)) + payload)
    assert sample[:4] == ((0.5, 0.25, -1), (0, 0, 9.75), None, clock_s)


def test_hipnuc_packets_of_an_old_module():
    """The two example frames of the HI229 manual, and then both in one."""
    old = bytes.fromhex(
        "5A A5 23 00 FD 61 90 00 A0 55 02 3D 01 E2 02 B0 FE FF 17 00 44 00 C0 80 FF 60 FF 32 FF"
        "D0 64 F2 6C 0E BB 01 F0 00 00 00 00"
    )
    new = bytes.fromhex(
        "5A A5 4C 00 6C 51 91 00 A0 3B 01 A8 02 97 BD BB 04 00 9C A0 65 3E A2 26 45 3F 5C E7 30 3F"
        "E2 D4 5A C2 E5 9D A0 C1 EB 23 EE C2 78 77 99 41 AB AA D1 C1 AB 2A 0A C2 8D E1 42 42 8F 1D"
        "A8 C1 1E 0C 36 C2 E6 E5 5A 3F C1 94 9E 3E B8 C0 9E BE BE DF 8D BE"
    )
    head, payload = b"\x5a\xa5\x6f\0", old[6:] + new[6:]
    both = head + crc_hqx(head + payload, 0).to_bytes(2, "little") + payload
    coarse, alone, behind = decode("hipnuc", old + new + both)
    assert coarse.accel == approx((0.597 * G, 0.317 * G, 0.738 * G))
    assert np.degrees(coarse.gyro) == approx((-0.2, 2.3, 6.8))
    assert microtesla(coarse) == approx((-12.8, -16.0, -20.6))
    assert alone == behind
    assert np.degrees(alone.gyro) == approx((-54.708, -20.077, -119.070), abs=5e-4)
