"""A multirotor's drag across its rotors is in proportion to its airspeed (Leishman et al. 2014).

So the force across the thrust axis measures velocity. A steady wind changes nothing.
"""

from math import log
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    dot,
    scaled,
    subtract,
    to_matrix,
    transform_back,
)
from marg_fusion.filters.common.shapes import Matrix, Vector
from marg_fusion.filters.kalman.tilt.measurements.motion import MotionModel
from marg_fusion.filters.kalman.tilt.strapdown import ACCEL_BIAS, VEHICLE, Strapdown

THRUST_AXIS: Final = VEHICLE  # Two states: rad by which it leans from the first guess.
DRAG_TIME: Final = VEHICLE + 2  # s; velocity over the deceleration that it brings.

THRUST_AXIS_RAD: Final = 0.4
USUAL_DRAG_TIME_S: Final = 6.0
DRAG_TIME_SPREAD_S: Final = 1.2
SHORTEST_DRAG_TIME_S: Final = 0.5


@cython.final
@cython.cclass
class RotorDrag(MotionModel):
    airframe: Matrix  # Rows: two sensor-fixed axes across the rotors, and the thrust axis.
    lean_x: float
    lean_y: float
    drag_time_s: float
    time_sign: float

    @cython.cfunc
    def start(self, state: Strapdown) -> None:
        MotionModel.start(self, state)
        self.airframe = to_matrix(state.attitude)  # As first read, the force is nearly all thrust.
        self.lean_x = self.lean_y = 0.0
        self.drag_time_s = USUAL_DRAG_TIME_S
        state.errors.reset(THRUST_AXIS, 2, THRUST_AXIS_RAD)
        state.errors.reset(DRAG_TIME, 1, DRAG_TIME_SPREAD_S)

    @cython.cfunc
    def update(self, state: Strapdown) -> None:
        errors = state.errors
        x, y, z = self.airframe
        self._balance(state, THRUST_AXIS, subtract(x, scaled(z, self.lean_x)))
        self._balance(state, THRUST_AXIS + 1, subtract(y, scaled(z, self.lean_y)))
        self.log_density = log(self.across.density)
        self.hold_height(state)
        self.lean_x += errors.take(THRUST_AXIS)
        self.lean_y += errors.take(THRUST_AXIS + 1)
        self.drag_time_s = max(self.drag_time_s + errors.take(DRAG_TIME), SHORTEST_DRAG_TIME_S)

    @cython.cfunc
    def _balance(self, state: Strapdown, lean: cython.int, axis: Vector) -> None:
        """velocity + drag time · force = 0, along one axis of the rotors' plane."""
        errors, time_s = state.errors, self.time_sign * self.drag_time_s
        force = scaled(transform_back(state.rotation, state.kick), 1.0 / state.span_s)
        speed = state.observe_body_velocity(transform_back(state.axes, axis))
        drag = dot(axis, force)
        errors.jacobian[lean] = -time_s * dot(self.airframe[2], force)
        errors.add_jacobian(ACCEL_BIAS, scaled(axis, -time_s))
        errors.jacobian[DRAG_TIME] = self.time_sign * drag
        innovation = errors.innovate(-speed - time_s * drag)
        state.update(self.across.follow(innovation * innovation, 0.5 * state.span_s))

    @cython.cfunc
    def reverse(self, state: Strapdown) -> None:
        self.time_sign = -self.time_sign
