"""The real recordings, and what is known of each source. The shared data's READMEs credit them."""

from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.campaign.motion import Motion
from benchmarks.held_out import is_held_out
from benchmarks.shared_data import SHARED
from marg_fusion import rotation
from marg_fusion.recordings import read_recording
from marg_fusion.recordings.recording import Reference
from marg_fusion.rotation import Array

PATTERNS = ("field/*/*.npz", "robots/*/*.npz", "compass/*/*.npz", "broad/*.mat")
NOT_SCORED = ("boston-2024_circles",)  # It is there for `calibrate`.
# Folders whose sensors have x forward, so that a given heading has a meaning.
VEHICLE_FOLDERS = ("car", "wheeled", "multirotor", "fixed_wing", "marine")
# Their truth is a heading alone, which shares the gyro: it can judge only a run with the field.
HEADING_ONLY = ("malls", "boston")
HEADING_ERROR_DEG = {"husky": 10.0}  # Where the truth's heading is weaker than its tilt.
BROAD_ERROR_DEG = 0.5
POOR_GYROS = ("gimbal", "crazyflie")
SLIPPING_WHEELS = ("turtlebot3", "f1tenth")
_IRON = ("boston", "phones_raw", "gimbal", "attached_magnet")
_CLEAN = ("undisturbed", "tapping", "vibration")


def source_of(path: Path) -> str:
    return "broad" if path.suffix == ".mat" else path.stem.partition("-")[0]


@cache
def catalogue(held_out: bool) -> dict[str, list[Path]]:
    """The files of each source; empty without the shared data."""
    files = defaultdict(list)
    for pattern in PATTERNS:
        for path in sorted(SHARED.glob(f"data/{pattern}")):
            if is_held_out(path.stem) == held_out and path.stem not in NOT_SCORED:
                files[source_of(path)].append(path)
    return dict(files)


def own_field(path: Path) -> str:
    """Outside the laboratory, a field always has some fault that a finding may rightly name."""
    if any(word in path.stem for word in _IRON):
        return "recorded_iron"
    return "recorded_clean" if any(word in path.stem for word in _CLEAN) else "recorded"


@cache
def whole(path: Path) -> Motion:
    if path.suffix == ".mat":
        trial = read_recording(path)
        arrays = {name: getattr(trial, name) for name in ("t", "gyro", "accel", "mag", "truth")}
        arrays |= {"truth_error_deg": np.array(BROAD_ERROR_DEG), "declination_deg": np.array(0.0)}
    else:
        with np.load(path) as file:
            arrays = {name: np.array(file[name], float) for name in file}
    arrays = {name: values for name, values in arrays.items() if np.isfinite(values).any()}
    source, error_deg = source_of(path), arrays.pop("truth_error_deg").item()
    declination_rad = 0.0
    if "declination_deg" in arrays:
        declination_rad = np.radians(arrays.pop("declination_deg").item())
    elif "mag" in arrays:
        has_iron = own_field(path) == "recorded_iron"
        declination_rad = _bearing_of_field(arrays["truth"], arrays["mag"], has_iron)
    arrays["t"] = arrays["t"] - arrays["t"][0]
    if np.isnan(arrays["truth"]).mean() > 0.5:  # It comes in bursts, which a lower rate would miss.
        arrays["truth"] = Reference(arrays["t"], arrays["truth"]).at(arrays["t"], np.inf)
    return Motion(
        **arrays,
        activity=_activity(arrays["t"], arrays["gyro"], arrays["accel"]),
        declination_rad=declination_rad,
        tilt_error_deg=np.inf if source in HEADING_ONLY else error_deg,
        heading_error_deg=HEADING_ERROR_DEG.get(source, error_deg),
    )


def _bearing_of_field(truth: Array, mag: Array, has_iron: bool) -> float:
    """Of the world-fixed field that fits the truth and the readings."""
    known = np.isfinite(truth[:, 0] + mag[:, 0])
    truth, mag = truth[known], mag[known]
    field = np.median(rotation.rotate(truth, mag), axis=0)
    if has_iron:
        axes = np.stack([rotation.rotate(rotation.conjugate(truth), a) for a in np.eye(3)], -1)
        model = np.concatenate([axes, np.broadcast_to(np.eye(3), axes.shape)], axis=-1)
        field = np.linalg.lstsq(model.reshape(-1, 6), mag.ravel(), rcond=None)[0]
    return float(np.arctan2(field[0], field[1]))


def _activity(t: Array, gyro: Array, accel: Array) -> Array:
    """1 in each second in which the readings vary more than those of a sensor at rest."""
    second = t.astype(int)
    count = np.maximum(np.bincount(second), 1)

    def variance(values: Array) -> Array:
        return np.bincount(second, values**2) / count - (np.bincount(second, values) / count) ** 2

    rate, force = (sum(map(variance, readings.T)) for readings in (gyro, accel))
    return ((rate > 0.01**2) | (force > 0.15**2))[second].astype(float)
