"""Simulated flaws are recovered, and a fit that the data cannot support is refused."""

from dataclasses import replace

import numpy as np
import pytest
from sensor_cases import (
    BIAS,
    CIRCLING,
    FACES,
    IRON,
    SWAP,
    TUMBLING,
    fused_error,
    miswired,
    recorded,
    resting_on,
)

from marg_fusion import rotation
from marg_fusion.analysis.sensor.calibration_fits import calibrate
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import Sensor, field_offset, simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MOVED_MIDWAY = simulate(TUMBLING, 40.0, 100.0, Sensor(**IRON), field_offset((2e-5, 0, -2e-5), 20.0))


def alone(recording):
    return replace(recording, gyro=np.full_like(recording.gyro, np.nan))


def world_field(motion, parameters, **flaws):
    """The corrected field of a noiseless twin, in the world's axes."""
    twin = recorded(motion, mag_noise=0.0, **flaws)
    return rotation.rotate(twin.truth, Readings(twin, parameters).field[1])


def worst_heading_deg(motion, parameters, **flaws):
    east, north, _ = world_field(motion, parameters, **flaws).T
    return np.degrees(np.abs(np.arctan2(east, north)).max())


@pytest.mark.parametrize("skew", [0.0, 0.06])
def test_iron_is_recovered_for_attitudes_not_seen(skew):
    iron = IRON | {"soft_iron": IRON["soft_iron"] + skew * np.eye(3, k=1)}
    recording = recorded(gyro_bias=BIAS, mag_delay_s=0.02, **iron)
    found = calibrate(Readings(recording, {}))
    assert worst_heading_deg(motions.hand_held(2.0, seed=5), found.changes, **iron) < 1.0
    assert found.changes["mag_offset"] == pytest.approx(IRON["hard_iron"], abs=2e-7)
    assert found.changes["gyro_offset"] == pytest.approx(BIAS, abs=2e-4)
    assert found.mag.residual_after < 0.01 < 0.1 < found.mag.residual_before
    assert fused_error(recording, found.changes).heading_deg < 1.0


def test_spikes_and_a_long_rest_do_not_sway_the_fit():
    recording = recorded(motions.between(motions.hand_held(1.0), 200.0), 240.0, **IRON)
    recording.mag[::499] *= 3.0
    changes = calibrate(Readings(recording, {}), ["mag"]).changes
    assert worst_heading_deg(TUMBLING, changes, **IRON) < 1.0


def test_it_builds_on_units_axes_and_an_old_calibration():
    recording = miswired(recorded(gyro_bias=BIAS, **IRON))
    start = {
        "gyro_scale": np.pi / 180,
        "accel_scale": 9.80665,
        "mag_axes": "y,x,-z",
        "mag_scale": 1e-6,
        "mag_bias_x": 7.0,
        "mag_offset": (3.0, 2.0, 1.0),
        "mag_soft_iron": (1.2, 0.3, 0.0, 0.0, 1.0, 0.0, 0.0, 0.1, 0.8),
    }
    changes = calibrate(Readings(recording, start | {"mounting_rpy": (1.0, 0.5, 2.0)})).changes
    assert changes["gyro_offset"] == pytest.approx(np.degrees(BIAS), abs=0.01)
    assert fused_error(recording, start | changes).total_deg < 1.0


@pytest.mark.parametrize("mounting", [(0.0, 0.0, 0.0), (0.4, 2.0, 1.0)])
def test_planar_mode_recovers_heading_on_the_floor(mounting):
    motion = motions.mounted(CIRCLING, rpy_rad=mounting)
    recording = recorded(motion, gyro_bias=BIAS, **IRON)
    changes = calibrate(Readings(recording, {}), planar=True).changes
    assert worst_heading_deg(motion, changes, **IRON) < 1.0
    # On a curve the filter's own tilt error would show too, so this turn is on the spot.
    on_the_spot = motions.mounted(motions.spin((0.0, 0.0, 0.5)), rpy_rad=mounting)
    assert fused_error(recorded(on_the_spot, gyro_bias=BIAS, **IRON), changes).heading_deg < 1.0


def test_a_field_that_changes_and_a_gyro_that_drifts_are_allowed_for():
    drifting = replace(MOVED_MIDWAY, gyro=MOVED_MIDWAY.gyro + BIAS)
    changes = calibrate(Readings(drifting, {}), ["mag"]).changes
    assert worst_heading_deg(TUMBLING, changes, **IRON) < 1.0


def test_a_third_of_a_turn_shows_the_level_hard_iron():
    motion = motions.between(motions.circle(0.5, 0.1), 4.0)
    recording = recorded(motion, 25.0, hard_iron=IRON["hard_iron"])
    changes = calibrate(Readings(recording, {}), ["mag"]).changes
    assert changes == {"mag_offset": pytest.approx((30e-6, -55e-6, 0.0), abs=5e-7)}


@pytest.mark.parametrize("motion", [TUMBLING, CIRCLING])
def test_a_second_calibration_changes_nothing(motion):
    readings = Readings(recorded(motion, **IRON), {})
    again = calibrate(readings.changed(calibrate(readings, ["mag"]).changes), ["mag"])
    assert again.mag
    assert not again.changes


def test_noise_hides_no_soft_iron_on_the_level():
    changes = calibrate(Readings(recorded(CIRCLING, mag_noise=3e-7, **IRON), {}), ["mag"]).changes
    assert worst_heading_deg(CIRCLING, changes, **IRON) < 1.5


def test_a_gyro_at_fault_leaves_the_fit_to_the_shape():
    recording = recorded(**IRON)
    changes = calibrate(Readings(replace(recording, gyro=2 * recording.gyro), {}), ["mag"]).changes
    assert worst_heading_deg(TUMBLING, changes, **IRON) < 1.0


def test_a_dip_that_is_not_needed_is_not_used():
    with pytest.warns(UserWarning, match="--dip was not used"):
        changes = calibrate(Readings(recorded(**IRON), {}), ["mag"], dip_rad=0.0).changes
    assert changes["mag_offset"] == pytest.approx(IRON["hard_iron"], abs=2e-7)


def test_wrong_axes_are_warned_of():
    recording = recorded(**IRON)
    with pytest.warns(UserWarning, match="axes disagree"):
        assert calibrate(Readings(replace(recording, mag=recording.mag @ SWAP), {})).mag


def test_the_dip_gives_planar_mode_the_vertical_offset():
    readings = Readings(recorded(CIRCLING, hard_iron=IRON["hard_iron"]), {})
    without = calibrate(readings, planar=True).changes["mag_offset"]
    assert without == pytest.approx((30e-6, -55e-6, 0.0), abs=2e-7)
    changes = calibrate(readings, planar=True, dip_rad=np.arctan2(43, 20)).changes
    assert changes["mag_offset"] == pytest.approx(IRON["hard_iron"], abs=2e-7)


def test_the_accelerometer_is_recovered_from_poses():
    recording = recorded(resting_on([*FACES, (45, 30), (-130, -40)]))
    scale, offset = np.array([1.03, 0.98, 1.01]), np.array([0.2, -0.3, 0.4])
    flawed = replace(recording, accel=recording.accel @ SWAP / scale + offset)
    found = calibrate(Readings(flawed, {"accel_axes": "y,x,-z"}), ["accel"])
    assert found.accel.poses == 8
    assert found.changes["accel_offset"] == pytest.approx(offset, abs=0.005)
    assert found.changes["accel_scale"] == pytest.approx(scale, abs=0.001)


@pytest.mark.parametrize("has_mag", [True, False])
def test_an_even_turn_is_not_taken_for_bias(has_mag):
    motion = motions.between(motions.spin((0.0, 0.0, 0.1)), -5.0, 30.0)
    recording = recorded(motion, gyro_bias=(0.01, 0.0, -0.01))
    recording = recording if has_mag else replace(recording, mag=None)
    changes = calibrate(Readings(recording, {}), ["gyro"]).changes
    assert changes["gyro_offset"] == pytest.approx((0.01, 0.0, -0.01), abs=3e-4)


UPPER_POSES = [(0, 0), (30, 0), (-30, 0), (0, 30), (0, -30), (25, 25), (-25, -25)]


@pytest.mark.parametrize(
    ("sensor", "planar", "recording", "reason"),
    [
        ("mag", False, recorded(motions.still(), **IRON), "turned too little"),
        ("mag", False, recorded(motions.spin((0.0, 0.5, 0.0)), **IRON), "one axis only"),
        ("mag", False, miswired(recorded(CIRCLING, **IRON)), "doctor"),
        ("mag", False, replace(recorded(), mag=None), "0 different"),
        ("mag", True, recorded(motions.circle(0.5, 0.01), **IRON), "turned too little"),
        ("mag", True, recorded(**IRON), "level floor"),
        ("mag", False, alone(recorded(motions.still(), **IRON)), "every attitude"),
        ("mag", False, alone(recorded(motions.hand_held(0.3), **IRON)), "cover"),
        ("mag", False, alone(recorded(CIRCLING, **IRON)), "--planar"),
        ("mag", False, alone(MOVED_MIDWAY), "field changed"),
        ("mag", True, alone(recorded(motions.circle(0.5, 0.08), **IRON)), "cover"),
        ("gyro", False, recorded(motions.hand_held()), "not still"),
        ("gyro", False, recorded(motions.spin((0.0, 0.0, 0.1))), "not still"),
        ("gyro", False, miswired(recorded()), "doctor"),
        ("accel", False, recorded(resting_on(FACES[:5]), 25.0), "there are 5"),
        ("accel", False, recorded(resting_on(UPPER_POSES), 35.0), "up and down"),
    ],
)
def test_an_unsupported_fit_is_refused(sensor, planar, recording, reason):
    found = calibrate(Readings(recording, {}), [sensor], planar)
    assert not found.changes
    assert reason in found.refusals[sensor]


def test_iron_added_to_a_real_trial_is_taken_off_again(broad):
    trial = broad["08_undisturbed_fast_rotation_with_breaks_A"]
    flawed = replace(trial, mag=trial.mag @ np.transpose(IRON["soft_iron"]) + IRON["hard_iron"])
    fields = []
    for readings in (Readings(trial, {}), Readings(flawed, {})):
        field = readings.changed(calibrate(readings).changes).field[1][:1000]
        fields.append(field / np.linalg.norm(field, axis=1, keepdims=True))
    assert np.degrees(np.linalg.norm(fields[0] - fields[1], axis=1)).max() < 1.0
