"""Whether raw counts lack their sign. No scale can be measured until that is settled."""

import math

import numpy as np

from marg_fusion.analysis.sensor.checks.verdict import Check
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.rotation import Array

FEWEST_BITS = 8
NEAR_MIDDLE = 0.1  # Share of half the range, within which a gyro reads zero.
# A large offset on every axis holds the readings near the diagonal, however the sensor turns.
DIAGONAL_COSINE = math.cos(math.radians(25))
ON_DIAGONAL_COSINE = math.cos(math.radians(8))
_KEY = "unsigned_counts"


def check_unsigned(readings: Readings) -> Check | None:
    counts = {
        sensor: found
        for sensor in ("gyro", "accel")
        if not any(readings.values[f"{sensor}_offset"])
        and (found := _unsigned(getattr(readings.raw, sensor))) is not None
    }
    if any(map(_wraps, counts.values())):
        message = (
            "Negative readings appear as counts near 65535, which no parameter mends. Have the "
            "driver read them as signed 16-bit numbers."
        )
        return Check(_KEY, "problem", message)
    shifted = {
        s: own for s, own in counts.items() if _diagonal_cosines(own).min() > DIAGONAL_COSINE
    }
    middle = _middle(shifted)
    if middle:
        message = (
            f"The counts are unsigned, with zero at {middle:.0f}. Set "
            f"{' and '.join(f'{sensor}_offset' for sensor in shifted)}."
        )
        return Check(_KEY, "problem", message, {}, {f"{s}_offset": [middle] * 3 for s in shifted})
    if "accel" in shifted and np.median(_diagonal_cosines(shifted["accel"])) > ON_DIAGONAL_COSINE:
        message = (
            "The accelerometer seems to give unsigned counts, as from an analogue sensor. Set "
            "accel_offset to the count at zero: the mean of an axis's readings up and down."
        )
        return Check(_KEY, "problem", message)
    return None


def _unsigned(raw: Array) -> Array | None:
    rows = raw[np.isfinite(raw).all(axis=1) & raw.any(axis=1)]
    is_count = len(rows) and rows.min() >= 0 and rows.max() < 2**32 and not (rows % 1).any()
    return rows if is_count and rows.max() >= 2 ** (FEWEST_BITS - 2) else None


def _wraps(counts: Array) -> bool:
    return bool(counts.max() < 2**16 and (np.abs(np.diff(counts, axis=0)) > 0.9 * 2**16).sum() > 2)


def _diagonal_cosines(counts: Array) -> Array:
    """The cosine of each reading's angle from (1, 1, 1); the rare wild ones are passed over."""
    cosines = counts.sum(axis=1) / np.linalg.norm(counts, axis=1) / math.sqrt(3)
    return np.maximum(cosines, np.percentile(cosines, 20))


def _middle(shifted: dict[str, Array]) -> float | None:
    """The middle of the range, if each sensor bears it out."""
    if not shifted:
        return None
    middle = 2.0 ** round(math.log2(np.median(next(iter(shifted.values())))))
    for sensor, counts in shifted.items():
        usual = np.median(counts, axis=0) / middle - 1
        if sensor == "gyro":
            fits = np.abs(usual).max() < NEAR_MIDDLE
        else:  # At least two axes read near zero, or else gravity keeps its size as it moves.
            low, high = np.percentile(np.linalg.norm(counts - middle, axis=1), [10, 90])
            is_steady = high - low < min(0.3 * low, np.ptp(counts, axis=0).max() / 5)
            is_level = np.sort(np.abs(usual))[1] < NEAR_MIDDLE * np.abs(usual).max()
            fits = is_level or (is_steady and np.ptp(counts, axis=0).max() > low)
            fits |= "gyro" in shifted and np.linalg.norm(usual) < 0.6
        if not fits:
            return None
    return middle
