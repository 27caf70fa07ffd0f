"""The parameters of `kalman`."""

from marg_fusion.filters.common.rest.detector import UNKNOWN_BIAS
from marg_fusion.filters.kalman.filter import Kalman
from marg_fusion.filters.kalman.tilt.platforms import PLATFORMS
from marg_fusion.filters.spec import FilterSpec
from marg_fusion.parameters import Parameter

SPEC = FilterSpec(
    "Bank of error-state Kalman filters",
    Kalman,
    (
        Parameter("platform", "auto", "What carries the sensor", choices=tuple(PLATFORMS)),
        Parameter("estimate_bias", True, "Learn the gyro bias; off holds it where it is"),
        Parameter(
            "gyro_bias_stddev",
            UNKNOWN_BIAS,
            "How far the bias may be from initial_gyro_bias at the start; near 0 if calibrated",
            "rad/s",
            0.0,
            0.3,
        ),
        Parameter("gyro_noise", 2e-4, "The gyro's white noise density", "rad/s/√Hz", 0.0, 1.0),
        Parameter("gyro_bias_walk", 2e-5, "How fast its bias wanders", "rad/s/√s", 0.0, 0.1),
        Parameter(
            "gyro_scale_error", 0.003, "Expected share by which its scale is off", "", 0, 0.2
        ),
        Parameter(
            "latency",
            0.002,
            "How late the sensor's own low-pass filter makes readings; output is predicted ahead",
            "s",
            0.0,
            0.1,
        ),
        Parameter(
            "initial_iron",
            (0.0, 0.0, 0.0),
            "Hard iron to start from, as in `Estimate.mag_iron`",
            "the field's unit",
        ),
        Parameter(
            "field_acceptance_time",
            30.0,
            "How long a changed field must hold in motion to be taken as the earth's",
            "s",
            1.0,
            1e6,
        ),
    ),
    suits_smoothing=True,
)
