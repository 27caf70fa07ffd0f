"""Notices a gyro whose scale is off by far more than expected, and frees the bank to learn it.

A wide prior from the start would cost every sound gyro accuracy. But what the data alone say of the
gain is there to be had: the filter's information, less its prior's.
"""

from math import fabs, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import blend, diagonal, dot, norm, scaled, transform_back
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.tilt.strapdown import SCALE, Strapdown

LARGE_EXCESS: Final = 0.2  # The deviation of a gain that is not as expected.
LEAST_EXCESS: Final = 0.02
DEVIATIONS: Final = 2.5
# The force on a drone or a pendulum leans with it, which looks like a gyro that reads too much.
# So the gain is judged only while the force moves about in the sensor, and that does not travel.
TUMBLING: Final = 0.3
TUMBLING_MEMORY_S: Final = 10.0
FASTEST_SPEED: Final = 3.5  # m/s
# The deviations that a freed filter goes on with.
MARGIN: Final = 1.5
AXIS_ERROR: Final = 0.04
MISALIGNMENT_RAD: Final = 0.01


@cython.final
@cython.cclass
class GyroGain:
    excess: float  # The share by which the sensor turns more than the gyro reads, over its axes.
    deviation: float
    is_free: bool
    tumbling: float  # From 0, for a force that is fixed in the sensor, to 1.
    mean_force: Vector
    mean_size: float
    age_s: float

    def __init__(self) -> None:
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        self.excess = self.tumbling = self.mean_size = self.age_s = 0.0
        self.deviation, self.is_free, self.mean_force = LARGE_EXCESS, False, (0.0, 0.0, 0.0)

    @cython.cfunc
    def follow(self, state: Strapdown, interval: Interval, prior: float, power: float) -> bool:
        """True if `state` must now be freed. Its scale had this prior; its speed has this power."""
        errors, span_s = state.errors, interval.span_s
        self.age_s += span_s
        force = scaled(transform_back(interval.rotation, interval.kick), 1.0 / (span_s * span_s))
        share = min(span_s / min(self.age_s, TUMBLING_MEMORY_S), 1.0)
        self.mean_force = blend(self.mean_force, force, share)
        self.mean_size += share * (norm(force) - self.mean_size)
        self.tumbling = 1.0 - dot(self.mean_force, self.mean_force) / (self.mean_size**2 + 1e-9)
        if not (self.is_free or (self.tumbling > TUMBLING and power < FASTEST_SPEED**2)):
            return False

        x, y, z = state.scale
        excess, variance = (x[0] + y[1] + z[2]) / 3.0, 0.0
        for axis in range(3):
            for other in range(3):
                variance += errors.row(SCALE + 4 * axis, SCALE + 4 * other - 2)[2] / 9.0
        variance = max(variance, 1e-30)
        if self.is_free:
            self.excess, self.deviation = excess, sqrt(variance)
            return False
        information = max(1.0 / variance - 3.0 / max(prior**2, 1e-30), 0.0) + 1.0 / LARGE_EXCESS**2
        excess, deviation = excess / (variance * information), 1.0 / sqrt(information)
        self.is_free = LEAST_EXCESS + DEVIATIONS * deviation < fabs(excess) < 4.0 * LARGE_EXCESS
        if self.is_free:
            self.excess, self.deviation = excess, MARGIN * deviation
        return self.is_free

    @cython.cfunc
    def free(self, state: Strapdown) -> None:
        errors, variance = state.errors, self.deviation**2
        state.scale = diagonal(self.excess, self.excess, self.excess)
        errors.widen(SCALE, 9, MISALIGNMENT_RAD**2)
        for axis in range(3):
            errors.widen(SCALE + 4 * axis, 1, variance + AXIS_ERROR**2)
            errors.widen_pair(SCALE + 4 * axis, SCALE + 4 * ((axis + 1) % 3), variance)
