"""What a bank, or several together, believes of tilt and the gyro's bias."""

import cython

from marg_fusion.filters.common.algebra import accumulate, blend, dot, outer, subtract, unit
from marg_fusion.filters.common.shapes import Matrix, Vector


@cython.cclass
class Mixture:
    up: Vector  # In the sensor's axes.
    tilt_variance: float  # Over both axes.
    bias: Vector
    bias_covariance: Matrix
    total_weight: float

    @cython.final
    @cython.cfunc
    def begin_mixture(self, first: "Mixture") -> None:
        self.up, self.tilt_variance = first.up, first.tilt_variance
        self.bias, self.bias_covariance = first.bias, first.bias_covariance
        self.total_weight = 1.0 / (first.tilt_variance + 1e-9)

    @cython.final
    @cython.cfunc
    def mix_in(self, other: "Mixture", preference: float, trust: float) -> None:
        """Weigh by inverse variance. Disagreement counts in the variance."""
        weight = preference / (other.tilt_variance + 1e-9)
        share = trust * weight / (self.total_weight + weight)
        self.total_weight += trust * weight
        gap = subtract(other.up, self.up)
        variance = other.tilt_variance + (1.0 - share) * dot(gap, gap)
        self.tilt_variance += share * (variance - self.tilt_variance)
        self.up = unit(blend(self.up, other.up, share))
        spread = outer(subtract(other.bias, self.bias))
        spread = accumulate(other.bias_covariance, spread, 1.0 - share)
        change = accumulate(spread, self.bias_covariance, -1.0)
        self.bias_covariance = accumulate(self.bias_covariance, change, share)
        self.bias = blend(self.bias, other.bias, share)
