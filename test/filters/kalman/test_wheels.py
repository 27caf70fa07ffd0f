"""Wheel odometry as an aid, honest and lying."""

import numpy as np
import pytest
from error_support import errors_deg

from marg_fusion import MargFusionError, create_filter, fuse, rotation
from marg_fusion.simulation.driving import BIAS, clock, drive, every, line, warehouse, wheels

NOISE = (0.003, 0.1)


def run(recording, **aids):
    """The RMS tilt error after 5 s, the largest heading error, and the findings."""
    estimate = fuse(*recording.samples[:3], **aids)
    tilt, heading = errors_deg(estimate, recording)
    return (
        np.sqrt(np.mean(tilt[recording.t > 5] ** 2)),
        np.abs(heading).max(),
        {f.key for f in estimate.findings},
    )


@pytest.mark.parametrize("speed", [0.0, 0.5])
@pytest.mark.parametrize("bias_z", [0.0, 0.003, -0.01, 0.03])
def test_a_start_in_a_slow_turn_is_followed(speed, bias_z):
    t = clock(20)
    recording = drive(t, speed, 0.03, bias=(0.005, -0.004, bias_z))
    assert run(recording)[1] > 25
    aids = wheels(t, speed, 0.03)
    estimate = fuse(*recording.samples[:3], **aids)
    error = np.abs(errors_deg(estimate, recording)[1])
    # One even turn cannot tell a large bias from wheels that skid.
    allowed = 4 + 3 * np.degrees(np.sqrt(estimate.covariance[:, 2, 2])) * (abs(bias_z) > 0.005)
    assert (error < allowed).all()
    assert not estimate.at_rest.any()


@pytest.mark.parametrize("seed", range(3))
def test_an_hour_in_a_warehouse_with_slips_and_a_warming_gyro(seed):
    t = clock(3600, 50)
    speed, rate = warehouse(t, seed)
    recording = drive(t, speed, rate, noise=(0.001, 0.05), seed=seed)
    recording.gyro[:] += np.outer(1 - np.exp(-t / 900), [0.006, -0.004, 0.005])
    slip = (t % 97 < 2) & (t > 60)
    aids = wheels(t, speed + 0.4 * slip, rate + 0.3 * slip, seed=seed)
    tilt, heading = errors_deg(fuse(*recording.samples[:3], **aids), recording)
    assert abs(heading[-1]) < 3
    assert tilt[t > 5].max() < 1


@pytest.mark.parametrize("acceleration", [0.5, 2.0])
def test_lasting_acceleration_is_not_tilt(acceleration):
    t = clock(60)
    speed = 5 + acceleration * line(t, 0, 0, 8, 8, 30, 8, 38, 0)
    recording = drive(t, speed, noise=(0.005, 0.3))
    unaided = run(recording)[0]
    assert unaided > 1.2
    assert run(recording, speed=wheels(t, speed, 0)["speed"])[0] < 0.5 * unaided


def test_the_turn_rate_vetoes_a_bias_learnt_before_the_odometry_began():
    t = clock(90)
    rate = line(t, 10, 0.03, 11, 0)
    recording = drive(t, 0.5, rate)
    aids = {name: np.where(t > 12, aid, np.nan) for name, aid in wheels(t, 0.5, rate).items()}
    estimate = fuse(*recording.samples[:3], **aids)
    assert estimate.gyro_bias[900, 2] > 0.025
    assert np.abs(estimate.gyro_bias[7000:, 2] - BIAS[2]).max() < 0.003


def spinning(t, gyro_z, speed, rate):
    stuck = t % 40 > 32
    return wheels(t, speed + 0.5 * stuck, rate - 0.4 * stuck)


def creeping(t, gyro_z, speed, rate):
    return wheels(t, speed, rate + 0.03 * (t % 60 > 45))


def spiking(t, gyro_z, speed, rate):
    aids = wheels(t, speed, rate)
    aids["turn_rate"][::700], aids["turn_rate"][350::700], aids["speed"][::900] = 125, 3, 40
    aids["speed"][450::900] = np.inf
    return aids


def smoothed(values):
    return np.convolve(values, np.full(5, 0.2))[: len(values)]


LIES = {
    "spins against walls": (spinning, None),
    "creeps": (creeping, None),
    "spikes": (spiking, None),
    "stops": (
        lambda t, g, v, w: {k: np.where(t < 50, a, np.nan) for k, a in wheels(t, v, w).items()},
        None,
    ),
    "is dead": (lambda t, g, v, w: wheels(t, 0, 0), "turn_rate_rejected"),
    "freezes": (
        lambda t, g, v, w: wheels(t, *np.where(t < 40, [v, w], [[0.6], [0]])),
        "turn_rate_rejected",
    ),
    "has no turn rate": (
        lambda t, g, v, w: wheels(t, v, w) | {"turn_rate": 0 * t},
        "turn_rate_rejected",
    ),
    "is mirrored": (lambda t, g, v, w: wheels(t, -v, -w), "turn_rate_rejected"),
    "is in mm and degrees": (lambda t, g, v, w: wheels(t, 1000 * v, 57.3 * w), "speed_rejected"),
    "is in km/h": (lambda t, g, v, w: wheels(t, 3.6 * v, w), None),
    "skids": (lambda t, g, v, w: wheels(t, v, 1.5 * w), None),
    "copies the gyro": (
        lambda t, g, v, w: wheels(t, v, w) | {"turn_rate": every(g, 5)},
        "turn_rate_copied",
    ),
    "copies it smoothed": (
        lambda t, g, v, w: wheels(t, v, w) | {"turn_rate": every(smoothed(g), 5)},
        "turn_rate_copied",
    ),
}


@pytest.mark.parametrize("begin_s", [0, 9], ids=["parked", "under way"])
@pytest.mark.parametrize("lie", LIES)
def test_wheels_that_lie_spoil_nothing(lie, begin_s):
    t = clock(200)
    speed, rate = warehouse(t + begin_s, 1)
    rate += 0.03 * speed * np.sin(2 * t)  # Without it, an even straight would pass for rest.
    recording = drive(t, speed, rate, bias=(0.005, -0.004, 0.008), noise=NOISE)
    make, finding = LIES[lie]
    tilt, heading, findings = run(recording, **make(t, recording.gyro[:, 2], speed, rate))
    unaided_tilt, unaided_heading, _ = run(recording)
    assert tilt < unaided_tilt + 0.2
    assert heading < 1.2 * unaided_heading + 2
    assert finding is None or finding in findings


def test_honest_wheels_raise_no_finding():
    t = clock(300)
    motion = warehouse(t, 5)
    live = create_filter(use_mag=False)
    assert not live.run(*drive(t, *motion, noise=NOISE).samples, **wheels(t, *motion)).findings
    for name in ("speed", "turn_rate"):
        report = live.aid_reports()[name]
        assert report.readings == len(t) / 5
        assert report.rejected < 0.01 * report.readings


def test_the_sensor_may_face_any_way():
    t = clock(60)
    speed = 5 + line(t, 0, 0, 15, 15, 30, 15, 45, 0)
    recording = drive(t, speed, 0.05, noise=NOISE)
    rpy = (np.pi, 0.2, 2.0)
    turn = rotation.from_rpy(rpy)
    gyro, accel = (rotation.rotate(turn, readings) for readings in recording.samples[1:3])
    estimate = fuse(t, gyro, accel, wheels_rpy=rpy, **wheels(t, speed, 0.05))
    up = rotation.rotate(rotation.multiply(estimate.orientation, turn), [0, 0, 1])
    assert np.degrees(np.arccos(up[2500:, 2])).max() < 1


def test_update_gives_what_run_gives():
    t = clock(12)
    speed, rate = warehouse(t + 7, 1)
    recording = drive(t, speed, rate)
    aids = wheels(t, speed, rate) | {"velocity": every(np.c_[speed, 0 * t, 0 * t], 20)}
    aids["heading"] = every(0 * t, 30)
    live, poses = create_filter(use_mag=False), []
    for k in range(len(t)):
        given = {name: aid[k] for name, aid in aids.items() if not np.isnan(aid[k]).any()}
        live.update(t[k], recording.gyro[k], recording.accel[k], **given)
        poses.append(live.orientation)
    np.testing.assert_array_equal(poses, fuse(*recording.samples[:3], **aids).orientation)


def test_aids_of_nan_alone_change_nothing():
    recording = drive(clock(10), 0.5, 0.1)
    nan = np.full(1000, np.nan)
    aided = fuse(*recording.samples, speed=nan, heading=nan, velocity=np.c_[nan, nan, nan])
    np.testing.assert_array_equal(aided.orientation, fuse(*recording.samples).orientation)


def test_another_filter_ignores_aids_and_says_so():
    recording = drive(clock(10), 0.5, 0.03)
    with pytest.warns(UserWarning, match="ignored") as warned:
        aided = fuse(*recording.samples, filter="madgwick", **wheels(recording.t, 0.5, 0.03))
    assert len(warned) == 1
    np.testing.assert_array_equal(
        aided.orientation, fuse(*recording.samples, filter="madgwick").orientation
    )


@pytest.mark.parametrize(
    "aid", [{"speed": [1, 2]}, {"velocity": np.zeros(100)}, {"heading": "north"}]
)
def test_an_aid_of_the_wrong_shape_is_named(aid):
    recording = drive(clock(1))
    with pytest.raises(MargFusionError, match=next(iter(aid))):
        fuse(*recording.samples, **aid)
    with pytest.raises(MargFusionError, match="velocity"):
        create_filter().update(0, (0, 0, 0), (0, 0, 9.8), **aid)
