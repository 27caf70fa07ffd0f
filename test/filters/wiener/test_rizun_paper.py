"""Rizun 2008: `wiener`, and the heading and bias that we add to it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import butter, lfilter

from marg_fusion import fuse, rotation
from marg_fusion.analysis.scoring import errors_deg, score
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import PERFECT, Sensor, field_offset, simulate

UP = (0.0, 0.0, 1.0)
# δn in °/s/√Hz, δv, and the RMS error in degrees at 1, 0.5 and 2 times that slosh.
TABLE_1 = [
    (0.1, 1.0, (0.33, 0.30, 0.44)),
    (0.1, 2.0, (0.39, 0.35, 0.52)),
    (0.2, 1.0, (0.55, 0.50, 0.73)),
    (0.2, 2.0, (0.66, 0.59, 0.87)),
]
RATE_HZ = 20.0


def up_in_sensor(orientation):
    return rotation.rotate(rotation.conjugate(orientation), UP)


@pytest.fixture(scope="module")
def sloshing():
    """An hour of turning, with gyro noise and acceleration (14) of unit one-sided density."""
    recording = simulate(motions.hand_held(reach_m=0.0), 3600.0, RATE_HZ, PERFECT)
    noise, white = np.random.default_rng(1).normal(
        0, np.sqrt(RATE_HZ / 2), (2, len(recording.t), 3)
    )
    velocity = lfilter(*butter(1, 0.8, fs=RATE_HZ), white, axis=0)
    acceleration = np.diff(velocity, axis=0, prepend=0.0) * RATE_HZ
    return recording, noise, rotation.rotate(rotation.conjugate(recording.truth), acceleration)


@pytest.mark.parametrize("estimate_bias", [False, True])
@pytest.mark.parametrize(("noise_deg", "slosh", "published_deg"), TABLE_1)
def test_table_1(sloshing, noise_deg, slosh, published_deg, estimate_bias):
    recording, noise, acceleration = sloshing
    settled = recording.t > 200.0
    for share, expected in zip((1.0, 0.5, 2.0), published_deg, strict=True):
        estimate = fuse(
            recording.t,
            recording.gyro + np.radians(noise_deg) * noise,
            recording.accel + share * slosh * acceleration,
            filter="wiener",
            gyro_noise=np.radians(noise_deg),
            slosh=slosh,
            estimate_bias=estimate_bias,
        )
        tilt_deg = score(estimate.orientation, recording.truth, settled).inclination_deg
        assert tilt_deg == pytest.approx(expected, rel=0.15)
    reported_deg = np.degrees(np.sqrt(np.trace(estimate.covariance[-1, :2, :2])))
    assert reported_deg == pytest.approx(published_deg[0], rel=1.0 if estimate_bias else 0.02)


def test_centripetal_acceleration_leaves_no_steady_tilt():
    recording = simulate(motions.circle(speed_m_s=1.0, rate_rad_s=3.0), 600.0)
    late = recording.t > 570.0
    estimate = fuse(*recording.samples, filter="wiener")
    assert score(estimate.orientation, recording.truth, late).inclination_deg < 0.3

    corner_hz = np.sqrt(rotation.STANDARD_GRAVITY * np.radians(0.1) / 0.2) / (2 * np.pi)
    averaged = lfilter(*butter(2, corner_hz, fs=100.0), recording.accel, axis=0)[late]
    assert np.degrees(np.arccos(averaged[:, 2] / np.linalg.norm(averaged, axis=1))).min() > 16.0


def test_equals_equation_40_integrated_in_the_sensor_frame():
    rate = np.array([0.9, -0.5, 0.7])
    noise, slosh = 0.01, 0.1
    corner = np.sqrt(rotation.STANDARD_GRAVITY * noise / slosh)

    def accel(t):
        gravity = up_in_sensor(motions.spin(rate)(t)[0]) * rotation.STANDARD_GRAVITY
        return gravity + np.outer(np.sin(np.maximum(t - 5.0, 0.0)), (3.0, 1.0, -2.0))

    def slope(t, state):
        inner, outer = state.reshape(2, 3)
        pulls = [2 * accel(np.array([t]))[0] - inner - outer, inner - outer]
        return (corner / np.sqrt(2) * np.array(pulls) - np.cross(rate, [inner, outer])).ravel()

    t = np.arange(7500) / 500.0
    exact = solve_ivp(slope, (0, 15), np.tile(accel(t[:1])[0], 2), t_eval=t, rtol=1e-6).y[3:].T
    gyro = np.tile(rate, (len(t), 1))
    estimate = fuse(
        t, gyro, accel(t), filter="wiener", gyro_noise=noise, slosh=slosh, estimate_bias=False
    )
    exact /= np.linalg.norm(exact, axis=1, keepdims=True)
    np.testing.assert_allclose(up_in_sensor(estimate.orientation), exact, atol=1e-3)
    assert np.abs(exact - up_in_sensor(motions.spin(rate)(t)[0])).max() > 0.1


def test_fast_rotation_does_not_grow_the_vectors():
    recording = simulate(motions.spin((30.0, 5.0, -10.0)), 120.0, 50.0)
    assert score(fuse(*recording.samples, filter="wiener").orientation, recording.truth)[0] < 0.5


@pytest.mark.parametrize(
    "motion",
    [
        motions.between(motions.hand_held(), 5.0, 20.0),
        motions.spin((0.0, 0.0, 0.05)),  # Only the field tells this from rest.
    ],
)
def test_field_never_affects_tilt(motion):
    recording = simulate(motion, 30.0, sensor=Sensor(gyro_bias=(0.01, -0.02, 0.015)))
    late = np.where(recording.t[:, None] > 8.0, recording.mag, np.nan)
    swinging = rotation.rotate(motions.spin((0.0, 0.0, -0.015))(recording.t)[0], recording.mag)
    wild = np.random.default_rng(0).normal(size=recording.mag.shape)
    without = up_in_sensor(fuse(*recording.samples[:3], filter="wiener").orientation)
    for mag in (recording.mag, late, swinging, wild):
        orientation = fuse(*recording.samples[:3], mag, filter="wiener").orientation
        np.testing.assert_allclose(up_in_sensor(orientation), without, atol=1e-9)


@pytest.mark.parametrize(
    ("motion", "bias"),
    [(motions.hand_held(), (0.02, -0.01, 0.015)), (motions.circle(0.3, 0.5), (0.0, 0.0, 0.015))],
    ids=["from gravity", "from the field"],
)
def test_bias_is_learnt_without_ever_resting(motion, bias):
    recording = simulate(motion, 180.0, 50.0, Sensor(gyro_bias=bias))
    estimate = fuse(*recording.samples, filter="wiener")
    np.testing.assert_allclose(estimate.gyro_bias[-1], bias, atol=2e-3)
    assert score(estimate.orientation, recording.truth, recording.t > 120.0).total_deg < 1.5


def test_slow_turn_from_the_start_is_not_taken_for_bias():
    recording = simulate(motions.spin((0.0, 0.0, 0.05)), 60.0)
    estimate = fuse(*recording.samples, filter="wiener")
    assert np.abs(estimate.gyro_bias[-1]).max() < 2e-3
    assert score(estimate.orientation, recording.truth).total_deg < 1.0


def test_heading_rides_out_a_field_of_the_wrong_size():
    recording = simulate(motions.still(), 30.0, disturbance=field_offset((3e-5, 0, -1e-5), 10, 20))
    estimate = fuse(*recording.samples, filter="wiener")
    assert errors_deg(estimate.orientation, recording.truth)[100:, 1].max() < 0.5
    assert estimate.field_disturbed[1500]


def test_tilt_recovers_soon_after_the_gyro_missed_a_turn():
    recording = simulate(motions.between(motions.spin((1.0, 0, 0)), 30.0, 30.5, 0.1), 36.0)
    gyro = np.where(np.abs(recording.t - 30.3)[:, None] < 0.4, np.nan, recording.gyro)
    estimate = fuse(*replace(recording, gyro=gyro).samples, filter="wiener")
    assert errors_deg(estimate.orientation, recording.truth)[-1, 2] < 1.0
