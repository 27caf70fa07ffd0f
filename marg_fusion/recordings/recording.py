"""One sensor's samples, in SI units, with ground truth where there is any."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from marg_fusion.rotation import Array


@dataclass(frozen=True)
class Recording:
    t: Array  # (N,) s
    gyro: Array  # (N, 3) rad/s
    accel: Array  # (N, 3) m/s²
    mag: Array | None = None  # (N, 3) tesla where the unit is known; a NaN row is no reading.
    truth: Array | None = None  # (N, 4) w, x, y, z; NaN in gaps.
    moving: NDArray[np.bool_] | None = None  # (N,) the samples to score.

    @property
    def samples(self) -> tuple[Array, Array, Array, Array | None]:
        """The first four arguments of `fuse`."""
        return self.t, self.gyro, self.accel, self.mag
