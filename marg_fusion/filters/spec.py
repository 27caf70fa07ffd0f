"""How a filter describes itself to the registry."""

from dataclasses import dataclass

from marg_fusion.parameters import Parameter


@dataclass(frozen=True)
class FilterSpec:
    summary: str
    kernel: type
    parameters: tuple[Parameter, ...]
    suits_smoothing: bool = False  # It can run back in time, and its covariance is fit to blend by.


REST_BIAS = Parameter(
    "rest_bias", True, "Learn the gyro bias while at rest; off gives the paper's behaviour"
)
