"""x-io x-IMU3: ASCII or escaped binary messages that end in LF, with no checksum."""

import re
from collections.abc import Iterator, Mapping, Sequence
from struct import Struct
from typing import Any

from marg_fusion.errors import ParameterError
from marg_fusion.parameters import Parameter
from marg_fusion.protocols import changes
from marg_fusion.protocols.decoder import DEGREE, G, LineDecoder, decimals, scaled
from marg_fusion.protocols.spec import Command, Firmware, Protocol, Reading, Setup, as_text

_INERTIAL, _MAG = 0x80 + ord("I"), 0x80 + ord("M")
_LAYOUTS = {_INERTIAL: Struct("<BQ6f"), _MAG: Struct("<BQ3f")}
_ASCII = re.compile(rb"([IM]),(\d{1,15}),([-+.,\d]+)\r?\Z")
_OTHER = re.compile(rb"[A-HJ-LN-Z],\d+,[ -~]*\r?|\^[ -~]*\r?|\{\".*\}\r?")
_SET_DIVISOR = b'{"inertial_message_rate_divisor":%b}\n'  # With null, it is a question.
# Case and underscores mean nothing in a key.
_DIVISOR = re.compile(rb'(?i)\{"inertial_?message_?rate_?divisor": ?(\d{1,5})\}')
_BAD_ESCAPE = re.compile(rb"\xdb(?![\xdc\xdd])")
# With no checksum, these bounds are what tells a message from noise.
_LONGEST_UPTIME_US = 2**48
_LARGEST_SUM = 1e5
_SENSOR_HZ, _MAG_HZ = 400, 20
_NOMINAL_FIELD_T = 50e-6

PARAMETERS = (
    Parameter(
        "tesla_per_unit", _NOMINAL_FIELD_T, "The field for which the board reads 1", "T", 1e-9, 1.0
    ),
)


class Ximu3Decoder(LineDecoder):
    ends_at_carriage_return = False

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self.divisor: int | None = None  # As the board last told it.
        self._tesla_per_unit = settings["tesla_per_unit"]

    def _take_line(self, line: bytes) -> int:
        """Messages are matched from the end, so that noise before one does not cost it."""
        message = line
        if b"\xdb" in line:
            message = _BAD_ESCAPE.split(line)[-1]
            message = message.replace(b"\xdb\xdc", b"\n").replace(b"\xdb\xdd", b"\xdb")
        if _is_other_binary(line[0], message):
            return 0
        for kind, layout in _LAYOUTS.items():
            start = len(message) - layout.size
            if start >= 0 and message[start] == kind:
                _, microseconds, *values = layout.unpack_from(message, start)
                if microseconds < _LONGEST_UPTIME_US and sum(map(abs, values)) < _LARGEST_SUM:
                    self._take_values(microseconds, values)
                    return start
        if text := _ASCII.search(line):
            values = decimals(text[3].split(b","), 6 if text[1] == b"I" else 3)
            self._take_values(int(text[2]), values)
            return text.start()
        if _OTHER.fullmatch(line):
            if divisor := _DIVISOR.match(line):
                self.divisor = int(divisor[1])
            return 0
        if line[0] in _LAYOUTS or line.startswith((b"I,", b"M,")):
            raise ValueError
        return len(line)

    def _take_values(self, microseconds: int, values: Sequence[float]) -> None:
        if len(values) == 6:
            self._emit(scaled(values, DEGREE), scaled(values, G, 3), None, microseconds / 1e6)
        else:
            self._emit(None, None, scaled(values, self._tesla_per_unit), microseconds / 1e6)


def _is_other_binary(kind: int, message: bytes) -> bool:
    """Whether this is a letter that we do not read, followed by a credible time."""
    is_letter = ord("A") <= kind - 0x80 <= ord("Z")
    return is_letter and kind not in _LAYOUTS and message[7:9] == b"\0\0"


def configure(decoder: Ximu3Decoder, setup: Setup) -> Iterator[Command]:
    rate_hz = setup.rate_hz
    if _SENSOR_HZ % rate_hz:
        raise ParameterError(
            f"parameter 'configure_rate' must divide {_SENSOR_HZ}; {rate_hz} does not"
        )
    decoder.divisor = None
    yield Command(
        _SET_DIVISOR % b"null",
        0.5,
        lambda: decoder.divisor is not None,
        3,
        "The x-IMU3 does not tell its rate, so it is left as it is. Check the wire to its RX pin.",
    )
    old, new = decoder.divisor or 0, _SENSOR_HZ // rate_hz
    if old == new:
        changes.announce_no_change(decoder)
        return
    change = f"rate {_SENSOR_HZ / old if old else 0:g} to {rate_hz} Hz"
    changes.announce(decoder, "ximu3", [change], _store(old))
    yield from map(Command, _store(new))
    if shortfall := (yield from changes.hear_shortfall(decoder, rate_hz)):
        decoder.advice["refused"] = (
            f"The x-IMU3 sends {shortfall}. Check that the link can carry its outputs, and that "
            "inertial messages are on for it."
        )


def _store(divisor: int) -> list[bytes]:
    return [_SET_DIVISOR % (b"%d" % divisor), b'{"apply":null}\n']


class Ximu3Firmware(Firmware):
    variants = ("binary", "ascii")
    _mag_slot = -1

    def encode(self, reading: Reading) -> bytes:
        microseconds = round(reading.clock_s * 1e6)
        inertial = (*scaled(reading.gyro, 1 / DEGREE), *scaled(reading.accel, 1 / G))
        data = self._message(_INERTIAL, microseconds, inertial)
        if (slot := microseconds * _MAG_HZ // 10**6) != self._mag_slot:
            self._mag_slot = slot
            data += self._message(_MAG, microseconds, scaled(reading.mag, 1 / _NOMINAL_FIELD_T))
        return data

    def _message(self, kind: int, microseconds: int, values: Sequence[float]) -> bytes:
        if self.variant == "ascii":
            return b"%c,%d,%b\n" % (kind - 0x80, microseconds, as_text(values, 4))
        data = _LAYOUTS[kind].pack(kind, microseconds, *values)
        return data.replace(b"\xdb", b"\xdb\xdd").replace(b"\n", b"\xdb\xdc") + b"\n"

    def answer(self, heard: bytes) -> tuple[int, bytes]:
        if divisor := _DIVISOR.match(heard):
            self.rate_hz = _SENSOR_HZ / max(int(divisor[1]), 1)
        size = heard.find(b"\n") + 1
        if heard[:size] == _SET_DIVISOR % b"null":
            return size, _SET_DIVISOR % (b"%d" % round(_SENSOR_HZ / self.rate_hz))
        return size, heard[:size]


PROTOCOL = Protocol(Ximu3Decoder, Ximu3Firmware, parameters=PARAMETERS, configure=configure)
