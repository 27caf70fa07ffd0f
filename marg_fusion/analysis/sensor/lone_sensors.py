"""Logs that lack the gyro or the accelerometer.

Rest is judged by all the sensors together. One that is missing stands in as if it lay still, and
so leaves the verdict to the others.
"""

from dataclasses import replace

import numpy as np

from marg_fusion.analysis.sensor.checks import inertial
from marg_fusion.analysis.sensor.readings import Readings, Unsupported
from marg_fusion.rotation import STANDARD_GRAVITY

_AT_REST = {"gyro": (0.0, 0.0, 0.0), "accel": (0.0, 0.0, STANDARD_GRAVITY)}


def missing_sensors(readings: Readings) -> list[str]:
    """An Imu topic for the gyro alone has zeros for the accelerometer."""
    raw = readings.raw
    has = {"gyro": not np.isnan(raw.gyro).all(), "accel": (np.abs(raw.accel) > 0.0).any()}
    return [sensor for sensor in _AT_REST if not has[sensor]]


def with_stand_ins(readings: Readings) -> Readings:
    if not (missing := missing_sensors(readings)):
        return readings
    rows = {sensor: np.tile(_AT_REST[sensor], (len(readings.raw.t), 1)) for sensor in missing}
    prefixes = tuple(f"{sensor}_" for sensor in missing)
    own = {k: v for k, v in readings.parameters.items() if not k.startswith(prefixes)}
    return Readings(replace(readings.raw, **rows), own)  # type: ignore[arg-type]


def require_si(readings: Readings, missing: list[str]) -> None:
    """Without the other sensor as a witness, only what shows at rest can be checked."""
    if not missing:
        return inertial.require_si(readings)
    for sensor in _AT_REST.keys() - missing:
        is_gyro = sensor == "gyro"
        check = (
            inertial.check_gyro_unit(readings, None)
            if is_gyro
            else inertial.check_accel_unit(readings)
        )
        if check.status == "problem":
            raise Unsupported(f"{check.message} Or give --{sensor}-unit")
