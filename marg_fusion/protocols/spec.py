"""What a board's file provides: its decoder, what to say to it, and a stand-in for its firmware."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from marg_fusion.parameters import Parameter, resolve
from marg_fusion.protocols.decoder import Decoder, Vector


class Command(NamedTuple):
    """Send `data`, then wait for `wait_s` or until `is_answered`; try again if it is not."""

    data: bytes
    wait_s: float = 0.1
    is_answered: Callable[[], object] | None = None
    attempts: int = 1
    complaint: str = ""  # If given, no answer ends the dialogue with this message.


class Setup(NamedTuple):
    """What `configure` is asked for."""

    rate_hz: int
    baud: int = 0  # 0 is a link without one.
    is_sole_reader: bool = False  # Then an output may be turned off, or a second stream added.


class Reading(NamedTuple):
    """What an emulated board measures, in SI units."""

    clock_s: float
    gyro: Vector
    accel: Vector
    mag: Vector


class Firmware:
    """The board's side of a protocol, for the emulator."""

    variants: tuple[str, ...] = ("default",)  # The first is the usual one.

    def __init__(self, variant: str, rate_hz: float) -> None:
        self.variant = variant
        self.rate_hz = rate_hz

    def boot(self) -> bytes:
        return b""

    def encode(self, reading: Reading) -> bytes:
        raise NotImplementedError

    def answer(self, heard: bytes) -> tuple[int, bytes]:
        """Obey the first command. Return the bytes used (0 to wait for more) and the reply."""
        return len(heard), b""


def _say_nothing(*_: Any) -> Iterator[Command]:
    return iter(())


@dataclass(frozen=True)
class Protocol:
    """`configure(decoder, setup)` changes what the board stores; `greet(decoder)` does not.

    Both are generators, so each command can depend on the answers so far. `configure` raises
    ParameterError, before its first command, for a rate that the board cannot give.
    """

    decoder: type[Decoder]
    firmware: type[Firmware]
    bauds: tuple[int, ...] = (115200,)  # As shipped.
    parameters: tuple[Parameter, ...] = ()
    greet: Callable[[Any], Iterator[Command]] = _say_nothing
    configure: Callable[[Any, Setup], Iterator[Command]] | None = None
    is_recognisable: bool = True
    # Whether bytes are of a mode that cannot be decoded until the board has been greeted.
    is_unframed: Callable[[bytes], bool] = lambda _: False
    # If bytes are of a mode that lacks the readings, why that is and the cure.
    explain_useless: Callable[[bytes], str] = lambda _: ""
    factory_rate_hz: float = 0.0  # Assumed for a saved log without times; 0 if there is none.
    has_one_baud: bool = False  # Then there is none to find, and a silent board can be greeted.
    byte_gap_s: float = 0.0  # For a board that loses bytes which come back to back.

    def create_decoder(self, **settings: Any) -> Decoder:
        return self.decoder(resolve(self.parameters, settings))


def as_int16(counts: Iterable[float]) -> list[int]:
    return [max(-(2**15), min(round(count), 2**15 - 1)) for count in counts]


def as_text(values: Iterable[float], decimals: int) -> bytes:
    return b",".join(b"%.*f" % (decimals, value) for value in values)
