"""No output of any command costs a file that we did not write."""

import shutil

import pytest
from cli.commands import figures_of, save_csv
from matplotlib.figure import Figure
from release_support import RELEASES, for_each

from marg_fusion import rotation
from marg_fusion.analysis.plotting import saved_figure
from marg_fusion.body.mountings import write_calibration
from marg_fusion.cli.common.parameter_output import write_parameters
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import simulate

RECORDING = b"t,x,y,z\n0.000000000,0.088000,20.069000,-44.905000\n0.025000000,0.1,20.2,-45.0\n"
BY_HAND = b"/**:\n  ros__parameters:\n    gyro_offset: [0.1, 0.0, 0.0]  # Measured in May.\n"


@pytest.fixture
def table(tmp_path):
    return save_csv(tmp_path / "in.csv", simulate(motions.still(), 12.0))


def backups(folder):
    return [path.read_bytes() for path in sorted(folder.glob("*.backup*"))]


@pytest.mark.parametrize(
    ("command", "option", "name", "theirs"),
    [
        ("fuse", "-o", "mag.csv", RECORDING),
        ("fuse", "-o", "mag", RECORDING),
        ("walk", "-o", "mag.csv", RECORDING),
        ("walk", "--plot", "photo.png", b"\x89PNG a photo"),
        ("calibrate", "-o", "imu.yaml", BY_HAND),
        ("calibrate", "-o", "imu.yaml", b"/**:\n  ros__parameters:\n    gyro_range: 4.0\n"),
    ],
    ids=range(6),
)
def test_anothers_file_is_kept_and_our_own_replaced(capsys, table, command, option, name, theirs):
    output, start = table.with_name(name), table.with_name("start.yaml")
    output.write_bytes(theirs)
    write_parameters(start, {"use_mag": False})
    words = [command, table, option, output, "--params", start]
    assert "kept as" in figures_of(capsys, *words)[1]
    if output.is_file():
        assert "kept as" not in figures_of(capsys, *words)[1]
    assert backups(table.parent) == [theirs]


@pytest.mark.parametrize("name", ["a.png", "a.svg", "a.pdf"])
def test_a_plot_replaces_ours_but_not_another_from_matplotlib(tmp_path, name):
    Figure((9, 6)).savefig(tmp_path / name)
    theirs = (tmp_path / name).read_bytes()
    with pytest.warns(UserWarning, match="kept as"):
        for size in ((9, 6), (2, 2)):
            with saved_figure(tmp_path / name, size=size):
                pass
    assert backups(tmp_path) == [theirs]


def test_a_released_plot_counts_as_ours(tmp_path):
    Figure((2, 2)).savefig(tmp_path / "a.png", dpi=120)
    with saved_figure(tmp_path / "a.png", size=(2, 2)):
        pass
    assert not backups(tmp_path)


def test_a_body_calibration_replaces_only_another(tmp_path):
    (tmp_path / "me.yaml").write_bytes(BY_HAND)
    with pytest.warns(UserWarning, match="kept as"):
        for _ in range(2):
            write_calibration(tmp_path / "me.yaml", {"hip": rotation.from_rpy([0, 0, 1])})
    assert backups(tmp_path) == [BY_HAND]


@for_each("stored", [path for folder in RELEASES for path in sorted(folder.glob("fused.*"))])
def test_a_releases_output_counts_as_ours(capsys, table, stored):
    output = shutil.copyfile(stored, table.with_name(stored.name))
    figures_of(capsys, "fuse", table, "-o", output)
    assert output.read_bytes() != stored.read_bytes()
    assert not backups(table.parent)
