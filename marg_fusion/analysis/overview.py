"""The figures and the plot that sum up a fused recording, gathered in bounded memory."""

from pathlib import Path
from typing import Any

import numpy as np

from marg_fusion.analysis.plotting import MOST_POINTS, literal, rpy_lines_deg, saved_figure
from marg_fusion.pipeline.findings.wording import Finding
from marg_fusion.pipeline.output.estimate import Estimate
from marg_fusion.rotation import Array

_FLAGS = ("at_rest", "field_disturbed", "gyro_clipped")


class Overview:
    def __init__(self) -> None:
        self.findings: tuple[Finding, ...] = ()
        self._iron: Array | None = None
        self._count = 0
        self._flagged = np.zeros(len(_FLAGS))
        self._stride = 1
        self._rows = np.empty((0, 11))  # Every `_stride`th sample: t, orientation, bias and flags.
        self._last = np.zeros(11)

    def add(self, t: Array, estimate: Estimate) -> None:
        flags = [getattr(estimate, name) for name in _FLAGS]
        rows = np.column_stack([t, estimate.orientation, estimate.gyro_bias, *flags])
        self._rows = np.concatenate([self._rows, rows[-self._count % self._stride :: self._stride]])
        while len(self._rows) > 2 * MOST_POINTS:
            self._rows, self._stride = self._rows[::2], 2 * self._stride
        self._count += len(t)
        self._flagged += rows[:, 8:].sum(axis=0)
        self._last = rows[-1].copy()
        self.findings, self._iron = estimate.findings, estimate.mag_iron

    def figures(self) -> dict[str, Any]:
        return {
            "samples": self._count,
            "duration_s": self._last[0] - self._rows[0, 0],
            "final_orientation_wxyz": self._last[1:5],
            "final_gyro_bias_rad_s": self._last[5:8],
            "final_mag_iron": self._iron,
            "share": dict(zip(_FLAGS, self._flagged / self._count, strict=True)),
            "findings": [vars(finding) for finding in self.findings],
        }

    def plot(self, path: Path, title: str) -> None:
        t = self._rows[:, 0] - self._rows[0, 0]
        heights = {"height_ratios": (4, 2, 1)}
        with saved_figure(path, 3, sharex=True, gridspec_kw=heights) as (_, axes):
            angles, biases, flags = axes[:, 0]
            angles.plot(t, rpy_lines_deg(self._rows[:, 1:5]), label=["roll", "pitch", "yaw"])
            angles.set(title=literal(title), ylabel="orientation (°)")
            biases.plot(t, np.degrees(self._rows[:, 5:8]), label=list("xyz"))
            biases.set(ylabel="gyro bias (°/s)")
            for panel in (angles, biases):
                panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
            for row, is_set in enumerate(self._rows[:, 8:].T > 0):
                flags.fill_between(t, row - 0.35, row + 0.35, where=is_set, color="0.4")
            flags.set_yticks(range(len(_FLAGS)), [name.replace("_", " ") for name in _FLAGS])
            flags.set(xlabel="time (s)", ylim=(-0.6, 2.6))
