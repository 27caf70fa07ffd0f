"""What the user has said of the gyro, as `kalman`'s filters share it."""

from typing import Any, Final

import cython

from marg_fusion.filters.common.rest.detector import UNKNOWN_BIAS

MOVING_BIAS_WALK: Final = 4e-5  # rad/s/√s more in motion, as vibration and heat shift the bias.


@cython.final
@cython.cclass
class Gyro:
    noise: float
    bias_walk: float
    bias_stddev: float
    scale_error: float
    learns_bias: bool

    def configure(self, values: dict[str, Any]) -> None:
        self.noise = values["gyro_noise"]
        self.bias_walk = values["gyro_bias_walk"]
        self.bias_stddev = values["gyro_bias_stddev"]
        self.scale_error = values["gyro_scale_error"]
        self.learns_bias = values["estimate_bias"]

    @cython.cfunc
    def bias_prior(self, usual: float) -> float:
        """The deviation to start from, for a filter that takes `usual` if nothing is said."""
        return min(self.bias_stddev, usual * max(self.bias_stddev / UNKNOWN_BIAS, 1.0))

    @cython.cfunc
    def bias_walk_density(self, is_at_rest: bool) -> float:
        return self.bias_walk**2 + (0.0 if is_at_rest else MOVING_BIAS_WALK**2)
