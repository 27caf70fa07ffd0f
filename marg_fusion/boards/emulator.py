"""A board on a pseudo-terminal, fed by the simulator."""

import math
import os
import random
import re
import select
import termios
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from marg_fusion.errors import MargFusionError
from marg_fusion.protocols import PROTOCOLS
from marg_fusion.protocols.spec import Firmware, Reading
from marg_fusion.simulation.motions import Motion
from marg_fusion.simulation.simulator import simulate

_BLOCK_SAMPLES = 200
_LONGEST_WAIT_S = 0.05
_LONGEST_COMMAND = 1024
_LONGEST_BACKLOG_S = 5.0
BAUDS = {int(name[1:]): code for name, code in vars(termios).items() if re.match(r"B[1-9]", name)}


@dataclass(frozen=True)
class Wire:
    """The flaws of the board's clock and of its link."""

    baud: int = 0  # A reader at another speed gets nonsense; 0 suits any.
    batch_s: float = 0.0
    drift_ppm: float = 0.0
    damage: float = 0.0  # The share of samples that lose a byte.


FLAWLESS = Wire()


def create_firmware(protocol: str, variant: str, rate_hz: float) -> Firmware:
    kind = PROTOCOLS[protocol].firmware
    if variant and variant not in kind.variants:
        raise MargFusionError(
            f"{protocol} has no variant '{variant}'; there are {', '.join(kind.variants)}"
        )
    return kind(variant or kind.variants[0], rate_hz)


class Emulator:
    """Entering plugs the board in, with its clock at zero; leaving unplugs it.

    The motion's time is `time.monotonic() - origin_s`.
    """

    def __init__(
        self,
        firmware: Firmware,
        motion: Motion,
        link: Path | None = None,
        wire: Wire = FLAWLESS,
        origin_s: float | None = None,
    ) -> None:
        self.firmware = firmware
        self.origin_s = time.monotonic() if origin_s is None else origin_s
        self.sent_samples = 0
        self.heard_bytes = 0
        self._motion = motion
        self._link = link
        self._wire = wire
        self._random = random.Random(0)
        self._heard = self._unsent = b""

    def __enter__(self) -> "Emulator":
        # Our own hold on the reader's end keeps the terminal alive between readers.
        self._board_end, self._reader_end = os.openpty()
        tty.setraw(self._reader_end)
        os.set_blocking(self._board_end, False)
        self._device = os.ttyname(self._reader_end)
        self.port = str(self._link or self._device)
        try:
            if self._link:
                _make_link(self._link, self._device)
        except MargFusionError:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_exception: object) -> None:
        with suppress(OSError):
            if self._link and os.readlink(self._link) == self._device:
                self._link.unlink()
        os.close(self._board_end)
        os.close(self._reader_end)

    def run(self, should_stop: Callable[[], object]) -> None:
        """Stream in real time, and obey commands."""
        self._unsent = self.firmware.boot()
        batch_s = self._wire.batch_s
        flush_at_s = time.monotonic()
        for due_s, reading in self._readings():
            while (now_s := time.monotonic()) < due_s or flush_at_s < due_s:
                if should_stop():
                    return
                if now_s >= flush_at_s:
                    self._flush()
                    flush_at_s = flush_at_s + batch_s if batch_s else due_s
                else:
                    self._listen(min(due_s, flush_at_s) - now_s)
            data = self.firmware.encode(reading)
            self.sent_samples += bool(data)
            if data and self._random.random() < self._wire.damage:
                lost = self._random.randrange(len(data))
                data = data[:lost] + data[lost + 1 :]
            self._unsent += data

    def _readings(self) -> Iterator[tuple[float, Reading]]:
        """Yield each reading with its host time, at whatever rate the firmware is set to."""
        speed = 1 + self._wire.drift_ppm / 1e6
        booted_s, clock_s = time.monotonic(), 0.0
        while True:
            if (backlog_s := time.monotonic() - booted_s - clock_s / speed) > _LONGEST_BACKLOG_S:
                clock_s += backlog_s * speed  # The process was suspended.
            rate_hz = self.firmware.rate_hz
            start_s = booted_s + clock_s / speed - self.origin_s
            block = simulate(
                lambda t, start_s=start_s: self._motion(t + start_s),  # type: ignore[misc]
                _BLOCK_SAMPLES / (rate_hz * speed),
                rate_hz * speed,
                seed=self._random.getrandbits(32),
            )
            assert block.mag is not None
            for vectors in np.stack([block.gyro, block.accel, block.mag], axis=1).tolist():
                yield booted_s + clock_s / speed, Reading(clock_s, *map(tuple, vectors))
                clock_s += 1 / self.firmware.rate_hz
                if self.firmware.rate_hz != rate_hz:
                    break

    def _reader_baud(self) -> int:
        code = termios.tcgetattr(self._reader_end)[4]
        return next((baud for baud in BAUDS if BAUDS[baud] == code), 250_000)

    def _flush(self) -> None:
        data, self._unsent = self._unsent, b""
        if data and self._wire.baud:
            data = misread(data, self._wire.baud, self._reader_baud())
        with suppress(BlockingIOError):  # As on a real wire, what nobody reads is lost.
            os.write(self._board_end, data)

    def _listen(self, wait_s: float) -> None:
        if not select.select([self._board_end], [], [], min(wait_s, _LONGEST_WAIT_S))[0]:
            return
        with suppress(BlockingIOError):
            data = os.read(self._board_end, 4096)
            self.heard_bytes += len(data)
            if self._wire.baud:
                data = misread(data, self._reader_baud(), self._wire.baud)
            self._heard = (self._heard + data)[-_LONGEST_COMMAND:]
        while self._heard:
            used, reply = self.firmware.answer(self._heard)
            if not used:
                return
            self._heard, self._unsent = self._heard[used:], self._unsent + reply


def misread(data: bytes, sent_baud: int, read_baud: int) -> bytes:
    """What a UART makes of 8N1 bytes sent at another speed."""
    if sent_baud == read_baud:
        return data
    levels = "".join(f"0{f'{byte:08b}'[::-1]}1" for byte in data)
    bit = sent_baud / read_baud
    received = bytearray()
    start = levels.find("0")
    while start >= 0:
        middles = (int(start + (index + 1.5) * bit) for index in range(8))
        received.append(sum((levels[at : at + 1] != "0") << i for i, at in enumerate(middles)))
        edge = levels.find("10", max(math.floor(start + 9.5 * bit), start))
        start = edge + 1 if edge >= 0 else -1
    return bytes(received)


def _make_link(link: Path, device: str) -> None:
    try:
        # An emulator that was killed leaves a link to a terminal that is gone, or is ours now.
        is_ours = link.is_symlink() and os.readlink(link).startswith("/dev/pts/")
        if is_ours and (not link.exists() or os.readlink(link) == device):
            link.unlink()
        link.symlink_to(device)
    except FileExistsError:
        raise MargFusionError(f"{link} exists; remove it, or choose another link") from None
    except OSError as error:
        raise MargFusionError(
            f"cannot make {link}: {error.strerror}; choose another link"
        ) from None
