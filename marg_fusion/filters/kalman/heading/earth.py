"""What a lane knows of the earth's field, and the magnetic north that follows from it."""

from math import atan2
from typing import Final

import cython

from marg_fusion.filters.common.algebra import PI, TINY, dot
from marg_fusion.filters.common.lanes.lane import FAULTY, FIELD, HEADING, Lane
from marg_fusion.filters.common.shapes import Vector
from marg_fusion.filters.kalman.heading.states import BEND_POWER, EARTH, PROBATION

STEEPEST_DIP: Final = 3.0  # Strength over the horizontal part.
LASTING_BEND: Final = 0.2  # Of the bend, what may be the same wherever the sensor has been,
UNSEEN_BEND_RAD: Final = 0.025  # and what may be so however even the field is.


@cython.cfunc
def earth_power(lane: Lane) -> float:
    """The square of its strength. Level turns leave its vertical part unknown, hence the dip."""
    x, y, z = lane.vector(EARTH)
    level = x * x + y * y + lane.errors.variance(EARTH) + lane.errors.variance(EARTH + 1)
    return min(level + z * z, STEEPEST_DIP**2 * level) + 1e-6


@cython.cfunc
def magnetic_lead_rad(lane: Lane) -> float:
    return lane.state[HEADING] + atan2(lane.state[EARTH], lane.state[EARTH + 1])


@cython.cfunc
def magnetic_variance(lane: Lane) -> float:
    errors, x, y = lane.errors, lane.state[EARTH], lane.state[EARTH + 1]
    level = x * x + y * y + TINY
    gradient: Vector = (y / level, -x / level, 0.0)
    variance = errors.variance(HEADING) + 2.0 * dot(gradient, errors.row(HEADING, EARTH))
    variance += errors.deviation(EARTH, gradient) ** 2
    variance += UNSEEN_BEND_RAD**2 + LASTING_BEND**2 * lane.notes[BEND_POWER] / level
    return min(variance, PI * PI / 3.0)


@cython.cfunc
def loosen_earth(lane: Lane, variance: float) -> None:
    """For a turn that the gyro missed. Unlike the heading, these states are linear in any turn."""
    x, y, _ = lane.vector(EARTH)
    lane.errors.widen(EARTH, 2, min(variance, 1.0) * (x * x + y * y))


@cython.cfunc
def is_disturbed(lane: Lane) -> bool:
    return lane.modes[FIELD] == FAULTY or lane.notes[PROBATION] > 0.0
