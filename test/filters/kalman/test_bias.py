"""The bias without a magnetometer: none invented, a wrong one unlearnt, and the user's say."""

import numpy as np
import pytest
from error_support import errors_deg

from marg_fusion import MargFusionError, create_filter, fuse, rotation
from marg_fusion.simulation.driving import BIAS, clock, drive, line, warehouse

with_rest_bias = pytest.mark.parametrize("name", ["kalman", "madgwick", "wiener"])


def run(recording, **parameters):
    """The estimate, and its heading errors in degrees."""
    estimate = fuse(*recording.samples[:3], **parameters)
    return estimate, np.abs(errors_deg(estimate, recording)[1])


def keys(estimate):
    return {finding.key for finding in estimate.findings}


def yaw_deg(estimate):
    return np.degrees(np.unwrap(rotation.to_rpy(estimate.orientation)[:, 2]))


def weaving(seconds, bias):
    t = clock(seconds)
    speed, rate = warehouse(t + 8, 2, stops=False)
    return drive(t, speed, rate + 0.05 * np.sin(2 * t), bias=bias, noise=(0.003, 0.1))


@with_rest_bias
def test_a_start_under_way_invents_no_bias_and_says_that_none_was_measured(name):
    estimate, heading = run(weaving(300, (0.005, -0.004, 0)), filter=name)
    assert heading.max() < 5
    assert keys(estimate) == {"bias_unmeasured"}


def test_the_covariance_covers_a_bias_that_was_never_measured():
    estimate, heading = run(weaving(100, (0.01, -0.015, 0.02)))
    assert heading[-1] > 90
    assert (heading < 2 * np.degrees(np.sqrt(estimate.covariance[:, 2, 2]))).all()


def test_the_finding_ends_with_rest_a_field_or_a_bias_that_is_given():
    recording = weaving(30, BIAS)
    assert not fuse(*recording.samples).findings
    assert not run(recording, initial_gyro_bias=BIAS)[0].findings
    assert not run(recording, gyro_bias_stddev=0.001)[0].findings
    live = create_filter(use_mag=False)
    live.run(*recording.samples)
    assert [finding.key for finding in live.findings()] == ["bias_unmeasured"]
    parked = drive(clock(10))
    live.run(parked.t + 30, parked.gyro, parked.accel)
    assert not live.findings()


@with_rest_bias
def test_rest_is_seen_at_ten_hertz(name):
    t = clock(400, 10)
    estimate, heading = run(drive(t, *warehouse(t, 1), noise=(0.003, 0.15)), filter=name)
    assert estimate.at_rest[(t > 3) & (t < 8)].mean() > 0.7
    assert heading.max() < 10


@with_rest_bias
@pytest.mark.parametrize("bias_z", [0.1, -0.19])
def test_the_largest_biases_are_learnt_at_power_on(name, bias_z):
    estimate, _ = run(drive(clock(4), bias=(0.01, 0, bias_z)), filter=name)
    assert estimate.gyro_bias[-1, 2] == pytest.approx(bias_z, abs=1e-3)


@with_rest_bias
def test_a_gentle_turn_at_the_start_is_unlearnt(name):
    t = clock(200)
    speed, rate = warehouse(t, 1)
    estimate, heading = run(drive(t, speed, rate + line(t, 4, 0.05, 5, 0)), filter=name)
    assert estimate.gyro_bias[300, 2] > 0.04
    assert estimate.gyro_bias[-1, 2] == pytest.approx(BIAS[2], abs=1e-3)
    assert heading.max() < 60


@with_rest_bias
@pytest.mark.parametrize(
    ("before", "after", "seconds"),
    [((0, 0, 0), (0.003, -0.004, 0.03), 2), ((0.003, 0.002, 0.03), (0, 0, 0), 10)],
    ids=["sends zeros", "removes its bias"],
)
def test_a_driver_that_calibrates_late_is_followed(name, before, after, seconds):
    recording = drive(clock(100), bias=after)
    recording.gyro[: 100 * seconds] = before
    assert run(recording, filter=name)[1].max() < 15


@with_rest_bias
def test_a_gentle_curve_after_manoeuvres_is_no_bias(name):
    t = clock(200)
    slalom = np.where((t > 10) & (t < 100), 0.4 * np.sin((t - 10) * 2 * np.pi / 9), 0)
    curve = line(t, 100, 0, 100.1, 0.018, 160, 0.018, 160.1, 0)
    recording = drive(t, line(t, 10, 0, 11, 0.5, 160, 0.5, 161, 0), slalom + curve)
    assert run(recording, filter=name)[1].max() < 10


def test_a_rate_that_may_yet_prove_a_bias_widens_the_covariance():
    recording = drive(clock(60))
    recording.gyro[1000:, 2] += 0.015
    estimate, heading = run(recording)
    assert heading[-1] > 30
    assert estimate.covariance[-1, 2, 2] > 10 * run(drive(clock(60)))[0].covariance[-1, 2, 2]


@pytest.mark.parametrize("moves", [True, False], ids=["driving", "parked"])
def test_a_bias_that_moves_with_temperature_is_followed(moves):
    t = clock(900, 50)
    recording = drive(t, *(warehouse(t, 4) if moves else ()), noise=(0.003, 0.1))
    recording.gyro[:] += np.outer(1 - np.exp(-t / 300), [0.008, -0.006, 0.008])
    assert run(recording)[1].max() < 3


def test_a_calibrated_gyro_takes_no_first_turn_for_bias():
    recording = drive(clock(60), 0.5, 0.05, bias=(0, 0, 0))
    assert run(recording)[1][-1] > 90
    assert run(recording, gyro_bias_stddev=0.001)[1][-1] < 1


def test_bias_learning_stops_and_resumes_live():
    t = clock(90)
    recording = drive(t, yaw_rate=line(t, 10, 0, 40, 0.003, 59.9, 0.003, 60, 0))
    recording.gyro[6000:, 2] += 0.001
    parts = [[column[k : k + 1000] for column in recording.samples] for k in range(0, 9000, 1000)]
    live = create_filter(use_mag=False)
    live.run(*parts[0])
    live.configure(estimate_bias=False)
    held = [live.run(*part) for part in parts[1:6]]
    assert np.ptp(np.concatenate([each.gyro_bias[50:] for each in held]), axis=0).max() < 1e-6
    assert yaw_deg(held[-1])[-1] == pytest.approx(np.degrees(0.003 * 35), abs=1)
    live.configure(estimate_bias=True)
    for part in parts[6:]:
        live.run(*part)
    assert live.gyro_bias[2] == pytest.approx(BIAS[2] + 0.001, abs=5e-4)


@pytest.mark.parametrize(
    "parameters",
    [{}, {"estimate_bias": False}, {"filter": "madgwick"}, {"filter": "wiener"}],
    ids=["kalman", "held", "madgwick", "wiener"],
)
def test_calibrate_gyro_takes_the_next_seconds_as_rest_and_keeps_yaw(parameters):
    recording = drive(clock(40))
    recording.gyro[1000:, 2] += 0.05  # Alone, that is a slow turn.
    live = create_filter(use_mag=False, **parameters)
    before = live.run(*(column[:2000] for column in recording.samples))
    assert yaw_deg(before)[-1] > 25
    live.calibrate_gyro()
    after = live.run(*(column[2000:] for column in recording.samples))
    assert after.gyro_bias[-1] == pytest.approx(np.add(BIAS, (0, 0, 0.05)), abs=5e-4)
    assert np.abs(yaw_deg(after) - yaw_deg(before)[-1]).max() < 1


def test_calibrate_gyro_refuses_a_senseless_time():
    with pytest.raises(MargFusionError, match="seconds"):
        create_filter().calibrate_gyro(-1)
