"""Rising sample times to analyse by, however faulty the stamps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from marg_fusion.pipeline.stamps import clock
from marg_fusion.rotation import Array

SMOOTHED_SAMPLES = 100
EVEN_SHARE = 0.25  # Even stamps hardly ever come earlier than this share of a period.
LONGEST_BRIDGED_S = 0.05


@dataclass(frozen=True)
class Timeline:
    t: Array  # (N,) s, from zero, with leaps and rewinds closed up.
    period_s: float
    gaps_s: Array  # The length of each step in which samples are missing.
    breaks: NDArray[np.intp]  # The samples that do not follow from the one before.
    is_stuck: bool  # The stamps tell no rate, and `period_s` is assumed.

    @property
    def lost_share(self) -> float:
        return float(np.sum(self.gaps_s - self.period_s) / self.t[-1])


def timeline(stamps: Array, constant_dt: float = 0.0) -> Timeline:
    with np.errstate(invalid="ignore"):
        steps = np.nan_to_num(np.diff(stamps), nan=0.0, posinf=0.0, neginf=0.0)
    forward = steps[steps > 0.0]
    if len(forward) * clock.LONGEST_BURST < len(steps):
        period = constant_dt or clock.ASSUMED_PERIOD_S
        t: Array = np.arange(len(stamps), dtype=np.float64) * period
        return Timeline(t, period, np.empty(0), np.empty(0, np.intp), not constant_dt)

    usual = float(np.median(forward))
    spans = np.array_split(steps, max(len(steps) // SMOOTHED_SAMPLES, 1))
    mean_step = float(np.median([span.mean() for span in spans[:: len(spans) // 500 + 1]]))
    if usual < 0.3 * mean_step:  # Stamped on arrival, in bursts.
        usual = mean_step
    jumps = (steps > max(clock.JUMP_S, 10 * usual)) | (steps < -max(clock.REWIND_S, 10 * usual))
    if constant_dt:
        t = np.arange(len(stamps), dtype=np.float64) * constant_dt
        return Timeline(t, constant_dt, np.empty(0), np.flatnonzero(jumps) + 1, False)

    # A late stamp is made up for by early ones; time in which samples were lost is not.
    in_periods = steps[~jumps] / usual
    is_even = np.mean(in_periods < 1 - EVEN_SHARE) < 0.02
    longest = 1.5 * usual if is_even else clock.GAP_PERIODS * np.percentile(steps[~jumps], 99)
    gaps = ~jumps & (steps > max(longest, 1.5 * usual))
    regular = ~jumps & ~gaps
    elapsed = np.cumsum(steps[regular])
    centred = np.arange(len(elapsed)) - (len(elapsed) - 1) / 2
    slope = float(centred @ elapsed / max(centred @ centred, 1.0))
    period = slope if slope > 0.0 else usual
    paced = np.where(regular, steps, period)
    if not is_even or paced.min() <= 0.0:
        paced = np.maximum(uniform_filter1d(paced, SMOOTHED_SAMPLES), 0.01 * period)
    t = np.concatenate([[0.0], np.cumsum(np.where(gaps, steps, paced))])
    breaks = np.flatnonzero(jumps | (gaps & (steps > LONGEST_BRIDGED_S + period))) + 1
    return Timeline(t, period, steps[gaps], breaks, False)


def block_means(t: Array, values: Array, edges: Array) -> Array:
    """The mean of `values` between each two `edges`; NaN where there are none."""
    rows = np.searchsorted(t, edges)
    counts = np.diff(rows).astype(float)
    totals = np.vstack([np.zeros(values.shape[1]), np.cumsum(values, axis=0)])
    return np.diff(totals[rows], axis=0) / np.where(counts > 0, counts, np.nan)[:, None]


def runs(flags: NDArray[np.bool_]) -> list[slice]:
    """Each unbroken run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
