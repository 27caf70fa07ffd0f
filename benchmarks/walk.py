"""Foot paths on real feet: against Vicon (Wagstaff et al. 2019), and around closed loops."""

import warnings

import numpy as np

from benchmarks.shared_data import SHARED
from marg_fusion.body import foot_path
from marg_fusion.recordings import read_recording


def vicon_trials():
    return sorted((SHARED / "data/foot/vicon").glob("*.npz"))


def errors_m(file):
    """The mean horizontal distance from Vicon after the best turn or mirror; the last height's."""
    trial = np.load(file)
    found = foot_path(trial["t"], trial["gyro"], trial["accel"]).position
    true = trial["position"] - trial["position"][0]
    ours, theirs = (path[:, 0] + 1j * path[:, 1] for path in (found, true))
    across = min(
        np.abs(way * np.exp(1j * np.angle(np.vdot(way, theirs))) - theirs).mean()
        for way in (ours, ours.conj())
    )
    return across, abs(found[-1, 2] - true[-1, 2])


def loops():
    for file in sorted((SHARED / "data/foot/loops").glob("*.npz")):
        loop = np.load(file)
        yield file.stem, foot_path(loop["t"], loop["gyro"], loop["accel"])
    if (file := SHARED / "data/gait/short_walk.csv").exists():
        yield "x-io", foot_path(*read_recording(file).samples)


def main():
    if not (files := vicon_trials()):
        print("walk: skipped, for want of the recordings")
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the foot never rests")
        errors = np.array([errors_m(file) for file in files])
    is_kept = np.arange(len(files)) % 3 == 2  # In order of time, and so across the gaits.
    for label, part in (("tuned on", errors[~is_kept]), ("kept from tuning", errors[is_kept])):
        (across, height), (worst_across, worst_height) = part.mean(axis=0), part.max(axis=0)
        print(
            f"{len(part)} trials {label}: {across:.3f} m across (worst {worst_across:.2f}), "
            f"{height:.3f} m in height at the end (worst {worst_height:.2f})"
        )
    for name, walk in loops():
        closure_m = np.linalg.norm(walk.position[-1])
        print(f"{name}: {walk.distance_m:.1f} m long, closes to {closure_m:.3f} m")


if __name__ == "__main__":
    main()
