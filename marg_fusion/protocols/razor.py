"""SparkFun Razor boards with the Razor AHRS firmware, as text or as bare binary.

The board's axes are x forward, y right, z down, and it reports gravity rather than specific force.
Binary frames have no header: only the reply to `#s` shows where one begins.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from struct import Struct, unpack_from
from typing import Any

from marg_fusion.parameters import Parameter
from marg_fusion.protocols.decoder import DEGREE, G, LineDecoder, decimals, scaled
from marg_fusion.protocols.spec import Command, Firmware, Protocol, Reading, as_text

_FRAME = Struct("<9f")  # Accel, mag, gyro.
_ASK_FOR_SYNCH, _SYNCH = b"#s00", b"#SYNCH00\r\n"
_FRAMES_BETWEEN_CHECKS = 50
_VECTOR = re.compile(rb"#([AMG])-([RC])=([^#]*)\Z")
_PRINTABLE = re.compile(rb"[ -~\r\n]*")
_SMALLEST, _LARGEST = 1e-9, 1e5  # A float read at the wrong offset is rarely between these.

_GYRO_COUNT = 0.06957 * DEGREE
_COUNTS_PER_G, _M0_RAW_COUNTS_PER_G = 256, 250
_MILLIGAUSS = 1e-7
_RAW_PER_CALIBRATED_MAG = 6  # The firmware's default calibration maps ±600 to ±100.
_FASTEST_RAD_S = 35.0
_MOST_VOTES = 10

PARAMETERS = (
    Parameter("format", "binary", "The output to ask the board for", choices=("binary", "text")),
    Parameter(
        "board",
        "auto",
        "classic sends the gyro in counts, m0 in rad/s; auto tells from the readings",
        choices=("auto", "classic", "m0"),
    ),
    Parameter("tesla_per_count", _MILLIGAUSS, "Scale of the raw magnetometer", "T", 1e-12, 1.0),
)


class RazorDecoder(LineDecoder):
    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self.wants_binary = settings["format"] == "binary"
        self.synchs = 0
        self._board = settings["board"]
        self._tesla_per_count = settings["tesla_per_count"]
        self._is_aligned = False
        self._bad_in_a_row = 0
        self._parts: list[float] = []
        self._parts_kind = b""
        self._calibrated_since_raw = 2
        self._previous_gyro: Sequence[float] = ()
        self._votes_for_m0 = 0

    def _consume(self, buffer: bytes) -> int:
        position = 0
        while True:
            if self._is_aligned:
                size = self._take_binary(buffer, position)
                if not size:
                    return position
                position += size
            elif (end := buffer.find(b"\n", position) + 1) > 0:
                self._read_line(buffer[position : end - 1])
                position = end
            else:
                return self._keep_tail(buffer, len(buffer) - position)

    def _take_binary(self, buffer: bytes, start: int) -> int:
        """Return the number of bytes used, which is 0 if more are needed."""
        if buffer.startswith(_SYNCH, start):
            self._note_synch()
            return len(_SYNCH)
        frame = buffer[start : start + _FRAME.size]
        if len(frame) < _FRAME.size:
            return 0
        values = _FRAME.unpack(frame)
        if _are_credible(values) and not _PRINTABLE.fullmatch(frame):
            self.frames += 1
            self._bad_in_a_row = 0
            self._take_values(values, is_raw=True)
            if self.frames % _FRAMES_BETWEEN_CHECKS == 0:  # A slip of whole floats looks credible.
                self.request = _ASK_FOR_SYNCH
            return _FRAME.size
        reach = start + _FRAME.size + len(_SYNCH) - 1
        if len(buffer) < reach:
            return 0
        synch = buffer.find(_SYNCH, start, reach)
        size = _FRAME.size if synch < 0 else synch - start
        self.bad_frames += 1
        self.skipped_bytes += size
        if synch < 0:  # One bad frame may be a flipped bit; two mean that bytes were lost.
            self._bad_in_a_row += 1
            self._is_aligned = self._bad_in_a_row < 2
            self.request = _ASK_FOR_SYNCH
        return size

    def _note_synch(self) -> None:
        self.synchs += 1
        self._bad_in_a_row = 0
        self._is_aligned = self.wants_binary
        self.advice.clear()

    def _take_line(self, line: bytes) -> int:
        if line.endswith(_SYNCH[:-1]):
            self._note_synch()
            return len(line) + 1 - len(_SYNCH)
        if line.startswith((b"#YPR=", b"#YPRAG=")):
            self.advice["outputs"] = (
                "The Razor sends angles, not sensor readings. Set protocol to razor, so that the "
                "bridge may ask for them, and check the wire to the board's RX pin."
            )
            return 0
        vector = _VECTOR.search(line)
        if not vector:
            return len(line)
        sensor, kind, text = vector.groups()
        parts, self._parts = self._parts, []
        if sensor == b"A":
            parts, self._parts_kind = [], kind
        values = decimals(text.split(b","), 3)
        if kind == self._parts_kind and len(parts) == 3 * b"AMG".index(sensor):
            self._parts = parts + values
        if len(self._parts) == 9:  # Where both kinds are sent, the raw one is used.
            self._calibrated_since_raw = 0 if kind == b"R" else self._calibrated_since_raw + 1
            if kind == b"R" or self._calibrated_since_raw > 2:
                self._take_values(self._parts, is_raw=kind == b"R")
            self.advice.clear()
        return vector.start()

    def _take_values(self, values: Sequence[float], is_raw: bool) -> None:
        ax, ay, az, mx, my, mz, gx, gy, gz = values
        is_m0 = self._seems_m0(values[6:]) if self._board == "auto" else self._board == "m0"
        counts_per_g = _M0_RAW_COUNTS_PER_G if is_m0 and is_raw else _COUNTS_PER_G
        tesla = self._tesla_per_count * (1 if is_raw else _RAW_PER_CALIBRATED_MAG)
        self._emit(
            scaled((gx, -gy, -gz), 1.0 if is_m0 else _GYRO_COUNT),
            scaled((-ax, ay, az), G / counts_per_g),
            scaled((mx, -my, -mz), tesla) if mx or my or mz else None,
        )

    def _seems_m0(self, gyro: Sequence[float]) -> bool:
        """Counts change in whole steps, even after a calibration has shifted them."""
        steps = [now - before for now, before in zip(gyro, self._previous_gyro, strict=False)]
        self._previous_gyro = gyro
        if any(steps):
            largest = max(map(abs, steps))
            is_whole = largest > 0.5 and all(abs(step - round(step)) < 0.015 for step in steps)
            votes = self._votes_for_m0 + (-1 if is_whole else 1)
            self._votes_for_m0 = max(-_MOST_VOTES, min(votes, _MOST_VOTES))
        if self._votes_for_m0:
            return self._votes_for_m0 > 0
        return max(map(abs, gyro)) < _FASTEST_RAD_S and any(value % 1 for value in gyro)


def _are_credible(values: Sequence[float]) -> bool:
    return all(not value or _SMALLEST < abs(value) < _LARGEST for value in values)


def is_bare_binary(data: bytes) -> bool:
    """A board that does not reset stays in the binary mode of the bridge's last run."""
    count = len(data) // 4 - 1
    if count < 4 * 9 or _PRINTABLE.fullmatch(data):
        return False
    runs = (unpack_from(f"<{count}f", data, offset) for offset in range(4))
    return any(_are_credible(run) and 2 * run.count(0.0) < count for run in runs)


def greet(decoder: RazorDecoder) -> Iterator[Command]:
    """The board forgets all this at reset, and hears nothing for up to 5 s after one."""
    synchs = decoder.synchs
    mode = b"#osrb" if decoder.wants_binary else b"#osrt"
    yield Command(
        b"#o0#oe0" + mode + b"#o1" + _ASK_FOR_SYNCH,
        0.5,
        lambda: decoder.synchs > synchs,
        14,
        "The Razor does not answer. Check the baud rate, the wire to its RX pin, and that it runs "
        "the Razor AHRS firmware.",
    )


class RazorFirmware(Firmware):
    """`m0` and `classic` print angles until told otherwise; `text` is an M0 already told."""

    variants = ("m0", "classic", "text")

    def __init__(self, variant: str, rate_hz: float) -> None:
        super().__init__(variant, rate_hz)
        self._mode = b"#osrt" if variant == "text" else b"angles"
        self._is_streaming = True

    def encode(self, reading: Reading) -> bytes:
        if not self._is_streaming:
            return b""
        if self._mode == b"angles":
            return b"#YPR=0.00,0.00,0.00\r\n"
        is_classic = self.variant == "classic"
        counts_per_g = _COUNTS_PER_G if is_classic else _M0_RAW_COUNTS_PER_G
        ax, ay, az = scaled(reading.accel, counts_per_g / G)
        mx, my, mz = scaled(reading.mag, 1 / _MILLIGAUSS)
        gx, gy, gz = scaled(reading.gyro, 1 / _GYRO_COUNT if is_classic else 1.0)
        values = [-ax, ay, az, mx, -my, -mz, gx, -gy, -gz]
        values = [round(value, 0 if is_classic else 6) for value in values]
        if self._mode == b"#osrb":
            return _FRAME.pack(*values)
        return b"".join(
            b"#%c-R=%b\r\n" % (sensor, as_text(values[3 * index : 3 * index + 3], 2))
            for index, sensor in enumerate(b"AMG")
        )

    def answer(self, heard: bytes) -> tuple[int, bytes]:
        command = re.match(rb"#o[01]|#oe[01]|#osr[bt]|#s..", heard, re.DOTALL)
        if not command:
            return int(len(heard) >= 5 or not heard.startswith(b"#")), b""
        word = command[0]
        if word in (b"#o0", b"#o1"):
            self._is_streaming = word == b"#o1"
        elif word.startswith(b"#osr"):
            self._mode = word
        return len(word), b"#SYNCH%b\r\n" % word[2:] if word.startswith(b"#s") else b""


PROTOCOL = Protocol(
    RazorDecoder,
    RazorFirmware,
    (57600,),
    PARAMETERS,
    greet,
    is_unframed=is_bare_binary,
    factory_rate_hz=50,
)
