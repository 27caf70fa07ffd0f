"""The gyro's bias through a walk, from every rest before and after each moment."""

import warnings

import numpy as np

from marg_fusion.body.foot.series import moving_mean, resample, spaced_rows
from marg_fusion.body.foot.smoother import Smoother
from marg_fusion.rotation import Array

REST_S = 1.0  # Longer than a stance within a walk, in which the foot rolls.
NOISE_WINDOW_S = 0.1  # What changes faster than this is the gyro's noise, not the foot's sway.
LEAST_SWAY, MOST_SWAY = 1e-4, 0.03  # rad/s
START_BIAS = 0.02  # rad/s
BIAS_WALK = 6e-4  # rad/s/√s; as in a sensor that is still warming up.
_STEP_S = 0.25


def gyro_bias(t: Array, gyro: Array, expected: Array) -> Array:
    """For each row. A rest measures it to within the sway of the rate during that rest."""
    rows = spaced_rows(t, _STEP_S)
    smooth = moving_mean(t, gyro, NOISE_WINDOW_S)
    mean = moving_mean(t, smooth, REST_S)[rows]
    sway_squared = (moving_mean(t, smooth**2, REST_S)[rows] - mean**2).sum(axis=1)
    rests = sway_squared < MOST_SWAY**2
    if not rests.any():
        warnings.warn(
            "the foot never rests, so the gyro's bias is unknown and the path may curve; stand "
            "still for a few seconds before walking",
            stacklevel=3,
        )
    same = np.broadcast_to(np.eye(3), (len(rows), 3, 3))
    spans_s = np.maximum(np.diff(t[rows]), _STEP_S)[:, None, None]
    information = same[1:] / (BIAS_WALK**2 * spans_s)
    smoother = Smoother(expected, np.full(3, START_BIAS), same[1:], 0 * mean[1:], information, same)
    weights = rests * (_STEP_S / REST_S) / np.maximum(sway_squared, LEAST_SWAY**2)
    return resample(t, t[rows], smoother.solve(mean, weights)[0])
