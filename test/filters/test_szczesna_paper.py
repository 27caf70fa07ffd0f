"""Szczęsna et al. 2017: `complementary`, `eqkf` and `aeqkf`.

The kernels use reduced forms of Algorithms 1 to 3. Here each is written out in full, with dense
matrices, numeric Jacobians, the true dip and SciPy's solution of Wahba's problem.
"""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from marg_fusion import fuse, rotation
from marg_fusion.analysis.scoring import mean_deviation_deg
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import EARTH_FIELD_T, Sensor, simulate

DT = 0.01
G = rotation.STANDARD_GRAVITY
REFERENCES = np.array([(0.0, 0.0, 1.0), EARTH_FIELD_T / np.linalg.norm(EARTH_FIELD_T)])


def unit(vector):
    return vector / np.linalg.norm(vector, axis=-1, keepdims=True)


def jacobian(function, x):
    """Central differences; `function` takes many points at once."""
    steps = 1e-6 * np.eye(len(x))
    return (function(x + steps) - function(x - steps)).T / 2e-6


def turned(q, rate):
    return rotation.multiply(q, rotation.from_rotation_vector(rate * DT))


def wahba(accel, mag, near):
    q = np.roll(Rotation.align_vectors(REFERENCES, [unit(accel), unit(mag)])[0].as_quat(), 1)
    return q * np.sign(q @ near)


def kalman_update(x, p, h, residual, variances):
    gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + np.diag(variances))
    return x + gain @ residual, p - gain @ h @ p


def algorithm_1(q, readings):
    for gyro, accel, mag in readings:
        q = turned(q, gyro)
        q = turned(q, 2.0 * rotation.multiply(rotation.conjugate(q), wahba(accel, mag, q))[1:])
        yield q


def algorithm_2(q, readings):
    def move(x):
        return np.concatenate([x[..., :3], turned(x[..., 3:], x[..., :3])], axis=-1)

    decay = np.repeat([np.exp(-DT / 0.5), 1.0], [3, 4])
    x, p = np.r_[0.0, 0.0, 0.0, q], 1e-6 * np.eye(7)
    for gyro, accel, mag in readings:
        x, p = decay * x, np.outer(decay, decay) * p + np.diag(0.4 * (1 - decay**2))
        phi = jacobian(move, x)
        x, p = move(x), phi @ p @ phi.T
        residual = np.r_[gyro, wahba(accel, mag, x[3:])] - x
        x, p = kalman_update(x, p, np.eye(7), residual, np.repeat([1e-3, 1e-5], [3, 4]))
        x[3:] = unit(x[3:])
        yield x[3:]


def algorithm_3(q, readings):
    def expected(q):
        to_sensor = rotation.conjugate(unit(q))[..., None, :]
        readings = rotation.rotate(to_sensor, REFERENCES) * [[G], [1.0]]
        return readings.reshape(*q.shape[:-1], 6) * np.sum(q * q, axis=-1, keepdims=True)

    p = 0.0025 * np.eye(4)
    for gyro, accel, mag in readings:
        phi = jacobian(lambda q, gyro=gyro: turned(q, gyro), q)
        noise_input = jacobian(lambda rate, q=q: turned(q, rate), gyro)
        q, p = turned(q, gyro), phi @ p @ phi.T + 1e-5 * noise_input @ noise_input.T
        accel_variance = 1e-3 if abs(np.linalg.norm(accel) - G) < 0.4 else 1e12
        residual = np.r_[accel, unit(mag)] - expected(q)
        variances = np.repeat([accel_variance, 1e-5], 3)
        q, p = kalman_update(q, p, jacobian(expected, q), residual, variances)
        q = unit(q)
        yield q


@pytest.mark.parametrize(
    ("name", "algorithm", "parameters"),
    [
        ("complementary", algorithm_1, {}),
        ("eqkf", algorithm_2, {}),
        ("aeqkf", algorithm_3, {"gyro_variance": 1e-5}),
    ],
)
def test_kernel_equals_the_algorithm_written_out(name, algorithm, parameters):
    # A gyro that reads too much keeps the corrections busy, and leaves the dip easy to learn.
    motion = motions.between(motions.hand_held(0.5, 0.0, 0.4), 3.0)
    recording = simulate(motion, 8.0, sensor=Sensor(gyro_scale=1.04, mag_noise=1e-8))
    recording.accel[500:600] *= 1.1  # Fails the test of (22).
    ours = fuse(*recording.samples, filter=name, rest_bias=False, **parameters).orientation
    readings = zip(recording.gyro[1:], recording.accel[1:], recording.mag[1:], strict=True)
    full = np.array([ours[0], *algorithm(ours[0], readings)])
    moving = recording.t > 3.0
    error_deg = mean_deviation_deg(full, recording.truth, moving)
    assert mean_deviation_deg(ours, full, moving) < 0.05 * error_deg


@pytest.mark.parametrize("swing_axis_yaw", [0.0, np.pi / 2])
def test_aeqkf_beats_complementary_as_the_swing_grows(swing_axis_yaw):
    turn = rotation.from_rpy((0.0, 0.0, swing_axis_yaw))
    leads = []
    for swing_deg in (10, 30, 45):
        swinging = motions.between(motions.pendulum(np.radians(swing_deg)), 3.0)

        def motion(t, swinging=swinging):
            orientation, position = swinging(t)
            return rotation.multiply(turn, orientation), rotation.rotate(turn, position)

        recording = simulate(motion, 40.0)
        plain, adaptive, ungated = (
            mean_deviation_deg(fuse(*recording.samples, **choice).orientation, recording.truth)
            for choice in (
                {"filter": "complementary"},
                {"filter": "aeqkf"},
                {"filter": "aeqkf", "accel_tolerance": 1000.0},
            )
        )
        leads.append(plain - adaptive)
    assert 0.0 < leads[0] < leads[1] < leads[2]
    assert adaptive < 0.7 * ungated


@pytest.mark.parametrize("name", ["complementary", "eqkf", "aeqkf"])
def test_response_is_the_same_at_any_sample_rate(name):
    errors = []
    for rate_hz in (50.0, 100.0, 1000.0):
        sensor = Sensor(0.0, 0.0, 0.0, gyro_bias=(0.02, 0.0, 0.0))
        recording = simulate(motions.still(), 15.0, rate_hz, sensor)
        estimate = fuse(*recording.samples, filter=name, rest_bias=False)
        errors.append(rotation.angle_between(estimate.orientation[-1], recording.truth[-1]))
    np.testing.assert_allclose(errors, errors[1], rtol=0.1)
