"""The unit of a time column that does not give it: by a stated rate, the steps and the motion."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from marg_fusion.recordings.csv.header import Header
from marg_fusion.recordings.units import Unit, given_unit, si_unit
from marg_fusion.rotation import Array

# The first unit in which the usual step is under this many.
_STEP_LIMITS = (("s", 1.0), ("ms", 200.0), ("us", 2e5), ("ns", np.inf))
_ALIKE = math.log(1.25)
_PLAUSIBLE_HZ = (9.0, 1100.0)
_CRYSTAL = Unit("ticks of 32768 Hz", 2.0**-15)  # A watch's, by which low-power chips keep time.
_USUAL_HZ = np.concatenate(
    [
        np.outer([1, 1.2, 1.25, 1.6, 2, 2.5, 3, 3.2, 4, 5, 6, 8], 10.0 ** np.arange(4)),
        np.outer([12.8, 13, 16], 2.0 ** np.arange(10)),
    ],
    axis=None,
)
_SPANS = (8, 32, 128, 512)  # In samples, since their duration is the question.
_LEAST_TILT_RAD = 0.05  # RMS over a span.
_LEAST_EXPLAINED = 0.8  # Share of the variance.


class Motion(NamedTuple):
    gyro: Array  # rad/s, unless its unit is only assumed.
    accel: Array
    is_unit_assumed: bool


def usual_step(times: Array) -> float:
    """Zero if they never advance. Stamps may be coarse, or come in bursts."""
    steps = np.diff(times).astype(float)
    if not (steps > 0).any():
        return 0.0
    return float(steps[(steps >= 0) & (steps <= np.percentile(steps[steps > 0], 98))].mean())


def guess_unit(header: Header, times: Array, motion: Motion | None) -> tuple[Unit, str]:
    """The unit, and how it is known."""
    if not (step := usual_step(times)):
        return si_unit("time"), "assumed"
    if rate_hz := header.stated_rate_hz:
        tick_s, is_even = 1 / (rate_hz * step), np.mean(np.diff(times) == step) > 0.9
        decade = _decade(tick_s) or (is_even and step % 1 == 0 and tick_s)
        # A title may give the chip's own rate, of which the logger kept only a part.
        if decade and not (motion and _contradicts(motion, times * decade)):
            return given_unit("time", str(decade)), f"by the stated rate of {rate_hz:g} Hz"
    units = [(given_unit("time", name), limit) for name, limit in _STEP_LIMITS]
    middle = float(np.median(times))
    dates = [u for u, _ in units if 1e9 < middle * u.to_si < 4e9 and step * u.to_si <= 1.0]
    unit, reason = dates[0] if dates else next(u for u, limit in units if step < limit), "guessed"
    factor = tilt_per_turn(times * unit.to_si, motion) if motion else None
    is_count = not dates and not (times % 1).any()
    if is_count and _is_crystal(step, unit, factor):
        unit, reason = _CRYSTAL, "by the motion" if factor else "guessed"
    elif motion and factor:
        may_change = not dates and not (motion.is_unit_assumed and (times % 1).any())
        unit, reason = _checked(header, unit, step, factor, motion.is_unit_assumed, may_change)
    rate_hz = 1 / (step * unit.to_si)
    is_odd = unit is _CRYSTAL or not (_is_plausible(rate_hz) or _is_usual(rate_hz))
    if is_count and is_odd and not factor:
        warnings.warn(
            f"{header.path}: the time rises by {step:.5g} a row, and neither the header nor the "
            f"motion gives its unit. It is read in {unit.name}, which makes {rate_hz:.4g} Hz; if "
            "that is not the rate, give --rate, or one tick's seconds as --time-unit",
            stacklevel=2,
        )
    return unit, f"{reason}, which makes {rate_hz:.4g} Hz; see --time-unit"


def _is_plausible(rate_hz: float) -> bool:
    return _PLAUSIBLE_HZ[0] < rate_hz < _PLAUSIBLE_HZ[1]


def _is_usual(rate_hz: float) -> bool:
    return bool(np.abs(rate_hz / _USUAL_HZ - 1).min() < 0.005)


def _is_crystal(step: float, decimal: Unit, factor: float | None) -> bool:
    """By the motion; or else if only such ticks make a rate that people choose."""
    rate_hz, decimal_hz = 1 / (step * _CRYSTAL.to_si), 1 / (step * decimal.to_si)
    if not _is_plausible(rate_hz):
        return False
    if factor:
        return abs(math.log(decimal_hz / factor / rate_hz)) < _ALIKE / 2
    is_doubtful = not _PLAUSIBLE_HZ[0] < decimal_hz < _PLAUSIBLE_HZ[1] / 2
    return is_doubtful and _is_usual(rate_hz) and not _is_usual(decimal_hz)


def _contradicts(motion: Motion, t: Array) -> bool:
    if not (factor := tilt_per_turn(t, motion)):
        return False
    # With too high a rate, the sensor tilts further than the gyro says. Degrees or raw counts
    # taken for radians do the opposite.
    misfit = math.log(factor)
    return (misfit if motion.is_unit_assumed else abs(misfit)) > 2 * _ALIKE


def _checked(
    header: Header, unit: Unit, step: float, factor: float, may_be_degrees: bool, may_change: bool
) -> tuple[Unit, str]:
    if abs(math.log(factor)) < 2 * _ALIKE:
        return unit, "guessed, and borne out by the motion"
    rate_hz = 1 / (step * unit.to_si)
    for per_radian in (1.0, math.degrees(1.0))[: 1 + may_be_degrees]:
        decade = _decade(factor * per_radian)
        if decade == 1.0 or (decade and may_change and _is_plausible(rate_hz / decade)):
            if per_radian != 1.0:
                warnings.warn(
                    f"{header.path}: by the motion, the gyro is in degrees per second; unless a "
                    "parameter converts it, give --gyro-unit deg/s",
                    stacklevel=2,
                )
            return given_unit("time", f"{unit.to_si * decade:.6g}"), "by the motion"
    warnings.warn(
        f"{header.path}: the sensor tilts {factor:.3g} times as far as the gyro and the time say. "
        f"Either the rate is near {rate_hz / factor:.3g} Hz and not {rate_hz:.4g} (give "
        "--time-unit or --rate), or the gyro's unit is wrong (give --gyro-unit, or run "
        "`marg-fusion doctor`)",
        stacklevel=2,
    )
    return unit, "guessed"


def _decade(value: float) -> float | None:
    nearest = float(f"1e{round(math.log10(value))}") if 1e-20 < value < 1e20 else math.nan
    return nearest if abs(math.log(value / nearest)) < _ALIKE else None


def tilt_per_turn(t: Array, motion: Motion) -> float | None:
    """How far gravity moves for each radian that the gyro reports; None if the motion cannot tell.

    A vector that is fixed in the world changes in the sensor's frame as da/dt = a × ω.
    """
    with np.errstate(all="ignore"):
        steps = np.diff(t).astype(float)
        rates = np.cross(motion.accel, motion.gyro)
        expected = (rates[1:] + rates[:-1]) / 2 * steps[:, None]
        seen = np.diff(motion.accel, axis=0)
        good = np.isfinite(expected + seen).all(axis=1) & (np.abs(steps) < 20 * usual_step(t))
        if not good.any():
            return None
        size = np.median(np.linalg.norm(motion.accel[1:][good], axis=1))
        # Summed twice, so that a span is compared with the next by its mean, in which the
        # sensor's own acceleration largely cancels.
        sums = np.cumsum(np.cumsum([expected[good], seen[good]], axis=1), axis=1)
        best: tuple[float, float | None] = _LEAST_EXPLAINED, None
        for span in (span for span in _SPANS if 6 * span <= good.sum()):
            means = (sums[:, span:] - sums[:, :-span]) / span / size
            x, y = (means[:, span:] - means[:, :-span]).reshape(2, -1)
            explained = (x @ y) ** 2 / (x @ x) / (y @ y)
            if x @ y > 0 and 3 * np.mean(y**2) > _LEAST_TILT_RAD**2 and explained > best[0]:
                best = explained, float(x @ y / (x @ x))
    return best[1]
