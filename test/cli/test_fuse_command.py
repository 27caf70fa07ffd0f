import io
import sys

import numpy as np
import pytest
import yaml
from aid_support import static
from bag_support import ROS1, ROS2, START_NS, make_bag, sensor_messages, waved, write_bag
from cli.commands import error_of, figures_of, save_csv
from numpy.testing import assert_allclose, assert_array_equal
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from marg_fusion import FILTERS, fuse, rotation
from marg_fusion.cli.main import main
from marg_fusion.recordings import read_recording
from marg_fusion.recordings.bags import reader as bag_reader
from marg_fusion.recordings.csv import text as csv_text
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import Sensor, simulate

SOURCE = waved(mag_every=2)
YAML = "/**:\n  ros__parameters:\n    publish_tf: true\n    use_sim_time: true\n"


@pytest.fixture
def table(tmp_path):
    return save_csv(tmp_path / "in.csv", SOURCE)


def quaternions(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:5]


def read_bag(path):
    with AnyReader([path]) as reader:
        found = {topic: [] for topic in reader.topics}
        for connection, _, data in reader.messages():
            found[connection.topic].append(reader.deserialize(data, connection.msgtype))
    return found


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("smooth", [False, True])
def test_a_bag_in_blocks_gives_the_librarys_result(tmp_path, capsys, monkeypatch, name, smooth):
    monkeypatch.setattr(bag_reader, "BLOCK_SAMPLES", 70)
    monkeypatch.setattr(bag_reader, "_HELD_SAMPLES", 10)
    bag, output = make_bag(tmp_path / "in", SOURCE), tmp_path / "out.csv"
    words = ["fuse", bag, "-o", output, "--filter", name, *["--smooth"] * smooth]
    figures, printed = figures_of(capsys, *words)
    expected = fuse(*SOURCE.samples, filter=name, smooth=smooth).orientation
    assert_allclose(quaternions(output), expected, atol=1e-8)
    assert figures["samples"] == len(SOURCE.t)
    assert "imu: /imu/data_raw" in printed
    header, first = output.read_text().splitlines()[:2]
    assert header.startswith("t,qw,qx,qy,qz,")
    assert first.startswith("1700000000.123456789,")


def test_the_iron_that_it_prints_gives_the_next_run_north_at_once(tmp_path, capsys):
    motion = motions.between(motions.hand_held(), 1.0)
    source = simulate(motion, 15.0, 25.0, Sensor(hard_iron=(30e-6, -20e-6, 10e-6)))
    output, parameters = tmp_path / "out.csv", tmp_path / "p.yaml"
    words = ["fuse", str(save_csv(tmp_path / "in.csv", source)), "-o", str(output)]

    def early_error_deg():
        return np.degrees(rotation.angle_between(quaternions(output)[20], source.truth[20]))

    assert main(words) == 0
    assert early_error_deg() > 20.0
    setting = capsys.readouterr().out.partition("set ")[2].splitlines()[0]
    parameters.write_text(f"{YAML}    {setting}\n")
    figures, _ = figures_of(capsys, *words, "--params", parameters)
    assert early_error_deg() < 2.0
    assert_allclose(*yaml.safe_load(setting).values(), figures["final_mag_iron"], atol=1e-6)


def test_options_override_the_nodes_yaml(tmp_path, capsys, table):
    (tmp_path / "p.yaml").write_text(
        YAML + "    filter: madgwick\n    gain: 2\n    yaw_offset: 1.0\n"
    )
    words = ["fuse", table, "-o", tmp_path / "out.csv", "--params", tmp_path / "p.yaml"]
    for options, changes in [
        ([], {}),
        (["--gain", "0.5", "--use-mag", "false"], {"gain": 0.5, "use_mag": False}),
        (["--madgwick.gain", "0", "--yaw_offset", "-1e-1"], {"gain": 0.0, "yaw_offset": -0.1}),
        (["--mag-axes", "-y,x,z"], {"mag_axes": "-y,x,z"}),
        (["--gyro-offset", "-0.1,0,0"], {"gyro_offset": (-0.1, 0, 0)}),
    ]:
        figures_of(capsys, *words, *options)
        parameters = {"filter": "madgwick", "gain": 2, "yaw_offset": 1.0} | changes
        expected = fuse(*SOURCE.samples, **parameters).orientation
        assert_allclose(quaternions(tmp_path / "out.csv"), expected, atol=1e-9)


def test_wrong_parameters_are_refused(tmp_path, capsys, table):
    words = ["fuse", table, "-o", tmp_path / "out.csv"]
    (tmp_path / "p.yaml").write_text(YAML + "    use_mags: false\n")
    assert "did you mean 'use_mag'" in error_of(capsys, *words, "--params", tmp_path / "p.yaml")
    assert "--filter madgwick" in error_of(
        capsys, *words, "--filter", "fqa", "--madgwick.gain", "1"
    )
    assert "3 numbers" in error_of(capsys, *words, "--gyro-offset", "1,2")
    assert "does not apply" in error_of(capsys, *words, "--imu-topic", "/imu")
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("storage", "name"), [("mcap", "out"), ("db3", "o.mcap"), ("bag", "o.db3")]
)
def test_a_bag_holds_the_input_topics_and_the_estimates(tmp_path, capsys, storage, name):
    store = get_typestore(Stores.ROS1_NOETIC if storage == "bag" else Stores.ROS2_HUMBLE)
    store.register(get_types_from_msg("string note\nfloat64 level", "rig/msg/Note"))
    rows = list(sensor_messages(SOURCE, ROS1 if storage == "bag" else ROS2, prefix="/robot"))
    rows.append(("/notes", START_NS, store.types["rig/msg/Note"]("µ", 2.5)))
    bag = write_bag(tmp_path / f"in.{storage}", rows, storage, store=store)
    figures_of(capsys, "fuse", bag, "-o", tmp_path / name)

    found, expected = read_bag(tmp_path / name), fuse(*SOURCE.samples)
    assert (found["/notes"][0].note, found["/notes"][0].level) == ("µ", 2.5)
    assert_array_equal(read_recording(tmp_path / name).mag, SOURCE.mag)
    fused, raw = found["/robot/imu/data"], found["/robot/imu/data_raw"]
    assert [message.header for message in fused] == [message.header for message in raw]
    orientations = [[getattr(message.orientation, part) for part in "wxyz"] for message in fused]
    assert_allclose(orientations, expected.orientation, atol=1e-8)
    assert_allclose(fused[-1].orientation_covariance, expected.covariance[-1].ravel(), atol=1e-9)
    assert found["/robot/imu/gyro_bias"][-1].vector.x == pytest.approx(expected.gyro_bias[-1, 0])
    (link,) = found["/tf"][-1].transforms
    assert (link.header.frame_id, link.child_frame_id) == ("odom", "imu")
    assert link.transform.rotation == fused[-1].orientation


def test_fusing_a_fused_bag_keeps_the_two_results_apart(tmp_path, capsys, table):
    figures_of(capsys, "fuse", table, "-o", tmp_path / "one")
    _, printed = figures_of(capsys, "fuse", tmp_path / "one", "-o", tmp_path / "two")
    found = read_bag(tmp_path / "two")
    assert len(found["/imu/data"]) == len(found["/fused/imu/data"]) == len(SOURCE.t)
    assert found["/imu/data"][-1].orientation.w == pytest.approx(
        found["/fused/imu/data"][-1].orientation.w
    )
    assert {tf.transforms[0].child_frame_id for tf in found["/tf"]} == {
        "imu_link",
        "imu_link_fused",
    }
    assert "imu_link_fused" in printed


def test_no_input_is_overwritten_under_any_name(tmp_path, capsys, table):
    file = make_bag(tmp_path / "bag", SOURCE)
    (tmp_path / "soft.csv").symlink_to(table)
    (tmp_path / "hard.csv").hardlink_to(table)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    for source, output in [
        *[(table, tmp_path / name) for name in ("in.csv", "bag/../in.csv", "soft.csv", "hard.csv")],
        *[(tmp_path / "bag", path) for path in (tmp_path / "bag", file, tmp_path / "bag/x.mcap")],
        (file, tmp_path / "bag"),
        (tmp_path / "bag/metadata.yaml", file),
    ]:
        assert "the input" in error_of(capsys, "fuse", source, "-o", output)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}


@pytest.mark.parametrize("name", ["out.csv", "out.mcap"])
def test_a_late_failure_leaves_the_old_output(tmp_path, capsys, monkeypatch, table, name):
    monkeypatch.setattr(csv_text, "_BLOCK_CHARACTERS", 5000)
    table.write_text(table.read_text() + "3.0,1,2,oops,4,5,6,7,8,9\n")
    (tmp_path / name).write_text("old")
    assert "line 302" in error_of(capsys, "fuse", table, "-o", tmp_path / name)
    assert (tmp_path / name).read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", name]


def test_findings_are_printed_and_a_plot_is_saved(tmp_path, capsys, table):
    words = ["-o", tmp_path / "out.csv", "--accel-scale", "0.102", "--plot", tmp_path / "p.png"]
    figures, printed = figures_of(capsys, "fuse", table, *words)
    assert "accel_in_g" in [finding["key"] for finding in figures["findings"]]
    assert "seems to be in g" in printed
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("command", ["fuse", "evaluate", "tune"])
def test_help_has_an_example(capsys, command):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert f"    marg-fusion {command} " in capsys.readouterr().out


def test_help_is_short_and_the_rest_is_one_flag_away(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    shown = []
    for flag in ("--help", "--help-all"):
        with pytest.raises(SystemExit):
            main(["fuse", flag])
        shown.append(capsys.readouterr().out)
    assert shown[0].count("\n") < 50 and "--filter" in shown[0] and "--help-all" in shown[0]
    assert "--madgwick.gain" in shown[1] and "--gyro-columns" in shown[1]


def test_euler_angles_are_added_in_any_convention(tmp_path, capsys, monkeypatch, table):
    words = ["fuse", table, "-o", tmp_path / "out.csv", "--euler"]
    for axes, scipys in (("rzxz", "ZXZ"), ("SYXZ", "yxz")):
        assert "kept as" not in figures_of(capsys, *words, axes)[1]
        found = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
        angles = np.column_stack([found[f"{axes.lower()}_{place}_rad"] for place in "123"])
        turns = np.roll(Rotation.from_euler(scipys, angles).as_quat(), 1, axis=1)
        assert rotation.angle_between(turns, quaternions(tmp_path / "out.csv")).max() < 1e-5
    for wrong in ("zyx", "rzzx"):
        assert "such as sxyz" in error_of(capsys, *words, wrong)
    monkeypatch.setitem(sys.modules, "transforms3d.euler", None)
    assert "pip install --upgrade transforms3d" in error_of(capsys, *words, "rzyx")


def test_the_bags_imu_messages_follow_the_nodes_parameters(tmp_path, capsys):
    rows = list(sensor_messages(simulate(motions.still((0.3, 0.2, 0.0)), 1.0)))
    for _, _, message in rows[1::2]:
        message.angular_velocity_covariance = np.diag([1.0, 2.0, 3.0]).ravel()
    settings = "    remove_gravity_vector: true\n    reverse_tf: true\n    gyro_scale: 2\n"
    (tmp_path / "p.yaml").write_text(YAML + settings)
    words = ["-o", tmp_path / "out", "--params", tmp_path / "p.yaml"]
    figures_of(capsys, "fuse", write_bag(tmp_path / "in", rows), *words)
    found = read_bag(tmp_path / "out")
    imu, link = found["/imu/data"][-1], found["/tf"][-1].transforms[0]
    assert imu.angular_velocity.x == 2 * rows[-1][2].angular_velocity.x
    assert_allclose(imu.angular_velocity_covariance[::4], [4, 8, 12])
    assert_allclose(imu.linear_acceleration_covariance[::4], 0.01)
    assert max(abs(getattr(imu.linear_acceleration, axis)) for axis in "xyz") < 0.2
    assert (link.child_frame_id, link.transform.rotation.x) == ("odom", -imu.orientation.x)


def test_a_terminal_that_has_only_ascii_gets_the_report(table, tmp_path, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr("sys.stdout", terminal)
    assert main(["fuse", str(table), "-o", str(tmp_path / "out.csv")]) == 0
    assert b"Final gyro bias" in terminal.buffer.getvalue()


def test_base_frame_is_applied_from_the_static_transforms_or_else_warned_of(
    tmp_path, capsys, table
):
    rpy, params = (1.0, 0.2, -2.0), tmp_path / "p.yaml"
    params.write_text(YAML + "    base_frame: base_link\n")
    rows = [static(("base_link", "imu", rotation.from_rpy(rpy))), *sensor_messages(SOURCE)]
    bag = write_bag(tmp_path / "in", rows)
    figures_of(capsys, "fuse", bag, "-o", tmp_path / "out", "--params", params)
    found = read_bag(tmp_path / "out")
    expected, last = fuse(*SOURCE.samples, mounting_rpy=rpy), found["/imu/data"][-1]
    assert last.header.frame_id == found["/tf"][-1].transforms[0].child_frame_id == "base_link"
    assert_allclose([getattr(last.orientation, p) for p in "wxyz"], expected.orientation[-1], 1e-6)
    rate = rotation.rotate(rotation.from_rpy(rpy), SOURCE.gyro[-1])
    assert last.angular_velocity.x == pytest.approx(rate[0])

    words = ["fuse", table, "-o", tmp_path / "out.csv", "--params", params]
    assert "base_frame is not applied" in figures_of(capsys, *words)[1]
    assert "not applied" not in figures_of(capsys, *words, "--mounting-rpy", "1,0,0")[1]


@pytest.mark.parametrize(
    "line",
    [f"gyro_offset: [{'1,' * count}1]" for count in (2000, 450_000)]
    + [f"filter: {'a' * 90_000}", f"{'a' * 900}: 1", f"filter: *{'a' * 9000}"],
    ids=range(5),
)
def test_a_huge_value_gets_a_short_refusal(tmp_path, capsys, table, line):
    (tmp_path / "p.yaml").write_text(f"{YAML}    {line}\n")
    words = ["fuse", table, "-o", tmp_path / "out.csv", "--params", tmp_path / "p.yaml"]
    assert len(error_of(capsys, *words)) < 500


def test_a_findings_count_has_its_unit(tmp_path, capsys, table):
    lines = table.read_text().splitlines()
    table.write_text("\n".join(lines[:2] + lines[30:]))
    figures, printed = figures_of(capsys, "fuse", table, "-o", tmp_path / "out.csv")
    assert "CPU load. (1 gap)" in printed
    assert "stamp_jitter" not in [finding["key"] for finding in figures["findings"]]
