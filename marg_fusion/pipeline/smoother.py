"""A non-causal estimate for recordings: the causal one, blended with a pass back in time.

That pass carries on from the state in which the first ended, so it has nothing to converge on.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from marg_fusion import rotation
from marg_fusion.pipeline.findings.wording import Finding
from marg_fusion.pipeline.live import Pipeline
from marg_fusion.pipeline.output.estimate import Estimate
from marg_fusion.rotation import Array

_BLOCK = 65536  # Samples blended at a time, to bound the scratch memory.
_CREDIBLE = 3.0  # Deviations of the causal heading beyond which the other is not believed.
_FAR_SURER = 1.2  # The ratio of heading variances from which the way back counts.
_UNKNOWN_VARIANCE = 3.0  # rad²; any angle is about as likely.
_UNSUITED = Finding(
    "smoothing_unsuited",
    "Smoothing is made for the filter kalman; with this one it can make the result worse. Choose "
    "kalman, or do not smooth.",
    1,
)


def smooth_run(
    pipeline: Pipeline, t: Array, gyro: Array, accel: Array, mag: Array | None, **aids: Any
) -> Estimate:
    result = pipeline.run(t, gyro, accel, mag, **aids)
    if len(t) < 2 or not pipeline.started:
        return result
    start = int(np.argmax(result.covariance[:, 0, 0] < _UNKNOWN_VARIANCE))  # The first estimate.
    has_north, delay_s = pipeline._knows_north(), pipeline._velocity_delay_s()

    # A gyro or accelerometer reading covers the step that ends at its stamp, so going back it
    # belongs to the step that leaves that stamp.
    pipeline._reverse()
    order = np.minimum(np.arange(len(t), 0, -1), len(t) - 1)
    fields = None if mag is None else mag[::-1]
    backward = pipeline.run(
        -t[::-1], gyro[order], accel[order], fields, **_reversed(t, aids, delay_s)
    )

    # Without a field, heading means nothing but the turn since the start. The way back knows that
    # better only for as long as the way there had yet to measure the bias.
    first_rest = int(np.argmax(result.at_rest))
    if not has_north and any(finding.key == "bias_unmeasured" for finding in result.findings):
        _take_turns(result, backward, start, first_rest)
    for begin in range(0, len(t), _BLOCK):
        _blend(result, backward, slice(begin, begin + _BLOCK), has_north)
    if not pipeline._suits_smoothing():
        return replace(result, findings=(*result.findings, _UNSUITED))
    return result


def _reversed(t: Array, aids: dict[str, Any], velocity_delay_s: float) -> dict[str, Array]:
    """The aids for the way back, on which a late velocity would come before it was true."""
    given = {name: np.asarray(aid, float) for name, aid in aids.items() if aid is not None}
    if "velocity" in given:
        rows = np.flatnonzero(np.isfinite(given["velocity"][:, 0]))
        clock = np.fmax.accumulate(np.nan_to_num(t, nan=-np.inf))
        on_time = np.full_like(given["velocity"], np.nan)
        when = np.searchsorted(clock, clock[rows] - velocity_delay_s).clip(max=len(t) - 1)
        on_time[when[when > 0]] = given["velocity"][rows[when > 0]]
        given["velocity"] = on_time
    return {name: aid[::-1] if name == "heading" else -aid[::-1] for name, aid in given.items()}


def _take_turns(forward: Estimate, backward: Estimate, start: int, rest: int) -> None:
    """From `start` to the end of the rest that begins at `rest`, turn as `backward` does."""
    if rest <= start:
        return
    stop = rest + int(np.argmin(np.append(forward.at_rest[rest:], False)))
    here = forward.orientation
    gap_rad = rotation.heading_between(here[:stop], backward.orientation[::-1][:stop])
    turn_rad = np.append(gap_rad, np.full(len(here) - stop, gap_rad[-1])) - gap_rad[start]
    here[:] = rotation.multiply(rotation.about_vertical(turn_rad), here)


def _blend(forward: Estimate, backward: Estimate, rows: slice, has_north: bool) -> None:
    """Move `forward` toward `backward`, whose rows are in reverse."""
    here, there = forward.orientation[rows], backward.orientation[::-1][rows]
    own, other = (_axis_variances(c[rows]) for c in (forward.covariance, backward.covariance[::-1]))
    heading_gap = (rotation.heading_between(here, there) + np.pi) % (2 * np.pi) - np.pi
    gap = rotation.multiply(there, rotation.conjugate(here))
    tilt = rotation.to_rotation_vector(
        rotation.multiply(rotation.about_vertical(-heading_gap), gap)
    )
    tilt_weight = own[:, :1] / (own + other)[:, :1]
    pose = rotation.multiply(rotation.from_rotation_vector(tilt_weight * tilt), here)
    if has_north:
        # Both passes read the same bent field, so the second counts only if it is far surer.
        heading_weight = np.maximum(1.0 - _FAR_SURER * other[:, 2] / own[:, 2], 0.0)
        heading_weight /= 1.0 + (heading_gap**2 / (_CREDIBLE**2 * own[:, 2])) ** 4
        pose = rotation.multiply(rotation.about_vertical(heading_weight * heading_gap), pose)
    else:
        other[:, 2] = own[:, 2]
    forward.orientation[rows] = pose
    bias_gap = -backward.gyro_bias[::-1][rows] - forward.gyro_bias[rows]
    forward.gyro_bias[rows] += tilt_weight * bias_gap
    # The passes share the sensor's own errors, so the blend is credited with no more than the
    # better of them.
    forward.covariance[rows] = np.minimum(own, other)[:, :, None] * np.eye(3)


def _axis_variances(covariance: Array) -> Array:
    tilt = (covariance[:, 0, 0] + covariance[:, 1, 1]) / 2
    return np.stack([tilt, tilt, covariance[:, 2, 2]], axis=-1) + 1e-30
