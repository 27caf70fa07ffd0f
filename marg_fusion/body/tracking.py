"""A body's joints over a whole recording."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from marg_fusion.body.joints import SILENCE_S, JointSolver
from marg_fusion.body.mountings import Calibration, Mountings, Stretch, calibrate, uncalibrated
from marg_fusion.body.sensor_filters import SENSOR_PARAMETERS, sensor_arguments
from marg_fusion.body.skeleton import N_POSE, POSES, Skeleton
from marg_fusion.errors import InputError
from marg_fusion.parameters import Parameter, resolve
from marg_fusion.pipeline.findings.wording import Finding
from marg_fusion.pipeline.live import Pipeline
from marg_fusion.recordings.recording import Recording
from marg_fusion.rotation import IDENTITY, Array

POSE = Parameter("pose", N_POSE, "The calibration pose: arms down, or out", choices=POSES)
MOST_POSES = 20_000_000  # Ticks times segments: three hours of a full body at 100 Hz.
_BLOCK = 2000
_DAY_S = 86400.0

Span = tuple[float, float]  # Seconds from the start of the recording.


@dataclass(frozen=True)
class BodyTrack:
    skeleton: Skeleton
    t: Array  # (N,) s, on the recordings' axis.
    joints: Array  # (N, segments, 4): each segment in its parent, and the root in the world.
    mountings: Mountings
    notes: tuple[str, ...]  # Assumptions and silences, for the user to check.
    findings: dict[str, tuple[Finding, ...]]  # By segment.


class _Series(NamedTuple):
    t: Array
    orientation: Array
    north_from_s: float

    def during(self, start_s: float, stop_s: float) -> Stretch:
        inside = (self.t >= start_s) & (self.t <= stop_s)
        return Stretch(self.t[inside], self.orientation[inside], self.north_from_s <= stop_s)


def track_body(
    skeleton: Skeleton,
    recordings: Mapping[str, Recording],
    *,
    pose: str = N_POSE,
    pose_span: Span | None = None,
    lean_span: Span | None = None,
    mountings: Mountings | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> BodyTrack:
    """Track `recordings`, which are by segment and share one time axis.

    The pose calibrates the sensors; given `mountings` and no lean, it only aligns their headings.
    `parameters` go to every filter, under the node's names.
    """
    pose, parameters = POSE.check(pose), dict(parameters or {})
    resolve(SENSOR_PARAMETERS, parameters)
    if lean_span and not pose_span:
        raise InputError("a lean is measured from a pose; give the pose's span too")
    series, findings = _fuse_all(skeleton, recordings, parameters)
    t = max((one.t for one in series.values()), key=len)
    if apart := [name for name, one in series.items() if one.t[0] > t[-1] or one.t[-1] < t[0]]:
        raise InputError(
            f"the stamps of {', '.join(apart)} do not overlap the other sensors'; stamp all by one "
            "clock or, for a bag, give --use-bag-time"
        )
    t = np.unique(np.concatenate([t, *_uncovered(t, series)]))
    if len(t) * len(skeleton.segments) > MOST_POSES:
        raise InputError(
            f"{len(t):,} samples of this skeleton are too many at once; split the recording"
        )

    result = Calibration(mountings or {}, ())
    held = _stretches(series, t, pose_span, "pose") if pose_span else {}
    if pose_span:
        lean = _stretches(series, t, lean_span, "lean") if lean_span else None
        found = calibrate(skeleton, pose, held, lean, mountings)
        result = found if lean or not mountings else result
    solver = JointSolver(skeleton, result.mountings)
    if pose_span:
        solver.align(pose, held)

    sensors, present, north = _on_common_times(skeleton, series, t)
    joints = np.empty((len(t), len(skeleton.segments), 4))
    anchor = min(int(np.searchsorted(t, t[0] + np.mean(pose_span))), len(t)) if pose_span else 0
    # Headings are known at the pose, so the solver works away from it in both directions.
    for rows in (np.arange(anchor)[::-1], np.arange(anchor, len(t))):
        _solve(
            copy.deepcopy(solver, {id(skeleton): skeleton}), rows, sensors, present, north, joints
        )
    notes = (*result.notes, *_silences(skeleton, t, present))
    if not pose_span and (warning := uncalibrated(skeleton, result.mountings, series)):
        notes += (f"{warning} Say when a pose is held.",)
    return BodyTrack(skeleton, t, joints, result.mountings, notes, findings)


def plausible(t: Array) -> NDArray[np.bool_]:
    """False for a wild stamp, such as the zeros that some drivers begin with."""
    finite = t[np.isfinite(t)]
    return np.abs(t - (np.sort(finite)[len(finite) // 2] if len(finite) else 0.0)) < _DAY_S


def _fuse_all(
    skeleton: Skeleton, recordings: Mapping[str, Recording], parameters: Mapping[str, Any]
) -> tuple[dict[str, _Series], dict[str, tuple[Finding, ...]]]:
    segments = {segment.name: segment for segment in skeleton.tracked}
    series, findings = {}, {}
    for name, recording in recordings.items():
        if name not in segments:
            raise InputError(f"'{name}' is not a tracked segment; those are {', '.join(segments)}")
        arguments = sensor_arguments({**parameters, **segments[name].parameters})
        mag = recording.mag if arguments.get("use_mag", True) else None
        arguments["use_mag"] = mag is not None
        estimate = Pipeline(**arguments).run(recording.t, recording.gyro, recording.accel, mag)
        findings[name] = estimate.findings
        has_started = np.logical_or.accumulate(np.abs(recording.accel).sum(axis=1) > 0.0)
        usable = np.flatnonzero(plausible(recording.t) & has_started)
        t, first = np.unique(recording.t[usable], return_index=True)
        if len(t) == 1 and len(usable) > 1:
            raise InputError(
                f"the stamps of {name} do not advance, so it cannot be matched with the other "
                "sensors; for a bag, give --use-bag-time"
            )
        with_field = recording.t[:0] if mag is None else recording.t[np.abs(mag).sum(axis=1) > 0.0]
        if len(t):
            north_from_s = float(np.fmin.reduce(with_field, initial=np.inf))
            series[name] = _Series(t, estimate.orientation[usable[first]], north_from_s)
    if not series:
        raise InputError(
            "no sensor has a usable sample; check the recording with `marg-fusion doctor`"
        )
    return series, findings


def _uncovered(t: Array, series: Mapping[str, _Series]) -> list[Array]:
    """Other sensors' stamps, for the times at which the one that gave `t` is silent."""
    extras = []
    for one in series.values():
        extra = one.t[_distance_s(one.t, t) > SILENCE_S / 2]
        if len(extra):
            extras.append(extra)
            t = np.union1d(t, extra)
    return extras


def _distance_s(t: Array, stamps: Array) -> Array:
    after = np.minimum(np.searchsorted(stamps, t), len(stamps) - 1)
    return np.minimum(np.abs(stamps[after] - t), np.abs(stamps[np.maximum(after - 1, 0)] - t))


def _stretches(
    series: Mapping[str, _Series], t: Array, span: Span, what: str
) -> dict[str, Stretch]:
    start_s, stop_s = span
    if not (0.0 <= start_s < stop_s and start_s < t[-1] - t[0]):
        raise InputError(
            f"the {what} from {start_s:g} to {stop_s:g} s is not within the recording; count from "
            f"its start, 0 to {t[-1] - t[0]:.1f} s"
        )
    return {name: one.during(t[0] + start_s, t[0] + stop_s) for name, one in series.items()}


def _on_common_times(
    skeleton: Skeleton, series: Mapping[str, _Series], t: Array
) -> tuple[Array, NDArray[np.bool_], NDArray[np.bool_]]:
    """Each sensor's orientation at `t`, whether it is sending then, and whether it knows north."""
    sensors = np.tile(IDENTITY, (len(t), len(skeleton.tracked), 1))
    present, north = np.zeros((2, *sensors.shape[:2]), bool)
    for sensor, segment in enumerate(skeleton.tracked):
        if (one := series.get(segment.name)) is None:
            continue
        north[:, sensor] = t >= one.north_from_s
        if np.array_equal(one.t, t):
            sensors[:, sensor], present[:, sensor] = one.orientation, True
            continue
        place = np.interp(t, one.t, np.arange(len(one.t)))
        before, after = np.floor(place).astype(int), np.ceil(place).astype(int)
        first, second = one.orientation[before], one.orientation[after]
        second *= np.copysign(1.0, (first * second).sum(axis=1, keepdims=True))
        blend = first + (place - before)[:, None] * (second - first)
        sensors[:, sensor] = blend / np.linalg.norm(blend, axis=1, keepdims=True)
        is_bridged = one.t[after] - one.t[before] < SILENCE_S
        present[:, sensor] = is_bridged & (_distance_s(t, one.t) < SILENCE_S / 2)
    return sensors, present, north


def _solve(
    solver: JointSolver,
    rows: NDArray[np.intp],
    sensors: Array,
    present: NDArray[np.bool_],
    north: NDArray[np.bool_],
    joints: Array,
) -> None:
    """Fill those `rows` of `joints`, in blocks within which no flag changes."""
    flags = np.hstack([present[rows], north[rows]])
    changes = np.flatnonzero((flags[1:] != flags[:-1]).any(axis=1)) + 1
    for start, stop in pairwise(sorted({*changes, *range(0, len(rows), _BLOCK), len(rows)})):
        block = rows[start:stop]
        solver.lose_headings(~present[block[0]])
        joints[block] = solver.solve(sensors[block], present[block[0]], north[block[0]])


def _silences(skeleton: Skeleton, t: Array, present: NDArray[np.bool_]) -> list[str]:
    notes, unheard = [], []
    for segment, sending in zip(skeleton.tracked, present.T, strict=True):
        if not sending.any():
            unheard.append(segment.name)
        elif not sending.all():
            notes.append(
                f"{segment.name} is silent for {100 * (1 - sending.mean()):.2g}% of the time, "
                f"first at {t[np.argmin(sending)] - t[0]:.1f} s, and holds its joint then."
            )
    if unheard:
        notes.append(f"These have no samples, and follow their parents: {', '.join(unheard)}.")
    return notes
