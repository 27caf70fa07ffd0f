"""An estimate's errors on a simulated drive."""

import numpy as np

from marg_fusion import rotation


def errors_deg(estimate, recording):
    """Tilt, and unwrapped heading."""
    w, x, y, z = rotation.multiply(estimate.orientation, rotation.conjugate(recording.truth)).T
    heading = np.unwrap(2 * np.arctan2(z, w))
    heading -= 2 * np.pi * np.round(heading[0] / (2 * np.pi))
    return np.degrees(2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))), np.degrees(heading)


def tilt_deviation_deg(estimate):
    return np.degrees(np.sqrt(estimate.covariance[:, 0, 0] + estimate.covariance[:, 1, 1]))
