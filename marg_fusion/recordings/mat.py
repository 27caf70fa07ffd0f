"""MATLAB files laid out as in the BROAD data set (Laidig, Caruso, Cereatti and Seel 2021)."""

from pathlib import Path

import numpy as np

from marg_fusion.errors import InputError
from marg_fusion.recordings.recording import Recording


def read_mat(path: Path) -> Recording:
    from scipy.io import loadmat

    try:
        content = loadmat(str(path), appendmat=False)
    except Exception as error:  # SciPy raises many kinds for a damaged file.
        raise InputError(f"cannot read {path} as a MATLAB file: {error}") from None
    missing = [name for name in ("imu_gyr", "imu_acc", "sampling_rate") if name not in content]
    if missing:
        raise InputError(f"{path} lacks {', '.join(missing)}; save it with BROAD's variable names")
    return Recording(
        t=np.arange(len(content["imu_gyr"])) / float(content["sampling_rate"].item()),
        gyro=np.ascontiguousarray(content["imu_gyr"], float),
        accel=np.ascontiguousarray(content["imu_acc"], float),
        mag=np.ascontiguousarray(content["imu_mag"] * 1e-6) if "imu_mag" in content else None,
        truth=content.get("opt_quat"),
        moving=content["movement"].ravel() != 0 if "movement" in content else None,
    )
