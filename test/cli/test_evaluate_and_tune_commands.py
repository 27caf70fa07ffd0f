import re
from dataclasses import replace

import numpy as np
import pytest
from bag_support import make_bag, sensor_messages, write_bag
from cli.commands import error_of, figures_of, save_csv

from marg_fusion import FILTERS, fuse, rotation
from marg_fusion.analysis.evaluation_plots import plot_errors
from marg_fusion.analysis.scoring import score
from marg_fusion.pipeline.configuration.parameter_file import read_parameter_file
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import PERFECT, Sensor, simulate

WAVING = motions.between(motions.hand_held(), 4.0)
SOURCE = simulate(WAVING, 20.0, 50.0)


def test_without_alignment_the_scores_are_the_librarys(tmp_path, capsys):
    bag = make_bag(tmp_path / "in", SOURCE, pose=True)
    figures, _ = figures_of(
        capsys, "evaluate", bag, "--align", "none", "--plot", tmp_path / "p.svg"
    )
    assert set(figures["filters"]) == set(FILTERS)
    for name, result in figures["filters"].items():
        expected = score(fuse(*SOURCE.samples, filter=name).orientation, SOURCE.truth)
        assert result["total_deg"] == pytest.approx(expected.total_deg, abs=1e-4)
    assert "madgwick" in (tmp_path / "p.svg").read_text()


def test_a_trackers_file_with_its_own_clock_and_frames_scores_the_same(tmp_path, capsys):
    bag = make_bag(tmp_path / "in", SOURCE, pose=True)
    t = np.arange(0.0, 20.0, 1 / 120)
    world, sensor = rotation.from_rpy([[1.57, 0, 1], [0, 0.5, 3]])
    q = rotation.multiply(rotation.multiply(world, WAVING(t)[0]), sensor)
    rows = np.column_stack([1e3 * (t + 12.345), np.roll(q, -1, axis=1)])
    header = "Time (ms);Rotation X;Rotation Y;Rotation Z;Rotation W"
    np.savetxt(tmp_path / "mocap.csv", rows, delimiter=";", header=header, comments="")
    words = ["evaluate", bag, "--filter", "madgwick"]
    own = figures_of(capsys, *words)[0]["filters"]["madgwick"]
    figures, _ = figures_of(capsys, *words, "--truth", tmp_path / "mocap.csv")
    assert figures["clock"]["offset_s"] == pytest.approx(12.345 - 1700000000.123456789, abs=0.002)
    result = figures["filters"]["madgwick"]
    for key in ("total_deg", "heading_deg", "inclination_deg"):
        assert result[key] == pytest.approx(own[key], abs=0.03)
    assert np.degrees(rotation.angle_between(result["sensor_rotation_wxyz"], sensor)) < 2.0


def test_a_sensors_delay_is_made_up_for_once(tmp_path, capsys):
    late = replace(SOURCE, truth=WAVING(SOURCE.t + 0.02)[0])
    words = [save_csv(tmp_path / "in.csv", late, truth=True), "--filter", "kalman"]
    scores = [figures_of(capsys, "evaluate", *words, "--latency", s)[0] for s in (0.0, 0.02)]
    assert scores[0]["filters"] == scores[1]["filters"]
    figures, _ = figures_of(capsys, "tune", *words, "--align", "frames", "--vary", "latency")
    assert figures["parameters"]["latency"]["best"] == pytest.approx(0.02, abs=0.004)


def test_without_truth_filters_are_compared_and_tuning_is_refused(tmp_path, capsys):
    table = save_csv(tmp_path / "in.csv", SOURCE)
    words = ["evaluate", table, "--filters", "madgwick,fqa", "--plot", tmp_path / "p.png"]
    figures, _ = figures_of(capsys, *words)
    apart_deg = figures["filters"]["fqa"]["difference_deg"]
    assert not figures["has_truth"]
    assert apart_deg["fqa"] < 1e-9 < apart_deg["madgwick"]
    assert "--second" in error_of(capsys, "tune", table)


def test_repoimu_is_scored_with_no_options(shared, capsys):
    path = shared / "data/repoimu/TStick_Test11_Trial1.csv"
    figures, _ = figures_of(capsys, "evaluate", path, "--filter", "madgwick")
    assert abs(figures["clock"]["offset_s"]) < 0.01
    assert figures["filters"]["madgwick"]["total_deg"] < 2.5


def test_tuned_parameters_give_the_promised_error(tmp_path, capsys):
    table, tuned = save_csv(tmp_path / "in\n$x^$.csv", SOURCE, truth=True), tmp_path / "tuned.yaml"
    words = ["--filter", "madgwick", "--yaw-offset", "1", "-o", tuned, "--plot", tmp_path / "p.png"]
    figures, _ = figures_of(capsys, "tune", table, *words)
    gain = figures["parameters"]["gain"]
    assert gain["interval"][0] <= gain["best"] <= gain["interval"][1]
    assert figures["best_deg"] < figures["before_deg"] - 0.2
    expected = {"filter": "madgwick", "yaw_offset": 1.0, "madgwick.gain": gain["best"]}
    assert read_parameter_file(tuned) == expected
    scores, _ = figures_of(capsys, "evaluate", table, "--params", tuned)
    assert scores["filters"]["madgwick"]["total_deg"] == pytest.approx(
        figures["best_deg"], abs=0.01
    )


def test_tuning_into_a_calibration_file_keeps_the_calibration(tmp_path, capsys):
    table, file = save_csv(tmp_path / "in.csv", SOURCE, truth=True), tmp_path / "imu.yaml"
    text = "# Mine.\n/**:\n  ros__parameters:\n    gyro_offset: [0.001, 0.0, 0.0]\n"
    for words in ([], ["--params", file]):
        file.write_text(text)
        figures, _ = figures_of(capsys, "tune", table, "--filter", "madgwick", "-o", file, *words)
        assert file.read_text().startswith(text)
        assert read_parameter_file(file)["madgwick.gain"] == figures["parameters"]["gain"]["best"]


def test_a_tuned_gain_of_zero_is_warned_of(tmp_path, capsys):
    table = save_csv(tmp_path / "in.csv", simulate(WAVING, 20.0, 50.0, PERFECT), truth=True)
    figures, printed = figures_of(capsys, "tune", table, "--filter", "madgwick")
    assert figures["parameters"]["gain"]["best"] == 0.0
    assert "drifts without limit" in printed


@pytest.mark.parametrize("name", sorted(set(FILTERS) - {"fqa", "madgwick"}))
def test_any_filter_can_be_tuned(tmp_path, capsys, name):
    table = save_csv(tmp_path / "in.csv", SOURCE, truth=True)
    varied = "gyro_noise" if name == "kalman" else FILTERS[name].parameters[0].name
    words = ["--filter", name, "--vary", varied, "--align", "none"]
    figures, _ = figures_of(capsys, "tune", table, *words)
    assert figures["best_deg"] <= figures["before_deg"]
    assert len(set(figures["parameters"][varied]["errors_deg"])) > 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--filter", "fqa"], "no number left"),
        (["--filter", "madgwick", "--vary", "gian"], "did you mean 'gain'"),
        (["--filter", "madgwick", "--vary", "gain=1"], "LOW:HIGH"),
        (["--filter", "madgwick", "--vary", "gain=2:1"], "must rise"),
        (["--filter", "kalman", "--vary", "latency"], "--align frames"),
        (["--skip", "100"], "nothing to score"),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(tmp_path, capsys, words, cause):
    assert cause in error_of(capsys, "tune", save_csv(tmp_path / "in.csv", SOURCE, True), *words)


def test_two_imus_in_one_bag_tune_without_truth(tmp_path, capsys):
    rows = []
    for seed, lever_m in enumerate([(0, 0, 0), (0.05, 0, 0)]):
        motion = motions.mounted(WAVING, lever_m, (0, 0, seed))
        sensor = Sensor(gyro_bias=(0.01 * seed, 0.02, 0), gyro_scale=1 + 0.01 * seed)
        turned = simulate(motion, 20.0, 50.0, sensor, seed=seed)
        rows += sensor_messages(turned, prefix=f"/s{seed}")
    words = ["--imu-topic", "/s0/imu/data_raw", "--second-topic", "/s1/imu/data_raw"]
    bag = write_bag(tmp_path / "in", rows)
    figures, printed = figures_of(capsys, "tune", bag, "--filter", "madgwick", *words)
    assert figures["method"] == "rigid_constraint"
    gain = figures["parameters"]["gain"]
    assert figures["best_deg"] <= 1.15 * min(gain["errors_deg"])
    tuned, usual = (fuse(*turned.samples, filter="madgwick", gain=g) for g in (gain["best"], 0.1))
    assert score(tuned.orientation, turned.truth) < score(usual.orientation, turned.truth)
    assert "mag: /s1/imu/mag" in printed


def test_two_imus_with_the_same_errors_draw_a_warning(tmp_path, capsys):
    table = save_csv(tmp_path / "in.csv", SOURCE)
    figures, printed = figures_of(capsys, "tune", table, "--second", table, "--filter", "madgwick")
    assert figures["errors_alike"]
    assert "errors are alike" in printed


def test_small_errors_are_plotted_on_a_scale_that_can_be_read(tmp_path):
    errors = {"kalman": np.full((len(SOURCE.t), 3), 0.5)}
    plot_errors(tmp_path / "p.svg", "", SOURCE.t, errors)
    assert "0.4" in re.findall(r"<!-- (\S+) -->", (tmp_path / "p.svg").read_text())


def test_a_warning_from_only_some_filters_names_them(tmp_path, capsys):
    disturbed = replace(SOURCE, mag=SOURCE.mag * np.where(SOURCE.t > 8.0, 2.0, 1.0)[:, None])
    table = save_csv(tmp_path / "in.csv", disturbed)
    _, printed = figures_of(capsys, "evaluate", table, "--filters", "kalman,fqa")
    assert "warning: kalman: The magnetic field is disturbed" in printed


def test_a_devices_own_attitude_is_a_reference_but_no_truth(tmp_path, capsys):
    table = np.column_stack([*SOURCE.samples, np.degrees(rotation.to_rpy(SOURCE.truth))])
    header = "t,gx,gy,gz,ax,ay,az,mx,my,mz,roll_deg,pitch_deg,yaw_deg"
    np.savetxt(tmp_path / "in.csv", table, delimiter=",", header=header, comments="")
    figures, printed = figures_of(capsys, "evaluate", tmp_path / "in.csv", "--filters", "kalman")
    assert figures["truth_is_estimate"] and "device's own estimate" in printed
    assert figures["filters"]["kalman"]["total_deg"] < 2.0
