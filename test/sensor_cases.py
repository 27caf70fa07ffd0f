"""Simulated sensors with known flaws, for the tests of doctor, calibrate and allan."""

from dataclasses import replace

import numpy as np

from marg_fusion import fuse, rotation
from marg_fusion.analysis.scoring import score
from marg_fusion.pipeline.configuration.parameter_file import filter_arguments
from marg_fusion.recordings import Recording
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import Sensor, simulate

IRON = {
    "hard_iron": (30e-6, -55e-6, 80e-6),
    "soft_iron": ((1.15, 0.08, -0.05), (0.08, 0.9, 0.06), (-0.05, 0.06, 1.02)),
}
BIAS = (0.03, -0.05, 0.04)
SWAP = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
TUMBLING = motions.between(motions.hand_held(1.0), 6.0)
CIRCLING = motions.between(motions.circle(1.0, 0.5), 6.0)
FACES = [(0, 0), (180, 0), (90, 0), (-90, 0), (0, 90), (0, -90)]


def recorded(motion=TUMBLING, duration_s=40.0, rate_hz=100.0, **flaws):
    return simulate(motion, duration_s, rate_hz, Sensor(**flaws))


def miswired(recording):
    """In degrees per second, g and microtesla, with the magnetometer's axes as in an MPU-9250."""
    return replace(
        recording,
        gyro=np.degrees(recording.gyro),
        accel=recording.accel / rotation.STANDARD_GRAVITY,
        mag=recording.mag @ SWAP * 1e6,
    )


def rows_of(recording, rows):
    return Recording(*(values[rows] for values in recording.samples))


def resting_on(poses_deg):
    """Four seconds at each roll and pitch, with a second to get there."""
    angles = np.radians([(*pose, 0.0) for pose in poses_deg])

    def motion(t):
        progress = np.clip(t[:, None] - 5.0 * np.arange(1, len(angles)) + 1.0, 0.0, 1.0)
        rpy = angles[0] + np.sin(np.pi / 2 * progress) ** 2 @ np.diff(angles, axis=0)
        return rotation.from_rpy(rpy), np.zeros((len(t), 3))

    return motion


def fused_error(recording, parameters):
    estimate = fuse(*recording.samples, **filter_arguments(parameters))
    return score(estimate.orientation, recording.truth, recording.t > 10.0)
