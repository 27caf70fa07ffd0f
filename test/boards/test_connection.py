"""Detection and its messages over long spells: a real port, with the times made up."""

import os
import random
import tty

import pytest

from benchmarks.serial_decoders import FORMATS, messages, readings
from marg_fusion.boards.connection import Connection
from marg_fusion.boards.emulator import create_firmware, misread
from marg_fusion.boards.ports import open_port
from marg_fusion.boards.settings import BRIDGE_PARAMETERS
from marg_fusion.parameters import resolve

RECOGNISABLE = [n for n in FORMATS if not n.startswith(("csv", "razor binary", "razor classic"))]


class Bench:
    def __init__(self, board_end, port, name):
        self._board_end, self._port, self._name = board_end, port, name
        self.now_s = 0.0

    def start(self, **settings):
        values = resolve(BRIDGE_PARAMETERS, {"port": self._name, **settings})
        self.connection = Connection(self._port, values, values["baud"] or 115200, self.now_s)
        return self.connection

    def play(self, parts, baud=0, period_s=0.1):
        stamped = []
        for part in parts:
            self.now_s += period_s
            data = misread(part, baud, self.connection.baud) if baud else part
            stamped += self.connection.take(data, self.now_s)
        return stamped

    @property
    def problems(self):
        return self.connection.problems(self.now_s)

    def sent(self):
        """All that the board has been sent since the last call."""
        self._port.write(b"\xee\xee")
        data = b""
        while not data.endswith(b"\xee\xee"):
            data += os.read(self._board_end, 4096)
        return data[:-2]


@pytest.fixture
def bench():
    board_end, reader_end = os.openpty()
    tty.setraw(reader_end)
    port = open_port(os.ttyname(reader_end), 115200)
    yield Bench(board_end, port, os.ttyname(reader_end))
    port.close()
    os.close(board_end)
    os.close(reader_end)


@pytest.mark.parametrize("baud", [9600, 230400])
@pytest.mark.parametrize("name", RECOGNISABLE)
def test_every_format_is_found_by_listening(bench, name, baud):
    connection = bench.start()
    assert bench.play(messages(name, 60)[1], baud)
    assert (connection.protocol, connection.baud) == (FORMATS[name][0], baud)
    assert bench.sent() == b""


@pytest.mark.parametrize("size", [1, 7, 100_000])
@pytest.mark.parametrize("name", RECOGNISABLE)
def test_detection_loses_no_sample_however_the_reads_fall(bench, name, size):
    data = b"booting \xff\xfe\r\n" * 3 + b"".join(messages(name, 10)[1])
    connection = bench.start(baud=115200)
    stamped = bench.play([data[i : i + size] for i in range(0, len(data), size)], period_s=1e-4)
    stamped += bench.play([b""] * 5)
    assert sum(sample.gyro is not None for _, sample in stamped) == 10
    assert 30 <= connection.counts()["skipped_bytes"] <= 36


def test_a_board_at_one_hertz_is_found_on_a_later_sweep(bench):
    connection = bench.start()
    bench.play([p for part in messages("hipnuc", 50)[1] for p in (part, *[b""] * 9)], 57600)
    assert (connection.protocol, connection.baud) == ("hipnuc", 57600)


def test_noise_is_never_taken_for_a_board(bench):
    connection, generator = bench.start(), random.Random(0)
    assert bench.play(generator.randbytes(500) for _ in range(1000)) == []
    assert (connection.protocol, connection.counts()["skipped_bytes"]) == ("", 500_000)


def test_a_named_board_is_sent_nothing_until_its_baud_is_found(bench):
    bench.start(protocol="razor")
    bench.play([b"#YPR=0.00,0.00,0.00\r\n"] * 15, 460800)
    assert bench.sent() == b""
    bench.play([b"#YPR=0.00,0.00,0.00\r\n"] * 25, 460800)
    assert bench.sent().startswith(b"#o0#oe0#osrb#o1#s00")


def test_a_razor_that_resets_is_told_again(bench):
    opening, frames = messages("razor binary", 10)
    bench.start(protocol="razor", baud=57600)
    bench.play([b"", opening, *frames])
    bench.sent()
    assert not bench.play([b"#YPR=0.00,0.00,0.00\r\n"] * 40)
    assert b"#osrb" in bench.sent()


@pytest.mark.parametrize("settings", [{}, {"protocol": "xsens"}])
def test_a_wrong_baud_is_named(bench, settings):
    bench.start(baud=57600, **settings)
    assert bench.play(messages("xsens float32", 40)[1], 115200) == []
    assert "at 57600 baud. The baud rate" in bench.problems["unreadable"]


@pytest.mark.parametrize(
    ("line", "words"),
    [(b"IMU not found\r\n", "'IMU not found' at 9600"), (b"1,2,3,4,5,6.5\r\n", "protocol to csv")],
)
def test_unknown_text_is_quoted(bench, line, words):
    bench.start()
    bench.play([line] * 100, 9600)
    assert words in bench.problems["unreadable"]


def test_silence_is_named_and_a_deaf_board_too(bench):
    bench.start(protocol="xsens", baud=115200, configure=True)
    bench.play([b""] * 70)
    assert "GoToConfig" in bench.problems["no_answer"]
    assert "Nothing comes" in bench.problems["silent"]


def test_a_rate_that_the_link_cannot_carry_is_not_stored(bench):
    bench.start(protocol="witmotion", baud=9600, configure=True, configure_rate=100)
    bench.play(messages("witmotion", 70)[1])
    assert "needs 44000 baud" in bench.problems["no_answer"]
    assert set(bench.sent().split(b"\xff\xaa")) == {b"", b"\x27\x72\x00", b"\x27\x02\x00"}


def test_a_rate_that_configure_lowers_is_not_taken_for_lost_samples(bench):
    connection = bench.start(protocol="witmotion", baud=57600, configure=True, configure_rate=10)
    firmware, gaps = create_firmware("witmotion", "timed", 50), 0
    for reading in readings(200):
        heard, replies = bench.sent(), b""
        for start in range(0, len(heard), 5):
            replies += firmware.answer(heard[start:])[1]
        data = replies + firmware.encode(reading._replace(clock_s=bench.now_s))
        bench.play([data], period_s=1 / firmware.rate_hz)
        gaps += connection.counts()["gaps"]
    assert (firmware.rate_hz, gaps, bench.problems) == (10, 0, {})


def test_a_streaming_bno08x_is_found_at_its_baud_rate(bench):
    connection = bench.start()
    bench.play(messages("bno08x", 90)[1], 3_000_000)
    assert (connection.protocol, connection.baud) == ("bno08x", 3_000_000)


@pytest.mark.parametrize("settings", [{}, {"protocol": "bno08x", "baud": 115200}])
def test_a_bno08x_in_rvc_mode_is_told_how_to_give_rates(bench, settings):
    frame = bytes.fromhex("AA AA DE 01 00 92 FF 25 08 8D FE EC FF D1 03 00 00 00 E7")
    bench.start(**settings)
    assert bench.play([frame] * 40, 115200) == []
    assert "PS1 high" in bench.problems["unreadable"]


def test_another_board_on_the_same_adapter_is_found(bench):
    connection = bench.start()
    bench.play(messages("hipnuc", 10)[1], 115200)
    bench.play(messages("witmotion", 60)[1], 9600)
    assert (connection.protocol, connection.baud) == ("witmotion", 9600)


def test_a_razor_left_in_binary_mode_is_recognised(bench):
    frames = messages("razor binary", 60)[1]
    bench.start()
    bench.play(frames, 57600)
    assert "Set protocol to razor" in bench.problems["unreadable"]
    assert bench.sent() == b""
    bench.start(protocol="razor")
    bench.play(frames, 115200)
    assert (bench.connection.baud, bench.sent()[:3]) == (115200, b"#o0")
