"""The path of a foot, from an IMU on it (Madgwick, Harrison and Vaidyanathan 2011, section VII)."""

import warnings
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from marg_fusion import rotation
from marg_fusion.body.foot.gyro_bias import gyro_bias
from marg_fusion.body.foot.series import integral, resample
from marg_fusion.body.foot.strapdown import strap_down
from marg_fusion.body.foot.zero_velocity import smooth_motion
from marg_fusion.errors import InputError
from marg_fusion.parameters import resolve
from marg_fusion.pipeline.configuration import settings
from marg_fusion.pipeline.findings.wording import Finding
from marg_fusion.pipeline.live import Pipeline
from marg_fusion.rotation import Array, about_vertical, heading_between

MOST_SAMPLES = 10_000_000
LONGEST_S = 12 * 3600.0
SLOWEST_RATE_HZ = 40.0
LONGEST_GAP_S = 0.1  # Across more, a swing cannot be integrated.
LONGEST_SWING_S = 3.0
SHORTEST_STRIDE_M = 0.1  # Less is a shift of weight.
_LARGEST_READING = 1e4
_WRONG_UNITS = (
    "gyro_in_degrees",
    "gyro_scale",
    "accel_in_g",
    "accel_in_milli_g",
    "gravity_removed",
)
# Stamps and the field are treated here, not as those findings say.
_PASSED_ON = (
    "bad_gyro",
    "gyro_frozen",
    "accel_frozen",
    "gyro_clipped",
    "stamp_jitter",
    "stamp_skips",
)


@dataclass(frozen=True)
class Stride:
    start_s: float
    stop_s: float
    length_m: float  # In a straight line.
    rise_m: float


@dataclass(frozen=True)
class FootPath:
    t: Array  # (N,) s, as given.
    position: Array  # (N, 3) m from the start, z up.
    planted: NDArray[np.bool_]  # (N,)
    strides: tuple[Stride, ...]
    findings: tuple[Finding, ...]

    @property
    def distance_m(self) -> float:
        return sum(stride.length_m for stride in self.strides)


def foot_path(
    t: ArrayLike, gyro: ArrayLike, accel: ArrayLike, mag: ArrayLike | None = None, **parameters: Any
) -> FootPath:
    """Takes what `fuse` does, and the pipeline's parameters. The field only sets where north is."""
    values = resolve(settings.PIPELINE_PARAMETERS, parameters)
    if np.size(t) > MOST_SAMPLES:
        raise InputError(f"a walk may have up to {MOST_SAMPLES:,} samples; split the recording")
    # Only for its findings, so the cheapest filter will do.
    estimate = Pipeline("madgwick", **values | {"use_mag": False}).run(t, gyro, accel, mag)
    given_t = np.asarray(t, float)
    times = np.arange(len(given_t)) * values["constant_dt"] if values["constant_dt"] else given_t
    rates, forces = _corrected(values, "gyro", gyro), _corrected(values, "accel", accel)
    kept = _usable_rows(times, rates, forces)
    for finding in estimate.findings:
        if finding.key in _WRONG_UNITS:
            raise InputError(finding.message)
    rates = rates[kept] - gyro_bias(times[kept], rates[kept], np.array(values["initial_gyro_bias"]))

    orientation, position, planted = _solve(times[kept], rates, forces[kept])
    field = _corrected(values, "mag", mag)[kept] if mag is not None and values["use_mag"] else None
    heading_rad = _north_rad(orientation, forces[kept], field, planted)
    turn = about_vertical(
        settings.initial_heading_rad(values) if heading_rad is None else heading_rad
    )
    strides = _strides(times[kept], position, planted)
    position = rotation.rotate(
        rotation.multiply(settings.world_rotation(values, 0.0), turn), position
    )
    rows = np.arange(len(times))
    return FootPath(
        given_t,
        resample(rows.astype(float), kept.astype(float), position),
        np.interp(rows, kept, planted) == 1.0,
        strides,
        tuple(finding for finding in estimate.findings if finding.key in _PASSED_ON),
    )


def _corrected(values: dict[str, Any], sensor: str, raw: ArrayLike) -> Array:
    matrix, offset = settings.correction(values, sensor)
    with np.errstate(invalid="ignore", over="ignore"):
        return (np.asarray(raw, float) - offset) @ matrix.T


def _usable_rows(t: Array, gyro: Array, accel: Array) -> NDArray[np.intp]:
    """The rows with real readings and rising stamps."""
    readings = np.hstack([gyro, accel])
    is_good = np.isfinite(t) & (np.abs(readings) < _LARGEST_READING).all(axis=1) & accel.any(axis=1)
    is_good[1:] &= (t[1:] != t[:-1]) | (readings[1:] != readings[:-1]).any(axis=1)
    good = np.flatnonzero(is_good)
    if len(good) < 10:
        raise InputError(
            "the recording has under 10 usable samples; check that it is the right one"
        )
    kept = good[np.append(True, t[good[1:]] > np.maximum.accumulate(t[good])[:-1])]
    if len(kept) < 0.95 * len(good):
        raise InputError(
            f"{len(good) - len(kept)} of {len(good)} stamps repeat or go back in time; if the "
            "sensor samples evenly, set constant_dt"
        )
    if t[kept[-1]] - t[kept[0]] > LONGEST_S:
        raise InputError(
            f"the stamps span over {LONGEST_S / 3600:g} hours; check their unit, or split the walk"
        )
    if (rate_hz := 1.0 / np.median(np.diff(t[kept]))) < SLOWEST_RATE_HZ:
        raise InputError(
            f"at {rate_hz:.3g} Hz a stride cannot be integrated; check the unit of the stamps, or "
            "record at 100 Hz or more"
        )
    return kept


def _solve(t: Array, gyro: Array, accel: Array) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Orientation, position and stance. After a gap, the foot carries on from where it was."""
    starts = np.flatnonzero(np.diff(t) > LONGEST_GAP_S) + 1
    if len(starts):
        warnings.warn(
            f"samples are missing in {len(starts)} place(s), first at {t[starts[0] - 1]:.2f} s; "
            "any motion in those gaps is left out of the path",
            stacklevel=3,
        )
    orientation, position = np.empty((len(t), 4)), np.zeros((len(t), 3))
    planted = np.zeros(len(t), bool)
    for start, stop in pairwise([0, *starts, len(t)]):
        part = slice(start, stop)
        foot = smooth_motion(strap_down(t[part], gyro[part], accel[part]))
        turn = about_vertical(
            heading_between(foot.orientation[0], orientation[start - 1]) if start else 0.0
        )
        orientation[part] = rotation.multiply(turn, foot.orientation)
        planted[part] = foot.planted
        moved = integral(t[part], foot.velocity) * foot.planted.any()
        position[part] = position[max(start - 1, 0)] + rotation.rotate(turn, moved)
    if not planted.any():
        raise InputError(
            "the sensor never stands still between strides; strap it to the foot itself, and "
            "check its units with `marg-fusion doctor`"
        )
    return orientation, position, planted


def _north_rad(
    orientation: Array, accel: Array, field: Array | None, planted: NDArray[np.bool_]
) -> float | None:
    """The turn that puts the field along +y, on average over the first stance phases."""
    if field is None:
        return None
    rows = np.flatnonzero(planted & (np.abs(field) < 1e15).all(axis=1) & field.any(axis=1))[:1000]
    if not len(rows):
        return None
    easts = rotation.rotate(orientation[rows], np.cross(field[rows], accel[rows]))
    x, y, _ = np.median(easts, axis=0)
    return -float(np.arctan2(y, x))


def _strides(t: Array, position: Array, planted: NDArray[np.bool_]) -> tuple[Stride, ...]:
    standing = np.flatnonzero(planted)
    swings_s = np.diff([t[0], *t[standing], t[-1]])
    if swings_s.max() > LONGEST_SWING_S:
        warnings.warn(
            f"the foot is not planted for {swings_s.max():.1f} s from "
            f"{[t[0], *t[standing]][swings_s.argmax()]:.1f} s on, so the path is unreliable there; "
            "the method needs steps, with the sensor tight on the foot",
            stacklevel=3,
        )
    breaks = np.flatnonzero(np.diff(standing) > 1)
    landings = standing[np.append(0, breaks + 1)]
    lifts = standing[np.append(breaks, -1)]
    footprints = position[(landings + lifts) // 2]
    return tuple(
        Stride(float(t[lift]), float(t[landing]), float(np.linalg.norm(step)), float(step[2]))
        for lift, landing, step in zip(
            lifts, landings[1:], np.diff(footprints, axis=0), strict=False
        )
        if np.linalg.norm(step) >= SHORTEST_STRIDE_M
    )
