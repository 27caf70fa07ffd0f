"""A simulated body and a simulated walk, with exact ground truth, for tests and benchmarks."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from marg_fusion import rotation
from marg_fusion.body.mountings import Mountings
from marg_fusion.body.skeleton import N_POSE, Skeleton, from_angles
from marg_fusion.recordings.recording import Recording
from marg_fusion.rotation import Array, about_vertical, product
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import TYPICAL, Sensor, simulate

POSE_SPAN = (2.0, 4.0)
LEAN_SPAN = (5.0, 6.5)
MOVING_FROM_S = 8.0
GYRO_BIAS = 0.01  # rad/s, the deviation on each axis.
_LEAN_RAD = 0.5
_SWING_RAD = 0.7


@dataclass(frozen=True)
class SimulatedBody:
    recordings: dict[str, Recording]
    t: Array
    joints: Array
    mountings: Mountings


def simulate_body(
    skeleton: Skeleton,
    duration_s: float,
    rate_hz: float = 100.0,
    pose: str = N_POSE,
    sensor: Sensor = TYPICAL,
    seed: int = 0,
) -> SimulatedBody:
    """A body that faces a random way, holds the pose, bows, and then moves all its tracked joints.

    Each sensor sits at the middle of its segment, turned at random, with a gyro bias of its own.
    """
    random = np.random.default_rng(seed)
    segments = skeleton.segments
    facing = about_vertical(random.uniform(-np.pi, np.pi))
    pulsation = 2 * np.pi * random.uniform(0.1, 0.6, (len(segments), 3))
    reach = np.clip(
        [s.limits * 0.9 if s.imu else np.zeros((2, 3)) for s in segments], -_SWING_RAD, _SWING_RAD
    )
    directions = np.array([segment.direction for segment in segments])

    def joints_at(t: Array) -> Array:
        moving_s = np.maximum(t - MOVING_FROM_S, 0.0)[:, None, None]
        waves = reach.mean(axis=1) + np.ptp(reach, axis=1) / 2 * np.sin(pulsation * moving_s)
        angles = waves * _ease(moving_s / 2.0)
        angles[:, 0, 1] += _LEAN_RAD * (_ease(t - POSE_SPAN[1]) - _ease(t - LEAN_SPAN[1]))
        joints = product(skeleton.pose(pose), from_angles(angles, directions))
        joints[:, 0] = product(facing, joints[:, 0])
        return joints

    @lru_cache(maxsize=8)  # Every sensor asks for the same few sets of times.
    def frames_at(times: bytes) -> tuple[Array, Array]:
        joints = joints_at(np.frombuffer(times))
        return skeleton.orientations(joints), skeleton.bones(joints)[:, :, 1:].mean(axis=2)

    def motion_of(row: int) -> motions.Motion:
        return lambda t: (frames_at(t.tobytes())[0][:, row], frames_at(t.tobytes())[1][:, row])

    recordings, mountings = {}, {}
    for row, segment in zip(skeleton.tracked_rows, skeleton.tracked, strict=True):
        mounting = random.standard_normal(4)
        mountings[segment.name] = mounting = mounting / np.linalg.norm(mounting)
        recordings[segment.name] = simulate(
            motions.mounted(motion_of(row), rpy_rad=rotation.to_rpy(mounting)),
            duration_s,
            rate_hz,
            replace(sensor, gyro_bias=random.normal(0.0, GYRO_BIAS, 3)),
            seed=int(random.integers(2**31)),
        )
    t = recordings[skeleton.tracked[0].name].t
    return SimulatedBody(recordings, t, joints_at(t), mountings)


def walking(
    footprints: ArrayLike,
    start_s: float = 3.0,
    swing_s: float = 0.7,
    stance_s: float = 0.4,
    pitch_rad: float = 0.8,
    lift_m: float = 0.1,
) -> motions.Motion:
    """A foot that steps from each of `footprints`, rows of x, y, z and yaw, to the next."""
    prints = np.asarray(footprints, float)

    def pose(t: Array) -> tuple[Array, Array]:
        stride = np.clip((t - start_s) // (swing_s + stance_s), 0, len(prints) - 2).astype(int)
        share = np.clip((t - start_s - stride * (swing_s + stance_s)) / swing_s, 0.0, 1.0)
        place = prints[stride] + _ease(share)[:, None] * (prints[stride + 1] - prints[stride])
        arch = np.sin(np.pi * share)
        place[:, 2] += lift_m * arch**3
        pitch = pitch_rad * 1.5 * arch * np.sin(2 * np.pi * share)  # Toes down, then up.
        return rotation.from_rpy(np.stack([0.1 * pitch, pitch, place[:, 3]], axis=1)), place[:, :3]

    return pose


def _ease(share: Array) -> Array:
    """From 0 to 1 with the least jerk."""
    share = np.clip(share, 0.0, 1.0)
    return share**3 * (10.0 - 15.0 * share + 6.0 * share**2)
