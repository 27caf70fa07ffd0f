from dataclasses import replace

import numpy as np
import pytest

from marg_fusion import rotation
from marg_fusion.analysis.alignment import Frames, fit_frames
from marg_fusion.analysis.evaluation import align_truth, own_reference
from marg_fusion.errors import InputError
from marg_fusion.recordings.recording import Reference
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import Sensor, simulate

pytestmark = pytest.mark.filterwarnings("error")
FRAMES = Frames(rotation.from_rpy([1.5, -0.4, 2.5]), rotation.from_rpy([-2.0, 0.7, 1.0]))
SENSOR = Sensor(gyro_noise=3e-4, gyro_bias=(0.02, -0.01, 0.03))
WAVING = motions.between(motions.hand_held(), 3.0)


def tracked(motion, start_s, stop_s, offset_s=0.0, drift=0.0, rate_hz=120.0):
    """A noisy tracker with its own clock and frames, a gap, glitches and changes of sign."""
    random = np.random.default_rng(1)
    t = np.arange(start_s, stop_s, 1 / rate_hz)
    noise = rotation.from_rotation_vector(random.normal(0, np.radians(0.1), (len(t), 3)))
    q = rotation.multiply(FRAMES.apply(motion(t)[0]), noise) * random.choice([-1, 1], (len(t), 1))
    q[len(t) // 2 : len(t) // 2 + 100] = np.nan
    q[150::997] = FRAMES.world
    return Reference(t + offset_s + drift * t, q)


@pytest.mark.parametrize("seed", range(8))
def test_any_two_rotations_are_recovered(seed):
    random = np.random.default_rng(seed)
    frames = Frames(*rotation.from_rotation_vector(random.normal(0, 2, (2, 3))))
    estimate = motions.hand_held(seed=seed)(np.arange(500) / 10)[0]
    truth = frames.apply(estimate) * random.choice([-1, 1], (500, 1))
    truth[::7] = np.nan
    assert np.degrees(rotation.angle_between(fit_frames(estimate, truth), frames)).max() < 0.05


def test_turning_about_one_axis_puts_the_open_angle_on_the_worlds_side():
    estimate = motions.spin((0, 0, 1))(np.arange(500) / 10)[0]
    frames = Frames(rotation.from_rpy([0, 0, 1]), rotation.from_rpy([0, 0, 0]))
    assert (
        np.degrees(
            rotation.angle_between(fit_frames(estimate, frames.apply(estimate)), frames)
        ).max()
        < 0.1
    )


@pytest.mark.parametrize(
    ("duration_s", "span_s", "offset_s", "drift", "rate_hz"),
    [
        (60, (0, 60), 0.0, 0.0, 100),
        (60, (-20, 90), 0.237, 3e-4, 120),
        (60, (25, 50), -1234.5678, 0.0, 240),
        (60, (20, 100), 1.7e9, -1e-4, 30),
        (15, (0, 15), -0.05, 0.0, 120),
        (900, (0, 900), 4.321, -2e-3, 60),
    ],
)
def test_offset_and_drift_are_recovered_within_a_sample(
    duration_s, span_s, offset_s, drift, rate_hz
):
    recording = simulate(WAVING, duration_s, sensor=SENSOR)
    truth = align_truth(recording, tracked(WAVING, *span_s, offset_s, drift, rate_hz), {})
    shared = recording.t[truth.scored]
    miss_s = truth.clock.other_time(shared) - (shared + offset_s + drift * shared)
    assert np.abs(miss_s).max() < 0.003
    assert np.median(truth.judge(recording.truth)[2][truth.scored, 0]) < 0.3


def test_a_periodic_motion_takes_the_offset_nearest_to_the_stamps():
    swinging = motions.pendulum(0.5)
    recording = simulate(swinging, 60, sensor=SENSOR)
    truth = align_truth(recording, tracked(swinging, 0, 60, 0.1), {})
    assert truth.clock.offset_s == pytest.approx(0.1, abs=0.003)


def test_a_reference_that_rotates_world_to_sensor_is_inverted():
    recording, reference = simulate(WAVING, 40, sensor=SENSOR), tracked(WAVING, 0, 40, 0.5)
    truth = align_truth(recording, Reference(reference.t, rotation.conjugate(reference[1])), {})
    assert truth.is_inverted
    assert truth.clock.offset_s == pytest.approx(0.5, abs=0.003)


@pytest.mark.parametrize(
    "other", [motions.still(), motions.spin((0, 0, 1)), motions.hand_held(seed=5)]
)
def test_no_offset_is_invented_without_common_motion(other):
    ours = WAVING if "hand_held" in other.__qualname__ else other
    recording = simulate(ours, 60, sensor=SENSOR)
    with pytest.warns(UserWarning, match="cannot be matched"):
        assert align_truth(recording, tracked(other, 0, 60), {}).clock is None
    with pytest.warns(UserWarning), pytest.raises(InputError, match="belong together"):
        align_truth(recording, tracked(other, 0, 60, 1000.0), {})


def test_faulty_samples_and_stamps_do_not_spoil_the_fit():
    recording = simulate(WAVING, 60, sensor=SENSOR)
    recording.gyro[1000:1010], recording.gyro[2000] = np.nan, 1e300
    recording.t[3000], recording.t[4000] = 0.0, 1e9
    truth = align_truth(recording, tracked(WAVING, 0, 60, 0.5), {})
    assert truth.clock.offset_s == pytest.approx(0.5, abs=0.003)


def test_a_shift_of_a_real_reference_is_recovered(broad):
    recording = broad["02_undisturbed_slow_rotation_B"]
    before = align_truth(recording, own_reference(recording), {}).clock
    late = replace(recording, truth=np.roll(recording.truth, 100, axis=0))
    after = align_truth(late, own_reference(late), {}).clock
    assert abs(before.offset_s) < recording.t[1]
    assert after.offset_s - before.offset_s == pytest.approx(recording.t[100], abs=5e-4)
