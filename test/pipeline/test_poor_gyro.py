"""A gyro with the wrong gain, axes or unit, or with an axis that never worked."""

import re

import numpy as np
import pytest
from error_support import errors_deg

from marg_fusion import create_filter
from marg_fusion.simulation.driving import G, clock, drive


def arm():
    t = clock(60, 50)
    swing = np.clip(t - 3, 0, 1)
    pitch, roll = swing * np.sin(0.7 * t), 1.5 * swing * np.sin(1.1 * t)
    return drive(t, 0, swing * np.sin(0.5 * t), pitch, roll)


def run(recording, gyro, filter="kalman", **parameters):
    live = create_filter(filter, use_mag=False, **parameters)
    estimate = live.run(recording.t, gyro, recording.accel)
    found = {f.key: f.message for f in estimate.findings if f.key != "bias_unmeasured"}
    return estimate, found


@pytest.mark.parametrize(("share", "words"), [(0.86, "14% low"), (1.1, "10% high")])
def test_a_large_gain_is_learnt_and_told(share, words):
    recording = arm()
    estimate, found = run(recording, share * recording.gyro)
    assert errors_deg(estimate, recording)[0][recording.t > 30].max() < 1.5
    assert found.keys() == {"gyro_gain"}
    assert words in found["gyro_gain"]
    scale = float(re.search(r"gyro_scale to ([\d.]+),", found["gyro_gain"])[1])
    assert scale == pytest.approx(1 / share, abs=0.01)
    assert not run(recording, share * recording.gyro, gyro_scale=scale)[1]


def test_the_advised_scale_includes_the_one_that_is_set():
    recording = arm()
    _, found = run(recording, 0.08 * recording.gyro, gyro_scale=10.0)
    assert "gyro_scale to 12.5," in found["gyro_gain"]


@pytest.mark.parametrize("filter", ["kalman", "madgwick"])
@pytest.mark.parametrize("axes", ["-x,-y,-z", "-x,y,z", "x,-y,-z", "y,x,z"])
def test_wrong_axes_are_named(filter, axes):
    recording = arm()
    assert run(recording, recording.gyro, filter, gyro_axes=axes)[1].keys() == {"gyro_axes"}


@pytest.mark.parametrize("filter", ["kalman", "madgwick"])
def test_a_negated_gyro_is_named_on_gentle_hills(filter):
    t = clock(90, 50)
    recording = drive(t, 2, 0, 0.12 * np.sin(0.6 * t), 0.05 * np.sin(0.9 * t), noise=(0.005, 0.5))
    assert "gyro_axes" in run(recording, -recording.gyro, filter)[1]
    assert "gyro_axes" not in run(recording, recording.gyro, filter)[1]


@pytest.mark.parametrize("arm_m", [0.3, 1.0, 2.0])
@pytest.mark.parametrize("swing_rad", [0.2, 0.8])
def test_a_swing_that_leans_the_force_the_other_way_is_no_negated_gyro(arm_m, swing_rad):
    t, pulsation = clock(60, 50), np.sqrt(2 * G / arm_m)
    roll = swing_rad * np.sin(pulsation * t)
    place = arm_m * np.c_[0 * t, np.sin(roll), -np.cos(roll)]
    shake = np.gradient(np.gradient(place, t, axis=0), t, axis=0)
    recording = drive(t, roll=roll, shake=shake)
    assert "gyro_axes" not in run(recording, recording.gyro)[1]


@pytest.mark.parametrize("rate_hz", [20, 200])
def test_a_still_gyro_in_degrees_is_named(rate_hz):
    recording = drive(clock(10, rate_hz))
    assert not run(recording, recording.gyro)[1]
    assert run(recording, np.degrees(recording.gyro))[1].keys() == {"gyro_in_degrees"}


@pytest.mark.parametrize("resolution", [1e-5, 0.001, 0.01])
def test_an_axis_that_is_stuck_from_the_start_is_named_and_left_out(resolution):
    recording = drive(clock(30), noise=(0.0005, 0.03))
    gyro = np.round(recording.gyro / resolution) * resolution
    gyro[:, 1] = np.radians(31)
    estimate, found = run(recording, gyro)
    assert found.keys() == {"gyro_frozen"}
    assert errors_deg(estimate, recording)[0][recording.t > 15].max() < 2


def test_a_steady_roll_on_a_coarse_gyro_is_no_stuck_axis():
    t = clock(30)
    recording = drive(t, roll=0.54 * t, bias=(0, 0, 0), noise=(0.0005, 0.03))
    assert not run(recording, np.round(recording.gyro, 2))[1]
