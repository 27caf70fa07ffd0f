"""GNSS velocity and a given heading as aids, honest and wrong."""

import numpy as np
import pytest
from error_support import errors_deg

from marg_fusion import create_filter, fuse, rotation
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

T = clock(150)
SPEED = line(T, 10, 0, 18, 12, 50, 12, 55, 5, 70, 5, 80, 15)
RATE = line(
    T,
    30,
    0,
    32,
    0.15,
    40,
    0.15,
    42,
    0,
    58,
    0,
    60,
    -0.3,
    66,
    -0.3,
    68,
    0,
    100,
    0,
    102,
    0.1,
    120,
    0.1,
    122,
    0,
)
CAR = facing(drive(T, SPEED, RATE, noise=(0.004, 0.2)), 2.0)
YAW = np.unwrap(rotation.to_rpy(CAR.truth)[:, 2])


def run(recording, use_mag=False, **aids):
    """The estimate, and its errors of tilt and of true heading."""
    estimate = fuse(*recording.samples[: 3 + use_mag], **aids)
    tilt, heading = errors_deg(estimate, recording)
    return estimate, tilt, np.abs((heading + 180) % 360 - 180)


def heading_deviation_deg(estimate):
    return np.degrees(np.sqrt(estimate.covariance[:, 2, 2]))


def keys(estimate):
    return {finding.key for finding in estimate.findings}


@pytest.mark.parametrize("yaw_deg", range(0, 360, 45))
def test_acceleration_gives_true_heading_from_any_yaw(yaw_deg):
    car = facing(CAR, np.radians(yaw_deg))
    estimate, tilt, heading = run(car, velocity=gnss(car, SPEED))
    assert heading[T > 22].max() < 4
    assert heading[T > 70].max() < 2
    assert tilt[T > 5].max() < 1.2
    assert np.mean(heading[T > 1] < 2 * heading_deviation_deg(estimate)[T > 1]) > 0.95
    assert not estimate.findings


@pytest.mark.parametrize(("delay_s", "nth"), [(0.0, 5), (0.1, 10), (0.4, 20), (0.3, 100)])
def test_the_delay_is_estimated(delay_s, nth):
    live = create_filter(use_mag=False)
    velocity = gnss(CAR, SPEED, delay_s, nth)
    velocity[:, 2] = np.nan
    tilt, heading = errors_deg(live.run(*CAR.samples, velocity=velocity), CAR)
    assert live._velocity_delay_s() == pytest.approx(delay_s, abs=0.05)
    assert tilt[T > 30].max() < 0.7
    assert abs((heading[-1] + 180) % 360 - 180) < 2


def test_heading_is_unknown_until_there_is_acceleration():
    parked = facing(drive(clock(120)), 2.0)
    live = create_filter(use_mag=False)
    estimate = live.run(*parked.samples, velocity=gnss(parked, 0))
    assert heading_deviation_deg(estimate)[100:].min() > 90
    assert np.abs(rotation.to_rpy(estimate.orientation)[:, 2]).max() < 0.02
    assert "accelerated" in live.aid_reports()["velocity"].state


@pytest.mark.parametrize("backward", [False, True])
def test_on_wheels_a_slow_and_even_course_gives_heading(backward):
    t, speed = clock(60), -0.8 if backward else 0.8
    robot = facing(drive(t, speed, 0.05 * np.sin(0.5 * t), noise=(0.003, 0.1)), -2.5)
    aids = {"velocity": gnss(robot, speed), "speed": wheels(t, speed, 0)["speed"]}
    assert run(robot, **aids)[2][t > 20].max() < 5


def test_platform_ground_takes_the_course_for_heading():
    car = facing(drive(clock(20), 15, noise=(0.004, 0.2)), 1.0)
    assert run(car, velocity=gnss(car, 15), platform="ground")[2][800:].max() < 4


def test_an_outage_is_coasted_through():
    velocity = gnss(CAR, SPEED)
    velocity[(T > 75) & (T < 130)] = np.nan
    estimate, tilt, heading = run(CAR, velocity=velocity)
    assert tilt[T > 30].max() < 2
    assert heading[T > 70].max() < 3
    assert heading_deviation_deg(estimate)[12900] > heading_deviation_deg(estimate)[7400]


def spoilt(change):
    velocity = gnss(CAR, SPEED)
    return np.where(np.isnan(velocity), np.nan, change(velocity))


late = (T > 45)[:, None]
WRONG_VELOCITIES = {
    "spikes": lambda v: v + 30 * (np.arange(len(T)) % 700 == 0)[:, None],
    "freezes": lambda v: np.where(late, v[4500], v),
    "falls to zero": lambda v: v * ~late,
    "is always zero": lambda v: 0 * v,
    "turns to noise": lambda v: v + late * np.random.default_rng(0).normal(0, 5, v.shape),
    "is in the body frame": lambda v: np.outer(SPEED, [1, 0, 0]),
    "is in knots": lambda v: 1.94 * v,
    "is north, east, down": lambda v: v[:, [1, 0, 2]] * [1, 1, -1],
}


@pytest.mark.parametrize("fault", WRONG_VELOCITIES)
def test_a_wrong_velocity_spoils_little(fault):
    estimate, tilt, _ = run(CAR, velocity=spoilt(WRONG_VELOCITIES[fault]))
    unaided = run(CAR)[1]
    assert np.sqrt(np.mean(tilt**2)) < np.sqrt(np.mean(unaided**2)) + 0.3
    assert np.ptp(errors_deg(estimate, CAR)[1][T > 44]) < 7
    assert ("velocity_rejected" in keys(estimate)) == (fault != "spikes")


@pytest.mark.parametrize("declination", [0.0, 0.3])
def test_gnss_outranks_the_field_and_teaches_it_the_declination(declination):
    car = facing(CAR, 0.0)
    car.mag[:] = facing(CAR, 0.3).mag  # It points 0.3 rad east of north.
    velocity = gnss(car, SPEED)
    velocity[T > 90] = np.nan
    _, _, heading = run(car, use_mag=True, velocity=velocity, declination=declination)
    assert heading[900] == pytest.approx(np.degrees(0.3 - declination), abs=2)
    assert heading[T > 40].max() < 3


def test_smoothing_brings_true_heading_back_to_the_start():
    _, tilt, heading = run(CAR, velocity=gnss(CAR, SPEED, 0.35), smooth=True)
    assert heading.max() < 3
    assert tilt.max() < 0.7


def headings(delay_s=0.1, noise=0.005):
    noisy = np.interp(T - delay_s, T, YAW) + np.random.default_rng(0).normal(0, noise, len(T))
    return every((noisy + np.pi) % (2 * np.pi) - np.pi, 20)


@pytest.mark.parametrize(
    ("delay_s", "noise", "limit_deg"), [(0, 0.005, 0.5), (0.3, 0.005, 1), (0.1, 0.08, 3)]
)
def test_a_given_heading_is_followed_with_its_offset(delay_s, noise, limit_deg):
    aid = headings(delay_s, noise) + np.pi / 2
    estimate, tilt, heading = run(CAR, heading=aid, heading_offset=np.pi / 2, declination=0.2)
    assert heading[T > 3].max() < limit_deg
    assert np.mean(heading[T > 3] < 2 * heading_deviation_deg(estimate)[T > 3]) > 0.9
    assert np.abs(tilt - run(CAR)[1]).max() < 0.3
    assert not estimate.findings


def test_a_given_heading_measures_the_bias_under_way():
    t = clock(120)
    robot = drive(t, *warehouse(t + 9, 2, stops=False), bias=(0, 0, 0.02), noise=(0.003, 0.1))
    aid = np.where(t < 90, every(rotation.to_rpy(robot.truth)[:, 2], 20), np.nan)
    assert run(robot, heading=aid)[2][t > 10].max() < 1.5


@pytest.mark.parametrize(
    "spoil",
    [
        lambda h: h + 1.5 * ((T > 45) & (T < 65)),
        lambda h: np.where(T > 45, 0 * h + h[4500], h),
        lambda h: h * (T < 45),
        lambda h: h + (T > 45) * np.random.default_rng(0).uniform(-3, 3, len(T)),
    ],
    ids=["leaps", "freezes", "falls to zero", "turns to noise"],
)
def test_a_wrong_heading_is_rejected(spoil):
    estimate, _, heading = run(CAR, heading=spoil(headings()))
    assert heading[T > 3].max() < 3
    assert "heading_rejected" in keys(estimate)


def test_a_first_heading_that_was_wrong_is_given_up():
    assert run(CAR, heading=headings() + 2.0 * (T < 4))[2][T > 25].max() < 1


@pytest.mark.parametrize("seed", range(5))
def test_junk_in_every_aid_leaves_tilt_alone(seed):
    random = np.random.default_rng(seed)
    junk = random.normal(size=(6, len(T))) * 10.0 ** random.integers(-2, 4, (6, len(T)))
    junk[random.random(junk.shape) < 0.05] = random.choice([np.inf, 0.0, 1e300])
    junk[:, random.random(len(T)) < 0.9] = np.nan
    aids = dict(zip(("speed", "turn_rate", "heading"), junk, strict=False))
    estimate, tilt, _ = run(CAR, velocity=junk[3:].T, **aids)
    assert tilt[T > 10].max() < run(CAR)[1].max() + 1
    assert keys(estimate) >= {"speed_rejected", "velocity_rejected", "heading_rejected"}
    assert "diverged" not in keys(estimate)


SWAY = clock(120, 50)
SWAYING_SPEED = 3 + 2 * np.sin(0.5 * SWAY)
SWAYING = facing(drive(SWAY, SWAYING_SPEED, 0.3 * np.sin(0.3 * SWAY + 1)), 1.0)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("speed", -SWAYING_SPEED),
        ("speed", 3.6 * SWAYING_SPEED),
        ("speed", 0 * SWAY),
        ("velocity", gnss(SWAYING, SWAYING_SPEED, nth=10)[:, [1, 0, 2]]),
        ("heading", every(np.pi / 2 - rotation.to_rpy(SWAYING.truth)[:, 2], 5)),
    ],
    ids=["reversed", "km/h", "dead", "north first", "bearing"],
)
def test_an_aid_that_is_wrong_from_a_start_under_way_is_found_out(name, values):
    estimate, tilt, _ = run(SWAYING, **{name: values})
    unaided, later = run(SWAYING), SWAY > 15
    assert f"{name}_rejected" in keys(estimate)
    assert tilt[later].max() < unaided[1][later].max() + 0.5
    assert np.ptp(errors_deg(estimate, SWAYING)[1][later]) < 30
