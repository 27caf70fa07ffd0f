"""At rest there is no acceleration, and on wheels no velocity.

Even travel and even acceleration read like rest, so each is gated by the filter's own variance.
"""

from typing import Final

import cython

from marg_fusion.filters.common.algebra import component, cross, dot, scaled, transform_back
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.kalman.tilt.strapdown import ACCEL_BIAS, VELOCITY, Strapdown

GATE: Final = 6.0  # χ²
ACCEL_DENSITY: Final = 1e-3  # (m/s²)²·s
NOISE_MARGIN: Final = 4.0  # What passes for noise may be a slow change of speed.
VELOCITY_DENSITY: Final = 0.04  # (m/s)²·s
CREEP_SPEED: Final = 0.1  # m/s


@cython.cfunc
def measure_no_acceleration(state: Strapdown, noise_density: float) -> None:
    noise = (ACCEL_DENSITY + NOISE_MARGIN * noise_density) / state.span_s
    _along(state, (1.0, 0.0, 0.0), noise)
    _along(state, (0.0, 1.0, 0.0), noise)


@cython.cfunc
def _along(state: Strapdown, direction: Vector, noise: float) -> None:
    errors = state.errors
    force = scaled(state.kick, 1.0 / state.span_s)
    state.observe_tilt(cross(force, direction))
    errors.add_jacobian(ACCEL_BIAS, scaled(transform_back(state.rotation, direction), -1.0))
    innovation = errors.innovate(-dot(direction, force))
    if innovation * innovation < GATE * (errors.state_variance + noise):
        errors.update(noise)


@cython.cfunc
def measure_no_velocity(state: Strapdown) -> None:
    errors = state.errors
    variance = 0.5 * (errors.variance(VELOCITY) + errors.variance(VELOCITY + 1))
    if dot(state.velocity, state.velocity) > GATE * variance + CREEP_SPEED**2:
        return
    for axis in range(3):
        errors.jacobian[VELOCITY + axis] = 1.0
        errors.innovate(-component(state.velocity, axis))
        errors.update(VELOCITY_DENSITY / state.span_s)
