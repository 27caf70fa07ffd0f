"""A body's joints over a whole recording."""

import copy
from collections.abc import Mapping, Set
from dataclasses import dataclass
from itertools import compress, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from marg_fusion.body.fields import CHECK_PERIOD_S, FieldWatch, field_warning
from marg_fusion.body.joints import JointSolver
from marg_fusion.body.linkage import SILENCE_S
from marg_fusion.body.mountings import (
    Calibration,
    Mountings,
    calibrate,
    false_norths,
    false_norths_at_start,
    uncalibrated,
)
from marg_fusion.body.sensor_filters import SENSOR_PARAMETERS, filter_recipes
from marg_fusion.body.sensor_series import SensorSeries
from marg_fusion.body.skeleton import N_POSE, POSES, Skeleton
from marg_fusion.body.stretch import POSE_S, Stretch, still_stretches
from marg_fusion.errors import InputError
from marg_fusion.parameters import Parameter, resolve
from marg_fusion.pipeline.findings.wording import Finding
from marg_fusion.recordings.recording import Recording
from marg_fusion.rotation import IDENTITY, Array

POSE = Parameter("pose", N_POSE, "The calibration pose: arms down, or out", choices=POSES)
MOST_POSES = 20_000_000  # Ticks times segments: three hours of a full body at 100 Hz.
_BLOCK = 2000

Span = tuple[float, float]  # Seconds from the start of the recording.


@dataclass(frozen=True)
class BodyTrack:
    skeleton: Skeleton
    t: Array  # (N,) s, on the recordings' axis.
    joints: Array  # (N, segments, 4): each segment in its parent, and the root in the world.
    mountings: Mountings
    notes: tuple[str, ...]  # Assumptions and silences, for the user to check.
    findings: dict[str, tuple[Finding, ...]]  # By segment.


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
    fused = _fuse_all(skeleton, recordings, parameters)
    series = {name: one for name, one in fused.items() if len(one.t)}
    if not series:
        raise InputError(
            "no sensor has a usable sample; check the recording with `marg-fusion doctor`"
        )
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
    if pose_span:
        for name, stretch in still_stretches(_stretches(series, t, pose_span, "pose")).items():
            series[name].declare_rest(stretch)
        held = _stretches(series, t, pose_span, "pose")
        held = {name: stretch for name, stretch in held.items() if stretch.is_long_enough}
        lean = _stretches(series, t, lean_span, "lean") if lean_span else None
        if lean or not mountings:
            result = calibrate(skeleton, pose, held, lean, mountings)
        false = false_norths(skeleton, pose, held, result.mountings)
    else:
        false = false_norths_at_start({n: s.during(t[0], t[0] + POSE_S) for n, s in series.items()})
    doubted = _withhold_doubted_fields(series, t, false)
    solver = JointSolver(skeleton, result.mountings)
    if pose_span:
        solver.align(pose, _stretches({n: series[n] for n in held}, t, pose_span, "pose"), false)

    sensors, present, north = _on_common_times(skeleton, series, t)
    north[:, [segment.name in false for segment in skeleton.tracked]] = False
    joints = np.empty((len(t), len(skeleton.segments), 4))
    anchor = min(int(np.searchsorted(t, t[0] + np.mean(pose_span))), len(t)) if pose_span else 0
    # Headings are known at the pose, so the solver works away from it in both directions.
    for rows in (np.arange(anchor)[::-1], np.arange(anchor, len(t))):
        _solve(
            copy.deepcopy(solver, {id(skeleton): skeleton}), rows, sensors, present, north, joints
        )
    notes = (
        *result.notes,
        *filter(None, [field_warning(doubted)]),
        *_silences(skeleton, t, present),
    )
    if not pose_span and (warning := uncalibrated(skeleton, result.mountings, series)):
        notes += (f"{warning} Say when a pose is held.",)
    findings = {name: one.findings for name, one in fused.items()}
    return BodyTrack(skeleton, t, joints, result.mountings, notes, findings)


def _fuse_all(
    skeleton: Skeleton, recordings: Mapping[str, Recording], parameters: Mapping[str, Any]
) -> dict[str, SensorSeries]:
    """From the root outward."""
    tracked = [segment.name for segment in skeleton.tracked]
    for name in recordings:
        if name not in tracked:
            raise InputError(f"'{name}' is not a tracked segment; those are {', '.join(tracked)}")
    has_mag = {name: recording.mag is not None for name, recording in recordings.items()}
    recipes = filter_recipes(skeleton, parameters, has_mag)
    return {name: SensorSeries(name, recordings[name], recipe) for name, recipe in recipes.items()}


def _withhold_doubted_fields(
    series: Mapping[str, SensorSeries], t: Array, false: Set[str]
) -> list[str]:
    """Fuse again without them, as a live body would. Gives the sensors that deserve a warning."""
    checks = t[np.diff((t - t[0]) // CHECK_PERIOD_S, prepend=-1.0) > 0]
    is_false = np.array([name in false for name in series])
    fields = np.column_stack([one.fields(checks) for one in series.values()])
    fields[:, is_false] = np.nan
    watch, doubted = FieldWatch(len(series)), np.tile(is_false, (len(checks), 1))
    lasting = is_false.copy()
    for row in np.flatnonzero(~np.isnan(fields).all(axis=1)):
        doubted[row] |= watch.check(fields[row])
        lasting |= watch.lasting
    for one, times in zip(series.values(), doubted.T, strict=True):
        one.withhold_field(checks, times)
    return list(compress(series, lasting))


def _uncovered(t: Array, series: Mapping[str, SensorSeries]) -> list[Array]:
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
    series: Mapping[str, SensorSeries], t: Array, span: Span, what: str
) -> dict[str, Stretch]:
    start_s, stop_s = span
    if not (0.0 <= start_s < stop_s and start_s < t[-1] - t[0]):
        raise InputError(
            f"the {what} from {start_s:g} to {stop_s:g} s is not within the recording; count from "
            f"its start, 0 to {t[-1] - t[0]:.1f} s"
        )
    return {name: one.during(t[0] + start_s, t[0] + stop_s) for name, one in series.items()}


def _on_common_times(
    skeleton: Skeleton, series: Mapping[str, SensorSeries], t: Array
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
        sending = present[block[0]]  # Each of its samples is fresh.
        joints[block] = solver.solve(sensors[block], np.array([sending, sending, north[block[0]]]))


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
