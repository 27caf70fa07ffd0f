"""Readings that look sound one by one and are not, each beside the sound case that looks alike."""

from dataclasses import replace

import numpy as np
import pytest

from marg_fusion import create_filter, rotation
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import PERFECT, Sensor, simulate

DEGREE = np.pi / 180
both_kinds = pytest.mark.parametrize("name", ["kalman", "madgwick"])
PARKED = simulate(motions.still(), 20)
TURNING = simulate(motions.between(motions.spin((0, 0, 0.35)), 4.0), 20)
WAVING = simulate(motions.between(motions.hand_held(), 3.0), 20)


def run(recording, name="kalman", use_mag=False, **parameters):
    return create_filter(name, use_mag=use_mag, **parameters).run(*recording.samples)


def keys(estimate):
    return {finding.key for finding in estimate.findings} - {"bias_unmeasured"}


def yaw_deg(estimate):
    return np.degrees(np.unwrap(rotation.to_rpy(estimate.orientation)[:, 2]))


def apart_deg(first, second):
    return np.degrees(rotation.angle_between(first.orientation, second.orientation))


def frozen(recording, sensors, rows=slice(1000, None), axes=slice(None)):
    changes = {sensor: getattr(recording, sensor).copy() for sensor in sensors}
    for values in changes.values():
        values[rows, axes] = values[rows.start, axes]
    return replace(recording, **changes)


def added(recording, sensor, rows, extra):
    values = getattr(recording, sensor).copy()
    values[rows] += extra
    return replace(recording, **{sensor: values})


def rounded(recording, gyro_step, accel_step=1e-9):
    gyro, accel = recording.gyro / gyro_step, recording.accel / accel_step
    return replace(recording, gyro=gyro.round() * gyro_step, accel=accel.round() * accel_step)


@both_kinds
def test_a_hung_bus_stops_the_turn_and_widens_the_covariance(name):
    estimate = run(frozen(TURNING, ("gyro", "accel")), name)
    assert keys(estimate) == {"gyro_frozen", "accel_frozen"}
    assert np.ptp(yaw_deg(estimate)[1000:]) < 8.0
    assert estimate.covariance[-1, 2, 2] > 0.5
    assert not estimate.at_rest[1000:].any()


@both_kinds
def test_a_sensor_that_thaws_is_believed_at_once(name):
    yaw = yaw_deg(run(frozen(TURNING, ("gyro", "accel"), slice(1000, 1300)), name))
    assert yaw[1400] - yaw[1299] == pytest.approx(np.degrees(0.35 * 1.01), abs=0.3)


@pytest.mark.parametrize("sensor", ["gyro", "accel"])
@pytest.mark.parametrize("axes", [0, 2, slice(2), slice(None)])
@pytest.mark.parametrize("recording", [PARKED, WAVING], ids=["parked", "waving"])
def test_one_sensor_or_one_axis_that_sticks_is_named(sensor, axes, recording):
    assert keys(run(frozen(recording, [sensor], axes=axes))) == {f"{sensor}_frozen"}


def test_a_stuck_axis_is_found_through_a_mounting():
    estimate = run(frozen(TURNING, ["gyro"], axes=2), mounting_rpy=(0.4, 0.3, 0.0))
    assert rotation.angle_between(estimate.orientation[1150], estimate.orientation[-1]) < 0.03


def test_a_gyro_that_dies_at_zero_is_named_once_the_sensor_tilts():
    assert "gyro_frozen" in keys(run(added(WAVING, "gyro", slice(250, None), -WAVING.gyro[250:])))


def test_an_axis_that_dies_at_zero_on_a_level_robot_is_named():
    dead = added(TURNING, "gyro", (slice(1000, None), 2), -TURNING.gyro[1000:, 2])
    assert keys(run(dead)) == {"gyro_frozen"}


def test_the_covariance_answers_for_the_time_before_a_freeze_is_found():
    hung = frozen(added(PARKED, "gyro", 1000, (0, 0, 3.0)), ("gyro", "accel"), slice(1000, 1040))
    estimate = run(hung)
    assert 20.0 < yaw_deg(estimate)[1050] < 3 * np.degrees(np.sqrt(estimate.covariance[1050, 2, 2]))


def test_an_axis_stuck_at_a_high_rate_is_not_taken_for_degrees():
    stuck = frozen(added(PARKED, "gyro", 1100, (0, 0, 70.0)), ["gyro"], slice(1100, None), 2)
    assert keys(run(stuck)) - {"gyro_clipped"} == {"gyro_frozen"}


def test_a_stuck_axis_of_the_field_is_named_but_not_a_compass_of_two():
    assert "mag_frozen" in keys(run(frozen(WAVING, ["mag"], axes=0), use_mag=True))
    assert "mag_frozen" not in keys(run(replace(WAVING, mag=WAVING.mag * (1, 1, 0)), use_mag=True))


def test_a_frozen_field_does_not_hold_the_heading():
    estimate = run(frozen(TURNING, ["mag"]), "madgwick", use_mag=True)
    assert keys(estimate) == {"mag_frozen"}
    assert np.ptp(yaw_deg(estimate)[1500:]) == pytest.approx(np.degrees(0.35 * 5), abs=2.0)


STOP_AND_GO = motions.between(motions.hand_held(), 0.0, 8.0)
STOPPING = simulate(STOP_AND_GO, 20, sensor=Sensor(gyro_bias=(0.01, -0.02, 0.01)))
QUIET = simulate(STOP_AND_GO, 20, sensor=Sensor(1e-5, 1e-4, gyro_bias=(0.01, -0.02, 0.01)))
UNCHANGING = {
    "no noise": simulate(STOP_AND_GO, 20, sensor=replace(PERFECT, gyro_bias=(0.01, 0.0, 0.02))),
    "no noise, circling": simulate(motions.between(motions.circle(1, 0.5), 2), 20, sensor=PERFECT),
    "zero at rest": replace(WAVING, gyro=WAVING.gyro * (np.abs(WAVING.gyro) > 0.01)),
    "zero until it turns": replace(TURNING, gyro=TURNING.gyro * (np.abs(TURNING.gyro) > 0.01)),
    "z zero until it turns": replace(
        TURNING, gyro=TURNING.gyro * (np.abs(TURNING.gyro) > (0, 0, 0.01))
    ),
    "z zero once it stops": replace(
        STOPPING, gyro=STOPPING.gyro * (np.abs(STOPPING.gyro) > (0, 0, 0.02))
    ),
    "two decimals": rounded(STOPPING, 0.01, 0.098),
    "quieter than its steps": rounded(QUIET, 0.061 * DEGREE, 0.0048),
    "polled too fast": replace(
        WAVING, gyro=np.repeat(WAVING.gyro[::10], 10, 0), accel=np.repeat(WAVING.accel[::10], 10, 0)
    ),
}


@pytest.mark.parametrize("case", UNCHANGING)
def test_sound_readings_that_stand_still_are_not_frozen(case):
    assert not keys(run(UNCHANGING[case]))


def test_a_long_clipped_spin_is_not_frozen():
    spin = motions.between(motions.spin((0, 0, 6.0)), 3.0, ramp_s=2.0)
    recording = simulate(spin, 10)
    assert keys(run(replace(recording, gyro=recording.gyro.clip(-4, 4)))) == {"gyro_clipped"}


@both_kinds
@pytest.mark.parametrize("recording", [PARKED, WAVING], ids=["parked", "waving"])
@pytest.mark.parametrize(
    "spikes",
    [
        {"gyro": (0, 0, -35.7)},
        {"gyro": (4.4, 0, 0)},
        {"accel": (157, 0, 0)},
        {"accel": (0, 0, -19.6)},
        {"gyro": (20, -31, 9), "accel": (-80, 40, 120)},
    ],
)
def test_a_spike_never_reaches_the_output(name, recording, spikes):
    spoilt = recording
    for sensor, spike in spikes.items():
        spoilt = added(spoilt, sensor, [900, 1200, 1203], spike)
    estimate = run(spoilt, name)
    assert keys(estimate) == {f"{sensor}_spike" for sensor in spikes}
    assert apart_deg(estimate, run(recording, name)).max() < 0.2


def test_a_spike_that_gets_through_does_not_hide_the_next():
    spoilt = added(PARKED, "gyro", slice(900, None, 20), (0, 0, 8.0))
    estimate = run(added(spoilt, "accel", 900, (5.0, 0, 0)))  # So the first is a knock.
    assert yaw_deg(estimate)[-1] == pytest.approx(np.degrees(0.08), abs=0.3)


@both_kinds
@pytest.mark.parametrize(
    ("rates", "jolt"), [([8.0], 5.0), ([6.0, 6.0], 0.0), ([9.0, 4.0, -2.0], 0.0)]
)
def test_a_knock_is_integrated(name, rates, jolt):
    rows = slice(900, 900 + len(rates))
    knocked = added(PARKED, "gyro", rows, np.outer(rates, (0, 0, 1)))
    estimate = run(added(knocked, "accel", 900, (jolt, 0, 0)), name)
    assert yaw_deg(estimate)[920] == pytest.approx(np.degrees(sum(rates) / 100), abs=0.2)
    assert not estimate.findings


@pytest.mark.parametrize("rate_deg_s", [8, 15, 30])
def test_degrees_are_told_on_a_level_floor_without_a_field(rate_deg_s):
    turning = simulate(motions.between(motions.spin((0, 0, rate_deg_s * DEGREE)), 3.0), 20)
    assert "gyro_in_degrees" in keys(run(replace(turning, gyro=turning.gyro / DEGREE)))


@pytest.mark.parametrize("rate", [2.5, 5.0, 8.2, 15.0])
@pytest.mark.parametrize("noise", [5e-5, 2e-4])
@pytest.mark.parametrize("ramp_s", [0.1, 1.0])
def test_an_even_spin_is_neither_degrees_nor_clipping(rate, noise, ramp_s):
    parked = simulate(motions.still(), 20, sensor=Sensor(gyro_noise=noise))
    rates = np.interp(parked.t, [3, 3 + ramp_s, 15, 15 + ramp_s], [0, rate, rate, 0])
    spinning = added(parked, "gyro", slice(None), np.outer(rates, (0, 0, 1)))
    assert not keys(run(rounded(spinning, 0.1 * DEGREE)))


def test_a_fast_spin_under_vibration_is_not_in_degrees():
    spin = motions.between(motions.spin((0, 0, 7.0)), 3.0)
    assert not keys(run(simulate(spin, 20, sensor=Sensor(gyro_noise=4e-3, accel_noise=0.05))))


def test_a_weaving_multirotor_is_not_in_degrees():
    roll_rate = 3.0 * np.cos(5.0 * PARKED.t)  # Its thrust stays on its own z axis.
    assert not keys(run(added(PARKED, "gyro", slice(None), np.outer(roll_rate, (1, 0, 0)))))


def test_hard_iron_is_not_blamed_on_the_axes():
    for seed in range(6):
        iron = np.random.default_rng(seed).normal(0.0, 60e-6, 3)
        recording = simulate(motions.hand_held(seed=seed), 30, sensor=Sensor(hard_iron=iron))
        assert "mag_axes" not in keys(run(recording, use_mag=True))


@pytest.mark.parametrize(("fall_s", "found"), [(0.05, set()), (2.5, set()), (4.0, {"bad_accel"})])
def test_weightlessness_is_a_fault_only_when_it_lasts(fall_s, found):
    rows = slice(800, 800 + round(100 * fall_s))
    assert keys(run(added(PARKED, "accel", rows, (0, 0, -9.8)))) == found


@pytest.mark.parametrize("factor", [1e-6, 1e-3, 500.0, 1e3, 1e6])
def test_stamps_in_the_wrong_unit_are_named(factor):
    assert keys(run(replace(WAVING, t=WAVING.t * factor))) == {"stamp_unit"}


@both_kinds
@pytest.mark.parametrize("wrap_s", [6.5536, 7.0])
def test_a_wrapped_counter_or_a_reboot_keeps_the_yaw(name, wrap_s):
    estimate = run(replace(TURNING, t=np.round(TURNING.t % wrap_s, 4)), name)
    assert apart_deg(estimate, run(TURNING, name)).max() < 0.2
    assert keys(estimate) == {"stamp_rewind"}


@pytest.mark.parametrize("firsts", [(0, 3, 3), (900, 0, 0), (3, 0, 0)])
def test_a_loop_is_known_wherever_the_listener_joined(firsts):
    live = create_filter(use_mag=False)
    passes = [live.run(*(column[first:] for column in TURNING.samples)) for first in firsts]
    fresh = run(TURNING)
    assert (
        apart_deg(passes[-1], replace(fresh, orientation=fresh.orientation[firsts[-1] :]))[-1] < 1
    )


@pytest.mark.parametrize("name", ["kalman", "madgwick", "fqa"])
@pytest.mark.parametrize("up", [*np.eye(3), *-np.eye(3), (1, 0.05, -0.05), (-1, 0.3, 0.1)])
def test_the_first_heading_does_not_hang_on_noise(name, up):
    poses = []
    for noise in np.random.default_rng(0).normal(0.0, 0.03, (20, 3)):
        live = create_filter(name)
        live.update(0.0, (0, 0, 0), 9.8 * np.asarray(up) + noise)
        poses.append(live.orientation)
    assert np.degrees(rotation.angle_between(np.array(poses), poses[0])).max() < 3.0
