"""A still recording's noise, and the filter parameters that follow from it."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from marg_fusion.analysis.sensor.allan import Coefficient, Curve, allan_curve, coefficients
from marg_fusion.analysis.sensor.lone_sensors import missing_sensors, require_si, with_stand_ins
from marg_fusion.analysis.sensor.readings import Progress, Readings, Unsupported
from marg_fusion.analysis.sensor.sample_times import block_means, runs
from marg_fusion.analysis.sensor.stillness import still_stretches
from marg_fusion.filters.common.variances import PUBLISHED_STEP_S
from marg_fusion.pipeline.configuration.parameter_file import FLAT_PARAMETERS
from marg_fusion.rotation import STANDARD_GRAVITY

SHORTEST_S = 10.0
FEWEST_READINGS = 200
BLOCK_S = 0.5
MOVING_RATE = 0.02  # rad/s from one block to the next.
MOVING_ACCEL = 0.01 * STANDARD_GRAVITY
# A noisy or slow sensor's blocks differ by more than that at rest, so the limits rise with it.
NOISE_MEDIANS = 9.0  # Six deviations.
NOISIEST = 8.0  # Times the limits.
MOVING_FIELD = 0.03  # Share of its size; heeded only where there is no gyro.


def _variance_at_100_hz(density: float) -> float:
    return density**2 / PUBLISHED_STEP_S


# Parameter: its sensor, its coefficient, and how it follows from that. wiener.gyro_noise is not
# here: its ratio to slosh sets the corner, so it has to cover a moving gyro's other errors too.
NOISE_PARAMETERS: dict[str, tuple[str, str, Callable[[float], float]]] = {
    "kalman.gyro_noise": ("gyro", "white_noise", float),
    "kalman.gyro_bias_walk": ("gyro", "random_walk", float),
    "eqkf.gyro_variance": ("gyro", "white_noise", _variance_at_100_hz),
    "aeqkf.gyro_variance": ("gyro", "white_noise", _variance_at_100_hz),
    "aeqkf.accel_variance": ("accel", "white_noise", _variance_at_100_hz),
    "aeqkf.mag_variance": ("mag", "white_noise", _variance_at_100_hz),
}


@dataclass(frozen=True)
class Axis:
    curve: Curve
    coefficients: dict[str, Coefficient]


@dataclass(frozen=True)
class Noise:
    start_s: float
    duration_s: float
    rate_hz: float
    sensors: dict[str, list[Axis]]
    field_strength: float  # NaN without a magnetometer.

    def pooled(self, sensor: str, term: str) -> float | None:
        """The RMS over the axes that show the term, if most do."""
        found = [axis.coefficients[term] for axis in self.sensors.get(sensor, [])]
        shown = [coefficient.value for coefficient in found if coefficient.shown]
        return math.sqrt(np.mean(np.square(shown))) if len(shown) >= 2 else None


def measure_noise(readings: Readings, show: Progress = lambda share: None) -> Noise:
    if readings.time.is_stuck:
        raise Unsupported("the stamps do not advance, so τ is unknown; give the --rate")
    missing = missing_sensors(readings)
    readings = with_stand_ins(readings)
    require_si(readings, missing)
    t, period_s = readings.time.t, readings.time.period_s
    rows = _longest_rest(readings, has_gyro="gyro" not in missing)
    start_s, stop_s = float(t[rows][0]), float(t[rows][-1])
    if readings.time.lost_share > 0.01:
        warnings.warn(
            f"{readings.time.lost_share:.1%} of the samples are missing; the rest are taken as "
            "evenly spaced, which blurs the curve",
            stacklevel=2,
        )
    series = {
        s: (getattr(readings, s)[rows], period_s) for s in ("gyro", "accel") if s not in missing
    }
    field_t, field = readings.field
    within = slice(*np.searchsorted(field_t, [start_s, stop_s + period_s / 2]))
    if len(field_t[within]) >= FEWEST_READINGS:
        series["mag"] = field[within], float(np.diff(field_t[within]).mean())
    if not series:
        raise Unsupported(f"there are under {FEWEST_READINGS} usable readings; record for longer")
    sensors: dict[str, list[Axis]] = {name: [] for name in series}
    for name, (values, step_s) in series.items():
        for axis in values.T:
            curve = allan_curve(axis, step_s)
            sensors[name].append(Axis(curve, coefficients(curve)))
            show(sum(map(len, sensors.values())) / (3 * len(series)))
    strength = np.linalg.norm(field[within].mean(axis=0)) if "mag" in series else math.nan
    return Noise(start_s, stop_s - start_s + period_s, 1 / period_s, sensors, float(strength))


def _longest_rest(readings: Readings, has_gyro: bool) -> slice:
    """Drift is what is to be measured, so only a quick change counts as motion."""
    t = readings.time.t
    edges = np.append(np.arange(0.0, max(t[-1] - BLOCK_S, BLOCK_S), BLOCK_S), np.inf)
    moved = np.zeros(len(edges) - 2, bool)
    for values, limit in ((readings.gyro, MOVING_RATE), (readings.accel, MOVING_ACCEL)):
        changes = np.abs(np.diff(block_means(t, values, edges), axis=0))
        noisy = NOISE_MEDIANS * np.median(np.nan_to_num(changes), axis=0) if len(changes) else 0.0
        moved |= np.linalg.norm(changes / np.clip(noisy, limit, NOISIEST * limit), axis=1) > 1.0
    if not has_gyro and len(readings.field[0]):
        means = block_means(*readings.field, edges)
        change = np.linalg.norm(np.diff(means, axis=0), axis=1)
        moved |= change > MOVING_FIELD * np.linalg.norm(means[1:], axis=1)
    calm = ~(np.append(moved, False) | np.append(False, moved))
    rests = [slice(*np.searchsorted(t, edges[[run.start, run.stop]])) for run in runs(calm)]
    # An even turn is calm too, but the pipeline does not take it for rest.
    is_still = np.zeros(len(t), bool)
    for stretch in still_stretches(readings):
        is_still[stretch] = True
    rests = [rows for rows in rests if is_still[rows].sum() > 0.25 * (rows.stop - rows.start)]
    rows = max(rests, key=lambda rows: rows.stop - rows.start, default=slice(0, 0))
    count, period_s = rows.stop - rows.start, readings.time.period_s
    if count < FEWEST_READINGS or count * period_s < SHORTEST_S - BLOCK_S:
        raise Unsupported(
            f"the sensor was still for only {count * period_s:.1f} s at a stretch, and at its rate "
            f"this needs {max(SHORTEST_S, FEWEST_READINGS * period_s):.0f} s. Record it untouched "
            "on a firm floor: a minute shows white noise, and hours show the rest"
        )
    if count < len(t):
        warnings.warn(
            f"the sensor moved; using its longest rest, from {t[rows][0]:.1f} s to "
            f"{t[rows][-1]:.1f} s",
            stacklevel=3,
        )
    return rows


def noise_parameters(noise: Noise) -> dict[str, float]:
    """Those whose coefficient the data shows."""
    declared = {parameter.name: parameter for parameter in FLAT_PARAMETERS}
    found = {}
    for name, (sensor, term, convert) in NOISE_PARAMETERS.items():
        if (coefficient := noise.pooled(sensor, term)) is not None:
            # The filters take the field's direction, not the field.
            value = convert(coefficient / noise.field_strength if sensor == "mag" else coefficient)
            allowed = min(max(value, declared[name].low), declared[name].high)
            if allowed != value:
                warnings.warn(f"{name} would be {value:.3g}; held to {allowed:g}", stacklevel=2)
            found[name] = float(f"{allowed:.4g}")
    return found
