"""From orientations to joints: the part of `JointSolver` that runs for each sample."""

from typing import Final

import cython

from marg_fusion.body.swing_twist import clamped
from marg_fusion.body.tables import put_quaternion, quaternion_at, vector_at
from marg_fusion.filters.common.algebra import conjugate, multiply
from marg_fusion.filters.common.shapes import FlagTable, OutputTable, Quaternion, Table

SILENCE_S: Final = 0.25  # A sensor without a sample for this long holds its joint.

# The columns of `links`, which has a row for each segment.
PARENT: Final = 0  # Its row, or -1.
SENSOR: Final = 1  # Its number, or -1.
IS_LIMITED: Final = 2
DIRECTION: Final = 3
LEAST: Final = 6
GREATEST: Final = 9
# These are quaternions. The segment's orientation is HEADING * its sensor's * UNMOUNTING.
HEADING: Final = 12
UNMOUNTING: Final = 16
HELD: Final = 20  # The joint while its sensor is silent.
WORLD: Final = 24  # Room for that orientation.
COLUMNS: Final = 28

# The rows of `flags`, which has a column for each sensor.
PRESENT: Final = 0
FRESH: Final = 1  # Its sample is new, and so worth holding.
NORTH: Final = 2


@cython.ccall
def fill_linkage(sensors: Table, flags: FlagTable, links: OutputTable, joints: OutputTable) -> None:
    """`sensors` and `joints` have a row of quaternions for each moment."""
    i: cython.Py_ssize_t
    k: cython.Py_ssize_t
    for i in range(sensors.shape[0]):
        for k in range(links.shape[0]):
            parent: cython.int = cython.cast(cython.int, links[k, PARENT])
            sensor: cython.int = cython.cast(cython.int, links[k, SENSOR])
            above: Quaternion = (1.0, 0.0, 0.0, 0.0)
            if parent >= 0:
                above = quaternion_at(links, parent, WORLD)
            joint: Quaternion = quaternion_at(links, k, HELD)
            if sensor >= 0 and flags[PRESENT, sensor]:
                world: Quaternion = quaternion_at(sensors, i, 4 * sensor)
                world = multiply(quaternion_at(links, k, HEADING), world)
                world = multiply(world, quaternion_at(links, k, UNMOUNTING))
                joint = multiply(conjugate(above), world)
                if flags[FRESH, sensor]:
                    put_quaternion(links, k, HELD, joint)
            else:
                world = multiply(above, joint)
            put_quaternion(links, k, WORLD, world)
            if links[k, IS_LIMITED] > 0.0:
                joint = clamped(
                    joint,
                    vector_at(links, k, DIRECTION),
                    vector_at(links, k, LEAST),
                    vector_at(links, k, GREATEST),
                )
            put_quaternion(joints, i, 4 * k, joint)
