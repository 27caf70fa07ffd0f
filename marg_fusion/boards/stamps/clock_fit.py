"""The line from a board's time, or its count of samples, to the host's time.

A sample can arrive late but never early, so the line is fitted under the arrivals: it is the edge
of their lower convex hull at the middle of the window (Moon, Skelly and Towsley 1999).
"""

import math
from collections import deque
from collections.abc import Iterable

Point = tuple[float, float]  # The board's time or count, and the arrival in host seconds.

_WINDOW_S = 240.0  # Long enough to see through USB batching, short enough to follow temperature.
_SHORTEST_BUCKET_S, _LONGEST_BUCKET_S = 0.005, 4.0
_BUCKETS_PER_SPAN = 16
_WORTH_REFITTING_S = 2e-4
_FEWEST_POINTS = 5


class ClockFit:
    """Keeps the earliest arrival of each bucket of time, so its size is bounded."""

    def __init__(self, rate: float, learn_after_s: float, rate_range: tuple[float, float]) -> None:
        self.rate = rate  # Host seconds per unit of the board's.
        self._learn_after_s = learn_after_s
        self._rate_range = rate_range
        self._points: deque[Point] = deque()
        self._anchor: Point = (0.0, 0.0)
        self._bucket_ends_s = -math.inf

    @property
    def span_s(self) -> float:
        return self._points[-1][1] - self._points[0][1] if self._points else 0.0

    def has_seen(self, span_s: float) -> bool:
        return len(self._points) >= _FEWEST_POINTS and self.span_s >= span_s

    def host_s(self, x: float) -> float:
        return self._anchor[1] + (x - self._anchor[0]) * self.rate

    def recent_rate(self) -> float:
        """The slope over the newer half of the points, free of `rate_range`."""
        (x0, y0), (x1, y1) = self._points[len(self._points) // 2], self._points[-1]
        return (y1 - y0) / (x1 - x0) if x1 > x0 else math.inf

    def add(self, x: float, arrival_s: float) -> None:
        points = self._points
        if arrival_s >= self._bucket_ends_s:
            points.append((x, arrival_s))
            while arrival_s - points[0][1] > _WINDOW_S:
                points.popleft()
            length_s = max(self.span_s / _BUCKETS_PER_SPAN, _SHORTEST_BUCKET_S)
            self._bucket_ends_s = arrival_s + min(length_s, _LONGEST_BUCKET_S)
            self._refit()
            return
        delay_s = arrival_s - self.host_s(x)
        if delay_s < points[-1][1] - self.host_s(points[-1][0]):
            points[-1] = (x, arrival_s)
            if delay_s < -_WORTH_REFITTING_S:
                self._refit()

    def shift(self, step_s: float) -> None:
        """Move the line, and keep what is known of its slope."""
        self._points = deque((x, y + step_s) for x, y in self._points)
        self._anchor = (self._anchor[0], self._anchor[1] + step_s)
        self._bucket_ends_s = -math.inf

    def forget(self) -> None:
        self._points.clear()
        self._bucket_ends_s = -math.inf

    def _refit(self) -> None:
        hull = _lower_hull(self._points)
        if len(hull) > 1 and self.span_s >= self._learn_after_s:
            middle = (hull[0][0] + hull[-1][0]) / 2
            right = next((i for i in range(1, len(hull)) if hull[i][0] >= middle), 1)
            (x0, y0), (x1, y1) = hull[right - 1], hull[right]
            if x1 > x0:
                low, high = self._rate_range
                self.rate = max(low, min((y1 - y0) / (x1 - x0), high))
        self._anchor = min(hull, key=lambda point: point[1] - point[0] * self.rate)


def _lower_hull(points: Iterable[Point]) -> list[Point]:
    hull: list[Point] = []
    for x, y in points:
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (x1 - x0) * (y - y0) > (y1 - y0) * (x - x0):
                break
            hull.pop()
        hull.append((x, y))
    return hull
