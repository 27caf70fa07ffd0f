"""`doctor`'s plot: each sensor's readings, with its problems named above and marked in time."""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from marg_fusion.analysis.plotting import envelope, literal, saved_figure
from marg_fusion.analysis.sensor.checks.verdict import Check
from marg_fusion.analysis.sensor.doctor import Diagnosis
from marg_fusion.analysis.sensor.readings import Readings, bridged_rows
from marg_fusion.rotation import Array

_PLACES = 400  # Along the time axis; nearer marks are drawn as one.
_RED = "C3"
# A check belongs to the first panel that has a word in its key.
_WORDS = {
    "time": ("stamp", "gaps", "time_or"),
    "mag": ("mag", "field"),
    "accel": ("accel", "mounting", "counts"),
    "gyro": ("gyro", "wheels"),
}


def plot_diagnosis(path: Path, before: Readings, found: Diagnosis) -> None:
    after = before.changed(found.changes)
    t, names = after.time.t, ["time", "gyro", "accel", *["mag"] * (len(after.field[0]) > 0)]
    with saved_figure(path, len(names), size=(9, 9), sharex=True) as (figure, grid):
        panels = dict(zip(names, grid[:, 0], strict=True))
        _draw_readings(panels, before, after)
        for name, axes in panels.items():
            own = [
                c for c in found.checks if _panel_of(c) == name and c.status in ("problem", "note")
            ]
            lines = [
                textwrap.shorten(f"{check.key}: {check.message}", 125, placeholder=" ...")
                for check in own
                if check.status == "problem"
            ]
            axes.set_title(literal("\n".join(lines)), loc="left", color=_RED, fontsize="small")
            for key, times in _moments(after, own):
                places = np.unique(np.rint(times / t[-1] * _PLACES)) * t[-1] / _PLACES
                style = {"color": _RED, "transform": axes.get_xaxis_transform(), "label": key}
                axes.vlines(places, 0, 1, alpha=0.35, linewidth=1.5, zorder=0, **style)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        count = len(found.problems)
        figure.suptitle(
            f"{count or 'No'} problem{'s' * (count != 1)}; readings with the fixes applied"
        )
        grid[-1, 0].set_xlabel("Time (s)")


def _draw_readings(panels: dict[str, Any], before: Readings, after: Readings) -> None:
    t, steps = after.time.t, panels["time"]
    envelope(steps, t[1:], 1e3 * np.diff(before.raw.t))
    steps.set_ylabel("Step of the stamps (ms)")
    if np.ptp(steps.get_ylim()) < 1.0:  # Else rounding errors fill the plot.
        steps.set_ylim(0.0, max(2 * steps.get_ylim()[1], 1.0))
    for sensor, label in (("gyro", "Gyro (rad/s)"), ("accel", "Acceleration (m/s²)")):
        for name, axis in zip("xyz", getattr(after, sensor).T, strict=True):
            envelope(panels[sensor], t, axis, label=name)
        panels[sensor].set_ylabel(label)
    if axes := panels.get("mag"):
        for readings, color, label in ((before, "0.6", "before"), (after, "C0", "after")):
            size = np.linalg.norm(readings.field[1], axis=1)
            times = t[np.searchsorted(readings.time.t, readings.field[0])]
            envelope(axes, times, size / np.median(size), color=color, label=label)
        axes.set_ylabel("Field's size / its median")


def _panel_of(check: Check) -> str:
    return next((n for n, words in _WORDS.items() if any(w in check.key for w in words)), "time")


def _moments(readings: Readings, checks: list[Check]) -> Iterator[tuple[str, Array]]:
    """When each fault happened, for those that have a time."""
    t = readings.time.t
    for check in checks:
        sensor, times = _panel_of(check), np.empty(0)
        if check.key == "gaps":
            times = t[1:][np.diff(t) >= readings.time.gaps_s.min(initial=np.inf) * (1 - 1e-6)]
        elif check.key in ("stamp_leap", "stamp_rewind"):
            times = t[readings.time.breaks]
        elif "from_s" in check.figures:
            times = t[t >= check.figures["from_s"]]
        elif "pause_s" in check.figures:
            fresh_t = np.concatenate([[0.0], readings.fresh_field[0], t[-1:]])
            longest = np.diff(fresh_t).argmax()
            times = t[(t >= fresh_t[longest]) & (t <= fresh_t[longest + 1])]
        elif sensor in ("gyro", "accel") and check.key.endswith("_clipped"):
            size = np.abs(getattr(readings, sensor)).max(axis=1)
            times = t[size >= 0.98 * check.figures.get("range", size.max())]
        elif sensor in ("gyro", "accel") and check.key in (f"bad_{sensor}", f"{sensor}_spike"):
            times = t[bridged_rows(getattr(readings.raw, sensor))]
        if len(times):
            yield check.key, times
