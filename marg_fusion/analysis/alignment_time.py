"""The offset and drift between two clocks, from the turning that both of them timed.

As in Szczęsna 2017, section 5.1.5, angular rates are matched, first in a way that needs no common
frame. Their size takes the place of the paper's principal component, and a least-squares line
takes the place of its nodal points.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import correlate, find_peaks

from marg_fusion import rotation
from marg_fusion.recordings.recording import Reference
from marg_fusion.rotation import Array

_WINDOW_S = 0.06  # Rates are means over this long, which quietens a tracker's noise.
_BLOCK_S = 40.0  # Matched first; short enough that drift does not blur it.
_CANDIDATES = 6
_MOST_POINTS = 10_000
_MOST_GRID_POINTS = 4_000_000
_FEWEST_POINTS = 30
_LIKELY_DRIFT = 5e-4
_LEAST_MATCH = 0.6
_FASTEST_RAD_S = 150.0


class Turning(NamedTuple):
    """The running sum of a body's rate, from which its mean over any span follows."""

    t: Array
    summed_rad: Array
    unknown_s: Array  # Running sum of the time for which the rate is not known.

    @classmethod
    def of_gyro(cls, t: Array, gyro: Array) -> "Turning":
        """Each reading holds for the step before its stamp, as the filters take it."""
        t = np.maximum.accumulate(t)
        is_good = (np.abs(gyro[1:]) < _FASTEST_RAD_S).all(axis=1, keepdims=True)
        return cls._of_steps(t, np.where(is_good, gyro[1:], np.nan) * np.diff(t)[:, None])

    @classmethod
    def of_reference(cls, reference: Reference) -> "Turning":
        t, q = reference.tidied()
        turns = rotation.multiply(rotation.conjugate(q[:-1]), q[1:])
        return cls._of_steps(t, rotation.to_rotation_vector(turns))

    @classmethod
    def _of_steps(cls, t: Array, turns_rad: Array) -> "Turning":
        steps_s = np.diff(t)
        usual_s = np.quantile(steps_s, 0.9) if len(steps_s) else 0.0
        is_unknown = np.isnan(turns_rad).any(axis=1) | (steps_s > 4 * usual_s)
        turns_rad = np.where(is_unknown[:, None], 0.0, turns_rad)
        summed = np.cumsum(np.vstack([np.zeros(3), turns_rad]), axis=0)
        return cls(t, summed, np.cumsum([0.0, *(steps_s * is_unknown)]))

    def rate(self, times: Array, window_s: float) -> Array:
        """(N, 3) rad/s, centred on `times`; NaN where any of the window is unknown."""

        def change(values: Array) -> Array:
            ends = (np.interp(times + h, self.t, values, np.nan, np.nan) for h in (half_s, -half_s))
            return next(ends) - next(ends)

        half_s = window_s / 2
        rate = np.column_stack([change(axis) for axis in self.summed_rad.T]) / window_s
        rate[change(self.unknown_s) > 0] = np.nan
        return rate


class ClockFit(NamedTuple):
    """The other clock reads t + offset_s + drift * (t - start_s) when ours reads t."""

    start_s: float
    offset_s: float = 0.0
    drift: float = 0.0
    match: float = 0.0  # The share of the variation in rate that the two have in common.

    def other_time(self, t: Array) -> Array:
        return t + self.offset_s + self.drift * (t - self.start_s)


def fit_clock(ours: Turning, other: Turning) -> ClockFit | None:
    """None if the two show no common motion that could tell the time."""
    if min(len(ours.t), len(other.t)) < _FEWEST_POINTS:
        return None
    period_s = max(float(np.quantile(np.diff(one.t), 0.9)) for one in (ours, other))
    window_s = max(_WINDOW_S, 2 * period_s)
    fits = [_refined(ours, other, window_s, rough) for rough in _rough_fits(ours, other, window_s)]
    best = max((fit.match for fit in fits), default=0.0)
    if best < _LEAST_MATCH:
        return None
    # A periodic motion matches at many offsets; among equals, believe the stamps.
    equals = [fit for fit in fits if 1 - fit.match <= 1.2 * (1 - best) + 1e-6]
    return min(equals, key=lambda fit: abs(fit.offset_s))


def best_rotation(source: Array, target: Array) -> Array:
    """The matrix R for which source @ R is nearest to target (Kabsch 1976)."""
    left, _, right = np.linalg.svd(source.T @ target)
    return left @ np.diag([1.0, 1.0, np.linalg.det(left @ right)]) @ right


def _speeds(turning: Turning, step_s: float) -> tuple[Array, Array]:
    # One wild stamp must not stretch the grid over years.
    middle_s, reach_s = np.median(turning.t), step_s * _MOST_GRID_POINTS / 2
    t = turning.t[np.abs(turning.t - middle_s) <= reach_s]
    grid = np.arange(t[0], t[-1], step_s) if len(t) else t
    speed = np.linalg.norm(turning.rate(grid, 2 * step_s), axis=1)
    if np.isfinite(speed).any():  # Nor may a tracker's glitch outweigh the motion.
        speed = np.minimum(speed, np.nanquantile(speed, 0.99))
    return grid, speed


def _rough_fits(ours: Turning, other: Turning, window_s: float) -> list[ClockFit]:
    """The places where the liveliest block of the shorter series matches the longer."""
    step_s = window_s / 2
    series = [_speeds(ours, step_s), _speeds(other, step_s)]
    ours_is_shorter = len(series[0][0]) <= len(series[1][0])
    (short_t, short), (long_t, long) = series if ours_is_shorter else series[::-1]
    if min(np.isfinite(short).sum(), np.isfinite(long).sum()) < _FEWEST_POINTS:
        return []
    size = min(len(short), max(round(_BLOCK_S / step_s), 10 * _FEWEST_POINTS))
    liveliness = np.cumsum([0.0, *np.nan_to_num(np.abs(np.diff(short)))])
    start = int(np.argmax(liveliness[size - 1 :] - liveliness[: len(short) - size + 1]))
    likeness = _correlation(long, short[start : start + size])
    lags_s = long_t[0] - short_t[start] + (np.arange(len(likeness)) - size + 1) * step_s
    peaks = find_peaks(likeness, height=0.3)[0]
    chosen = set(peaks[np.argsort(likeness[peaks])[-_CANDIDATES:]])
    chosen |= set(peaks[np.argsort(np.abs(lags_s[peaks]))[:1]])
    centre_s = float(short_t[start + size // 2])
    return [
        ClockFit(centre_s, lag_s) if ours_is_shorter else ClockFit(centre_s + lag_s, -lag_s)
        for lag_s in lags_s[sorted(chosen)].tolist()
    ]


def _correlation(long: Array, block: Array) -> Array:
    """Pearson's coefficient at each lag, over the points that both have."""
    a, b = (np.nan_to_num(x - np.nanmean(x)) for x in (long, block))
    has_a, has_b = (np.isfinite(x).astype(float) for x in (long, block))

    def summed(x: Array, y: Array) -> Array:
        return correlate(x, y, method="fft")

    count = np.maximum(summed(has_a, has_b), 1.0)
    mean_a, mean_b = summed(a, has_b) / count, summed(has_a, b) / count
    spread_a = np.maximum(summed(a * a, has_b) / count - mean_a**2, 1e-9)
    spread_b = np.maximum(summed(has_a, b * b) / count - mean_b**2, 1e-9)
    coefficient = (summed(a, b) / count - mean_a * mean_b) / np.sqrt(spread_a * spread_b)
    return np.where(count > 0.4 * has_b.sum(), coefficient, 0.0)


def _refined(ours: Turning, other: Turning, window_s: float, fit: ClockFit) -> ClockFit:
    """Gauss-Newton on the rate vectors, over a span that doubles until it holds everything."""
    centre_s, reach_s = fit.start_s, _BLOCK_S / 2
    while True:
        times = ours.t[np.abs(ours.t - centre_s) <= reach_s]
        is_whole = len(times) == len(ours.t) or reach_s > window_s * _MOST_GRID_POINTS
        times = times[:: len(times) // _MOST_POINTS + 1]
        rate = ours.rate(times, window_s)
        slope = ours.rate(times + window_s / 4, window_s) - ours.rate(
            times - window_s / 4, window_s
        )
        for _ in range(10):
            before = fit
            theirs = other.rate(fit.other_time(times), window_s)
            fit = _step(fit, times, rate, slope / (window_s / 2), theirs)
            if abs(fit.offset_s - before.offset_s) + abs(fit.drift - before.drift) * reach_s < 1e-5:
                break
        if is_whole or fit.match < _LEAST_MATCH / 2:
            start_s = float(ours.t[0])
            offset_s = fit.offset_s + fit.drift * (start_s - centre_s)
            return ClockFit(start_s, offset_s, fit.drift, fit.match)
        reach_s *= 2


def _step(fit: ClockFit, times: Array, rate: Array, slope: Array, theirs: Array) -> ClockFit:
    known = np.isfinite(rate + slope + theirs).all(axis=1)
    if known.sum() < _FEWEST_POINTS:
        return fit._replace(match=0.0)
    elapsed_s, rate, slope, theirs = (x[known] for x in (times - fit.start_s, rate, slope, theirs))
    # Cauchy weights, against a tracker's glitches; first from sizes, which need no rotation.
    misfit = np.abs(np.linalg.norm(theirs, axis=1) - np.linalg.norm(rate, axis=1))
    for _ in range(2):
        weight = 1 / (1 + (misfit / (3 * np.quantile(misfit, 0.9) + 1e-9)) ** 2)
        rate, theirs = (x - np.average(x, 0, weight) for x in (rate, theirs))  # The gyro's bias.
        residual = rate - theirs @ best_rotation(theirs * weight[:, None], rate)
        misfit = np.linalg.norm(residual, axis=1)
    variance = np.average(misfit**2, weights=weight)
    match = 1 - variance / (np.average((rate**2).sum(axis=1), weights=weight) + 1e-12)

    basis = np.column_stack([np.ones_like(elapsed_s), elapsed_s])
    normal = (basis.T * weight * (slope**2).sum(axis=1)) @ basis
    pull = basis.T @ (weight * (slope * residual).sum(axis=1))
    # This holds the drift back where the motion is too brief or too noisy to show it. A misfit
    # lasts about a second, so a second's points count as one.
    prior = variance * len(times) / max(np.ptp(times), 1.0) / _LIKELY_DRIFT**2
    normal += np.diag([1e-12, prior + 1e-12])
    change = np.linalg.lstsq(normal, pull - (0.0, prior * fit.drift), rcond=None)[0].tolist()
    return ClockFit(fit.start_s, fit.offset_s + change[0], fit.drift + change[1], float(match))
