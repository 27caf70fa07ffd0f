"""At rest the gyro reads its bias. The rest detector has weighed it against the filter's belief."""

import cython

from marg_fusion.filters.common.algebra import component, subtract
from marg_fusion.filters.common.error_state import ErrorState
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.kalman.common.interval import Interval


@cython.cfunc
def measure_bias(
    errors: ErrorState, first: cython.int, bias: Vector, interval: Interval, gyro_noise: float
) -> None:
    """The bias is the three states from `first` on."""
    residual = subtract(interval.rest_rate, bias)
    noise = 1.0 / interval.rest_weight + gyro_noise * gyro_noise / interval.span_s
    for axis in range(3):
        errors.jacobian[first + axis] = 1.0
        errors.innovate(component(residual, axis))
        errors.update(noise)
