import json

import numpy as np
import pytest
from body_support import START_NS, rms_deg, simulated, write_suit_bag
from scipy.io import savemat

from marg_fusion.cli.main import main
from marg_fusion.recordings.bags.reader import read_bag_reference
from marg_fusion.recordings.options import ReadOptions
from marg_fusion.simulation.bodies import walking
from marg_fusion.simulation.simulator import simulate

CALIBRATE = ["--skeleton", "arm", "--pose", "2:4", "--lean", "5:6.5"]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    path = tmp_path_factory.mktemp("suit") / "suit.mcap"
    return str(write_suit_bag(path, simulated()[1].recordings, ["/alice"]))


def write_csv(path, recording, start_s=0.0):
    rows = np.column_stack([recording.t + start_s, *recording.samples[1:]])
    header = "t,gx,gy,gz,ax,ay,az,mx,my,mz"
    np.savetxt(path, rows, "%.17g", ",", header=header, comments="")


def assert_true_angles(path):
    skeleton, body = simulated()
    table = np.genfromtxt(path, delimiter=",", names=True)
    for row, name in enumerate(skeleton.names):
        found = np.stack([table[f"{name}_{axis}_rad"] for axis in "xyz"], axis=1)
        errors = np.angle(np.exp(1j * (found - skeleton.joint_angles(body.joints)[:, row])))
        assert np.degrees(np.sqrt(np.mean(errors**2))) < 2.0


def test_body_writes_angles_frames_a_picture_and_a_calibration(bag, tmp_path, capsys):
    files = ["-o", "a.csv", "--tf-bag", "f.mcap", "--plot", "p.png", "--save-calibration", "c.yaml"]
    assert main(["body", bag, *CALIBRATE, *files, "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["samples"], figures["warnings"]) == (2000, [])
    assert_true_angles("a.csv")
    assert (tmp_path / "a.csv").read_text().splitlines()[2].startswith("1700000000.010000000,")
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    stamps, wrist, _ = read_bag_reference(tmp_path / "f.mcap", ReadOptions(truth_topic="/tf:hand"))
    assert stamps[1] == START_NS + 10**7
    assert rms_deg(wrist, simulated()[1].joints[:, 3]) < 2.0

    assert main(["body", bag, "--skeleton", "arm", "--calibration", "c.yaml", "-o", "b.csv"]) == 0
    assert_true_angles("b.csv")


def test_body_reads_a_folder_of_tables_and_a_mat_file(tmp_path):
    body = simulated()[1]
    (tmp_path / "suit").mkdir()
    for name, recording in body.recordings.items():
        write_csv(tmp_path / "suit" / f"{name.title()}.CSV", recording, 1.7e9)
    structs = {n: {"gyr": r.gyro, "acc": r.accel, "mag": r.mag} for n, r in body.recordings.items()}
    savemat("suit.mat", {"t": body.t + 40.0, **structs})
    for source in ("suit", "suit.mat"):
        assert main(["body", source, *CALIBRATE, "-o", "a.csv"]) == 0
        assert_true_angles("a.csv")


def test_body_asks_which_of_several_people(tmp_path, capsys):
    write_suit_bag(tmp_path / "two.mcap", simulated()[1].recordings, ["/alice", "/bob"])
    assert main(["body", "two.mcap", *CALIBRATE]) == 1
    assert "--namespace from /alice/, /bob/" in capsys.readouterr().err
    assert main(["body", "two.mcap", *CALIBRATE, "--namespace", "bob", "--tf-bag", "f.mcap"]) == 0
    options = ReadOptions(truth_topic="/tf:bob/hand")
    assert len(read_bag_reference(tmp_path / "f.mcap", options)[0]) == 2000


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--skeleton", "arm", "--pose", "9:12"], "moved during the pose"),
        (["--skeleton", "arm", "--save-calibration", "c.yaml"], "--pose FROM:TO"),
        (["--skeleton", "arm", "--height", "170"], "from 0.001 to 3"),
        (["--skeleton", "arm", "--fixed-frame", "hand"], "outside the body"),
        (["--skeleton", "full_body"], "none of the skeleton's topics"),
    ],
)
def test_body_refuses_and_writes_nothing(bag, tmp_path, capsys, words, cause):
    assert main(["body", bag, "-o", "a.csv", *words]) == 1
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_walk_writes_the_path_its_figures_and_a_plot(tmp_path, capsys):
    recording = simulate(walking([(i, 0, 0, 0) for i in range(4)]), 8.0)
    write_csv("foot.csv", recording)
    assert main(["walk", "foot.csv", "-o", "path.csv", "--plot", "p.svg", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["strides"] == 3
    assert figures["distance_m"] == pytest.approx(3.0, rel=0.02)
    table = np.genfromtxt("path.csv", delimiter=",", names=True)
    assert table.dtype.names == ("t", "x", "y", "z")
    assert table["t"] == pytest.approx(recording.t)
    assert list(table[-1])[1:] == pytest.approx([3, 0, 0], abs=0.06)
    assert "3 strides" in (tmp_path / "p.svg").read_text()

    assert main(["walk", "foot.csv", "-o", "foot.csv"]) == 1
    assert "overwrite" in capsys.readouterr().err
