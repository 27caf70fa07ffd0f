"""Keeps the estimate from being far from upright, which the linear model would never mend.

Upside down, the force has no horizontal part to go by. But the sensor then seems to fall.
"""

from math import exp, fabs, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import GRAVITY, norm
from marg_fusion.filters.kalman.common.interval import Interval

MEMORY_S: Final = 10.0
FASTEST_SINK: Final = 25.0  # m/s; nothing that we serve sinks faster at a steady attitude.
SINK_MEMORY_RAD: Final = 0.3  # Turning wipes that memory: in a loop, the force does point down.
LEAST_LIFT: Final = -5.0  # m/s; whatever the motion, the force must point up on the whole.
WAIT_S: Final = 3.0  # For how long the force is averaged at a start, if it is agitated by 1 g.
SHORTEST_WAIT_S: Final = 0.15  # Over one block, whose force may be of gravity's size by chance.


@cython.final
@cython.cclass
class UprightCheck:
    sink_speed: float
    lift: float  # The fading integral of the upward force, m/s.
    agitation: float  # The most, in g, by which the mean force has been off gravity's size.

    def __init__(self) -> None:
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        self.sink_speed = self.lift = self.agitation = 0.0

    @cython.cfunc
    def can_level(self, interval: Interval) -> bool:
        """Whether the first interval is long enough for its mean force to show the way up."""
        excess = fabs(norm(interval.kick) / (GRAVITY * interval.span_s + 1e-9) - 1.0)
        self.agitation = min(max(self.agitation, excess), 1.0)
        return interval.span_s > SHORTEST_WAIT_S + WAIT_S * self.agitation

    @cython.cfunc
    def is_lost(self, interval: Interval) -> bool:
        kept, upward = exp(-interval.span_s / MEMORY_S), interval.kick[2]
        support = min(norm(interval.kick), GRAVITY * interval.span_s)
        turn_rad = sqrt(interval.rate_energy * interval.span_s)
        self.sink_speed *= kept * exp(-turn_rad / SINK_MEMORY_RAD)
        self.sink_speed = max(self.sink_speed + support - upward, 0.0)
        self.lift = kept * self.lift + upward
        return self.sink_speed > FASTEST_SINK or self.lift < LEAST_LIFT
