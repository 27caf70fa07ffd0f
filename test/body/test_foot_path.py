import contextlib

import numpy as np
import pytest
from body_support import rows_of
from scipy.io import loadmat

from benchmarks import walk as real_walks
from marg_fusion import MargFusionError
from marg_fusion.body import foot_path
from marg_fusion.body.foot import zero_velocity
from marg_fusion.recordings import read_recording
from marg_fusion.simulation import motions
from marg_fusion.simulation.bodies import walking
from marg_fusion.simulation.simulator import Sensor, simulate

FLAWED = Sensor(gyro_bias=(0.01, -0.02, 0.015), accel_bias=(0.05, -0.05, 0.08))


def straight(count, step=(1.0, 0.0, 0.0), yaw_rad=0.0):
    return [(*np.multiply(step, i), yaw_rad) for i in range(count + 1)]


def record(footprints, rate_hz=100.0, rpy_rad=(0.3, 0.5, 0.0), **gait):
    stride_s = gait.get("swing_s", 0.7) + gait.get("stance_s", 0.4)
    motion = motions.mounted(walking(footprints, **gait), (0.0, 0.0, 0.05), rpy_rad)
    return simulate(motion, 3.0 + stride_s * len(footprints), rate_hz, FLAWED)


def walk(recording, **parameters):
    return foot_path(*recording.samples, **parameters)


@pytest.mark.parametrize(
    "gait",
    [
        {},
        {"rate_hz": 50.0},
        {"rate_hz": 1000.0},
        {"rpy_rad": (2.5, -1.5, 2.0)},
        {"start_s": 0.7},
        {"swing_s": 0.5, "stance_s": 0.15},
        {"pitch_rad": 0.0, "lift_m": 0.0, "swing_s": 1.2},  # A glide: no turn betrays it.
    ],
    ids=str,
)
def test_three_strides_of_a_metre_measure_three_metres(gait):
    path = walk(record(straight(3), **gait))
    assert [stride.length_m for stride in path.strides] == pytest.approx([1, 1, 1], rel=0.02)
    assert path.distance_m == pytest.approx(3.0, rel=0.01)
    assert path.position[-1] == pytest.approx([3, 0, 0], abs=0.06)


@pytest.mark.parametrize("step", [(0.56, 0.0, 0.34), (0.56, 0.0, -0.34), (1.2, 0.0, 0.03)])
def test_stairs_and_gentle_ramps_keep_their_height(step):
    path = walk(record(straight(10, step)))
    assert path.position[-1, 2] == pytest.approx(10 * step[2], abs=0.04)
    assert [stride.rise_m for stride in path.strides] == pytest.approx([step[2]] * 10, abs=0.01)


def test_a_path_that_nearly_closes_is_left_open():
    angles = np.linspace(0.0, 2 * np.pi - 0.15, 15)
    path = walk(record([(3 * np.sin(a), 3 - 3 * np.cos(a), 0.0, a) for a in angles]))
    assert path.position[-1] == pytest.approx([-0.448, 0.034, 0.0], abs=0.06)


def test_the_field_sets_north_and_else_the_sensor_starts_at_initial_yaw():
    recording = record(straight(3, (0.0, 1.0, 0.0), np.pi / 2))
    assert walk(recording).position[-1] == pytest.approx([0, 3, 0], abs=0.08)
    assert walk(recording, use_mag=False).position[-1] == pytest.approx([3, 0, 0], abs=0.06)
    turned = walk(recording, use_mag=False, initial_yaw=np.pi)
    assert turned.position[-1] == pytest.approx([-3, 0, 0], abs=0.06)


def test_standing_still_goes_nowhere():
    path = walk(simulate(motions.still(), 10.0, sensor=FLAWED))
    assert path.strides == ()
    assert np.abs(path.position).max() < 0.002


def test_bad_and_repeated_samples_are_bridged():
    recording = rows_of(record(straight(3), 200.0), np.repeat(np.arange(1400), 2))
    recording.gyro[100::314] = np.nan
    recording.accel[1300:1302] = np.inf
    path = walk(recording)
    assert path.position.shape == (2800, 3)
    assert path.distance_m == pytest.approx(3.0, rel=0.02)


def test_the_stride_in_a_gap_is_left_out_with_a_warning():
    recording = record(straight(5))
    with pytest.warns(UserWarning, match="missing in 1 place.* 5.0"):
        path = walk(rows_of(recording, (recording.t < 5.05) | (recording.t > 6.05)), use_mag=False)
    assert path.position[-1] == pytest.approx([4, 0, 0], abs=0.06)


def test_wrong_units_are_refused_until_they_are_corrected():
    t, gyro, accel, _ = record(straight(3)).samples
    with pytest.raises(MargFusionError, match="accel_scale"):
        foot_path(t, gyro, accel / 9.80665)
    with pytest.raises(MargFusionError, match="unit of the stamps"):
        foot_path(t * 1000, gyro, accel)
    with pytest.raises(MargFusionError, match="constant_dt"):
        foot_path(t.round(1), gyro, accel)
    cured = foot_path(t.round(1), gyro, accel / 9.80665, accel_scale=9.80665, constant_dt=0.01)
    assert cured.distance_m == pytest.approx(3.0, rel=0.01)


@pytest.mark.filterwarnings("ignore:the foot never rests")
def test_a_sensor_that_is_not_on_a_foot_is_refused():
    with pytest.raises(MargFusionError, match="never stands still"):
        walk(simulate(motions.spin((0.0, 2.0, 1.0)), 5.0))


def test_a_long_walk_is_solved_in_blocks_without_a_seam(monkeypatch):
    recording = record(straight(30))
    whole = walk(recording).position
    monkeypatch.setattr(zero_velocity, "BLOCK_KNOTS", 400)
    monkeypatch.setattr(zero_velocity, "MARGIN_KNOTS", 300)
    assert walk(recording).position == pytest.approx(whole, abs=0.03)


def test_the_bias_may_be_measured_after_the_walk():
    recording = simulate(walking(straight(8), start_s=-0.3), 12.0, sensor=FLAWED)
    path = walk(recording, use_mag=False)
    headings = [np.arctan2(*np.diff(path.position[[row, row + 110], 1::-1].T)) for row in (60, 610)]
    assert headings[0] == pytest.approx(headings[1], abs=0.01)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(8))
def test_wild_readings_and_gaps_give_a_finite_path_or_a_refusal(seed):
    random = np.random.default_rng(seed)
    t, gyro, accel, _ = record(straight(3)).samples
    for readings in (gyro, accel):
        start = random.integers(len(t))
        wild = readings[start : start + int(10 ** random.uniform(0, 2.5))]
        wild[:] = random.normal(0.0, 10 ** random.uniform(-3, 3.5), wild.shape)
    t[-1 - seed :] += 1.0
    with contextlib.suppress(MargFusionError):
        assert np.isfinite(foot_path(t, gyro, accel).position).all()


@pytest.mark.filterwarnings("ignore:the foot is not planted for 3.0 s")
@pytest.mark.parametrize(
    ("trial", "most_m"),
    [
        pytest.param("2017-11-22-11-27-30", (0.05, 0.1), id="walking"),
        pytest.param("2017-11-27-11-22-22", (0.15, 0.4), id="running"),
        pytest.param("2018-02-09-11-18-04", (0.15, 0.5), id="slow steps"),
    ],
)
def test_real_gaits_follow_vicon_with_one_setting(shared, trial, most_m):
    errors_m = real_walks.errors_m(shared / f"data/foot/vicon/pyshoe-{trial}.npz")
    assert np.less(errors_m, most_m).all()


def test_a_real_hip_is_not_taken_for_a_foot(shared):
    suit = loadmat(shared / "data/body/full_body.mat", simplify_cells=True)
    with pytest.warns(UserWarning, match="not planted for"):
        foot_path(suit["t"], suit["hip"]["gyr"], suit["hip"]["acc"])


def test_the_real_loop_closes(shared):
    path = walk(read_recording(shared / "data/gait/short_walk.csv"))
    assert len(path.strides) == 16
    assert 22.0 < path.distance_m < 26.0
    assert np.linalg.norm(path.position[-1]) < 0.1


def test_two_real_feet_walk_equally_far(shared):
    suit = loadmat(shared / "data/body/full_body.mat", simplify_cells=True)
    left, right = (
        foot_path(suit["t"], suit[name]["gyr"], suit[name]["acc"]).distance_m
        for name in ("foot_left", "foot_right")
    )
    assert left > 60.0
    assert left == pytest.approx(right, abs=1.7)  # One stride.
