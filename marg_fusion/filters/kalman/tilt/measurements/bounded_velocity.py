"""Velocity stays near zero, as it does in a hand, on a limb or on a moored boat (Rizun 2008)."""

from math import log

import cython

from marg_fusion.filters.kalman.tilt.measurements.motion import MotionModel
from marg_fusion.filters.kalman.tilt.strapdown import Strapdown


@cython.final
@cython.cclass
class BoundedVelocity(MotionModel):
    @cython.cfunc
    def update(self, state: Strapdown) -> None:
        east, north = state.mean_velocity[0], state.mean_velocity[1]
        density = self.across.follow(0.5 * (east * east + north * north), state.span_s)
        self.log_density = log(density)
        state.errors.innovate(-state.observe_velocity((1.0, 0.0, 0.0)))
        state.update(density)
        state.errors.innovate(-state.observe_velocity((0.0, 1.0, 0.0)))
        state.update(density)
        self.hold_height(state)
