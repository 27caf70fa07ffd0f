"""Filters side by side, over time."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from marg_fusion.analysis.plotting import literal, rpy_lines_deg, saved_figure, thinned
from marg_fusion.rotation import Array

_BINS = 300
_LINEAR_DEG = 10.0


def plot_errors(path: Path, title: str, t: Array, errors_deg: Mapping[str, Array]) -> None:
    """Each filter has (N, 3) errors, with NaN where a sample is not scored."""
    starts = np.unique(np.linspace(0, len(t), _BINS, endpoint=False).astype(int))
    with saved_figure(path, 3, size=(10, 7), sharex=True) as (_, axes):
        for name, errors in errors_deg.items():
            counts = np.add.reduceat(np.isfinite(errors).astype(int), starts)
            sums = np.add.reduceat(np.nan_to_num(errors) ** 2, starts)
            rms = np.sqrt(sums / np.where(counts, counts, np.nan))
            for panel, series in zip(axes[:, 0], rms.T, strict=True):
                panel.plot(t[starts] - t[0], series, label=name, **_style(name, errors_deg))
        for panel, kind in zip(axes[:, 0], ("total", "heading", "inclination"), strict=True):
            if panel.get_ylim()[1] > _LINEAR_DEG:  # Else the decades give too few ticks to read.
                panel.set_yscale("symlog", linthresh=1.0)
            panel.yaxis.set_major_formatter("{x:g}")
            panel.set(ylabel=f"{kind} error (°)", ylim=(0, None))
        _finish(axes, title)


def plot_angles(path: Path, title: str, t: Array, orientations: Mapping[str, Array]) -> None:
    with saved_figure(path, 3, size=(10, 7), sharex=True) as (_, axes):
        for name, orientation in orientations.items():
            angles_deg = rpy_lines_deg(thinned(orientation))
            for panel, series in zip(axes[:, 0], angles_deg.T, strict=True):
                panel.plot(thinned(t) - t[0], series, label=name, **_style(name, orientations))
        for panel, kind in zip(axes[:, 0], ("roll", "pitch", "yaw"), strict=True):
            panel.set(ylabel=f"{kind} (°)")
        _finish(axes, title)


def _style(name: str, everyone: Mapping[str, Array]) -> dict[str, Any]:
    """The first listed is drawn on top."""
    rank = list(everyone).index(name)
    return {
        "zorder": 30 - rank,
        "linewidth": 1.6 if rank == 0 else 0.9,
        "ls": "-" if rank < 10 else ":",
    }


def _finish(axes: Any, title: str) -> None:
    axes[0, 0].set_title(literal(title))
    axes[0, 0].legend(loc="upper left", bbox_to_anchor=(1, 1))
    axes[-1, 0].set_xlabel("time (s)")
