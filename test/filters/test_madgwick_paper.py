"""Madgwick, Harrison and Vaidyanathan 2011."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from marg_fusion import fuse, rotation
from marg_fusion.analysis.scoring import euler_score, score
from marg_fusion.filters.madgwick import gradient
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import Sensor, simulate

MARG_GAIN, IMU_GAIN = 0.033, 0.041
CALIBRATED = Sensor(gyro_noise=6e-4, gyro_bias=(0.002, -0.002, 0.002), gyro_scale=1.003)


def one_axis_at_a_time(t):
    """The paper's experiment: by hand to each side of each axis, with pauses between."""
    swing = np.sin(2 * np.pi * np.clip((t % 12.0 - 2.0) / 10.0, 0.0, 1.0)) ** 3
    axis = np.eye(3)[(t // 12.0).astype(int) % 3]
    _, wobble = motions.between(motions.hand_held(reach_m=0.01, frequency_hz=0.4), 1.0)(t)
    return rotation.from_rpy(swing[:, None] * axis * np.radians([90, 70, 90])), wobble


def errors(rate_hz, use_mag):
    recording = simulate(one_axis_at_a_time, 72.0, rate_hz, CALIBRATED)
    gain = MARG_GAIN if use_mag else IMU_GAIN
    estimate = fuse(
        *recording.samples, filter="madgwick", gain=gain, use_mag=use_mag, rest_bias=False
    )
    result = np.array(euler_score(estimate.orientation, recording.truth, recording.gyro))
    return result if use_mag else result[:, :2]


@pytest.mark.parametrize("use_mag", [True, False])
def test_static_and_dynamic_error_at_512_and_50_hz(use_mag):
    fast, slow = errors(512.0, use_mag), errors(50.0, use_mag)
    for static, dynamic in (fast, slow):
        assert static.max() < 0.8
        assert dynamic.max() < 1.7
    assert (slow - fast).max() < 0.7  # The estimate leads by one sample: 0.6° at 50 Hz here.


@pytest.mark.parametrize("seed", range(5))
def test_gradient_equals_the_numeric_one(seed):
    random = np.random.default_rng(seed)
    q = rotation.from_rotation_vector(random.normal(size=3))
    measured = random.normal(size=3)
    north, up = (0.0, 1.0) if seed == 0 else (np.cos(seed), np.sin(seed))

    def miss(q):
        return rotation.rotate(rotation.conjugate(q), (north, 0, up)) - measured

    analytic = 2.0 * np.array(gradient(tuple(q), north * miss(q), up * miss(q)))
    numeric = approx_fprime(q, lambda q: 0.5 * np.sum(miss(q) ** 2))
    np.testing.assert_allclose(analytic, numeric, atol=1e-5)


def test_between_field_readings_tilt_follows_the_accelerometer_and_heading_the_field():
    level = simulate(motions.still(), 30.0, 200.0, Sensor(gyro_bias=(0.0, 0.0, 0.02)))
    slow = np.where(np.arange(len(level.t))[:, None] % 20 == 0, level.mag, np.nan)
    found = fuse(level.t, level.gyro, level.accel, slow, filter="madgwick", rest_bias=False)
    assert score(found.orientation, level.truth).heading_deg < 2.0  # The bias alone gives 20°.

    def tilt_deg(mag):
        estimate = fuse(level.t, level.gyro, level.accel, mag, filter="madgwick")
        return score(estimate.orientation, level.truth).inclination_deg

    swung = rotation.rotate(rotation.from_rpy(np.outer(np.sin(level.t), [0, 0, 1.0])), level.mag)
    halved = np.where(np.arange(len(level.t))[:, None] % 2 == 0, swung, np.nan)
    assert tilt_deg(halved) < 0.5 * tilt_deg(swung)
