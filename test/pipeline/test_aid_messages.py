"""From an aid's message to a sample's reading."""

import struct
from pathlib import Path

import numpy as np
import pytest
from aid_support import fix, heading, imu_heading, number, odometry, pose, vector, velocity
from bag_support import ROS1, ROS2

from marg_fusion import rotation
from marg_fusion.errors import InputError
from marg_fusion.pipeline.aids.topics import feed, fixes, messages, readers
from marg_fusion.pipeline.aids.topics.choice import choose_topic
from marg_fusion.pipeline.aids.topics.kinds import GNSS_VELOCITY, HEADING, ODOM
from marg_fusion.pipeline.aids.topics.messages import Message, read_message

NAN, S = np.nan, 10**9
NOW = 1_700_000_000 * S
TURN = rotation.from_rpy((0.1, 0.2, -2.0))


def decoded(message):
    kind = message.__msgtype__
    return read_message(kind, bytes(ROS2.serialize_cdr(message, kind)))


def readings(kind, *sent, **settings):
    reader = kind.reader()
    reader.configure({"use_odom_turn_rate": True, "heading_is_bearing": False} | settings)
    return [reader.read(decoded(message)) for message in sent]


@pytest.mark.parametrize("form", ["little", "big", "ros1"])
@pytest.mark.parametrize("length", range(9))
def test_every_type_alignment_and_byte_order(form, length):
    store, frame = ROS1 if form == "ros1" else ROS2, "f" * length
    at, own, xyzw = NOW + 5, {"store": store, "frame": frame}, np.roll(TURN, -1)
    spread, none = (1, 2, 3, 4, 5, 6), (0,) * 6
    cases = [
        (odometry(at, 1.5, -0.25, spread, **own), (at, frame, (1.5, 0, 0, 0, 0, -0.25), spread, 0)),
        (velocity(at, (1, 2, 3), **own), (at, frame, (1, 2, 3, 0, 0, 0), none, 0)),
        (velocity(at, (1, 2, 3), spread, **own), (at, frame, (1, 2, 3, 0, 0, 0), spread, 0)),
        (vector(at, (1, 2, 3), **own), (at, frame, (1, 2, 3), none, 0)),
        (fix(at, (0, 0, 1), 4.0, 2, **own), (at, frame, (60, -180, 51), (4, 4, 4), 2)),
        (heading(at, TURN, **own), (at, frame, (*xyzw,), none, 0)),
        (imu_heading(at, TURN, (1, 2, 3), **own), (at, frame, (*xyzw,), (1, 2, 3), 0)),
        (pose(at, TURN, **own), (at, "", (*xyzw,), none, 0)),
        (pose(at, TURN, spread, **own), (at, "", (*xyzw,), (4, 5, 6), 0)),
        (number(12.5, store), (None, "", (12.5,), none, 0)),
    ]
    for message, expected in cases:
        kind = message.__msgtype__
        if form == "ros1":
            data = bytes(store.serialize_ros1(message, kind))
        else:
            data = bytes(store.serialize_cdr(message, kind, little_endian=form == "little"))
        assert read_message(kind, data, form == "ros1") == (kind, *expected)
        for size in (0, 3, len(data) // 2, len(data) - 2):
            with pytest.raises(struct.error):
                read_message(kind, data[:size], form == "ros1")


@pytest.mark.parametrize(
    ("kind", "message", "expected"),
    [
        (ODOM, odometry(1, NAN, 0.5), {"speed": readers.NOT_FINITE, "turn_rate": 0.5}),
        (ODOM, odometry(1, 1.0, 0.5, (0, 0, 0, 0, 0, -1)), {"speed": 1.0}),
        (ODOM, odometry(1, 1.0, 0.5, (1e-3, 1e6, 1e6, 1e6, 1e6, 1e3)), {"speed": 1.0}),
        (ODOM, velocity(1, (1.0, -0.5, 0)), {"speed": 1, "sideways_speed": -0.5, "turn_rate": 0}),
        (ODOM, velocity(1, (1.0, -0.5, 0), (0, 1e6, 0, 0, 0, 1e6)), {"speed": 1.0}),
        (ODOM, odometry(1, 0.0, 0.0, (9999,) * 6), {"speed": readers.DISOWNED}),
        (GNSS_VELOCITY, velocity(1, (1, 2, 0)), {"velocity": (1, 2, NAN)}),
        (GNSS_VELOCITY, velocity(1, (1, 2, 3), (1, 1, -1, 0, 0, 0)), {"velocity": (1, 2, NAN)}),
        (GNSS_VELOCITY, vector(1, (1, 2, 3)), {"velocity": (1, 2, 3)}),
        (GNSS_VELOCITY, velocity(1, (NAN, NAN, 0)), {}),
        (GNSS_VELOCITY, velocity(1, (0, 0, 0)), {}),
        (GNSS_VELOCITY, velocity(1, (0, 0, 0), (1,) * 6), {"velocity": (0, 0, NAN)}),
        (GNSS_VELOCITY, velocity(1, (np.inf, 0, 0)), {"velocity": readers.NOT_FINITE}),
        (GNSS_VELOCITY, velocity(1, (0, 0, 0), (400,) * 6), {"velocity": fixes.NO_FIX}),
        (GNSS_VELOCITY, velocity(1, (NAN,) * 3, (-1,) * 6), {"velocity": fixes.NO_FIX}),
        (HEADING, heading(1, (0.0, 0.0, 0.0, 0.0)), {"heading": readers.NO_ROTATION}),
        (HEADING, heading(1, (NAN,) * 4), {}),
        (HEADING, imu_heading(1, TURN), {"heading": -2.0}),
        (HEADING, imu_heading(1, TURN, (1e3,) * 3), {"heading": readers.DISOWNED}),
        (HEADING, imu_heading(1, TURN, (-1, 0, 0)), {"heading": readers.DISOWNED}),
        (HEADING, pose(1, TURN, (1, 1, 1, -1, 1e-4, 1e-4)), {"heading": -2.0}),
        (HEADING, pose(1, TURN, (1, 1, 1, -1, -1, -1)), {"heading": readers.DISOWNED}),
        (HEADING, number(-2.0), {"heading": -2.0}),
    ],
)
def test_what_a_message_disowns_is_left_out(kind, message, expected):
    (found,) = readings(kind, message)
    assert found.keys() == expected.keys()
    for keyword, reading in found.items():
        assert reading == pytest.approx(expected[keyword], nan_ok=True)


def test_the_turn_rate_can_be_switched_off():
    assert "turn_rate" not in readings(ODOM, odometry(1, 1.0, 0.5), use_odom_turn_rate=False)[0]


def test_a_bearing_of_10_degrees_is_a_yaw_of_80():
    sent = heading(1, rotation.about_vertical(np.radians(10.0))), number(10.0)
    found = readings(HEADING, *sent, heading_is_bearing=True)
    assert np.degrees([one["heading"] for one in found]) == pytest.approx([80.0, 80.0])
    assert readings(HEADING, number(350.0), number(2.0)) == [{"heading": readers.NO_YAW}] * 2


def track(rate_hz, count, change=lambda index: {}):
    """At 3 m/s east, 4 north and 0.5 up, across the date line."""
    sent = []
    for index in range(count):
        t = index / rate_hz
        usual = {"stamp_ns": NOW + round(t * S), "enu": np.array([3.0, 4.0, 0.5]) * (t - 1.0)}
        sent.append(fix(**usual | change(index)))
    return [one.get("velocity") for one in readings(GNSS_VELOCITY, *sent)]


@pytest.mark.parametrize(("rate_hz", "first"), [(1, 1), (5, 2), (10, 4)])
def test_positions_give_a_velocity(rate_hz, first):
    found = track(rate_hz, 30)
    assert [index for index, one in enumerate(found) if one] == list(range(first, 30, first))
    assert all(one == pytest.approx((3.0, 4.0, 0.5), abs=1e-3) for one in found if one)


@pytest.mark.parametrize("news", [{"status": 2}, {"variance": 1e-4}])
def test_the_step_to_another_solution_is_no_velocity(news):
    def change(index):
        return news | {"enu": (0.6 * index + 2.0, 0.8 * index, 0.0)} if index >= 10 else {}

    found = track(5, 20, change)
    assert found[10:12] == [None, None]
    assert all(one[:2] == pytest.approx((3.0, 4.0), abs=1e-3) for one in found if one)


def test_fixes_that_give_no_velocity():
    for news in ({"status": -1}, {"variance": 1e4}, {"enu": (NAN,) * 3}):
        found = track(5, 8, lambda index, news=news: news if index == 4 else {})
        assert found[4:7] == [fixes.NO_FIX, None, None]
    assert set(track(5, 20, lambda _: {"enu": (1.0, 2.0, 3.0)})) == {None}
    assert set(track(5, 20, lambda _: {"stamp_ns": 0})[1:]) == {fixes.UNSTAMPED}
    assert set(track(0.5, 5)[1:]) == {fixes.SPARSE}


def test_a_parked_receiver_is_no_fault():
    gnss = feed.AidFeed(GNSS_VELOCITY)
    gnss.put(decoded(velocity(NOW, (NAN, NAN, 0.0))))
    assert (gnss.take(NOW), gnss.drop_problem("/vel"), gnss.offered["velocity"]) == (None, "", 0)


ODOMETRY, TWIST = messages.ODOMETRY, messages.TWIST


@pytest.mark.parametrize(
    ("kind", "types", "chosen"),
    [
        (ODOM, {"/odom/unfiltered": ODOMETRY, "/odom": ODOMETRY}, 0),
        (ODOM, {"/odom": ODOMETRY, "/odometry/filtered": ODOMETRY, "/zed/odom": ODOMETRY}, 0),
        (ODOM, {"/wheel/twist": TWIST, "/cmd_vel": TWIST, "/vel": TWIST}, 0),
        (ODOM, {"/mavros/local_position/odom": ODOMETRY, "/twist": TWIST}, None),
        (GNSS_VELOCITY, {"/vectornav/velocity_body": TWIST, "/gps/vel_ned": TWIST}, None),
        (GNSS_VELOCITY, {"/ublox/fix_velocity": TWIST, "/ublox/fix": messages.FIX}, 0),
        (GNSS_VELOCITY, {"/fix": messages.FIX, "/gps/filtered": messages.FIX, "/twist": TWIST}, 0),
        (HEADING, {"/navheading": messages.IMU, "/imu/data": messages.IMU}, 0),
        (HEADING, {"/heading": messages.QUATERNION, "/mocap": messages.POSE}, None),
    ],
)
def test_a_topic_is_chosen_only_if_its_name_says_what_it_is(kind, types, chosen):
    if chosen is None:
        with pytest.warns(UserWarning, match="give --topic"):
            assert choose_topic(kind, types, "", Path("bag"), "--topic") == ""
    else:
        assert choose_topic(kind, types, "", Path("bag"), "--topic") == list(types)[chosen]


def test_a_type_that_cannot_be_taken_is_named():
    with pytest.raises(InputError, match="has ublox_msgs/msg/NavPVT on /pvt, but --topic takes"):
        choose_topic(GNSS_VELOCITY, {"/pvt": "ublox_msgs/msg/NavPVT"}, "/pvt", Path(), "--topic")


def taken(stamp_of, samples=40, sample_of=lambda i: NOW + i * S // 10):
    """For each sample, the number of the reading that it gets. One arrives before each."""
    wheels, numbers = feed.AidFeed(ODOM), []
    for i in range(samples):
        wheels.put(Message(TWIST, stamp_of(i), "base", (i, 0, 0, 0, 0, 0)))
        numbers.append((wheels.take(sample_of(i)) or [None])[0])
    return numbers, wheels


def shifted(seconds):
    return lambda i: NOW + i * S // 10 + round(seconds * S)


def test_an_early_reading_waits_and_a_late_one_goes_with_the_next_sample():
    assert taken(shifted(0.25), 6)[0] == [None, None, None, 0, 1, 2]
    assert taken(shifted(-0.9), 3)[0] == [0, 1, 2]


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(-1.2, "1.2 s behind"), (-9, "9.0 s behind"), (0.9, "0.9 s ahead"), (-1e9, "0.0 s behind")],
)
def test_stamps_that_are_steadily_off_are_followed_by_arrival(seconds, words):
    numbers, wheels = taken(shifted(seconds))
    assert numbers == [None] * 10 + list(range(10, 40))
    assert words in wheels.clock_problem("/odom")
    assert wheels.drop_problem("/odom") == wheels.clock_problem("/odom") == ""


def test_one_old_message_sent_again_and_again_is_dropped_and_explained():
    numbers, wheels = taken(lambda i: NOW - 2 * S, 400)
    assert set(numbers) == {None}
    assert wheels.dropped["speed"].total() == wheels.dropped["turn_rate"].total() == 400
    assert "s behind the IMU's, and not steadily" in wheels.drop_problem("/odom")


def test_zero_stamps_on_either_side_are_followed_by_arrival():
    numbers, wheels = taken(lambda i: 0, 3)
    assert numbers == [0, 1, 2]
    assert "are zero" in wheels.clock_problem("/odom")
    assert taken(shifted(0), 3, lambda i: 0)[0] == [0, 1, 2]
    numbers, wheels = taken(lambda i: None, 3)  # A type that has no stamp.
    assert (numbers, wheels.clock_problem("/odom")) == ([0, 1, 2], "")
