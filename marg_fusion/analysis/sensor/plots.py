"""The plots of `doctor`, `calibrate` and `allan`."""

from pathlib import Path
from typing import Any

import numpy as np

from marg_fusion.analysis.plotting import MOST_POINTS, saved_figure, thinned
from marg_fusion.analysis.sensor.allan import TERMS
from marg_fusion.analysis.sensor.calibration_fits import Calibration
from marg_fusion.analysis.sensor.iron import IronFit
from marg_fusion.analysis.sensor.noise import Noise
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.rotation import Array

_NAMES = {"gyro": "Gyro", "accel": "Accelerometer", "mag": "Magnetometer"}
_UNITS = {"gyro": "rad/s", "accel": "m/s²", "mag": "the readings' unit"}
_BEFORE = {"color": "C3", "label": "before"}
_AFTER = {"color": "C0", "label": "after"}


def plot_diagnosis(path: Path, before: Readings, after: Readings) -> None:
    has_field = len(after.field[0]) > 0
    with saved_figure(path, 3 + has_field, size=(9, 8), sharex=True) as (_, grid):
        steps, gyro, accel, *field = grid[:, 0]
        t = after.time.t
        _envelope(steps, t[1:], 1e3 * np.diff(before.raw.t))
        steps.set(ylabel="Step of the stamps (ms)", title="The readings, with the fixes applied")
        if np.ptp(steps.get_ylim()) < 1.0:  # Else rounding errors fill the plot.
            steps.set_ylim(0.0, max(2 * steps.get_ylim()[1], 1.0))
        for name, axis in zip("xyz", after.gyro.T, strict=True):
            _envelope(gyro, t, axis, label=name)
        gyro.set_ylabel("Gyro (rad/s)")
        gyro.legend(loc="upper right", ncol=3)
        _envelope(accel, t, np.linalg.norm(after.accel, axis=1))
        accel.set_ylabel("Acceleration's size (m/s²)")
        for axes in field:
            for readings, style in ((before, _BEFORE), (after, _AFTER)):
                size = np.linalg.norm(readings.field[1], axis=1)
                times = t[np.searchsorted(readings.time.t, readings.field[0])]
                _envelope(axes, times, size / np.median(size), **style)
            axes.set_ylabel("Field's size / its median")
            axes.legend(loc="upper right", ncol=2)
        grid[-1, 0].set_xlabel("Time (s)")


def _envelope(axes: Any, t: Array, values: Array, **style: Any) -> None:
    """Thinned to each stretch's extremes, so that no gap or spike is lost."""
    starts = np.arange(0, len(t), len(t) // MOST_POINTS + 1)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    axes.plot(np.repeat(t[starts], 2), extremes.ravel(), linewidth=0.6, **style)


def plot_calibration(path: Path, found: Calibration) -> None:
    views = [] if not found.mag else [(0, 1), (0, 2), (1, 2)][: 2 * found.mag.after.shape[1] - 3]
    count = len(views) + sum(fit is not None for fit in (found.mag, found.gyro, found.accel))
    columns = min(count, 3)
    rows = -(-count // columns)
    with saved_figure(path, rows, columns, (4 * columns, 3.8 * rows)) as (_, grid):
        panels = iter(grid.flat)
        if found.mag:
            _plot_iron(panels, found.mag, views)
        if found.gyro:
            axes = next(panels)
            uncertainty = np.degrees(found.gyro.uncertainty)
            axes.bar(list("xyz"), np.degrees(found.gyro.bias), yerr=uncertainty, color="C3")
            axes.set(title="Gyro bias taken off", ylabel="°/s")
        if found.accel:
            axes = next(panels)
            for excess, style in ((found.accel.before, _BEFORE), (found.accel.after, _AFTER)):
                axes.plot(np.arange(len(excess)) + 1, excess, "o", **style)
            axes.set(title="Accelerometer at rest", xlabel="Rest", ylabel="Size less 1 g (m/s²)")
            axes.legend()
        for axes in panels:
            axes.set_visible(False)


def _plot_iron(panels: Any, fit: IronFit, views: list[tuple[int, int]]) -> None:
    series = [(thinned(fit.before), _BEFORE), (thinned(fit.after), _AFTER)]
    names = list("xyz") if len(views) > 1 else ["First level axis", "Second level axis"]
    around = np.linspace(0, 2 * np.pi, 100)
    for view in views:
        axes = next(panels)
        for points, style in series:
            axes.plot(*(points[:, view].T / fit.strength), ".", markersize=1.5, **style)
        axes.plot(np.cos(around), np.sin(around), "k", linewidth=0.6)
        axes.set(title="Field / its strength", xlabel=names[view[0]], ylabel=names[view[1]])
        axes.set_aspect("equal", "datalim")
    axes = next(panels)
    for points, style in series:
        axes.plot(np.linalg.norm(points, axis=1) / fit.strength, ".", markersize=1.5, **style)
    axes.set(title="Field's size / its strength", xlabel="Reading")
    axes.legend(markerscale=6)


def plot_noise(path: Path, noise: Noise) -> None:
    with saved_figure(path, 1, len(noise.sensors), (4.3 * len(noise.sensors), 4.3)) as (_, grid):
        for axes, (sensor, found) in zip(grid.flat, noise.sensors.items(), strict=True):
            axes.set(title=_NAMES[sensor], xlabel="τ (s)", xscale="log", yscale="log")
            axes.set_ylabel(f"Allan deviation ({_UNITS[sensor]})")
            for name, axis in zip("xyz", found, strict=True):
                tau_s, deviation = axis.curve.tau_s, axis.curve.deviation
                if deviation.all():
                    (line,) = axes.plot(tau_s, deviation, label=name)
                    doubt = 1 + 1 / np.sqrt(2 * (axis.curve.clusters - 1))
                    band = deviation / doubt, deviation * doubt
                    axes.fill_between(tau_s, *band, color=line.get_color(), alpha=0.15, linewidth=0)
            axes.set_ylim(axes.get_ylim())
            for index, (name, term) in enumerate(TERMS.items()):
                if value := noise.pooled(sensor, name):
                    alone = value * np.sqrt(term.factor * tau_s**term.power)
                    label = f"{name.replace('_', ' ')} {value:.2g}"
                    axes.plot(tau_s, alone, "--", color=f"C{index + 3}", linewidth=0.9, label=label)
            if axes.lines:
                axes.legend()
