"""Frames, time, units and bad samples, which the pipeline handles for every filter."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from marg_fusion import FILTERS, create_filter, fuse, rotation
from marg_fusion.analysis.scoring import errors_deg
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import PERFECT, Sensor, simulate

every_filter = pytest.mark.parametrize("name", FILTERS)
INTEGRATING = [name for name in FILTERS if name != "fqa"]
GENTLE = motions.between(motions.hand_held(0.5, 0.0, 0.15), 2.0)
YEARS_S = 3e8


def quiet_run(name, recording, **parameters):
    return create_filter(name, **parameters).run(*recording.samples)


def keys(estimate):
    return {finding.key for finding in estimate.findings}


def apart_deg(first, second):
    return np.degrees(rotation.angle_between(first, second))


@every_filter
def test_level_with_the_field_along_y_and_down_is_zero_yaw(name):
    live = create_filter(name)
    live.update(0.0, (0, 0, 0), (0, 0, 9.81), (0, 2e-5, -4e-5))
    assert apart_deg(live.orientation, (1, 0, 0, 0)) < 1e-6


@every_filter
@pytest.mark.parametrize("world_frame", ["enu", "nwu", "ned"])
@pytest.mark.parametrize("initial_yaw", [0.0, 1.2])
def test_without_a_field_yaw_starts_as_told(name, world_frame, initial_yaw):
    live = create_filter(name, initial_yaw=initial_yaw, world_frame=world_frame)
    for step in range(3):
        live.update(step / 100, (0, 0, 0), (0.2, 0.3, 9.8))
        assert rotation.to_rpy(live.orientation)[2] == pytest.approx(initial_yaw, abs=1e-3)


@every_filter
@pytest.mark.parametrize("rpy", [(np.pi, 0, 1), (0, np.pi / 2, 0), (-np.pi / 2, 0, -np.pi / 2)])
def test_any_pose_is_right_from_the_first_output(name, rpy):
    recording = simulate(motions.still(rpy), 0.5, sensor=PERFECT)
    assert apart_deg(quiet_run(name, recording).orientation, recording.truth).max() < 0.3


@every_filter
def test_a_first_field_reading_that_comes_late_sets_the_heading_at_once(name):
    recording = simulate(motions.still((0.3, 0.2, 2.5)), 3, sensor=PERFECT)
    recording.mag[:100] = np.nan
    assert apart_deg(quiet_run(name, recording).orientation, recording.truth)[100:].max() < 0.5


@pytest.mark.parametrize(
    ("wrong", "cure"),
    [
        (np.diag([-1, 1, 1]), "-x,y,z"),
        (np.diag([1, 1, -1]), "x, y, -z"),
        (np.eye(3)[[1, 0, 2]], "YXZ"),
        (np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]]), "y,-x,z"),
    ],
)
def test_wrong_magnetometer_axes_spare_tilt_are_named_and_can_be_mapped(wrong, cure):
    clean = simulate(motions.between(motions.hand_held(), 3.0), 60)
    recording = replace(clean, mag=clean.mag @ wrong.T)
    with pytest.warns(UserWarning, match="mag_axes"):
        estimate = fuse(*recording.samples)
    without_field = fuse(*clean.samples[:3])
    assert errors_deg(estimate.orientation, without_field.orientation)[:, 2].max() < 0.5
    cured = fuse(*recording.samples, mag_axes=cure)
    assert cured.orientation == pytest.approx(fuse(*clean.samples).orientation)
    assert not cured.findings


@every_filter
def test_a_leap_of_years_changes_nothing(name):
    clean = simulate(GENTLE, 10)
    estimate = quiet_run(name, replace(clean, t=clean.t + YEARS_S * (clean.t > 5)))
    assert apart_deg(estimate.orientation, quiet_run(name, clean).orientation).max() < 0.3
    assert keys(estimate) == {"stamp_leap"}


@every_filter
@pytest.mark.parametrize("wild", [0.0, 2e9, np.nan, np.inf])
def test_one_wild_stamp_changes_nothing(name, wild):
    clean = simulate(GENTLE, 10)
    t = clean.t + 1.7e9
    t[500] = wild
    estimate = quiet_run(name, replace(clean, t=t))
    assert apart_deg(estimate.orientation, quiet_run(name, clean).orientation).max() < 0.6


@every_filter
def test_each_loop_of_a_bag_gives_the_same_result(name):
    recording = simulate(GENTLE, 10)
    live = create_filter(name)
    first, second = live.run(*recording.samples), live.run(*recording.samples)
    assert apart_deg(first.orientation, second.orientation).max() < 0.3
    assert keys(second) == {"stamp_rewind"}


@every_filter
def test_a_new_pose_after_a_long_silence_is_taken_at_once(name):
    live = create_filter(name)
    live.run(*simulate(motions.still(), 3, sensor=PERFECT).samples)
    after = simulate(motions.still((2.0, 0.3, 1.0)), 1, sensor=PERFECT)
    estimate = live.run(after.t + 60, *after.samples[1:])
    assert apart_deg(estimate.orientation, after.truth).max() < 0.3


def swapped(t, random):
    t = t.copy()
    for index in random.choice(len(t) - 2, 40, replace=False) + 1:
        t[[index, index + 1]] = t[[index + 1, index]]
    return t


STAMP_FAULTS = {
    "bursts": (lambda t, _: np.repeat(t[7::8], 8), "stamp_disorder"),
    "batched arrival": (lambda t, _: np.repeat(t[7::8], 8) + t % 0.08 / 500, "stamp_disorder"),
    "jitter": (lambda t, random: t + random.uniform(-0.0045, 0.0045, len(t)), "stamp_jitter"),
    "heavy jitter": (lambda t, random: t + random.normal(0, 0.01, len(t)), "stamp_disorder"),
    "out of order": (swapped, "stamp_disorder"),
    "all zero": (lambda t, _: 0 * t, "stamp_stuck"),
}


@pytest.mark.parametrize("name", INTEGRATING)
@pytest.mark.parametrize("sensor", [PERFECT, Sensor()], ids=["perfect", "noisy"])
@pytest.mark.parametrize("fault", STAMP_FAULTS)
def test_faulty_stamps_lose_no_rotation(name, sensor, fault):
    clean = simulate(motions.between(motions.spin((0, 0, 0.5)), 2.0, 14.0), 20, 100, sensor)
    spoil, key = STAMP_FAULTS[fault]
    recording = replace(clean, t=spoil(clean.t, np.random.default_rng(0)), mag=None)
    estimate = quiet_run(name, recording, use_mag=False)
    expected = quiet_run(name, clean, use_mag=False)
    assert apart_deg(estimate.orientation, expected.orientation)[-1] < 1.0
    assert key in keys(estimate)


@pytest.mark.parametrize("skipped", [0.25, 0.5])
def test_a_log_that_skips_samples_is_not_advised_a_fixed_step(skipped):
    clean, random = simulate(GENTLE, 10, 250), np.random.default_rng(0)
    kept = random.random(len(clean.t)) > skipped
    t = clean.t + random.normal(0, 5e-5, len(clean.t))
    estimate = fuse(t[kept], clean.gyro[kept], clean.accel[kept], filter="madgwick")
    assert "stamp_skips" in keys(estimate)
    assert not any("constant_dt" in finding.message for finding in estimate.findings)


@pytest.mark.parametrize("periods_s", [(0.1, 0.002), (0.002, 0.1), (5.0, 0.01)])
def test_a_change_of_rate_loses_no_rotation(periods_s):
    t = np.cumsum(np.repeat(periods_s, (20, 1000)))
    gyro, accel = np.tile((0, 0, 0.3), (1020, 1)), np.tile((0, 0, 9.8), (1020, 1))
    live = create_filter(use_mag=False, latency=0.0)
    turned = live.run(t, gyro, accel).orientation[-1]
    lost_rad = rotation.angle_between(turned, rotation.from_rpy((0, 0, 0.3 * (t[-1] - t[0]))))
    assert lost_rad < 0.3 * max(periods_s) * 8
    live.run(t[-1] + periods_s[1] * np.arange(1, 1021), gyro, accel)
    assert {f.key for f in live.findings(within_s=500 * periods_s[1])} <= {"bias_unmeasured"}


def test_constant_dt_stands_in_for_stamps():
    clean = simulate(GENTLE, 10, 400)
    estimate = fuse(0 * clean.t, *clean.samples[1:], constant_dt=1 / 400)
    assert apart_deg(estimate.orientation, clean.truth)[400:].max() < 1.0
    assert not estimate.findings


def test_a_message_sent_twice_counts_once():
    clean = simulate(GENTLE, 10)
    twice = np.sort(np.r_[np.arange(1000), np.arange(5, 1000, 7)])
    estimate = fuse(*(column[twice] for column in clean.samples), filter="madgwick")
    expected = fuse(*clean.samples, filter="madgwick")
    assert apart_deg(estimate.orientation, expected.orientation[twice]).max() < 0.2


@every_filter
def test_a_gap_at_rest_causes_no_jump(name):
    clean = simulate(motions.still((0.2, 0.1, 1.0)), 10, sensor=Sensor(1e-4, 1e-4, 1e-9))
    kept = (clean.t < 8) | (clean.t > 8.8)
    estimate = create_filter(name).run(*(column[kept] for column in clean.samples))
    assert apart_deg(estimate.orientation, clean.truth[kept]).max() < 0.5


@every_filter
def test_tilt_is_still_followed_when_the_gyro_dies(name):
    recording = simulate(motions.between(motions.spin((0.2, 0, 0)), 5.0, 8.0), 20)
    recording.gyro[300:] = np.nan
    estimate = quiet_run(name, recording, use_mag=False)
    assert errors_deg(estimate.orientation, recording.truth)[-1, 2] < 2.0
    assert "bad_gyro" in keys(estimate)


def test_a_bad_reading_now_and_then_does_not_hide_rest():
    recording = simulate(motions.still(), 5, sensor=Sensor(gyro_bias=(0.03, -0.02, 0.05)))
    recording.gyro[25::50] = np.nan
    assert fuse(*recording.samples[:3]).gyro_bias[-1, 2] == pytest.approx(0.05, abs=1e-3)


def test_a_gap_is_bridged_and_reported():
    clean = simulate(GENTLE, 20)
    kept = (clean.t < 8) | (clean.t > 8.5)
    estimate = fuse(*(column[kept] for column in clean.samples))
    assert apart_deg(estimate.orientation, clean.truth[kept])[-500:].max() < 1.0
    assert estimate.covariance[800, 0, 0] > 10 * estimate.covariance[799, 0, 0]
    assert keys(estimate) == {"gap"}


@pytest.mark.parametrize("rate_hz", [0.5, 5])
def test_a_slow_sensor_is_no_fault(rate_hz):
    recording = simulate(motions.spin((0, 0, 0.3)), 60, rate_hz, PERFECT)
    estimate = fuse(*recording.samples[:3], latency=0.0)
    assert apart_deg(estimate.orientation, recording.truth).max() < 0.1
    assert keys(estimate) == {"bias_unmeasured"}


@pytest.mark.parametrize("name", INTEGRATING)
def test_a_magnetometer_that_pauses_is_reported_and_taken_up_again(name):
    recording = simulate(GENTLE, 30, sensor=Sensor(mag_every=5))
    recording.mag[500:1500] = np.nan
    live = create_filter(name)
    live.run(*(column[:1400] for column in recording.samples))
    assert [finding.key for finding in live.findings()] == ["mag_silent"]
    estimate = live.run(*(column[1400:] for column in recording.samples))
    assert np.median(apart_deg(estimate.orientation, recording.truth[1400:])[-500:]) < 2.0
    assert "mag_silent" not in [finding.key for finding in live.findings()]


@pytest.mark.parametrize("motion", [GENTLE, motions.hand_held()], ids=["gentle", "lively"])
@pytest.mark.parametrize("use_mag", [True, False])
@pytest.mark.parametrize(
    ("sensor", "factor", "key"),
    [
        ("gyro", 180 / np.pi, "gyro_in_degrees"),
        ("accel", 1 / 9.80665, "accel_in_g"),
        ("accel", 1000 / 9.80665, "accel_in_milli_g"),
    ],
)
def test_wrong_units_are_named_and_a_scale_cures_them(motion, use_mag, sensor, factor, key):
    clean = simulate(motion, 12)
    recording = replace(clean, **{sensor: getattr(clean, sensor) * factor})
    with pytest.warns(UserWarning, match=f"{sensor}_scale"):
        assert key in keys(fuse(*recording.samples, use_mag=use_mag))
    cured = fuse(*recording.samples, use_mag=use_mag, **{f"{sensor}_scale": 1 / factor})
    assert keys(cured) <= {"bias_unmeasured"}
    expected = fuse(*clean.samples, use_mag=use_mag)
    assert apart_deg(cured.orientation, expected.orientation).max() < 1e-6


@pytest.mark.parametrize("motion", [motions.still(), motions.hand_held(), motions.pendulum(0.5)])
def test_removed_gravity_is_named(motion):
    clean = simulate(motion, 12)
    gravity = rotation.rotate(rotation.conjugate(clean.truth), (0, 0, 9.80665))
    assert "gravity_removed" in keys(
        quiet_run("kalman", replace(clean, accel=clean.accel - gravity))
    )


def test_real_recordings_raise_no_false_alarm(broad):
    for name, trial in broad.items():
        allowed = set() if "undisturbed" in name else {"field_disturbed"}
        assert keys(fuse(*trial.samples)) <= allowed, name


@every_filter
@pytest.mark.parametrize("sensor", ["gyro", "accel", "mag"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e30, 0.0])
@pytest.mark.parametrize("index", [0, 400])
def test_a_bad_reading_is_skipped(name, sensor, value, index):
    if (sensor, value) == ("gyro", 0.0):
        value = -1e30  # Zero is a good rate.
    clean = simulate(GENTLE, 6, sensor=PERFECT)
    spoilt = getattr(clean, sensor).copy()
    spoilt[index] = value
    if value != 0.0:
        spoilt[index, 0] = 1.0
    estimate = quiet_run(name, replace(clean, **{sensor: spoilt}))
    expected = quiet_run(name, clean)
    assert np.isfinite(estimate.covariance).all()
    after = slice(index + (index == 0 or name == "fqa"), None)  # They have nothing to go by there.
    assert apart_deg(estimate.orientation, expected.orientation)[after].max() < 0.6
    assert keys(estimate) == {f"bad_{sensor}"}


@pytest.mark.parametrize("name", INTEGRATING)
def test_free_fall_is_ridden_out_on_the_gyro(name):
    clean = simulate(GENTLE, 8)
    accel = clean.accel.copy()
    accel[400:500] = np.random.default_rng(0).normal(0, 0.05, (100, 3))
    estimate = quiet_run(name, replace(clean, accel=accel), use_mag=False)
    assert errors_deg(estimate.orientation, clean.truth)[400:, 2].max() < 1.5


NUMBER = st.one_of(st.floats(), st.floats(-20, 20), st.sampled_from([0.0, 9.81, 149.0, 1e-14]))
ROW = st.tuples(*[NUMBER] * 10)
RECOVERY = simulate(motions.between(motions.hand_held(0.5, 0.0, 0.1), 40.0), 100, 50)


@every_filter
@settings(max_examples=25, phases=[Phase.generate])
@given(
    rows=st.lists(ROW, min_size=1, max_size=30),
    repeats=st.sampled_from([1, 20]),
    lead=st.booleans(),
)
def test_no_input_wedges_a_filter(name, rows, repeats, lead):
    live = create_filter(name)
    if lead:
        live.run(*(column[:200] for column in RECOVERY.samples))
    junk = np.tile(rows, (repeats, 1))
    if repeats > 1:  # Stamps that look sound let the junk through to the filter.
        junk[:, 0] = 4 + np.arange(len(junk)) / 50
    estimate = live.run(junk[:, 0], junk[:, 1:4], junk[:, 4:7], junk[:, 7:])
    assert np.linalg.norm(estimate.orientation, axis=1) == pytest.approx(1.0, abs=1e-9)
    assert np.isfinite(estimate.gyro_bias).all()
    assert np.isfinite(estimate.covariance).all()
    estimate = live.run(RECOVERY.t + 4 + len(junk) / 50, *RECOVERY.samples[1:])
    assert np.median(apart_deg(estimate.orientation, RECOVERY.truth)[-500:]) < 3.0
