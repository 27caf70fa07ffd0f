"""Where ArduPilot logs each quantity."""

from collections.abc import Callable
from functools import partial

import numpy as np

from marg_fusion import rotation
from marg_fusion.recordings.flight_logs.dataflash import read_dataflash
from marg_fusion.recordings.flight_logs.source import Autopilot, Place, Readings, column, columns
from marg_fusion.recordings.flight_logs.tables import Table
from marg_fusion.rotation import Array

_FIX_3D = 3


def _time_us(table: Table) -> Array:
    """Old logs count ms. The TimeMS of their GPS message is of the GPS week, so T comes first."""
    for name, to_us in (("SampleUS", 1), ("TimeUS", 1), ("T", 1000), ("TimeMS", 1000)):
        if name in table:
            return column(table, name) * to_us
    raise KeyError("TimeUS")


def _vector(prefix: str, health: str, table: Table) -> Readings:
    is_healthy = column(table, health) > 0 if health in table else True
    return Readings(_time_us(table), columns(table, *(prefix + axis for axis in "XYZ")), is_healthy)


def _velocity(table: Table) -> Readings:
    speed, course = column(table, "Spd"), np.radians(column(table, "GCrs"))
    velocity = np.column_stack(
        [speed * np.cos(course), speed * np.sin(course), column(table, "VZ")]
    )
    return Readings(_time_us(table), velocity, column(table, "Status") >= _FIX_3D)


def _attitude(table: Table) -> Readings:
    angles = np.radians(columns(table, "Roll", "Pitch", "Yaw"))
    return Readings(_time_us(table), rotation.from_rpy(angles))


def _numbered(read: Callable[[Table], Readings], *topics: str) -> list[Place]:
    """Older logs have a topic for each instance."""
    return [Place(topic + number, read) for topic in topics for number in ("", "1", "2", "3")]


ARDUPILOT = Autopilot(
    "ArduPilot",
    read_dataflash,
    # GYR and ACC are uncalibrated.
    {
        "gyro": _numbered(partial(_vector, "Gyr", ""), "IMU", "GYR"),
        "accel": _numbered(partial(_vector, "Acc", ""), "IMU", "ACC"),
        "mag": _numbered(partial(_vector, "Mag", "Health"), "MAG"),
        "velocity": _numbered(_velocity, "GPS"),
        "truth": [Place("SIM", _attitude, is_estimate=False), Place("ATT", _attitude)],
    },
    {"gyro": "rad/s", "accel": "m/s^2", "mag": "milligauss"},
    "if it is whole, turn the IMU on in LOG_BITMASK",
)
