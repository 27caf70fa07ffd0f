"""The GNSS velocities of one interval, each matched with the IMU as it was when they were true."""

from math import inf, isnan
from typing import Final

import cython

from marg_fusion.filters.common.algebra import GRAVITY, add, blend, rotate, scaled, subtract
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector
from marg_fusion.filters.kalman.common.interval import Interval

MARKS: Final = 16
MARK_SPACING_S: Final = 0.059
LONGEST_DELAY_S: Final = 0.8


@cython.final
@cython.cclass
class VelocityReadings:
    delay_s: float  # What they are matched for; each filter allows for its own to first order.
    # On wheels the course is the heading, or its opposite.
    is_on_wheels: bool
    wheel_speed: float  # Zero if it is not known.
    wheel_axes: Matrix
    count: float
    force_density: float  # Of the vibration meanwhile, (m/s²)²·s.
    span_s: float  # That they stand for.
    # Means, in the world of the output.
    velocity: Vector
    has_climb: bool
    at_s: float  # When they were true, from the start of the interval.
    kick: Vector  # The interval's, up to then.
    acceleration: Vector
    # The last second: time and kick, both from the start of the interval.
    times_s: cython.double[MARKS]  # type: ignore[valid-type]
    kicks: cython.double[3 * MARKS]  # type: ignore[valid-type]
    newest: cython.int
    # The means of the last interval that had readings.
    last_velocity: Vector
    last_at_s: float
    last_kick: Vector

    def __init__(self) -> None:
        self.delay_s, self.newest = 0.0, 0
        self.times_s = [0.0 for _ in range(MARKS)]
        self.kicks = [0.0 for _ in range(3 * MARKS)]
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        """Take the past to have been at an even speed."""
        self.newest = MARKS - 1
        for slot in range(MARKS):
            at_s = (slot - MARKS) * MARK_SPACING_S
            self._set(slot, at_s, (0.0, 0.0, GRAVITY * at_s))
        self.last_velocity = self.last_kick = (0.0, 0.0, 0.0)
        self.last_at_s = -inf
        self._clear()

    @cython.cfunc
    def _clear(self) -> None:
        self.count = self.at_s = 0.0
        self.velocity = self.kick = self.acceleration = (0.0, 0.0, 0.0)
        self.has_climb = True

    @cython.cfunc
    def begin(self, last: Interval, correction: Quaternion) -> None:
        """Count from the end of the last interval, and turn as the output has."""
        for slot in range(MARKS):
            kick = rotate(correction, subtract(self._kick(slot), last.kick))
            self._set(slot, self.times_s[slot] - last.span_s, kick)
        if self.count > 0.0:
            self.last_velocity, self.last_at_s, self.last_kick = self.velocity, self.at_s, self.kick
        self.last_at_s -= last.span_s
        self.last_kick = rotate(correction, subtract(self.last_kick, last.kick))
        self._clear()

    @cython.cfunc
    def _set(self, slot: cython.int, at_s: float, kick: Vector) -> None:
        self.times_s[slot] = at_s
        self.kicks[3 * slot], self.kicks[3 * slot + 1], self.kicks[3 * slot + 2] = kick

    @cython.cfunc
    def _kick(self, slot: cython.int) -> Vector:
        return self.kicks[3 * slot], self.kicks[3 * slot + 1], self.kicks[3 * slot + 2]

    @cython.cfunc
    def follow(self, interval: Interval) -> None:
        if interval.span_s > self.times_s[self.newest] + MARK_SPACING_S:
            self.newest = (self.newest + 1) % MARKS
            self._set(self.newest, interval.span_s, interval.kick)

    @cython.cfunc
    def take(self, velocity: Vector, interval: Interval) -> None:
        at_s = interval.span_s - self.delay_s
        later: cython.int = self.newest
        earlier: cython.int = (later + MARKS - 1) % MARKS
        for _ in range(MARKS - 2):
            if self.times_s[earlier] <= at_s:
                break
            later, earlier = earlier, (earlier + MARKS - 1) % MARKS
        step_s = self.times_s[later] - self.times_s[earlier]
        force = scaled(subtract(self._kick(later), self._kick(earlier)), 1.0 / step_s)
        kick = add(self._kick(later), scaled(force, at_s - self.times_s[later]))

        self.has_climb = self.has_climb and not isnan(velocity[2])
        climb = velocity[2] if self.has_climb else 0.0
        self.count += 1.0
        weight = 1.0 / self.count
        self.velocity = blend(self.velocity, (velocity[0], velocity[1], climb), weight)
        self.at_s += weight * (at_s - self.at_s)
        self.kick = blend(self.kick, kick, weight)
        self.acceleration = blend(self.acceleration, add(force, (0.0, 0.0, -GRAVITY)), weight)
