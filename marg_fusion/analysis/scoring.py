"""How far an estimate is from the truth."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from marg_fusion import rotation
from marg_fusion.rotation import Array


class Score(NamedTuple):
    """RMS errors in degrees (Laidig, Caruso, Cereatti and Seel 2021)."""

    total_deg: float
    heading_deg: float
    inclination_deg: float


def errors_deg(estimate: Array, truth: Array) -> Array:
    """(N, 3): total, heading and inclination error at each sample; NaN where truth is missing."""
    w, x, y, z = np.abs(rotation.multiply(estimate, rotation.conjugate(truth))).T
    tilt = np.hypot(x, y)
    halves = [np.arctan2(np.hypot(tilt, z), w), np.arctan2(z, w), np.arctan2(tilt, np.hypot(w, z))]
    return np.degrees(2 * np.stack(halves, axis=-1))


def score(estimate: Array, truth: Array, scored: NDArray[np.bool_] | None = None) -> Score:
    """RMS over the `scored` samples that have a truth."""
    keep = np.isfinite(truth).all(axis=1) & (True if scored is None else scored)
    return Score(*np.sqrt(np.mean(errors_deg(estimate[keep], truth[keep]) ** 2, axis=0)).tolist())
