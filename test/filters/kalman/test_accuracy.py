"""The default filter against VQF on real recordings."""

import numpy as np
import pytest

pytest.importorskip("vqf")
pytest.importorskip("imufusion")

from benchmarks import accuracy, kalman, peers


def test_beats_vqf_on_broad(broad):
    mean = peers.mean_score(kalman.KALMAN, broad.values())
    assert mean.total_deg < 1.55
    assert mean.inclination_deg < 0.5
    ours = kalman.totals_deg(kalman.KALMAN, broad.values())
    assert (ours - kalman.totals_deg(peers.run_vqf, broad.values())).max() < 1.0


def test_inclination_needs_no_magnetometer(broad):
    blind = peers.ours("kalman", use_mag=False)
    assert peers.mean_score(blind, broad.values()).inclination_deg < 0.5


@pytest.mark.parametrize("factor", [3, 5])
def test_stays_ahead_at_lower_rates(broad, factor):
    slower = [kalman.averaged(trial, factor) for trial in broad.values()]
    ours, theirs = (peers.mean_score(run, slower) for run in (kalman.KALMAN, peers.run_vqf))
    assert ours.total_deg < 0.6 * theirs.total_deg
    assert ours.inclination_deg < theirs.inclination_deg


def test_is_no_worse_than_vqf_on_other_sensors(shared):
    trials = peers.repoimu_trials().values()
    ours, theirs = (
        accuracy.median_aligned_deg(run, trials) for run in (kalman.KALMAN, peers.run_vqf)
    )
    assert ours <= theirs


def test_the_covariance_is_honest(broad):
    tilt, heading = np.mean([kalman.coverage(trial) for trial in broad.values()], axis=0)
    assert 0.8 < tilt < 0.995
    assert heading > 0.8


def test_the_smoother_beats_offline_vqf_and_the_causal_filter(broad):
    trials = [kalman.averaged(trial, 3) for trial in broad.values()]
    smooth = peers.mean_score(peers.ours("kalman", smooth=True), trials).total_deg
    assert smooth < 0.7 * peers.mean_score(peers.run_offline_vqf, trials).total_deg
    assert smooth < peers.mean_score(kalman.KALMAN, trials).total_deg


@pytest.mark.parametrize("delay_s", [4.0, 5.0, 15.0, 18.4, 19.8])
def test_a_start_in_violent_shaking_finds_the_way_up(broad, delay_s):
    (trial,) = (trial for name, trial in broad.items() if name.startswith("18_"))
    error = peers.mean_score(kalman.KALMAN, [kalman.mid_motion(trial, delay_s)])
    assert error.inclination_deg < 2
    assert error.total_deg < 6


def test_smoothing_spoils_no_trial(broad):
    trials = [kalman.averaged(trial, 3) for trial in broad.values()]
    smooth = kalman.totals_deg(peers.ours("kalman", smooth=True), trials)
    assert (smooth - kalman.totals_deg(kalman.KALMAN, trials)).max() < 0.4
