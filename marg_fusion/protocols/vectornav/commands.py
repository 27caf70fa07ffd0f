"""Wakes a VectorNav, and sets the rate of the output that has its readings.

Text and binary outputs share a port, and a program that reads lines loses nearly all of them once
binary messages lie between. So a binary output is added only to a silent port, or for its sole
reader, and never to a port with text.
"""

import itertools
import re
from collections.abc import Generator, Iterator
from contextlib import suppress
from struct import pack
from typing import NamedTuple

from marg_fusion.errors import ParameterError
from marg_fusion.protocols import changes
from marg_fusion.protocols.spec import Command, Setup
from marg_fusion.protocols.vectornav.decoder import SYNC, VectorNavDecoder, sentence

TEXT_TYPE, TEXT_RATE = 6, 7  # Registers; of the port that is asked, unless another is named.
OUTPUT_REGISTERS = (75, 76, 77)
FASTEST_IMU_HZ = 800  # The VN-300 samples at half that.
# TimeStartup of the common group; UncompAccel, UncompGyro and Mag of the IMU group.
FIELDS = (0x05, 0x0001, 0x010C)
_SERIAL_PORTS = (1, 2)
_SAVE = b"VNWNV"
_NO_ROOM = b"VNERR,0C"
_OUTPUT = re.compile(rb"VNRRG,\d+,(\d+),(\d+),([0-9A-Fa-f]{1,2}(?:,[0-9A-Fa-f]{1,4})*)")
_NUMBER = re.compile(rb"VNRRG,\d+,(\d+)(?:,\d)?")
_BINARY_CURE = "set 'sole_reader' for a binary output, which is shorter and has the board's clock"


class Output(NamedTuple):
    ports: int  # A bit for each serial port; 0 is off.
    divisor: int  # Of the IMU's rate.
    fields: tuple[int, ...]  # The groups, and then the fields of each.

    def __bytes__(self) -> bytes:
        return b"%d,%d,%b" % (self.ports, self.divisor, b",".join(b"%02X" % f for f in self.fields))

    @property
    def header(self) -> bytes:
        return pack(f"<BB{len(self.fields) - 1}H", SYNC, *self.fields)


class Plan(NamedTuple):
    news: list[str]
    steps: Iterator[Command]
    undo: list[bytes]


def greet(decoder: VectorNavDecoder) -> Iterator[Command]:
    """Another program may have paused the outputs."""
    frames = decoder.frames
    yield Command(b"", 1.0, lambda: decoder.frames > frames)
    if decoder.frames == frames:
        yield Command(sentence(b"VNASY,1"))


def configure(decoder: VectorNavDecoder, setup: Setup) -> Iterator[Command]:
    if FASTEST_IMU_HZ % setup.rate_hz:
        raise ParameterError(
            f"parameter 'configure_rate' must divide {FASTEST_IMU_HZ}; {setup.rate_hz} does not"
        )
    plan = yield from _plan(decoder, setup)
    if not plan.news:
        changes.announce_no_change(decoder)
        return
    undo = (sentence(body, decoder.uses_crc) for body in (*plan.undo, _SAVE))
    changes.announce(decoder, "vectornav", plan.news, undo)
    try:
        yield from plan.steps
        if shortfall := (yield from changes.hear_shortfall(decoder, setup.rate_hz)):
            raise ParameterError(f"it sent {shortfall}; take 'configure_rate' from its manual")
        yield from _order(decoder, _SAVE, wait_s=2.0)
    except ParameterError as error:
        decoder.advice["refused"] = f"The VectorNav keeps its outputs: {error}."
        for body in plan.undo:
            yield from _ask(decoder, body)


def _plan(decoder: VectorNavDecoder, setup: Setup) -> Generator[Command, None, Plan]:
    text_type = yield from _read_number(decoder, TEXT_TYPE)
    outputs = {}
    for register in OUTPUT_REGISTERS:
        outputs[register] = yield from _read_output(decoder, register)
    frames = decoder.frames
    has_readings = yield from changes.hear_rate_hz(decoder)
    source = decoder.choice.source if has_readings else None
    name = source.name if source else b""
    heard = next((r for r, o in outputs.items() if o.ports and o.header == name), None)
    is_silent = not text_type and decoder.frames == frames
    if setup.is_sole_reader or is_silent:
        register = heard if heard and source and all(source.merit) else _free_register(outputs)
        return (yield from _plan_binary(decoder, setup, register, outputs[register], text_type))
    if heard:
        if outputs[heard].fields == FIELDS and text_type:
            off = (_write(heard, outputs[heard]._replace(ports=0)), _SAVE)
            repair = changes.undo_advice("vectornav", (sentence(b, decoder.uses_crc) for b in off))
            decoder.notes.append(
                "The board sends our binary output between its lines of text, which spoils them "
                f"for a program that reads lines. To turn that output off, {repair}"
            )
        return (yield from _plan_binary(decoder, setup, heard, outputs[heard], 0))
    if name.startswith(b"VN"):
        return (yield from _plan_text(decoder, setup, name))
    raise ParameterError(
        f"its outputs lack angular rate or acceleration, and {changes.NEEDS_SOLE_READER}"
    )


def _plan_text(
    decoder: VectorNavDecoder, setup: Setup, name: bytes
) -> Generator[Command, None, Plan]:
    old_hz = yield from _read_number(decoder, TEXT_RATE)
    if old_hz == setup.rate_hz:
        return Plan([], iter(()), [])
    if reason := changes.lack_of_room(setup, decoder.sentence_size * setup.rate_hz):
        raise ParameterError(f"{reason}; or {_BINARY_CURE}")
    return Plan(
        [f"${name.decode()} from {old_hz} to {setup.rate_hz} Hz"],
        _order(decoder, _write(TEXT_RATE, setup.rate_hz)),
        [_write(TEXT_RATE, old_hz)],
    )


def _plan_binary(
    decoder: VectorNavDecoder, setup: Setup, register: int, old: Output, text_to_stop: int
) -> Generator[Command, None, Plan]:
    """Set the rate of an output that is on, or else make it ours."""
    old_hz = (yield from _hear_rate_hz(decoder, old)) if old.ports else 0
    news, steps, undo = [], [], []
    if text_to_stop:
        news.append("its text output goes off")
        steps.append(_order(decoder, _write(TEXT_TYPE, 0)))
        undo.append(_write(TEXT_TYPE, text_to_stop))
    if old_hz != setup.rate_hz:
        news.append(f"binary output {register - 74} from {old_hz:g} to {setup.rate_hz} Hz")
        if old_hz:
            steps.append(_set_rate(decoder, register, old, old_hz, setup.rate_hz))
        else:
            steps.append(_start(decoder, register, setup.rate_hz))
        undo.insert(0, _write(register, old))
    return Plan(news, itertools.chain(*steps), undo)


def _free_register(outputs: dict[int, Output]) -> int:
    """An empty one, or else one that is off."""
    free = [(any(o.fields), register) for register, o in outputs.items() if not o.ports]
    if not free:
        raise ParameterError("its three binary outputs are in use; free one with the vendor's tool")
    return min(free)[1]


def _start(decoder: VectorNavDecoder, register: int, rate_hz: int) -> Iterator[Command]:
    """The board does not tell which port we are on. It is one without text, and can be heard."""
    reason = "the new output did not come; add it with the vendor's tool"
    for port in _SERIAL_PORTS:
        with suppress(ParameterError):  # Firmware that knows no such port.
            if (yield from _read_number(decoder, TEXT_TYPE, port)):
                continue
        output = Output(port, FASTEST_IMU_HZ // rate_hz, FIELDS)
        try:
            yield from _order(decoder, _write(register, output))
        except ParameterError as error:  # It may be the other port that has no room.
            reason = str(error)
            continue
        if heard_hz := (yield from _hear_rate_hz(decoder, output)):
            yield from _set_rate(decoder, register, output, heard_hz, rate_hz)
            return
    raise ParameterError(reason)


def _set_rate(
    decoder: VectorNavDecoder, register: int, output: Output, heard_hz: float, rate_hz: int
) -> Iterator[Command]:
    imu_hz = round(heard_hz * output.divisor)
    if imu_hz % rate_hz:
        raise ParameterError(f"'configure_rate' must divide its {imu_hz} Hz")
    if imu_hz // rate_hz != output.divisor:
        yield from _order(decoder, _write(register, output._replace(divisor=imu_hz // rate_hz)))


def _hear_rate_hz(decoder: VectorNavDecoder, output: Output) -> Generator[Command, None, float]:
    """Return an output's rate, or 0 if it does not come. The IMU's is the fastest or half that."""
    if not output.divisor:
        return 0
    fastest_hz = FASTEST_IMU_HZ / output.divisor
    listening_s = max(1.0, 10 / fastest_hz)
    decoder.heard.clear()
    yield Command(b"", listening_s)
    share = decoder.heard[output.header] / (listening_s * fastest_hz)
    return 0 if not share else fastest_hz if share > 0.75 else fastest_hz / 2


def _read_output(decoder: VectorNavDecoder, register: int) -> Generator[Command, None, Output]:
    match = yield from _read(decoder, b"VNRRG,%d" % register, _OUTPUT)
    return Output(int(match[1]), int(match[2]), tuple(int(w, 16) for w in match[3].split(b",")))


def _read_number(
    decoder: VectorNavDecoder, register: int, port: int = 0
) -> Generator[Command, None, int]:
    question = b"VNRRG,%02d" % register + (b",%d" % port if port else b"")
    return int((yield from _read(decoder, question, _NUMBER))[1])


def _read(
    decoder: VectorNavDecoder, question: bytes, form: re.Pattern[bytes]
) -> Generator[Command, None, re.Match[bytes]]:
    if match := form.fullmatch((yield from _ask(decoder, question))):
        return match
    raise ParameterError(
        "it does not tell its outputs; check the wire to its RX pin, and that its firmware has "
        "binary outputs"
    )


def _write(register: int, value: Output | int) -> bytes:
    text = bytes(value) if isinstance(value, Output) else b"%d" % value
    return b"VNWRG,%02d,%b" % (register, text)


def _order(decoder: VectorNavDecoder, body: bytes, wait_s: float = 0.5) -> Iterator[Command]:
    reply = yield from _ask(decoder, body, wait_s)
    if reply == _NO_ROOM:
        raise ParameterError(
            "the link cannot carry that rate beside them; lower 'configure_rate', or use the "
            "vendor's tool to raise the baud rate or turn outputs off"
        )
    if not reply or reply.startswith(b"VNERR"):
        raise ParameterError(
            f"it answered {body.decode()} with {reply.decode() or 'nothing'}; see its manual"
        )


def _ask(
    decoder: VectorNavDecoder, body: bytes, wait_s: float = 0.5
) -> Generator[Command, None, bytes]:
    """Return the answer, which is an echo or an error, or nothing."""
    echo = b",".join(body.split(b",")[:2])

    def answer() -> bytes:
        return next((reply for reply in decoder.replies if reply.startswith((echo, b"VNERR"))), b"")

    decoder.replies = []
    yield Command(sentence(body, decoder.uses_crc), wait_s, answer, 3)
    return answer()
