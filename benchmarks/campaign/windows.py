"""The samples at which a scenario can fairly be scored."""

from collections.abc import Iterable

import numpy as np

from benchmarks.campaign.recipe import SOURCES
from benchmarks.campaign.scenario import Scenario
from benchmarks.campaign.source import NEVER, Fault, Source
from benchmarks.field import SETTLING_S
from marg_fusion.rotation import Array

GRACE_S = 10.0  # From the first evidence to the right answer.
_MOVE_TILT = ("wheels", "velocity")


def north_sources(run: Scenario) -> list[Source]:
    """Those that claim to give north, whether or not they do."""
    return [source for name, source in run.sources.items() if name != "wheels"]


def north_known_s(run: Scenario) -> float:
    return _after_grace(min((source.north_s for source in north_sources(run)), default=NEVER))


def tilt_rows(run: Scenario) -> Array:
    rows = _judged(run) & np.isfinite(run.motion.tilt_error_deg)
    for fault in _faults(run, _MOVE_TILT):
        rows &= ~_hides(run.motion.t, fault.from_s, fault.told_s)
    return rows


def heading_rows(run: Scenario) -> Array:
    """Not while the output may rightly be waiting for north, or turning to it."""
    rows, sound_s = _judged(run), _sound_north_s(run)
    for fault in _faults(run):
        told_s = min(fault.told_s, max(fault.doubted_s, sound_s))
        rows &= ~_hides(run.motion.t, fault.from_s, told_s)
    if (known_s := north_known_s(run)) < NEVER:
        return rows & (run.motion.t >= known_s)
    # A velocity may give north at any moment, on less evidence than is asked for here.
    velocity = run.sources.get("velocity")
    return rows & (velocity is None or bool(velocity.fault and velocity.fault.until_s == NEVER))


def honest_heading_rows(run: Scenario) -> Array:
    """Doubt is due sooner than a right answer: as soon as a sound source disagrees."""
    rows, sound_s = _judged(run), _sound_north_s(run)
    for fault in _faults(run):
        rows &= ~_hides(run.motion.t, fault.from_s, min(fault.told_s, fault.doubted_s, sound_s))
    return rows


def north_error_deg(run: Scenario) -> Array:
    """At each sample, what even the best source so far cannot know of north."""
    sources = north_sources(run)
    errors = np.full(len(run.motion.t), max(source.north_error_deg for source in sources))
    for source in sources:
        later = run.motion.t >= _after_grace(source.north_s)
        errors[later] = np.minimum(errors[later], source.north_error_deg)
    return errors


def _after_grace(north_s: float) -> float:
    return north_s + GRACE_S * (north_s > 0)


def _sound_north_s(run: Scenario) -> float:
    return min((each.north_s for each in north_sources(run) if not each.fault), default=NEVER)


def _faults(run: Scenario, names: Iterable[str] = SOURCES) -> list[Fault]:
    return [each.fault for name, each in run.sources.items() if each.fault and name in names]


def _judged(run: Scenario) -> Array:
    """With a gyro that is wrong, only the findings are."""
    has_truth = np.isfinite(run.motion.truth[:, 0])
    return (run.motion.t > SETTLING_S) & has_truth & (run.recipe.gyro == "sound")


def _hides(t: Array, from_s: float, told_s: float) -> Array:
    return (t >= from_s) & (t < told_s + GRACE_S) & (told_s > from_s)
