"""The per-sample part of a live body: each sensor's last samples, and their matching by time."""

from math import fabs, hypot, inf, nan
from typing import Any, Final

import cython

from marg_fusion.body.fields import CHECK_PERIOD_S, LARGEST_FIELD
from marg_fusion.body.linkage import FRESH, NORTH, PRESENT, SILENCE_S
from marg_fusion.body.stretch import POSE_S
from marg_fusion.body.tables import put_quaternion, put_vector, quaternion_at, vector_at
from marg_fusion.filters.common.algebra import norm, rotate, subtract, transform
from marg_fusion.filters.common.shapes import FlagTable, Matrix, OutputTable, Quaternion, Vector

LONGEST_LAG_S: Final = 0.1  # The others wait no longer than this for a sensor's sample.
LONGEST_HISTORY: Final = 8192  # POSE_S at 4 kHz.

# The columns of a history. Time is the first; the readings are raw.
ORIENTATION: Final = 1
GYRO: Final = 5
ACCEL: Final = 8
MAG: Final = 11
WIDTH: Final = 14

# Rows of a roster's flags, after those of `linkage`.
MISSED: Final = 3  # It has missed samples. Late ones, as from a stalled link, are not missed.
OUT_OF_STEP: Final = 4  # It sends, but its stamps are far off.
FLAG_ROWS: Final = 5


@cython.cclass
class Feed:
    """Keeps the last POSE_S seconds in a ring; a subclass gives it more room by `_grow`."""

    pipeline: object
    ring: OutputTable
    oldest: int
    count: int
    mag_matrix: Matrix
    mag_offset: Vector
    latest_t: float
    heard_s: float
    is_fresh: bool
    has_missed: bool
    has_field: bool
    is_north_false: bool
    withholds_field: bool

    def __init__(self, ring: OutputTable) -> None:
        self.ring, self.oldest, self.count = ring, 0, 0
        self.latest_t = self.heard_s = -inf
        self.is_fresh = self.has_missed = self.has_field = False
        self.is_north_false = self.withholds_field = False

    def _connect(self, pipeline: Any, mag_matrix: Any, mag_offset: Any) -> None:
        self.pipeline, self.mag_matrix, self.mag_offset = pipeline, mag_matrix, mag_offset

    def _treat_field(self, is_withheld: bool, is_north_false: bool) -> None:
        self.withholds_field, self.is_north_false = is_withheld, is_north_false

    def step(self, t: float, readings: Any, field: Any) -> None:
        """Take gx, gy, gz, ax, ay, az, and a field that is three NaNs if there is no new one."""
        pipeline: Any = self.pipeline
        gx, gy, gz, ax, ay, az = readings
        mx, my, mz = field
        if self.withholds_field:
            pipeline.step(t, gx, gy, gz, ax, ay, az, nan, nan, nan)
        else:
            pipeline.step(t, gx, gy, gz, ax, ay, az, mx, my, mz)
        if not pipeline.started:
            return
        row: int = self._new_row(t)
        self.ring[row, 0] = t
        put_quaternion(self.ring, row, ORIENTATION, pipeline.outputs()[0])
        put_vector(self.ring, row, GYRO, (gx, gy, gz))
        put_vector(self.ring, row, ACCEL, (ax, ay, az))
        put_vector(self.ring, row, MAG, (mx, my, mz))
        if fabs(t - self.latest_t) > SILENCE_S:
            self.has_missed = True
        self.latest_t, self.is_fresh = t, True
        if not self.has_field:
            self.has_field = pipeline.readings()[2] is not None

    def has_sent(self, t: float, since_s: float) -> bool:
        """Whether its samples reach to about `t`, and one came after `since_s`."""
        return fabs(self.latest_t - t) < SILENCE_S and self.heard_s > since_s

    def _extent(self) -> tuple[Any, Any]:
        return self.oldest, self.count

    def _move_to(self, ring: OutputTable) -> None:
        """A copy of the ring, which begins with the oldest row."""
        self.ring, self.oldest = ring, 0

    def _grow(self) -> None:
        raise NotImplementedError

    @cython.final
    @cython.cfunc
    def _row(self, age: int) -> int:
        return (self.oldest + self.count - 1 - age) % self.ring.shape[0]

    @cython.final
    @cython.cfunc
    def _new_row(self, t: float) -> int:
        while self.count > 0 and (
            fabs(t - self.ring[self.oldest, 0]) > POSE_S or self.count == LONGEST_HISTORY
        ):
            self.oldest = (self.oldest + 1) % self.ring.shape[0]
            self.count -= 1
        if self.count == self.ring.shape[0]:
            self._grow()
        self.count += 1
        return self._row(0)

    @cython.final
    @cython.cfunc
    def nearest(self, t: float) -> Quaternion:
        """The orientation nearest to `t`."""
        if self.count == 0:
            return 1.0, 0.0, 0.0, 0.0
        age: int = 0
        while age + 1 < self.count and (
            self.ring[self._row(age), 0] + self.ring[self._row(age + 1), 0] >= 2.0 * t
        ):
            age += 1
        return quaternion_at(self.ring, self._row(age), ORIENTATION)

    @cython.final
    @cython.cfunc
    def level_field(self) -> tuple[float, float]:
        """The horizontal and vertical parts of its latest field; NaN if that is stale or false."""
        age: int
        for age in range(self.count if self.has_field and not self.is_north_false else 0):
            row: int = self._row(age)
            if self.latest_t - self.ring[row, 0] > CHECK_PERIOD_S:
                break
            raw: Vector = vector_at(self.ring, row, MAG)
            if 0.0 < norm(raw) < LARGEST_FIELD:
                field: Vector = transform(self.mag_matrix, subtract(raw, self.mag_offset))
                x, y, z = rotate(quaternion_at(self.ring, row, ORIENTATION), field)
                return hypot(x, y), z
        unknown: float = nan
        return unknown, unknown


@cython.final
@cython.cclass
class Roster:
    """Fills a column of `flags`, and a quaternion in the one row of `sensors`, for each feed."""

    feeds: list[Feed]
    flags: FlagTable
    sensors: OutputTable
    t: float

    def __init__(self, feeds: Any, flags: FlagTable, sensors: OutputTable) -> None:
        self.feeds, self.flags, self.sensors, self.t = feeds, flags, sensors, -inf

    def gather(self, now_s: float) -> float:
        """The latest time that all sensors have reached, or NaN if that is old."""
        feed: Feed
        k: int
        has_news: bool = False
        for k in range(len(self.feeds)):
            feed = self.feeds[k]
            if feed.is_fresh:
                feed.heard_s, feed.is_fresh, has_news = now_s, False, True
            self.flags[PRESENT, k] = now_s - feed.heard_s < SILENCE_S
        if not has_news:
            return nan
        middle: float = self._median_stamp()
        t: float = middle
        for k in range(len(self.feeds)):
            feed = self.feeds[k]
            if self.flags[PRESENT, k] and feed.latest_t > middle - LONGEST_LAG_S:
                t = min(t, feed.latest_t)
        if self.t - SILENCE_S < t <= self.t:
            return nan
        self.t = t
        for k in range(len(self.feeds)):
            feed = self.feeds[k]
            is_far: bool = fabs(feed.latest_t - middle) > POSE_S
            put_quaternion(self.sensors, 0, 4 * k, feed.nearest(inf if is_far else t))
            self.flags[FRESH, k] = feed.heard_s == now_s if is_far else feed.latest_t >= t
            self.flags[NORTH, k] = feed.has_field and not feed.is_north_false
            self.flags[OUT_OF_STEP, k] = is_far and self.flags[PRESENT, k] > 0
            self.flags[MISSED, k], feed.has_missed = feed.has_missed, False
        return t

    def fill_fields(self, fields: OutputTable) -> None:
        feed: Feed
        k: int
        for k in range(len(self.feeds)):
            feed = self.feeds[k]
            fields[k, 0] = fields[k, 1] = nan
            if self.flags[PRESENT, k]:
                fields[k, 0], fields[k, 1] = feed.level_field()

    @cython.cfunc
    def _median_stamp(self) -> float:
        """Of the sensors that are present; the later one, if two share the middle."""
        feed: Feed
        other: Feed
        k: int
        j: int
        for k in range(len(self.feeds)):
            feed = self.feeds[k]
            earlier: int = 0
            later: int = 0
            present: int = 0
            for j in range(len(self.feeds) if self.flags[PRESENT, k] else 0):
                other = self.feeds[j]
                if self.flags[PRESENT, j]:
                    present += 1
                    earlier += other.latest_t < feed.latest_t
                    later += other.latest_t > feed.latest_t
            if 2 * earlier <= present and 2 * later < present:
                return feed.latest_t
        return nan
