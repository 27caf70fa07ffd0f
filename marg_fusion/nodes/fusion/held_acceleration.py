"""An accelerometer on a topic of its own, whose last reading completes each gyro message."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from marg_fusion.filters.common import algebra
from marg_fusion.nodes.common import cdr
from marg_fusion.pipeline.configuration.settings import correction

_HOLD_S = 0.25
_NO_READING = (float("nan"),) * 3


class HeldAcceleration:
    """The gyro turns the reading to each later instant; merely held, it would lag in a turn."""

    def __init__(self) -> None:
        self._new: tuple[int, cdr.ImuSample] | None = None
        self._source: cdr.ImuSample | None = None
        self._force: Any = _NO_READING  # Calibrated, as it would be read at `_force_s`.
        self._force_s = self._taken_s = 0.0

    def configure(self, values: Mapping[str, Any]) -> None:
        gyro, accel = correction(values, "gyro"), correction(values, "accel")
        self._gyro_matrix, self._gyro_offset = (part.tolist() for part in gyro)
        self._accel_matrix, self._accel_offset = (part.tolist() for part in accel)
        self._to_raw = np.linalg.inv(accel[0]).tolist()

    def put(self, stamp_ns: int, _arrival_s: float, sample: cdr.ImuSample) -> None:
        self._new = stamp_ns, sample

    def complete(self, gyro: cdr.ImuSample, stamp_ns: int, t: float) -> cdr.ImuSample:
        """Return the sample with a raw acceleration for its time `t`, or NaN if there is none."""
        if self._new:
            (reading_ns, self._source), self._new = self._new, None
            age_s = (stamp_ns - reading_ns) / 1e9  # A large one only shows another clock.
            self._taken_s, self._force_s = t, t - age_s if abs(age_s) < _HOLD_S else t
            self._force = _calibrated(self._source[2][3:], self._accel_matrix, self._accel_offset)
        data, body, vectors = gyro
        if self._source is None or abs(t - self._taken_s) > _HOLD_S:
            return data, body, (*vectors[:3], *_NO_READING)
        rate = _calibrated(vectors[:3], self._gyro_matrix, self._gyro_offset)
        turn = algebra.scaled(rate, self._force_s - t)
        if algebra.dot(turn, turn) < 1.0:  # Else the rate is a bad one, perhaps NaN.
            self._force = algebra.rotate(algebra.from_rotation_vector(turn), self._force)
        self._force_s = t
        raw = algebra.add(algebra.transform(self._to_raw, self._force), self._accel_offset)
        return cdr.with_accel_covariance_of(self._source, gyro), body, (*vectors[:3], *raw)


def _calibrated(raw: Any, matrix: Any, offset: Any) -> Any:
    return algebra.transform(matrix, algebra.subtract(raw, offset))
