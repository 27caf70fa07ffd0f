"""doctor names each injected fault and no other, and its parameters cure it."""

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
    rows_of,
)

from marg_fusion import MargFusionError, create_filter, fuse, rotation
from marg_fusion.analysis.sensor.checks.inertial import ACCEL_UNITS, GYRO_UNITS
from marg_fusion.analysis.sensor.checks.magnetometer import MAG_UNITS
from marg_fusion.analysis.sensor.doctor import diagnose
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.analysis.sensor.turning import AXIS_ORDERS
from marg_fusion.pipeline.configuration.settings import axis_map
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import PERFECT, field_offset, simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SOUND = recorded()
ROWS = np.arange(len(SOUND.t))
RANDOM = np.random.default_rng(0).random(len(ROWS))


def examine(recording, north=None, **parameters):
    found = diagnose(Readings(recording, parameters), north)
    checks = {check.key: check for check in found.checks}
    return {check.key for check in found.problems}, found.changes, checks


def put(values, rows, value):
    values = values.copy()
    values[rows] = value
    return values


@pytest.fixture(scope="module")
def trial(broad):
    """Nine seconds of rest and twenty of turning."""
    return rows_of(broad["01_undisturbed_slow_rotation_A"], slice(7000, 15500))


def test_no_alarm_on_the_undisturbed_trials(broad):
    undisturbed = {name: trial for name, trial in broad.items() if "undisturbed" in name}
    assert len(undisturbed) >= 12
    for name, trial in undisturbed.items():
        _, changes, checks = examine(trial)
        assert {check.status for check in checks.values()} == {"ok"}, name
        assert not changes


def test_every_wrong_axis_order_is_named(trial):
    assert len({order.tobytes() for order in AXIS_ORDERS + 0.0}) == 48
    for order in AXIS_ORDERS[1:]:
        problems, changes, _ = examine(replace(trial, mag=trial.mag @ order.T), north=True)
        assert problems == {"mag_axes"}
        assert axis_map(changes["mag_axes"]) @ order == pytest.approx(np.eye(3))


@pytest.mark.parametrize(
    ("sensor", "units"), [("gyro", GYRO_UNITS), ("accel", ACCEL_UNITS), ("mag", MAG_UNITS)]
)
def test_every_wrong_unit_is_named(trial, sensor, units):
    for unit, factor in units.items():
        wrong = replace(trial, **{sensor: getattr(trial, sensor) / factor})
        problems, changes, checks = examine(wrong)
        assert problems == {f"{sensor}_unit"}
        assert unit in checks[f"{sensor}_unit"].message
        assert changes == {f"{sensor}_scale": pytest.approx([factor] * 3, rel=0.021)}


def test_removed_gravity_is_named(trial):
    to_sensor = rotation.conjugate(fuse(*trial.samples).orientation)
    linear = trial.accel - rotation.rotate(to_sensor, (0.0, 0.0, 9.85))
    problems, changes, checks = examine(replace(trial, accel=linear))
    assert (problems, changes) == ({"accel_unit"}, {})
    assert "no gravity" in checks["accel_unit"].message


def test_magnets_are_noticed(broad):
    assert examine(broad["28_disturbed_stationary_magnet_A"])[0] == {"mag_disturbance"}
    problems, changes, _ = examine(broad["33_disturbed_attached_magnet_2cm"])
    assert (problems, changes) == ({"mag_calibration"}, {})


@pytest.mark.parametrize(
    "recording",
    [
        recorded(motions.still()),
        recorded(motions.circle(2.0, 1.0)),
        recorded(motions.spin((0.0, 0.0, 0.05))),
        recorded(motions.pendulum(0.8)),
        recorded(duration_s=1.0),
        recorded(rate_hz=25.0, mag_every=3),
        recorded(gyro_noise=9e-4, accel_noise=6e-3, mag_noise=1.5e-7),
        simulate(CIRCLING, 30.0, sensor=PERFECT),
        replace(recorded(motions.circle(2.0, 1.0)), mag=None),
    ],
)
def test_no_alarm_on_a_sound_sensor(recording):
    assert examine(recording)[:2] == (set(), {})


def test_what_rest_cannot_show_is_not_called_sound():
    checks = examine(recorded(motions.still()))[2]
    for key in ("gyro_unit", "mag_axes", "mag_delay", "mag_calibration"):
        assert checks[key].status == "unknown"


CURABLE = {
    "gyro_bias": recorded(gyro_bias=(0.3, -0.2, 0.1)),
    "gyro_axes": replace(SOUND, gyro=SOUND.gyro @ SWAP),
    "gyro_unit": replace(SOUND, gyro=SOUND.gyro * 7509),
    "mag_calibration": recorded(**IRON),
    "rate": replace(recorded(rate_hz=200.0), t=np.zeros(8000)),
    "stamp_disorder": replace(SOUND, t=SOUND.t[ROWS // 10 * 10] + ROWS % 10 * 1e-5),
    "stamp_jitter": replace(SOUND, t=SOUND.t + 0.009 * RANDOM),
}


@pytest.mark.parametrize("key", CURABLE)
def test_the_parameters_cure_the_fault(key):
    recording = CURABLE[key]
    problems, changes, _ = examine(recording)
    assert problems == {key}
    assert not examine(recording, **changes)[0]
    estimate = fuse(*recording.samples, **changes)
    assert np.degrees(rotation.angle_between(estimate.orientation, recording.truth)).mean() < 1.0


@pytest.mark.parametrize("factor", [1e-6, 1e-3, 10.0, 1e3, 1e9])
def test_stamps_in_the_wrong_unit_are_not_blamed_on_the_gyro(factor):
    recording = replace(SOUND, t=SOUND.t * factor)
    problems, changes, _ = examine(recording)
    assert (problems, changes) == ({"rate"}, {"constant_dt": pytest.approx(0.01)})
    assert not fuse(*recording.samples, **changes).findings


def test_arrivals_tell_wrong_stamps_from_a_wrong_gyro():
    received_ns = np.rint(SOUND.t * 1e9).astype(np.int64)
    stamps = examine(replace(SOUND, t=SOUND.t / 10, received_ns=received_ns))[1]
    assert stamps == {"constant_dt": pytest.approx(0.01)}
    gyro = examine(replace(SOUND, gyro=SOUND.gyro / 10, received_ns=received_ns))[1]
    assert gyro == {"gyro_scale": pytest.approx([10.0] * 3, rel=0.02)}


@pytest.mark.parametrize("factor", [8.0, 2.0, 0.25, 5.0])
def test_a_wrong_full_scale_gets_the_measured_factor(factor):
    level = recorded(CIRCLING, mag_noise=6e-8)
    changes = examine(replace(level, gyro=level.gyro / factor))[1]
    assert changes == {"gyro_scale": pytest.approx([factor] * 3, rel=0.03)}


def test_a_ride_in_a_lift_needs_no_calibration():
    still = recorded(motions.still())
    push = 0.9 * ((np.abs(still.t - 12) < 2) * 1.0 - (np.abs(still.t - 28) < 2))
    assert examine(replace(still, accel=still.accel + np.outer(push, (0, 0, 1))))[:2] == (set(), {})


def test_a_negated_accelerometer_is_named_as_a_cause():
    negated = replace(SOUND, accel=-SOUND.accel)
    assert "accelerometer is negated" in examine(negated)[2]["mag_axes"].message
    _, changes, checks = examine(negated, north=True)
    assert "accelerometer is negated" in checks["mag_axes"].message
    assert not changes


@pytest.mark.parametrize("order", [np.eye(3), SWAP])
@pytest.mark.parametrize("unevenness_t", [0.0, 5e-6, 40e-6])
def test_doctor_and_fuse_agree_on_the_axes(order, unevenness_t):
    uneven = simulate(
        TUMBLING, 30.0, disturbance=lambda t: unevenness_t * np.sin(np.outer(t, (1.1, 2.3, 1.7)))
    )
    recording = replace(uneven, mag=uneven.mag @ order + IRON["hard_iron"])
    said = {finding.key for finding in create_filter().run(*recording.samples).findings}
    is_blamed = "mag_axes" in examine(recording)[0]
    assert is_blamed == ("mag_axes" in said)
    assert is_blamed == (order is SWAP and unevenness_t < 1e-5)


def test_many_faults_at_once_are_cured_together():
    recording = miswired(recorded(gyro_bias=BIAS, mag_delay_s=0.06, mag_every=4, **IRON))
    problems, changes, _ = examine(recording, filter="madgwick")
    of_field = {"mag_unit", "mag_axes", "mag_delay", "mag_calibration"}
    assert problems == {"gyro_unit", "accel_unit", "gyro_bias", *of_field}
    assert changes["filter"] == "kalman"
    assert not examine(recording, **changes)[0]
    assert fused_error(recording, changes).total_deg < 1.0


def test_wrong_parameters_are_corrected_and_not_compounded():
    wrong = {"mag_axes": "z,x,-y", "gyro_scale": 0.5, "mounting_rpy": (0.3, 0.2, 1.0)}
    changes = examine(SOUND, **wrong)[1]
    assert changes == {"mag_axes": "x,y,z", "gyro_scale": pytest.approx([1.0] * 3, rel=0.01)}


def test_the_accelerometer_is_calibrated_if_the_poses_allow():
    recording = recorded(resting_on(FACES), 30.0, accel_bias=(0.2, -0.3, 0.6))
    assert examine(recording)[1]["accel_offset"] == pytest.approx([0.2, -0.3, 0.6], abs=0.01)
    assert examine(rows_of(recording, slice(400)))[:2] == ({"accel_calibration"}, {})


SHAKEN = recorded(motions.between(motions.hand_held(1.0, 0.5, 1.0), 6.0))
INCURABLE = [
    ("gaps", rows_of(SOUND, RANDOM > 0.05)),
    ("gaps", rows_of(SOUND, np.abs(SOUND.t - 20.0) > 0.25)),
    ("stamp_leap", replace(SOUND, t=SOUND.t + 1e8 * (SOUND.t > 20.0))),
    ("stamp_rewind", rows_of(SOUND, np.tile(ROWS, 2))),
    ("rate", recorded(rate_hz=10.0)),
    ("time_or_gyro_unit", replace(SOUND, t=SOUND.t / 10)),
    ("gyro_spike", replace(SOUND, gyro=put(SOUND.gyro, (200, 2), -35.0))),
    ("gyro_frozen", replace(SOUND, gyro=put(SOUND.gyro, slice(2500, None), (0.07, 0.1, 0.05)))),
    ("accel_frozen", replace(SOUND, accel=put(SOUND.accel, (slice(2500, None), 1), 4.0))),
    ("mag_frozen", replace(SOUND, mag=put(SOUND.mag, (slice(2000, None), 1), 1e-5))),
    ("rate", recorded(motions.still(), rate_hz=2.0)),
    ("gyro_clipped", recorded(gyro_range=2.2)),
    ("accel_clipped", replace(SHAKEN, accel=SHAKEN.accel.clip(-19.6, 19.6))),
    ("gyro_unit", replace(SOUND, gyro=0.0 * SOUND.gyro)),
    ("bad_gyro", replace(SOUND, gyro=put(SOUND.gyro, RANDOM < 0.03, np.nan))),
    ("bad_accel", replace(SOUND, accel=put(SOUND.accel, RANDOM < 0.03, 1e30))),
    ("mag_rate", replace(SOUND, mag=put(SOUND.mag, slice(2000, 2600), np.nan))),
    ("mag_rate", replace(SOUND, mag=put(SOUND.mag, ROWS, SOUND.mag[0]))),
    ("mag_delay", recorded(mag_delay_s=0.4)),
    ("mag_calibration", recorded(motions.still(), hard_iron=(0.0, 0.0, -60e-6))),
    ("mag_disturbance", simulate(CIRCLING, 40, disturbance=field_offset((0, 0, -2e-5), 20, 30))),
]


@pytest.mark.parametrize(("key", "recording"), INCURABLE, ids=[key for key, _ in INCURABLE])
def test_a_fault_that_no_parameter_cures_is_named(key, recording):
    assert examine(recording)[:2] == ({key}, {})


@pytest.mark.parametrize("delay_s", [-0.03, 0.0, 0.045, 0.15])
def test_the_delay_is_found_within_a_sample(delay_s):
    checks = examine(recorded(mag_delay_s=delay_s, mag_every=2, **IRON))[2]
    assert checks["mag_delay"].figures["delay_s"] == pytest.approx(delay_s, abs=0.002)


@pytest.mark.parametrize("motion", [motions.still(), CIRCLING])
@pytest.mark.parametrize("has_mag", [True, False])
def test_degrees_are_told_without_tilting(motion, has_mag):
    level = recorded(motion)
    level = replace(level, gyro=np.degrees(level.gyro), mag=level.mag if has_mag else None)
    assert examine(level)[1] == {"gyro_scale": pytest.approx([np.pi / 180] * 3)}


def test_level_turns_show_wrong_axes_but_do_not_settle_them():
    level = recorded(CIRCLING)
    problems, changes, checks = examine(replace(level, mag=level.mag @ SWAP))
    assert (problems, changes) == ({"mag_axes"}, {})
    assert "y,x,-z" in checks["mag_axes"].figures["candidates"]


def test_a_field_that_points_up_is_changed_only_in_the_north():
    southern = replace(SOUND, mag=-SOUND.mag)
    problems, _, checks = examine(southern)
    assert not problems
    assert "-x,-y,-z" in checks["mag_axes"].message
    assert examine(southern, north=False)[2]["mag_axes"].status == "ok"
    assert examine(southern, north=True)[1] == {"mag_axes": "-x,-y,-z"}
    assert examine(replace(southern, mag=southern.mag @ SWAP), False)[1] == {"mag_axes": "y,x,-z"}


def test_data_with_nothing_to_judge_is_refused():
    with pytest.raises(MargFusionError, match="too few"):
        examine(rows_of(SOUND, slice(5)))
    with pytest.raises(MargFusionError, match="not finite"):
        examine(replace(SOUND, gyro=np.nan * SOUND.gyro))
