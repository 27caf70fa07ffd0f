import numpy as np

from marg_fusion import fuse, rotation
from marg_fusion.analysis.scoring import errors_deg
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import PERFECT, field_offset, simulate


def test_each_sample_is_solved_on_its_own():
    recording = simulate(motions.hand_held(3.0, 0.0), 20.0, sensor=PERFECT)
    order = np.random.default_rng(0).permutation(len(recording.t))
    shuffled = recording.t, recording.gyro, recording.accel[order], recording.mag[order]
    estimate = fuse(*shuffled, filter="fqa")
    assert rotation.angle_between(estimate.orientation, recording.truth[order]).max() < 1e-9


def test_field_sets_only_the_heading():
    magnet = field_offset((2e-5, 0.0, 1e-5), 0.0)
    recording = simulate(motions.still((2.0, 0.5, 1.0)), 1.0, sensor=PERFECT, disturbance=magnet)
    errors = errors_deg(fuse(*recording.samples, filter="fqa").orientation, recording.truth)
    np.testing.assert_allclose(errors[-1, 1:], (45.0, 0.0), atol=1e-6)


def test_without_a_field_yaw_stays_where_it_began():
    recording = simulate(motions.hand_held(0.4, 0.0), 5.0)
    estimate = fuse(*recording.samples[:3], filter="fqa", initial_yaw=0.7)
    np.testing.assert_allclose(rotation.to_rpy(estimate.orientation)[:, 2], 0.7)
