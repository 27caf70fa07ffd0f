"""Random routes: what a vehicle is told to do, and what is done to it, over time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marg_fusion.rotation import Array

STARTS = ("parked", "under_way", "never_moves")
EVENTS = ("reversing", "ramp", "lift", "turntable", "carried")


@dataclass(frozen=True)
class Habits:
    """Pairs are ranges, from which one route draws one value."""

    speed_m_s: tuple[float, float]
    turn_rate_rad_s: tuple[float, float]
    ramp_s: float  # From one leg to the next.
    can_stop: bool = True
    turns_on_the_spot: bool = False
    goes_sideways: bool = False
    flies: bool = False


class Leg(NamedTuple):
    """What holds for a while. In a whole route, each is a series over time."""

    speed: Array | float = 0.0  # m/s forward
    sideways: Array | float = 0.0  # m/s to the left
    turn_rate: Array | float = 0.0  # rad/s
    slope: Array | float = 0.0  # rad, nose up
    # The wheels know nothing of the rest.
    climb: Array | float = 0.0  # m/s
    turned: Array | float = 0.0  # rad/s, by a turntable or by hand
    carried: Array | float = 0.0  # 1 in someone's arms
    in_lift: Array | float = 0.0  # 1 inside


Legs = Iterator[tuple[float, Leg]]  # Each with its length in seconds.


def route(
    t: Array, habits: Habits, start: str, stops: bool, event: str, random: np.random.Generator
) -> Leg:
    """Straights and corners. `event`, if it is one of `EVENTS`, comes once, a third of the way."""
    speed, rate = random.uniform(*habits.speed_m_s), random.uniform(*habits.turn_rate_rad_s)

    def legs() -> Legs:
        if start != "under_way":
            yield random.uniform(4, 15) + t[-1] * (start == "never_moves"), Leg()
        while True:
            yield from _block(habits, speed, rate, stops and habits.can_stop, random)

    times, values, now_s = [], [], 0.0
    ordinary, is_due = legs(), event in EVENTS
    while now_s <= t[-1] + habits.ramp_s:
        coming = [next(ordinary)]
        if is_due and now_s + coming[0][0] > t[-1] / 3:
            coming.extend(_event(event, speed, random))
            is_due = False
        for seconds, leg in coming:
            times += [now_s, now_s + seconds]
            values += [leg, leg]
            now_s += seconds + habits.ramp_s
    index = np.interp(t, times, np.arange(len(times)))
    share = index % 1
    eased = index - share + share**2 * (3 - 2 * share)
    return Leg(*(np.interp(eased, np.arange(len(times)), part) for part in np.array(values).T))


def _block(
    habits: Habits, speed: float, rate: float, stops: bool, random: np.random.Generator
) -> Legs:
    """A straight or a gentle curve, a corner, and perhaps a stop."""
    side = random.choice([-1.0, 1.0])
    curve = side * random.uniform(0.005, 0.05) * (random.random() < 0.2)
    climb = random.uniform(-1.5, 1.5) * habits.flies
    cruise = speed * random.uniform(0.7, 1.0)
    yield random.uniform(4, 20), Leg(cruise, turn_rate=curve, climb=climb)
    if habits.goes_sideways and random.random() < 0.6:
        yield random.uniform(3, 12), Leg(cruise * random.choice([0.0, 0.5]), side * 0.7 * cruise)
    on_the_spot = habits.turns_on_the_spot and random.random() < 0.4
    cornering = 0.0 if on_the_spot else speed * (0.5 if habits.can_stop else 0.85)
    yield random.uniform(0.5, 2.5) / rate, Leg(cornering, turn_rate=random.choice([-rate, rate]))
    if stops and random.random() < 0.4:
        yield random.uniform(3, 20), Leg()


def _event(event: str, speed: float, random: np.random.Generator) -> Legs:
    side, slow = random.choice([-1.0, 1.0]), min(speed / 2, 2.0)
    if event == "ramp":
        slope = side * random.uniform(0.05, 0.2)
        yield random.uniform(8, 25), Leg(speed / 2, slope=slope)
        return
    yield random.uniform(2, 8), Leg()
    if event == "reversing":
        yield random.uniform(5, 15), Leg(-slow)
        yield random.uniform(2, 6), Leg(-slow, turn_rate=0.25 * side)
    elif event == "lift":
        yield 3.0, Leg(slow, in_lift=1.0)
        yield random.uniform(10, 50), Leg(in_lift=1.0)
        yield random.uniform(8, 20), Leg(climb=side, in_lift=1.0)
        yield 5.0, Leg(in_lift=1.0)
        yield 3.0, Leg(slow)
    elif event == "turntable":
        yield random.uniform(15, 40), Leg(turned=side * random.uniform(0.03, 0.3))
    else:
        for _ in range(4):
            yield random.uniform(2, 6), Leg(turned=random.uniform(-0.6, 0.6), carried=1.0)
    yield random.uniform(3, 10), Leg()
