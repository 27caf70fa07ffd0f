"""Tells what `configure` changes in a board, with a code that undoes it, and hears the result.

The code is the protocol's name, the commands in hex, and a CRC. Boards obey whatever they are sent,
so a code that was cut short or mistyped must never reach one.
"""

from binascii import crc_hqx
from collections.abc import Generator, Iterable, Iterator

from marg_fusion.errors import ParameterError
from marg_fusion.protocols.decoder import Decoder
from marg_fusion.protocols.spec import Command, Setup

BITS_PER_BYTE = 10  # With the start and stop bits.
LISTENING_S = 2.5  # Holds two samples at 1 Hz.
NEEDS_SOLE_READER = (
    "changing that could spoil them for another program; if none reads the board, set 'sole_reader'"
)
_RATE_TOLERANCE = 0.1  # Of a count, which a busy host takes a little early or late.
_PAUSE_S = 0.3


def announce(
    decoder: Decoder, protocol: str, changes: Iterable[str], undo: Iterable[bytes]
) -> None:
    """Call this before the first write, so that an interrupted change can be undone too."""
    decoder.is_being_changed = True
    decoder.notes.append(
        f"Changing the board: {'; '.join(changes)}. To undo it, {undo_advice(protocol, undo)}"
    )


def announce_no_change(decoder: Decoder) -> None:
    decoder.notes.append("The board already has what configure asks for; nothing is stored.")


def undo_advice(protocol: str, commands: Iterable[bytes]) -> str:
    return (
        f"run serial_bridge once with -p protocol:={protocol} -p configure:=false "
        f"-p undo:={_undo_code(protocol, commands)}"
    )


def lack_of_room(setup: Setup, bytes_per_s: float) -> str:
    """Why the link cannot carry this much, or nothing if it can."""
    needed_baud = round(bytes_per_s * BITS_PER_BYTE)
    if not 0 < setup.baud < needed_baud:
        return ""
    return (
        f"{setup.rate_hz} Hz, with the outputs that the board already has, needs {needed_baud} "
        f"baud and the link has {setup.baud}; lower 'configure_rate', or use the vendor's tool to "
        "raise the baud rate or turn outputs off"
    )


def hear_rate_hz(decoder: Decoder) -> Generator[Command, None, float]:
    """Return the rate at which samples with gyro and accel come."""
    readings = decoder.readings
    yield Command(b"", LISTENING_S)
    return (decoder.readings - readings) / LISTENING_S


def hear_shortfall(decoder: Decoder, rate_hz: int) -> Generator[Command, None, str]:
    """Return what comes instead of this rate, if anything. A board may agree and not obey."""
    heard_hz = yield from hear_rate_hz(decoder)
    if heard_hz and abs(heard_hz - rate_hz) <= _RATE_TOLERANCE * rate_hz + 1 / LISTENING_S:
        return ""
    return f"{_describe(heard_hz)} instead of {rate_hz} Hz"


def _describe(heard_hz: float) -> str:
    return f"readings at about {float(f'{heard_hz:.2g}'):g} Hz" if heard_hz else "no readings"


def _undo_code(protocol: str, commands: Iterable[bytes]) -> str:
    body = "-".join((protocol, *(command.hex() for command in commands)))
    return f"{body}-{crc_hqx(body.encode(), 0):04x}"


def read_undo_code(protocol: str, code: str) -> list[bytes]:
    code = "".join(code.split()).lower()  # A terminal may have wrapped the line.
    name, *words = code.split("-")
    try:
        commands = [bytes.fromhex(word) for word in words[:-1]]
    except ValueError:
        commands = []
    if not commands or code != _undo_code(name, commands):
        raise ParameterError(
            "parameter 'undo' is not a whole undo code; copy it again from the bridge's log"
        )
    if name != protocol:
        raise ParameterError(f"parameter 'undo' is for {name}; set 'protocol' to that")
    return commands


def undo(decoder: Decoder, commands: Iterable[bytes]) -> Iterator[Command]:
    yield Command(b"", 2.0, lambda: decoder.frames)  # Opening the port may have reset the board.
    decoder.is_being_changed = True
    for command in commands:
        yield Command(command, _PAUSE_S)
    heard_hz = yield from hear_rate_hz(decoder)
    decoder.notes.append(
        f"Sent the undo commands, and the board now sends {_describe(heard_hz)}. If that is not "
        "how it was, switch it off and on. Leave undo out from now on."
    )
