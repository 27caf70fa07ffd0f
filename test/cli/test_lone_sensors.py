"""`calibrate` and `allan` on logs of one sensor, or of too few attitudes."""

from dataclasses import replace

import numpy as np
import pytest
from bag_support import sensor_messages, write_bag
from cli.commands import error_of, figures_of
from sensor_cases import BIAS, CIRCLING, FACES, IRON, recorded, resting_on
from table_support import save

from marg_fusion.analysis.sensor.calibration_fits import calibrate
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.simulation import motions

HARD = {"hard_iron": IRON["hard_iron"]}
STILL = recorded(motions.still(), 30.0, gyro_bias=BIAS)


def test_the_field_alone_is_calibrated(capsys, tmp_path):
    tumbled = recorded(duration_s=30.0, rate_hz=25.0, **IRON)
    fields = [row for row in sensor_messages(tumbled) if "mag" in row[0]]
    for path in (
        save(tmp_path / "log.txt", "", tumbled.mag, separator=" "),
        save(
            tmp_path / "log.csv", "ax (LSB),ay (LSB),az (LSB),mx,my,mz", tumbled.accel, tumbled.mag
        ),
        write_bag(tmp_path / "bag", fields),
    ):
        figures, _ = figures_of(capsys, "calibrate", path, "--only", "mag")
        assert figures["parameters"]["mag_offset"] == pytest.approx(IRON["hard_iron"], abs=3e-7)
        assert figures["mag"]["has_soft_iron"]
    circles = save(tmp_path / "circles.csv", "x,y,z", recorded(CIRCLING, **HARD).mag)
    figures, warnings = figures_of(capsys, "calibrate", circles, "--planar", "--dip", 65)
    assert figures["parameters"]["mag_offset"] == pytest.approx(IRON["hard_iron"], abs=3e-7)
    assert "+z is taken to be up" in warnings


def test_the_gyro_or_the_accelerometer_alone_is_calibrated(capsys, tmp_path):
    gyro = save(tmp_path / "a.csv", "t,gx,gy,gz", STILL.t, STILL.gyro)
    figures, _ = figures_of(capsys, "calibrate", gyro)
    assert figures["parameters"] == {"gyro_offset": pytest.approx(BIAS, abs=2e-4)}
    assert "found no accel" in error_of(capsys, "calibrate", gyro, "--only", "accel")
    poses, offset = recorded(resting_on(FACES), 30.0), np.array([0.2, -0.3, 0.4])
    accel = save(tmp_path / "b.csv", "t,x,y,z", poses.t, poses.accel + offset)
    figures, _ = figures_of(capsys, "calibrate", accel, "--only", "accel")
    assert figures["parameters"]["accel_offset"] == pytest.approx(offset, abs=0.01)


@pytest.mark.parametrize("sensor", ["gyro", "accel", "mag"])
def test_allan_takes_one_sensor_and_refuses_its_motion(capsys, tmp_path, sensor):
    values = getattr(STILL, sensor)
    figures, _ = figures_of(capsys, "allan", save(tmp_path / f"{sensor}.csv", "", STILL.t, values))
    assert {"gyro", "accel", "mag"} & figures.keys() == {sensor}
    noise = figures[sensor]["x"]["white_noise"]["value"]
    assert noise == pytest.approx(values[:, 0].std() / 10, rel=0.1)
    waved = getattr(recorded(motions.hand_held(), 30.0), sensor)
    assert error_of(capsys, "allan", save(tmp_path / f"{sensor}.csv", "", STILL.t, waved))


def test_hard_iron_alone_is_fitted_to_a_few_attitudes(capsys, tmp_path):
    path = save(tmp_path / "a.csv", "mx,my,mz", recorded(motions.hand_held(0.35), **HARD).mag)
    figures, _ = figures_of(capsys, "calibrate", path, "--plot", tmp_path / "fit.png")
    assert figures["mag"]["coverage"] < 0.3
    assert not figures["mag"]["has_soft_iron"]
    assert figures["parameters"] == {"mag_offset": pytest.approx(IRON["hard_iron"], abs=3e-7)}


def test_noise_alone_refuses_no_fit(capsys, shared):
    if not (path := shared / "faults/files/noisy_mag.csv").exists():
        pytest.skip(f"no {path}")
    figures, _ = figures_of(capsys, "calibrate", path, "--only", "mag")
    parameters, strength = figures["parameters"], figures["mag"]["strength"]
    assert parameters["mag_offset"] == pytest.approx((6000, 300, 3400), abs=50)
    shape = strength * np.linalg.inv(np.reshape(parameters["mag_soft_iron"], (3, 3)))
    assert shape == pytest.approx(np.diag([1100, 750, 1600]), rel=0.05, abs=15)


def test_hard_iron_alone_helps_a_real_trial_or_leaves_it_be(broad):
    trial = broad["18_undisturbed_fast_translation_with_breaks_B"]
    trial = replace(trial, gyro=np.full_like(trial.gyro, np.nan))
    assert "more harm" in calibrate(Readings(trial, {}), ["mag"]).refusals["mag"]
    found = calibrate(Readings(replace(trial, mag=trial.mag + IRON["hard_iron"]), {}), ["mag"])
    assert found.changes == {"mag_offset": pytest.approx(IRON["hard_iron"], abs=3e-6)}


@pytest.mark.parametrize("options", [["--only", "mag"], ["--only", "accel"], ["--planar"]])
def test_a_refusal_still_plots_the_coverage(capsys, tmp_path, options):
    path = save(tmp_path / "a.csv", "t,gx,gy,gz,ax,ay,az,mx,my,mz", *STILL.samples)
    plot, output = tmp_path / "gaps.svg", tmp_path / "imu.yaml"
    assert "gaps.svg" in error_of(capsys, "calibrate", path, *options, "--plot", plot, "-o", output)
    assert "refused" in plot.read_text(encoding="utf-8")
    assert not output.exists()


def test_no_file_of_a_recording_is_overwritten(capsys, tmp_path):
    files = [
        save(tmp_path / f"{s}.csv", "t,x,y,z", STILL.t, getattr(STILL, s))
        for s in ("gyro", "accel")
    ]
    for recording in (files, [tmp_path]):
        assert "overwrite" in error_of(capsys, "fuse", *recording, "-o", files[1])
        assert (
            figures_of(capsys, "fuse", *recording, "-o", tmp_path / "out.csv")[0]["samples"] == 3000
        )
