"""What configure and undo leave in a board: the emulated firmware, with the times made up."""

import re

import pytest

from benchmarks.serial_decoders import readings
from marg_fusion.boards.dialogue import Dialogue
from marg_fusion.boards.emulator import create_firmware
from marg_fusion.errors import ParameterError
from marg_fusion.protocols import PROTOCOLS, changes
from marg_fusion.protocols.vectornav.commands import FIELDS, Output

READING = readings(2)[0]
RSW, RRATE, GYROCALITHR, GYROCALTIME = 0x02, 0x03, 0x61, 0x63


class Board:
    def __init__(self, protocol, variant="", rate_hz=50):
        self.protocol, self.now_s = protocol, 0.0
        self.firmware = create_firmware(protocol, variant, rate_hz)

    def ignore(self, start):
        answer = self.firmware.answer
        self.firmware.answer = lambda heard: (
            (len(heard), b"") if heard.startswith(start) else answer(heard)
        )

    def configure(self, rate_hz=100, baud=115200, **settings):
        protocol = PROTOCOLS[self.protocol]
        decoder = protocol.create_decoder(**settings)
        self._talk(decoder, protocol.configure(decoder, rate_hz, baud))
        return self

    def undo(self):
        (code,) = re.findall(r"undo:=(\S+)", self.log)
        decoder = PROTOCOLS[self.protocol].create_decoder()
        self._talk(decoder, changes.undo(decoder, changes.read_undo_code(self.protocol, code)))

    def _talk(self, decoder, commands):
        dialogue, self.sent = Dialogue(commands), []
        while not dialogue.is_over:
            self.now_s += 1 / self.firmware.rate_hz
            decoder.feed(self.firmware.encode(READING._replace(clock_s=self.now_s)))
            if data := dialogue.advance(self.now_s):
                self.sent.append(data)
                decoder.feed(self.firmware.answer(data)[1])
        self.samples = decoder.feed(self.firmware.encode(READING))
        self.log = "\n".join(decoder.notes)
        self.problems = dialogue.complaint + "".join(decoder.advice.values())


@pytest.mark.parametrize(
    ("protocol", "variant", "settings", "stored"),
    [
        ("witmotion", "factory", {"stop_gyro_zeroing": True}, "saved"),
        ("xsens", "factory", {}, "outputs"),
        ("xsens", "fp1632", {}, "outputs"),
        ("hipnuc", "default", {}, "saved_rate_hz"),
        ("hipnuc", "old", {"commands": "at"}, "tags"),
        ("ximu3", "binary", {}, "rate_hz"),
        ("vectornav", "ascii", {}, "saved"),
        ("vectornav", "crc", {}, "saved"),
        ("vectornav", "binary", {}, "saved"),
    ],
)
def test_a_change_is_made_once_and_can_be_undone(protocol, variant, settings, stored):
    def state():
        value = getattr(board.firmware, stored)
        return {k: v for k, v in value.items() if v} if isinstance(value, dict) else value

    board = Board(protocol, variant)
    before = state()
    log = board.configure(100, 230400, **settings).log
    assert (board.problems, board.firmware.rate_hz) == ("", 100)
    assert board.samples[0].gyro
    assert state() != before
    assert "nothing is stored" in board.configure(100, 230400, **settings).log
    board.log = log
    board.undo()
    assert state() == before


def test_a_mistyped_undo_code_is_refused():
    code = Board("witmotion").configure().log.split("undo:=")[1]
    for at in range(len(code)):
        for spoilt in (code[:at], code[:at] + "01"[code[at] == "0"] + code[at + 1 :]):
            with pytest.raises(ParameterError, match="copy it again"):
                changes.read_undo_code("witmotion", spoilt)
    with pytest.raises(ParameterError, match="is for witmotion"):
        changes.read_undo_code("xsens", code)


@pytest.mark.parametrize("answers", [True, False])
def test_witmotion_keeps_angles_and_quaternion(answers):
    board = Board("witmotion", rate_hz=10)
    board.firmware.registers[RSW] = 0x20A
    if not answers:
        board.ignore(b"\xff\xaa\x27")
    board.configure()
    writes = [data.hex() for data in board.sent if data[2] != 0x27]
    assert writes[::2] == ["ffaa6988b5"] * 3
    assert writes[1::2] == ["ffaa021f02", "ffaa030900", "ffaa000000"]
    assert "gain time, rate, field" in board.log
    board.undo()
    assert (board.firmware.saved[RSW], board.firmware.saved[RRATE]) == (0x20A, 6)


def test_witmotion_gets_back_angles_that_were_taken():
    board = Board("witmotion")
    board.firmware.registers[RSW] = 0x17
    assert board.configure().firmware.saved[RSW] == 0x1F


def test_witmotion_goes_without_its_clock_on_a_slow_link():
    board = Board("witmotion", rate_hz=10).configure(20, 9600)
    assert (board.firmware.saved[RSW], board.firmware.rate_hz) == (0x1E, 20)
    assert "no room for the time output" in board.log


@pytest.mark.parametrize(
    ("before", "after"), [((0, 1000), (1, 1000)), ((0, 0), (0, 1)), ((0, 1), (0, 1))]
)
def test_witmotion_gyro_zeroing_by_firmware(before, after):
    board = Board("witmotion")
    board.firmware.registers |= {GYROCALITHR: before[0], GYROCALTIME: before[1]}
    saved = board.configure(stop_gyro_zeroing=True).firmware.saved
    assert (saved[GYROCALITHR], saved[GYROCALTIME]) == after
    assert ("ffaa63e803" in board.log) == (before == after)


def test_witmotion_gyro_zeroing_is_not_guessed_at():
    board = Board("witmotion")
    board.ignore(b"\xff\xaa\x27")
    assert "left as it is" in board.configure(stop_gyro_zeroing=True).problems
    assert not {data[2] for data in board.sent} & {GYROCALITHR, GYROCALTIME}


def test_witmotion_that_ignores_a_write_is_found_out():
    board = Board("witmotion")
    board.ignore(b"\xff\xaa\x03")
    assert "register 0x03" in board.configure().problems


def test_xsens_keeps_its_outputs_their_order_and_their_formats():
    board = Board("xsens")
    board.firmware.outputs = old = {0x2016: 50, 0x4022: 50, 0x7010: 4, 0xE020: 0xFFFF}
    new = old | {0x4022: 100, 0x1060: 0xFFFF, 0x8020: 100, 0xC020: 100}
    assert list(board.configure().firmware.outputs.items()) == list(new.items())


@pytest.mark.parametrize(
    ("protocol", "variant", "settings", "rate_hz", "needed_baud"),
    [
        ("witmotion", "factory", {}, 200, 88000),
        ("xsens", "factory", {}, 100, 71500),
        ("hipnuc", "default", {}, 100, 82000),
        ("hipnuc", "old", {"commands": "at"}, 100, 117000),
    ],
)
def test_nothing_changes_if_the_link_cannot_carry_it_all(
    protocol, variant, settings, rate_hz, needed_baud
):
    board = Board(protocol, variant)
    before = len(board.firmware.encode(READING))
    assert f"needs {needed_baud} baud" in board.configure(rate_hz, 57600, **settings).problems
    assert (board.log, board.firmware.rate_hz) == ("", 50)
    assert len(board.firmware.encode(READING)) == before


def test_hipnuc_commands_of_each_generation():
    sent = Board("hipnuc").configure().sent
    assert sent == [b"LOG ENABLE\r\n", b"LOG HI91 ONTIME 0.01\r\n", b"SAVECONFIG\r\n"]
    sent = Board("hipnuc", "old", 100).configure(50, commands="at").sent
    assert sent[1:] == [b"AT+SETPTL=90,A0,B0,C0,D0,F0,91\r\n", b"AT+ODR=50\r\n", b"AT+RST\r\n"]


def test_hipnuc_of_the_other_generation_is_named_and_not_saved():
    board = Board("hipnuc", "old").configure(50)
    assert "needs at" in board.problems
    assert b"SAVECONFIG\r\n" not in board.sent
    assert "needs log" in Board("hipnuc").configure(commands="at").problems


def test_hipnuc_that_cannot_mix_packets_gets_its_own_back():
    board = Board("hipnuc", "old")
    answer, before = board.firmware.answer, board.firmware.tags
    board.firmware.answer = lambda heard: answer(re.sub(rb"=.*,91", b"=91", heard))
    assert "go back" in board.configure(50, commands="at").problems
    assert board.firmware.tags == before


def test_hipnuc_that_does_not_save_is_found_out():
    board = Board("hipnuc")
    board.ignore(b"SAVECONFIG")
    assert "may forget" in board.configure().problems


@pytest.mark.parametrize(("port", "imu_hz"), [(1, 800), (2, 800), (2, 400)])
def test_vectornav_takes_an_empty_output_on_the_port_that_we_hear(port, imu_hz):
    board = Board("vectornav", rate_hz=40)
    board.firmware.serial_port, board.firmware.imu_hz = port, imu_hz
    others = {75: Output(3, 16, (1, 0x29)), 76: Output(0, 4, (1, 8))}
    board.firmware.outputs |= others
    assert board.configure().firmware.saved == others | {77: Output(port, imu_hz // 100, FIELDS)}


def test_vectornav_with_no_free_output_is_left_alone():
    board = Board("vectornav")
    board.firmware.outputs = dict.fromkeys((75, 76, 77), Output(1, 16, (1, 0x29)))
    assert "in use" in board.configure().problems
    assert all(data.startswith(b"$VNRRG") for data in board.sent)


def test_vectornav_that_has_no_room_gets_its_register_back():
    board = Board("vectornav")
    obey, before = board.firmware.obey, dict(board.firmware.outputs)
    board.firmware.obey = lambda body: b"VNERR,0C" if b"75,1," in body else obey(body)
    assert "cannot carry" in board.configure().problems
    assert board.firmware.outputs == before
    assert b"$VNWNV*57\r\n" not in board.sent
