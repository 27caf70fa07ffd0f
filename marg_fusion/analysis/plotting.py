"""Plots saved to files. No display is needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from marg_fusion import rotation
from marg_fusion.errors import MargFusionError
from marg_fusion.rotation import Array
from marg_fusion.text_files import replacing

MOST_POINTS = 4000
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
        if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
            raise MargFusionError(f"cannot save a plot as {path}; end it in .png, .svg or .pdf")
        yield figure, figure.subplots(rows, columns, squeeze=False, **subplots)
        with replacing(path) as draft:
            figure.savefig(draft, dpi=120)


def literal(text: object) -> str:
    """A user's text, such as a file's name, that Matplotlib will not take for a formula."""
    return str(text).replace("$", r"\$")


def thinned(values: Array) -> Array:
    """Evenly spaced rows, no more than a plot can show."""
    return values[:: int(np.ceil(max(len(values), 1) / MOST_POINTS))]


def rpy_lines_deg(orientation: Array) -> Array:
    """Roll, pitch and yaw, broken where they wrap so that no line crosses the plot."""
    angles_deg = np.degrees(rotation.to_rpy(orientation))
    angles_deg[1:][np.abs(np.diff(angles_deg, axis=0)) > 180] = np.nan
    return angles_deg
