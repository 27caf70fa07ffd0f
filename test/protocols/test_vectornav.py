"""Messages from manual UM001, the vendor's library and a real VN-100."""

from binascii import crc_hqx
from struct import pack

import numpy as np
import pytest
from pytest import approx

from marg_fusion.protocols import PROTOCOLS
from marg_fusion.protocols.vectornav.decoder import sentence

YMR = (
    b"$VNYMR,+100.949,-007.330,+000.715,-00.0049,-00.2449,+00.5397,-01.258,-00.100,-09.701,"
    b"-00.000018,+00.001122,-00.000551*69\r\n"
)
# Logged by Jean Rabault (LoggerWavesInIce, MIT licence): IMU and attitude groups.
LOGGED = bytes.fromhex(
    "fa143e003a007143b4bd82c8a4bdfb51d33e3a6b99bfd88a18c0f82616c19c2f45b9e0bc9fb61fba70bb3ba59b41"
    "0f2dcc426bed07435082e2c0c6ab6341168636bf0b0827bf497a833e65b5303f1aad37bf3786bf3db35efc3d54c9"
    "793e2641763f4a9c843e00d916b9f5a2d53e00002bb98092a83b111a1cc17a2e"
)
YAW_PITCH_ROLL = bytes.fromhex("FA 01 08 00 93 50 2E 42 83 3E F1 3F 48 B5 04 BB 92 88")


def decode(data):
    decoder = PROTOCOLS["vectornav"].create_decoder()
    samples = decoder.feed(data)
    assert (decoder.bad_frames, decoder.skipped_bytes, decoder.buffered_bytes) == (0, 0, 0)
    return samples, decoder


def binary(header, payload):
    body = bytes.fromhex(header) + payload
    return b"\xfa" + body + pack(">H", crc_hqx(body, 0))


def timed(seconds):
    return binary("01 0102", pack("<Q6f", round(seconds * 1e9), 1, 2, 3, 4, 5, 6))


def test_the_factory_sentence_comes_out_forward_left_up():
    (sample,), _ = decode(YMR)
    assert sample.accel == approx((-1.258, 0.100, 9.701))
    assert sample.gyro == approx((-0.000018, -0.001122, 0.000551))
    assert np.array(sample.mag) * 1e6 == approx((-0.49, 24.49, -53.97))


@pytest.mark.parametrize(
    ("body", "accel_z", "gyro_z"),
    [
        (
            b"VNIMU,-00.1193,+00.2496,+00.4414,+00.009,+00.361,-09.885,+00.001840,+00.027802,"
            b"+00.021403,+17.5,+100.403",
            9.885,
            -0.021403,
        ),
        (
            b"VNQMR,-0.017057,-0.000767,+0.056534,+0.998255,+1.0670,-0.2568,+3.0696,-00.019,"
            b"+00.320,-09.802,-0.002801,-0.001186,-0.001582,S0000,T1162704",
            9.802,
            0.001582,
        ),
        (
            b"VNMAR,+1.0684,-0.2578,+3.0649,-00.005,+00.341,-09.780,-0.000963,+0.000840,-0.000466",
            9.780,
            0.000466,
        ),
    ],
)
def test_the_manuals_registers_as_outputs(body, accel_z, gyro_z):
    (sample,), _ = decode(sentence(body))
    assert (sample.accel[2], sample.gyro[2]) == approx((accel_z, gyro_z))


def test_checksums_are_the_manuals():
    for line in (b"$VNWNV*57", b"$VNRRG,5*46", b"$VNRRG,75,0,0,00*5D", b"$VNERR,03*72"):
        assert sentence(line[1:-3]) == line + b"\r\n"


def test_a_changed_digit_fails_the_checksum():
    decoder = PROTOCOLS["vectornav"].create_decoder()
    assert (decoder.feed(YMR.replace(b"9.701", b"9.702")), decoder.bad_frames) == ([], 1)


def test_a_logged_binary_message_has_the_values_that_its_logger_parsed():
    (sample,), _ = decode(LOGGED)
    assert sample.accel == approx((-1.198585, 2.383474, 9.384514))
    assert sample.gyro == approx((-1.880512e-04, 4.760557e-06, 3.673203e-03))
    assert np.array(sample.mag) * 1e4 == approx((-8.801926e-02, 8.046056e-02, -4.127348e-01))


def test_outputs_without_readings_are_passed_over_and_named():
    samples, decoder = decode((YAW_PITCH_ROLL + b"$VNYPR,+010.071,+000.278,-002.026*60\r\n") * 10)
    assert (samples, decoder.frames) == ([], 20)
    assert "configure" in decoder.advice["outputs"]


def test_lists_of_satellites_are_stepped_over():
    readings = pack("<6f", 1, 2, 3, 4, 5, 6)
    messages = (binary("09 0002 0040", readings + bytes([n, 0]) + bytes(8 * n)) for n in (3, 12, 0))
    assert [sample.gyro for sample in decode(b"".join(messages))[0]] == [(4, -5, -6)] * 3


def test_of_two_outputs_the_one_with_a_clock_is_read_and_the_other_lends_its_field():
    samples, _ = decode(b"".join(timed(n) + YMR for n in range(30)))
    assert [sample.clock_s for sample in samples if sample.gyro] == list(range(30))
    assert sum(sample.mag is not None for sample in samples) == 30


def test_a_far_slower_output_gives_way_for_good():
    samples, _ = decode(b"".join(timed(n) + YMR * 40 for n in range(3)))
    assert [sample.clock_s for sample in samples if sample.gyro] == [0] + [None] * (21 + 80)
