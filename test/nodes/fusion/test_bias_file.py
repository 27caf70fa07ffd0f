"""The learnt bias and iron across restarts."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import Vector3Stamped
from ros_harness import wxyz, xyz
from std_srvs.srv import Trigger

from marg_fusion import create_filter, rotation
from marg_fusion.nodes.fusion import bias_file
from marg_fusion.nodes.fusion.bias_file import BiasFile
from marg_fusion.nodes.fusion.parameters import FUSION_PARAMETERS
from marg_fusion.pipeline.configuration.parameter_file import filter_arguments
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import Sensor, simulate

DEFAULTS = {parameter.name: parameter.default for parameter in FUSION_PARAMETERS}
BIAS = np.array([0.02, -0.01, 0.03])
IRON = np.array([30e-6, -20e-6, 10e-6])
PARKED = motions.still((0.0, 0.0, 1.0))
WAVED = motions.between(motions.hand_held(), 1.0)
VERSION_1 = "marg_fusion_gyro_bias: 1\nraw_gyro_at_rest: [0.02, -0.01, 0.03]\n"


def with_iron(motion, duration_s, iron=IRON):
    return simulate(motion, duration_s, 25.0, Sensor(hard_iron=iron))


def learn(path, values):
    """Save what a filter with these parameters learns of IRON. Return the filter and the file."""
    pipeline, file = create_filter(**filter_arguments(values)), BiasFile(str(path))
    pipeline.run(*with_iron(WAVED, 15.0).samples)
    file.kept.follow(pipeline, values)
    file.save(BIAS, values)
    return pipeline, file


def test_a_restarted_node_begins_with_the_bias_until_reset(ros, fusion, tmp_path):
    biases = ros.listen(Vector3Stamped, "imu/gyro_bias")
    parameters = {"bias_file": str(tmp_path / "bias.yaml")}
    still = simulate(motions.still(), 5.0, sensor=Sensor(gyro_bias=BIAS))
    fusion.start(parameters)
    ros.wait_for_count(biases, len(fusion.play(still)))
    assert fusion.process.stop() == 0

    def first_bias(start_s):
        biases.clear()
        ros.wait_for_count(biases, len(fusion.play(simulate(motions.still(), 0.01), start_s)))
        return xyz(biases[0].vector)

    fusion.start(parameters)
    assert first_bias(10.0) == pytest.approx(BIAS, abs=3e-4)
    assert ros.call(Trigger, "/fusion_node/reset").success
    assert first_bias(10.01) == pytest.approx(np.zeros(3), abs=1e-6)


def test_a_restarted_node_has_north_at_once_and_learns_changed_iron(ros, fusion, tmp_path):
    path = tmp_path / "bias.yaml"

    def error_deg(recording, start_s=0.0):
        last = wxyz(fusion.play(recording, start_s)[-1].orientation)
        return np.degrees(rotation.angle_between(last, recording.truth[-1]))

    fusion.start({"bias_file": str(path)})
    assert error_deg(with_iron(PARKED, 2.0)) > 30.0
    status = ros.wait_for_status(lambda values: values["imu messages"] == "50")
    assert (status["field state"][:18], status["hard iron"]) == ("not calibrated yet", "unknown")
    fusion.play(with_iron(WAVED, 15.0), 100.0)
    status = ros.wait_for_status(lambda values: values["imu messages"] == "425")
    assert status["field state"] == "fine"
    assert np.array(status["hard iron"].split(), float) == pytest.approx(IRON, abs=1e-6)
    assert fusion.process.stop() == 0

    fusion.start({"bias_file": str(path)})
    assert error_deg(with_iron(PARKED, 0.5)) < 2.0
    assert error_deg(with_iron(PARKED, 2.0), 0.5) < 2.0
    assert ros.wait_for_status(lambda v: v["imu messages"] == "62")["field state"] == "fine"
    assert fusion.process.stop() == 0

    changed = IRON + np.array([12e-6, 8e-6, 0.0])
    fusion.start({"bias_file": str(path)})
    assert error_deg(with_iron(WAVED, 30.0, changed)) < 2.0
    assert fusion.process.stop() == 0
    assert "does not fit" not in fusion.process.output
    assert yaml.safe_load(path.read_text())["raw_mag_iron"] == pytest.approx(changed, abs=1e-6)


def test_iron_in_another_unit_is_dropped(ros, fusion, tmp_path):
    path = tmp_path / "bias.yaml"
    learn(path, DEFAULTS)
    fusion.start({"bias_file": str(path)})
    parked, waved = with_iron(PARKED, 2.0), with_iron(WAVED, 15.0)
    fusion.play(replace(parked, mag=parked.mag * 1e-3))
    ros.wait_for_log(fusion.process, "does not fit the hard iron in bias_file")
    fusion.play(replace(waved, mag=waved.mag * 1e-3), 2.0)
    assert fusion.process.stop() == 0
    assert yaml.safe_load(path.read_text())["raw_mag_iron"] == pytest.approx(IRON / 1e3, abs=1e-9)


def test_iron_follows_mounting_and_scale_but_yields_to_a_new_offset(tmp_path):
    path = tmp_path / "bias.yaml"
    values = DEFAULTS | {"mag_offset": (10e-6, 0.0, 0.0), "mounting_rpy": (0.0, 0.0, np.pi / 2)}
    learn(path, values)
    kept = BiasFile(str(path)).kept
    assert kept.initial(values) == pytest.approx((20e-6, 20e-6, 10e-6), abs=1e-6)
    changed = values | {"mounting_rpy": (np.pi, 0.0, 0.0), "mag_scale": (1e6,) * 3}
    assert kept.initial(changed) == pytest.approx((20.0, 20.0, -10.0), abs=1.0)
    assert kept.initial(values | {"mag_offset": tuple(IRON)}) == (0.0, 0.0, 0.0)


def test_iron_outlasts_another_filter_and_a_change_while_running_but_not_a_reset(tmp_path):
    path = tmp_path / "bias.yaml"
    pipeline, file = learn(path, DEFAULTS)
    learnt = path.read_text()
    pipeline.configure(mag_scale=1e6)
    file.kept.follow(pipeline, DEFAULTS | {"mag_scale": (1e6,) * 3})
    file.save(BIAS, DEFAULTS)
    pipeline, file = learn(path, DEFAULTS | {"filter": "madgwick"})
    assert (path.read_text(), pipeline.field_state) == (learnt, "taken as calibrated")
    file.forget()
    file.save(BIAS, DEFAULTS)
    assert path.read_text() == VERSION_1


def test_it_follows_a_change_of_mounting_and_calibration(tmp_path):
    name = str(tmp_path / "bias.yaml")
    BiasFile(name).save(BIAS, DEFAULTS)
    changed = DEFAULTS | {"mounting_rpy": (np.pi, 0.0, 0.0), "gyro_offset": (0.02, 0.0, 0.0)}
    assert BiasFile(name).initial_bias(changed) == pytest.approx((0.0, 0.01, -0.03))


def test_it_is_saved_while_running(tmp_path, monkeypatch):
    monkeypatch.setattr(bias_file, "_SAVE_PERIOD_S", 0.0)
    running = BiasFile(str(tmp_path / "bias.yaml"))
    running.save_now_and_then(BIAS, DEFAULTS)
    running._writer.join()
    assert BiasFile(str(tmp_path / "bias.yaml")).initial_bias(DEFAULTS) == pytest.approx(BIAS)


def test_new_iron_alone_is_worth_saving(tmp_path, monkeypatch):
    monkeypatch.setattr(bias_file, "_SAVE_PERIOD_S", 0.0)
    path = tmp_path / "bias.yaml"
    _, running = learn(path, DEFAULTS)
    running.save_now_and_then(BIAS, DEFAULTS)
    assert running._writer is None
    running.kept.iron = replace(running.kept.iron, centre=-IRON)
    running.save_now_and_then(BIAS, DEFAULTS)
    running._writer.join()
    assert BiasFile(str(path)).kept.initial(DEFAULTS) == pytest.approx(-IRON)


def test_version_1_opens(tmp_path):
    path = tmp_path / "bias.yaml"
    path.write_text(VERSION_1)
    assert BiasFile(str(path)).kept.initial(DEFAULTS) == (0.0, 0.0, 0.0)
    assert BiasFile(str(path)).initial_bias(DEFAULTS) == pytest.approx(BIAS)


@pytest.mark.parametrize(
    "text",
    [
        *("my: notes", "[", "marg_fusion_gyro_bias: 2"),
        "marg_fusion_gyro_bias: 1\nraw_gyro_at_rest: 1",
        VERSION_1 + "raw_mag_iron: [1, 2, 3]",
        VERSION_1 + "raw_mag_iron: [1, 2, 3]\nraw_field_strength: 0\nmag_offset_in_use: [0, 0, 0]",
    ],
)
def test_any_other_file_is_named_and_left_alone(tmp_path, text):
    path = tmp_path / "precious.yaml"
    path.write_text(text)
    file = BiasFile(str(path))
    file.save(BIAS, DEFAULTS)
    assert "precious.yaml" in file.problem
    assert file.initial_bias(DEFAULTS) == (0.0, 0.0, 0.0)
    assert path.read_text() == text


def test_a_failed_save_is_reported(tmp_path):
    file = BiasFile(str(tmp_path / "absent" / "bias.yaml"))
    file.save(BIAS, DEFAULTS)
    assert "cannot write" in file.problem
