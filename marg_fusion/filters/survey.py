"""What a filter has found out about the sensor and its mounting, for the findings."""

import cython

from marg_fusion.filters.common.shapes import Vector


@cython.final
@cython.cclass
class Survey:
    forward: Vector  # The vehicle's usual direction of travel, in the sensor's axes,
    up: Vector  # and its up.
    knows_course: bool  # It moves like a vehicle, and those two are sure.
    gain: float  # The sensor turns by this many times what the gyro reads.
    gain_deviation: float

    def __init__(self) -> None:
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        self.forward, self.up, self.knows_course = (1.0, 0.0, 0.0), (0.0, 0.0, 1.0), False
        self.gain = self.gain_deviation = 1.0
