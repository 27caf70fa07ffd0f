"""The library's two entry points."""

import warnings
from typing import Any

from numpy.typing import ArrayLike

from marg_fusion.filters import DEFAULT_FILTER
from marg_fusion.pipeline.estimate import Estimate
from marg_fusion.pipeline.live import Pipeline, checked_samples
from marg_fusion.pipeline.smoother import smooth_run

# Findings that spoil the whole result, which a caller must not be left to overlook.
_GRAVE = {
    "stamp_stuck",
    "stamp_unit",
    "gyro_frozen",
    "accel_frozen",
    "gyro_in_degrees",
    "gyro_scale",
    "accel_in_g",
    "accel_in_milli_g",
    "gravity_removed",
    "mag_axes",
    "smoothing_unsuited",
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
    **parameters: Any,
) -> Estimate:
    """Orientation, gyro bias and covariance at each sample of a recording.

    `t` is (N,) in seconds; `gyro` (rad/s), `accel` (m/s²) and `mag` (any unit) are (N, 3). A row of
    NaN in `mag` means no reading. With `smooth`, each output also draws on later samples.
    """
    if mag is None:
        parameters["use_mag"] = False
    pipeline = Pipeline(filter, **parameters)
    samples = checked_samples(t, gyro, accel, mag)
    estimate = smooth_run(pipeline, *samples) if smooth else pipeline.run(*samples)
    for finding in estimate.findings:
        if finding.key in _GRAVE:
            warnings.warn(finding.message, stacklevel=2)
    return estimate
