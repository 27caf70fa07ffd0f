"""The filter's estimate in the output's world frame."""

import cython

from marg_fusion.filters.common.algebra import (
    PI,
    diagonal,
    multiply,
    to_matrix,
    transform,
)
from marg_fusion.filters.common.shapes import (
    Matrix,
    Quaternion,
)
from marg_fusion.pipeline.running.supervisor import Supervisor


@cython.final
@cython.cclass
class Output:
    supervisor: Supervisor
    fixed_variance: float
    world: Quaternion  # From ENU to the output's world frame.
    world_matrix: Matrix
    world_is_enu: bool

    def __init__(self, supervisor: Supervisor) -> None:
        self.supervisor, self.fixed_variance = supervisor, 0.0
        self.set_world((1.0, 0.0, 0.0, 0.0))

    @cython.cfunc
    def set_world(self, world: Quaternion) -> None:
        self.world = world
        self.world_matrix = to_matrix(world)
        self.world_is_enu = world[1] == 0.0 and world[2] == 0.0 and world[3] == 0.0

    @cython.cfunc
    @cython.inline
    def orientation(self) -> Quaternion:
        if self.world_is_enu:
            return self.supervisor.kernel.orientation
        return multiply(self.world, self.supervisor.kernel.orientation)

    @cython.cfunc
    @cython.inline
    def covariance(self) -> Matrix:
        if not self.supervisor.is_running:
            return diagonal(PI * PI / 3.0, PI * PI / 3.0, PI * PI / 3.0)  # Any angle is as likely.
        if self.fixed_variance > 0.0:
            return diagonal(self.fixed_variance, self.fixed_variance, self.fixed_variance)
        if not self.supervisor.kernel.has_covariance:
            return self.supervisor.nominal.covariance()
        spread = self.supervisor.kernel.covariance
        if self.world_is_enu:
            return spread
        world = self.world_matrix
        return (
            transform(world, transform(spread, world[0])),
            transform(world, transform(spread, world[1])),
            transform(world, transform(spread, world[2])),
        )
