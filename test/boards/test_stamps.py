"""Stamps on a simulated link, against the true times of the samples."""

import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.serial_stamps import LEVEL, arrivals, clock, errors_s, stamp
from marg_fusion.boards.stamps.epoch import Epoch
from marg_fusion.boards.stamps.stamper import Stamper
from marg_fusion.protocols import PROTOCOLS
from marg_fusion.protocols.decoder import Sample

TRUE_S = np.arange(2000) / 100
UP = (0.0, 0.0, 1.0)
with_and_without_clock = pytest.mark.parametrize("has_clock", [True, False])


def timed(readings_s, has_clock=True):
    return [LEVEL._replace(clock_s=float(s) if has_clock else None) for s in readings_s]


def run(samples, arrivals_s, decoder=None):
    stamper = Stamper(decoder or clock())
    return np.array([s for s, _ in stamp(stamper, samples, arrivals_s)]), stamper.inertial


@pytest.mark.parametrize("drift_ppm", [100, -100])
@pytest.mark.parametrize("tick_s", [1e-3, None])
@pytest.mark.parametrize(("rate_hz", "duration_s"), [(100, 120), (400, 20), (1000, 10)])
def test_jitter_is_under_a_millisecond(rate_hz, duration_s, tick_s, drift_ppm):
    errors = errors_s(rate_hz, tick_s, drift_ppm, duration_s)
    assert np.abs(np.diff(errors)).max() < 1e-3
    assert errors.std() < 1e-3
    assert abs(errors.mean()) < 3e-3


@pytest.mark.parametrize("drift_ppm", [100, -20_000, 20_000])
def test_drift_is_measured(drift_ppm):
    board_s = np.arange(12_000) / 100
    true_s = board_s / (1 + drift_ppm / 1e6)
    stamps, track = run(timed(board_s), arrivals(true_s))
    assert track.drift_ppm == pytest.approx(drift_ppm, abs=15)
    assert np.abs(stamps - true_s)[1000:].max() < 0.004


@pytest.mark.parametrize("wrap_s", [2**32 / 1e4, 86400.0])
def test_both_xsens_wraps_are_seamless(wrap_s):
    readings_s = (TRUE_S + wrap_s - 10) % wrap_s
    stamps, track = run(timed(readings_s), arrivals(TRUE_S), PROTOCOLS["xsens"].create_decoder())
    assert np.diff(stamps) == pytest.approx(0.01, abs=1e-4)
    assert (track.resets, track.gaps) == (0, 0)


@pytest.mark.parametrize("jump_s", [-10.0, 1e6])
def test_a_clock_that_jumps_loses_no_sample(jump_s):
    stamps, track = run(timed(TRUE_S + jump_s * (TRUE_S >= 10)), arrivals(TRUE_S))
    assert stamps == pytest.approx(TRUE_S, abs=0.004)
    assert track.resets == 1


@pytest.mark.parametrize("wrong_s", [0.0, 10.5, 1e9])
def test_one_wrong_reading_costs_one_sample(wrong_s):
    stamps, track = run(timed(np.where(TRUE_S == 10, wrong_s, TRUE_S)), arrivals(TRUE_S))
    assert stamps == pytest.approx(TRUE_S[TRUE_S != 10], abs=0.003)
    assert (track.resets, track.gaps) == (0, 1)


@pytest.mark.parametrize("factor", [0.0, 0.001, 1000.0])
def test_a_stuck_clock_or_a_wrong_unit_gives_way_to_arrivals(factor):
    stamps, track = run(timed(TRUE_S * factor), arrivals(TRUE_S))
    assert track.distrusts_clock
    assert stamps[-1500:] == pytest.approx(TRUE_S[-1500:], abs=0.004)


@pytest.mark.parametrize("rate_hz", [70, 250, 1000])
def test_a_coarse_clock_is_evened_out(rate_hz):
    true_s = np.arange(5000) / rate_hz + 0.0004
    stamps, track = run(timed(np.floor(true_s * 100) / 100), arrivals(true_s), clock(0.01))
    assert np.diff(stamps)[2 * rate_hz :] == pytest.approx(1 / rate_hz, abs=5e-4)
    assert track.gaps == 0


@with_and_without_clock
def test_a_stalled_host_leaves_no_trace(has_clock):
    arrivals_s = arrivals(TRUE_S)
    is_late = (arrivals_s > 10) & (arrivals_s < 12)
    arrivals_s[is_late] = 12 + np.arange(is_late.sum()) // 50 * 1e-4  # Read in several parts.
    stamps, track = run(timed(TRUE_S, has_clock), np.maximum.accumulate(arrivals_s))
    assert stamps == pytest.approx(TRUE_S, abs=0.003)
    assert track.gaps == 0


@with_and_without_clock
def test_a_pause_is_a_gap_of_its_true_length(has_clock):
    true_s = TRUE_S[(TRUE_S < 10) | (TRUE_S > 12)]
    stamps, track = run(timed(true_s, has_clock), arrivals(true_s))
    assert stamps == pytest.approx(true_s, abs=0.003)
    assert track.gaps == 1


@pytest.mark.parametrize("is_noticed", [True, False])
def test_with_no_clock_the_time_of_a_lost_sample_is_made_up(is_noticed):
    true_s = np.delete(TRUE_S, 1000)
    samples = [LEVEL] * len(true_s)
    samples[1000] = LEVEL._replace(follows_damage=is_noticed)
    stamps, track = run(samples, arrivals(true_s))
    assert (np.abs(stamps - true_s) > 0.003).sum() <= (0 if is_noticed else 40)
    assert track.gaps == 1


@with_and_without_clock
@pytest.mark.parametrize(("before_hz", "after_hz"), [(10, 100), (100, 20), (100, 104), (1, 1)])
def test_a_change_of_rate_is_followed(has_clock, before_hz, after_hz):
    true_s = np.r_[np.arange(0, 10, 1 / before_hz), np.arange(10, 30, 1 / after_hz)]
    stamps, _ = run(timed(true_s, has_clock), arrivals(true_s))
    assert stamps[true_s > 15] == pytest.approx(true_s[true_s > 15], abs=0.012)
    assert stamps == pytest.approx(true_s, abs=0.35)
    assert (np.diff(stamps) >= 0).all()


@pytest.mark.parametrize("loss", [0.0, 0.01, 0.1])
def test_an_uneven_sketch_on_a_lossy_link_stays_near_the_truth(loss):
    random = np.random.default_rng(0)
    true_s = np.cumsum(random.uniform(0.008, 0.012, 6000))[random.random(6000) >= loss]
    stamps, _ = run([LEVEL] * len(true_s), arrivals(true_s))
    assert stamps == pytest.approx(true_s, abs=0.08 + loss / 2)
    assert np.percentile(np.diff(stamps), 1) > 0.008


def test_field_readings_with_their_own_times_share_the_line():
    field = Sample(None, None, (1.0, 0.0, 0.0))
    samples = [s for t in TRUE_S for s in (*timed([t]), field._replace(clock_s=t - 0.003))]
    stamps, _ = run(samples, np.repeat(arrivals(TRUE_S), 2))
    assert stamps[::2] - stamps[1::2] == pytest.approx(0.003, abs=1e-4)
    stamps, _ = run([field] * len(TRUE_S), arrivals(TRUE_S))
    assert stamps == pytest.approx(TRUE_S, abs=0.003)


@pytest.mark.parametrize("step_s", [3600, -3600])
def test_stamps_keep_their_pace_when_the_system_clock_is_set(step_s):
    offset_ns = 10**18
    epoch = Epoch(lambda: time.monotonic_ns() + offset_ns)
    times_s = time.monotonic() + np.arange(1000) / 100
    stamps = [epoch.stamp_ns(t) for t in times_s[:500].tolist()]
    offset_ns += step_s * 10**9
    stamps += [epoch.stamp_ns(t) for t in times_s[500:].tolist()]
    steps_s = np.sort(np.diff(stamps)) / 1e9
    assert steps_s[:-1] == pytest.approx(0.01, abs=0.002)
    assert steps_s[-1] == pytest.approx(max(step_s, 0), abs=0.1)
    assert epoch.lead_s == pytest.approx(max(-step_s, 0), abs=0.1)


def test_stamps_rise_on_each_topic():
    epoch = Epoch(lambda: 0)
    stamps = [epoch.rising(ns, "imu") for ns in (0, 5000, 5000, 10)]
    assert (stamps, epoch.rising(5000, "mag")) == ([1000, 5000, 6000, 7000], 5000)


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0.0, 1e-6, 0.001, 0.016, 0.4, 3.0, 500.0]),
            st.sampled_from([None, 0.0, 0.001, 0.016, -0.016, 3.0, -86400.0, 1e300]),
            st.sampled_from([LEVEL, LEVEL._replace(follows_damage=True), Sample(None, None, UP)]),
            st.integers(1, 40),
        ),
        max_size=12,
    )
)
def test_whatever_the_times_no_stamp_is_far_in_the_future(spells):
    stamper, now_s, reading_s = Stamper(clock(1e-3, (86400.0,))), 0.0, 0.0
    for wait_s, step_s, sample, count in spells:
        for _ in range(count):
            now_s, reading_s = now_s + wait_s, reading_s + (step_s or 0.0)
            timed_sample = sample._replace(clock_s=None if step_s is None else reading_s)
            for stamp_s, _ in stamper.add([timed_sample], now_s):
                assert -1e9 < stamp_s <= now_s + 0.02
