"""From an aid's message to a sample's reading."""

import struct

import numpy as np
import pytest
from aid_support import heading, odometry, velocity
from bag_support import ROS1, ROS2

from marg_fusion import rotation
from marg_fusion.pipeline.aids.topics import feed, kinds, messages
from marg_fusion.pipeline.aids.topics.messages import Reading, read_message

NAN, S = np.nan, 10**9
NOW = 1_700_000_000 * S


def read(message):
    return read_message(
        message.__msgtype__, bytes(ROS2.serialize_cdr(message, message.__msgtype__))
    )


@pytest.mark.parametrize("form", ["little", "big", "ros1"])
@pytest.mark.parametrize("length", range(9))
def test_every_alignment_and_byte_order(form, length):
    store, frame = ROS1 if form == "ros1" else ROS2, "f" * length
    turn = rotation.from_rpy((0.1, 0.2, -2.0))
    cases = [
        (odometry(NOW + 5, 1.5, -0.25, store=store, frame=frame), [1.5, -0.25, *[NAN] * 4]),
        (velocity(NOW + 5, (1, 2, 3), None, store, frame), [NAN, NAN, 1, 2, 3, NAN]),
        (velocity(NOW + 5, (1, 2, 3), (1, 1, 1, -1, 0, 0), store, frame), [NAN, NAN, 1, 2, 3, NAN]),
        (heading(NOW + 5, turn, store, frame), [*[NAN] * 5, -2.0]),
    ]
    for message, row in cases:
        kind = message.__msgtype__
        if form == "ros1":
            data = bytes(store.serialize_ros1(message, kind))
        else:
            data = bytes(store.serialize_cdr(message, kind, little_endian=form == "little"))
        stamp_ns, reading = read_message(kind, data, form == "ros1")
        assert (stamp_ns, reading.frame) == (NOW + 5, frame)
        assert reading.row == pytest.approx([*row, NAN], nan_ok=True)
        for size in (0, 3, 14, len(data) // 2, len(data) - 1):
            with pytest.raises(struct.error):
                read_message(kind, data[:size], form == "ros1")


@pytest.mark.parametrize(
    ("message", "kept", "flaw"),
    [
        (odometry(1, NAN, 0.5), [1], messages.NOT_FINITE),
        (odometry(1, 1.0, np.inf), [0], messages.NOT_FINITE),
        (odometry(1, 1.0, 0.5, (0, 0, 0, 0, 0, -1)), [0], messages.NO_FIX),
        (odometry(1, 0.0, 0.0, (9999,) * 6), [], messages.NO_FIX),
        (odometry(1, 1.0, 0.5, (1e-3, 1e-3, 1e6, 1e6, 1e6, 1e3)), [0, 1], None),
        (velocity(1, (1, 2, 0)), [2, 3], None),
        (velocity(1, (1, 2, 3), (1, 1, -1, 0, 0, 0)), [2, 3], None),
        (velocity(1, (1, NAN, 3)), [], messages.NOT_FINITE),
        (velocity(1, (0, 0, 0), (400, 400, 400, -1, 0, 0)), [], messages.NO_FIX),
        (velocity(1, (1, 2, 3), (-1, 0, 0, 0, 0, 0)), [], messages.NO_FIX),
        (heading(1, (0.0, 0.0, 0.0, 0.0)), [], messages.NO_ROTATION),
        (heading(1, (1e200, 0.0, 0.0, NAN)), [], messages.NOT_FINITE),
    ],
)
def test_what_a_message_disowns_is_left_out(message, kept, flaw):
    reading = read(message)[1]
    assert np.flatnonzero(~np.isnan(reading.row)).tolist() == kept
    assert flaw in (None, reading.flaw)


def taken(stamp_of, samples=40, sample_of=lambda i: NOW + i * S // 10):
    """For each sample, the number of the reading that it gets. One arrives before each."""
    wheels, numbers = feed.AidFeed(kinds.ODOM), []
    for i in range(samples):
        wheels.put(stamp_of(i), Reading((i, 0.0, NAN, NAN, NAN, NAN), "", "base"))
        numbers.append((wheels.take(sample_of(i)) or [None])[0])
    return numbers, wheels


def shifted(seconds):
    return lambda i: NOW + i * S // 10 + round(seconds * S)


def test_an_early_reading_waits_and_a_late_one_goes_with_the_next_sample():
    assert taken(shifted(0.25), 6)[0] == [None, None, None, 0, 1, 2]
    assert taken(shifted(-0.9), 3)[0] == [0, 1, 2]


@pytest.mark.parametrize(("seconds", "words"), [(-3, "3.0 s behind"), (1.5, "1.5 s ahead")])
def test_readings_out_of_reach_are_dropped_and_explained(seconds, words):
    numbers, wheels = taken(shifted(seconds))
    assert set(numbers) == {None}
    assert wheels.dropped["speed"].total() == wheels.dropped["turn_rate"].total() == 40
    assert words in wheels.drop_problem("/odom")
    assert wheels.drop_problem("/odom") == wheels.clock_problem("/odom") == ""


def test_another_clock_is_followed_by_arrival_but_one_old_message_is_not():
    numbers, wheels = taken(lambda i: 5 * S + i * S // 10)
    assert numbers == [None] * 10 + list(range(10, 40))
    assert "another clock, 1699999995.0 s behind" in wheels.clock_problem("/odom")
    assert set(taken(lambda i: NOW - 2 * S, 400)[0]) == {None}


def test_zero_stamps_on_either_side_are_followed_by_arrival():
    numbers, wheels = taken(lambda i: 0, 3)
    assert numbers == [0, 1, 2]
    assert "are zero" in wheels.clock_problem("/odom")
    assert taken(shifted(0), 3, lambda i: 0)[0] == [0, 1, 2]
