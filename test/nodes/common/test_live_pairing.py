"""The pairing rule, on made-up arrival times."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from marg_fusion.nodes.common.live_pairing import Pairing
from marg_fusion.pipeline.compiled import compiled

WAIT_S = 0.05
PERIOD_S = 0.01
PERIOD_NS = 10_000_000


def pair(events):
    """Take (arrival, 'imu' or 'mag', stamp). Return each sample's reading's stamp, and its wait."""
    taken, waits_s, now_s = [], [], 0.0

    def release(stamp, arrival_s, _sample, field):
        taken.append(None if math.isnan(field[0]) else field[0])
        waits_s.append(now_s - arrival_s)

    pairing = compiled(Pairing)(release)
    pairing.wait_s = WAIT_S
    for now_s, kind, stamp in sorted(events, key=lambda event: event[0]):
        if kind == "imu":
            pairing.add_sample(stamp, now_s, None)
        else:
            pairing.add_reading(stamp, now_s, (stamp, 0.0, 0.0))
    now_s += WAIT_S * 1.01
    pairing.flush(now_s)
    return taken, waits_s


def stream(kind, indices, late_s=0.0, offset_ns=0):
    return [(i * PERIOD_S + late_s, kind, i * PERIOD_NS + offset_ns) for i in indices]


@given(st.permutations(["imu"] * 30 + ["mag"] * 30))
def test_twins_meet_in_any_interleaving(order):
    events = [(i * 1e-4, kind, order[:i].count(kind)) for i, kind in enumerate(order)]
    assert pair(events)[0] == list(range(30))


@given(
    st.lists(
        st.tuples(st.floats(0.0, 1.0), st.sampled_from(["imu", "mag"]), st.integers(0, 8)),
        max_size=60,
    )
)
def test_every_sample_comes_out_whatever_the_stamps(events):
    assert len(pair(events)[0]) == sum(kind == "imu" for _, kind, _ in events)


@pytest.mark.parametrize("late_s", [-0.025, -0.001, 0.001, 0.008])
@pytest.mark.parametrize("every", [1, 4, 10])
def test_a_slower_magnetometer_keeps_its_twins_and_holds_nobody_up(every, late_s):
    taken, waits_s = pair(stream("imu", range(300)) + stream("mag", range(0, 300, every), late_s))
    expected = [i * PERIOD_NS if i % every == 0 else None for i in range(300)]
    assert taken[12:] == expected[12:]
    assert taken[0] == 0
    assert max(waits_s[12:]) == pytest.approx(max(late_s, 0.0))


def test_a_pause_costs_one_bounded_wait_and_pairing_resumes():
    heard = [*range(100), *range(200, 300)]
    taken, waits_s = pair(stream("imu", range(300)) + stream("mag", heard, 0.001))
    assert max(waits_s) <= WAIT_S + PERIOD_S * 1.01
    assert max(waits_s[107:200]) == 0.0
    assert taken[203:] == [i * PERIOD_NS for i in range(203, 300)]


@pytest.mark.parametrize("offset_ns", [123, -123, 50 * PERIOD_NS, -50 * PERIOD_NS, 10**18])
def test_on_another_clock_the_newest_reading_is_taken_at_once(offset_ns):
    taken, waits_s = pair(stream("imu", range(200)) + stream("mag", range(200), 0.001, offset_ns))
    assert taken[10:] == [(i - 1) * PERIOD_NS + offset_ns for i in range(10, 200)]
    assert max(waits_s[10:]) == 0.0


def test_an_irregular_magnetometer_is_soon_not_waited_for():
    heard = [round(i * 10 / 3) for i in range(300)]
    _, waits_s = pair(stream("imu", range(1000)) + stream("mag", heard, 0.001))
    assert max(waits_s[100:]) == 0.0


def test_without_a_magnetometer_only_the_start_waits():
    _, waits_s = pair(stream("imu", range(100)))
    assert max(waits_s[7:]) == 0.0


def test_stamps_that_are_all_zero_build_no_backlog():
    released = []
    pairing = compiled(Pairing)(lambda *sample: released.append(sample[3][0]))
    pairing.wait_s = WAIT_S
    for index in range(300):
        pairing.add_reading(0, index * 0.001, (index, 0.0, 0.0))
        if index % 3 == 0:
            pairing.add_sample(0, index * 0.001, None)
    assert released == list(range(0, 300, 3))
