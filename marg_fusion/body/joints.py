"""From the sensors' orientations to the joints. Live and offline tracking share it."""

from collections.abc import Mapping, Set

import numpy as np

from marg_fusion import rotation
from marg_fusion.body import linkage
from marg_fusion.body.fields import Flags
from marg_fusion.body.mountings import Mountings, north_offsets_rad
from marg_fusion.body.skeleton import N_POSE, Skeleton
from marg_fusion.body.stretch import Stretch
from marg_fusion.pipeline.compiled import compiled
from marg_fusion.rotation import IDENTITY, Array, about_vertical, heading_between, product

_HEADING, _UNMOUNTING, _HELD = (
    slice(column, column + 4) for column in (linkage.HEADING, linkage.UNMOUNTING, linkage.HELD)
)
_fill_linkage = compiled(linkage.fill_linkage)


class JointSolver:
    """A sensor without a magnetometer has a world frame of its own, at an unknown heading.

    That heading is fixed by `align`, or else when the sensor is first heard and after
    `lose_headings`: it is then the one that moves the sensor's joint the least. One that knows
    north keeps it, but for the small turn that `align` found.
    """

    def __init__(self, skeleton: Skeleton, mountings: Mountings) -> None:
        self._skeleton = skeleton
        self._rows = np.array(skeleton.tracked_rows)
        self._headings_rad = np.zeros(len(self._rows))
        self._north_offsets_rad = np.zeros(len(self._rows))
        self._has_heading = np.zeros(len(self._rows), bool)
        self._state = b""
        self._links = links = np.zeros((len(skeleton.segments), linkage.COLUMNS))
        for link, segment in zip(links, skeleton.segments, strict=True):
            limits = segment.limits.ravel()
            is_limited = bool(segment.imu) and np.isfinite(limits).any()
            link[: linkage.HEADING] = (segment.parent, -1, is_limited, *segment.direction, *limits)
        links[self._rows, linkage.SENSOR] = range(len(self._rows))
        links[:, _HELD] = skeleton.pose(N_POSE)
        self.mount(mountings)

    def mount(self, mountings: Mountings) -> None:
        """Take calibrated mountings. The skeleton's own serve for the other sensors."""
        self._mountings = mountings
        given = [mountings.get(s.name, s.mounting) for s in self._skeleton.tracked]
        unmountings = rotation.conjugate([IDENTITY if q is None else q for q in given])
        self._links[self._rows, _UNMOUNTING] = unmountings

    def align(self, pose_name: str, pose: Mapping[str, Stretch], false_norths: Set[str]) -> None:
        """Set the headings so that the sensors' orientations in `pose` show that pose."""
        names = [segment.name for segment in self._skeleton.tracked]
        sound = {name: pose[name] for name in pose if name not in false_norths}
        offsets_rad = north_offsets_rad(self._skeleton, pose_name, sound, self._mountings)
        self._north_offsets_rad = np.array([offsets_rad.get(name, 0.0) for name in names])
        present = np.array([name in pose for name in names])
        north = np.array([name in sound and sound[name].knows_north for name in names])
        sensors = np.array([pose[name].held if name in pose else IDENTITY for name in names])
        rows = self._rows[present]
        self._links[rows, _HELD] = self._skeleton.pose(pose_name)[rows]
        self._has_heading[:] = False
        self._welcome(sensors, present, north)

    def lose_headings(self, sensors: Flags) -> None:
        """These have missed samples, and with them any turn they made."""
        self._has_heading &= ~sensors
        self._state = b""

    def forget_joints(self, sensors: Flags) -> None:
        """These had a false north, so they start again as at their first sample."""
        self._links[self._rows[sensors], _HELD] = IDENTITY
        self.lose_headings(sensors)

    def solve(self, sensors: Array, flags: Flags) -> Array:
        """Joints (N, segments, 4) from `sensors` (N, sensors, 4), for all of which `flags` hold.

        Its rows are named in `linkage`.
        """
        present, north = flags[linkage.PRESENT], flags[linkage.NORTH]
        if present.tobytes() + north.tobytes() != self._state:
            self._welcome(sensors[0], present, north)
        count = len(sensors)
        joints = np.empty((count, 4 * len(self._links)))
        _fill_linkage(sensors.reshape(count, -1), flags.view(np.uint8), self._links, joints)
        return joints.reshape(count, -1, 4)

    def _welcome(self, sensors: Array, present: Flags, north: Flags) -> None:
        """Give a heading to each sensor that has just appeared, or just found north."""
        headings_rad = np.where(north, self._north_offsets_rad, self._headings_rad)
        rows, held = self._rows, self._links[:, _HELD]
        world = np.tile(IDENTITY, (len(held) + 1, 1))  # Row -1 is the root's parent.
        turned = product(about_vertical(headings_rad), sensors)
        world[rows] = product(turned, self._links[rows, _UNMOUNTING])
        anchors = present & north
        if anchors.any() and not (anchors[0] or self._has_heading.any()):
            # The root cannot tell which way the body faces, but these can.
            expected = self._skeleton.orientations(held)[rows[anchors]]
            ways = np.exp(1j * heading_between(expected, world[rows[anchors]]))
            world[-1] = about_vertical(np.angle(ways.sum()))
        for row, (parent, sensor) in enumerate(self._links[:, :2].astype(int).tolist()):
            if sensor < 0 or not present[sensor]:
                world[row] = product(world[parent], held[row])
            elif not (north[sensor] or self._has_heading[sensor]):
                turn_rad = heading_between(world[row], product(world[parent], held[row]))
                headings_rad[sensor] += turn_rad
                world[row] = product(about_vertical(turn_rad), world[row])
        self._headings_rad = headings_rad
        self._links[rows, _HEADING] = about_vertical(headings_rad)
        self._has_heading |= present
        self._state = present.tobytes() + north.tobytes()
