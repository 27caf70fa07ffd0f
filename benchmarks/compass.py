"""Absolute heading with a magnetometer, indoors and uncalibrated: the default filter against VQF.

The measures are those of data/compass/README.md in the shared data, which credits each source.
"""

import warnings
import zlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import vqf

from benchmarks.field import Drive, drives
from benchmarks.held_out import is_held_out
from marg_fusion import fuse, rotation
from marg_fusion.rotation import Array

MADE_UP_FIELD_UT = 50.0 * np.array([0.0, np.cos(np.radians(60)), -np.sin(np.radians(60))])
MADE_UP_NOISE_UT = 0.5
# Parts of the keys of the findings that are about the magnetometer.
FINDING_WORDS = {"mag", "field", "iron"}


@dataclass(frozen=True)
class Case:
    drive: Drive
    north_rad: float  # North's bearing in the truth's frame.
    scored: np.ndarray


class Result(NamedTuple):
    heading: float  # RMS, degrees.
    inside: float = np.nan  # Share of the scored samples inside the 95% bound.
    findings: frozenset[str] = frozenset()


def north_rad(drive: Drive, has_iron: bool = False) -> float:
    """As given, or else the bearing of the world-fixed field that fits the truth and readings."""
    if drive.declination_rad is not None:
        return drive.declination_rad
    truth, mag = drive.recording.truth, drive.recording.mag
    rows = np.isfinite(truth).all(axis=1) & np.isfinite(mag).all(axis=1)
    if has_iron:
        to_sensor = rotation.conjugate(truth[rows])
        by_field = np.stack([rotation.rotate(to_sensor, axis) for axis in np.eye(3)], axis=2)
        design = np.concatenate([by_field, np.broadcast_to(np.eye(3), by_field.shape)], axis=2)
        field = np.linalg.lstsq(design.reshape(-1, 6), mag[rows].ravel(), rcond=None)[0]
    else:
        field = np.median(rotation.rotate(truth[rows], mag[rows]), axis=0)
    return float(np.arctan2(field[0], field[1]))


def as_recorded(drive: Drive, has_iron: bool = False) -> Case:
    return Case(drive, north_rad(drive, has_iron), drive.scored)


def after_half_a_turn(drive: Drive) -> np.ndarray:
    """The scored samples from when the true headings first span 180°."""
    known = np.isfinite(drive.recording.truth).all(axis=1)
    yaw = np.unwrap(rotation.to_rpy(drive.recording.truth[known])[:, 2])
    has_turned = np.zeros(len(known), bool)
    has_turned[known] = np.maximum.accumulate(yaw) - np.minimum.accumulate(yaw) >= np.pi
    return drive.scored & has_turned


def with_made_up_field(drive: Drive, iron_share: float = 1.0, seed: int = 0) -> Case:
    """An even field seen through the truth, plus noise and hard iron in a random direction."""
    random = np.random.default_rng([seed, zlib.crc32(drive.name.encode())])
    iron = random.normal(size=3)
    iron *= iron_share * np.linalg.norm(MADE_UP_FIELD_UT) / np.linalg.norm(iron)
    field = rotation.rotate(rotation.conjugate(drive.recording.truth), MADE_UP_FIELD_UT)
    mag = field + iron + random.normal(0.0, MADE_UP_NOISE_UT, field.shape)
    changed = replace(drive, recording=replace(drive.recording, mag=mag))
    return Case(changed, 0.0, after_half_a_turn(drive))


def _recorded(pattern: str, folder: str, has_iron: bool = False) -> list[Case]:
    return [as_recorded(drive, has_iron) for drive in drives(pattern, folder)]


def _wheeled(held_out: bool) -> list[Case]:
    """Those that make half a turn."""
    chosen = (d for d in drives() if d.platform == "wheeled" and is_held_out(d.name) == held_out)
    return [case for case in map(with_made_up_field, chosen) if case.scored.any()]


# Each loads its cases when called.
GROUPS = {
    "malls": lambda: _recorded("malls-*", "compass"),
    "kok": lambda: _recorded("kok-*", "compass"),
    "boston": lambda: _recorded("boston-*_drive", "compass", has_iron=True),
    "phones_raw": lambda: _recorded("phones_raw-*", "compass", has_iron=True),
    "wid_mru": lambda: _recorded("wid_mru-*", "field"),
    "inertialnav": lambda: _recorded("inertialnav-*", "field"),
    "phones": lambda: _recorded("phones-*_nodist_*", "field"),
    "phones near magnets": lambda: _recorded("phones-*_dist_*", "field"),
    "wheeled, made-up iron": lambda: _wheeled(held_out=False),
    "husky, made-up iron": lambda: _wheeled(held_out=True),
}


def heading_errors_rad(orientation: Array, case: Case) -> Array:
    """At the scored samples, wrapped."""
    truth = case.drive.recording.truth[case.scored]
    w, _, _, z = rotation.multiply(orientation[case.scored], rotation.conjugate(truth)).T
    return (2 * np.arctan2(z, w) - case.north_rad + np.pi) % (2 * np.pi) - np.pi


def _rms_deg(angles_rad: Array) -> float:
    return float(np.degrees(np.sqrt(np.mean(angles_rad**2))))


def run(case: Case, **parameters: object) -> Result:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        estimate = fuse(*case.drive.recording.samples, **parameters)
    errors = heading_errors_rad(estimate.orientation, case)
    variance = estimate.covariance[case.scored, 2, 2] + case.drive.truth_error_rad**2
    keys = frozenset(f.key for f in estimate.findings if FINDING_WORDS & set(f.key.split("_")))
    return Result(_rms_deg(errors), float(np.mean(errors**2 < 3.84 * variance)), keys)


def run_vqf(case: Case) -> Result:
    """It gets the newest reading at every sample, and the first one before that."""
    t, gyro, accel, mag = case.drive.recording.samples
    is_read = np.isfinite(mag).all(axis=1)
    newest = np.maximum.accumulate(np.where(is_read, np.arange(len(t)), is_read.argmax()))
    peer = vqf.VQF((t[-1] - t[0]) / (len(t) - 1))
    orientation = peer.updateBatch(gyro, accel, mag[newest])["quat9D"]
    return Result(_rms_deg(heading_errors_rad(orientation, case)))


def mean(results: Iterable[Result]) -> Result:
    return Result(*np.mean([result[:2] for result in results], axis=0))


def finding_counts(results: Iterable[Result]) -> Counter[str]:
    """On how many runs each finding appears."""
    return Counter(key for result in results for key in result.findings)


def main() -> None:
    print(f"{'RMS heading error, degrees':<30}runs   ours    VQF  inside  runs with each finding")
    for label, load in GROUPS.items():
        cases = load()
        results = [run(case) for case in cases]
        ours, theirs = mean(results), mean(map(run_vqf, cases))
        mark = " *" * any(is_held_out(case.drive.name) for case in cases)
        counts = ", ".join(f"{key} {n}" for key, n in sorted(finding_counts(results).items()))
        print(
            f"{label + mark:<30}{len(cases):>4}{ours.heading:>7.1f}{theirs.heading:>7.1f}"
            f"{ours.inside:>8.0%}  {counts or 'none'}"
        )
    print("* Kept from tuning. Made-up iron is as large as the field; scored after half a turn.")


if __name__ == "__main__":
    main()
