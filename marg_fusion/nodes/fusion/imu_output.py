"""Pack imu/data: the orientation, the calibrated readings, and covariances that are never zero."""

from collections.abc import Mapping, Sequence
from struct import Struct
from typing import Any

import numpy as np

from marg_fusion.nodes.common import cdr
from marg_fusion.pipeline.configuration.settings import correction
from marg_fusion.rotation import STANDARD_GRAVITY, Array

_ABSENT = -1.0  # As a covariance's first element (REP-145).


class ImuPacker:
    """Holds for one set of parameters and one frame."""

    def __init__(self, values: Mapping[str, Any], frame_id: str) -> None:
        self.frame = cdr.pack_frame(frame_id)
        self._pack = Struct(f"<4s8s{len(self.frame)}s13d3d72s3d72s").pack
        self._removes_bias = values["remove_gyro_bias"]
        self._gravity_z = 0.0  # What to subtract from the acceleration along the world's z.
        if values["remove_gravity_vector"]:
            self._gravity_z = STANDARD_GRAVITY * (-1.0 if values["world_frame"] == "ned" else 1.0)
        self._gyro = _Covariance(correction(values, "gyro")[0], values["angular_velocity_stddev"])
        self._accel = _Covariance(
            correction(values, "accel")[0], values["linear_acceleration_stddev"]
        )

    def pack(
        self, data: bytes, body: int, outputs: Sequence[Any], readings: Sequence[Any]
    ) -> bytes:
        """Answer the input message `data`, whose doubles begin at `body`."""
        (w, x, y, z), bias, (row_x, row_y, row_z) = outputs
        (gx, gy, gz), (ax, ay, az), _ = readings
        if self._removes_bias:
            gx, gy, gz = gx - bias[0], gy - bias[1], gz - bias[2]
        if gravity := self._gravity_z:
            ax -= gravity * 2.0 * (x * z - w * y)
            ay -= gravity * 2.0 * (y * z + w * x)
            az -= gravity * (1.0 - 2.0 * (x * x + y * y))
        gyro, accel = self._gyro, self._accel
        if not data.startswith(gyro.given, body + cdr.GYRO_COVARIANCE):
            gyro.convert(data, body + cdr.GYRO_COVARIANCE)
        if not data.startswith(accel.given, body + cdr.ACCEL_COVARIANCE):
            accel.convert(data, body + cdr.ACCEL_COVARIANCE)
        return self._pack(
            cdr.LITTLE_ENDIAN, data[cdr.STAMP], self.frame,
            x, y, z, w, *row_x, *row_y, *row_z,
            gx, gy, gz, gyro.packed,
            ax, ay, az, accel.packed,
        )  # fmt: skip


class _Covariance:
    """An input covariance in the output's axes and units. Drivers seldom change it."""

    def __init__(self, matrix: Array, stddev: float) -> None:
        self._matrix = matrix
        self._is_unchanged = np.array_equal(matrix, np.eye(3))
        self._fallback = cdr.pack_doubles((stddev**2 * np.eye(3)).ravel().tolist())
        self.given, self.packed = cdr.pack_doubles(cdr.UNKNOWN_COVARIANCE), self._fallback

    def convert(self, data: bytes, offset: int) -> None:
        self.given = self.packed = data[offset : offset + len(self.given)]
        given = np.frombuffer(self.given, "<f8").reshape(3, 3)
        if given[0, 0] == _ABSENT:
            return
        if not (np.isfinite(given).all() and given.diagonal().max() > 0.0):
            self.packed = self._fallback
        elif not self._is_unchanged:
            self.packed = (self._matrix @ given @ self._matrix.T).astype("<f8").tobytes()
