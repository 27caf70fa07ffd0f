import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from marg_fusion.errors import InputError
from marg_fusion.recordings import ReadOptions, read_recording

TABLE = np.arange(15.0).reshape(5, 3)
VARIABLES = {"imu_gyr": TABLE, "imu_acc": TABLE.T, "imu_mag": TABLE, "sampling_rate": 50}


def test_units_are_broads_unless_an_option_says_otherwise(tmp_path):
    savemat(tmp_path / "in.mat", VARIABLES)
    recording = read_recording(tmp_path / "in.mat")
    assert_allclose(recording.t, np.arange(5) / 50)
    assert_allclose(recording.accel, TABLE)
    assert_allclose(recording.mag, TABLE * 1e-6)
    recording = read_recording(tmp_path / "in.mat", ReadOptions(mag_unit="gauss", rate=10.0))
    assert_allclose(recording.t, np.arange(5) / 10)
    assert_allclose(recording.mag, TABLE * 1e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"imu_gyr": None}, "lacks imu_gyr"),
        ({"sampling_rate": None}, "--rate"),
        ({"sampling_rate": 0}, "--rate"),
        ({"imu_mag": TABLE[:4]}, "imu_mag .* must be 5 by 3"),
        ({"imu_acc": "text"}, "imu_acc .* real numbers"),
    ],
)
def test_a_wrong_layout_names_the_variable(tmp_path, changes, cause):
    savemat(tmp_path / "in.mat", {k: v for k, v in (VARIABLES | changes).items() if v is not None})
    with pytest.raises(InputError, match=cause):
        read_recording(tmp_path / "in.mat")


def test_a_file_that_was_cut_off_is_explained(tmp_path):
    savemat(path := tmp_path / "in.mat", VARIABLES)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match=r"cut off.*copy it again"):
        read_recording(path)
