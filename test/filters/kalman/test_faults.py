"""The bias, field and dynamics faults that the default filter must ride out."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from marg_fusion import create_filter, fuse, rotation
from marg_fusion.analysis.scoring import errors_deg
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import PERFECT, Sensor, field_offset, simulate

BIAS = np.radians([3.0, -2.0, 4.0])
BIASED = Sensor(gyro_bias=BIAS)
HAND = motions.between(motions.hand_held(), 5.0)
OFFSETS_T = [(20e-6, 0, 0), (0, -20e-6, 0), (0, 0, 20e-6), (-14e-6, 0, 14e-6), (12e-6, -16e-6, 0)]


def run(recording, **parameters):
    """The estimate, and its heading and tilt errors in degrees."""
    estimate = fuse(*recording.samples, **parameters)
    _, heading, tilt = errors_deg(estimate.orientation, recording.truth).T
    return estimate, heading, tilt


def yaw_deg(orientation):
    return np.degrees(np.unwrap(rotation.to_rpy(orientation)[:, 2]))


def keys(estimate):
    return {finding.key for finding in estimate.findings}


@pytest.mark.parametrize("rate_hz", [50, 2000])
def test_bias_at_power_on_is_learnt_in_seconds_and_yaw_then_holds(rate_hz):
    recording = simulate(motions.still((0.3, -0.2, 0.0)), 60, rate_hz, BIASED)
    estimate, _, tilt = run(recording, use_mag=False)
    after = recording.t > 3
    assert np.abs(estimate.gyro_bias[after] - BIAS).max() < 5e-4
    assert np.ptp(yaw_deg(estimate.orientation[after])) < 0.3
    assert tilt[after].max() < 0.3
    assert estimate.at_rest[after].all()


@pytest.mark.parametrize("gyro_noise", [1e-3, 3e-3])
def test_noise_and_vibration_hide_neither_rest_nor_a_slow_turn(gyro_noise):
    turn = motions.between(motions.spin((0, 0, 0.05)), 20.0)
    recording = simulate(turn, 60, sensor=Sensor(gyro_noise, 0.05, gyro_bias=BIAS))
    estimate, _, _ = run(recording, use_mag=False)
    t = recording.t
    assert estimate.at_rest[(t > 4) & (t < 20)].mean() > 0.8
    assert not estimate.at_rest[t > 23].any()
    assert np.abs(estimate.gyro_bias[t > 10] - BIAS).max() < gyro_noise


@pytest.mark.parametrize("bias_z", [0.0, 0.03, -0.04])
@pytest.mark.parametrize("ramp_s", [0.01, 2.0])
def test_a_slow_steady_turn_after_rest_is_not_taken_for_bias(bias_z, ramp_s):
    turn = motions.between(motions.spin((0, 0, 0.05)), 10.0, ramp_s=ramp_s)
    recording = simulate(turn, 72, sensor=Sensor(gyro_bias=(0.01, -0.01, bias_z)))
    estimate, heading, _ = run(recording, use_mag=False)
    assert heading[-1] < 1.0
    assert not estimate.at_rest[recording.t > 12].any()


def test_the_field_exposes_a_slow_turn_that_is_under_way_from_the_start():
    estimate, heading, _ = run(simulate(motions.spin((0, 0, 0.05)), 60))
    assert abs(estimate.gyro_bias[-1, 2]) < 1e-3
    assert heading[-1] < 1.0


def test_a_turn_mistaken_for_bias_is_unlearnt_once_it_stops():
    recording = simulate(motions.between(motions.spin((0, 0, 0.12)), -5.0, 10.0), 30)
    estimate, _, _ = run(recording, use_mag=False)
    assert estimate.gyro_bias[800, 2] > 0.1
    assert np.ptp(yaw_deg(estimate.orientation[recording.t > 16])) < 0.5


def test_a_bias_that_jumps_is_learnt_again():
    recording = simulate(motions.still(), 40)
    recording.gyro[2000:] += (0.03, -0.02, 0.03)
    estimate, heading, tilt = run(recording)
    assert estimate.gyro_bias[-1] == pytest.approx((0.03, -0.02, 0.03), abs=5e-4)
    assert max(heading[-1], tilt[-1]) < 1.0


def test_a_gyro_that_reads_exactly_zero_at_rest_acts_like_a_quiet_one():
    quiet = simulate(motions.between(motions.hand_held(), 10, 20), 40, sensor=Sensor(1e-7))
    zeroed = replace(quiet, gyro=np.where(np.abs(quiet.gyro) < 1e-5, 0.0, quiet.gyro))
    first, second = fuse(*quiet.samples), fuse(*zeroed.samples)
    assert np.degrees(rotation.angle_between(first.orientation, second.orientation)).max() < 0.01
    assert (first.at_rest == second.at_rest).all()


@pytest.mark.parametrize("motion", [motions.still((0.2, 0.1, 1.0)), HAND], ids=["still", "moving"])
@pytest.mark.parametrize("offset", OFFSETS_T)
def test_heading_coasts_through_a_passing_field_offset(motion, offset):
    recording = simulate(motion, 60, sensor=BIASED, disturbance=field_offset(offset, 15, 35))
    estimate, heading, _ = run(recording)
    clean = fuse(*simulate(motion, 60, sensor=BIASED).samples)
    t = recording.t
    assert heading[t > 5].max() < 1.5
    assert errors_deg(estimate.orientation, clean.orientation)[:, 2].max() < 0.15
    assert estimate.field_disturbed[(t > 16) & (t < 35)].all()
    assert not estimate.field_disturbed[(t < 15) | (t > 40)].any()
    assert "field_disturbed" in keys(estimate)


@pytest.mark.parametrize(
    ("motion", "offset"),
    [
        *product([motions.still((0.2, 0.1, 1.0)), HAND], [(20e-6, 0, 0), (15e-6, -30e-6, 10e-6)]),
        (HAND, (-4e-6, 0, 0)),  # At rest the gyro is rightly believed over so small a change.
    ],
)
def test_a_field_that_changes_for_good_is_accepted_without_a_jump(motion, offset):
    recording = simulate(motion, 90, disturbance=field_offset(offset, 15))
    estimate, _, tilt = run(recording)
    field = rotation.rotate(estimate.orientation, recording.mag)[-500:].mean(axis=0)
    assert abs(np.degrees(np.arctan2(field[0], field[1]))) < 3.0
    assert not estimate.field_disturbed[recording.t > 60].any()
    assert tilt[recording.t > 15].max() < 1.0
    error = rotation.multiply(estimate.orientation, rotation.conjugate(recording.truth))
    assert np.abs(np.diff(yaw_deg(error[500:]))).max() < 2.5


@pytest.mark.parametrize("motion", [motions.still((0.2, 0.1, 1.0)), HAND], ids=["still", "moving"])
@pytest.mark.parametrize("offset", OFFSETS_T)
def test_a_start_inside_a_disturbance_is_put_right(motion, offset):
    recording = simulate(motion, 70, disturbance=field_offset(offset, 0, 10))
    estimate, heading, _ = run(recording)
    assert heading[recording.t > 60].max() < 2.0
    assert not estimate.field_disturbed[-1]


@pytest.mark.parametrize("seed", range(4))
def test_a_magnet_fixed_to_the_sensor_is_learnt(seed):
    motion = motions.between(motions.hand_held(1.2, seed=seed), 5.0)
    iron = np.random.default_rng(seed).normal(0, 12e-6, 3)
    recording = simulate(motion, 160, 50, Sensor(hard_iron=iron))
    estimate, heading, _ = run(recording)
    assert heading[recording.t > 130].max() < 3.0
    assert not estimate.field_disturbed[-1]


def test_a_late_magnetometer_costs_no_heading():
    fast = motions.between(motions.hand_held(frequency_hz=0.6), 5.0)
    recording = simulate(fast, 60, 200, Sensor(mag_delay_s=0.04, mag_every=4))
    estimate, heading, _ = run(recording, latency=0.0)
    assert np.sqrt(np.mean(heading[recording.t > 20] ** 2)) < 0.7
    assert not estimate.field_disturbed[recording.t > 20].any()


@pytest.mark.parametrize("use_mag", [True, False])
@pytest.mark.parametrize(("start_s", "settled_s"), [(2.0, 0.5), (5.0, 0.5), (-5.0, 10.0)])
def test_driving_a_circle_keeps_tilt_within_two_degrees(start_s, settled_s, use_mag):
    circle = motions.between(motions.circle(2.0, 1.0), start_s)
    recording = simulate(circle, 125, sensor=Sensor(gyro_bias=(0.005, -0.005, 0.005)))
    _, _, tilt = run(recording, use_mag=use_mag)
    assert tilt[recording.t > settled_s].max() < 2.0


@pytest.mark.parametrize("rest_s", [2, 5])
def test_a_straight_run_up_to_the_circle_keeps_tilt_too(rest_s):
    circle = motions.between(motions.circle(2.0, 1.0), rest_s + 1.002, ramp_s=1e-4)
    recording = simulate(circle, 60, sensor=Sensor(gyro_bias=(0.005, -0.005, 0.005)))
    recording.accel[100 * rest_s : 100 * rest_s + 100, 0] += 2.0
    assert run(recording)[2][50:].max() < 2.0


@pytest.mark.parametrize(("accel", "seconds"), [(1.0, 10), (1.5, 12), (3.0, 4)])
def test_a_long_even_acceleration_is_not_taken_for_lost_tilt(accel, seconds):
    recording = simulate(motions.still(), 70, sensor=BIASED)
    recording.accel[1000 : 1000 + 100 * seconds, 0] += accel
    recording.accel[4000 : 4000 + 100 * seconds, 0] -= accel
    assert run(recording)[2][300:].max() < 3.0  # The force leans by 6° to 17°.


@pytest.mark.parametrize("gyro_range", [0.0, 4.36], ids=["detected", "given"])
@pytest.mark.parametrize("rate", [(8, 0, 0), (0, -12, 0), (0, 0, 9), (7, 5, 6)])
def test_recovers_from_a_clipped_gyro_and_shows_the_doubt(rate, gyro_range):
    whirl = motions.between(motions.spin(rate), 10.0, 10.6, ramp_s=0.2)
    recording = simulate(whirl, 20, 200, Sensor(gyro_range=4.36))
    estimate, heading, tilt = run(recording, gyro_range=gyro_range)
    t, variance = recording.t, np.trace(estimate.covariance, axis1=1, axis2=2)
    assert estimate.gyro_clipped[(t > 10.25) & (t < 10.55)].all()
    assert not estimate.gyro_clipped[(t < 10) | (t > 11)].any()
    assert variance[np.searchsorted(t, 10.7)] > variance[np.searchsorted(t, 9.9)] + 0.1
    assert tilt[t > 15].max() < 2.0
    assert heading[t > 18].max() < 3.0
    assert "gyro_clipped" in keys(estimate)


def test_a_range_is_learnt_afresh_once_the_unit_is_put_right():
    whirl = motions.between(motions.spin((8, 0, 0)), 1.0, 1.6, ramp_s=0.2)
    recording = simulate(whirl, 3, 200, Sensor(gyro_range=4.36))
    in_degrees = replace(recording, gyro=np.degrees(recording.gyro))
    live = create_filter()
    live.run(*in_degrees.samples)
    live.configure(gyro_scale=np.pi / 180)
    assert live.run(recording.t + 3, *in_degrees.samples[1:]).gyro_clipped.any()


@pytest.mark.parametrize("sensor", [PERFECT, Sensor()], ids=["perfect", "noisy"])
def test_a_fast_even_spin_is_not_taken_for_clipping(sensor):
    recording = simulate(
        motions.between(motions.spin((0, 0, 3.0)), 2.0, ramp_s=0.001), 10, 100, sensor
    )
    assert not fuse(*recording.samples).gyro_clipped.any()


@pytest.mark.parametrize("angle_deg", [8, 30, 90, 180])
def test_tilt_that_the_gyro_never_saw_is_regained(angle_deg):
    before = simulate(motions.still(), 30)
    after = simulate(motions.still((np.radians(angle_deg), 0, 0)), 60, seed=1)
    live = create_filter()
    live.run(*before.samples)
    estimate = live.run(after.t + 30, *after.samples[1:])
    total, _, tilt = errors_deg(estimate.orientation, after.truth).T
    assert tilt[after.t > 10].max() < 2.0
    assert total[-1] < 2.0


def test_yaw_variance_grows_without_a_magnetometer_only():
    recording = simulate(HAND, 120)
    free = fuse(*recording.samples[:3]).covariance[500::1000, 2, 2]
    held = fuse(*recording.samples).covariance[500::1000, 2, 2]
    assert (np.diff(free) > 0).all()
    assert free[-1] > 2 * free[0]
    assert held[-1] < held[0]
    at_rest = fuse(*simulate(motions.still(), 120).samples[:3]).covariance[500::1000, 2, 2]
    assert (np.diff(at_rest) > 0).all()


@pytest.mark.parametrize("rate_hz", [50, 200, 2000])
def test_needs_no_tuning_for_the_rate(rate_hz):
    recording = simulate(HAND, 40, rate_hz, replace(BIASED, gyro_scale=(1.004, 0.997, 1.003)))
    _, heading, tilt = run(recording)
    assert np.sqrt(np.mean(heading[recording.t > 5] ** 2)) < 0.7
    assert np.sqrt(np.mean(tilt[recording.t > 5] ** 2)) < 0.6


def test_covariance_is_symmetric_and_positive():
    covariance = fuse(*simulate(HAND, 30).samples, world_frame="ned", yaw_offset=0.4).covariance
    assert covariance == pytest.approx(covariance.transpose(0, 2, 1), abs=1e-12)
    assert np.linalg.eigvalsh(covariance).min() > 0
