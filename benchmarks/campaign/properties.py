"""The five properties, each as checks of one scenario."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks.campaign import errors, windows
from benchmarks.campaign.blame import blamed
from benchmarks.campaign.errors import Errors
from benchmarks.campaign.scenario import Scenario
from benchmarks.campaign.source import NEVER, TOLERABLE, Fault
from marg_fusion.rotation import Array

PROPERTIES = ("no_harm", "near_vqf", "honest", "findings", "mounting")
# A limit is a factor on the other run's error, and a margin in degrees.
HARM_FACTOR, HARM_MARGIN = 1.2, {"tilt": 0.5, "heading": 3.0}
VQF_FACTOR, VQF_MARGIN = 1.5, {"tilt": 2.0, "heading": 10.0}
DEVIATIONS, HONESTY_MARGIN = 3.0, {"tilt": 2.0, "heading": 5.0}
LEAST_SCORED_S = 3.0
POOR_TRUTH_DEG = 2.0
NAMING_S = 20.0  # How long a fault must have been plain before a finding is due.


class Check(NamedTuple):
    property: str
    subject: str
    value: float  # RMS degrees; for findings, 1 if they are wrong.
    limit: float

    @property
    def is_broken(self) -> bool:
        return not self.value <= self.limit  # So is a NaN.


def checks(run: Scenario, **parameters: Any) -> list[Check]:
    """All that apply. `parameters` go to `fuse`."""
    ours = errors.ours(run, **parameters)
    found = [*near_vqf(run, ours), *honest(run, ours), *findings(run, ours)]
    for name in run.sources:
        fewer = run.without(name)
        found += no_worse("no_harm", f"{name} ", run, ours, fewer, errors.ours(fewer, **parameters))
    if run.mounting_rpy is not None:
        aligned = run.aligned()
        found += no_worse("mounting", "", run, ours, aligned, errors.ours(aligned, **parameters))
    return sorted(found, key=lambda check: PROPERTIES.index(check.property))


def no_worse(
    name: str, label: str, run: Scenario, ours: Errors, other: Scenario, theirs: Errors
) -> Iterator[Check]:
    """Than in `other`. Heading is compared only where both runs answer the same question."""
    pairs = {}
    if _are_enough(run, rows := windows.tilt_rows(run)):
        pairs["tilt"] = _rms(ours.tilt[rows]), _rms(theirs.tilt[rows])
    rows = windows.heading_rows(run) & windows.heading_rows(other)
    is_same_question = windows.north_known_s(other) < NEVER or (
        len(windows.north_sources(run)) == len(windows.north_sources(other))
    )
    if is_same_question and _are_enough(run, rows):
        pairs["heading"] = _heading_rms(run, ours, rows), _heading_rms(other, theirs, rows, run)
    for angle, (value, reference) in pairs.items():
        yield Check(name, label + angle, value, HARM_FACTOR * reference + HARM_MARGIN[angle])


def near_vqf(run: Scenario, ours: Errors) -> Iterator[Check]:
    theirs, pairs = errors.of_vqf(run), {}
    if _are_enough(run, rows := windows.tilt_rows(run)):
        pairs["tilt"] = _rms(ours.tilt[rows]), _rms(theirs.tilt[rows])
    if _are_enough(run, rows := windows.heading_rows(run)):
        value = _heading_rms(run, ours, rows)
        if "field" in run.sources and windows.north_known_s(run) < NEVER:
            reference = _heading_rms(run, theirs, rows)
        else:  # VQF has no north, so it is enough to drift no more than it does.
            drift, reference = (_drift_rms(run, each, rows) for each in (ours, theirs))
            value = min(value, drift)
            if "field" in run.sources:  # Nor is it held against us if a false north steadies it.
                unaided = _drift_rms(run, errors.of_vqf(run.without("field")), rows)
                reference = max(reference, unaided)
        pairs["heading"] = value, reference
    for angle, (value, reference) in pairs.items():
        limit = max(VQF_FACTOR * reference, reference + VQF_MARGIN[angle])
        yield Check("near_vqf", angle, value, limit)


def honest(run: Scenario, ours: Errors) -> Iterator[Check]:
    """Sample by sample, so that doubt at one time cannot excuse an error at another."""
    tilt_deviation, heading_deviation = ours.deviations
    if _are_enough(run, rows := windows.tilt_rows(run)):
        bound = DEVIATIONS * np.hypot(tilt_deviation[rows], run.motion.tilt_error_deg)
        yield Check("honest", "tilt", _rms(ours.tilt[rows], bound), HONESTY_MARGIN["tilt"])
    if _are_enough(run, rows := windows.honest_heading_rows(run)):
        bound = DEVIATIONS * np.hypot(heading_deviation[rows], run.motion.heading_error_deg)
        if windows.north_sources(run):
            beyond = _rms(ours.from_north[rows], bound + windows.north_error_deg(run)[rows])
        else:
            beyond = min(_rms((drift[rows] + 180) % 360 - 180, bound) for drift in ours.drifts)
        yield Check("honest", "heading", beyond, HONESTY_MARGIN["heading"])


def findings(run: Scenario, ours: Errors) -> Iterator[Check]:
    named = blamed([finding.key for finding in ours.estimate.findings])
    faults = {name: source.fault for name, source in run.sources.items()}
    faults |= {"gyro": run.gyro_fault, "accel": None}
    if run.recipe.mounting in ("aligned", "declared") and not run.recipe.path:
        faults["mounting"] = None
    end_s = run.motion.t[-1]
    # While a fault cannot be pinned on its source, any that disagrees with it may be suspected.
    is_open = any(f and f.from_s < f.told_s and f.told_s > end_s for f in faults.values())
    # So may all, beside a poor gyro or if they were made from a poor truth.
    is_open |= run.gyro_fault is TOLERABLE or run.motion.heading_error_deg >= POOR_TRUTH_DEG
    # The advice on a source may wait until a gyro or a mounting that was named has been set right.
    excused = set(run.sources) if "gyro" in named and run.recipe.gyro != "sound" else set()
    excused |= {"wheels"} if "mounting" in named and "mounting" not in faults else set()
    for name, fault in faults.items():
        if fault is None and not (is_open and name in run.sources):
            yield Check("findings", f"{name} blamed", float(name in named), 0.0)
        elif fault and name not in excused and _must_be_named(fault, end_s):
            yield Check("findings", f"{name} missed", float(name not in named), 0.0)


def _must_be_named(fault: Fault, end_s: float) -> bool:
    return fault.is_gross and fault.told_s + NAMING_S <= min(fault.until_s, end_s)


def _heading_rms(run: Scenario, errors: Errors, rows: Array, like: Scenario | None = None) -> float:
    """From north if the run shows it, less what the sources of `like` cannot know of it."""
    if windows.north_known_s(run) < NEVER:
        return _rms(errors.from_north[rows], windows.north_error_deg(like or run)[rows])
    return _drift_rms(run, errors, rows)


def _drift_rms(run: Scenario, errors: Errors, rows: Array) -> float:
    """The least, over each moment that a filter could fairly count from."""
    drifts = [drift[rows] for drift in errors.drifts]
    if windows.north_sources(run):  # It may have turned to a north, or back from one.
        later = errors.heading[rows]
        drifts.append(later - later[0])
    return min(map(_rms, drifts))


def _are_enough(run: Scenario, rows: Array) -> bool:
    return rows.sum() >= LEAST_SCORED_S * run.motion.rate_hz


def _rms(angles: Array, allowed: Array | float = 0.0) -> float:
    return float(np.sqrt(np.mean(np.maximum(np.abs(angles) - allowed, 0.0) ** 2)))
