"""What the parameters make of imu/data: its frame, and covariances that are never zero."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.fusion.packers import ImuPacker
from marg_fusion.pipeline.compiled import compiled
from marg_fusion.pipeline.configuration.settings import correction
from marg_fusion.rotation import STANDARD_GRAVITY, Array

_ABSENT = -1.0  # As a covariance's first element (REP-145).


def imu_packer(values: Mapping[str, Any], frame_id: str) -> ImuPacker:
    gravity_z = STANDARD_GRAVITY * (-1.0 if values["world_frame"] == "ned" else 1.0)
    return compiled(ImuPacker)(
        cdr.pack_stamped(cdr.pack_stamp(0), cdr.pack_frame(frame_id), ()),
        values["remove_gyro_bias"],
        gravity_z if values["remove_gravity_vector"] else 0.0,
        [
            _Covariance(correction(values, "gyro")[0], values["angular_velocity_stddev"]),
            _Covariance(correction(values, "accel")[0], values["linear_acceleration_stddev"]),
        ],
    )


class _Covariance:
    """Brings an input's covariance into the output's axes and units."""

    def __init__(self, matrix: Array, stddev: float) -> None:
        self._matrix = matrix
        self._is_unchanged = np.array_equal(matrix, np.eye(3))
        self._fallback = cdr.pack_doubles((stddev**2 * np.eye(3)).ravel().tolist())

    def __call__(self, packed: bytes) -> bytes:
        given = np.frombuffer(packed, "<f8").reshape(3, 3)
        if given[0, 0] == _ABSENT:
            return packed
        if not (np.isfinite(given).all() and given.diagonal().max() > 0.0):
            return self._fallback
        if self._is_unchanged:
            return packed
        return bytes((self._matrix @ given @ self._matrix.T).astype("<f8").tobytes())
