"""What `calibrate` makes of ordinary drives, flights and walks, as recorded and with iron added.

The error is the RMS heading of the corrected field under the true attitude, so no filter's own
learning of iron is in it. It is taken on the run that was fitted. Where no declination is given,
north is that of the readings as recorded, so curing their own bias counts as an error.
data/field/README.md and data/compass/README.md in the shared data credit each source.
"""

import warnings
import zlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks.compass import GROUPS, Case
from benchmarks.held_out import is_held_out
from marg_fusion import rotation
from marg_fusion.analysis.sensor.calibration_fits import calibrate
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.pipeline.configuration.settings import correction

SOURCES = ("boston", "phones_raw", "wid_mru", "inertialnav", "phones", "malls", "kok")
LARGEST_STRETCH = 0.12


class Outcome(NamedTuple):
    before_deg: float
    after_deg: float
    is_changed: bool
    is_refused: bool


def with_iron(case: Case) -> Case:
    """Hard iron as large as the readings, in a random direction, and random soft iron."""
    recording, random = (
        case.drive.recording,
        np.random.default_rng(zlib.crc32(case.drive.name.encode())),
    )
    hard = random.normal(size=3)
    hard *= np.nanmedian(np.linalg.norm(recording.mag, axis=1)) / np.linalg.norm(hard)
    stretch = random.uniform(-LARGEST_STRETCH, LARGEST_STRETCH, (3, 3)) / 2
    mag = recording.mag @ (np.eye(3) + stretch + stretch.T) + hard
    return replace(case, drive=replace(case.drive, recording=replace(recording, mag=mag)))


def compass_error_deg(case: Case, parameters: dict[str, Any]) -> float:
    recording = case.drive.recording
    rows = case.scored & np.isfinite(recording.mag).all(axis=1)
    matrix, offset = correction(Readings(recording, parameters).values, "mag")
    field = rotation.rotate(recording.truth[rows], (recording.mag[rows] - offset) @ matrix.T)
    errors = np.angle((field[:, 1] + 1j * field[:, 0]) * np.exp(-1j * case.north_rad))
    return float(np.degrees(np.sqrt(np.mean(errors**2))))


def run(case: Case, **options: Any) -> Outcome:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = calibrate(Readings(case.drive.recording, {}), ["mag"], **options)
    errors = (compass_error_deg(case, parameters) for parameters in ({}, found.changes))
    return Outcome(*errors, bool(found.changes), bool(found.refusals))


def main() -> None:
    print(f"{'Heading, degrees':<26}runs  before   after  worst change  changed  refused")
    for source in SOURCES:
        cases = GROUPS[source]()
        mark = " *" * is_held_out(cases[0].drive.name)
        for label, chosen in ((source, cases), ("  with iron added", map(with_iron, cases))):
            before, after, changed, refused = np.array([run(case) for case in chosen]).T
            print(
                f"{label + mark:<26}{len(cases):>4}{before.mean():>8.1f}{after.mean():>8.1f}"
                f"{(after - before).max():>+14.1f}{changed.sum():>9.0f}{refused.sum():>9.0f}",
                flush=True,
            )
    print("* Kept from tuning.")


if __name__ == "__main__":
    main()
