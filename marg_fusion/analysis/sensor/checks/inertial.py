"""Whether the gyro and the accelerometer are in SI units, and share their axes."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

from marg_fusion.analysis.sensor.checks.verdict import Check
from marg_fusion.analysis.sensor.field_pairs import FieldPairs
from marg_fusion.analysis.sensor.readings import Readings, Unsupported
from marg_fusion.analysis.sensor.screening import screen
from marg_fusion.analysis.sensor.stillness import rough_bias, standing
from marg_fusion.analysis.sensor.turning import AXIS_ORDERS, Pieces, liveliest_pieces
from marg_fusion.pipeline.monitors.units import NOISIEST_GYRO
from marg_fusion.rotation import STANDARD_GRAVITY

DEGREE = math.pi / 180
# Each with the factor that takes it to SI.
GYRO_UNITS = {
    "rad/s converted from degrees twice": 1 / DEGREE,
    "turns per second": math.tau,
    "turns per minute": math.tau / 60,
    "degrees per second": DEGREE,
    "milliradians per second": 1e-3,
    "millidegrees per second": DEGREE / 1000,
}
ACCEL_UNITS = {
    "g": STANDARD_GRAVITY,
    "ft/s²": 0.3048,
    "m/s² converted from g twice": 1 / STANDARD_GRAVITY,
    "cm/s²": 0.01,
    "milli-g": STANDARD_GRAVITY / 1000,
    "mm/s²": 0.001,
}
SAME_UNIT = 0.15  # As a logarithm; less is a matter of calibration.
FASTEST_PLAUSIBLE = 70.0  # rad/s
SLOWEST_TELLING = 0.05
SAME_FACTOR = 0.05  # As a logarithm; a measured factor this near to a known one is taken for it.
USUAL_RATES_HZ = (15.0, 4000.0)
RANGE_FACTORS = [2.0**octaves for octaves in range(-5, 6) if octaves]
DECADES = [10.0**power for power in range(-9, 10) if power]
SLOWEST_IN_DEGREES = 10.0  # A lower peak is as likely from a wrong range, in rad/s.
NOISIEST_RATIO = 1.0  # Of the gyro's noise to the accelerometer's, in SI, under vibration.
CLEARLY_BETTER = 0.5
# Misfits that a sound sensor shows, so that neither witness outvotes the other by being perfect.
GRAVITY_FLOOR = 0.025
FIELD_FLOOR = 0.03
FOLLOWS_FIELD = 0.45  # With a larger misfit, the gyro does not explain the field.

_SUSPECTED_GRAVITY = {"accel_in_g": 1.0, "accel_in_milli_g": 1000.0, "gravity_removed": 0.0}
_TOO_MUCH = "The gyro reads too much for rad/s. To find its unit, tilt the sensor to and fro."


def nearest_unit(factor: float, units: dict[str, float], within: float = SAME_UNIT) -> str | None:
    name = min(units, key=lambda name: abs(math.log(factor / units[name])))
    return name if abs(math.log(factor / units[name])) < within else None


class Motion:
    """Judges a supposed gyro scale by how well gravity and the field then follow the gyro."""

    def __init__(self, readings: Readings, pieces: Pieces) -> None:
        self.pieces = pieces
        self._pairs = FieldPairs(readings, pieces)
        self.peak = float(np.percentile(np.linalg.norm(pieces.rate, axis=2), 99))
        self.tilting = pieces.gravity_misfit(pieces.attitudes(np.zeros((3, 3))))
        self.misfit = cache(self._misfit)

    def _misfit(self, scale: float) -> float:
        if scale * self.peak > FASTEST_PLAUSIBLE:
            return math.inf
        attitudes = self.pieces.attitudes(scale * np.eye(3))
        by_field = self._pairs.best_misfit(attitudes) if self._pairs.is_usable else 1.0
        return (self.pieces.gravity_misfit(attitudes) + GRAVITY_FLOOR) * (by_field + FIELD_FLOOR)

    def tells(self, scale: float) -> bool:
        """Whether the turning shows: this scale explains far more than no turning does."""
        return self.misfit(scale) < CLEARLY_BETTER * self.misfit(0.0)

    def best_scale(self) -> float:
        if self.tells(1.0) and self.misfit(1.0) < min(self.misfit(0.85), self.misfit(1.18)):
            return 1.0
        return self._least(self.misfit)

    def likely_factor(self, measured: float) -> float:
        """A common factor that fits about as well as the measured one, if there is one."""
        fitting = [
            factor
            for factor in (DEGREE, *RANGE_FACTORS, *DECADES)
            if abs(math.log(factor / measured)) < 2 * SAME_UNIT
            and self.misfit(factor) < 1.3 * self.misfit(measured)
        ]
        return DEGREE if DEGREE in fitting else min(fitting, key=self.misfit, default=measured)

    def scale_by_field(self) -> float | None:
        """A wrong scale that the field alone shows, whatever the iron, as in level turns."""
        if not self._pairs.is_usable:
            return None

        @cache
        def misfit(scale: float) -> float:
            if scale * self.peak > FASTEST_PLAUSIBLE:
                return math.inf
            return self._pairs.best_misfit(self.pieces.attitudes(scale * np.eye(3)), 1.0)

        if misfit(1.0) < FOLLOWS_FIELD:
            return None
        best = self._least(misfit)
        is_sharp = 1.2 * misfit(best) < min(misfit(best / 1.5), misfit(best * 1.5))
        is_clear = misfit(best) < min(FOLLOWS_FIELD, 0.6 * misfit(1.0))
        by_gravity = [
            self.pieces.gravity_misfit(self.pieces.attitudes(s * np.eye(3))) for s in (1, best)
        ]
        is_allowed = by_gravity[1] < by_gravity[0] + 2 * GRAVITY_FLOOR
        return best if is_sharp and is_clear and is_allowed else None

    def _least(self, misfit: Callable[[float], float]) -> float:
        peak = self.peak or 1.0
        grid = np.geomspace(SLOWEST_TELLING / peak, FASTEST_PLAUSIBLE / peak, 22).tolist()
        rough = min([1.0, *GYRO_UNITS.values(), *grid], key=misfit)
        bounds = rough / 1.4, min(rough * 1.4, max(FASTEST_PLAUSIBLE / peak, rough))
        fine = minimize_scalar(
            misfit, bounds=bounds, method="bounded", options={"xatol": rough / 300}
        )
        return min(rough, float(fine.x), key=misfit)


def observe(readings: Readings) -> Motion | None:
    unbiased = readings.changed(readings.less("gyro", rough_bias(readings)))
    pieces = liveliest_pieces(unbiased)
    return None if pieces is None else Motion(unbiased, pieces)


def check_gyro_unit(readings: Readings, motion: Motion | None) -> Check:
    """The verdict may be on `rate` instead, since wrong stamps scale each turn too."""
    if motion:
        best = motion.best_scale()
        is_off = abs(math.log(best)) > SAME_UNIT and motion.misfit(best) < 0.6 * motion.misfit(1.0)
        if motion.tells(best) and is_off:
            evidence = "only then do the other sensors turn with it"
            factor = motion.likely_factor(best)
            if factor == DEGREE:
                return wrong_gyro(readings, DEGREE, evidence)
            if motion.misfit(best) < 0.7 * CLEARLY_BETTER * motion.misfit(1.0):
                evidence += f" (measured: {best:.3g})"
                return _wrong_stamps(readings, factor) or wrong_gyro(readings, factor, evidence)
        if not motion.tells(1.0) and (scale := motion.scale_by_field()):
            evidence = f"only then does the field turn with it (measured: {scale:.3g})"
            return _wrong_stamps(readings, scale) or wrong_gyro(readings, scale, evidence)
    findings = screen(readings).findings
    if "gyro_in_degrees" in findings and _only_degrees_explain(readings):
        return wrong_gyro(readings, DEGREE, "it turns far more than the other sensors")
    if findings.keys() & {"gyro_in_degrees", "gyro_scale"}:
        message = (
            "The gyro reads far more than the sensor turns, and the data cannot tell why: degrees "
            "per second (gyro_scale 0.0174533), a wrong range, or stamps in the wrong unit. To "
            "measure the factor, tilt the sensor slowly to and fro."
        )
        return Check("gyro_unit", "problem", message)
    if motion and motion.tells(1.0):
        return Check("gyro_unit", "ok", "rad/s")
    if motion and motion.tilting > 0.3 and motion.peak < SLOWEST_TELLING:
        message = "The gyro reads next to nothing while the sensor tilts. Check its driver."
        return Check("gyro_unit", "problem", message)
    noise = _noise_at_rest(readings)
    if noise * DEGREE > NOISIEST_GYRO or (motion and motion.peak > FASTEST_PLAUSIBLE):
        return Check("gyro_unit", "problem", _TOO_MUCH)
    if noise > NOISIEST_GYRO:
        evidence = f"at rest its noise would be {noise:.2g} rad/s/√Hz, more than any gyro's"
        return wrong_gyro(readings, DEGREE, evidence)
    return Check("gyro_unit", "unknown", "No turn confirms the unit. Tilt the sensor to and fro.")


def _only_degrees_explain(readings: Readings) -> bool:
    """Whether the readings themselves are too large for a wrong range, or for wrong stamps."""
    peak = np.percentile(np.linalg.norm(readings.gyro, axis=1), 99.9)
    if readings.time.period_s > 1 / USUAL_RATES_HZ[0]:
        return bool(peak > FASTEST_PLAUSIBLE / 2 or _noise_at_rest(readings) > 3 * NOISIEST_GYRO)
    return bool(peak > SLOWEST_IN_DEGREES or _noise_at_rest(readings) > NOISIEST_GYRO)


def wrong_gyro(readings: Readings, measured: float, evidence: str) -> Check:
    """`measured` is the factor that the readings need."""
    if _noise_at_rest(readings) * measured > NOISIEST_GYRO and measured == DEGREE:
        return Check("gyro_unit", "problem", _TOO_MUCH)
    unit = nearest_unit(measured, GYRO_UNITS, SAME_FACTOR)
    factor = GYRO_UNITS[unit] if unit else measured
    what = f"is in {unit}, not rad/s: {evidence}. Set gyro_scale."
    if unit is None:
        cause = "raw counts or a wrong range"
        for common in RANGE_FACTORS:
            if abs(math.log(measured / common)) < SAME_FACTOR:
                factor, cause = common, "a wrong full-scale setting"
        what = f"needs a factor of {factor:.3g}, as with {cause}: {evidence}. Set gyro_scale."
        other_hz = 1 / (factor * readings.time.period_s)
        if USUAL_RATES_HZ[0] <= other_hz <= USUAL_RATES_HZ[1]:
            what += f" But if the sensor samples at {other_hz:.3g} Hz, mend the stamps instead."
    figures = {"unit": unit, "factor": factor}
    changes = readings.times("gyro", factor)
    return Check("gyro_unit", "problem", f"The gyro {what}", figures, changes)


def _wrong_stamps(readings: Readings, factor: float) -> Check | None:
    """The verdict, if the factor that the turns need may belong to the stamps."""
    period_s, received_ns = readings.time.period_s, readings.raw.received_ns
    slowest_hz, fastest_hz = USUAL_RATES_HZ
    decade = 10.0 ** round(math.log10(factor))
    off_decade = abs(math.log(factor / decade))
    if off_decade < SAME_FACTOR and nearest_unit(factor, GYRO_UNITS, 0.99 * off_decade) is None:
        factor = decade
    true_hz = 1 / (factor * period_s)
    if not slowest_hz / 2 <= true_hz <= fastest_hz:
        return None
    is_certain = not slowest_hz <= 1 / period_s <= fastest_hz and factor == decade
    if received_ns is not None and np.ptp(received_ns) > 0:
        arrival_hz = (len(received_ns) - 1) / (float(np.ptp(received_ns)) / 1e9)
        if abs(math.log(arrival_hz * period_s)) < SAME_UNIT:
            return None
        is_certain |= abs(math.log(arrival_hz / true_hz)) < SAME_UNIT
    if is_certain:
        message = (
            f"The stamps say {1 / period_s:.4g} Hz, but the sensors turn together only at "
            f"{true_hz:.4g} Hz. Convert the stamps to seconds, or set constant_dt."
        )
        changes = {"constant_dt": float(f"{1 / true_hz:.5g}")}
        return Check("rate", "problem", message, {"rate_hz": true_hz}, changes)
    if off_decade > SAME_UNIT or (nearest_unit(factor, GYRO_UNITS, 0.01) and factor != decade):
        return None
    message = (
        f"The turns need a factor of {factor:.3g}, and the data cannot tell where it belongs. If "
        f"the sensor samples at {true_hz:.4g} Hz, the stamps' unit is wrong: set constant_dt to "
        f"{1 / true_hz:.4g}. If at {1 / period_s:.4g} Hz, set gyro_scale to {factor:.3g}."
    )
    return Check("time_or_gyro_unit", "problem", message, {"factor": factor})


def _noise_at_rest(readings: Readings) -> float:
    """From one sample to the next, so that a trembling hand adds little.

    Zero with no rest, or if the accelerometer shows vibration enough to explain it.
    """
    rests = standing(readings)[:200]
    if not rests:
        return 0.0
    gyro, accel = (
        np.percentile([np.diff(values[rows], axis=0).std(axis=0) for rows in rests], 25, axis=0)
        for values in (readings.gyro, readings.accel)
    )
    size = float(np.linalg.norm(readings.accel[rests[0]].mean(axis=0)))
    if gyro.mean() * size < NOISIEST_RATIO * accel.mean() * STANDARD_GRAVITY:
        return 0.0
    return float(gyro.min() * math.sqrt(readings.time.period_s / 2))


def check_gyro_axes(readings: Readings, motion: Motion | None) -> Check | None:
    """A problem if gravity follows the gyro only with its axes in another order."""
    if motion is None or motion.tilting < 0.1:
        return None
    pieces = motion.pieces
    for scale in (1.0, DEGREE):
        if not 4 * SLOWEST_TELLING < scale * motion.peak < FASTEST_PLAUSIBLE / 2:
            continue
        if pieces.gravity_misfit(pieces.attitudes(scale * np.eye(3))) < 0.3 * motion.tilting:
            return None
        some = pieces.first(6)
        misfits = np.array([some.gravity_misfit(some.attitudes(scale * o)) for o in AXIS_ORDERS])
        order = AXIS_ORDERS[misfits.argmin()]
        best = pieces.gravity_misfit(pieces.attitudes(scale * order))
        if best < 0.2 * motion.tilting and misfits.min() < 0.3 * misfits[0]:
            problem = "The gyro's axes disagree with the accelerometer's."
            if np.sort(misfits)[1] < 1.5 * misfits.min():
                cure = "To find their order, record turns about all three axes."
                return Check("gyro_axes", "problem", f"{problem} {cure}")
            cure = "If the accelerometer's are right, set gyro_axes."
            changes = readings.reordered("gyro", order)
            return Check("gyro_axes", "problem", f"{problem} {cure}", {}, changes)
    return None


def check_accel_unit(readings: Readings) -> Check:
    """The gyro's unit must be right, for a recording that has no rest."""
    size = _gravity_size(readings)
    if size is None:
        findings = screen(readings).findings
        size = next((size for key, size in _SUSPECTED_GRAVITY.items() if key in findings), None)
    if size is None:
        return Check("accel_unit", "unknown", "To tell, leave the sensor still for five seconds.")
    if size < 0.5:
        return Check(
            "accel_unit",
            "problem",
            "The accelerometer shows no gravity, and tilt cannot be found without it. No parameter "
            "restores it: have the driver publish the raw acceleration.",
            {"unit": "gravity removed"},
        )
    factor = STANDARD_GRAVITY / size
    if abs(math.log(factor)) < SAME_UNIT:
        return Check("accel_unit", "ok", f"m/s²; gravity reads {size:.2f}", {"gravity": size})
    unit = nearest_unit(factor, ACCEL_UNITS)
    what = f"is in {unit}, not m/s²" if unit else "gives raw counts, or is set to a wrong range"
    if unit in ("cm/s²", "milli-g"):
        what += " (cm/s² and milli-g differ by 2%; this is the nearer)"
    factor = ACCEL_UNITS[unit] if unit else factor
    return Check(
        "accel_unit",
        "problem",
        f"Gravity reads {size:.4g}: the accelerometer {what}. Set accel_scale.",
        {"gravity": size, "unit": unit, "factor": factor},
        readings.times("accel", factor),
    )


def _gravity_size(readings: Readings) -> float | None:
    """Zero if no part of the acceleration stays the same in the world; None if in doubt."""
    rests = standing(readings)
    if len(rests) >= 2 or 0 < len(rests) >= readings.time.t[-1] / 4:
        return float(np.median([np.linalg.norm(readings.accel[r].mean(axis=0)) for r in rests]))
    low, usual, high = np.percentile(np.linalg.norm(readings.accel, axis=1), [10, 50, 90]).tolist()
    steady = None
    if pieces := liveliest_pieces(readings):
        gravity = pieces.gravity(pieces.attitudes())
        steady = float(np.median(np.linalg.norm(gravity.mean(axis=1), axis=1)))
        if np.median(np.sqrt(gravity.var(axis=1).sum(axis=1))) < 0.1 * steady:
            return steady
    # Gravity is gone, or the gyro is wrong, or there is little data: the size alone must tell.
    if high - low < 0.3 * usual or usual < 0.5:
        return usual
    return 0.0 if steady is not None and steady < 0.15 * min(usual, STANDARD_GRAVITY) else None


def require_si(readings: Readings) -> None:
    for check in (check_gyro_unit(readings, observe(readings)), check_accel_unit(readings)):
        if check.status == "problem":
            raise Unsupported(
                f"{check.message} `marg-fusion doctor -o FILE` writes the fixes; pass that file "
                "here with --params"
            )
