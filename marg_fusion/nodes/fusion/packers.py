"""The outputs that go out for every sample, each filled into a kept message. Kernel code."""

from typing import Any

import cython

from marg_fusion.filters.common.algebra import conjugate, rotate, subtract
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector
from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.raw_bytes import frozen, holds, put_bytes, put_double


@cython.cfunc
def put_vector(buffer: Any, at: int, vector: Vector) -> None:
    put_double(buffer, at, vector[0])
    put_double(buffer, at + 8, vector[1])
    put_double(buffer, at + 16, vector[2])


@cython.cfunc
def put_quaternion(buffer: Any, at: int, turn: Quaternion) -> None:
    put_vector(buffer, at, (turn[1], turn[2], turn[3]))
    put_double(buffer, at + 24, turn[0])


@cython.final
@cython.cclass
class ImuPacker:
    """imu/data, for one set of parameters and one frame."""

    message: Any
    body: int
    removes_bias: bool
    gravity_z: float  # What to subtract from the acceleration along the world's z.
    # For the gyro and the accelerometer: from an input's covariance to the output's, as bytes,
    converters: list[Any]
    given: list[Any]  # and the last that was converted. Drivers seldom change it.

    def __init__(self, head: Any, removes_bias: bool, gravity_z: float, converters: Any) -> None:
        self.message, self.body = bytearray(head + bytes(cdr.IMU_SIZE)), len(head)
        self.removes_bias, self.gravity_z = removes_bias, gravity_z
        self.converters, self.given = converters, [None, None]

    @cython.cfunc
    def copy_covariances(self, data: Any, body: int) -> Any:
        """From an input message, whose doubles begin at `body`."""
        sensor: int
        for sensor in range(2):
            at: int = cdr.ACCEL_COVARIANCE if sensor else cdr.GYRO_COVARIANCE
            if self.given[sensor] is None or not holds(data, body + at, self.given[sensor]):
                self.given[sensor] = data[body + at : body + at + cdr.COVARIANCE_SIZE]
                converted = self.converters[sensor](self.given[sensor])
                put_bytes(self.message, self.body + at, converted, 0, cdr.COVARIANCE_SIZE)

    @cython.cfunc
    def pack(
        self, data: Any, turn: Quaternion, spread: Matrix, gyro: Vector, bias: Vector, accel: Vector
    ) -> Any:
        """The answer to the input message `data`."""
        message, body = self.message, self.body
        if self.removes_bias:
            gyro = subtract(gyro, bias)
        if self.gravity_z != 0.0:
            accel = subtract(accel, rotate(conjugate(turn), (0.0, 0.0, self.gravity_z)))
        put_bytes(message, 4, data, 4, 8)
        put_quaternion(message, body, turn)
        put_vector(message, body + cdr.ORIENTATION_COVARIANCE, spread[0])
        put_vector(message, body + cdr.ORIENTATION_COVARIANCE + 24, spread[1])
        put_vector(message, body + cdr.ORIENTATION_COVARIANCE + 48, spread[2])
        put_vector(message, body + cdr.GYRO, gyro)
        put_vector(message, body + cdr.ACCEL, accel)
        return frozen(message)


@cython.final
@cython.cclass
class TransformPacker:
    """A TFMessage like `model`, which has one transform."""

    message: Any
    is_reversed: bool

    def __init__(self, model: Any, is_reversed: bool) -> None:
        self.message, self.is_reversed = bytearray(model), is_reversed

    @cython.cfunc
    def pack(self, data: Any, turn: Quaternion) -> Any:
        put_bytes(self.message, 8, data, 4, 8)
        if self.is_reversed:
            turn = conjugate(turn)
        put_quaternion(self.message, len(self.message) - 32, turn)
        return frozen(self.message)
