"""Tian and Tan 2012: `adaptive_gain`."""

import numpy as np
import pytest

from marg_fusion import fuse, rotation
from marg_fusion.analysis.scoring import errors_deg, score
from marg_fusion.filters.adaptive_gain import gauss_newton
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import PERFECT, field_offset, simulate

UP = np.array([0.0, 0.0, 1.0])
POSE = (0.2, -0.1, 1.0)


def swaying_magnet(strength_t, frequency_hz):
    """A dipole that passes 10 cm from the sensor, to and fro, for five seconds in every ten."""

    def field(t):
        across = 0.25 * np.sin(2 * np.pi * frequency_hz * t)
        position = np.stack([across, np.full_like(t, 0.1), 0.05 * np.cos(1.3 * t)], axis=1)
        distance = np.linalg.norm(position, axis=1, keepdims=True)
        direction, moment = position / distance, np.array([0.6, 0.0, 0.8])
        shape = 3 * direction * (direction @ moment)[:, None] - moment
        return (t % 10 > 5)[:, None] * strength_t * (0.1 / distance) ** 3 * shape

    return field


def run(recording, name="adaptive_gain", **parameters):
    return score(fuse(*recording.samples, filter=name, **parameters).orientation, recording.truth)


@pytest.mark.parametrize("strength_t", [30e-6, 100e-6, 300e-6])
@pytest.mark.parametrize("frequency_hz", [0.3, 1.0])
def test_at_rest_with_a_moving_magnet(strength_t, frequency_hz):
    magnet = swaying_magnet(strength_t, frequency_hz)
    recording = simulate(motions.still(POSE), 60.0, disturbance=magnet)
    ours, madgwick = run(recording), run(recording, "madgwick")
    assert ours.inclination_deg < min(0.5, madgwick.inclination_deg)
    assert ours.heading_deg < min(1.0, madgwick.heading_deg)


def test_printed_rule_rejects_only_a_magnet_that_keeps_the_size_wrong():
    strong, weak = (
        simulate(motions.still(POSE), 60.0, disturbance=swaying_magnet(strength_t, 1.0))
        for strength_t in (300e-6, 30e-6)
    )
    assert run(strong, mag_holdoff=0.0).heading_deg < 1.0
    assert run(weak, mag_holdoff=0.0).heading_deg > 2.0


@pytest.mark.parametrize("direction", [(1, 0, 0), (0, 1, 0), (0.6, 0, 0.8)])
def test_sudden_acceleration(direction):
    def shoved(t):
        phase = 2 * np.pi * np.clip((t - 5.0) / 2.0, 0.0, 1.0)  # A peak of 1 g each way.
        return motions.still(POSE)(t)[0], np.outer(phase - np.sin(phase), direction)

    recording = simulate(shoved, 10.0)
    ours, madgwick = run(recording), run(recording, "madgwick")
    assert ours.inclination_deg < 0.5 * madgwick.inclination_deg
    assert ours.total_deg < madgwick.total_deg


def test_disturbance_is_reported_while_it_lasts():
    recording = simulate(motions.still(POSE), 12.0, disturbance=field_offset((0, 0, -2e-5), 4, 6))
    disturbed = fuse(*recording.samples, filter="adaptive_gain").field_disturbed
    assert disturbed[410:600].all()
    assert not disturbed[:400].any()
    assert not disturbed[850:].any()


def test_error_falls_at_twice_beta():
    recording = simulate(motions.still(), 4.0, sensor=PERFECT)
    recording.gyro[100:102, 0] = 10.0
    estimate = fuse(*recording.samples[:3], filter="adaptive_gain", zeta=0.0, rest_bias=False)
    error_rad = np.radians(errors_deg(estimate.orientation, recording.truth)[:, 0])
    assert error_rad[110] - error_rad[210] == pytest.approx(2 * 0.0756, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_step_equals_gauss_newton_with_a_numeric_jacobian(seed):
    random = np.random.default_rng(seed)
    q = rotation.from_rotation_vector(random.normal(size=3))
    accel, mag, reference = (v / np.linalg.norm(v) for v in random.normal(size=(3, 3)))
    if seed == 0:
        mag = reference = np.zeros(3)  # No magnetometer.

    def residual(turn):
        to_sensor = rotation.conjugate(rotation.multiply(rotation.from_rotation_vector(turn), q))
        return (rotation.rotate(to_sensor, [UP, reference]) - [accel, mag]).ravel()

    jacobian = np.transpose([(residual(h) - residual(-h)) / 2e-6 for h in 1e-6 * np.eye(3)])
    expected = -np.linalg.lstsq(jacobian, residual(np.zeros(3)), rcond=1e-5)[0]
    up, field = rotation.rotate(q, [accel, mag])
    step = gauss_newton(tuple(up), tuple(field), tuple(reference))
    np.testing.assert_allclose(step, expected, atol=1e-4)
