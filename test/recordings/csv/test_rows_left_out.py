"""No row that holds a sample is dropped in silence."""

import numpy as np
import pytest
from table_support import ACCEL, GYRO, MS, PLAIN, save

from marg_fusion.recordings import ReadOptions, read_recording

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("label", ["gy#o", "gyr", "", "0.5"])
def test_a_garbled_sensor_is_reported_and_another_sensor_is_not(tmp_path, label):
    labels = np.tile(["gyro", "accel", "baro"], len(MS)).tolist()
    labels[300] = labels[600] = label
    values = np.hstack([GYRO, ACCEL, ACCEL]).reshape(-1, 3)
    path = save(tmp_path / "a.csv", "ms,sensor,x,y,z", np.repeat(MS, 3), labels, values)
    with pytest.warns(UserWarning, match=f"left out 2 rows .* garbled: '{label}'$"):
        assert len(read_recording(path).t) == len(MS) - 2


def test_a_garbled_device_is_reported(tmp_path):
    devices = ["left", "right"] * len(MS)
    devices[100] = "l?ft"
    ms, gyro, accel = (np.repeat(values, 2, axis=0) for values in (MS, GYRO, ACCEL))
    path = save(tmp_path / "a.csv", f"ms,device,{PLAIN}", ms, devices, gyro, accel)
    with pytest.warns(UserWarning, match="left out 1 rows whose device"):
        assert len(read_recording(path, ReadOptions(device="left")).t) == len(MS) - 1


@pytest.mark.parametrize("damage", [lambda line: line[9:], lambda line: f"Ready {line}"])
def test_a_first_sample_with_other_labels_is_no_title(tmp_path, damage):
    layout = ",".join(f"{name}:{{:.4f}}" for name in f"ms,{PLAIN}".split(","))
    first, *rest = (layout.format(*row) for row in np.column_stack([MS, GYRO, ACCEL]))
    path = tmp_path / "a.txt"
    path.write_text("\n".join(["rate=100, range=4, filter=20", first, *rest]))
    assert len(read_recording(path).t) == len(MS)
    path.write_text("\n".join(["rate=100, range=4, filter=20", damage(first), *rest]))
    with pytest.warns(UserWarning, match="left out 1 lines .* at line 2"):
        assert len(read_recording(path).t) == len(MS) - 1
