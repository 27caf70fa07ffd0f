"""The recordings with ground truth, and the filters from PyPI that ours are compared with."""

import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import imufusion
import numpy as np
import vqf

from benchmarks.shared_data import SHARED
from marg_fusion import fuse, rotation
from marg_fusion.analysis.scoring import Score, score
from marg_fusion.recordings import Recording, read_recording
from marg_fusion.rotation import Array

Runner = Callable[[Recording], Array]  # A recording to its orientations (N, 4), sensor to ENU.


def data_folder() -> Path:
    folder = SHARED / "data"
    if not folder.is_dir():
        sys.exit(f"no recordings in {folder}; set MARG_FUSION_SHARED to the folder above data/")
    return folder


def broad_trials() -> dict[str, Recording]:
    """BROAD (Laidig, Caruso, Cereatti and Seel 2021), by name."""
    return {path.stem: read_recording(path) for path in sorted(data_folder().glob("broad/*.mat"))}


def repoimu_trials() -> dict[str, Recording]:
    """The moving trials of RepoIMU (Szczęsna et al. 2016), by name."""
    paths = sorted(data_folder().glob("repoimu/*.csv"))
    return {path.stem: read_recording(path) for path in paths if "Static" not in path.stem}


def ours(name: str, **parameters: object) -> Runner:
    return lambda recording: fuse(*recording.samples, filter=name, **parameters).orientation


def _period_s(recording: Recording) -> float:
    """The peers take no stamps, so they get the mean step."""
    return float(recording.t[-1] - recording.t[0]) / (len(recording.t) - 1)


def run_vqf(recording: Recording) -> Array:
    """VQF at its defaults."""
    result = vqf.VQF(_period_s(recording)).updateBatch(*recording.samples[1:])
    return result["quat6D" if recording.mag is None else "quat9D"]


def run_offline_vqf(recording: Recording) -> Array:
    """VQF's smoother, which is not causal."""
    return vqf.offlineVQF(*recording.samples[1:], _period_s(recording))["quat9D"]


def run_imufusion(recording: Recording) -> Array:
    """Gain 0.5, rejection at 10° for up to 5 s, bias on. It has no batch call."""
    rate_hz = 1.0 / _period_s(recording)
    ahrs, bias = imufusion.Ahrs(), imufusion.Bias()
    ahrs.set_settings(
        imufusion.AhrsSettings(
            sample_rate=rate_hz,
            convention=imufusion.CONVENTION_NWU,
            gain=0.5,
            gyroscope_range=2000.0,
            acceleration_rejection=10.0,
            magnetic_rejection=10.0,
            rejection_timeout=5.0,
        )
    )
    bias.set_settings(imufusion.BiasSettings(sample_rate=rate_hz))
    readings = zip(
        np.degrees(recording.gyro),
        recording.accel / rotation.STANDARD_GRAVITY,
        recording.mag / np.linalg.norm(recording.mag[0]),
        strict=True,
    )
    nwu = [ahrs.update(bias.update(g), a, m).get_quaternion() for g, a, m in readings]
    return rotation.multiply(rotation.from_rpy((0.0, 0.0, np.pi / 2)), nwu)


PEERS: dict[str, Runner] = {"vqf": run_vqf, "imufusion": run_imufusion}


def mean_score(run: Runner, trials: Iterable[Recording]) -> Score:
    """BROAD's measure: each trial's RMS error while it moves, with no alignment; then the mean."""
    scores = [score(run(trial), trial.truth, trial.moving) for trial in trials]
    return Score(*np.mean(scores, axis=0).tolist())


def seconds_per_sample(runners: dict[str, Runner], trial: Recording, rounds: int = 7) -> dict:
    """Each runner's best CPU time. They take turns, so that a busy spell slows them alike."""
    best = dict.fromkeys(runners, np.inf)
    for _ in range(rounds):
        for name, run in runners.items():
            start = time.process_time()
            run(trial)
            best[name] = min(best[name], (time.process_time() - start) / len(trial.t))
    return best
