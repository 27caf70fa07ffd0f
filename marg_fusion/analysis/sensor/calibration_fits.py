"""Each calibration that a recording supports."""

import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from marg_fusion.analysis.sensor.checks.magnetometer import check_axes, compare_with_gyro
from marg_fusion.analysis.sensor.gyro_iron import fit_with_gyro
from marg_fusion.analysis.sensor.hard_iron import fit_iron
from marg_fusion.analysis.sensor.iron import IronFit, fit_circle, spread_rows
from marg_fusion.analysis.sensor.lone_sensors import missing_sensors, require_si, with_stand_ins
from marg_fusion.analysis.sensor.poses import AccelFit, fit_accel, fit_gyro
from marg_fusion.analysis.sensor.readings import Progress, Readings, Unsupported
from marg_fusion.analysis.sensor.stillness import GyroBias, still_stretches
from marg_fusion.analysis.sensor.turning import liveliest_pieces
from marg_fusion.rotation import Array


@dataclass
class Calibration:
    gyro: GyroBias | None = None
    accel: AccelFit | None = None
    mag: IronFit | None = None
    refusals: dict[str, str] = field(default_factory=dict)  # By sensor.
    changes: dict[str, Any] = field(default_factory=dict)


def calibrate(
    readings: Readings,
    sensors: Collection[str] = ("gyro", "accel", "mag"),
    planar: bool = False,
    dip_rad: float | None = None,
    show: Progress = lambda share: None,
) -> Calibration:
    """Each fit draws on those before it: the magnetometer's goes by the unbiased gyro."""
    found, missing = Calibration(), missing_sensors(readings)
    readings = with_stand_ins(readings)

    @cache
    def rests() -> list[slice]:
        require_si(readings, missing)
        return still_stretches(readings)

    def gyro(present: Readings) -> dict[str, Any]:
        found.gyro = fit_gyro(present, rests())
        return present.less("gyro", found.gyro.bias)

    def accel(present: Readings) -> dict[str, Any]:
        found.accel = fit_accel(present, rests())
        return found.accel.changes

    def mag(present: Readings) -> dict[str, Any]:
        found.mag = _fit_field(present, missing, planar, dip_rad)
        if not missing:
            _warn_of_axes(present.changed(found.mag.changes))
        return found.mag.changes

    fits: dict[str, Callable[[Readings], dict[str, Any]]]
    fits = {"gyro": gyro, "accel": accel, "mag": mag}
    for done, (sensor, fit) in enumerate(fits.items(), 1):
        try:
            if sensor in sensors and sensor in missing:
                raise Unsupported("the recording has no readings of it")
            found.changes |= fit(readings.changed(found.changes)) if sensor in sensors else {}
        except Unsupported as refusal:
            found.refusals[sensor] = str(refusal)
        show(done / len(fits))
    return found


def _fit_field(
    readings: Readings, missing: list[str], planar: bool, dip_rad: float | None
) -> IronFit:
    """With the gyro; or by shape alone, where the gyro is absent or is itself at fault."""
    reason = None
    if not missing and not readings.time.is_stuck:
        try:
            return fit_with_gyro(readings, planar, dip_rad)
        except Unsupported as refusal:
            reason = refusal
    try:
        if planar or dip_rad is not None:
            return fit_circle(readings, dip_rad, _up(readings, missing) if missing else None)
        return fit_iron(readings)
    except Unsupported as refusal:
        raise reason or refusal from None


def _up(readings: Readings, missing: list[str]) -> Array:
    """Without both the gyro and the accelerometer."""
    if "accel" not in missing:
        force = readings.accel.mean(axis=0)
        return force / np.linalg.norm(force)
    field = readings.fresh_field[1]
    normal = np.linalg.eigh(np.cov(field[spread_rows(field)].T))[1][:, 0]
    axis = int(np.abs(normal).argmax())  # Soft iron tips the circle, so its normal is not quite up.
    if abs(normal[axis]) < np.cos(np.radians(20)):
        raise Unsupported("no axis of the sensor is vertical; record the accelerometer too")
    warnings.warn(f"with no accelerometer, +{'xyz'[axis]} is taken to be up", stacklevel=2)
    return np.eye(3)[axis]


def _warn_of_axes(calibrated: Readings) -> None:
    """Swapped axes lie on a perfect sphere too."""
    agreement = compare_with_gyro(calibrated, liveliest_pieces(calibrated))
    axes = check_axes(calibrated, agreement, north=None)
    if axes.status == "problem" and "candidates" in axes.figures:
        warnings.warn(
            "the magnetometer's axes disagree with the gyro's, which no calibration mends; run "
            "`marg-fusion doctor` on the same parameter file",
            stacklevel=2,
        )
