"""Every released launch argument still works. names.txt does not list them, so this file does."""

import ast

import pytest
from release_support import each_release, names_of
from ros_harness import ROOT

# For each argument: a value, and what it makes of a command or of a parameter file. The files named
# exist, and hold their own names.
NAMESPACE = {"namespace": ("left", "__ns:=/left")}
SIM_TIME = {"use_sim_time": ("true", "use_sim_time: true")}
FILTER = {"filter": ("wiener", "filter: wiener")}
OF_ALL = {"params_file": ("mine.yaml", "# mine.yaml"), "rviz": ("true", "/rviz/")}
SETTINGS = OF_ALL | {
    "preset": ("drone", "presets/drone.yaml"),
    "imu_topic": ("/a/raw", "imu/data_raw:=/a/raw"),
    "mag_topic": ("/a/mag", "imu/mag:=/a/mag"),
}
ACCEL = {"accel_topic": ("/a/accel", "imu/accel:=/a/accel")}
AIDS = {
    "odom_topic": ("/a/odom", "odom:=/a/odom"),
    "gnss_velocity_topic": ("/a/vel", "gnss/velocity:=/a/vel"),
    "heading_topic": ("/a/yaw", "use_heading: true"),
}
ARGUMENTS = {
    "fusion": SETTINGS | AIDS | ACCEL | FILTER | NAMESPACE | SIM_TIME,
    "demo": SETTINGS | FILTER,
    "compare": {
        **SETTINGS,
        **ACCEL,
        **AIDS,
        **SIM_TIME,
        "filters": ("kalman,eqkf", "__ns:=/eqkf"),
        "simulate": ("true", "demo --stream"),
    },
    "replay": {
        **SETTINGS,
        **AIDS,
        **FILTER,
        "bag": ("walk.mcap", "replay walk.mcap"),
        "rate": ("2.5", "--speed 2.5"),
        "loop": ("true", "--loop"),
        "listeners": ("2", "--listeners 2"),
        "player": ("marg-fusion", "marg-fusion replay"),
    },
    "serial": {
        **SETTINGS,
        **AIDS,
        **FILTER,
        **NAMESPACE,
        "port": ("my_port", 'port:="my_port"'),
        "board": ("xsens", "boards/xsens.yaml"),
        "baud": ("57600", "baud:=57600"),
        "board_file": ("board.yaml", "# board.yaml"),
        "emulate": ("true", "emulate xsens"),
    },
    "body": {
        **OF_ALL,
        **NAMESPACE,
        **SIM_TIME,
        "skeleton": ("arm", "skeleton: arm"),
        "calibration_file": ("alice.yaml", "calibration_file: alice.yaml"),
        "pose": ("t_pose", "pose: t_pose"),
        "height": ("1.68", "height: 1.68"),
        "shoe_length": ("0.27", "shoe_length: 0.27"),
        "position": ("[0.0, 1.5, 0.0]", "- 1.5"),
        "use_mag": ("false", "use_mag: false"),
    },
}
# The values that no launch takes at once, or that need RViz, get a launch of their own.
APART = ("emulate", "rviz")
# As launch's prefix, it prints each command and its parameter files in place of running it.
SHOW = 'echo "$@"; for word; do case $word in *.yaml) cat "$word";; esac; done'


@each_release
def test_each_released_launch_file_is_listed(release):
    files = {name for (name,) in names_of(release, "installed file") if name.startswith("launch/")}
    assert files <= {f"launch/{name}.launch.py" for name in ARGUMENTS}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_the_source_names_each_argument(name):
    """The little that can be held where launch is not installed."""
    files = (ROOT / f"launch/{name}.launch.py", ROOT / "marg_fusion/nodes/launching.py")
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8")))]
    assert ARGUMENTS[name].keys() <= {n.value for n in nodes if isinstance(n, ast.Constant)}


@pytest.fixture
def commands_of(ros, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for file in ("mine.yaml", "board.yaml", "walk.mcap"):
        (tmp_path / file).write_text(f"# {file}\n/**: {{ros__parameters: {{}}}}\n")
    (tmp_path / "show.sh").write_text(SHOW)

    def launched(name, arguments):
        values = {argument: ARGUMENTS[name][argument][0] for argument in arguments}
        launch = ros.launch(f"{name}.launch.py", **values, **{"launch-prefix": "sh show.sh"})
        ros.check = lambda: None  # The output says more than the exit status.
        ros.wait_for_exit(launch)
        return launch.output

    return launched


@pytest.mark.parametrize("name", ARGUMENTS)
def test_each_argument_reaches_the_commands(commands_of, name):
    given = [argument for argument in ARGUMENTS[name] if argument not in APART]
    output = commands_of(name, given)
    assert [argument for argument in given if ARGUMENTS[name][argument][1] not in output] == []


def test_emulate_starts_the_chosen_board(commands_of):
    assert ARGUMENTS["serial"]["emulate"][1] in commands_of("serial", ["emulate", "board"])


@pytest.mark.parametrize("name", ARGUMENTS)
def test_rviz_is_started_or_asked_for(commands_of, name):
    output = commands_of(name, {"rviz", "bag", "port"} & ARGUMENTS[name].keys())
    assert "rviz:=true needs RViz" in output or ARGUMENTS[name]["rviz"][1] in output
