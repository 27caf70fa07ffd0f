"""Where PX4 logs each quantity."""

from functools import partial

import numpy as np

from marg_fusion.recordings.flight_logs.source import Autopilot, Place, Readings, column, columns
from marg_fusion.recordings.flight_logs.tables import Table
from marg_fusion.recordings.flight_logs.ulog import read_ulog
from marg_fusion.rotation import Array

_NO_READING = 2**31 - 1  # As a time from the message's.
_FIX_3D = 3


def _time_us(table: Table) -> Array:
    published_us = column(table, "timestamp")
    sampled_us = column(table, "timestamp_sample") if "timestamp_sample" in table else published_us
    return np.where(sampled_us > 0, sampled_us, published_us)


def _array(field: str, offset: str, table: Table) -> Readings:
    """`offset` is the field, if any, with its time from the message's."""
    if table[field].dtype.kind != "f":
        raise KeyError(field)
    offset_us = column(table, offset) if offset in table else 0.0
    return Readings(
        _time_us(table) + offset_us, table[field].astype(float), offset_us != _NO_READING
    )


def _xyz(table: Table) -> Readings:
    return Readings(_time_us(table), columns(table, *"xyz"))


def _velocity(table: Table) -> Readings:
    has_fix = (column(table, "fix_type") >= _FIX_3D) & (column(table, "vel_ned_valid") > 0)
    return Readings(_time_us(table), columns(table, "vel_n_m_s", "vel_e_m_s", "vel_d_m_s"), has_fix)


def _in(topic: str, field: str, offset: str = "") -> Place:
    return Place(topic, partial(_array, field, offset))


PX4 = Autopilot(
    "PX4",
    read_ulog,
    # The topics of single sensors are uncalibrated, and often logged slowly.
    {
        "gyro": [_in("sensor_combined", "gyro_rad"), Place("sensor_gyro", _xyz)],
        "accel": [
            _in("sensor_combined", "accelerometer_m_s2", "accelerometer_timestamp_relative"),
            Place("sensor_accel", _xyz),
        ],
        "mag": [
            _in("vehicle_magnetometer", "magnetometer_ga"),
            _in("sensor_combined", "magnetometer_ga", "magnetometer_timestamp_relative"),
            Place("sensor_mag", _xyz),
        ],
        "velocity": [Place("vehicle_gps_position", _velocity), Place("sensor_gps", _velocity)],
        "truth": [
            _in("vehicle_attitude_groundtruth", "q")._replace(is_estimate=False),  # A simulator's.
            _in("vehicle_attitude", "q"),
        ],
    },
    {"gyro": "rad/s", "accel": "m/s^2", "mag": "gauss"},
    "if it is whole, log sensor_combined and vehicle_magnetometer, as PX4's default profile does",
)
