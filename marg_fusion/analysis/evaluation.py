"""Filters on one recording: against its ground truth, or else against each other."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from marg_fusion import rotation
from marg_fusion.analysis.alignment import Frames, fit_frames
from marg_fusion.analysis.alignment_time import ClockFit, Turning, fit_clock
from marg_fusion.analysis.scoring import Score, errors_deg, score
from marg_fusion.errors import InputError
from marg_fusion.filters import FILTERS
from marg_fusion.parameters import resolve
from marg_fusion.pipeline.batch import fuse
from marg_fusion.pipeline.configuration import settings
from marg_fusion.pipeline.output.estimate import Estimate
from marg_fusion.recordings.recording import Recording, Reference
from marg_fusion.rotation import IDENTITY, Array

LATENCY = "latency"  # The parameter by which a filter predicts ahead.

_FEWEST_SCORED = 10
_GOOD_MATCH = 0.9


def run_filter(recording: Recording, arguments: Mapping[str, Any]) -> Estimate:
    """`fuse`, for a caller that reports the findings itself."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return fuse(*recording.samples, **recording.aids | recording.with_mountings(arguments))


def correction(parameters: Mapping[str, Any], sensor: str) -> tuple[Array, Array]:
    """`settings.correction`, with defaults for the parameters that are not given."""
    defaults = resolve(settings.PIPELINE_PARAMETERS, {})
    return settings.correction(defaults | dict(parameters), sensor)


def calibrated(recording: Recording, sensor: str, parameters: Mapping[str, Any]) -> Array:
    """A sensor's readings as the filter gets them."""
    matrix, offset = correction(recording.with_mountings(parameters), sensor)
    with np.errstate(invalid="ignore", over="ignore"):
        return (getattr(recording, sensor) - offset) @ matrix.T


def own_reference(recording: Recording) -> Reference | None:
    if recording.reference is None and recording.truth is not None:
        return Reference(recording.t, recording.truth)
    return recording.reference


@dataclass(frozen=True)
class Truth:
    """A reference, brought onto a recording's samples."""

    orientation: Array  # (N, 4)
    scored: NDArray[np.bool_]  # (N,)
    clock: ClockFit | None  # None: the stamps were taken as they are.
    is_inverted: bool  # The reference rotated world to sensor.
    fits_frames: bool

    def overrides(self, filter_name: str) -> dict[str, Any]:
        """The fitted offset includes the sensor's delay, so no filter may make up for it too."""
        names = [parameter.name for parameter in FILTERS[filter_name].parameters]
        return {LATENCY: 0.0} if self.clock and LATENCY in names else {}

    def frames(self, estimate: Array) -> Frames:
        if not self.fits_frames:
            return Frames(IDENTITY, IDENTITY)
        return fit_frames(estimate, self.orientation, self.scored)

    def judge(self, estimate: Array) -> tuple[Score, Frames, Array]:
        """The RMS errors, the rotations fitted, and the three errors at each sample."""
        frames = self.frames(estimate)
        truth = frames.undo(self.orientation)
        return score(estimate, truth, self.scored), frames, errors_deg(estimate, truth)


def align_truth(
    recording: Recording,
    reference: Reference,
    parameters: Mapping[str, Any],
    *,
    fit_time: bool = True,
    fit_rotations: bool = True,
    skip_s: float = 0.0,
) -> Truth:
    clock, is_inverted = None, False
    if fit_time:
        ours = Turning.of_gyro(recording.t, calibrated(recording, "gyro", parameters))
        clock = fit_clock(ours, Turning.of_reference(reference))
        if fit_rotations and (clock is None or clock.match < _GOOD_MATCH):
            inverse = Reference(reference.t, rotation.conjugate(reference.orientation))
            other = fit_clock(ours, Turning.of_reference(inverse))
            if (
                other
                and other.match > _GOOD_MATCH
                and (not clock or other.match > clock.match + 0.05)
            ):
                clock, reference, is_inverted = other, inverse, True
        _warn_of_poor_match(clock)
    if clock is None and reference.t is recording.t:
        orientation = reference.orientation
    else:
        orientation = reference.at(clock.other_time(recording.t) if clock else recording.t)
    scored = np.asarray(np.isfinite(orientation).all(axis=1))
    if scored.sum() < _FEWEST_SCORED:
        raise InputError(
            "the reference has next to no orientations within the recording's time, and no common "
            "motion to match the clocks by; check that the two belong together, and their units"
        )
    scored &= True if recording.moving is None or not recording.moving.any() else recording.moving
    return Truth(
        orientation, after_skip(recording, scored, skip_s), clock, is_inverted, fit_rotations
    )


def _warn_of_poor_match(clock: ClockFit | None) -> None:
    if clock is None:
        warnings.warn(
            "the reference's turning cannot be matched to the gyro's, so its stamps are taken as "
            "they are. If the sensor did turn, check the gyro's unit and axes, and the "
            "quaternion's order",
            stacklevel=3,
        )
    elif clock.match < _GOOD_MATCH:
        warnings.warn(
            f"the reference's turning matches only {clock.match:.0%} of the gyro's, so the time "
            "offset and errors are doubtful; check the reference, and the gyro's axes and range",
            stacklevel=3,
        )


def after_skip(recording: Recording, scored: NDArray[np.bool_], skip_s: float) -> NDArray[np.bool_]:
    if not skip_s >= 0.0:
        raise InputError(f"--skip must be 0 or more seconds, not {skip_s:g}")
    if skip_s:
        scored = scored & (recording.t - recording.t[0] >= skip_s)
        if scored.sum() < _FEWEST_SCORED:
            raise InputError(f"--skip {skip_s:g} leaves nothing to score; give less")
    return scored


def rms_angle_deg(first: Array, second: Array) -> float:
    return float(np.degrees(np.sqrt(np.mean(rotation.angle_between(first, second) ** 2))))
