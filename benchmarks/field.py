"""Vehicles and carried sensors, without a magnetometer: the default filter against VQF.

The measures are those of data/field/README.md in the shared data. That and data/robots/README.md
credit each source.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import vqf

from benchmarks import peers
from marg_fusion import Estimate, fuse, rotation
from marg_fusion.recordings import Recording
from marg_fusion.rotation import Array

SETTLING_S = 5.0
WORSE_DEG = 5.0
# The folders of the data, and what a user would give as `platform` for each.
PLATFORMS = {
    "car": "ground",
    "wheeled": "ground",
    "multirotor": "multirotor",
    "fixed_wing": "fixed_wing",
    "handheld": "handheld",
}
BAD_MAGNETOMETERS = ("comma", "gimbal")
# Roll, pitch and yaw of the sensor on the vehicle, in degrees, which the filter is not told.
MOUNTINGS = {
    "x forward": [(0, 0, 0)],
    "turned by 20 to 70°": [(0, 0, 20), (0, 0, -45), (0, 0, 70)],
    "turned by 90°": [(0, 0, 90)],
    "on its side": [(90, 0, 0), (0, 90, 0), (90, 0, 90)],
    "askew": [(25, -40, 130)],
}


@dataclass(frozen=True)
class Drive:
    platform: str
    name: str
    recording: Recording
    truth_error_rad: float
    aids: dict[str, Array]
    declination_rad: float | None = None

    @property
    def source(self) -> str:
        return self.name.partition("-")[0]

    @property
    def scored(self) -> np.ndarray:
        t = self.recording.t
        return np.isfinite(self.recording.truth).all(axis=1) & (t > t[0] + SETTLING_S)


class Result(NamedTuple):
    """Degrees, and shares of the scored samples."""

    tilt: float
    heading: float
    tilt_inside: float = np.nan
    heading_inside: float = np.nan
    tilt_deviation: float = np.nan
    jump: float = np.nan


def drives(pattern: str = "*", folder: str = "field") -> list[Drive]:
    """The other folders are "robots" and "compass"."""
    found = []
    for path in sorted(peers.data_folder().glob(f"{folder}/*/{pattern}.npz")):
        with np.load(path) as file:
            arrays = {key: np.ascontiguousarray(file[key], float) for key in file}
        columns = (arrays.get(key) for key in ("t", "gyro", "accel", "mag", "truth"))
        error_rad = np.radians(arrays["truth_error_deg"].item())
        aids = {key: arrays[key] for key in ("speed", "turn_rate", "velocity") if key in arrays}
        declination_deg = arrays.get("declination_deg")
        north = None if declination_deg is None else np.radians(declination_deg.item())
        recording = Recording(*columns)
        found.append(Drive(path.parent.name, path.stem, recording, error_rad, aids, north))
    return found


def turned(drive: Drive, rpy_deg: tuple[float, float, float]) -> Drive:
    """As if the sensor had been mounted with this roll, pitch and yaw. The aids stay the same."""
    mounting = rotation.from_rpy(np.radians(rpy_deg))
    matrix, (t, *sensors) = rotation.single_to_matrix(mounting), drive.recording.samples
    readings = (None if values is None else values @ matrix for values in sensors)
    truth = rotation.multiply(drive.recording.truth, mounting)
    return replace(drive, recording=Recording(t, *readings, truth))


def with_sound_magnetometer(chosen: Iterable[Drive]) -> list[Drive]:
    return [d for d in chosen if d.recording.mag is not None and d.source not in BAD_MAGNETOMETERS]


def errors_rad(orientation: Array, drive: Drive) -> tuple[Array, Array]:
    """Tilt, and heading less its first value, at the scored samples."""
    rows = drive.scored
    w, x, y, z = rotation.multiply(
        orientation[rows], rotation.conjugate(drive.recording.truth[rows])
    ).T
    heading = np.unwrap(2 * np.arctan2(z, w))
    return 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z)), heading - heading[0]


def _rms_deg(angles_rad: Array) -> float:
    return float(np.degrees(np.sqrt(np.mean(angles_rad**2))))


def largest_jump_deg(estimate: Estimate, recording: Recording) -> float:
    """The largest step of the output that the gyro does not explain."""
    t, q = recording.t, estimate.orientation
    turn = (recording.gyro - estimate.gyro_bias)[1:] * np.diff(t)[:, None]
    expected = rotation.multiply(q[:-1], rotation.from_rotation_vector(turn))
    return float(
        np.degrees(rotation.angle_between(expected, q[1:])[t[1:] > t[0] + SETTLING_S]).max()
    )


def run(drive: Drive, use_mag: bool = False, **parameters: object) -> Result:
    t, gyro, accel, mag = drive.recording.samples
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        estimate = fuse(t, gyro, accel, mag if use_mag else None, **parameters)
    tilt, heading = errors_rad(estimate.orientation, drive)
    covariance, truth_variance = estimate.covariance[drive.scored], drive.truth_error_rad**2
    tilt_variance = covariance[:, 0, 0] + covariance[:, 1, 1]
    return Result(
        _rms_deg(tilt),
        _rms_deg(heading),
        np.mean(tilt**2 < 3 * (tilt_variance + truth_variance)),
        np.mean(heading**2 < 3.84 * (covariance[:, 2, 2] + truth_variance)),
        _rms_deg(np.sqrt(tilt_variance)),
        largest_jump_deg(estimate, drive.recording),
    )


def run_vqf(drive: Drive, use_mag: bool = False) -> Result:
    t, gyro, accel, mag = drive.recording.samples
    peer = vqf.VQF((t[-1] - t[0]) / (len(t) - 1))
    if use_mag:  # It takes zeros for no reading.
        orientation = peer.updateBatch(gyro, accel, np.nan_to_num(mag))["quat9D"]
    else:
        orientation = peer.updateBatch(gyro, accel)["quat6D"]
    return Result(*map(_rms_deg, errors_rad(orientation, drive)))


def heading_limit_deg(drive: Drive) -> float:
    """Beyond this, heading is badly worse than both VQF's and plain Madgwick's."""
    plain = run(drive, filter="madgwick", rest_bias=False)
    return max(run_vqf(drive).heading, plain.heading) + WORSE_DEG


def by_source(chosen: Iterable[Drive], runner: Callable[[Drive], Result]) -> dict:
    """Each source's results, as an array with a row for each recording."""
    rows = defaultdict(list)
    for drive in chosen:
        rows[drive.platform, drive.source].append(runner(drive))
    return {key: np.array(values) for key, values in rows.items()}


def summary(ours: dict, theirs: dict, platform: str) -> Result:
    """Ratios to VQF for the two errors; the tilt deviation as a multiple of the error."""
    keys = [key for key in ours if key[0] == platform]
    means, peer = (np.array([table[key].mean(axis=0) for key in keys]) for table in (ours, theirs))
    ratios = np.exp(np.log(means[:, :2] / peer[:, :2]).mean(axis=0))
    deviation = np.exp(np.log(means[:, 4] / means[:, 0]).mean())
    jump = max(ours[key][:, 5].max() for key in keys)
    return Result(*ratios, *means[:, 2:4].mean(axis=0), deviation, jump)


def print_sources(ours: dict, theirs: dict) -> None:
    print(f"{'RMS error, degrees':<26}   tilt    VQF  heading    VQF  inside: tilt heading  jump")
    for key, rows in ours.items():
        r, peer = Result(*rows.mean(axis=0)), theirs[key].mean(axis=0)
        print(
            f"{' '.join(key):<26}{r.tilt:>7.2f}{peer[0]:>7.2f}{r.heading:>9.1f}{peer[1]:>7.1f}"
            f"{r.tilt_inside:>14.0%}{r.heading_inside:>8.0%}{rows[:, 5].max():>6.1f}"
        )


def print_platforms(label: str, ours: dict, theirs: dict) -> None:
    print(f"\n{label:<18}{'ratio to VQF':>16}{'inside 95%':>16}{'deviation':>11}{'jump':>6}")
    print(" " * 18 + f"{'tilt':>8}{'heading':>8}" * 2 + f"{'over error':>11}")
    for platform in dict.fromkeys(key[0] for key in ours):
        r = summary(ours, theirs, platform)
        print(
            f"{platform:<18}{r.tilt:>8.2f}{r.heading:>8.2f}{r.tilt_inside:>8.0%}"
            f"{r.heading_inside:>8.0%}{r.tilt_deviation:>11.1f}{r.jump:>5.1f}°"
        )


def mounted_ratio(chosen: list[Drive], mountings: list, theirs: dict, **parameters: str) -> float:
    """Tilt over VQF's, which no mounting changes: the geometric mean over sources and mountings."""
    ratios = []
    for rpy_deg in mountings:
        ours = by_source((turned(d, rpy_deg) for d in chosen), lambda d: run(d, **parameters))
        ratios += [rows[:, 0].mean() / theirs[key][:, 0].mean() for key, rows in ours.items()]
    return float(np.exp(np.log(ratios).mean()))


def print_mountings(everything: list[Drive], theirs: dict) -> None:
    columns = {
        "cars, aeroplanes": (("car", "fixed_wing"), "auto"),
        "cars as ground": (("car",), "ground"),
        "wheeled": (("wheeled",), "auto"),
        "multirotors": (("multirotor",), "auto"),
    }
    print(f"\n{'Tilt ratio, undeclared':<22}" + "".join(f"{label:>18}" for label in columns))
    for label, mountings in MOUNTINGS.items():
        ratios = (
            mounted_ratio(
                [d for d in everything if d.platform in kinds], mountings, theirs, platform=platform
            )
            for kinds, platform in columns.values()
        )
        print(f"{label:<22}" + "".join(f"{ratio:>18.2f}" for ratio in ratios))


def print_worse(everything: list[Drive]) -> None:
    limits = [heading_limit_deg(drive) for drive in everything]
    print(f"\nHeading over {WORSE_DEG:g}° worse than both VQF and plain Madgwick")
    for name in ("kalman", "madgwick", "wiener"):
        headings = (run(drive, filter=name).heading for drive in everything)
        worse = [
            f"{drive.name} ({heading:.0f}° for {limit - WORSE_DEG:.0f}°)"
            for drive, heading, limit in zip(everything, headings, limits, strict=True)
            if heading > limit
        ]
        print(f"{name}: {', '.join(worse) or 'none'}")


def print_smoothed(everything: list[Drive]) -> None:
    gains = np.array([np.subtract(run(d, smooth=True)[:2], run(d)[:2]) for d in everything])
    for column, label in enumerate(("tilt", "heading")):
        worst = everything[gains[:, column].argmax()].name
        print(
            f"smoothed less causal {label}: mean {gains[:, column].mean():+.2f}°, "
            f"worst {gains[:, column].max():+.2f}° ({worst})"
        )


def main() -> None:
    everything = drives()
    theirs, ours = by_source(everything, run_vqf), by_source(everything, run)
    print_sources(ours, theirs)
    print_platforms("platform auto", ours, theirs)
    given = by_source(everything, lambda drive: run(drive, platform=PLATFORMS[drive.platform]))
    print_platforms("platform given", given, theirs)
    print_mountings(everything, theirs)
    print("\nOther kinds of robot")
    robots = drives(folder="robots")
    print_sources(by_source(robots, run), by_source(robots, run_vqf))
    print_worse(everything)
    print("\nWith the magnetometer")
    sound = with_sound_magnetometer(everything)
    print_sources(
        by_source(sound, lambda drive: run(drive, use_mag=True)),
        by_source(sound, lambda drive: run_vqf(drive, use_mag=True)),
    )
    print()
    print_smoothed(everything)


if __name__ == "__main__":
    main()
