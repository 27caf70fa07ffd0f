"""Give each of a topic's readings to one IMU sample: the first that is not earlier than it."""

import numpy as np

from marg_fusion.recordings.recording import Stamps

JUMP_NS = 250_000_000  # A step back of more than this begins a new run of stamps.
_OTHER_CLOCK_NS = 250_000_000
FARTHEST_NS = 5_000_000_000  # A stamp further than this from its neighbours' means nothing.


def pair(imu_ns: Stamps, mag_ns: Stamps, samples_before: Stamps) -> tuple[Stamps, int]:
    """For each reading, the index of its sample, which is len(imu_ns) if that is yet to come.

    `samples_before` counts the samples recorded ahead of each reading. Where the stamps cannot be
    compared, that order decides, as it would live. Also returns the magnetometer's offset in ns if
    it is on another clock, and else 0.
    """
    by_arrival = np.clip(samples_before, 0, len(imu_ns))
    if not len(imu_ns) or not len(mag_ns):
        return by_arrival, 0
    after, before = np.minimum(by_arrival, len(imu_ns) - 1), np.maximum(by_arrival - 1, 0)
    is_nearer = np.abs(mag_ns - imu_ns[before]) < np.abs(mag_ns - imu_ns[after])
    neighbour = np.where(is_nearer, before, after)
    offset_ns = mag_ns - imu_ns[neighbour]

    steps = np.diff(imu_ns)
    among = (samples_before > 0) & (samples_before < len(imu_ns))
    usual_ns = int(np.median(offset_ns[among])) if among.any() else 0
    if abs(usual_ns) > _OTHER_CLOCK_NS + (np.median(steps) if len(steps) else 0):
        return by_arrival, usual_ns

    unwrapped = rising(imu_ns)
    by_stamp = np.searchsorted(np.maximum.accumulate(unwrapped), unwrapped[neighbour] + offset_ns)
    by_stamp = np.where(offset_ns == 0, neighbour, by_stamp)  # Right even when stamps repeat.
    return np.where(np.abs(offset_ns) < FARTHEST_NS, by_stamp, by_arrival), 0


def rising(stamp_ns: Stamps) -> Stamps:
    """A time from zero that never leaps or rewinds, and matches the stamps between their jumps."""
    steps = np.diff(stamp_ns)
    is_jump = (steps < -JUMP_NS) | (steps > FARTHEST_NS)
    return np.concatenate([[0], np.cumsum(np.where(is_jump, 2 * FARTHEST_NS, steps))])
