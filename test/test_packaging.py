"""The built wheel, installed outside the checkout, with and without ROS."""

import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path
from xml.etree import ElementTree

import pytest

from marg_fusion import __version__
from marg_fusion.pipeline.compiled import COMPILED

ROOT = Path(__file__).resolve().parents[1]
EXECUTABLES = ("fusion_node", "serial_bridge", "body_node", "marg-fusion")
ROBOT_LIBRARIES = ("numpy", "yaml", "serial", "cython", "Cython")


def run(*command, folder, **environment):
    environment = {**os.environ, "PYTHONPATH": "", **environment}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """An environment with the wheel and the robot's libraries, and nothing else."""
    work = tmp_path_factory.mktemp("packaging")
    # build/ comes along with its dates, so kernels that are compiled already are not done again.
    skipped = shutil.ignore_patterns(".*", "*.egg-info", "__pycache__", "install", "log", "out")
    shutil.copytree(ROOT, work / "source", ignore=skipped)
    pip = (sys.executable, "-m", "pip", "--quiet")
    alone = ("--no-deps", "--no-index")
    built = run(*pip, "wheel", *alone, "--no-build-isolation", "./source", folder=work)
    assert built.returncode == 0, built.stderr
    shutil.rmtree(work / "source")

    prefix = work / "prefix"
    venv.create(prefix, symlinks=True)
    (site,) = prefix.glob("lib/python*/site-packages")
    (wheel,) = work.glob("*.whl")
    python = prefix / "bin/python"
    runner = Path(importlib.util.find_spec("pip").origin).parent
    installed = run(python, runner, "install", *alone, wheel, folder=work)
    assert installed.returncode == 0, installed.stderr
    for name in ROBOT_LIBRARIES:
        origin = Path(importlib.util.find_spec(name).origin)
        origin = origin.parent if origin.name == "__init__.py" else origin
        (site / origin.name).symlink_to(origin)
    return prefix


def test_there_is_one_version(prefix):
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == __version__
    assert list(prefix.glob(f"lib/*/site-packages/marg_fusion-{__version__}.dist-info"))
    said = run(prefix / "bin/marg-fusion", "--version", folder=prefix).stdout
    assert said.split() == ["marg-fusion", __version__]


def test_the_library_works_without_ros(prefix):
    code = (
        "import marg_fusion, marg_fusion.pipeline.compiled as kernels\n"
        "estimate = marg_fusion.fuse([0, 0.01], [[0, 0, 0]] * 2, [[0, 0, 9.8]] * 2)\n"
        "print(marg_fusion.__file__, kernels.COMPILED, round(estimate.orientation[-1, 0], 6))"
    )
    result = run(prefix / "bin/python", "-c", code, folder=prefix)
    assert result.returncode == 0, result.stderr
    file, compiled, w = result.stdout.split()
    assert Path(file).is_relative_to(prefix)
    assert (compiled, float(w)) == (str(COMPILED), 1.0)


@pytest.mark.parametrize("executable", EXECUTABLES[:3])
def test_without_ros_a_node_says_what_to_install(prefix, executable):
    result = run(prefix / "bin" / executable, folder=prefix)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1
    assert "Install ROS 2" in line


@pytest.mark.parametrize("executable", EXECUTABLES)
def test_with_ros_every_executable_loads(prefix, executable):
    pytest.importorskip("rclpy")
    paths = [*prefix.glob("lib/python*/site-packages"), sysconfig.get_path("purelib"), *sys.path]
    outside = [str(path) for path in paths if path and Path(path) != ROOT]
    result = run(prefix / "bin" / executable, "--help", folder=prefix, PYTHONPATH=":".join(outside))
    assert result.returncode == 0, result.stderr
    assert executable in result.stdout


def test_every_data_file_is_installed(prefix):
    (site,) = prefix.glob("lib/python*/site-packages")
    shared = [p for folder in ("launch", "config", "rviz") for p in (ROOT / folder).rglob("*.*")]
    expected = [prefix / "share/marg_fusion" / path.relative_to(ROOT) for path in shared]
    expected += [site / path.relative_to(ROOT) for path in ROOT.glob("marg_fusion/**/*.yaml")]
    expected.append(prefix / "share/ament_index/resource_index/packages/marg_fusion")
    assert [path for path in expected if path.suffix != ".pyc" and not path.exists()] == []


def test_package_xml_has_the_wheels_version(prefix):
    version = ElementTree.parse(prefix / "share/marg_fusion/package.xml").findtext("version")
    assert len(list(prefix.glob(f"lib/*/site-packages/marg_fusion-{version}.dist-info"))) == 1
