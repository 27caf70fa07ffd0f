"""The plots of `calibrate` and `allan`."""

from pathlib import Path
from typing import Any

import numpy as np

from marg_fusion.analysis.plotting import envelope, saved_figure, thinned
from marg_fusion.analysis.sensor.allan import TERMS
from marg_fusion.analysis.sensor.calibration_fits import Calibration
from marg_fusion.analysis.sensor.hard_iron import survey
from marg_fusion.analysis.sensor.iron import IronFit, cell_centres, cells_seen
from marg_fusion.analysis.sensor.lone_sensors import missing_sensors
from marg_fusion.analysis.sensor.noise import Noise
from marg_fusion.analysis.sensor.readings import Readings, Unsupported
from marg_fusion.rotation import Array

_NAMES = {"gyro": "Gyro", "accel": "Accelerometer", "mag": "Magnetometer"}
_UNITS = {"gyro": "rad/s", "accel": "m/s²", "mag": "the readings' unit"}
_BEFORE = {"color": "C3", "label": "before"}
_AFTER = {"color": "C0", "label": "after"}


def plot_calibration(path: Path, found: Calibration, readings: Readings, planar: bool) -> None:
    """Each fit; and for each refusal, what the recording covers."""
    views = [] if not found.mag else [(0, 1), (0, 2), (1, 2)][: 2 * found.mag.after.shape[1] - 3]
    refused = [sensor for sensor in found.refusals if sensor not in missing_sensors(readings)]
    has_map = len(views) > 1
    count = (
        len(views) + has_map + sum(fit is not None for fit in (found.mag, found.gyro, found.accel))
    )
    count = max(count + len(refused) + 3 * ("mag" in refused), 1)
    columns = min(count, 3)
    rows = -(-count // columns)
    with saved_figure(path, rows, columns, (4 * columns, 3.8 * rows)) as (_, grid):
        panels = iter(grid.flat)
        if found.mag:
            _plot_iron(panels, found.mag, views)
        if found.mag and has_map:
            _plot_coverage(next(panels), found.mag.after, "Field")
        if "mag" in refused:
            _plot_refused_field(panels, readings, planar)
        if "gyro" in refused:
            axes = next(panels)
            envelope(axes, readings.time.t, np.degrees(np.linalg.norm(readings.gyro, axis=1)))
            axes.set(title="Gyro: refused", xlabel="Time (s)", ylabel="Rate of turn (°/s)")
        if "accel" in refused:
            _plot_coverage(next(panels), thinned(readings.accel), "Accelerometer: refused")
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


def _plot_refused_field(panels: Any, readings: Readings, planar: bool) -> None:
    try:
        sphere = survey(readings)
        points, centre = sphere.points, sphere.centre
    except Unsupported:
        points, centre = readings.fresh_field[1], np.zeros(3)
    for view in ((0, 1), (0, 2), (1, 2)):
        axes = next(panels)
        axes.plot(*thinned(points)[:, view].T, ".", markersize=1.5, color="C3")
        axes.set(title="Field: refused", xlabel="xyz"[view[0]], ylabel="xyz"[view[1]])
        axes.set_aspect("equal", "datalim")
    # Level circles need only close a ring, so no cell of the sphere is missing.
    _plot_coverage(next(panels), points - centre, "Field", marks_gaps=not planar)


def _plot_coverage(axes: Any, spokes: Array, title: str, marks_gaps: bool = True) -> None:
    """A map of directions in the sensor's frame, with the cells that hold no readings."""

    def on_map(vectors: Array) -> tuple[Array, Array]:
        x, y, z = vectors.T
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))

    axes.plot(*on_map(thinned(spokes)), ".", markersize=1.5, color="C0")
    if marks_gaps:
        seen = cells_seen(spokes)
        axes.plot(*on_map(cell_centres(3)[~seen]), "x", color="C3")
        title += f"\n{seen.mean():.0%} of directions covered; × is missing"
    axes.set_xticks([-180, -90, 0, 90, 180], ["−x", "−y", "+x", "+y", "−x"])
    axes.set_yticks([-90, 0, 90], ["−z", "0", "+z"])
    axes.set(title=title, xlim=(-185, 185), ylim=(-95, 95))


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
