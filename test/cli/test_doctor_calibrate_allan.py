"""The three commands, and the one parameter file that they build."""

import numpy as np
import pytest
import yaml
from bag_support import make_bag
from cli.commands import error_of, figures_of, save_csv
from sensor_cases import BIAS, CIRCLING, IRON, miswired, recorded

from marg_fusion.analysis.scoring import score
from marg_fusion.cli.common.parameter_editing import update_parameters
from marg_fusion.cli.main import main
from marg_fusion.pipeline.configuration.parameter_file import read_parameter_file
from marg_fusion.recordings import Recording
from marg_fusion.simulation import motions

ROBOT_FILE = """\
# Rover 2
serial_bridge:
  ros__parameters:
    baud: 115200
fusion_node:
  ros__parameters:
    use_sim_time: true
    gyro_offset:  # From last winter.
      - 0.001
      - 0.0
      - 0.0
    kalman:
      gyro_noise: 0.01  # A guess.
    publish_tf: false
"""


@pytest.fixture
def still(tmp_path):
    return save_csv(tmp_path / "still.csv", recorded(motions.still(), 20.0, gyro_bias=BIAS))


def test_the_results_combine_and_fuse_loads_them(capsys, tmp_path):
    flaws = {"gyro_bias": BIAS, "gyro_noise": 3e-4, **IRON}
    recording = miswired(recorded(**flaws))
    turning = save_csv(tmp_path / "turning.csv", recording)
    still = save_csv(tmp_path / "still.csv", miswired(recorded(motions.still(), **flaws)))
    file, fused = tmp_path / "imu.yaml", tmp_path / "fused.csv"
    written = {}
    for command, path in (("doctor", turning), ("calibrate", turning), ("allan", still)):
        plot = tmp_path / f"{command}.png"
        written |= figures_of(capsys, command, path, "-o", file, "--plot", plot)[0]["parameters"]
        assert read_parameter_file(file) == written
        assert plot.stat().st_size > 10_000
    assert written["kalman.gyro_noise"] == pytest.approx(3e-4, rel=0.05)
    assert figures_of(capsys, "doctor", turning, "--params", file)[0]["problems"] == []

    figures_of(capsys, "fuse", turning, "--params", file, "-o", fused)
    table = np.genfromtxt(fused, delimiter=",", names=True)
    orientation = np.column_stack([table[name] for name in ("qw", "qx", "qy", "qz")])
    assert score(orientation, recording.truth).total_deg < 1.0


def test_doctor_ends_with_parameters_that_can_be_pasted(capsys, tmp_path, still):
    assert main(["doctor", str(still)]) == 0
    text = capsys.readouterr().out
    assert "PROBLEM gyro_bias" in text
    assert "cannot tell: gyro_unit, mag_axes" in text
    (pasted := tmp_path / "pasted.yaml").write_text(text[text.index("/**:") :])
    assert read_parameter_file(pasted) == {"gyro_offset": pytest.approx(BIAS, abs=2e-4)}


def test_an_update_keeps_comments_and_other_nodes(capsys, tmp_path, still):
    (file := tmp_path / "robot.yaml").write_text(ROBOT_FILE)
    figures_of(capsys, "calibrate", still, "-o", file)
    figures_of(capsys, "allan", still, "--params", file, "-o", file)
    held, text = read_parameter_file(file), file.read_text()
    assert held["gyro_offset"] == pytest.approx(BIAS, abs=2e-4)
    assert held["kalman.gyro_noise"] == pytest.approx(1e-4, rel=0.05)
    assert "wiener.gyro_noise" not in held
    assert text.startswith(ROBOT_FILE[: ROBOT_FILE.index("gyro_offset")])
    assert "# A guess.\n    publish_tf: false\n" in text
    assert "# From last winter." in text


def test_a_new_file_holds_all_that_the_old_one_did(capsys, tmp_path, still):
    (old := tmp_path / "robot.yaml").write_text(ROBOT_FILE)
    new = tmp_path / "new.yaml"
    figures_of(capsys, "calibrate", still, "--params", old, "--yaw-offset", 0.5, "-o", new)
    changes = {"gyro_offset": pytest.approx(BIAS, abs=2e-4), "yaw_offset": 0.5}
    assert read_parameter_file(new) == read_parameter_file(old) | changes
    assert old.read_text() == ROBOT_FILE


@pytest.mark.parametrize(
    "text",
    [
        "/**: {ros__parameters: {use_mag: true, mag_axes: 'x,y,z'}}",
        "/**: {ros__parameters: {}}",
        "/**:\r\n  ros__parameters:\r\n    use_mag: true  # µ",
        "fusion_node:\n  ros__parameters: {mag_axes: xyz}\n/**:\n  ros__parameters: {use_mag: on}",
        "a:\n fusion_node:\n  ros__parameters:\n   use_mag: no\nb:\n ros__parameters:\n  c: 1\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_of_any_layout_are_updated(tmp_path, text, encoding):
    (file := tmp_path / "imu.yaml").write_bytes(text.encode(encoding))
    changes = {"mag_axes": "y,x,-z", "gyro_offset": [1e-05, 0.0, 2.0]}
    expected = read_parameter_file(file) | changes
    update_parameters(file, changes)
    assert read_parameter_file(file) == expected


def test_a_file_that_is_not_parameters_is_never_overwritten(capsys, tmp_path, still):
    (notes := tmp_path / "notes.yaml").write_text("shopping: [milk]\n")
    assert "ros__parameters" in error_of(capsys, "calibrate", still, "-o", notes)
    (old := tmp_path / "old.yaml").write_text(ROBOT_FILE)
    assert "another name" in error_of(capsys, "calibrate", still, "--params", old, "-o", notes)
    assert notes.read_text() == "shopping: [milk]\n"
    assert "overwrite" in error_of(capsys, "allan", still, "-o", still)


def test_calibrate_reports_refusals_and_fails_on_one_that_was_asked_for(capsys, tmp_path, still):
    figures, _ = figures_of(capsys, "calibrate", still)
    assert (set(figures["refused"]), set(figures["parameters"])) == (
        {"accel", "mag"},
        {"gyro_offset"},
    )
    file = tmp_path / "imu.yaml"
    for options in (["--only", "mag"], ["--planar"]):
        assert "nothing was written" in error_of(capsys, "calibrate", still, *options, "-o", file)
    assert not file.exists()


def test_planar_calibration_reports_coverage_and_residual(capsys, tmp_path):
    circles = save_csv(tmp_path / "circles.csv", recorded(CIRCLING, **IRON))
    plot = tmp_path / "planar.svg"
    figures, _ = figures_of(capsys, "calibrate", circles, "--planar", "--dip", 65, "--plot", plot)
    assert figures["mag"]["coverage"] == 1.0
    assert figures["mag"]["residual_after"] < 0.02 < figures["mag"]["residual_before"]
    assert plot.exists()


def test_level_turns_tell_what_the_dip_would_gain(capsys, tmp_path):
    circles = save_csv(tmp_path / "circles.csv", recorded(CIRCLING, hard_iron=(3e-5, 0.0, 43e-6)))
    assert main(["calibrate", str(circles), "--planar"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "do not show the vertical offset" in text
    assert "--dip: were it 65°, that would save up to 2.1° of heading" in text
    figures, _ = figures_of(capsys, "calibrate", circles, "--dip", 65)
    assert figures["parameters"]["mag_offset"] == pytest.approx((3e-5, 0.0, 43e-6), abs=3e-7)
    assert figures["mag"]["open_dip_deg"] is None


def test_a_calibrated_magnetometer_is_left_as_it_is(capsys, tmp_path):
    path = save_csv(tmp_path / "turning.csv", recorded(duration_s=20.0))
    assert main(["calibrate", str(path), "--only", "mag"]) == 0
    text = capsys.readouterr().out
    assert "No iron stands out" in text
    assert "mag_offset" not in text


def test_allan_marks_what_the_data_does_not_show(capsys, still):
    axis = figures_of(capsys, "allan", still)[0]["gyro"]["x"]
    assert axis["white_noise"] == {"value": pytest.approx(1e-4, rel=0.05), "shown": True}
    assert axis["random_walk"]["shown"] is False
    assert main(["allan", str(still)]) == 0
    rows = {row.partition(" (")[0]: row for row in capsys.readouterr().out.splitlines()}
    assert (rows["gyro white noise"].count("<"), rows["gyro ramp"].count("<")) == (0, 3)


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        (["doctor"], "--live"),
        (["doctor", "a.csv", "--live"], "not both"),
        (["doctor", "a.csv", "--duration", "5"], "only with --live"),
        (["doctor", "--live", "--duration", "0"], "from 1 to 3600"),
        (["doctor", "--live", "--gyro-unit", "deg/s"], "only --imu-topic"),
        (["calibrate", "a.csv", "--planar", "--dip", "nan"], "from -85 to 85"),
    ],
)
def test_options_that_do_not_go_together_are_explained(capsys, words, cure):
    assert cure in error_of(capsys, *words)


def test_allan_takes_a_noisy_slow_sensors_whole_rest_and_writes_kalibrs_file(tmp_path, capsys):
    t, white = np.arange(1150) / 10, np.random.default_rng(0).standard_normal((3, 1150, 3))
    still = Recording(t, 0.003 * white[0], 0.07 * white[1] + (0, 0, 9.81), white[2] + 50)
    path, kalibr = make_bag(tmp_path / "in", still), tmp_path / "imu.yaml"
    figures, printed = figures_of(capsys, "allan", path, "--kalibr", kalibr)
    assert figures["duration_s"] == pytest.approx(115)
    written = yaml.safe_load(kalibr.read_text())
    assert written["gyroscope_noise_density"] == pytest.approx(0.003 / 10**0.5, rel=0.05)
    assert written["accelerometer_noise_density"] == pytest.approx(0.07 / 10**0.5, rel=0.05)
    assert (written["rostopic"], written["update_rate"]) == ("/imu/data_raw", 10.0)
    assert 0 < written["gyroscope_random_walk"] < 1e-3 < written["accelerometer_random_walk"]
    assert "only upper limits" in printed
    assert "both named" in error_of(
        capsys, "allan", path, "--kalibr", kalibr.with_name("b"), "-o", kalibr.with_name("b")
    )
