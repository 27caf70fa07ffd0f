"""Estimates as a CSV file, a row for each sample."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from marg_fusion import rotation
from marg_fusion.output_files import head_of, writing
from marg_fusion.pipeline.output.estimate import Estimate
from marg_fusion.recordings.csv.euler import Euler
from marg_fusion.recordings.recording import Recording

# Later releases may add columns at the end, and change none of these.
COLUMNS = (
    *("t", "qw", "qx", "qy", "qz"),
    *("roll_rad", "pitch_rad", "yaw_rad"),
    *("bias_x_rad_s", "bias_y_rad_s", "bias_z_rad_s"),
    *("stddev_x_rad", "stddev_y_rad", "stddev_z_rad"),
    *("at_rest", "field_disturbed", "gyro_clipped"),
)
_ROW = "%s%d.%09d" + ",%.12f" * 4 + ",%.6f" * 3 + ",%.8f" * 3 + ",%.6f" * 3 + ",%d" * 3
_ROWS_AT_ONCE = 20_000


def _is_fused(path: Path) -> bool:
    header = ",".join(COLUMNS).encode() + rb"(,[sr][xyz]{3}_[123]_rad)*\n"
    return bool(re.match(header, head_of(path)))


def write_csv(
    path: Path, blocks: Iterable[tuple[Recording, Estimate]], euler: Euler | None = None
) -> None:
    added = euler.columns if euler else ()
    row = _ROW + ",%.6f" * len(added) + "\n"
    with writing(path, _is_fused) as draft, open(draft, "w", encoding="ascii", newline="") as file:
        file.write(",".join(COLUMNS + added) + "\n")
        for recording, estimate in blocks:
            stamp_ns = recording.exact_stamps_ns()
            columns = [
                np.where(stamp_ns < 0, "-", ""),
                *np.divmod(np.abs(stamp_ns), 10**9),  # A float would round the nanoseconds.
                *estimate.orientation.T,
                *rotation.to_rpy(estimate.orientation).T,
                *estimate.gyro_bias.T,
                *np.sqrt(np.abs(estimate.covariance.diagonal(axis1=1, axis2=2))).T,
                *(estimate.at_rest, estimate.field_disturbed, estimate.gyro_clipped),
                *(euler.angles_rad(estimate.orientation).T if euler else ()),
            ]
            for start in range(0, len(stamp_ns), _ROWS_AT_ONCE):
                part = [column[start : start + _ROWS_AT_ONCE].tolist() for column in columns]
                file.write("".join(map(row.__mod__, zip(*part, strict=True))))
