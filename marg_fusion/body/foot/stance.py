"""How far to believe, at each moment, that a foot is planted. No limit here belongs to one gait."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from marg_fusion.body.foot.series import moving_mean
from marg_fusion.body.foot.strapdown import Strapdown
from marg_fusion.rotation import Array

STEP_S = 0.02  # Between knots, the samples at which stance is judged.

# A planted foot creeps, at a speed that grows with its turn rate and with its acceleration.
LEAST_CREEP = 0.003  # m/s
CREEP_PER_RATE_M = 0.02
CREEP_PER_PUSH_S = 0.03
CREEP_WINDOW_S = 0.15
STRIDE_S = 1.0
OUTLYING_CREEPS = 3.0

# These only name the footprints; the path does not depend on them.
PLANTED_SPEED = 0.15  # m/s
STANDING_CREEP = 0.03  # m/s
SWING_TO_STANCE = 2.0  # The least ratio of creeps; a hip or a hand has no such contrast.


class Stance:
    def __init__(self, foot: Strapdown, gravity: Array, knots: NDArray[np.intp]) -> None:
        unrest = (CREEP_PER_RATE_M * foot.rate) ** 2 + (
            CREEP_PER_PUSH_S * (foot.force - gravity)
        ) ** 2
        self._variance = (
            LEAST_CREEP**2 + moving_mean(foot.t, unrest.sum(axis=1), CREEP_WINDOW_S)[knots]
        )
        reach = round(STRIDE_S / STEP_S / 2)
        self._strides = sliding_window_view(np.pad(self._variance, reach, "edge"), 2 * reach + 1)
        self._stillness = self._strides.min(axis=1) / self._variance

    def weights(self, speed: Array) -> Array:
        """Inverse variances of the measurement that the foot stands, given its last solved speed.

        A moment counts by how still it is beside the stillest of its stride: a runner's stance is
        wilder than a slow swing. And a foot that glides evenly reads like a planted one, so a speed
        beyond creep discounts it (Geman and McClure's weight).
        """
        outlying = speed**2 / (OUTLYING_CREEPS**2 * self._variance)
        return self._stillness / self._variance / (1.0 + outlying) ** 2

    def planted(self, speed: Array) -> NDArray[np.bool_]:
        wildest = self._strides.max(axis=1)
        is_still = self._variance < np.maximum(STANDING_CREEP**2, wildest / SWING_TO_STANCE**2)
        return is_still & (speed < PLANTED_SPEED)
