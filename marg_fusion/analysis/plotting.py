"""Plots saved to files. No display is needed."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from marg_fusion import rotation
from marg_fusion.errors import MargFusionError
from marg_fusion.output_files import head_of, writing
from marg_fusion.rotation import Array

MOST_POINTS = 4000
PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_DPI = 120
_MARK = "Plotted by marg-fusion"
_LARGEST_PLOT_BYTES = 50_000_000
_STYLE: Any = {"axes.grid": True, "grid.alpha": 0.3, "font.size": 9, "lines.linewidth": 1.2}


@contextmanager
def saved_figure(
    path: Path, rows: int = 1, columns: int = 1, size: tuple[float, float] = (9, 6), **subplots: Any
) -> Iterator[tuple[Any, Any]]:
    """Yield a figure and its (rows, columns) axes, and save it if the block succeeds."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(_STYLE):
        figure = Figure(figsize=size, layout="constrained")
        if path.suffix.lower() not in PLOT_SUFFIXES:
            raise MargFusionError(f"cannot save a plot as {path}; end it in .png, .svg or .pdf")
        yield figure, figure.subplots(rows, columns, squeeze=False, **subplots)
        maker = "Software" if path.suffix.lower() == ".png" else "Creator"
        with writing(path, lambda old: _is_our_plot(old, size[0])) as draft:
            figure.savefig(draft, dpi=_DPI, metadata={maker: _MARK})


def _is_our_plot(path: Path, width_inches: float) -> bool:
    head = head_of(path)
    if head.startswith(b"%PDF"):  # Its metadata come last.
        return path.stat().st_size < _LARGEST_PLOT_BYTES and _MARK.encode() in path.read_bytes()
    # Releases before the mark: a PNG from Matplotlib with this plot's width and resolution.
    traits = (
        b"IHDR" + struct.pack(">I", int(width_inches * _DPI)),
        b"Software\0Matplotlib",
        b"pHYs" + struct.pack(">I", round(_DPI / 0.0254)),
    )
    return _MARK.encode() in head or all(trait in head for trait in traits)


def literal(text: object) -> str:
    """A user's text, such as a file's name, that Matplotlib will not take for a formula."""
    return str(text).replace("$", r"\$")


def thinned(values: Array) -> Array:
    """Evenly spaced rows, no more than a plot can show."""
    return values[:: int(np.ceil(max(len(values), 1) / MOST_POINTS))]


def envelope(axes: Any, t: Array, values: Array, **style: Any) -> None:
    """Thinned to each stretch's extremes, so that no gap or spike is lost."""
    starts = np.arange(0, len(t), len(t) // MOST_POINTS + 1)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    axes.plot(np.repeat(t[starts], 2), extremes.ravel(), linewidth=0.6, **style)


def rpy_lines_deg(orientation: Array) -> Array:
    """Roll, pitch and yaw, broken where they wrap so that no line crosses the plot."""
    angles_deg = np.degrees(rotation.to_rpy(orientation))
    angles_deg[1:][np.abs(np.diff(angles_deg, axis=0)) > 180] = np.nan
    return angles_deg
