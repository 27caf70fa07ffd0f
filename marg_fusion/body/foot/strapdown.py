"""A foot's readings, turned into a frame that the gyro alone holds still."""

from dataclasses import dataclass

import numpy as np

from marg_fusion import rotation
from marg_fusion.body.foot.series import chain, integral, moving_mean
from marg_fusion.rotation import Array

GRAVITY_WINDOW_S = 4.0  # Several strides, over which the foot's own acceleration averages out.
SHOCK_WINDOW_S = 0.03  # What changes faster than this is impact, which sensors render badly.


@dataclass(frozen=True)
class Strapdown:
    """One row for each sample. The frame starts as the sensor's, and drifts as the gyro does."""

    t: Array  # s, rising.
    orientation: Array  # Sensor to frame.
    rate: Array  # rad/s
    force: Array  # m/s², gravity included.
    gravity: Array  # m/s², upward; right to a few degrees.
    shock: Array  # m/s², the size of the fast part of the force.

    def __getitem__(self, rows: slice) -> "Strapdown":
        return Strapdown(*(column[rows] for column in vars(self).values()))


def strap_down(t: Array, gyro: Array, accel: Array) -> Strapdown:
    turns = np.diff(integral(t, gyro), axis=0, prepend=0.0)
    orientation = chain(rotation.from_rotation_vector(turns))
    force = rotation.rotate(orientation, accel)
    return Strapdown(
        t,
        orientation,
        rotation.rotate(orientation, gyro),
        force,
        moving_mean(t, moving_mean(t, force, GRAVITY_WINDOW_S), GRAVITY_WINDOW_S),
        np.linalg.norm(accel - moving_mean(t, accel, SHOCK_WINDOW_S), axis=1),
    )


def levelling(gravity: Array) -> Array:
    """For each row, the rotation from the frame to a level one with z along that `gravity`.

    It starts at the sensor's heading and never turns about the vertical, as a standstill says
    nothing of heading.
    """
    up = gravity / np.linalg.norm(gravity, axis=1, keepdims=True)
    x, y, z = up[0]
    first = rotation.from_rpy((np.arctan2(y, z), np.arctan2(-x, np.hypot(y, z)), 0.0))
    steps = np.column_stack([1.0 + (up[1:] * up[:-1]).sum(axis=1), np.cross(up[1:], up[:-1])])
    return chain(np.vstack([first, steps / np.linalg.norm(steps, axis=1, keepdims=True)]))
