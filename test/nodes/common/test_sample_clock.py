"""Stuck stamps lose no rotation, at a rate that the pipeline could not guess."""

import numpy as np
import pytest

from marg_fusion import create_filter, rotation
from marg_fusion.nodes.common.sample_clock import SampleClock
from marg_fusion.pipeline.compiled import compiled

RATE_HZ = 250
EPOCH_NS = 1_700_000_000 * 10**9
LIVE = EPOCH_NS + np.arange(5 * RATE_HZ) * (10**9 // RATE_HZ)
INDEX = np.arange(len(LIVE))
STAMPS = {
    "good": LIVE,
    "zero": 0 * LIVE,
    "constant": 0 * LIVE + EPOCH_NS,
    "zero, then good": np.where(INDEX < 500, 0, LIVE),
    "frozen for a while": np.where((INDEX > 300) & (INDEX < 800), LIVE[300], LIVE),
    "frozen, then carrying on": LIVE[np.where(INDEX < 300, INDEX, np.maximum(INDEX - 500, 300))],
    "short bursts": LIVE[INDEX // 5 * 5],
    "whole seconds": LIVE // 10**9 * 10**9,
}


@pytest.mark.parametrize("name", STAMPS)
def test_a_steady_turn_adds_up(name):
    clock, live = compiled(SampleClock)(), create_filter("madgwick", use_mag=False, rest_bias=False)
    noise = np.random.default_rng(0).normal(0.0, 1e-4, len(LIVE))
    for index, stamp_ns in enumerate(STAMPS[name].tolist()):
        t = clock.seconds(stamp_ns, 1000.0 + index / RATE_HZ)
        live.update(t, (0.0, 0.0, 0.5 + noise[index]), (0.0, 0.0, 9.81))
    assert rotation.to_rpy(live.orientation)[2] == pytest.approx(2.5, abs=0.015)
    assert clock.is_stuck == (name in ("zero", "constant", "whole seconds"))


@pytest.mark.parametrize("factor", [1e-6, 1e-3, 1e3])
def test_arrivals_stand_in_for_stamps_in_the_wrong_unit(factor):
    clock, live = compiled(SampleClock)(), create_filter("madgwick", use_mag=False, rest_bias=False)
    for index in INDEX.tolist():
        t = clock.seconds(round(index * factor * 1e9 / RATE_HZ), 1000.0 + index / RATE_HZ)
        live.update(t, (0.0, 0.0, 0.5), (0.0, 0.0, 9.81))
    lost_rad = 0.25 * (factor < 1)  # Slow stamps take half a second to tell from a burst.
    assert rotation.to_rpy(live.orientation)[2] == pytest.approx(2.5 - lost_rad, abs=0.015)
    assert ("slower" if factor < 1 else "faster") in clock.unit_problem


@pytest.mark.parametrize("speed", [0.01, 1.0, 200.0])
@pytest.mark.parametrize("leap_s", [0, 10**8])
def test_a_bag_may_play_at_any_speed(speed, leap_s):
    clock, stamps = compiled(SampleClock)(), LIVE + leap_s * 10**9 * (INDEX > 600)
    for index, stamp_ns in enumerate(stamps.tolist()):
        assert clock.seconds(stamp_ns, index / RATE_HZ / speed) == (stamp_ns - EPOCH_NS) / 1e9
        assert not clock.unit_problem


def test_nanoseconds_survive():
    clock = compiled(SampleClock)()
    assert [clock.seconds(EPOCH_NS + n, 0.0) for n in (0, 1, 3)] == [0.0, 1e-9, 3e-9]


def test_simulated_time_stands_in_for_arrival():
    clock = compiled(SampleClock)()
    clock.simulated_time = iter([10.0, 12.0]).__next__
    assert [clock.seconds(0, arrival_s) for arrival_s in (0.0, 0.1)] == [0.0, 2.0]
