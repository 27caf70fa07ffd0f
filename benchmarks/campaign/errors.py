"""Runs a scenario through `fuse` or VQF, and gives the errors at each sample."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import vqf

from benchmarks.campaign.scenario import Scenario
from benchmarks.field import SETTLING_S
from marg_fusion import Estimate, fuse, rotation
from marg_fusion.rotation import Array


@dataclass(frozen=True)
class Errors:
    """In degrees, and NaN where the truth is."""

    tilt: Array
    heading: Array  # From true north, unwrapped.
    drifts: tuple[Array, Array]  # Of heading: since the start, and since it had settled.
    estimate: Estimate | None = None

    @property
    def from_north(self) -> Array:
        return self.heading - 360 * np.round(self.heading / 360)

    @property
    def deviations(self) -> tuple[Array, Array]:
        """Of tilt and of heading, as reported."""
        east, north, up = np.einsum("nii->in", self.estimate.covariance)
        return np.degrees(np.sqrt(east + north)), np.degrees(np.sqrt(up))


def ours(run: Scenario, **parameters: Any) -> Errors:
    inputs = run.inputs | parameters
    if inputs.get("filter", "kalman") != "kalman":
        del inputs["platform"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        estimate = fuse(**inputs)
    return errors_of(run, estimate.orientation, estimate)


def of_vqf(run: Scenario) -> Errors:
    """At its defaults. It takes no aid, and gets the field's newest reading at every sample."""
    run = run.aligned() if run.recipe.mounting == "declared" else run
    inputs, peer = run.inputs, vqf.VQF(1 / run.motion.rate_hz)
    imu = [np.ascontiguousarray(inputs[name]) for name in ("gyro", "accel")]
    if "mag" not in inputs:
        return errors_of(run, peer.updateBatch(*imu)["quat6D"])
    mag = inputs["mag"]
    newest = np.maximum.accumulate(np.arange(len(mag)) * np.isfinite(mag[:, 0]))
    magnetic = peer.updateBatch(*imu, np.nan_to_num(mag[newest]))["quat9D"]
    to_true_north = rotation.about_vertical(-inputs["declination"])
    return errors_of(run, rotation.multiply(to_true_north, magnetic))


def errors_of(run: Scenario, orientation: Array, estimate: Estimate | None = None) -> Errors:
    w, x, y, z = rotation.multiply(orientation, rotation.conjugate(run.truth)).T
    t, known = run.motion.t, np.isfinite(run.motion.truth[:, 0])
    heading = np.degrees(2 * np.arctan2(z, w))
    heading[known] = np.unwrap(heading[known], period=360)
    drifts = tuple(heading - heading[(known & (t >= s)).argmax()] for s in (0.0, SETTLING_S))
    tilt = np.degrees(2 * np.arctan2(np.sqrt(x * x + y * y), np.sqrt(w * w + z * z)))
    return Errors(tilt, heading, drifts, estimate)
