"""The learnt bias across restarts."""

import numpy as np
import pytest
from geometry_msgs.msg import Vector3Stamped
from ros_harness import xyz
from std_srvs.srv import Trigger

from marg_fusion.nodes.fusion import bias_file
from marg_fusion.nodes.fusion.bias_file import BiasFile
from marg_fusion.nodes.fusion.parameters import FUSION_PARAMETERS
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import Sensor, simulate

DEFAULTS = {parameter.name: parameter.default for parameter in FUSION_PARAMETERS}
BIAS = np.array([0.02, -0.01, 0.03])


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


def test_version_1_opens(tmp_path):
    path = tmp_path / "bias.yaml"
    path.write_text("marg_fusion_gyro_bias: 1\nraw_gyro_at_rest: [0.02, -0.01, 0.03]\n")
    assert BiasFile(str(path)).initial_bias(DEFAULTS) == pytest.approx(BIAS)


@pytest.mark.parametrize(
    "text",
    ["my: notes", "[", "marg_fusion_gyro_bias: 2", "marg_fusion_gyro_bias: 1\nraw_gyro_at_rest: 1"],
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
