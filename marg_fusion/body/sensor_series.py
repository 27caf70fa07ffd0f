"""One sensor of a body, fused over a whole recording."""

import numpy as np
from numpy.typing import NDArray

from marg_fusion.body.fields import CHECK_PERIOD_S, Fields, is_reading, level_fields
from marg_fusion.body.sensor_filters import FilterRecipe
from marg_fusion.body.stretch import Stretch
from marg_fusion.errors import InputError
from marg_fusion.recordings.recording import Recording
from marg_fusion.rotation import Array

_DAY_S = 86400.0


def plausible(t: Array) -> NDArray[np.bool_]:
    """False for a wild stamp, such as the zeros that some drivers begin with."""
    finite = t[np.isfinite(t)]
    return np.abs(t - (np.sort(finite)[len(finite) // 2] if len(finite) else 0.0)) < _DAY_S


class SensorSeries:
    """It is fused at once, and again for each thing that the pose or the other sensors reveal."""

    def __init__(self, name: str, recording: Recording, recipe: FilterRecipe) -> None:
        self._recipe = recipe
        self._samples = recording.t, recording.gyro, recording.accel
        self._bias: Array | None = None
        self._stretches: dict[tuple[float, float], Stretch] = {}
        mag = recording.mag if self._recipe.uses_mag else None
        estimate = self._recipe.create().run(*self._samples, mag)
        self._mag = np.full_like(recording.gyro, np.nan) if mag is None else mag
        # A walker travels as a vehicle does, but needs no advice on mounting.
        self.findings = tuple(each for each in estimate.findings if each.key != "mounting")

        has_started = np.logical_or.accumulate(np.abs(recording.accel).sum(axis=1) > 0.0)
        usable = np.flatnonzero(plausible(recording.t) & has_started)
        self.t, first = np.unique(recording.t[usable], return_index=True)
        if len(self.t) == 1 and len(usable) > 1:
            raise InputError(
                f"the stamps of {name} do not advance, so it cannot be matched with the other "
                "sensors; for a bag, give --use-bag-time"
            )
        self._rows = usable[first]
        self.orientation = estimate.orientation[self._rows]
        self._biases = estimate.gyro_bias[self._rows]
        self._with_field = np.flatnonzero(is_reading(self._mag)[self._rows])
        self.north_from_s = float(self.t[self._with_field].min(initial=np.inf))

    def during(self, start_s: float, stop_s: float) -> Stretch:
        if (span := (start_s, stop_s)) not in self._stretches:
            inside = self._inside(*span)
            readings = (part[self._rows[inside]] for part in (*self._samples[1:], self._mag))
            stretch = self._recipe.stretch(self.t[inside], self.orientation[inside], *readings)
            self._stretches[span] = stretch
        return self._stretches[span]

    def declare_rest(self, pose: Stretch) -> None:
        inside = self._inside(pose.t[0], pose.t[-1])
        if pose.has_other_bias(self._biases[inside][-1]):
            self._bias = pose.mean_rate
            self._fuse(self._mag)

    def fields(self, t: Array) -> Fields:
        """The latest at each time, unless that is stale."""
        if not len(self._with_field):
            return np.full(len(t), np.nan, complex)
        latest = self._with_field[np.searchsorted(self.t[self._with_field], t, "right") - 1]
        mag = self._recipe.field(self._mag[self._rows[latest]])
        is_fresh = (np.abs(t - self.t[latest]) < CHECK_PERIOD_S) & (t >= self.north_from_s)
        return np.where(is_fresh, level_fields(self.orientation[latest], mag), np.nan)

    def withhold_field(self, t: Array, doubted: NDArray[np.bool_]) -> None:
        """From each time in `t` that is `doubted`, until the next."""
        if self._recipe.can_coast and doubted.any():
            checks = np.maximum(np.searchsorted(t, self._samples[0], "right") - 1, 0)
            self._fuse(np.where(doubted[checks, None], np.nan, self._mag))

    def _inside(self, start_s: float, stop_s: float) -> slice:
        return slice(np.searchsorted(self.t, start_s), np.searchsorted(self.t, stop_s, "right"))

    def _fuse(self, mag: Array) -> None:
        estimate = self._recipe.create(self._bias).run(*self._samples, mag)
        self.orientation = estimate.orientation[self._rows]
        self._stretches.clear()
