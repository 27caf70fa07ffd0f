"""The parameters that hold for every filter, and what they mean for the readings and the output."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from marg_fusion import rotation
from marg_fusion.errors import ParameterError
from marg_fusion.filters import DEFAULT_FILTER, FILTERS
from marg_fusion.parameters import Parameter
from marg_fusion.rotation import Array

SENSORS = ("gyro", "accel", "mag")
_ZERO = (0.0, 0.0, 0.0)
_TURN = 6.3  # A little over 2 pi: an angle beyond it is in degrees by mistake.
_FROM_ENU = {
    "enu": (1.0, 0.0, 0.0, 0.0),
    "nwu": (math.sqrt(0.5), 0.0, 0.0, -math.sqrt(0.5)),
    "ned": (0.0, math.sqrt(0.5), math.sqrt(0.5), 0.0),
}


def _angle(name: str, default: Any, meaning: str) -> Parameter:
    return Parameter(name, default, meaning, "rad", -_TURN, _TURN)


def _calibration(sensor: str) -> tuple[Parameter, ...]:
    return (
        Parameter(f"{sensor}_offset", _ZERO, "Subtracted from the raw reading", "raw unit"),
        Parameter(f"{sensor}_scale", (1.0, 1.0, 1.0), "Multiplies each raw axis", one_for_all=True),
        Parameter(f"{sensor}_axes", "x,y,z", "The raw axes that become x, y and z, as in y,-x,z"),
    )


FILTER_PARAMETER = Parameter("filter", DEFAULT_FILTER, "The algorithm", choices=tuple(FILTERS))
PIPELINE_PARAMETERS = (
    Parameter("use_mag", True, "Fuse the magnetometer"),
    Parameter("stateless", False, "Solve each sample from accelerometer and magnetometer alone"),
    Parameter("constant_dt", 0.0, "Step between samples; 0 uses the stamps", "s", 0.0, 10.0),
    Parameter("world_frame", "enu", "Axes of the output's world", choices=tuple(_FROM_ENU)),
    _angle("yaw_offset", 0.0, "Added to the output's yaw"),
    _angle("declination", 0.0, "Subtracted from the output's yaw"),
    _angle("initial_yaw", 0.0, "Yaw at the start, when there is no magnetometer"),
    Parameter("initial_gyro_bias", _ZERO, "Gyro bias at the start", "rad/s", -1.0, 1.0),
    Parameter(
        "orientation_stddev",
        0.0,
        "Above 0, its square fills the covariance diagonal in place of the filter's figure",
        "rad",
        0.0,
        1000.0,
    ),
    Parameter("gyro_range", 0.0, "Rate at which the gyro clips; 0 detects it", "rad/s", 0.0, 150.0),
    _angle("mounting_rpy", _ZERO, "Roll, pitch and yaw of the sensor in the output's body frame"),
    _angle("wheels_rpy", _ZERO, "Roll, pitch and yaw of the wheels' frame in that body frame"),
    _angle("heading_offset", 0.0, "Yaw of the heading aid's antennas in that body frame"),
    *(parameter for sensor in SENSORS for parameter in _calibration(sensor)),
    Parameter(
        "mag_soft_iron",
        (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0),
        "Matrix, row by row, applied after mag_offset and mag_scale",
    ),
    *(
        Parameter(f"mag_bias_{axis}", 0.0, f"Hard iron, added to mag_offset's {axis}", "raw unit")
        for axis in "xyz"
    ),
)

# A change of these turns the body frame, so what the filter has learnt no longer applies.
FRAME_PARAMETERS = ("mounting_rpy", *(f"{sensor}_axes" for sensor in SENSORS))


def axis_map(text: str, name: str = "axes") -> Array:
    """The signed permutation matrix that text such as "y,-x,z" describes."""
    compact = re.sub(r"[\s,;]", "", text.lower())
    axes = re.findall(r"([+-]?)([xyz])", compact)
    if "".join(map("".join, axes)) != compact or sorted(axis for _, axis in axes) != list("xyz"):
        raise ParameterError(
            f"parameter '{name}' must name x, y and z once each, with signs where needed, "
            f"as in 'y,-x,z', not {text!r}"
        )
    return np.array([[float(f"{sign}1") * (axis == raw) for raw in "xyz"] for sign, axis in axes])


def correction(values: Mapping[str, Any], sensor: str) -> tuple[Array, Array]:
    """The matrix and offset for which a sensor's body-frame reading is matrix @ (raw - offset)."""
    scale, offset = np.array(values[f"{sensor}_scale"]), np.array(values[f"{sensor}_offset"])
    if not scale.all():
        raise ParameterError(f"parameter '{sensor}_scale' must not hold a zero; 1 changes nothing")
    matrix = np.diag(scale)
    if sensor == "mag":
        soft_iron = np.reshape(values["mag_soft_iron"], (3, 3))
        if np.linalg.matrix_rank(soft_iron) < 3:
            raise ParameterError("parameter 'mag_soft_iron' must be an invertible matrix")
        matrix = soft_iron @ matrix
        offset = offset + [values[f"mag_bias_{axis}"] for axis in "xyz"]
    axes = axis_map(values[f"{sensor}_axes"], f"{sensor}_axes")
    mounting = rotation.single_to_matrix(rotation.from_rpy(values["mounting_rpy"]))
    return mounting @ axes @ matrix, offset


def world_rotation(values: Mapping[str, Any], extra_yaw_rad: float) -> Array:
    """The quaternion from ENU to the output's world frame."""
    yaw = values["yaw_offset"] - values["declination"] + extra_yaw_rad
    turn = rotation.from_rotation_vector([0.0, 0.0, yaw])
    frame = values["world_frame"]
    return turn if frame == "enu" else rotation.multiply(turn, _FROM_ENU[frame])


def initial_heading_rad(values: Mapping[str, Any]) -> float:
    """`initial_yaw`, which is meant in the output's world frame, as an ENU yaw."""
    yaw = float(values["initial_yaw"])
    return {"enu": yaw, "nwu": math.pi / 2 + yaw, "ned": math.pi / 2 - yaw}[values["world_frame"]]
