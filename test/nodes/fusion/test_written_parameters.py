"""A parameter file that a command writes loads unchanged in the real node."""

import numpy as np
import pytest

from marg_fusion.cli.common.parameter_output import write_parameters

AWKWARD = {
    "filter": "madgwick",
    "madgwick.gain": 1,
    "madgwick.zeta": 1e-5,
    "use_mag": np.False_,
    "mag_offset": np.array([0, -2.5e-5, 1e22]),
    "gyro_scale": [1, 2, 3],
    "mag_axes": "y,-x,z",
    "fixed_frame": "y",
}


@pytest.mark.parametrize("values", [AWKWARD, {}], ids=["awkward", "empty"])
def test_the_node_takes_every_value(fusion, ros, tmp_path, values):
    path = tmp_path / "written.yaml"
    write_parameters(path, values, 'From "a: b" µ°\x07\nsecond line: [')
    fusion.start(None, "--params-file", str(path))
    for name, value in (values or {"constant_dt": 0.0}).items():
        assert np.array_equal(ros.get_parameter("/fusion_node", name), value)
