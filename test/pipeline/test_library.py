"""`fuse` and `create_filter` as a programmer meets them."""

import numpy as np
import pytest

from marg_fusion import FILTERS, MargFusionError, create_filter, fuse, rotation
from marg_fusion.analysis.scoring import score
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import PERFECT, Sensor, simulate

BIAS = (0.02, -0.01, 0.03)
GENTLE = simulate(
    motions.between(motions.hand_held(0.5, 0.0, 0.1), 3.0), 20, 100, Sensor(gyro_bias=BIAS)
)


def apart_deg(first, second):
    return np.degrees(rotation.angle_between(first, second))


def part(start, stop):
    return (column[start:stop] for column in GENTLE.samples)


def test_the_default_filter_is_kalman():
    assert (fuse(*GENTLE.samples).orientation == fuse(*GENTLE.samples, "kalman").orientation).all()


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("count", [0, 1, 2, 5])
def test_short_lists_give_a_row_for_each_sample(count, smooth):
    estimate = fuse(list(range(count)), [[0, 0, 0]] * count, [[0, 0, 10]] * count, smooth=smooth)
    assert estimate.orientation == pytest.approx(np.tile([1, 0, 0, 0], (count, 1)))
    assert estimate.gyro_bias.shape == (count, 3)
    assert estimate.covariance.shape == (count, 3, 3)
    assert estimate.at_rest.shape == estimate.gyro_clipped.shape == (count,)


def test_read_only_and_strided_arrays_are_taken():
    table = np.asfortranarray(np.column_stack(GENTLE.samples))
    table.flags.writeable = False
    estimate = fuse(table[:, 0], table[:, 1:4], table[:, 4:7], table[:, 7:])
    assert (estimate.orientation == fuse(*GENTLE.samples).orientation).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: create_filter("kalmann"), "one of kalman, madgwick"),
        (lambda: create_filter("madgwick", gian=0.1), "did you mean 'gain'"),
        (lambda: create_filter("madgwick", gain=-1), "from 0 to 10"),
        (lambda: create_filter("madgwick", gain=np.nan), "from 0 to 10"),
        (lambda: create_filter(gain=0.1), "'gain' belongs to madgwick"),
        (lambda: create_filter(use_mag="no"), "true or false"),
        (lambda: create_filter(mag_axes="x,x,z"), "once each"),
        (lambda: create_filter(gyro_scale=0), "must not hold a zero"),
        (lambda: create_filter(mag_soft_iron=[0] * 9), "invertible"),
        (lambda: create_filter(gyro_offset=[1, 2]), "list of 3"),
        (lambda: create_filter().update(0, (1, 2), (0, 0, 9)), "three numbers"),
        (lambda: fuse(GENTLE.t, GENTLE.gyro.T, GENTLE.accel), r"gyro must have shape \(2000, 3\)"),
        (lambda: fuse(GENTLE.t[:, None], GENTLE.gyro, GENTLE.accel), r"shape \(N,\)"),
        (lambda: fuse(["a"], [[0] * 3], [[0] * 3]), "array of numbers"),
    ],
)
def test_a_mistake_is_named_with_its_cure(call, words):
    with pytest.raises(MargFusionError, match=words):
        call()


@pytest.mark.parametrize("new", [name for name in FILTERS if name != "fqa"])
@pytest.mark.parametrize("old", ["kalman", "madgwick"])
def test_changing_the_filter_causes_no_jump(old, new):
    live = create_filter(old)
    before = live.run(*part(0, 1000))
    live.configure(new)
    after = live.run(*part(1000, 2000))
    both = np.r_[before.orientation, after.orientation]
    error = rotation.multiply(both, rotation.conjugate(GENTLE.truth))
    assert apart_deg(error[999:1100], error[1000:1101]).max() < 0.6
    assert after.gyro_bias[0] == pytest.approx(before.gyro_bias[-1], abs=1e-3)


def test_a_refused_change_changes_nothing():
    live = create_filter()
    live.run(*part(0, 1000))
    with pytest.raises(MargFusionError):
        live.configure("madgwick", yaw_offset=1.0, mag_axes="q")
    assert (
        live.run(*part(1000, 2000)).orientation == fuse(*GENTLE.samples).orientation[1000:]
    ).all()


@pytest.mark.parametrize("world_frame", ["enu", "ned"])
def test_zero_yaw_holds_against_the_field_until_reset(world_frame):
    recording = simulate(motions.still((0.2, 0.1, 1.0)), 10)
    live = create_filter(world_frame=world_frame)
    free = live.run(*(column[:500] for column in recording.samples))
    live.zero_yaw()
    live.run(*(column[500:] for column in recording.samples))
    assert rotation.to_rpy(live.orientation)[2] == pytest.approx(0.0, abs=0.01)
    live.reset()
    live.update(10.0, *(column[0] for column in recording.samples[1:]))
    assert apart_deg(live.orientation, free.orientation[0]) < 1e-6


@pytest.mark.parametrize(
    ("world_frame", "accel", "mag"),
    [
        ("enu", (0, 0, 9.8), (0, 20, -40)),
        ("nwu", (0, 0, 9.8), (20, 0, -40)),
        ("ned", (0, 0, -9.8), (20, 0, 40)),
    ],
)
def test_each_world_frame_has_its_own_identity_and_takes_the_yaw_offsets(world_frame, accel, mag):
    live = create_filter(world_frame=world_frame, yaw_offset=0.5, declination=0.2)
    live.update(0.0, (0, 0, 0), accel, mag)
    assert rotation.to_rpy(live.orientation) == pytest.approx((0, 0, 0.3), abs=1e-9)


def test_calibration_and_mounting_give_the_pose_of_the_robot():
    rpy, iron = (0.3, -1.0, 2.0), np.array([[1.1, 0.05, 0], [0.05, 0.9, 0.02], [0, 0.02, 1.0]])
    body = motions.between(motions.hand_held(0.5, 0.0, 0.1), 3.0)
    sensor = Sensor(
        0,
        0,
        0,
        BIAS,
        gyro_scale=2.0,
        accel_bias=(0.3, 0, 0),
        hard_iron=(1e-5, 2e-5, 0),
        soft_iron=iron,
    )
    estimate = fuse(
        *simulate(motions.mounted(body, rpy_rad=rpy), 10, sensor=sensor).samples,
        mounting_rpy=rpy,
        gyro_offset=BIAS,
        gyro_scale=0.5,
        accel_offset=(0.3, 0, 0),
        mag_offset=(1e-5, 0, 0),
        mag_bias_y=2e-5,
        mag_soft_iron=np.linalg.inv(iron),
    )
    expected = fuse(*simulate(body, 10, sensor=PERFECT).samples)
    assert apart_deg(estimate.orientation, expected.orientation).max() < 1e-3


def test_orientation_stddev_replaces_the_covariance():
    estimate = fuse(*GENTLE.samples, orientation_stddev=0.1)
    assert estimate.covariance == pytest.approx(np.tile(0.01 * np.eye(3), (2000, 1, 1)))


def test_stateless_is_fqa_whatever_the_filter():
    stateless = fuse(*GENTLE.samples, "madgwick", stateless=True, gain=0.3)
    assert (stateless.orientation == fuse(*GENTLE.samples, "fqa").orientation).all()


@pytest.mark.parametrize("world_frame", ["enu", "ned"])
def test_smoothing_mends_a_start_in_motion(world_frame):
    recording = simulate(motions.hand_held(reach_m=0.3), 40, sensor=Sensor(gyro_bias=BIAS))
    truth = recording.truth
    if world_frame == "ned":
        truth = rotation.multiply(rotation.from_rpy((np.pi, 0, np.pi / 2)), truth)
    causal = fuse(*recording.samples, world_frame=world_frame)
    smooth = fuse(*recording.samples, world_frame=world_frame, smooth=True)
    assert apart_deg(causal.orientation, truth)[:300].max() > 5.0
    assert apart_deg(smooth.orientation, truth)[:300].max() < 2.0
    assert apart_deg(smooth.orientation, truth).mean() < apart_deg(causal.orientation, truth).mean()
    assert smooth.gyro_bias[0] == pytest.approx(BIAS, abs=2e-3)


@pytest.mark.parametrize("name", FILTERS)
def test_smoothing_without_a_field_keeps_the_initial_yaw(name):
    estimate = fuse(*GENTLE.samples[:3], filter=name, smooth=True, initial_yaw=0.7)
    assert rotation.to_rpy(estimate.orientation[0])[2] == pytest.approx(0.7, abs=0.01)
    assert score(estimate.orientation, GENTLE.truth).inclination_deg < 1.0


def test_smoothing_warns_of_a_filter_that_it_does_not_suit():
    assert not fuse(*GENTLE.samples, smooth=True).findings
    with pytest.warns(UserWarning, match="made for the filter kalman"):
        estimate = fuse(*GENTLE.samples, filter="adaptive_gain", smooth=True)
    assert [finding.key for finding in estimate.findings] == ["smoothing_unsuited"]
