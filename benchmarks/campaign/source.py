"""A source of information beside the IMU, with what can fairly be asked of a filter that has it."""

from dataclasses import dataclass

import numpy as np

from marg_fusion.rotation import Array

NEVER = np.inf


@dataclass(frozen=True)
class Fault:
    from_s: float = 0.0
    told_s: float = 0.0  # From here on, the readings show that it is this source which is wrong.
    until_s: float = NEVER
    is_gross: bool = True  # Otherwise a filter may learn it or live with it, and keep quiet.
    doubted_s: float = NEVER  # If before `told_s`: from here on they show that something is.


TOLERABLE = Fault(is_gross=False)


@dataclass(frozen=True)
class Source:
    inputs: dict[str, Array | float]  # Keywords of `fuse`.
    fault: Fault | None = None
    north_s: float = NEVER  # From here on it has shown where north is.
    north_error_deg: float = 0.0  # By this much it may be off, with nothing to show for it.


def spell(t: Array, random: np.random.Generator) -> tuple[float, float, Array]:
    """A while in the middle of the run: its start, its end and its samples."""
    from_s = t[-1] * random.uniform(0.25, 0.5)
    until_s = from_s + min(random.uniform(10, 60), t[-1] / 3)
    return from_s, until_s, (t >= from_s) & (t < until_s)


def where(rows: Array, value: Array | float, readings: Array) -> Array:
    """The readings, with `value` in place of those in `rows`."""
    chosen = rows.reshape(-1, *[1] * (readings.ndim - 1)) & np.isfinite(readings)
    return np.where(chosen, value, readings)


def frozen(t: Array, readings: Array, from_s: float) -> Array:
    """The last reading before `from_s`, over and over."""
    before = readings[(t < from_s) & np.isfinite(readings.reshape(len(t), -1)[:, 0])]
    return where(t >= from_s, before[-1] if len(before) else 0.0, readings)
