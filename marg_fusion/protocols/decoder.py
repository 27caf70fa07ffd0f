"""What the decoders share: the sample, the counters, and cutting a stream into frames or lines."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from marg_fusion.rotation import STANDARD_GRAVITY

Vector = tuple[float, float, float]

G = STANDARD_GRAVITY
DEGREE = math.pi / 180
MICROTESLA = 1e-6
LONGEST_LINE = 1024


class Sample(NamedTuple):
    """SI readings in one right-handed frame. Gyro and accel are both there or both absent."""

    gyro: Vector | None
    accel: Vector | None
    mag: Vector | None
    clock_s: float | None = None  # The board's own time, as it counts it.
    follows_damage: bool = False  # Bytes were skipped since the sample before.


class Decoder:
    """Turns bytes into samples. Neither depends on where the stream is split."""

    clock_tick_s = 1e-6
    clock_wraps_s: tuple[float, ...] = ()  # The values at which the clock may return to zero.

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.frames = 0  # Well-formed messages, whether or not they hold a reading.
        self.readings = 0  # Samples with gyro and accel.
        self.bad_frames = 0  # Failed checksums; where there are none, malformed messages.
        self.skipped_bytes = 0
        self.advice: dict[str, str] = {}  # What is wrong with the board's output, and the cure.
        self.notes: list[str] = []  # For the log: what is being changed in the board.
        self.is_being_changed = False  # So its rate and its clock may change too.
        self.request = b""  # What it would help to send to the board now.
        self._buffer = b""
        self._samples: list[Sample] = []
        self._skipped_before = 0

    @property
    def buffered_bytes(self) -> int:
        return len(self._buffer)

    def feed(self, data: bytes) -> list[Sample]:
        """Return the samples that `data` completes."""
        buffer = self._buffer + data
        self._buffer = buffer[self._consume(buffer) :]
        samples, self._samples = self._samples, []
        return samples

    def expect_partial_start(self) -> None:
        """Note that the stream was joined in mid-flow, for formats that cannot tell."""

    def _consume(self, buffer: bytes) -> int:
        """Decode what is complete, and return how many bytes are finished with."""
        raise NotImplementedError

    def _emit(
        self,
        gyro: Vector | None,
        accel: Vector | None,
        mag: Vector | None,
        clock_s: float | None = None,
    ) -> None:
        is_damaged = self.skipped_bytes != self._skipped_before
        if gyro is not None:
            self.readings += 1
            self._skipped_before = self.skipped_bytes
        self._samples.append(Sample(gyro, accel, mag, clock_s, is_damaged))


class FrameDecoder(Decoder):
    """For binary frames with a preamble and a checksum, in which nothing is escaped."""

    preamble: bytes
    header_size: int  # Enough bytes to tell the frame's size.

    def _frame_size(self, buffer: bytes, start: int) -> int:
        """Return the size of the frame at `start`, or 0 if none can begin there."""
        raise NotImplementedError

    def _take_frame(self, frame: bytes) -> bool:
        """Decode a frame, or return False if its checksum fails."""
        raise NotImplementedError

    def _consume(self, buffer: bytes) -> int:
        position, end = 0, len(buffer)
        while True:
            start = buffer.find(self.preamble, position)
            if start < 0:
                start = max(position, end - len(self.preamble) + 1)
            self.skipped_bytes += start - position
            if start + self.header_size > end:
                return start
            size = self._frame_size(buffer, start)
            if start + size > end:
                return start
            if size and self._take_frame(buffer[start : start + size]):
                self.frames += 1
                position = start + size
            else:  # A real frame may begin inside the false one.
                self.bad_frames += size > 0
                self.skipped_bytes += 1
                position = start + 1


class LineDecoder(Decoder):
    """For messages that end in a byte which they never hold.

    Of a longer line, the last `LONGEST_LINE` bytes are kept.
    """

    terminator = b"\n"
    ends_at_carriage_return = True

    def _take_line(self, line: bytes) -> int:
        """Decode a line, and return how many of its bytes meant nothing.

        Raises ValueError for a message that is damaged.
        """
        raise NotImplementedError

    def _consume(self, buffer: bytes) -> int:
        text = buffer.replace(b"\r", b"\n") if self.ends_at_carriage_return else buffer
        *lines, rest = text.split(self.terminator)
        for line in lines:
            if line:
                self._read_line(line)
        return self._keep_tail(buffer, len(rest))

    def _keep_tail(self, buffer: bytes, unfinished: int) -> int:
        self.skipped_bytes += max(unfinished - LONGEST_LINE, 0)
        return len(buffer) - min(unfinished, LONGEST_LINE)

    def _read_line(self, line: bytes) -> None:
        if len(line) > LONGEST_LINE:
            self.skipped_bytes += len(line) - LONGEST_LINE
            line = line[-LONGEST_LINE:]
        try:
            skipped = self._take_line(line)
        except ValueError:
            self.bad_frames += 1
            skipped = len(line)
        self.frames += skipped < len(line)
        self.skipped_bytes += skipped


def numbers(fields: Iterable[bytes], count: int) -> list[float]:
    """Parse exactly `count` finite numbers, or raise ValueError."""
    values = list(map(float, fields))
    if len(values) != count or not math.isfinite(sum(values)):
        raise ValueError
    return values


def decimals(fields: Sequence[bytes], count: int) -> list[float]:
    """As `numbers`, for firmware that prints every value with a point, or none.

    A lost point would multiply a reading by 100 or more.
    """
    if b"".join(fields).count(b".") == count - 1:
        raise ValueError
    return numbers(fields, count)


def scaled(values: Sequence[float], factor: float, start: int = 0) -> Vector:
    return values[start] * factor, values[start + 1] * factor, values[start + 2] * factor
