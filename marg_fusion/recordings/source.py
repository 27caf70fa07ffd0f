"""What the readers of all formats have in common."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from marg_fusion import rotation
from marg_fusion.errors import InputError
from marg_fusion.pipeline.configuration.frame_tree import FrameTree, clean_frame
from marg_fusion.pipeline.configuration.settings import SENSORS
from marg_fusion.recordings.options import ReadOptions
from marg_fusion.recordings.recording import Base, Recording, Stamps, joined
from marg_fusion.recordings.units import Unit, given_unit
from marg_fusion.rotation import Array

BLOCK_SAMPLES = 20_000
MOST_SAMPLES_IN_MEMORY = 50_000_000
_SMALL_NS = 10**15  # 11 days: up to here, seconds in a float keep the nanoseconds.
_RATES_HZ = (0.01, 1e6)


class TimeAxis:
    """Turns stamps into seconds that are small enough to stay exact."""

    def __init__(self) -> None:
        self._origin_ns: int | None = None

    def seconds(self, stamp_ns: Stamps) -> Array:
        if self._origin_ns is None and len(stamp_ns):
            large = stamp_ns[np.abs(stamp_ns) > _SMALL_NS]  # A driver may begin with zeros.
            self._origin_ns = int(large[0]) if 2 * len(large) > len(stamp_ns) else 0
        return (stamp_ns - (self._origin_ns or 0)) / 1e9


class Source:
    """An open recording. A subclass gives `_read`, and adds to `guesses` as it opens."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self.files = [path]
        self.options = options
        self.guesses: list[str] = []
        self.share_read = 0.0
        self.resources = ExitStack()
        self.units: dict[str, Unit] = {}
        for sensor in SENSORS:
            if text := getattr(options, f"{sensor}_unit"):
                self.units[sensor] = given_unit(sensor, text)
        if options.rate:
            if not _RATES_HZ[0] <= options.rate <= _RATES_HZ[1]:
                raise InputError(
                    f"--rate must be from {_RATES_HZ[0]:g} to {_RATES_HZ[1]:.0f} Hz, "
                    f"not {options.rate:g}"
                )
            self.guesses.append(f"time: evenly spaced at {options.rate:g} Hz (--rate)")

    def __enter__(self) -> "Source":
        return self

    def __exit__(self, *_: object) -> None:
        self.resources.close()

    def _read(self) -> Iterator[Recording]:
        """Blocks in the file's own units."""
        raise NotImplementedError

    def blocks(self) -> Iterator[Recording]:
        """The samples in order, a few thousand at a time."""
        return self.converted(self._read())

    def converted(self, blocks: Iterable[Recording]) -> Iterator[Recording]:
        """In SI units, and at the given rate if there is one."""
        count, start_ns, start_s, base = 0, 0, 0.0, None
        for block in blocks:
            if not len(block.t):
                continue
            if not count:
                start_ns, start_s = int(block.exact_stamps_ns()[0]), float(block.t[0])
                base = self._base(block.frame)
            if self.options.rate:
                elapsed_s = (count + np.arange(len(block.t))) / self.options.rate
                stamp_ns = start_ns + np.rint(elapsed_s * 1e9).astype(np.int64)
                block = replace(block, t=start_s + elapsed_s, stamp_ns=stamp_ns)
            count += len(block.t)
            yield replace(self._in_si_units(block), base=base)
        if not count:
            raise InputError(f"{self.path} holds no samples; check that it is the right file")
        self.share_read = 1.0

    def static_frames(self) -> FrameTree:
        return FrameTree()

    def _base(self, sensor_frame: str) -> Base | None:
        if not (frame := clean_frame(self.options.base_frame)):
            return None
        turn = self.static_frames().orientation(sensor_frame, frame)
        if turn is not None:
            return Base(frame, rotation.single_to_rpy(turn.tolist()))
        warnings.warn(
            f"base_frame is not applied: no static transform in {self.path} links '{frame}' and "
            f"'{sensor_frame}'. Record /tf_static in a bag, or give mounting_rpy",
            stacklevel=2,
        )
        return None

    def _in_si_units(self, block: Recording) -> Recording:
        with np.errstate(over="ignore"):
            scaled = {
                sensor: getattr(block, sensor) * unit.to_si
                for sensor, unit in self.units.items()
                if getattr(block, sensor) is not None
            }
        return replace(block, **scaled)


def gathered(blocks: Iterator[Recording]) -> Recording:
    kept, count = [], 0
    for block in blocks:
        kept.append(block)
        count += len(block.t)
        if count > MOST_SAMPLES_IN_MEMORY:
            raise InputError(
                f"the recording has over {MOST_SAMPLES_IN_MEMORY:,} samples, too many to hold at "
                "once; split it (`fuse` without --smooth takes any length)"
            )
    return joined(kept)
