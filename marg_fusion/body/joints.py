"""From the sensors' orientations to the joints. Live and offline tracking share it."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from marg_fusion import rotation
from marg_fusion.body.mountings import Mountings, Stretch, is_long_enough
from marg_fusion.body.skeleton import N_POSE, Skeleton, from_angles, to_angles
from marg_fusion.rotation import (
    IDENTITY,
    Array,
    about_vertical,
    heading_between,
    mean_orientation,
    product,
    relative,
    sandwich,
)

SILENCE_S = 0.25  # A sensor without a sample for this long holds its joint.

Flags = NDArray[np.bool_]  # One for each sensor.


class JointSolver:
    """A sensor without a magnetometer has a world frame of its own, at an unknown heading.

    That heading is fixed by `align`, or else when the sensor is first heard and after
    `lose_headings`: it is then the one that moves the sensor's joint the least.
    """

    def __init__(self, skeleton: Skeleton, mountings: Mountings) -> None:
        self._skeleton = skeleton
        self._rows = np.array(skeleton.tracked_rows)
        self._held = skeleton.pose(N_POSE)
        self._headings_rad = np.zeros(len(self._rows))
        self._has_heading = np.zeros(len(self._rows), bool)
        self._state = b""

        # Row -1 of the world orientations is the world itself. An untracked segment has none of
        # its own, since it has that of the nearest tracked one above it.
        sources = {-1: -1}
        for row, segment in enumerate(skeleton.segments):
            sensor = skeleton.tracked_rows.index(row) if segment.imu else None
            sources[row] = sources[segment.parent] if sensor is None else sensor
        self._sources = np.array([sources[row] for row in range(len(skeleton.segments))])
        self._parent_sources = np.array([sources[s.parent] for s in skeleton.segments])

        limited = [row for row in self._rows if np.isfinite(skeleton.segments[row].limits).any()]
        self._limited = np.array(limited, int)
        self._directions = np.array([skeleton.segments[row].direction for row in limited])
        self._limits = np.array([skeleton.segments[row].limits for row in limited]).reshape(
            -1, 2, 3
        )
        self.mount(mountings)

    def mount(self, mountings: Mountings) -> None:
        """Take calibrated mountings. The skeleton's own serve for the other sensors."""
        given = [mountings.get(s.name, s.mounting) for s in self._skeleton.tracked]
        self._unmountings = rotation.conjugate([IDENTITY if q is None else q for q in given])
        self._set_headings(self._headings_rad)

    def align(self, pose_name: str, pose: Mapping[str, Stretch]) -> None:
        """Set the headings so that the sensors' orientations in `pose` show that pose."""
        usable = {name: stretch for name, stretch in pose.items() if is_long_enough(stretch)}
        found = [usable.get(segment.name) for segment in self._skeleton.tracked]
        present = np.array([stretch is not None for stretch in found])
        north = np.array([stretch is not None and stretch.knows_north for stretch in found])
        sensors = np.array(
            [IDENTITY if s is None else mean_orientation(s.orientation) for s in found]
        )
        self._held[self._rows[present]] = self._skeleton.pose(pose_name)[self._rows[present]]
        self._has_heading[:] = False
        self._welcome(sensors, present, north)

    def lose_headings(self, sensors: Flags) -> None:
        """These have missed samples, and with them any turn they made."""
        self._has_heading &= ~sensors
        self._state = b""

    def solve(
        self, sensors: Array, present: Flags, north: Flags, fresh: Flags | None = None
    ) -> Array:
        """Joints (N, segments, 4) from `sensors` (N, sensors, 4), for which the flags all hold.

        `fresh` marks the sensors whose last row is a new sample, and so worth holding.
        """
        if present.tobytes() + north.tobytes() != self._state:
            self._welcome(sensors[0], present, north)
        world = self._world(sensors)
        for sensor in self._absent:
            row = self._rows[sensor]
            world[:, sensor] = product(world[:, self._parent_sources[row]], self._held[row])
        joints = relative(world.take(self._parent_sources, 1), world.take(self._sources, 1))
        rows = self._rows[present if fresh is None else present & fresh]
        self._held[rows] = joints[-1, rows]
        if len(self._limited):
            self._clamp(joints)
        return joints

    def _world(self, sensors: Array) -> Array:
        world = np.empty((len(sensors), len(self._rows) + 1, 4))
        world[:, :-1] = (sensors.swapaxes(0, 1) @ self._corrections).swapaxes(0, 1)
        world[:, -1] = IDENTITY
        return world

    def _welcome(self, sensors: Array, present: Flags, north: Flags) -> None:
        """Give a heading to each sensor that has just appeared, or just found north."""
        self._set_headings(np.where(north, 0.0, self._headings_rad))
        world = self._world(sensors[None])[0]
        anchors = present & north
        if anchors.any() and not (anchors[0] or self._has_heading.any()):
            # The root cannot tell which way the body faces, but these can.
            expected = self._skeleton.orientations(self._held)[self._rows[anchors]]
            ways = np.exp(1j * heading_between(expected, world[:-1][anchors]))
            world[-1] = about_vertical(np.angle(ways.sum()))
        headings_rad = self._headings_rad.copy()
        for sensor, row in enumerate(self._rows):
            expected = product(world[self._parent_sources[row]], self._held[row])
            if not present[sensor]:
                world[sensor] = expected
            elif not (north[sensor] or self._has_heading[sensor]):
                turn_rad = heading_between(world[sensor], expected)
                headings_rad[sensor] += turn_rad
                world[sensor] = product(about_vertical(turn_rad), world[sensor])
        self._set_headings(headings_rad)
        self._has_heading |= present
        self._absent = np.flatnonzero(~present).tolist()
        self._state = present.tobytes() + north.tobytes()

    def _set_headings(self, headings_rad: Array) -> None:
        self._headings_rad = headings_rad
        self._corrections = sandwich(about_vertical(headings_rad), self._unmountings)

    def _clamp(self, joints: Array) -> None:
        angles = to_angles(joints.take(self._limited, 1), self._directions)
        allowed = np.minimum(np.maximum(angles, self._limits[:, 0]), self._limits[:, 1])
        if (allowed != angles).any():
            joints[:, self._limited] = from_angles(allowed, self._directions)
