"""The library's two entry points."""

import warnings
from typing import Any

from numpy.typing import ArrayLike

from marg_fusion.filters import DEFAULT_FILTER
from marg_fusion.pipeline.live import Pipeline, checked_samples
from marg_fusion.pipeline.output.estimate import Estimate
from marg_fusion.pipeline.smoother import smooth_run

# Findings that spoil the whole result, which a caller must not be left to overlook.
_GRAVE = {
    "stamp_stuck",
    "stamp_unit",
    "gyro_frozen",
    "accel_frozen",
    "gyro_in_degrees",
    "gyro_scale",
    "gyro_axes",
    "accel_in_g",
    "accel_in_milli_g",
    "gravity_removed",
    "mag_axes",
    "smoothing_unsuited",
    "aids_ignored",
}


def create_filter(filter: str = DEFAULT_FILTER, **parameters: Any) -> Pipeline:
    """A filter to feed as samples arrive. It takes its own parameters and the pipeline's."""
    return Pipeline(filter, **parameters)


def fuse(
    t: ArrayLike,
    gyro: ArrayLike,
    accel: ArrayLike,
    mag: ArrayLike | None = None,
    filter: str = DEFAULT_FILTER,
    *,
    smooth: bool = False,
    speed: ArrayLike | None = None,
    turn_rate: ArrayLike | None = None,
    velocity: ArrayLike | None = None,
    heading: ArrayLike | None = None,
    sideways_speed: ArrayLike | None = None,
    **parameters: Any,
) -> Estimate:
    """Orientation, gyro bias and covariance at each sample of a recording.

    `t` is (N,) in seconds; `gyro` (rad/s), `accel` (m/s²) and `mag` (any unit) are (N, 3). A row of
    NaN in `mag` means no reading. With `smooth`, each output also draws on later samples.

    The aids have NaN for no reading too: `speed` (m/s forward), `turn_rate` (rad/s to the left) and
    `heading` (rad, ENU yaw) are (N,), and `velocity` (m/s east, north, up) is (N, 3). A base that
    can drive sideways gives `sideways_speed` (m/s to the left) along with `speed`.
    """
    if mag is None:
        parameters["use_mag"] = False
    pipeline = Pipeline(filter, **parameters)
    samples = checked_samples(t, gyro, accel, mag)
    aids: dict[str, Any] = {
        "speed": speed,
        "turn_rate": turn_rate,
        "velocity": velocity,
        "heading": heading,
        "sideways_speed": sideways_speed,
    }
    estimate = smooth_run(pipeline, *samples, **aids) if smooth else pipeline.run(*samples, **aids)
    for finding in estimate.findings:
        if finding.key in _GRAVE:
            warnings.warn(finding.message, stacklevel=2)
    return estimate
