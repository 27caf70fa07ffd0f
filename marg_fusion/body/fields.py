"""Which of a body's magnetometers to believe: each is held against the others.

A filter alone knows only what its field used to be. On a body, the sensors share one field, so one
that carries iron or swings near a steel floor shows at once by its strength and dip.
"""

from collections.abc import Iterable
from typing import Final

import numpy as np
from numpy.typing import NDArray

from marg_fusion.rotation import Array

AGREEMENT = 0.1  # Of the field: 10% in strength, or 6° in dip.
CHECK_PERIOD_S: Final = 0.2
AVERAGING_S = 0.5  # A reading's delay and an error in tilt swing with the limb, and average out.
PROBATION_S = 3.0  # A bent field passes through the right strength and dip now and then.
LASTING_S = PROBATION_S + 2.0  # A doubt is worth a warning after this long.
LARGEST_FIELD: Final = 1e15  # In any unit.

Fields = NDArray[np.complex128]  # The horizontal part plus i times the vertical; NaN if unknown.
Flags = NDArray[np.bool_]  # One for each sensor.


def is_reading(mag: Array) -> Flags:
    size = np.abs(mag) @ np.ones(3)
    return (size > 0.0) & (size < LARGEST_FIELD)


def level_fields(orientation: Array, mag: Array) -> Fields:
    """What is left of the readings when heading is unknown."""
    w, x, y, z = orientation.T
    mx, my, mz = mag.T
    up = 2 * (x * z - w * y) * mx + 2 * (y * z + w * x) * my + (1 - 2 * (x * x + y * y)) * mz
    return np.sqrt(np.abs(mx * mx + my * my + mz * mz - up * up)) + 1j * up


def disagree(fields: Fields) -> Flags:
    """With the largest group that agree; of equal groups, with that nearest to the root."""
    agree = np.abs(fields[:, None] - fields) <= AGREEMENT * np.abs(fields)[:, None]
    group = fields[agree[agree.sum(axis=1).argmax()]]
    shared = group.sum() / max(len(group), 1)
    return np.abs(fields - shared) > AGREEMENT * abs(shared)


class FieldWatch:
    def __init__(self, count: int) -> None:
        self._fields = np.full(count, np.nan, complex)
        self._agreed_s = np.full(count, np.inf)
        self._doubted_s = np.zeros(count)

    def check(self, fields: Fields) -> Flags:
        """The sensors in doubt. Call it every CHECK_PERIOD_S."""
        blend = self._fields + (fields - self._fields) * (CHECK_PERIOD_S / AVERAGING_S)
        self._fields = np.where(np.isnan(self._fields), fields, blend)
        self._agreed_s = np.where(disagree(self._fields), 0.0, self._agreed_s + CHECK_PERIOD_S)
        doubted = self._agreed_s < PROBATION_S
        self._doubted_s = (self._doubted_s + CHECK_PERIOD_S) * doubted
        return doubted

    @property
    def lasting(self) -> Flags:
        return self._doubted_s > LASTING_S


def field_warning(names: Iterable[str]) -> str:
    """About those sensors, or nothing."""
    listed = ", ".join(names)
    return listed and (
        f"The magnetic field at {listed} disagrees with the other sensors', so the heading there "
        "follows the gyro and may drift; a pose aligns it again. Keep away from steel, which "
        "floors often hold, and check those sensors' mountings and magnetometer calibrations."
    )
