"""Wakes a VectorNav, and takes a free one of its three binary outputs. The others stay."""

import itertools
import re
from collections.abc import Generator, Iterator
from struct import pack
from typing import NamedTuple

from marg_fusion.errors import ParameterError
from marg_fusion.protocols import changes
from marg_fusion.protocols.spec import Command
from marg_fusion.protocols.vectornav.decoder import SYNC, VectorNavDecoder, sentence

OUTPUT_REGISTERS = (75, 76, 77)
FASTEST_IMU_HZ = 800  # The VN-300 samples at half that.
# TimeStartup of the common group; UncompAccel, UncompGyro and Mag of the IMU group.
FIELDS = (0x05, 0x0001, 0x010C)
HEADER = pack("<BBHH", SYNC, *FIELDS)
_SERIAL_PORTS = (1, 2)
_NO_ROOM = b"VNERR,0C"
_OUTPUT = re.compile(rb"VNRRG,\d+,(\d+),(\d+)((?:,[0-9A-Fa-f]+)+)")


class Output(NamedTuple):
    ports: int  # A bit for each serial port; 0 is off.
    divisor: int  # Of the IMU's rate.
    fields: tuple[int, ...]  # The groups, and then the fields of each.

    def __bytes__(self) -> bytes:
        return b"%d,%d,%b" % (self.ports, self.divisor, b",".join(b"%02X" % f for f in self.fields))


def greet(decoder: VectorNavDecoder) -> Iterator[Command]:
    """Another program may have paused the outputs."""
    frames = decoder.frames
    yield Command(b"", 1.0, lambda: decoder.frames > frames)
    if decoder.frames == frames:
        yield Command(sentence(b"VNASY,1"))


def configure(decoder: VectorNavDecoder, rate_hz: int, baud: int) -> Iterator[Command]:
    if FASTEST_IMU_HZ % rate_hz:
        raise ParameterError(
            f"parameter 'configure_rate' must divide {FASTEST_IMU_HZ}; {rate_hz} does not"
        )
    register, old = yield from _choose_output(decoder)
    is_ours = old.fields == FIELDS and old.ports > 0
    old_hz = (yield from _hear_rate_hz(decoder, FASTEST_IMU_HZ / 2 / old.divisor)) if is_ours else 0
    if old_hz == rate_hz:
        changes.announce_no_change(decoder)
        return
    if is_ours and not old_hz:  # It goes to the other serial port, for somebody else.
        register, old = yield from _choose_output(decoder, only_free=True)
    undo = [sentence(body, decoder.uses_crc) for body in (_write(register, old), b"VNWNV")]
    change = f"binary output {register - 74} from {old_hz:g} to {rate_hz} Hz of time and readings"
    changes.announce(decoder, "vectornav", [change], undo)
    try:
        yield from _start(decoder, register, (old.ports,) if old_hz else _SERIAL_PORTS, rate_hz)
        yield from _order(decoder, b"VNWNV", wait_s=2.0)
    except ParameterError as error:
        decoder.advice["refused"] = f"The VectorNav keeps its outputs: {error}."
        yield from _ask(decoder, _write(register, old))


def _choose_output(
    decoder: VectorNavDecoder, only_free: bool = False
) -> Generator[Command, None, tuple[int, Output]]:
    """Return ours from an earlier run, or else an empty one, or else one that is off."""
    choices = []
    for register in OUTPUT_REGISTERS:
        match = _OUTPUT.fullmatch((yield from _ask(decoder, b"VNRRG,%d" % register)))
        if not match:
            raise ParameterError(
                "it does not tell its binary outputs; check the wire to its RX pin, and that its "
                "firmware has them"
            )
        fields = tuple(int(word, 16) for word in match[3][1:].split(b","))
        output = Output(int(match[1]), int(match[2]), fields)
        if not output.ports or (fields == FIELDS and output.divisor and not only_free):
            choices.append((not output.ports, any(fields), register, output))
    if not choices:
        raise ParameterError("its three binary outputs are in use; free one with the vendor's tool")
    return min(choices)[2:]


def _start(
    decoder: VectorNavDecoder, register: int, ports: tuple[int, ...], rate_hz: int
) -> Iterator[Command]:
    """Neither the serial port that we are on nor the IMU's rate is told; both can be heard."""
    divisor = FASTEST_IMU_HZ // rate_hz
    reason = "the new output did not come; add it with the vendor's tool"
    for port in ports:
        try:
            yield from _order(decoder, _write(register, Output(port, divisor, FIELDS)))
        except ParameterError as error:  # It may be the other port that has no room.
            reason = str(error)
            continue
        if heard_hz := (yield from _hear_rate_hz(decoder, rate_hz / 2)):
            imu_hz = round(heard_hz * divisor)
            if imu_hz % rate_hz:
                raise ParameterError(f"'configure_rate' must divide its {imu_hz} Hz")
            if imu_hz != FASTEST_IMU_HZ:
                output = Output(port, imu_hz // rate_hz, FIELDS)
                yield from _order(decoder, _write(register, output))
            return
    raise ParameterError(reason)


def _hear_rate_hz(decoder: VectorNavDecoder, least_hz: float) -> Generator[Command, None, float]:
    """Return the rate of our output by the board's clock, or 0 if it does not come."""
    clocks_s = decoder.clocks_s[HEADER] = []
    yield Command(b"", 0.5 + 5 / least_hz, lambda: len(clocks_s) >= 5)
    del decoder.clocks_s[HEADER]
    steps_s = sorted(b - a for a, b in itertools.pairwise(clocks_s) if b > a)
    if not steps_s:
        return 0
    ticks = max(round(steps_s[(len(steps_s) - 1) // 2] * FASTEST_IMU_HZ), 1)
    return FASTEST_IMU_HZ / ticks


def _write(register: int, output: Output) -> bytes:
    return b"VNWRG,%d,%b" % (register, bytes(output))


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
