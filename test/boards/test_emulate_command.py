"""`marg-fusion emulate` as a user runs it, and the files that describe the bridge."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest
import serial

from marg_fusion.boards.link import Link
from marg_fusion.boards.settings import BRIDGE_PARAMETERS
from marg_fusion.cli.main import main
from marg_fusion.parameters import resolve
from marg_fusion.pipeline.configuration.parameter_file import read_parameter_file
from marg_fusion.protocols import PROTOCOLS

ROOT = Path(__file__).resolve().parents[2]
EMULATE = [sys.executable, "-m", "marg_fusion.cli.main", "emulate"]


def test_it_streams_on_its_link_and_tidies_up(tmp_path):
    link = tmp_path / "imu"
    link.symlink_to("/dev/pts/999999")  # As a killed emulator leaves it.
    with subprocess.Popen([*EMULATE, "motioncal", "--link", link], stdout=subprocess.PIPE) as board:
        try:
            assert str(link) in board.stdout.readline().decode()
            with serial.Serial(str(link), timeout=60) as port:
                assert b"\nUni:" in port.read(300)
        finally:
            board.send_signal(signal.SIGTERM)
        assert board.wait(60) == 0
    assert not link.is_symlink()


def test_it_does_not_replace_a_file(tmp_path):
    (tmp_path / "notes").write_text("mine")
    result = subprocess.run([*EMULATE, "csv", "--link", tmp_path / "notes"], capture_output=True)
    assert (result.returncode, (tmp_path / "notes").read_text()) == (1, "mine")
    assert b"exists" in result.stderr


@pytest.mark.parametrize(
    ("option", "words"),
    [("--rate=0", "from 1 to"), ("--damage=nan", "from 0 to 1"), ("--variant=x", "fp1220")],
)
def test_bad_options_are_explained(option, words, capsys):
    assert main(["emulate", "xsens", option]) == 1
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("name", PROTOCOLS)
def test_each_board_has_a_config_with_its_parameters_at_their_defaults(name, tmp_path):
    given = read_parameter_file(ROOT / f"config/boards/{name}.yaml")
    Link(resolve(BRIDGE_PARAMETERS, given | {"port": str(tmp_path / "imu")}))
    assert given.pop("protocol") == name
    assert given.pop("baud") in (0, *PROTOCOLS[name].bauds)
    assert given.items() <= resolve(BRIDGE_PARAMETERS, {}).items()
    assert {f"{name}.{p.name}" for p in PROTOCOLS[name].parameters} <= set(given)


def test_the_manual_has_every_parameter_with_its_default():
    page = (ROOT / "docs/serial.md").read_text(encoding="utf-8")
    for parameter in BRIDGE_PARAMETERS:
        default = str(parameter.default)
        default = default.lower() if isinstance(parameter.default, bool) else default or "''"
        assert f"| `{parameter.name}` | `{default}` |" in page
