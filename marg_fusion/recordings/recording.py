"""One sensor's samples, in SI units, with ground truth where there is any."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from marg_fusion import rotation
from marg_fusion.pipeline.aids.reports import AID_COLUMNS
from marg_fusion.pipeline.aids.topics.feed import AidFeed
from marg_fusion.pipeline.aids.topics.mounting import aid_mountings
from marg_fusion.pipeline.configuration.frame_tree import FrameTree, clean_frame
from marg_fusion.rotation import Array

Stamps = NDArray[np.int64]


class Reference(NamedTuple):
    """True orientations, on their own stamps."""

    t: Array  # (M,) s
    orientation: Array  # (M, 4) w, x, y, z; NaN in gaps.

    def tidied(self) -> "Reference":
        """In order of time, without gaps' rows or repeated stamps."""
        known = np.isfinite(self.orientation).all(axis=1)
        t, first = np.unique(self.t[known], return_index=True)
        return Reference(t, self.orientation[known][first])

    def at(self, times: Array, widest_step: float = 3.5) -> Array:
        """Spherical interpolation; NaN outside, and in gaps of over `widest_step` usual steps."""
        t, orientation = self.tidied()
        if len(t) < 2:
            return np.full((len(times), 4), np.nan)
        steps = np.diff(t)
        index = np.clip(np.searchsorted(t, times, "right") - 1, 0, len(steps) - 1)
        share = (times - t[index]) / steps[index]
        turn = rotation.multiply(rotation.conjugate(orientation[index]), orientation[index + 1])
        part = rotation.from_rotation_vector(rotation.to_rotation_vector(turn) * share[:, None])
        result = rotation.multiply(orientation[index], part)
        off_sample = np.minimum(np.abs(share), np.abs(1.0 - share)) > 1e-6
        unbridged = (steps[index] > widest_step * np.median(steps)) | (np.abs(share - 0.5) > 0.5)
        result[off_sample & unbridged] = np.nan
        return result


class AidTopics(NamedTuple):
    """Where a bag's aids came from."""

    feeds: tuple[AidFeed, ...]
    static_frames: FrameTree


class Base(NamedTuple):
    """The robot's frame, in which the output is to be."""

    frame: str
    mounting_rpy: tuple[float, float, float]


@dataclass(frozen=True)
class Recording:
    t: Array  # (N,) s; large stamps are counted from the first.
    gyro: Array  # (N, 3) rad/s
    accel: Array  # (N, 3) m/s²
    mag: Array | None = None  # (N, 3) tesla where the unit is known; a NaN row is no reading.
    truth: Array | None = None  # (N, 4) w, x, y, z; NaN in gaps.
    moving: NDArray[np.bool_] | None = None  # (N,) the samples to score.
    stamp_ns: Stamps | None = None  # (N,) exactly as recorded.
    frame_id: str = "imu_link"
    is_truth_estimated: bool = False  # It is from the device's own filter, and has its errors.
    # Only bags have these.
    received_ns: Stamps | None = None  # (N,) by the recorder's clock.
    mag_t: Array | None = None  # (M,) the magnetometer's own stamps, on the axis of `t`.
    mag_frame_id: str = ""
    covariances: tuple[Array, Array] | None = None  # (3, 3) each: the gyro's and accelerometer's.
    reference: Reference | None = None  # What `truth` was interpolated from.
    aid_topics: AidTopics | None = None
    base: Base | None = None
    # Any format's aids, if they were asked for, as `fuse` takes them.
    speed: Array | None = None
    turn_rate: Array | None = None
    velocity: Array | None = None
    heading: Array | None = None
    sideways_speed: Array | None = None

    @classmethod
    def of(cls, t: Array, **parts: Any) -> "Recording":
        """A gyro or an accelerometer that is not among the parts reads NaN."""
        for name in {"gyro", "accel"} - parts.keys():
            parts[name] = np.full((len(t), 3), np.nan)
        return cls(t, **parts)

    @property
    def samples(self) -> tuple[Array, Array, Array, Array | None]:
        """The first four arguments of `fuse`."""
        return self.t, self.gyro, self.accel, self.mag

    @property
    def frame(self) -> str:
        return clean_frame(self.frame_id) or "imu_link"

    @property
    def aids(self) -> dict[str, Any]:
        """Those that it has, as keywords of `fuse`."""
        return {key: aid for key in AID_COLUMNS if (aid := getattr(self, key)) is not None}

    def with_mountings(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters, and what the static transforms add about the sensor and the aids."""
        found = dict(parameters)
        # With a given mounting, the body is no frame of the bag's, and is taken to be the vehicle.
        if any(parameters.get("mounting_rpy", ())):
            return found
        if self.base:
            found["mounting_rpy"] = self.base.mounting_rpy
        if self.aid_topics:
            body = self.base.frame if self.base else self.frame
            found = aid_mountings(*self.aid_topics, body, parameters) | found
        return found

    def exact_stamps_ns(self) -> Stamps:
        return np.rint(self.t * 1e9).astype(np.int64) if self.stamp_ns is None else self.stamp_ns

    def origin_ns(self) -> int:
        """The stamp at which `t` is zero."""
        nearest = int(np.argmin(np.abs(self.t)))
        return int(self.exact_stamps_ns()[nearest]) - round(self.t[nearest] * 1e9)


def joined(blocks: Sequence[Recording]) -> Recording:
    """The recording of which these are the consecutive parts."""
    arrays: dict[str, Any] = {
        field.name: np.concatenate([getattr(block, field.name) for block in blocks])
        for field in fields(Recording)
        if isinstance(getattr(blocks[0], field.name), np.ndarray)
    }
    whole = replace(blocks[-1], **arrays)
    if parts := [block.reference for block in blocks if block.reference is not None]:
        reference = Reference(*map(np.concatenate, zip(*parts, strict=True)))
        return replace(whole, reference=reference, truth=reference.at(whole.t))
    if whole.truth is not None and np.isnan(whole.truth).all():
        return replace(whole, truth=None)
    return whole


def unit_quaternions(rows: Array) -> Array:
    """Normalised; NaN where a row is no rotation, as in the zeros that trackers write for a gap."""
    with np.errstate(over="ignore"):
        size = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(np.abs(size - 1.0) < 0.1, size, np.nan)
