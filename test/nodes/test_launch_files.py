"""The launch files under a real `ros2 launch`, and the RViz files against what they publish."""

import runpy
from pathlib import Path

import pytest
import yaml
from ros_harness import ROOT, require, stamp_ns, xyz
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from marg_fusion.nodes.fusion.parameters import FUSION_PARAMETERS
from marg_fusion.pipeline.configuration.parameter_file import read_parameter_file
from marg_fusion.recordings.bags import messages
from marg_fusion.recordings.bags.writer import writing_bag
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import simulate

STILL = simulate(motions.still(), 1.0)


class Viewer:
    """Subscribes to what an RViz file does."""

    def __init__(self, ros, file):
        view = yaml.safe_load((ROOT / "rviz" / file).read_text())["Visualization Manager"]
        topic = next(shown["Topic"]["Value"] for shown in view["Displays"] if "Topic" in shown)
        self.ros = ros
        self.fixed_frame = view["Global Options"]["Fixed Frame"]
        self.drawings = ros.listen(MarkerArray, topic)
        self.transforms = ros.listen(TFMessage, "/tf")

    def assert_has_something_to_show(self):
        self.ros.wait_until(lambda: self.drawings and self.transforms, "markers and TF")
        frames = {m.header.frame_id for drawing in self.drawings for m in drawing.markers}
        frames |= {t.header.frame_id for message in self.transforms for t in message.transforms}
        assert frames == {self.fixed_frame}


def assert_stops_cleanly(launch):
    assert launch.stop() == 0
    assert "process has died" not in launch.output
    assert "Traceback" not in launch.output


@pytest.mark.parametrize("file", ["fusion.rviz", "compare.rviz"])
def test_rviz_files_use_only_built_in_displays(file):
    displays = yaml.safe_load((ROOT / "rviz" / file).read_text())["Visualization Manager"]
    assert {d["Class"].partition("/")[0] for d in displays["Displays"]} == {"rviz_default_plugins"}


def test_the_rviz_file_matches_the_nodes_defaults(ros, fusion):
    viewer = Viewer(ros, "fusion.rviz")
    fusion.start(None, "--params-file", str(ROOT / "config/fusion.yaml"))
    fusion.play(STILL)
    viewer.assert_has_something_to_show()
    assert "unknown parameter" not in ros.wait_for_status()["message"]


@pytest.mark.parametrize("preset", sorted(ROOT.glob("config/presets/*.yaml")), ids=lambda p: p.stem)
def test_presets_hold_only_valid_parameters(preset):
    declared = {parameter.name: parameter for parameter in FUSION_PARAMETERS}
    for name, value in read_parameter_file(preset).items():
        assert declared[name].check(value) == value


def test_config_and_manual_list_todays_parameters():
    tool = runpy.run_path(str(ROOT / "tools/list_parameters.py"))
    for path, text in tool["generated_files"]().items():
        assert path.read_text(encoding="utf-8") == text, "run tools/list_parameters.py"
    listed = read_parameter_file(ROOT / "config/fusion.yaml")
    for parameter in FUSION_PARAMETERS:
        if parameter.name not in tool["LEFT_UNSET"]:
            assert parameter.check(listed[parameter.name]) == parameter.default


def test_fusion(ros, fusion, tmp_path):
    viewer = Viewer(ros, "fusion.rviz")
    old = tmp_path / "old.yaml"
    old.write_text("imu_filter:\n  ros__parameters:\n    filter: madgwick\n    gain: 0.3\n")
    launch = ros.launch("fusion.launch.py", params_file=old, preset="no_magnetometer", filter="fqa")
    ros.connect("/imu_filter")
    assert len(fusion.play(STILL)) == len(STILL.t)
    viewer.assert_has_something_to_show()
    values = [ros.get_parameter("/imu_filter", name) for name in ("gain", "use_mag", "filter")]
    assert values == [0.3, False, "fqa"]
    assert_stops_cleanly(launch)


ROBOT = """<launch>
  <arg name="odom_topic" default="/ekf/odom"/>
  <arg name="rviz" default="on"/>
  <arg name="use_sim_time" default="true"/>
  <include file="$(find-pkg-share marg_fusion)/launch/fusion.launch.py">
    <arg name="namespace" value="front"/>
    <arg name="imu_topic" value="/front_board"/>
    <arg name="presett" value="drone"/>
  </include>
  <include file="$(find-pkg-share marg_fusion)/launch/fusion.launch.py">
    <arg name="namespace" value="rear"/>
  </include>
  <arg name="params_file" default="the robot's own"/>
  <log message="$(var params_file)"/>
</launch>"""


def test_an_include_takes_only_its_own_arguments_and_leaves_none(ros, tmp_path):
    (tmp_path / "robot.launch.xml").write_text(ROBOT)
    launch = ros.launch(tmp_path / "robot.launch.xml")
    for node in ("/front/fusion_node", "/rear/fusion_node"):
        assert [ros.get_parameter(node, n) for n in ("use_odom", "use_sim_time")] == [False, True]
    for text in (
        "Fusing /front_board and /front/imu/mag into /front/imu/data",
        "Fusing /rear/imu/data_raw and /rear/imu/mag into /rear/imu/data",
        "has no argument presett",
        "leaves imu_topic, rviz, odom_topic to other files",
        "the robot's own",
    ):
        ros.wait_for_log(launch, text)
    assert_stops_cleanly(launch)


def test_replay_waits_for_a_late_listener(ros, tmp_path):
    with writing_bag(tmp_path / "bag.db3") as bag:
        stamps_ns = STILL.exact_stamps_ns() + 10**12
        bag.write(messages.imu("/imu/data_raw", stamps_ns, "board", STILL.gyro, STILL.accel))
    launch = ros.launch("replay.launch.py", bag=tmp_path / "bag.db3", listeners=1)
    for _ in range(5):  # Longer than it would otherwise wait, and then play.
        ros.wait_for_status()
    outputs = ros.listen(Imu, "/imu/data")
    ros.wait_for_count(outputs, len(stamps_ns))
    assert_stops_cleanly(launch)


def test_demo(ros):
    viewer = Viewer(ros, "fusion.rviz")
    launch = ros.launch("demo.launch.py")
    viewer.assert_has_something_to_show()
    assert_stops_cleanly(launch)


def test_compare(ros):
    viewer = Viewer(ros, "compare.rviz")
    others = ros.listen(MarkerArray, "/fqa/imu/markers")
    outputs = [ros.listen(Imu, f"/{name}/imu/data") for name in ("kalman", "fqa")]
    launch = ros.launch("compare.launch.py", filters="kalman,fqa", simulate=True)
    viewer.assert_has_something_to_show()
    ros.wait_until(lambda: all(outputs) and min(len(others), len(viewer.drawings)) > 60)
    boards = [[drawing.markers[0] for drawing in one] for one in (viewer.drawings, others)]
    assert [xyz(one[-1].pose.position)[0] for one in boards] == [-0.4, 0.4]
    assert len(set.intersection(*(set(map(stamp_ns, one)) for one in boards))) > 10
    assert ros.get_parameter("/fqa/fusion_node", "filter") == "fqa"
    stamps = [stamp_ns(message.transforms[0]) for message in viewer.transforms]
    assert len(stamps) == len(set(stamps))  # One filter broadcasts.
    assert_stops_cleanly(launch)


def test_a_refusal_ends_the_launch_and_its_other_processes(ros):
    launch = ros.launch("demo.launch.py", filter="best")
    ros.check = lambda: None
    assert ros.wait_for_exit(launch) == 1
    assert "parameter 'filter' must be one of" in launch.output
    assert "[marg-fusion-2]: process has" in launch.output


def test_replay_loops_on_the_bags_clock(ros, tmp_path):
    stamps_ns = STILL.exact_stamps_ns() + 10**12
    with writing_bag(tmp_path / "bag.db3") as bag:
        bag.write(
            messages.imu("/imu/data_raw", stamps_ns, "board", STILL.gyro, STILL.accel),
            messages.magnetic_field("/imu/mag", stamps_ns, "board", STILL.mag),
        )
    viewer, outputs = Viewer(ros, "fusion.rviz"), ros.listen(Imu, "/imu/data")
    launch = ros.launch("replay.launch.py", bag=tmp_path / "bag.db3", loop=True, rate=2)
    ros.wait_for_problem("stamp_rewind")
    viewer.assert_has_something_to_show()
    assert {stamp_ns(output) for output in outputs} <= set(stamps_ns.tolist())
    ros.wait_until(lambda: any(0 < stamp_ns(report) <= stamps_ns[-1] for report in ros.diagnostics))
    assert_stops_cleanly(launch)


@pytest.fixture
def rviz_of(tmp_path, monkeypatch):
    """Gives the file that a launch file would open in RViz, and the command beside it."""
    require("launch_ros")
    from launch.launch_context import LaunchContext
    from launch.utilities import perform_substitutions

    from marg_fusion.nodes import launching

    monkeypatch.setattr(launching, "get_package_share_directory", lambda _package: ROOT)

    def commands(name, **given):
        file = runpy.run_path(str(ROOT / f"launch/{name}.launch.py"))
        context = LaunchContext()
        context.launch_configurations.update(bag=str(tmp_path), player="rosbag2", **given)
        *arguments, create = file["generate_launch_description"]().entities
        for argument in arguments:
            argument.visit(context)
        return [
            perform_substitutions(context, action.cmd[2])
            for action in create.visit(context)
            if getattr(action, "node_package", "") in ("rviz2", "tf2_ros")
        ]

    return commands


@pytest.mark.parametrize("name", ["fusion", "demo", "replay", "compare", "body"])
def test_the_rviz_argument_adds_rviz_with_the_right_file(rviz_of, name):
    view = name if name in ("compare", "body") else "fusion"
    assert rviz_of(name) == []
    assert rviz_of(name, rviz="true") == [str(ROOT / f"rviz/{view}.rviz"), "odom"]


def test_the_view_fits_the_parameters_and_the_filters(rviz_of, tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text("/**: {ros__parameters: {world_frame: NED, fixed_frame: /map}}")
    names = ["fqa", "wiener", "eqkf", "kalman"]
    path, frame = rviz_of("compare", rviz="true", params_file=str(file), filters=",".join(names))
    view = yaml.safe_load(Path(path).read_text())["Visualization Manager"]
    assert view["Global Options"]["Fixed Frame"] == frame == "map"
    camera, (grid, _, *shown) = view["Views"]["Current"], view["Displays"]
    assert (camera["Invert Z Axis"], camera["Distance"], grid["Offset"]["Z"]) == (True, 4, 0.55)
    topics = [(one["Topic"]["Value"], one["Topic"]["Depth"]) for one in shown]
    assert topics == [(f"/{name}/imu/markers", 1) for name in names]
