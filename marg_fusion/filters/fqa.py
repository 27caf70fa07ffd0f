"""Each sample solved from gravity and the field alone (Yun, Bachmann and McGhee 2008)."""

from math import atan2
from typing import Any

import cython

from marg_fusion.filters.common.algebra import about_vertical, conjugate, level_pose, multiply
from marg_fusion.filters.common.pose import factored_pose, signed_like
from marg_fusion.filters.common.shapes import Quaternion
from marg_fusion.filters.kernel import Kernel
from marg_fusion.filters.sample import Sample
from marg_fusion.filters.spec import REST_BIAS, FilterSpec


@cython.final
@cython.cclass
class Fqa(Kernel):
    held_yaw: Quaternion  # Stands in for the heading while there is no field.
    holds_yaw: bool

    def configure(self, values: dict[str, Any]) -> None:
        self.uses_rest_bias = values["rest_bias"]

    @cython.cfunc
    def start(self, sample: Sample) -> None:
        self._hold_yaw(sample)

    @cython.cfunc
    def step(self, sample: Sample) -> None:
        if not sample.has_accel:
            return
        if sample.has_mag:
            pose = factored_pose(sample.accel, sample.mag)
            self.holds_yaw = False
        else:
            if not self.holds_yaw:
                self._hold_yaw(sample)
            pose = multiply(self.held_yaw, level_pose(sample.accel))
        self.orientation = signed_like(pose, self.orientation)

    @cython.cfunc
    def _hold_yaw(self, sample: Sample) -> None:
        turn = multiply(self.orientation, conjugate(level_pose(sample.accel)))
        self.held_yaw = about_vertical(2.0 * atan2(turn[3], turn[0]))
        self.holds_yaw = True


SPEC = FilterSpec("Accelerometer and magnetometer only, no state (Yun 2008)", Fqa, (REST_BIAS,))
