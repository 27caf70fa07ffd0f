"""Filters side by side, over time: a panel for each, all on one scale."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from marg_fusion.analysis.plotting import literal, rpy_lines_deg, saved_figure, thinned
from marg_fusion.rotation import Array

_BINS = 300
_LINEAR_DEG = 10.0


def plot_errors(
    path: Path, title: str, t: Array, errors_deg: Mapping[str, Array], what: str = "error"
) -> None:
    """Each filter has (N, 3) total, heading and inclination errors; NaN where none is scored."""
    starts = np.unique(np.linspace(0, len(t), _BINS, endpoint=False).astype(int))
    columns = 1 if len(errors_deg) < 4 else 2
    rows = -(-len(errors_deg) // columns)
    size = (10, 1.5 + 1.7 * rows)
    with saved_figure(path, rows, columns, size, sharex=True, sharey=True) as (figure, axes):
        for panel, (name, errors) in zip(axes.flat, errors_deg.items(), strict=False):
            counts = np.add.reduceat(np.isfinite(errors).astype(int), starts)
            sums = np.add.reduceat(np.nan_to_num(errors) ** 2, starts)
            rms = np.sqrt(sums / np.where(counts, counts, np.nan))
            panel.plot(t[starts] - t[0], rms[:, 1:], label=["heading", "inclination"])
            total, heading, inclination = np.sqrt(sums.sum(axis=0) / counts.sum(axis=0))
            text = (
                f"{name}: {total:.2f}° RMS (heading {heading:.2f}°, inclination {inclination:.2f}°)"
            )
            panel.set_title(text, loc="left", fontsize="medium")
        if len(errors_deg) < axes.size:
            axes[-1, -1].set_visible(False)
            axes[-2, -1].tick_params(labelbottom=True)
        first = axes[0, 0]
        if first.get_ylim()[1] > _LINEAR_DEG:  # Else the decades give too few ticks to read.
            first.set_yscale("symlog", linthresh=1.0)
        first.yaxis.set_major_formatter("{x:g}")
        first.set_ylim(0, None)
        first.legend(loc="upper right", ncol=2)
        figure.suptitle(literal(title))
        figure.supxlabel("time (s)", fontsize="medium")
        figure.supylabel(f"{what} (°)", fontsize="medium")


def plot_angles(path: Path, title: str, t: Array, orientation: Array) -> None:
    with saved_figure(path, size=(10, 5)) as (_, axes):
        panel, angles_deg = axes[0, 0], rpy_lines_deg(thinned(orientation))
        panel.plot(thinned(t) - t[0], angles_deg, label=["roll", "pitch", "yaw"])
        panel.set(title=literal(title), xlabel="time (s)", ylabel="orientation (°)")
        panel.legend()
