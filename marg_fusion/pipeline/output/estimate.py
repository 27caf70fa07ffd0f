"""The result of fusing a series of samples."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from marg_fusion.pipeline.aids.reports import AidReport
from marg_fusion.pipeline.findings.wording import Finding
from marg_fusion.rotation import Array


@dataclass(frozen=True)
class Estimate:
    """One row for each input sample."""

    orientation: Array  # (N, 4) w, x, y, z; rotates sensor to world.
    gyro_bias: Array  # (N, 3) rad/s
    covariance: Array  # (N, 3, 3) rad², world axes.
    at_rest: NDArray[np.bool_]
    field_disturbed: NDArray[np.bool_]
    gyro_clipped: NDArray[np.bool_]
    findings: tuple[Finding, ...]  # All that was wrong with the input at any time.
    aid_reports: dict[str, AidReport] = field(default_factory=dict)  # By keyword, at the end.
    # (3,) the hard iron that `kalman` had learnt by then, in the body's axes and the field's unit.
    mag_iron: Array | None = None
