"""What the tests of bodies share."""

from dataclasses import replace
from functools import cache

import numpy as np

from marg_fusion import rotation
from marg_fusion.body import read_skeleton
from marg_fusion.body.skeleton import Skeleton
from marg_fusion.recordings import Recording
from marg_fusion.recordings.bags import messages
from marg_fusion.recordings.bags.writer import writing_bag
from marg_fusion.simulation import bodies

SPANS = {"pose_span": bodies.POSE_SPAN, "lean_span": bodies.LEAN_SPAN}
START_NS = 1_700_000_000 * 10**9
STEEL = (2e-5, 0.0, 1e-5)  # T


@cache
def simulated(name="arm", duration_s=20.0, pose="n_pose", seed=0):
    skeleton = read_skeleton(name)
    return skeleton, bodies.simulate_body(skeleton, duration_s, pose=pose, seed=seed)


def changed(skeleton, **by_name):
    return Skeleton(tuple(replace(s, **by_name.get(s.name, {})) for s in skeleton.segments))


def rms_deg(joints, truth):
    """For each segment."""
    return np.degrees(np.sqrt(np.mean(rotation.angle_between(joints, truth) ** 2, axis=0)))


def worst_deg(joints, body, from_s=bodies.MOVING_FROM_S, first_segment=0):
    later = body.t >= from_s
    return rms_deg(joints[later], body.joints[later])[first_segment:].max()


def without_mag(recordings):
    return {name: replace(recording, mag=None) for name, recording in recordings.items()}


def with_field(recordings, name, added=(0.0, 0.0, 0.0), turn_rad=0.0, span=(0.0, np.inf)):
    """The world's field at that sensor is turned about the vertical and added to, in that span."""
    one = recordings[name]
    world = rotation.rotate(
        rotation.multiply(rotation.about_vertical(turn_rad), one.truth), one.mag
    )
    bent = rotation.rotate(rotation.conjugate(one.truth), world + added)
    inside = (one.t >= span[0]) & (one.t < span[1])
    return recordings | {name: replace(one, mag=np.where(inside[:, None], bent, one.mag))}


def rows_of(recording, kept):
    return Recording(*(None if part is None else part[kept] for part in recording.samples))


def write_suit_bag(path, recordings, namespaces=("",)):
    series = []
    for namespace in namespaces:
        for name, one in recordings.items():
            stamps, topic = START_NS + one.exact_stamps_ns(), f"{namespace}/{name}/imu"
            series.append(messages.imu(f"{topic}/data_raw", stamps, name, one.gyro, one.accel))
            series.append(messages.magnetic_field(f"{topic}/mag", stamps, name, one.mag))
    with writing_bag(path) as bag:
        bag.write(*series)
    return path
