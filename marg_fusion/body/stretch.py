"""One sensor during a pose or a lean."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Final

import numpy as np
from numpy.typing import NDArray

from marg_fusion import rotation
from marg_fusion.body.fields import is_reading, level_fields
from marg_fusion.errors import InputError
from marg_fusion.rotation import Array

POSE_S: Final = 2.0  # Of a pose whose span is not given.
SHORTEST_POSE_S = 1.0
STILL_DEG = 3.0  # A standing person sways by one or two,
SWAY_DEG = 0.5  # and ends a pose about this far from where it began.
LARGEST_BIAS = 0.1  # rad/s; more is taken for a turn, unless the field shows otherwise.
_FEWEST_SAMPLES = 5
_LARGEST_READING = 1e4


@dataclass(frozen=True)
class Stretch:
    t: Array
    orientation: Array  # By its filter.
    gyro: Array  # The three readings are calibrated, but may be bad.
    accel: Array
    mag: Array

    @cached_property
    def is_long_enough(self) -> bool:
        # Samples fall short of the span that was asked for by up to two periods.
        t = self.t[self._good]
        return len(t) >= _FEWEST_SAMPLES and float(np.ptp(t)) >= 0.8 * SHORTEST_POSE_S

    @cached_property
    def held(self) -> Array:
        return rotation.mean_orientation(self.orientation)

    @cached_property
    def field(self) -> complex:
        """As `level_fields` gives it; NaN without a reading."""
        rows = is_reading(self.mag)
        return complex(
            level_fields(self.held, np.median(self.mag[rows], axis=0)) if rows.any() else np.nan
        )

    @cached_property
    def knows_north(self) -> bool:
        return not np.isnan(self.field)

    @cached_property
    def mean_rate(self) -> Array:
        return self.gyro[self._good].mean(axis=0)

    def has_other_bias(self, bias: Array) -> bool:
        """Whether this rest refutes a filter's `bias`, which may well be the better figure."""
        turn_rad = np.linalg.norm(self.mean_rate - bias) * np.ptp(self.t)
        return bool(np.degrees(turn_rad) > SWAY_DEG)

    def stray_deg(self) -> float:
        """At most how far it left its mean place. No filter is asked: it may lack the bias."""
        t, rates = self.t[self._good], self.gyro[self._good] - self.mean_rate
        turns = np.cumsum(rates, axis=0) * np.ptp(t) / len(t)
        unsteady_rad = np.linalg.norm(turns - turns.mean(axis=0), axis=1).max()
        # The steady part of the rate is bias, but for what gravity and the field confirm.
        steady_rate, reach_s = float(np.linalg.norm(self.mean_rate)), np.ptp(t) / 2
        is_suspect = np.degrees(np.hypot(unsteady_rad, steady_rate * reach_s)) > STILL_DEG
        if is_suspect and (self.knows_north or steady_rate < LARGEST_BIAS):
            steady_rate = min(steady_rate, self._witnessed_rate())
        return float(np.degrees(np.hypot(unsteady_rad, steady_rate * reach_s)))

    def _witnessed_rate(self) -> float:
        """The faster turn of up and of east, from the first half to the second."""
        halves = np.array_split(np.flatnonzero(self._good), 2)
        ups = [self.accel[half].mean(axis=0) for half in halves]
        mags = [self.mag[half][is_reading(self.mag[half])].sum(axis=0) for half in halves]
        turn_rad = max(
            np.arctan2(np.linalg.norm(np.cross(first, second)), first @ second)
            for first, second in (ups, np.cross(mags, ups))
        )
        return float(turn_rad / (np.ptp(self.t) / 2))

    @cached_property
    def _good(self) -> NDArray[np.bool_]:
        return np.abs(np.hstack([self.gyro, self.accel])).max(axis=1) < _LARGEST_READING


def still_stretches(pose: Mapping[str, Stretch]) -> dict[str, Stretch]:
    """Those that are long enough for a pose. InputError if none is, or if the body moved."""
    usable = {name: stretch for name, stretch in pose.items() if stretch.is_long_enough}
    if not usable:
        raise InputError(
            f"no sensor has {SHORTEST_POSE_S:g} s of samples in the pose; check that they are "
            "sending, and hold it for longer"
        )
    strays = {name: stretch.stray_deg() for name, stretch in usable.items()}
    moved = sorted((name for name in usable if strays[name] > STILL_DEG), key=lambda n: -strays[n])
    if moved:
        worst = ", ".join(f"{name} by {strays[name]:.1f}°" for name in moved[:3])
        raise InputError(
            f"the body moved during the pose ({worst}; at most {STILL_DEG:g}° is allowed). Hold "
            "still, and try again"
        )
    return usable
