"""A non-causal estimate for recordings: one pass back in time and one forward, blended.

A first forward pass only teaches the filter its calibration. Each pass carries on from the state
in which the last one ended, so none has to converge.
"""

from dataclasses import replace

import numpy as np

from marg_fusion import rotation
from marg_fusion.pipeline.estimate import Estimate
from marg_fusion.pipeline.live import Pipeline
from marg_fusion.rotation import Array

_BLOCK = 65536  # Samples blended at a time, to bound the scratch memory.


def smooth_run(
    pipeline: Pipeline, t: Array, gyro: Array, accel: Array, mag: Array | None
) -> Estimate:
    first = pipeline.run(t, gyro, accel, mag)
    if len(t) < 2 or not pipeline.started:
        return first
    start = int(np.argmax(first.covariance[:, 0, 0] < 3.0))  # The first sample with an estimate.
    first_pose, findings = first.orientation[start].copy(), first.findings
    has_north = pipeline._knows_north()
    free_heading_variance = first.covariance[:, 2, 2].copy()
    del first

    # A gyro or accelerometer reading covers the step that ends at its stamp, so going back it
    # belongs to the step that leaves that stamp.
    pipeline._reverse()
    order = np.minimum(np.arange(len(t), 0, -1), len(t) - 1)
    backward = pipeline.run(-t[::-1], gyro[order], accel[order], None if mag is None else mag[::-1])
    pipeline._reverse()
    result = pipeline.run(t, gyro, accel, mag)

    for begin in range(0, len(t), _BLOCK):
        _blend(result, backward, slice(begin, begin + _BLOCK), has_north)
    if not has_north:  # Heading means nothing but the turn since the start, so pin it there.
        w, _, _, z = rotation.multiply(first_pose, rotation.conjugate(result.orientation[start]))
        turn = rotation.from_rotation_vector([0.0, 0.0, 2 * np.arctan2(z, w)])
        result.orientation[:] = rotation.multiply(turn, result.orientation)
        result.covariance[:, 2, 2] = free_heading_variance
    return replace(result, findings=findings)


def _blend(forward: Estimate, backward: Estimate, rows: slice, has_north: bool) -> None:
    """Move `forward` toward `backward`, whose rows are in reverse, by inverse variance."""
    here, there = forward.orientation[rows], backward.orientation[::-1][rows]
    own, other = (_axis_variances(c[rows]) for c in (forward.covariance, backward.covariance[::-1]))
    weight = own / (own + other)
    gap = rotation.multiply(there, rotation.conjugate(here))
    heading_gap = 2 * np.arctan(gap[:, 3] / np.where(gap[:, 0] == 0.0, 1e-30, gap[:, 0]))
    turn = np.outer(heading_gap, [0.0, 0.0, 1.0])
    tilt = rotation.to_rotation_vector(rotation.multiply(rotation.from_rotation_vector(-turn), gap))
    pose = rotation.multiply(rotation.from_rotation_vector(weight[:, :1] * tilt), here)
    if has_north:
        pose = rotation.multiply(rotation.from_rotation_vector(weight[:, 2:] * turn), pose)
    forward.orientation[rows] = pose
    forward.gyro_bias[rows] = (forward.gyro_bias[rows] - backward.gyro_bias[::-1][rows]) / 2
    # The passes share the sensor's own errors, so the blend is credited with no more than the
    # better of them.
    forward.covariance[rows] = np.minimum(own, other)[:, :, None] * np.eye(3)


def _axis_variances(covariance: Array) -> Array:
    tilt = (covariance[:, 0, 0] + covariance[:, 1, 1]) / 2
    return np.stack([tilt, tilt, covariance[:, 2, 2]], axis=-1) + 1e-30
