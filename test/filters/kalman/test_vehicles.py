"""Tilt on simulated vehicles, whose acceleration lasts."""

import numpy as np
import pytest
from error_support import errors_deg, tilt_deviation_deg

from marg_fusion import create_filter, fuse, rotation
from marg_fusion.recordings import read_recording
from marg_fusion.simulation.driving import G, clock, drive, line, warehouse

ROUGH = (0.005, 0.3)


def run(recording, **parameters):
    estimate = fuse(*recording.samples[:3], **parameters)
    return estimate, errors_deg(estimate, recording)[0]


@pytest.mark.parametrize("platform", ["auto", "ground"])
@pytest.mark.parametrize("seed", range(3))
def test_a_car_that_speeds_up_keeps_its_tilt_and_knows_how_well(platform, seed):
    t = clock(100)
    recording = drive(t, line(t, 10, 0, 22.5, 25), noise=ROUGH, seed=seed)
    estimate, tilt = run(recording, platform=platform)
    assert tilt[t > 5].max() < 4  # The force leans by 11.5°.
    assert np.mean(tilt < 3 * tilt_deviation_deg(estimate)) > 0.9
    assert not estimate.at_rest[(t > 14) & (t < 30)].any()


@pytest.mark.parametrize("platform", ["auto", "fixed_wing"])
@pytest.mark.parametrize("under_way", [False, True])
def test_a_banked_turn_is_not_levelled(platform, under_way):
    t = clock(100)
    speed, rate = (
        20 if under_way else line(t, 5, 0, 15, 20),
        line(t, 30, 0, 33, 0.2, 80, 0.2, 83, 0),
    )
    recording = drive(t, speed, rate, roll=-np.arctan(speed * rate / G), noise=ROUGH)
    assert run(recording, platform=platform)[1][t > 5].max() < 5  # The bank is 22°.


def test_a_boat_in_waves():
    t = clock(120)
    waves = np.c_[0.4 * np.sin(1.1 * t), 0.5 * np.sin(0.9 * t + 1), np.sin(1.2 * t)]
    roll = 0.2 * np.sin(0.9 * t) + 0.05 * np.sin(1.4 * t)
    turn = line(t, 40, 0, 42, 0.1, 60, 0.1, 62, 0)
    recording = drive(t, 3, turn, 0.07 * np.sin(1.2 * t + 1), roll, waves)
    estimate, tilt = run(recording)
    assert tilt[t > 20].max() < 2.5
    assert np.abs(errors_deg(estimate, recording)[1]).max() < np.degrees(0.003 * 120) + 5


def test_vibration_moves_neither_tilt_nor_heading():
    t = clock(80, 200)
    shake = np.c_[5 * np.sin(230 * t), 4 * np.sin(310 * t), 8 * np.sin(270 * t)]
    roll = 0.002 * np.sin(230 * t)
    recording = drive(t, *warehouse(t, 3), roll=roll, shake=shake, noise=(0.02, 0.03))
    estimate, tilt = run(recording)
    assert tilt[t > 5].max() < 1.5
    assert np.ptp(errors_deg(estimate, recording)[1][t > 5]) < 3


def test_a_slow_tilt_is_no_rest():
    t = clock(100)
    estimate, tilt = run(drive(t, pitch=line(t, 20, 0, 80, -0.6)))
    assert tilt[t > 2].max() < 0.5
    assert not estimate.at_rest[(t > 22) & (t < 80)].any()


def test_a_bump_in_the_first_sample_is_soon_forgotten():
    recording = drive(clock(20))
    recording.accel[0] = (3, 0, G)
    tilt, heading = errors_deg(fuse(*recording.samples), recording)
    assert max(tilt[300:].max(), np.abs(heading[300:]).max()) < 1.5


def test_tilt_is_regained_after_a_knock(shared):
    recording = read_recording(shared / "faults/files/tilt_after_knock.csv")
    estimate = fuse(*recording.samples[:3])
    up = rotation.rotate(estimate.orientation, recording.accel[-300:].mean(axis=0))
    lean_deg = np.degrees(np.arctan2(np.hypot(up[:, 0], up[:, 1]), up[:, 2]))
    assert lean_deg[recording.t > recording.t[-1] - 4].max() < 0.5


@pytest.mark.parametrize("rate_hz", [10, 100])
def test_a_large_correction_is_slewed_and_counts_in_the_covariance(rate_hz):
    t = clock(60, rate_hz)
    recording = drive(t, roll=1.0 * (t > 20))
    recording.gyro[20 * rate_hz + 1] = 0  # The gyro never saw it.
    estimate, tilt = run(recording)
    steps_deg = np.degrees(
        rotation.angle_between(estimate.orientation[1:], estimate.orientation[:-1])
    )
    assert tilt[-1] < 1
    assert 0.5 < steps_deg[t[1:] > 5].max() < 2
    slewing = (steps_deg > 0.5) & (t[1:] > 5)
    assert np.mean(tilt[1:][slewing] < 3 * tilt_deviation_deg(estimate)[1:][slewing]) > 0.9


def test_a_gap_in_brisk_turning_is_bridged_without_a_jump():
    t = clock(20)
    recording = drive(t, 0, 3 * np.sin(2 * t), 0.6 * np.sin(3 * t), 0.8 * np.sin(2.5 * t + 1))
    kept = (t < 10.3) | (t > 10.54)
    t, gyro, accel = (column[kept] for column in recording.samples[:3])
    poses = fuse(t, gyro, accel).orientation
    held = rotation.multiply(
        poses[:-1], rotation.from_rotation_vector(gyro[1:] * np.diff(t)[:, None])
    )
    assert np.degrees(rotation.angle_between(held, poses[1:]))[t[1:] > 5].max() < 2
    errors = np.degrees(rotation.angle_between(poses, recording.truth[kept]))
    assert errors[np.searchsorted(t, 10.55)] > 8  # At the newest rate.
    assert errors[t > 11].max() < 4


def test_the_platform_changes_live_without_a_jump():
    t = clock(60)
    recording = drive(t, *warehouse(t, 1))
    live = create_filter(use_mag=False)
    poses = []
    for begin, platform in zip(
        range(0, 6000, 1517), ["auto", "ground", "handheld", "auto"], strict=True
    ):
        live.configure(platform=platform)
        poses.append(
            live.run(*(column[begin : begin + 1517] for column in recording.samples)).orientation
        )
    assert (
        np.degrees(rotation.angle_between(np.concatenate(poses), recording.truth))[300:].max() < 2
    )
