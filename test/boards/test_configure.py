"""What configure and undo leave in a board: the emulated firmware, with the times made up."""

import re

import pytest

from benchmarks.serial_decoders import readings
from marg_fusion.boards.dialogue import Dialogue
from marg_fusion.boards.emulator import create_firmware
from marg_fusion.errors import ParameterError
from marg_fusion.protocols import PROTOCOLS, changes
from marg_fusion.protocols.spec import Setup
from marg_fusion.protocols.vectornav.commands import FIELDS, TEXT_RATE, TEXT_TYPE, Output

READING = readings(2)[0]
RSW, RRATE, BANDWIDTH, GYROCALITHR, GYROCALTIME = 0x02, 0x03, 0x1F, 0x61, 0x63
ALONE = {"alone": True}


class Board:
    def __init__(self, protocol, variant="", rate_hz=50):
        self.protocol, self.now_s = protocol, 0.0
        self.firmware = create_firmware(protocol, variant, rate_hz)

    def ignore(self, start):
        answer = self.firmware.answer
        self.firmware.answer = lambda heard: (
            (len(heard), b"") if heard.startswith(start) else answer(heard)
        )

    def configure(self, rate_hz=100, baud=115200, alone=False, **settings):
        protocol = PROTOCOLS[self.protocol]
        decoder = protocol.create_decoder(**settings)
        self._talk(decoder, protocol.configure(decoder, Setup(rate_hz, baud, alone)))
        return self

    def undo(self, code=""):
        code = code or re.findall(r"undo:=(\S+)", self.log)[0]
        decoder = PROTOCOLS[self.protocol].create_decoder()
        self._talk(decoder, changes.undo(decoder, changes.read_undo_code(self.protocol, code)))

    def stream(self):
        return self.firmware.encode(READING)

    def _talk(self, decoder, commands):
        self.decoder, self.dialogue, self.sent = decoder, Dialogue(commands), []
        self.go_on()

    def go_on(self):
        decoder, dialogue, end_s = self.decoder, self.dialogue, self.now_s + 20
        while not dialogue.is_over and self.now_s < end_s:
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
        ("xsens", "nmea", ALONE, "strings"),
        ("hipnuc", "imu91", {}, "saved_rate_hz"),
        ("hipnuc", "hi81", ALONE, "tags"),
        ("hipnuc", "old", {"commands": "at"}, "saved_rate_hz"),
        ("hipnuc", "old", {"commands": "at"} | ALONE, "tags"),
        ("ximu3", "binary", {}, "rate_hz"),
        ("vectornav", "ascii", {}, "saved"),
        ("vectornav", "crc", ALONE, "saved"),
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


@pytest.mark.parametrize(
    ("protocol", "variant", "left", "code", "before"),
    [
        (
            "witmotion",
            "factory",
            {"registers": {RSW: 0x1F, RRATE: 9, GYROCALITHR: 1}},
            "ffaa6988b5-ffaa021e00-ffaa6988b5-ffaa030800-ffaa6988b5-ffaa610000-ffaa6988b5-"
            "ffaa000000-ad80",
            {"saved": {RSW: 0x1E, RRATE: 8, GYROCALITHR: 0}, "rate_hz": 50},
        ),
        (
            "xsens",
            "float32",
            {},
            "faff3000d1-faff3000d1-faffc00c1020ffff1060ffff2010003237-faff1000f1-6e4a",
            {"outputs": {0x1020: 0xFFFF, 0x1060: 0xFFFF, 0x2010: 50}},
        ),
        (
            "hipnuc",
            "default",
            {},
            "4c4f472048493931204f4e54494d4520302e30320d0a-53415645434f4e4649470d0a-b281",
            {"saved_rate_hz": 50},
        ),
        (
            "hipnuc",
            "old",
            {"tags": (0x90, 0xA0, 0xB0, 0xC0, 0xD0, 0xF0, 0x91)},
            "41542b53455450544c3d39302c41302c42302c43302c44302c46300d0a-41542b4f44523d35300d0a-"
            "41542b5253540d0a-1e7d",
            {"tags": (0x90, 0xA0, 0xB0, 0xC0, 0xD0, 0xF0), "rate_hz": 50},
        ),
        (
            "ximu3",
            "binary",
            {},
            "7b22696e65727469616c5f6d6573736167655f726174655f64697669736f72223a387d0a-"
            "7b226170706c79223a6e756c6c7d0a-b295",
            {"rate_hz": 50},
        ),
        (
            "vectornav",
            "ascii",
            {"outputs": {75: Output(1, 8, FIELDS)}, "text": {TEXT_TYPE: 14}},
            "24564e5752472c37352c302c302c30302a35380d0a-24564e574e562a35370d0a-e390",
            {"saved": {75: Output(0, 0, (0,)), TEXT_TYPE: 14}},
        ),
    ],
)
def test_the_undo_codes_of_release_6a6bcb0(protocol, variant, left, code, before):
    """That release logged these codes, and left its emulated boards so."""
    board = Board(protocol, variant, 100)
    vars(board.firmware).update(left)
    board.undo(f"{protocol}-{code}")
    assert {name: getattr(board.firmware, name) for name in before} == before


def test_undo_says_what_the_board_sends_afterwards():
    board = Board("witmotion", rate_hz=10).configure()
    board.undo()
    assert "now sends readings at about 10 Hz" in board.log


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
    assert set(writes[::2]) == {"ffaa6988b5"}
    assert writes[1::2] == ["ffaa021f02", "ffaa030900", *["ffaa1f0100"] * answers, "ffaa000000"]
    assert ("does not tell its bandwidth" in board.log) != answers
    assert "gain time, rate, field" in board.log
    board.undo()
    assert (board.firmware.saved[RSW], board.firmware.saved[RRATE]) == (0x20A, 6)


@pytest.mark.parametrize(
    ("rate_hz", "before", "after"), [(20, 4, 4), (50, 4, 2), (100, 4, 1), (200, 4, 0), (50, 0, 0)]
)
def test_witmotion_bandwidth_is_raised_to_the_rate_and_never_lowered(rate_hz, before, after):
    board = Board("witmotion", rate_hz=10)
    board.firmware.registers[BANDWIDTH] = before
    assert board.configure(rate_hz).firmware.saved[BANDWIDTH] == after
    assert ("bandwidth" in board.log) == (before != after)
    board.undo()
    assert board.firmware.saved[BANDWIDTH] == before


def test_witmotion_that_needs_a_power_cycle_says_so_until_it_has_had_one():
    board = Board("witmotion", "hwt905", 10)
    for _ in range(2):
        assert "about 10 Hz instead of 100 Hz. Switch it off and on" in board.configure().problems
    assert "nothing is stored" in board.log
    board.firmware.boot()
    board.go_on()
    assert (board.problems, board.dialogue.is_over) == ("", True)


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


@pytest.mark.parametrize("strings", ["0041", "00000041000a"])
def test_xsens_keeps_its_nmea_output_unless_we_are_its_sole_reader(strings):
    board = Board("xsens", "nmea")
    board.firmware.strings = bytes.fromhex(strings)
    outputs, lines = board.firmware.outputs, board.stream()
    assert "set 'sole_reader'" in board.configure().problems
    assert (board.firmware.outputs, board.stream()) == (outputs, lines)
    assert "sole_reader" in PROTOCOLS["xsens"].explain_useless(lines)
    assert "NMEA output goes off" in board.configure(alone=True).log
    assert board.firmware.strings.hex() == strings.replace("41", "00")
    board.undo()
    assert (board.firmware.strings.hex(), board.firmware.outputs) == (strings, outputs)


def test_xsens_that_refuses_a_rate_gets_its_nmea_output_back():
    board = Board("xsens", "nmea")
    lines = board.stream()
    assert "bad parameter" in board.configure(77, alone=True).problems
    assert board.stream() == lines


def test_xsens_that_agrees_and_sends_nothing_is_put_back():
    board = Board("xsens", "nmea")
    board.ignore(b"\xfa\xff\x8e")
    outputs = board.firmware.outputs
    assert "sent none" in board.configure().problems
    assert board.firmware.outputs == outputs


def test_ximu3_that_keeps_its_rate_is_found_out():
    board = Board("ximu3")
    board.ignore(b'{"inertial_message_rate_divisor":4')
    assert "about 50 Hz instead of 100 Hz" in board.configure().problems


@pytest.mark.parametrize(
    ("protocol", "variant", "settings", "rate_hz", "needed_baud"),
    [
        ("witmotion", "factory", {}, 200, 88000),
        ("xsens", "factory", {}, 100, 71500),
        ("hipnuc", "default", {}, 100, 82000),
        ("hipnuc", "old", {"commands": "at"} | ALONE, 100, 117000),
        ("vectornav", "ascii", {}, 100, 122000),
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
    assert Board("hipnuc", "imu91").configure().sent[-2] == b"LOG IMU91 ONTIME 0.01\r\n"
    sent = Board("hipnuc", "old", 100).configure(50, commands="at").sent
    assert sent[1:] == [b"AT+ODR=50\r\n", b"AT+RST\r\n"]
    sent = Board("hipnuc", "old", 100).configure(50, alone=True, commands="at").sent
    assert sent[1:] == [b"AT+SETPTL=90,A0,B0,C0,D0,F0,91\r\n", b"AT+ODR=50\r\n", b"AT+RST\r\n"]


def test_hipnuc_of_the_other_generation_is_named_and_not_saved():
    board = Board("hipnuc", "old").configure(50, alone=True)
    assert "needs at" in board.problems
    assert b"SAVECONFIG\r\n" not in board.sent
    assert "needs log" in Board("hipnuc").configure(commands="at").problems


def test_hipnuc_that_cannot_mix_packets_gets_its_own_back():
    board = Board("hipnuc", "old")
    answer, before = board.firmware.answer, board.firmware.tags
    board.firmware.answer = lambda heard: answer(re.sub(rb"=.*,91", b"=91", heard))
    assert "go back" in board.configure(50, alone=True, commands="at").problems
    assert board.firmware.tags == before


@pytest.mark.parametrize("variant", ["hi81", "hi83"])
def test_hipnuc_gets_a_second_stream_only_for_its_sole_reader_and_one_is_read(variant):
    board = Board("hipnuc", variant)
    assert "sole_reader adds" in board.configure().log
    assert board.sent == [b"LOG ENABLE\r\n"]
    before = board.stream()
    board.configure(50, alone=True)
    assert len(board.stream()) == len(before) + 82
    assert len(board.decoder.feed(board.stream() * 100)) == 100


def test_hipnuc_that_sends_text_is_left_alone():
    board = Board("hipnuc")
    board.firmware.encode = lambda _: b"$GPGGA,,,,,,0,,,,,,,,*66\r\n"
    assert "set 'sole_reader'" in board.configure().problems
    assert board.sent == [b"LOG ENABLE\r\n"]


def test_hipnuc_that_does_not_save_is_found_out():
    board = Board("hipnuc")
    board.ignore(b"SAVECONFIG")
    assert "may forget" in board.configure().problems


def test_vectornav_text_stays_text():
    board = Board("vectornav", rate_hz=40).configure(50)
    assert "$VNYMR from 40 to 50 Hz" in board.log
    assert board.firmware.saved[TEXT_RATE] == 50
    lines = (board.stream() * 200).splitlines()
    assert [line[:7] for line in lines] == [b"$VNYMR,"] * 200


def test_vectornav_text_without_readings_is_replaced_only_for_the_sole_reader():
    board = Board("vectornav")
    board.firmware.text[TEXT_TYPE] = 1
    assert "set 'sole_reader'" in board.configure().problems
    assert all(data.startswith(b"$VNRRG") for data in board.sent)
    assert "text output goes off" in board.configure(alone=True).log
    assert (board.stream()[:1], len(board.stream())) == (b"\xfa", 52)


def test_vectornav_binary_output_of_another_program_keeps_its_fields():
    board = Board("vectornav", "binary")
    board.firmware.outputs[75] = theirs = Output(3, 16, (0x04, 0x010C))
    saved = board.configure().firmware.saved
    assert [saved[r] for r in (75, 76) if saved[r].ports] == [theirs._replace(divisor=8)]


def test_vectornav_that_an_earlier_release_mixed_gets_a_code_that_mends_it():
    board = Board("vectornav", rate_hz=100)
    lines = board.stream()
    board.firmware.outputs[75] = Output(1, 8, FIELDS)
    assert "spoils them" in board.configure(baud=230400).log
    board.undo()
    assert (board.stream(), board.firmware.saved[75].ports) == (lines, 0)


@pytest.mark.parametrize(("port", "imu_hz"), [(1, 800), (2, 800), (2, 400)])
def test_vectornav_takes_an_empty_output_on_the_port_that_we_hear(port, imu_hz):
    board = Board("vectornav", rate_hz=40)
    board.firmware.serial_port, board.firmware.imu_hz = port, imu_hz
    others = {75: Output(3, 16, (1, 0x29)), 76: Output(0, 4, (1, 8))}
    board.firmware.outputs |= others
    ours = {77: Output(port, imu_hz // 100, FIELDS), TEXT_TYPE: 0, TEXT_RATE: 40}
    assert board.configure(alone=True).firmware.saved == others | ours


def test_vectornav_is_never_tried_on_a_port_that_has_text():
    board = Board("vectornav")
    board.firmware.serial_port, board.firmware.other_ports_text_type = 2, 14
    assert board.configure(alone=True).firmware.saved[75].ports == 2
    assert not any(data.startswith(b"$VNWRG,75,1") for data in board.sent)


def test_vectornav_with_no_free_output_is_left_alone():
    board = Board("vectornav")
    board.firmware.outputs = dict.fromkeys((75, 76, 77), Output(1, 16, (1, 0x29)))
    assert "in use" in board.configure(alone=True).problems
    assert all(data.startswith(b"$VNRRG") for data in board.sent)


def test_vectornav_that_has_no_room_gets_its_registers_back():
    board = Board("vectornav")
    obey, before = board.firmware.obey, dict(board.firmware.saved)
    board.firmware.obey = lambda body: b"VNERR,0C" if b"75,1," in body else obey(body)
    assert "cannot carry" in board.configure(alone=True).problems
    assert board.firmware.outputs | board.firmware.text == before
    assert b"$VNWNV*57\r\n" not in board.sent


def test_vectornav_that_agrees_and_keeps_its_rate_is_not_saved():
    board = Board("vectornav", rate_hz=40)
    obey = board.firmware.obey
    board.firmware.obey = lambda body: body if b"WRG,07" in body else obey(body)
    assert "about 40 Hz instead of 50 Hz" in board.configure(50).problems
    assert b"$VNWNV*57\r\n" not in board.sent
