"""A velocity from successive positions, for receivers that publish only NavSatFix.

It is the mean over a span, and so is late by half of that, which the filter estimates with the
receiver's own delay. Spans do not overlap: shared noise would pass for acceleration.
"""

import math

from marg_fusion.pipeline.aids.topics.messages import Message

NO_FIX = "the receiver has no fix"
UNSTAMPED = "a fix needs a stamp that advances"
SPARSE = "fixes over 1.5 s apart give no velocity; set the receiver to 1 Hz or more"

_STATUS_NO_FIX = -1
_WORST_VARIANCE = 400.0  # m²
_NEW_SOLUTION = 4.0  # A variance that changes by this factor comes with a step in position.
_SHORTEST_SPAN_S = 0.35  # Evens out the noise of positions and stamps.
_LONGEST_SPAN_S = 1.5  # The filter follows a delay of about half this.
# WGS 84
_EQUATOR_M = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


class FixTrack:
    def __init__(self) -> None:
        self._start: Message | None = None  # Of the present span.
        self._last: Message | None = None

    def follow(self, fix: Message) -> tuple[float, ...] | str:
        """East, north and up in m/s; or what is wrong; or empty if there is none yet."""
        start, last = self._start, self._last
        if not _is_usable(fix):
            self._start = self._last = None
            return NO_FIX
        self._last = fix
        if last and fix.values[:2] == last.values[:2]:
            return ""  # Sent again, or held by a receiver that stands or has lost its fix.
        self._start = fix
        if not (start and last):
            return ""
        step_s, span_s = _seconds(last, fix), _seconds(start, fix)
        if step_s == 0.0 or step_s > _LONGEST_SPAN_S:
            return SPARSE if step_s else UNSTAMPED
        if step_s < 0.0 or span_s > _LONGEST_SPAN_S or _differ(fix, last):
            return ""
        if span_s < _SHORTEST_SPAN_S:
            self._start = start
            return ""
        return _velocity(start, fix, span_s)


def _seconds(start: Message, end: Message) -> float:
    return ((end.stamp_ns or 0) - (start.stamp_ns or 0)) / 1e9


def _is_usable(fix: Message) -> bool:
    latitude, longitude, _ = fix.values
    is_on_earth = abs(latitude) < 90.0 and abs(longitude) <= 360.0 and bool(latitude or longitude)
    is_vague = any(one < 0.0 or one > _WORST_VARIANCE for one in fix.variances[:2])
    return fix.status != _STATUS_NO_FIX and is_on_earth and not is_vague


def _differ(fix: Message, other: Message) -> bool:
    """As an RTK solution and a plain one do."""
    low, high = sorted((fix.variances[0], other.variances[0]))
    return fix.status != other.status or high > _NEW_SOLUTION * low


def _velocity(start: Message, end: Message, span_s: float) -> tuple[float, float, float]:
    north_deg, east_deg, up_m = (b - a for a, b in zip(start.values, end.values, strict=True))
    latitude = math.radians(end.values[0])
    squeeze = 1.0 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    normal_m = _EQUATOR_M / math.sqrt(squeeze)
    east_m = math.radians(math.remainder(east_deg, 360.0)) * normal_m * math.cos(latitude)
    north_m = math.radians(north_deg) * normal_m * (1.0 - _ECCENTRICITY_SQUARED) / squeeze
    has_climb = up_m != 0.0 and math.isfinite(up_m) and 0.0 <= end.variances[2] <= _WORST_VARIANCE
    return east_m / span_s, north_m / span_s, up_m / span_s if has_climb else math.nan
