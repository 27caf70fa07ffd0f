"""Finds what is wrong with a sensor. Each check sees the readings as the ones before fixed them."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from marg_fusion.analysis.sensor.checks import counts, inertial, magnetometer, stream, wheels
from marg_fusion.analysis.sensor.checks.verdict import Check
from marg_fusion.analysis.sensor.driving import has_wheels, observe_drive
from marg_fusion.analysis.sensor.poses import fit_accel
from marg_fusion.analysis.sensor.readings import FEWEST_SAMPLES, Progress, Readings, Unsupported
from marg_fusion.analysis.sensor.screening import FROZEN, rows_before_freeze, screen
from marg_fusion.analysis.sensor.stillness import SAME_BIAS, gyro_bias, still_stretches
from marg_fusion.analysis.sensor.turning import Pieces, liveliest_pieces
from marg_fusion.recordings import Recording
from marg_fusion.rotation import STANDARD_GRAVITY

USUAL_CHECKS = 15
HARMLESS_BIAS = math.radians(1.0)  # Per second.
HARMLESS_GRAVITY_ERROR = 0.03  # Share of g; as an offset it would tilt by 1.7°.
SAME_POSE_COSINE = 0.8  # 37°, which allows for the lean of a vehicle that speeds up.
_OF_TIME = ("rate", "stamp", "gaps")


@dataclass
class Diagnosis:
    readings: Readings  # With every fix applied.
    show: Progress
    checks: list[Check] = field(default_factory=list)
    changes: dict[str, Any] = field(default_factory=dict)

    def add(self, check: Check) -> Check:
        self.checks.append(check)
        self.changes |= check.changes
        self.readings = self.readings.changed(check.changes)
        self.show(len(self.checks) / USUAL_CHECKS)
        return check

    @property
    def problems(self) -> list[Check]:
        return [check for check in self.checks if check.status == "problem"]


def diagnose(
    readings: Readings, north: bool | None = None, show: Progress = lambda share: None
) -> Diagnosis:
    """`north` tells the side of the magnetic equator, if it is known."""
    found = Diagnosis(readings, show)
    found.add(stream.check_rate(readings))
    if (unsigned := counts.check_unsigned(found.readings)) and found.add(unsigned).is_unsolved:
        return found
    stamped = found.readings
    findings = screen(stamped).findings
    for check in stream.check_stamps(stamped, findings):
        found.add(check)

    if findings.keys() & FROZEN:  # Frozen readings would pass for a bias, or for wrong units.
        rows = rows_before_freeze(stamped)
        for check in stream.check_frozen(stamped, findings, rows):
            found.add(check)
        if rows < FEWEST_SAMPLES:
            return found
        samples = (None if values is None else values[:rows] for values in stamped.raw.samples)
        found.readings = replace(stamped, raw=Recording(*samples))  # type: ignore[arg-type]

    is_gyro_sound = not found.readings.time.is_stuck and _check_gyro(found)
    accel_unit = found.add(inertial.check_accel_unit(found.readings))
    has_gravity = not accel_unit.is_unsolved

    screening = screen(found.readings)
    if not has_gravity:
        screening.findings.pop("bad_accel", None)
    if not is_gyro_sound:
        screening.findings.pop("mag_frozen", None)
    for check in stream.check_samples(found.readings, screening):
        found.add(check)

    stretches = still_stretches(found.readings) if has_gravity and is_gyro_sound else []
    bias = found.add(_check_bias(found.readings, stretches))
    if has_gravity:
        found.add(_check_accel_calibration(found.readings, stretches))
        if is_gyro_sound:
            _check_wheels(found)

    mag_rate = found.add(stream.check_mag_rate(found.readings, screening.findings))
    # A stuck axis would pass for iron, or for wrong axes.
    if len(found.readings.fresh_field[0]) > 1 and mag_rate.key != "mag_frozen":
        residue = np.zeros(3) if bias.changes else bias.figures.get("bias", np.zeros(3))
        unbiased = found.readings.changed(found.readings.less("gyro", residue))
        pieces = liveliest_pieces(unbiased) if is_gyro_sound else None
        _check_field(found, pieces, has_gravity, north)
    return found


def _check_gyro(found: Diagnosis) -> bool:
    """Whether the gyro can now be believed."""
    motion = inertial.observe(found.readings)
    drive = observe_drive(found.readings)
    axes = inertial.check_gyro_axes(found.readings, motion)
    if drive and not axes:
        axes = wheels.check_axes(found.readings, drive)
    if axes:
        if found.add(axes).is_unsolved and axes.key == "gyro_axes":
            return False
        motion, drive = inertial.observe(found.readings), observe_drive(found.readings)
    unit = inertial.check_gyro_unit(found.readings, motion)
    # Gravity and the field come first, since they do not slip.
    if drive and unit.key == "gyro_unit" and (unit.status == "unknown" or unit.is_unsolved):
        by_wheels = wheels.check_scale(found.readings, drive)
        unit = by_wheels if by_wheels and (by_wheels.changes or not unit.is_unsolved) else unit
    if unit.key == "rate":  # What was said of the stamps rested on the wrong unit.
        found.checks = [check for check in found.checks if not check.key.startswith(_OF_TIME)]
        found.add(unit)
        unit = Check("gyro_unit", "ok", "rad/s, at that rate")
    return not found.add(unit).is_unsolved


def _check_wheels(found: Diagnosis) -> None:
    if not has_wheels(found.readings):
        return
    if not (drive := observe_drive(found.readings)):
        message = (
            "They share no clear turn with the gyro. To tell, stop and drive curves both ways."
        )
        found.add(Check("wheels", "unknown", message))
        return
    verdicts = {check.key: check.status for check in found.checks}
    if drive.has_turn_rate and verdicts.get("gyro_unit") != "unknown" and "wheels" not in verdicts:
        found.add(wheels.check_turns(drive))
    found.add(wheels.check_mounting(found.readings, drive))


def _check_field(
    found: Diagnosis, pieces: Pieces | None, has_gravity: bool, north: bool | None
) -> None:
    agreement = magnetometer.compare_with_gyro(found.readings, pieces)
    if agreement and not has_gravity:
        agreement = replace(agreement, dip_deg=0.0)
    found.add(magnetometer.check_axes(found.readings, agreement, north))
    calibration = found.add(magnetometer.check_calibration(found.readings, agreement))
    if calibration.changes:  # Soft iron blurs the delay.
        agreement = magnetometer.compare_with_gyro(found.readings, pieces)
    found.add(magnetometer.check_delay(found.readings, agreement))
    is_calibrated = not calibration.is_unsolved
    found.add(magnetometer.check_unit(found.readings, agreement, is_calibrated))
    if is_calibrated:
        found.add(magnetometer.check_surroundings(found.readings))


def _check_bias(readings: Readings, stretches: list[slice]) -> Check:
    found = gyro_bias(readings, stretches)
    if found is None:
        return Check("gyro_bias", "unknown", "To tell, leave the sensor still for five seconds.")
    figures = {"bias": found.bias.tolist(), "still_s": found.still_s}
    reads = "At rest it reads {:.2f}, {:.2f}, {:.2f} °/s.".format(*np.degrees(found.bias))
    if np.abs(found.bias).max() < HARMLESS_BIAS:
        return Check("gyro_bias", "ok", reads, figures)
    message = f"{reads} Orientation drifts until a filter has learnt that. Set gyro_offset."
    return Check("gyro_bias", "problem", message, figures, readings.less("gyro", found.bias))


def _check_accel_calibration(readings: Readings, stretches: list[slice]) -> Check:
    key = "accel_calibration"
    if not stretches:
        return Check(key, "unknown", "To tell, leave the sensor still in a few poses.")
    forces = np.array([readings.accel[rows].mean(axis=0) for rows in stretches])
    rates = np.array([readings.gyro[rows].mean(axis=0) for rows in stretches])
    sizes = np.linalg.norm(forces, axis=1)
    errors = np.abs(sizes / STANDARD_GRAVITY - 1)
    # A lift or a vehicle adds an even force for a while, but a flaw shows whenever its pose recurs.
    is_alike = forces @ forces.T > SAME_POSE_COSINE * np.outer(sizes, sizes)
    speeds = np.linalg.norm(rates, axis=1)
    is_straight = speeds < speeds.min() + SAME_BIAS
    error = float(np.where(is_alike, errors, np.inf).min(axis=1)[is_straight].max())
    reads, figures = f"At rest it is up to {error:.1%} off one g", {"gravity_error": error}
    if error < HARMLESS_GRAVITY_ERROR:
        return Check(key, "ok", f"{reads}.", figures)
    reads += ": the accelerometer needs calibration."
    try:
        changes = fit_accel(readings, stretches).changes
    except Unsupported:
        cure = "Record it still on each of its six faces, for `marg-fusion calibrate`."
        return Check(key, "problem", f"{reads} {cure}", figures)
    return Check(key, "problem", f"{reads} Set accel_offset and accel_scale.", figures, changes)
