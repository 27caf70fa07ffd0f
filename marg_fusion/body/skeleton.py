"""A tree of rigid segments. At rest, every segment's frame is forward, left, up."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from marg_fusion import rotation
from marg_fusion.body import swing_twist
from marg_fusion.errors import ParameterError
from marg_fusion.pipeline.compiled import compiled
from marg_fusion.rotation import IDENTITY, Array, product

N_POSE, T_POSE = POSES = ("n_pose", "t_pose")  # The N-pose is the rest pose.


@dataclass(frozen=True, eq=False)
class Segment:
    name: str
    parent: int  # Index of an earlier segment; -1 for the root.
    origin: Array  # m, of its joint, in the parent's frame.
    direction: Array  # Unit vector from its joint to its tip.
    length_m: float
    limits: Array  # (2, 3) rad: the least and the greatest joint angles.
    t_pose: Array  # The joint's rotation in the T-pose.
    imu: str  # Empty if it has no sensor.
    mag: str
    mounting: Array | None  # Sensor to segment, where the file gives it.
    leans: bool  # It tips forward in the calibration's lean.
    parameters: Mapping[str, Any]  # For its own filter, under the node's names.


@dataclass(frozen=True, eq=False)
class Skeleton:
    """`joints` are quaternions (..., segments, 4): each segment in its parent, or in the world."""

    segments: tuple[Segment, ...]  # Parents first.

    @cached_property
    def names(self) -> list[str]:
        return [segment.name for segment in self.segments]

    @cached_property
    def tracked(self) -> list[Segment]:
        """The segments that have a sensor. A sensor's number is its place in this list."""
        return [segment for segment in self.segments if segment.imu]

    @cached_property
    def tracked_rows(self) -> list[int]:
        return [row for row, segment in enumerate(self.segments) if segment.imu]

    def frame_pairs(self, fixed_frame: str, prefix: str) -> list[tuple[str, str]]:
        """Each segment's parent frame and its own, as TF names them."""
        frames = [f"{prefix.strip('/')}/{name}".lstrip("/") for name in self.names]
        fixed_frame = fixed_frame.strip().lstrip("/")
        if not fixed_frame or fixed_frame in frames:
            raise ParameterError(
                f"fixed_frame must name a frame outside the body, such as odom, not {fixed_frame!r}"
            )
        parents = [fixed_frame, *(frames[segment.parent] for segment in self.segments[1:])]
        return list(zip(parents, frames, strict=True))

    def pose(self, name: str) -> Array:
        """The joints in one of POSES."""
        return np.array([s.t_pose if name == T_POSE else IDENTITY for s in self.segments])

    def orientations(self, joints: Array) -> Array:
        """Segment to world, in the shape of `joints`."""
        world = joints.copy()
        for row, segment in enumerate(self.segments[1:], 1):
            world[..., row, :] = product(world[..., segment.parent, :], joints[..., row, :])
        return world

    def bones(self, joints: Array) -> Array:
        """(..., segments, 3, 3): world points on each one's parent, at its joint and at its tip.

        The first is the parent's nearer end, so that the three make a connected stick figure.
        """
        world = self.orientations(joints)
        parents = [segment.parent for segment in self.segments]
        reaches = rotation.rotate(world, [s.direction * s.length_m for s in self.segments])
        offsets = rotation.rotate(world[..., parents, :], [s.origin for s in self.segments])
        points = np.empty((*joints.shape[:-1], 3, 3))
        for row, segment in enumerate(self.segments):
            if row == 0:
                points[..., 0, :2, :] = segment.origin
            else:
                parent, ends = self.segments[segment.parent], points[..., segment.parent, 1:, :]
                is_nearer_tip = bool(2.0 * segment.origin @ parent.direction > parent.length_m)
                points[..., row, 0, :] = ends[..., int(is_nearer_tip), :]
                points[..., row, 1, :] = ends[..., 0, :] + offsets[..., row, :]
            points[..., row, 2, :] = points[..., row, 1, :] + reaches[..., row, :]
        return points

    @cached_property
    def directions(self) -> Array:
        return np.array([segment.direction for segment in self.segments], float)

    def joint_angles(self, joints: Array) -> Array:
        """(..., segments, 3) rad about x, y and z; see `swing_twist`."""
        return to_angles(joints, self.directions)


def to_angles(joints: Array, directions: Array) -> Array:
    return _converted(swing_twist.fill_angles, joints, directions, 3)


def from_angles(angles_rad: Array, directions: Array) -> Array:
    return _converted(swing_twist.fill_joints, angles_rad, directions, 4)


def _converted(fill: Callable[..., None], given: Array, directions: Array, width: int) -> Array:
    found = np.empty((*given.shape[:-1], width))
    rows = np.ascontiguousarray(given, float).reshape(-1, given.shape[-1])
    compiled(fill)(rows, directions.reshape(-1, 3), found.reshape(-1, width))
    return found
