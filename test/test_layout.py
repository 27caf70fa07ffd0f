"""Imports point inward, and the robot's path stays free of the offline libraries."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "marg_fusion"
# Each part may import from its own layer and from those before it.
LAYERS = [
    {"errors", "output_files", "parameters", "rotation", "text_files"},
    {"filters", "protocols"},
    {"pipeline"},
    {"__init__"},
    {"recordings"},
    {"analysis"},
    {"body"},
    {"simulation"},
    {"boards"},
    {"nodes"},
    {"cli"},
]
LAYER_OF = {part: index for index, layer in enumerate(LAYERS) for part in layer}
ROS = {"rclpy", "rcl_interfaces", "tf2_ros", "launch", "launch_ros", "builtin_interfaces"}


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def imports():
    for path in sorted(PACKAGE.rglob("*.py")):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imported_names(path):
            yield path.name, part, name


def test_imports_point_inward():
    outward = [
        (part, file, ".".join(name))
        for file, part, name in imports()
        if name[0] == "marg_fusion" and LAYER_OF.get(name[1], LAYER_OF["__init__"]) > LAYER_OF[part]
    ]
    assert outward == []


# Within these folders too, a part imports only itself and those before it.
ORDERS = {
    "pipeline": "compiled configuration findings stamps screening monitors aids running output "
    "engine live smoother batch",
    "filters/kalman": "common attitude readings tilt heading filter spec __init__",
    "filters/kalman/tilt": "strapdown mixture upright platforms measurements course "
    "gyro_gain history hypothesis bank aided_bank aided_tilt",
    "filters/kalman/heading": "states earth field wheels north norths straights gyro_vote blend "
    "estimator",
}


@pytest.mark.parametrize("folder", ORDERS)
def test_imports_point_one_way_inside(folder):
    order, prefix = ORDERS[folder].split(), ["marg_fusion", *folder.split("/")]
    backward = []
    for path in (PACKAGE / folder).rglob("*.py"):
        part = path.relative_to(PACKAGE / folder).parts[0].removesuffix(".py")
        for name in imported_names(path):
            if name[: len(prefix)] == prefix and order.index(name[len(prefix)]) > order.index(part):
                backward.append((path.name, ".".join(name)))
    assert backward == []


def test_each_step_of_the_csv_reader_knows_only_those_before_it():
    steps = ["programs", "cells", "labels", "stated_rate", "text", "table", "names", "header"]
    steps += [
        "columns",
        "aid_columns",
        "truth_columns",
        "devices",
        "time_unit",
        "clock",
        "layout",
        "rows",
        "samples",
    ]
    steps += ["choice", "reader"]
    for index, step in enumerate(steps):
        names = imported_names(PACKAGE / f"recordings/csv/{step}.py")
        assert {name[3] for name in names if name[1:3] == ["recordings", "csv"]} <= {*steps[:index]}


def test_only_the_euler_angles_import_transforms3d():
    """Ubuntu's raises on import once pip has installed a newer NumPy."""
    assert [file for file, _, name in imports() if name[0] == "transforms3d"] == ["euler.py"]


def test_only_nodes_import_ros():
    parts = {part for _, part, name in imports() if name[0] in ROS or name[0].endswith("_msgs")}
    assert parts == {"nodes"}


@pytest.mark.parametrize("node", ["fusion", "serial", "body"])
def test_a_node_loads_no_offline_library(node):
    pytest.importorskip("rclpy")
    program = f"import sys, marg_fusion.nodes.{node}.node; print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert not {"scipy", "matplotlib", "rosbags", "tqdm", "transforms3d"} & set(output.split())


@pytest.mark.parametrize(
    "first", ["pipeline.live", "pipeline.configuration.parameter_file", "filters.spec"]
)
def test_the_package_loads_its_parts_at_first_use_in_any_order(first):
    program = (
        "import sys, marg_fusion as m; assert 'numpy' not in sys.modules; "
        f"import marg_fusion.{first}; m.fuse, m.rotation; assert not hasattr(m, 'nothing')"
    )
    subprocess.check_call([sys.executable, "-c", program])


def test_a_node_starts_without_the_message_generator():
    pytest.importorskip("rclpy")
    program = (
        "import gc, sys; from marg_fusion.nodes.main import run_node; sys.argv.append('-h'); "
        "run_node('', 'fusion.node', ''); from rosidl_generator_py import import_type_support; "
        "import_type_support('sensor_msgs'); assert gc.isenabled() and 'lark' not in sys.modules"
    )
    subprocess.check_call([sys.executable, "-c", program])
