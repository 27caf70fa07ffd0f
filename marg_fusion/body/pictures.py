"""Stick figures and foot paths, saved as pictures."""

from pathlib import Path

import numpy as np

from marg_fusion import rotation
from marg_fusion.analysis.plotting import literal, saved_figure
from marg_fusion.body.foot.path import FootPath
from marg_fusion.body.skeleton import N_POSE, Skeleton
from marg_fusion.body.tracking import BodyTrack
from marg_fusion.rotation import IDENTITY, about_vertical, heading_between

FIGURES = 10
_MOST_POINTS = 200_000


def draw_body(path: Path, track: BodyTrack, title: str) -> None:
    """The body at even times, each seen from its own right and from its front."""
    rows = np.unique(np.linspace(0, len(track.t) - 1, FIGURES).astype(int))
    joints = track.joints[rows]
    facing = about_vertical(-heading_between(IDENTITY, joints[:, 0]))
    joints[:, 0] = rotation.multiply(facing, joints[:, 0])
    bones = track.skeleton.bones(joints)
    size = (1.6 * len(rows) + 0.5, 5.0)
    with saved_figure(path, 2, len(rows), size, sharex=True, sharey=True) as (figure, axes):
        for column, row in enumerate(rows):
            axes[0, column].set_title(f"{track.t[row] - track.t[0]:.1f} s")
            for view in (0, 1):
                for bone, color in zip(bones[column], _colors(track.skeleton), strict=True):
                    axes[view, column].plot(*bone[:, [view, 2]].T, ".-", color=color, linewidth=2)
                axes[view, column].set_aspect("equal")
        axes[0, 0].set_ylabel("from the right (m)")
        axes[1, 0].set_ylabel("from the front (m)")
        figure.suptitle(f"{literal(title)} (left is blue, right is red)")


def _colors(skeleton: Skeleton) -> list[str]:
    sideways_m = skeleton.bones(skeleton.pose(N_POSE))[:, 2, 1] - skeleton.segments[0].origin[1]
    return ["tab:blue" if y > 1e-3 else "tab:red" if y < -1e-3 else "0.25" for y in sideways_m]


def draw_walk(path: Path, walk: FootPath, title: str) -> None:
    every = 1 + len(walk.t) // _MOST_POINTS
    t, position = (walk.t - walk.t[0])[::every], walk.position[::every]
    landings = np.flatnonzero(np.diff(walk.planted.astype(int)) > 0) + 1
    with saved_figure(path, 1, 2, (12, 5.5)) as (figure, axes):
        above, height = axes[0]
        above.plot(*position[:, :2].T, label="path")
        above.plot(*walk.position[landings, :2].T, ".", color="0.25", label="footfalls")
        above.plot(*position[0, :2], "o", color="tab:green", label="start")
        above.plot(*walk.position[-1, :2], "x", color="tab:red", markersize=9, label="end")
        above.set(xlabel="x (m)", ylabel="y (m)", title="From above")
        above.set_aspect("equal", adjustable="datalim")
        above.legend()
        height.plot(t, position[:, 2])
        height.plot(walk.t[landings] - walk.t[0], walk.position[landings, 2], ".", color="0.25")
        height.set(xlabel="time (s)", ylabel="z (m)", title="Height")
        figure.suptitle(f"{literal(title)}: {len(walk.strides)} strides, {walk.distance_m:.2f} m")
