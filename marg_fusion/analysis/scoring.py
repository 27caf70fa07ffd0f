"""How far an estimate is from the truth."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from marg_fusion import rotation
from marg_fusion.rotation import Array

STATIC_RATE_RAD_S = np.radians(5.0)


class Score(NamedTuple):
    """RMS errors in degrees (Laidig, Caruso, Cereatti and Seel 2021)."""

    total_deg: float
    heading_deg: float
    inclination_deg: float


class EulerScore(NamedTuple):
    """RMS errors of roll, pitch and yaw in degrees (Madgwick, Harrison and Vaidyanathan 2011)."""

    static_deg: tuple[float, ...]
    dynamic_deg: tuple[float, ...]


def errors_deg(estimate: Array, truth: Array) -> Array:
    """(N, 3): total, heading and inclination error at each sample; NaN where truth is missing."""
    w, x, y, z = np.abs(rotation.multiply(estimate, rotation.conjugate(truth))).T
    tilt = np.hypot(x, y)
    halves = [np.arctan2(np.hypot(tilt, z), w), np.arctan2(z, w), np.arctan2(tilt, np.hypot(w, z))]
    return np.degrees(2 * np.stack(halves, axis=-1))


def score(estimate: Array, truth: Array, scored: NDArray[np.bool_] | None = None) -> Score:
    """RMS over the `scored` samples that have a truth."""
    keep = _with_truth(truth, scored)
    return Score(*np.sqrt(np.mean(errors_deg(estimate[keep], truth[keep]) ** 2, axis=0)).tolist())


def mean_deviation_deg(
    estimate: Array, truth: Array, scored: NDArray[np.bool_] | None = None
) -> float:
    """The mean geodesic distance from the truth: equation 24 of Szczęsna et al. 2017."""
    keep = _with_truth(truth, scored)
    return float(np.mean(errors_deg(estimate[keep], truth[keep])[:, 0]))


def euler_score(
    estimate: Array, truth: Array, gyro: Array, scored: NDArray[np.bool_] | None = None
) -> EulerScore:
    """An angle is static while the gyro reads under 5°/s on its axis; NaN if it never is.

    Roll and yaw errors grow without bound near 90° of pitch, where `score` stays meaningful.
    """
    keep = _with_truth(truth, scored)
    unit_truth = truth[keep] / np.linalg.norm(truth[keep], axis=1, keepdims=True)
    difference = np.degrees(rotation.to_rpy(estimate[keep]) - rotation.to_rpy(unit_truth))
    squared = ((difference + 180.0) % 360.0 - 180.0) ** 2

    def rms(chosen: NDArray[np.bool_]) -> tuple[float, ...]:
        with np.errstate(invalid="ignore"):
            return tuple(np.sqrt(squared.sum(axis=0, where=chosen) / chosen.sum(axis=0)).tolist())

    rate = np.abs(gyro[keep])
    return EulerScore(rms(rate < STATIC_RATE_RAD_S), rms(rate >= STATIC_RATE_RAD_S))


def _with_truth(truth: Array, scored: NDArray[np.bool_] | None) -> NDArray[np.bool_]:
    known = np.asarray(np.isfinite(truth).all(axis=1))
    return known if scored is None else known & scored
