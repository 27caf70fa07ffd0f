"""Vehicles whose sensor is mounted any way, undeclared."""

import re
from dataclasses import replace

import numpy as np
import pytest
from error_support import errors_deg

from marg_fusion import create_filter, fuse, rotation
from marg_fusion.recordings import read_recording
from marg_fusion.simulation.driving import G, clock, drive, line, warehouse, wheels

SQUARE = [(0, 0, 90), (0, 0, -90), (0, 90, 0), (90, 0, 90), (180, 0, 90)]
ASKEW = [(0, 0, 25), (0, 0, -50), (25, -40, 130)]


def mounted(recording, rpy_deg):
    mounting = rotation.from_rpy(np.radians(rpy_deg))
    matrix = rotation.single_to_matrix(mounting)
    truth = rotation.multiply(recording.truth, mounting)
    gyro, accel = recording.gyro @ matrix, recording.accel @ matrix
    return replace(recording, gyro=gyro, accel=accel, mag=None, truth=truth)


def town(banks=False):
    t = clock(150, 50)
    speed = line(t, 5, 0, 15, 14, 40, 14, 46, 7, 70, 7, 76, 15, 110, 15, 116, 8)
    rate = line(t, 20, 0, 22, 0.25, 28, 0.25, 30, 0, 55, 0, 57, -0.3, 63, -0.3, 65, 0)
    rate += line(t, 90, 0, 92, -0.2, 100, -0.2, 102, 0, 125, 0, 127, 0.3, 133, 0.3, 135, 0)
    return drive(t, speed, rate, roll=-banks * np.arctan(speed * rate / G), noise=(0.004, 0.2))


def advised_rpy(findings):
    (message,) = (finding.message for finding in findings if finding.key == "mounting")
    return [float(angle) for angle in re.search(r"rpy[ =]([-\d.,]+)\)", message)[1].split(",")]


def degrees_between(rpy_rad, rpy_deg):
    poses = rotation.from_rpy(rpy_rad), rotation.from_rpy(np.radians(rpy_deg))
    return np.degrees(rotation.angle_between(*poses))


def keys(estimate):
    return {finding.key for finding in estimate.findings}


@pytest.mark.parametrize("platform", ["auto", "ground", "fixed_wing"])
@pytest.mark.parametrize("rpy_deg", SQUARE + ASKEW)
def test_tilt_holds_and_the_mounting_is_told(platform, rpy_deg):
    recording = mounted(town(banks=platform == "fixed_wing"), rpy_deg)
    estimate = fuse(*recording.samples, platform=platform)
    assert errors_deg(estimate, recording)[0][recording.t > 50].max() < 1.5  # The force: 20°.
    advice = advised_rpy(estimate.findings)
    assert degrees_between(advice, rpy_deg) < (0.01 if rpy_deg in SQUARE else 5)
    assert "mounting" not in keys(fuse(*recording.samples, platform=platform, mounting_rpy=advice))


@pytest.mark.parametrize("rpy_deg", [(0, 0, 0), (0, 0, 6), (0, 0, 180), (180, 0, 0), (90, 0, 0)])
def test_without_wheels_a_sensor_along_the_track_needs_no_word(rpy_deg):
    recording = mounted(town(), rpy_deg)
    estimate = fuse(*recording.samples)
    assert errors_deg(estimate, recording)[0][recording.t > 50].max() < 1.5
    assert "mounting" not in keys(estimate)


@pytest.mark.parametrize("yaw_deg", [12, 40, 78, 90])
def test_once_the_course_is_found_the_mounting_costs_nothing(yaw_deg):
    """A start under way, with the first braking and the first turn together."""
    t = clock(70, 50)
    speed = line(t, 12, 20, 20, 10, 40, 10, 48, 18)
    recording = drive(t, speed, line(t, 14, 0, 17, -0.15, 35, -0.15, 38, 0), noise=(0.004, 0.2))
    aligned, turned = (
        errors_deg(fuse(*each.samples, platform="ground"), each)[0][t > 20].max()
        for each in (mounted(recording, (0, 0, yaw)) for yaw in (0, yaw_deg))
    )
    assert turned < aligned + 1


def test_the_advice_replaces_a_wrong_declaration():
    estimate = fuse(*mounted(town(), (0, 0, 90)).samples, mounting_rpy=(0, 0, 0.5))
    assert degrees_between(advised_rpy(estimate.findings), (0, 0, 90)) < 0.01


def test_smoothing_knows_the_course_from_the_start():
    recording = mounted(town(), (0, 0, 60))
    assert errors_deg(fuse(*recording.samples, smooth=True), recording)[0].max() < 1.5


def test_a_reset_forgets_the_course():
    sideways, straight = (mounted(town(), rpy_deg).samples for rpy_deg in ((0, 0, 90), (0, 0, 0)))
    poses = []
    for before in (sideways, straight):
        live = create_filter(use_mag=False)
        live.run(*before)
        live.reset()
        poses.append(live.run(straight[0] + 150, *straight[1:]).orientation)
    assert np.degrees(rotation.angle_between(*poses)).max() < 0.01


@pytest.mark.parametrize("rpy_deg", [(0, 0, 90), (90, 0, 0), (180, 0, 0), (0, 90, 0)])
def test_with_wheels_the_mounting_is_blamed_and_not_the_odometry(rpy_deg):
    t = clock(120, 50)
    motion = warehouse(t, 1)
    samples, odometry = mounted(drive(t, *motion), rpy_deg).samples, wheels(t, *motion)
    estimate = fuse(*samples, **odometry)
    assert keys(estimate) == {"mounting"}
    assert degrees_between(advised_rpy(estimate.findings), rpy_deg) < 0.01
    to_wheels = rotation.single_to_rpy(rotation.conjugate(rotation.from_rpy(np.radians(rpy_deg))))
    assert not fuse(*samples, **odometry, wheels_rpy=to_wheels).findings


@pytest.mark.parametrize("rpy", [(0, 0, 0.4), (np.pi, 0.2, 2.0)])
def test_wheels_that_are_declared_askew_draw_no_finding_at_any_time(rpy):
    t = clock(30)
    speed = line(t, 0, 5, 15, 20)
    gyro, accel = (
        rotation.rotate(rotation.from_rpy(rpy), readings)
        for readings in drive(t, speed, 0.05, noise=(0.003, 0.1)).samples[1:3]
    )
    live, odometry = create_filter(use_mag=False, wheels_rpy=rpy), wheels(t, speed, 0.05)
    for rows in np.split(np.arange(len(t)), 30):
        aids = {name: readings[rows] for name, readings in odometry.items()}
        assert "mounting" not in keys(live.run(t[rows], gyro[rows], accel[rows], **aids))


def test_a_short_drive_with_the_board_on_its_side(shared):
    path = shared / "faults/files/imu_on_its_side.csv"
    speed, turn_rate = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(7, 8)).T
    estimate = fuse(*read_recording(path).samples, speed=speed, turn_rate=turn_rate)
    assert keys(estimate) == {"mounting"}
    assert advised_rpy(estimate.findings) == [1.5708, 0, 0]
