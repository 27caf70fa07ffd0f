"""Gyro bias and accelerometer calibration, from the poses in which the sensor lay still."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from marg_fusion.analysis.sensor.readings import Readings, Unsupported
from marg_fusion.analysis.sensor.stillness import GyroBias, gyro_bias
from marg_fusion.rotation import STANDARD_GRAVITY, Array

SHORTEST_REST_S = 2.0
FEWEST_POSES = 6  # One for each unknown.
SAME_POSE_COSINE = 0.98  # 11°
LEAST_COVERAGE = 0.3
LARGEST_RESIDUAL = 0.05  # m/s²
LARGEST_SCALE_ERROR = 0.2

_CURE = "lay the sensor on each of its six faces, and on some edges, for five seconds each"


@dataclass(frozen=True)
class AccelFit:
    changes: dict[str, Any]
    poses: int
    coverage: float  # How well the poses fix the weakest unknown; the six faces give 1.
    before: Array  # m/s² by which each rest's reading exceeds gravity.
    after: Array

    @property
    def residual_before(self) -> float:
        return float(np.sqrt(np.mean(self.before**2)))

    @property
    def residual_after(self) -> float:
        return float(np.sqrt(np.mean(self.after**2)))


def fit_gyro(readings: Readings, stretches: list[slice]) -> GyroBias:
    found = gyro_bias(readings, stretches)
    if found is None or found.still_s < SHORTEST_REST_S:
        raise Unsupported(
            f"the sensor was not still for {SHORTEST_REST_S:g} s; begin the recording with ten "
            "seconds of rest"
        )
    return found


def fit_accel(readings: Readings, stretches: list[slice]) -> AccelFit:
    """The offset and scale of each axis that make every rest read one g."""
    means = np.array([readings.accel[rows].mean(axis=0) for rows in stretches]).reshape(-1, 3)
    sizes = np.linalg.norm(means, axis=1)
    up = means / sizes[:, None]
    alike = up @ up.T > SAME_POSE_COSINE
    poses = int(np.sum(~np.tril(alike, -1).any(axis=1)))
    if poses < FEWEST_POSES:
        raise Unsupported(
            f"a fit needs {FEWEST_POSES} different still poses, and there "
            f"{'is' if poses == 1 else 'are'} {poses}; {_CURE}"
        )
    weights = 1 / np.sqrt(alike.sum(axis=1))
    jacobian = np.hstack([up, up**2]) * weights[:, None]
    coverage = min(float(np.linalg.svd(jacobian, compute_uv=False)[-1] / np.sqrt(2)), 1.0)
    if coverage < LEAST_COVERAGE:
        raise Unsupported(
            f"the {poses} poses do not turn each axis both up and down (coverage {coverage:.0%}, "
            f"and a fit needs {LEAST_COVERAGE:.0%}); {_CURE}"
        )

    def excess(x: Array) -> Array:
        return np.linalg.norm((means - x[:3]) * x[3:], axis=1) - STANDARD_GRAVITY

    x = least_squares(lambda x: weights * excess(x), [0, 0, 0, 1, 1, 1]).x
    changes = readings.less("accel", x[:3]) | readings.times("accel", x[3:])
    fit = AccelFit(changes, poses, coverage, sizes - STANDARD_GRAVITY, excess(x))
    if fit.residual_after > LARGEST_RESIDUAL or np.abs(x[3:] - 1).max() > LARGEST_SCALE_ERROR:
        raise Unsupported(
            f"no plausible calibration explains the poses (the best leaves "
            f"{fit.residual_after:.2f} m/s²); once it has warmed up, and on a firm table, {_CURE}"
        )
    return fit
