"""The serial bridge's parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from marg_fusion.boards.ports import check_port_name
from marg_fusion.errors import ParameterError
from marg_fusion.parameters import Parameter
from marg_fusion.pipeline.configuration.settings import axis_map
from marg_fusion.protocols import PROTOCOLS
from marg_fusion.protocols.changes import read_undo_code
from marg_fusion.protocols.decoder import Decoder, Sample, Vector
from marg_fusion.protocols.spec import Setup
from marg_fusion.rotation import Array

AUTO = "auto"


def _deviation(name: str, unit: str) -> Parameter:
    meaning = "Its square fills the covariance diagonal; 0 means unknown"
    return Parameter(f"{name}_stddev", 0.0, meaning, unit, 0.0, 1000.0)


BRIDGE_PARAMETERS = (
    Parameter("port", "", "A device path, a pyserial URL, or udp://ADDRESS:PORT to listen on"),
    Parameter("baud", 0, "Speed of the link; 0 finds it by listening", "baud", 0, 20_000_000),
    Parameter("protocol", AUTO, "auto finds it by listening", choices=(AUTO, *PROTOCOLS)),
    Parameter("frame_id", "imu_link", "Frame of both topics"),
    Parameter("configure", False, "Add the needed outputs to the board's, and store their rate"),
    Parameter("configure_rate", 100, "The sample rate that configure sets", "Hz", 1, 10_000),
    Parameter("sole_reader", False, "Lets configure replace outputs that others might read"),
    Parameter("undo", "", "The code that configure logged; puts back what it changed"),
    Parameter("board_axes", "x,y,z", "The board's axes that become x, y and z, as in y,-x,z"),
    Parameter("board_mag_axes", "x,y,z", "The magnetometer's axes that are the board's x, y and z"),
    _deviation("linear_acceleration", "m/s²"),
    _deviation("angular_velocity", "rad/s"),
    _deviation("magnetic_field", "T"),
    *(
        replace(parameter, name=f"{name}.{parameter.name}")
        for name, protocol in PROTOCOLS.items()
        for parameter in protocol.parameters
    ),
)


def create_decoder(name: str, values: Mapping[str, Any]) -> Decoder:
    protocol = PROTOCOLS[name]
    return protocol.decoder({p.name: values[f"{name}.{p.name}"] for p in protocol.parameters})


def check_together(values: Mapping[str, Any]) -> None:
    """Raise ParameterError for values that pass one by one but cannot work."""
    check_port_name(values["port"])
    name = values["protocol"]
    if values["undo"]:
        read_undo_code(name, values["undo"])
        if values["configure"]:
            raise ParameterError("'configure' would redo what 'undo' undoes; set it to false")
    if name == AUTO:
        if values["configure"]:
            raise ParameterError(
                "'configure' needs 'protocol' to be named: nothing is sent to a board under auto"
            )
        return
    decoder, configure = create_decoder(name, values), PROTOCOLS[name].configure
    if values["configure"]:
        if configure is None:
            raise ParameterError(f"{name} has no settings to store; set 'configure' to false")
        next(configure(decoder, Setup(values["configure_rate"])))


class Axes:
    """Turns samples from the board's axes to those that the user asked for."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        board = axis_map(values["board_axes"], "board_axes")
        if np.linalg.det(board) < 0:
            raise ParameterError(
                f"parameter 'board_axes' ({values['board_axes']!r}) gives a left-handed frame; "
                "negate one axis"
            )
        mag = board @ axis_map(values["board_mag_axes"], "board_mag_axes")
        self._is_identity = bool((board == np.eye(3)).all() and (mag == np.eye(3)).all())
        self._inertial, self._mag = _picks(board), _picks(mag)

    def turn(self, sample: Sample) -> Sample:
        if self._is_identity:
            return sample
        return sample._replace(
            gyro=_pick(sample.gyro, self._inertial),
            accel=_pick(sample.accel, self._inertial),
            mag=_pick(sample.mag, self._mag),
        )


def _picks(matrix: Array) -> list[tuple[int, float]]:
    return [(int(np.abs(row).argmax()), float(row.sum())) for row in matrix]


def _pick(vector: Vector | None, picks: list[tuple[int, float]]) -> Vector | None:
    if vector is None:
        return None
    x, y, z = (vector[axis] * sign for axis, sign in picks)
    return x, y, z
