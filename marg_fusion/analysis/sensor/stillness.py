"""Where the sensor lies still, and what its gyro reads there."""

from dataclasses import dataclass

import numpy as np

from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.analysis.sensor.sample_times import block_means, runs
from marg_fusion.filters.common.rest import detector as rest
from marg_fusion.pipeline.live import Pipeline
from marg_fusion.rotation import Array

CHUNK = 100_000  # Samples fused at a time, to bound memory.
LEAD_S = 0.7  # Rest is declared late: the sensor was still this long before.
TAIL_S = 0.3  # And it ends late.
SHORTEST_S = 0.7
SAME_BIAS = 0.01  # rad/s between two rests; with more, the faster was an even turn.


@dataclass(frozen=True)
class GyroBias:
    bias: Array  # rad/s
    uncertainty: float  # rad/s, one deviation, on the worst axis.
    still_s: float


def still_stretches(readings: Readings) -> list[slice]:
    """The samples at rest, by the pipeline's own judgement. The readings must be in SI units."""
    bias = rough_bias(readings)
    t, gyro = readings.time.t, readings.gyro - _outsize_bias(readings, bias)
    field_t, field = readings.field
    mag = np.full_like(gyro, np.nan)
    mag[np.searchsorted(t, field_t)] = field
    # With no field to show it, an even turn at the start would hide a later, slower rest.
    is_needed = np.linalg.norm(bias) < 0.9 * rest.LARGEST_BIAS and not _has_witness_field(readings)
    pipeline = Pipeline("fqa", initial_gyro_bias=tuple(bias * is_needed))
    chunks = (slice(start, start + CHUNK) for start in range(0, len(t), CHUNK))
    at_rest = np.concatenate(
        [pipeline.run(t[c], gyro[c], readings.accel[c], mag[c]).at_rest for c in chunks]
    )
    spans = ((t[run.start] - LEAD_S, t[run.stop - 1] - TAIL_S) for run in runs(at_rest))
    return [slice(*np.searchsorted(t, span)) for span in spans if span[1] - span[0] >= SHORTEST_S]


def standing(readings: Readings) -> list[slice]:
    """Half seconds in which neither gravity nor the field moved, whatever the units."""
    t = readings.time.t
    edges = np.arange(0.0, t[-1], max(0.5, 3 * readings.time.period_s))
    if len(edges) < 4:
        return []
    witnesses = [(t, readings.accel)]
    if _has_witness_field(readings):
        witnesses.append(readings.field)
    stands = np.ones(len(edges) - 2, bool)
    for times, values in witnesses:
        means = block_means(times, values, edges)
        change = np.linalg.norm(np.diff(means, axis=0), axis=1)
        stands &= change < 0.01 * np.linalg.norm(means[1:], axis=1)
    rows = np.searchsorted(t, edges).tolist()
    return [slice(rows[i + 1], rows[i + 2]) for i in np.flatnonzero(stands[:-1] & stands[1:])]


def rough_bias(readings: Readings) -> Array:
    """The slowest of the rates read while `standing`, whatever the units; else zero."""
    rates = np.array([readings.gyro[rows].mean(axis=0) for rows in standing(readings)])
    if len(rates) < 2:
        return np.zeros(3)
    slowest = np.linalg.norm(rates, axis=1).argsort()[: max(3, len(rates) // 4)]
    return np.median(rates[slowest], axis=0)


def _has_witness_field(readings: Readings) -> bool:
    return bool(len(readings.fresh_field[0]) > 2 * readings.time.t[-1])


def _outsize_bias(readings: Readings, bias: Array) -> Array:
    """A bias too large for the pipeline to learn, unless it could be a turn about the vertical."""
    if np.linalg.norm(bias) < 0.9 * rest.LARGEST_BIAS:
        return np.zeros(3)
    if _has_witness_field(readings):
        return bias
    # On a curve the force leans away from the vertical, but hardly by 30°.
    force = np.array([readings.accel[rows].mean(axis=0) for rows in standing(readings)])
    along = np.abs(force @ bias) / np.linalg.norm(force, axis=1) / np.linalg.norm(bias)
    return bias if np.median(along) < np.cos(np.radians(30)) else np.zeros(3)


def gyro_bias(readings: Readings, stretches: list[slice]) -> GyroBias | None:
    if not stretches:
        return None
    means = np.array([readings.gyro[stretch].mean(axis=0) for stretch in stretches])
    slowest = means[np.linalg.norm(means, axis=1).argmin()]
    agreeing = np.flatnonzero(np.linalg.norm(means - slowest, axis=1) < SAME_BIAS)
    rates = np.concatenate([readings.gyro[stretches[index]] for index in agreeing])
    # Means of parts, since a filtered sensor's samples are not independent.
    parts = np.array([part.mean(axis=0) for part in np.array_split(rates, min(8, len(rates)))])
    uncertainty = float(parts.std(axis=0).max() / np.sqrt(max(len(parts) - 1, 1)))
    return GyroBias(rates.mean(axis=0), uncertainty, len(rates) * readings.time.period_s)
