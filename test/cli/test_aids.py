"""Aids from bags and tables give what the library gives for the same readings."""

from dataclasses import replace

import aid_support as aided
import numpy as np
import pytest
from bag_support import ROS1, ROS2, START_NS, sensor_messages, write_bag
from cli.commands import error_of, figures_of

from marg_fusion import fuse, rotation
from marg_fusion.recordings import ReadOptions, read_recording

RUN = aided.aided_drive()
ALL = ("--use-odom", "--use-gnss-velocity", "--use-heading")
WHEELS = {"speed": RUN.speed, "turn_rate": RUN.turn_rate}


@pytest.fixture
def fused(capsys, tmp_path):
    def run(*words):
        figures, printed = figures_of(capsys, "fuse", *words, "-o", tmp_path / "out.csv")
        return np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)[:, 1:5], figures, printed

    return run


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    command = "/cmd_vel", START_NS, aided.velocity(START_NS, (1.0, 0.0, 0.0))
    return write_bag(tmp_path_factory.mktemp("aids") / "bag", [*aided.all_messages(RUN), command])


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return aided.save_aided_csv(tmp_path_factory.mktemp("aids") / "run.csv", RUN)


def is_like(orientation, run=RUN, **keywords):
    expected = fuse(*run.samples, **keywords).orientation
    return np.degrees(rotation.angle_between(orientation, expected)).max() < 1e-4


@pytest.mark.parametrize("source", ["bag", "table"])
def test_aids_are_off_until_switched_on(fused, request, source, tmp_path):
    path = request.getfixturevalue(source)
    orientation, figures, _ = fused(path)
    assert is_like(orientation)
    assert not is_like(orientation, **WHEELS)
    assert figures["aids"] == read_recording(path, ReadOptions(with_truth=False)).aids == {}

    orientation, figures, _ = fused(path, *ALL)
    assert is_like(orientation, **RUN.aids)
    counts = {name: aid["readings"] for name, aid in figures["aids"].items()}
    assert counts == {"speed": 300, "turn_rate": 300, "velocity": 60, "heading": 120}
    smoothed, again, _ = fused(path, *ALL, "--smooth")
    assert is_like(smoothed, smooth=True, **RUN.aids)
    assert again["aids"] == figures["aids"]

    params = tmp_path / "robot.yaml"
    params.write_text("/**: {ros__parameters: {use_odom: true, use_heading: true}}")
    assert is_like(fused(path, "--params", params, "--use-heading", "false")[0], **WHEELS)


def test_naming_a_topic_or_a_column_switches_its_aid_on(fused, bag, table):
    assert is_like(fused(bag, "--odom-topic", "odom")[0], **WHEELS)
    assert is_like(fused(bag, *ALL[:2], "--odom-topic", "none")[0], velocity=RUN.velocity)
    assert is_like(fused(table, "--speed-column", "8")[0], **WHEELS)
    assert is_like(fused(table, "--use-odom", "--turn-rate-column", "none")[0], speed=RUN.speed)
    level = RUN.velocity * [1, 1, np.nan]
    assert is_like(fused(table, "--velocity-columns", "velocity_east,11")[0], velocity=level)


@pytest.mark.parametrize(("storage", "store"), [("bag", ROS1), ("db3", ROS2)])
def test_other_bags_in_many_blocks(fused, tmp_path, monkeypatch, storage, store):
    monkeypatch.setattr("marg_fusion.recordings.bags.reader.BLOCK_SAMPLES", 77)
    monkeypatch.setattr("marg_fusion.recordings.bags.reader._HELD_SAMPLES", 20)
    rows = aided.all_messages(RUN, store, shift_ns=30_000_000, variances=(0.1, 0.1, 0.1, -1, 0, 0))
    path = write_bag(tmp_path / f"run.{storage}", rows, storage)
    later = {name: np.concatenate([aid[:2] * np.nan, aid[:-2]]) for name, aid in RUN.aids.items()}
    assert is_like(fused(path, *ALL)[0], **later)


def test_static_transforms_turn_the_aids_unless_the_user_has(fused, tmp_path):
    run, antennas = aided.with_turned_imu(RUN), rotation.about_vertical(0.5)
    tree = aided.static(("base_link", "imu", aided.TURNED), ("base_link", "gps", antennas))
    rows = aided.all_messages(replace(run, heading=run.heading + 0.5))
    path = write_bag(tmp_path / "bag", [*rows, tree])
    orientation, figures, _ = fused(path, *ALL)
    assert np.degrees(rotation.angle_between(orientation, run.truth))[-100:].max() < 1.5
    assert max(aid["rejected_share"] for aid in figures["aids"].values()) < 0.1
    assert is_like(fused(path, "--use-odom", "--wheels-rpy", "0,0,0")[0], run, **WHEELS)
    mounting = ",".join(map(str, rotation.to_rpy(aided.TURNED)))
    assert is_like(fused(path, "--use-odom", "--mounting-rpy", mounting)[0], **WHEELS)


def test_stale_and_flawed_readings_are_counted(fused, tmp_path):
    stale = aided.aid_messages(replace(RUN, velocity=None, heading=None), shift_ns=-3 * 10**9)
    headings = list(aided.aid_messages(replace(RUN, velocity=None, speed=None)))
    for _, _, message in headings[::4]:
        message.quaternion.w = message.quaternion.z = 0.0
    path = write_bag(tmp_path / "bag", [*sensor_messages(RUN), *stale, *headings])
    _, figures, printed = fused(path, *ALL)
    assert figures["aids"]["speed"]["rejected_share"] < 0.2
    assert figures["aids"]["heading"]["rejected_share"] == pytest.approx(0.25, abs=0.03)
    assert figures["aids"]["heading"]["cause"].startswith("not a unit quaternion")
    assert "3.0 s behind the IMU's" in printed
    assert "use_gnss_velocity is set, but" in printed
    assert fused(path, "--use-odom", "--use-bag-time")[1]["aids"]["speed"]["rejected_share"] < 0.1


def test_what_real_drivers_send(fused, tmp_path):
    rows = [*sensor_messages(RUN), *aided.as_drivers_send(RUN, shift_ns=4 * 10**9)]
    rows.append(("/navheading", START_NS, aided.imu_heading(START_NS, RUN.truth[0])))
    path, params = write_bag(tmp_path / "bag", rows), tmp_path / "robot.yaml"
    speeds = {"speed": RUN.speed, "sideways_speed": 0.0 * RUN.speed + aided.SIDEWAYS_SPEED}
    assert read_recording(path, ReadOptions(aids=("odom",))).sideways_speed[0] == 0.05
    assert is_like(fused(path, "--use-odom")[0], **WHEELS | speeds)
    assert is_like(fused(path, "--use-odom", "--use-odom-turn-rate", "false")[0], **speeds)
    params.write_text("/**: {ros__parameters: {use_heading: true, heading_is_bearing: true}}")
    assert is_like(fused(path, "--params", params)[0], heading=RUN.heading)
    assert "set heading_is_bearing" in fused(path, "--use-heading")[2]
    orientation, _, printed = fused(path, *ALL[:2], "--platform", "ground")
    assert np.degrees(rotation.angle_between(orientation, RUN.truth))[-1] < 5.0
    assert "by another clock, 4.0 s ahead" in printed


def test_a_table_of_bearings(fused, tmp_path):
    path = aided.save_aided_csv(tmp_path / "b.csv", replace(RUN, heading=np.pi / 2 - RUN.heading))
    words = (*ALL, "--heading-is-bearing", "--use-odom-turn-rate", "false")
    assert is_like(fused(path, *words)[0], **RUN.aids | {"turn_rate": None})


def test_a_table_of_its_own_with_other_units(fused, tmp_path):
    imu, wheels = tmp_path / "imu.csv", tmp_path / "wheels.csv"
    head = "t,gx,gy,gz,ax,ay,az"
    np.savetxt(imu, np.column_stack(RUN.samples[:3]), "%.17g", ",", header=head, comments="")
    columns = np.column_stack([RUN.t, RUN.speed * 3.6, np.degrees(RUN.turn_rate)])[::2]
    head = "t;Wheel Speed (km/h);turn_rate_deg_s"
    np.savetxt(wheels, columns, "%.17g", ";", header=head, comments="")
    assert is_like(fused(imu, wheels, "--use-odom")[0], **WHEELS)
    assert read_recording([imu, wheels], ReadOptions(aids=("odom",))).speed.shape == RUN.t.shape
    assert "head them speed and turn_rate" in fused(imu, "--use-odom")[2]


def test_refusals_name_the_cure(capsys, bag, table, tmp_path):
    degrees = aided.save_aided_csv(
        tmp_path / "d.csv", replace(RUN, heading=np.degrees(RUN.heading))
    )
    twice = tmp_path / "twice.csv"
    twice.write_text(table.read_text().replace("velocity_up", "odom_speed"))
    cases = {
        "choose from /odom": (bag, "--odom-topic", "/wheels"),
        "does not apply": (table, "--odom-topic", "/odom"),
        "has no column 'v'": (table, "--speed-column", "v"),
        "east, north and perhaps up": (table, "--velocity-columns", "10"),
        "--heading-unit deg or rad": (degrees, "--use-heading"),
        "--turn-rate-unit must be": (table, "--use-odom", "--turn-rate-unit", "knots"),
        "Choose with --speed-column": (twice, "--use-odom"),
    }
    for cure, words in cases.items():
        assert cure in error_of(capsys, "fuse", *words, "-o", tmp_path / "out.csv")
    assert "--use-odom false" in error_of(capsys, "tune", table, "--second", table, "--use-odom")


def test_evaluate_and_tune_use_the_aids_and_take_none_for_the_truth(capsys, tmp_path):
    rows = [*sensor_messages(RUN, pose=True), *aided.aid_messages(RUN)]
    path = write_bag(tmp_path / "bag", rows)
    words = ("evaluate", path, "--filters", "madgwick,kalman", "--align", "none", "--skip", 8)
    figures, printed = figures_of(capsys, *words, *ALL)
    assert "truth: /mocap" in printed
    assert printed.count("are ignored") == 1
    assert figures["filters"]["kalman"]["total_deg"] < 1.5
    assert figures["filters"]["madgwick"]["total_deg"] > 30.0
    assert figures["aids"]["speed"]["rejected_share"] < 0.1
    tuned, _ = figures_of(capsys, "tune", path, *words[4:], *ALL, "--vary", "gyro_noise")
    assert tuned["before_deg"] == pytest.approx(figures["filters"]["kalman"]["total_deg"])
