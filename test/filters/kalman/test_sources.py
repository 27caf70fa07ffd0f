"""Sources of heading side by side: none may harm it, and one that is refuted leaves no trace."""

from dataclasses import replace

import numpy as np
import pytest
from error_support import errors_deg
from scipy.signal import butter, lfilter

from marg_fusion import create_filter, fuse, rotation
from marg_fusion.recordings import read_recording
from marg_fusion.simulation.driving import (
    clock,
    drive,
    every,
    facing,
    gnss,
    line,
    warehouse,
    wheels,
)

T = clock(240, 50)
SPEED, RATE = warehouse(T, 2)
SPEED = 2 * SPEED
SWAY = 0.03 * SPEED * np.sin(2 * T)  # Without it, an even straight would pass for rest.
ROVER = facing(drive(T, SPEED, RATE + SWAY, noise=(0.003, 0.1)), 2.0)
YAW = rotation.to_rpy(ROVER.truth)[:, 2]
VELOCITY = gnss(ROVER, SPEED, nth=10)


def run(recording, use_field=False, **aids):
    """The estimate, its heading's error from north and its deviation in degrees, and findings."""
    estimate = fuse(*recording.samples[: 3 + use_field], **aids)
    gap_rad = rotation.heading_between(estimate.orientation, recording.truth)
    error = np.degrees(np.abs(np.angle(np.exp(1j * gap_rad))))
    deviation = np.degrees(np.sqrt(estimate.covariance[:, 2, 2]))
    return estimate, error, deviation, {finding.key for finding in estimate.findings}


def drift_deg(recording, **aids):
    return np.abs(errors_deg(fuse(*recording.samples[:3], **aids), recording)[1])


@pytest.mark.parametrize(
    ("name", "readings"),
    [
        ("velocity", VELOCITY[:, [1, 0, 2]] * (1, 1, -1)),
        ("heading", every(np.pi / 2 - YAW, 10)),
        ("heading", every(np.degrees(YAW), 10)),
    ],
    ids=["north-east-down", "bearing", "degrees"],
)
def test_a_refuted_aid_leaves_the_fields_north(name, readings):
    _, error, _, keys = run(ROVER, True, **{name: readings})
    assert error[T > 80].max() < 5
    assert keys == {f"{name}_rejected"}


@pytest.mark.parametrize("offset_rad", [0.9, np.pi / 2, np.pi])
def test_two_norths_that_disagree_widen_the_covariance(offset_rad):
    _, error, deviation, _ = run(ROVER, True, heading=every(YAW + offset_rad, 10))
    assert (error < 3 * deviation)[T > 5].all()
    assert deviation[-1] > 15
    assert run(ROVER, True, heading=every(YAW, 10))[2][-1] < 2


def test_north_is_unknown_from_the_first_sample_once_an_aid_is_to_give_it():
    live = create_filter(use_mag=False)
    live.expect_north(True)
    estimate = live.run(*(column[:200] for column in ROVER.samples[:3]))
    assert (estimate.covariance[:, 2, 2] > 3).all()


@pytest.mark.parametrize(("gain", "key"), [(-1.0, "gyro_axes"), (0.5, "gyro_scale")])
def test_sources_that_agree_outvote_the_gyro(gain, key):
    wrong = replace(ROVER, gyro=ROVER.gyro * (1, 1, gain))
    aids = wheels(T, SPEED, RATE + SWAY) | {"heading": every(YAW, 10)}
    _, error, _, keys = run(wrong, True, **aids)
    assert keys == {key}
    assert error[T > 120].min() < 1 and np.median(error[T > 120]) < 15


def test_a_veer_that_the_wheels_miss_is_no_bias():
    veering = drive(T, SPEED, RATE + SWAY + 0.05 * SPEED, noise=(0.003, 0.1))
    assert drift_deg(veering, **wheels(T, SPEED, RATE + SWAY)).max() < 5


def test_standing_wheels_do_not_hide_a_turntable():
    t = clock(100)
    table = line(t, 20, 0, 21, 0.05, 51, 0.05, 52, 0)
    assert drift_deg(drive(t, 0, table), **wheels(t, 0, 0))[t > 60].max() < 3


@pytest.mark.parametrize(("name", "turn_deg"), [("skid_steer", 1398.5), ("skidding_wheels", 465.2)])
def test_skidding_wheels_leave_the_turn_as_it_is_without_them(shared, name, turn_deg):
    path = shared / f"faults/files/{name}.csv"
    table = np.genfromtxt(path, delimiter=",", names=True)
    aids = {key: table[key] for key in ("speed", "turn_rate")}
    estimate = fuse(*read_recording(path).samples[:3], **aids)
    yaw_deg = np.degrees(np.unwrap(rotation.to_rpy(estimate.orientation)[:, 2]))
    assert abs(yaw_deg[-1] - yaw_deg[0]) == pytest.approx(turn_deg, abs=5)
    assert "turn_rate_copied" not in {finding.key for finding in estimate.findings}


def test_sound_wheels_are_kept_under_vibration():
    shaking = 2 * np.random.default_rng(0).standard_normal(ROVER.accel.shape) * (SPEED > 0)[:, None]
    shaken = replace(ROVER, accel=ROVER.accel + shaking)
    assert "speed_rejected" not in run(shaken, **wheels(T, SPEED, RATE + SWAY))[3]


def test_straights_show_the_bias_of_a_vehicle_that_never_stops():
    t = clock(300, 50)
    speed, rate = warehouse(t + 9, 3, stops=False)
    rolling = drive(t, speed, rate, roll=0.005 * np.sin(5 * t), bias=(0.005, -0.004, 0.012))
    estimate = fuse(*rolling.samples[:3])
    assert not estimate.at_rest.any()
    assert estimate.gyro_bias[-1, 2] == pytest.approx(0.012, abs=0.001)


def repeated(readings):
    return readings[np.arange(len(readings)) // 10 * 10]


def low_passed(readings):
    return readings[0] + lfilter(*butter(2, 0.2), readings - readings[0], axis=0)


@pytest.mark.parametrize("name", ["kalman", "madgwick"])
@pytest.mark.parametrize("spoil", [repeated, low_passed])
def test_rest_is_seen_through_correlated_noise(spoil, name):
    parked = drive(clock(60, 200), bias=(0.01, -0.01, 0.015), noise=(0.006, 0.1))
    parked = replace(parked, gyro=spoil(parked.gyro), accel=spoil(parked.accel))
    drift = drift_deg(parked, filter=name)
    assert abs(drift[-1] - drift[3000]) < 2


def test_stops_follow_a_warming_gyro():
    t = clock(600, 50)
    speed, rate = warehouse(t, 1)
    warming = drive(t, speed, rate, roll=0.01 * speed * np.sin(5 * t))
    warming.gyro[:, 2] += 0.023 * (1 - np.exp(-t / 200))
    assert drift_deg(warming).max() < 80
