"""What every filter in the registry must do."""

from dataclasses import replace

import numpy as np
import pytest

from marg_fusion import FILTERS, create_filter, fuse, rotation
from marg_fusion.analysis.scoring import errors_deg, score
from marg_fusion.recordings import Recording
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import PERFECT, Sensor, field_offset, simulate

every_filter = pytest.mark.parametrize("name", FILTERS)
every_fusing_filter = pytest.mark.parametrize("name", [n for n in FILTERS if n != "fqa"])

POSES_DEG = {
    "level": (0, 0, 0),
    "facing west": (0, 0, 180),
    "on its side": (90, 0, -120),
    "upside down": (180, 0, 0),
    "upside down and turned": (180, 0, 75),
    "nose down": (0, 90, 0),
    "nose up and turned": (30, -90, 140),
    "askew": (-140, 50, -100),
}
BIAS = (0.01, -0.02, 0.015)
TURNING = motions.between(motions.hand_held(reach_m=0.0), 3.0)


@pytest.fixture(scope="module")
def turning():
    return simulate(TURNING, 20.0)


def rows(recording, chosen):
    return Recording(*(array[chosen] for array in (*recording.samples, recording.truth)))


def degrees_apart(first, second):
    return np.degrees(rotation.angle_between(first, second))


@every_filter
def test_output_is_a_unit_quaternion_that_never_flips_sign(name):
    recording = simulate(motions.hand_held(2.0, 0.3, 0.7), 10.0)
    orientation = fuse(*recording.samples, filter=name).orientation
    np.testing.assert_allclose(np.linalg.norm(orientation, axis=1), 1.0, atol=1e-12)
    assert np.sum(orientation[1:] * orientation[:-1], axis=1).min() >= 0.0


@every_filter
@pytest.mark.parametrize("pose", POSES_DEG)
def test_known_pose_is_right_from_the_first_sample(name, pose):
    recording = simulate(motions.still(np.radians(POSES_DEG[pose])), 3.0, sensor=PERFECT)
    with_field = fuse(*recording.samples, filter=name).orientation
    assert degrees_apart(with_field, recording.truth).max() < 0.15
    without = fuse(*recording.samples[:3], filter=name).orientation
    assert errors_deg(without, recording.truth)[:, 2].max() < 0.15
    assert degrees_apart(without, without[0]).max() < 0.15


@every_filter
@pytest.mark.parametrize("axis", np.eye(3).tolist(), ids=list("xyz"))
def test_follows_whole_turns_about_each_axis(name, axis):
    recording = simulate(motions.between(motions.spin(axis), 2.0), 16.0)
    assert score(fuse(*recording.samples, filter=name).orientation, recording.truth)[0] < 1.5


@every_filter
def test_batch_equals_streaming(name):
    recording = simulate(TURNING, 6.0, sensor=Sensor(gyro_bias=BIAS, mag_every=3))
    batch = fuse(*recording.samples, filter=name)
    live = create_filter(name)
    for i, sample in enumerate(zip(*recording.samples, strict=True)):
        live.update(*sample)
        assert np.array_equal(live.orientation, batch.orientation[i])
        assert np.array_equal(live.gyro_bias, batch.gyro_bias[i])
        assert np.array_equal(live.covariance, batch.covariance[i])


@every_filter
@pytest.mark.parametrize("factor", [1e-3, 1e4, 1e6, 1e9])
def test_unit_of_the_field_does_not_matter(name, factor):
    recording = simulate(TURNING, 12.0, disturbance=field_offset((3e-5, 0.0, -2e-5), 5.0, 7.0))
    in_tesla = fuse(*recording.samples, filter=name)
    other = fuse(*recording.samples[:3], recording.mag * factor, filter=name)
    assert degrees_apart(in_tesla.orientation, other.orientation).max() < 1e-4


@every_filter
def test_uneven_stamps(name):
    fine = simulate(TURNING, 20.0, 600.0, PERFECT)
    chosen = np.cumsum(np.random.default_rng(0).integers(2, 11, 1800))
    turned = np.cumsum(fine.gyro, axis=0)[chosen]
    mean_rate = np.diff(turned, axis=0) / np.diff(chosen)[:, None]
    recording = replace(rows(fine, chosen[1:]), gyro=mean_rate)
    assert score(fuse(*recording.samples, filter=name).orientation, recording.truth)[0] < 1.5


@every_filter
def test_slow_magnetometer(name):
    recording = simulate(TURNING, 20.0, sensor=Sensor(mag_every=10))
    assert score(fuse(*recording.samples, filter=name).orientation, recording.truth)[0] < 1.5


@every_fusing_filter
def test_without_a_magnetometer_the_gyro_keeps_the_heading(name, turning):
    estimate = fuse(*turning.samples[:3], filter=name)
    start = rotation.multiply(turning.truth[0], rotation.conjugate(estimate.orientation[0]))
    assert score(rotation.multiply(start, estimate.orientation), turning.truth)[0] < 2.0
    assert estimate.covariance[-1, 2, 2] > estimate.covariance[100, 2, 2]


@every_filter
def test_magnetometer_that_starts_late_and_then_stops(name):
    recording = simulate(motions.still((0.3, -0.2, 2.5)), 12.0)
    recording.mag[(recording.t < 2.0) | (recording.t > 8.0)] = np.nan
    error = degrees_apart(fuse(*recording.samples, filter=name).orientation, recording.truth)
    assert error[recording.t > 3.0].max() < 4.0


@every_filter
@pytest.mark.parametrize("field", [(0.0, 0.0, -5e-5), (0.0, 0.0, 5e-5), (0.0, 3e-5, 0.0)])
def test_field_at_the_poles_and_the_equator(name, field):
    recording = simulate(motions.still(), 3.0, sensor=PERFECT)
    estimate = fuse(*recording.samples[:3], np.tile(field, (300, 1)), filter=name)
    assert errors_deg(estimate.orientation, recording.truth)[:, 2].max() < 0.15


@every_filter
def test_reports_the_gyro_bias(name):
    recording = simulate(motions.still((0.3, -0.2, 1.0)), 120.0, 50.0, Sensor(gyro_bias=BIAS))
    estimate = fuse(*recording.samples, filter=name)
    np.testing.assert_allclose(estimate.gyro_bias[-500:].mean(axis=0), BIAS, atol=1e-3)


@pytest.mark.parametrize("name", ["madgwick", "complementary", "eqkf", "aeqkf", "fqa", "wiener"])
def test_bias_estimate_can_be_switched_off(name):
    recording = simulate(motions.still(), 5.0, sensor=Sensor(gyro_bias=BIAS))
    switch = "estimate_bias" if name == "wiener" else "rest_bias"
    assert not fuse(*recording.samples, filter=name, **{switch: False}).gyro_bias.any()


@every_filter
def test_covariance_is_symmetric_and_positive(name, turning):
    covariance = fuse(*turning.samples, filter=name).covariance
    np.testing.assert_allclose(covariance, covariance.transpose(0, 2, 1), atol=1e-12)
    assert np.linalg.eigvalsh(covariance).min() > 0.0
    fixed = fuse(*turning.samples, filter=name, orientation_stddev=0.1).covariance
    np.testing.assert_allclose(fixed[-1], 0.01 * np.eye(3))


@every_fusing_filter
def test_switching_in_makes_no_jump(name):
    motion = motions.between(motions.hand_held(0.3, 0.3), 3.0)
    recording = simulate(motion, 9.0, sensor=Sensor(gyro_bias=BIAS))
    live = create_filter("aeqkf" if name == "wiener" else "wiener")
    before = live.run(*rows(recording, slice(800)).samples)
    live.configure(filter=name)
    assert np.array_equal(live.orientation, before.orientation[-1])
    live.update(*(array[800] for array in recording.samples))
    np.testing.assert_allclose(live.gyro_bias, before.gyro_bias[-1], atol=2e-4)
    raw = fuse(*recording.samples, filter="fqa").orientation[800]
    assert degrees_apart(raw, recording.truth[800]) > 5.0  # A fresh start would show.
    assert degrees_apart(live.orientation, recording.truth[800]) < 1.5


@every_fusing_filter
def test_badly_scaled_accelerometer_still_holds_the_tilt(name):
    recording = simulate(motions.still(), 90.0, 50.0)
    recording.gyro[250:275, 0] += 0.3  # A turn of 9° that never happened.
    estimate = fuse(recording.t, recording.gyro, 1.08 * recording.accel, filter=name)
    assert errors_deg(estimate.orientation, recording.truth)[-1, 2] < 0.5


@every_fusing_filter
def test_start_beside_a_magnet_is_forgotten(name):
    magnet = field_offset((2e-5, 0.0, -3e-5), 0.0, 5.0)
    recording = simulate(motions.between(TURNING, 5.0), 240.0, 25.0, disturbance=magnet)
    estimate = fuse(*recording.samples, filter=name)
    assert score(estimate.orientation, recording.truth, recording.t > 220.0)[0] < 5.0


@every_filter
@pytest.mark.parametrize("rate_hz", [1.0, 2000.0])
def test_each_parameter_at_its_limits(name, rate_hz):
    recording = simulate(motions.hand_held(), 300 / rate_hz, rate_hz)
    recording.mag[100:200] = np.nan
    for parameter in FILTERS[name].parameters:
        for value in {parameter.low, parameter.high} - {np.inf, -np.inf}:
            estimate = fuse(*recording.samples, filter=name, **{parameter.name: value})
            assert np.isfinite(estimate.covariance).all(), (parameter.name, value)
            np.testing.assert_allclose(np.linalg.norm(estimate.orientation, axis=1), 1.0)
