"""Packets as the vendor's sh2 library writes and reads them."""

from pytest import approx

from marg_fusion.protocols import PROTOCOLS

PROTOCOL = PROTOCOLS["bno08x"]
# Timebase, accelerometer, field, uncalibrated gyro with its bias. Two bytes are escaped.
READINGS = bytes.fromhex(
    "7E 01 2D 00 03 07 FB 15 00 00 00 01 09 02 00 7D 5E 00 80 FF CF 09"
    "03 04 03 00 40 01 00 00 50 FD 07 09 00 00 00 02 7D 5D FF 01 00 05 00 06 00 07 00 7E"
)
# From a real BNO080, which holds a byte that needs escaping: a rotation vector, and a reset.
OTHERS = bytes.fromhex(
    "7E 01 17 00 03 10 FB 2B FF FF FF 05 10 01 00 7D 5E 03 B5 04 48 DC C8 34 81 10 7E"
    "7E 01 05 00 01 00 01 7E"
)


def test_readings_are_scaled_and_other_reports_passed_over():
    decoder = PROTOCOL.create_decoder()
    (sample,) = decoder.feed(OTHERS + READINGS)
    assert (decoder.frames, decoder.bad_frames, decoder.skipped_bytes) == (3, 0, 0)
    assert sample.accel == (0.4921875, -0.5, 9.80859375)
    assert sample.gyro == (1.0, -0.255859375, 0.001953125)
    assert sample.mag == approx((20e-6, 0, -43e-6))


def test_a_lost_byte_drops_the_packet():
    for lost in range(2, len(READINGS) - 1):
        decoder = PROTOCOL.create_decoder()
        if READINGS[lost] != 0x7D:  # Without its escape, a byte is merely changed.
            assert decoder.feed(READINGS[:lost] + READINGS[lost + 1 :]) == []


def test_an_accelerometer_that_stops_is_not_repeated_for_long():
    gyro = bytes.fromhex("7E 01 14 00 03 08 07") + bytes(15) + b"\x7e"
    assert len(PROTOCOL.create_decoder().feed(gyro + READINGS + gyro * 100)) == 20


def test_the_first_request_asks_for_room_and_then_for_the_accelerometer():
    commands = PROTOCOL.greet(PROTOCOL.create_decoder(rate=20))
    assert next(commands).data == bytes.fromhex("7E 00 7E")
    request = "7E 01 15 00 02 00 FD 01 00 00 00 50 C3 00 00 00 00 00 00 00 00 00 00 7E"
    assert next(commands).data == bytes.fromhex(request)
