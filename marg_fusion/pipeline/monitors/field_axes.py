"""Judges the magnetometer's axes against the gyro's, for the node, `fuse` and `doctor` alike.

If the sensor turned by R between readings m₁ and m₂, the right order of axes A and the hard iron c
make A m₂ - c = R (A m₁ - c). A few running sums give the least-squares miss of every order, each
with its own best c. Iron or an uneven field spoils them all alike, so the present order is blamed
only when another explains what it cannot.
"""

import itertools
from math import sqrt
from typing import Final

import cython
import numpy as np

from marg_fusion.filters.common.algebra import (
    add,
    component,
    conjugate,
    cross,
    dot,
    from_rotation_vector,
    multiply,
    subtract,
    to_matrix,
)
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector

_SIGNED = [
    np.eye(3)[list(order)] * np.array(signs)[:, None]
    for order in itertools.permutations(range(3))
    for signs in itertools.product((1.0, -1.0), repeat=3)
]
# The identity is first. The opposites are left out: the gyro cannot tell a field from its opposite.
ORDERS = np.array([order for order in _SIGNED if np.linalg.det(order) > 0])
_SOURCES = np.abs(ORDERS).argmax(axis=2).ravel().tolist()
_SIGNS = ORDERS.sum(axis=2).ravel().tolist()
ORDER_COUNT: Final = 24

WIDE_PAIR_COSINE: Final = 0.97  # Of half the turn between two readings: 28°.
NARROW_PAIR_COSINE: Final = 0.997  # 9°, which must do
LONGEST_PAIR_S: Final = 1.5  # after this long, or the gyro's bias would count for too much.
FEWEST_PAIRS: Final = 6
# Misfits are RMS misses, as a share of the field's change.
EXPLAINED_MISFIT: Final = 0.45  # An order with no more than this explains the field.
CLEAR_RATIO: Final = 2.0  # It rules out those that miss by this many times as much,
HARMLESS_MISFIT: Final = 0.03  # plus what soft iron or a crooked chip may add,
LUCKY_MISFIT: Final = 0.25  # plus this over the root of the number of pairs.


@cython.final
@cython.cclass
class FieldAxes:
    sources: cython.int[72]  # type: ignore[valid-type]
    signs: cython.double[72]  # type: ignore[valid-type]
    # Weighted sums over the pairs, with D = R - I:
    by_both: cython.double[81]  # type: ignore[valid-type]  # R[i, j] m₂[k] m₁[l]
    by_first: cython.double[27]  # type: ignore[valid-type]  # D[i, j] m₁[k]
    by_second: cython.double[27]  # type: ignore[valid-type]  # D[i, j] m₂[k]
    by_turn: cython.double[9]  # type: ignore[valid-type]  # D[i, j]
    sizes: float  # |m₁|² + |m₂|²
    changes: float  # |m₂ - m₁|²
    usual_change: float
    pairs: cython.longlong
    judged_pairs: cython.longlong
    origin: Vector  # Taken off each reading, so that strong iron costs no precision.
    first: Vector
    turn: Quaternion  # Since `first`.
    turn_s: float  # Negative while there is no first reading.
    is_wrong: bool
    explained_misfit: float

    def __init__(self, explained_misfit: float = EXPLAINED_MISFIT) -> None:
        self.explained_misfit = explained_misfit
        self.sources, self.signs = _SOURCES, _SIGNS
        self.by_both = [0.0 for _ in range(81)]
        self.by_first = [0.0 for _ in range(27)]
        self.by_second = [0.0 for _ in range(27)]
        self.by_turn = [0.0 for _ in range(9)]
        self.sizes = self.changes = self.usual_change = 0.0
        self.pairs = self.judged_pairs = 0
        self.origin = self.first = (0.0, 0.0, 0.0)
        self.turn = (1.0, 0.0, 0.0, 0.0)
        self.turn_s = -1.0
        self.is_wrong = False

    @cython.cfunc
    def interrupt(self) -> None:
        self.turn_s = -1.0

    @cython.cfunc
    def skip(self, turn_rad: Vector, span_s: float) -> None:
        """Follow a turn at whose end there is no reading."""
        if self.turn_s >= 0.0:
            self.turn = multiply(self.turn, from_rotation_vector(turn_rad))
            self.turn_s += span_s

    @cython.cfunc
    def take(self, field: Vector, turn_rad: Vector, span_s: float) -> None:
        """A reading, and the turn and the time since the one before."""
        if self.turn_s >= 0.0:
            self.skip(turn_rad, span_s)
            if self.turn[0] > WIDE_PAIR_COSINE and self.turn_s < LONGEST_PAIR_S:
                return
            if self.turn[0] < NARROW_PAIR_COSINE:
                if self.pairs == 0:
                    self.origin = self.first
                turn = to_matrix(conjugate(self.turn))
                self._add(subtract(self.first, self.origin), subtract(field, self.origin), turn)
        self.first, self.turn, self.turn_s = field, (1.0, 0.0, 0.0, 0.0), 0.0

    @cython.cfunc
    def _add(self, first: Vector, second: Vector, turn: Matrix) -> None:
        change = dot(subtract(second, first), subtract(second, first))
        if not change > 1e-200:
            return
        self.pairs += 1
        # A passing magnet changes the field far more than a turn does, and must not outvote it.
        usual = self.usual_change if self.pairs > 1 else change
        self.usual_change = usual + (min(change, 4.0 * usual) - usual) / min(self.pairs, 8)
        weight = 1.0 / (change + self.usual_change)
        self.sizes += weight * (dot(first, first) + dot(second, second))
        self.changes += weight * change
        i: cython.int
        j: cython.int
        k: cython.int
        for i in range(3):
            row: Vector = turn[0] if i == 0 else turn[1] if i == 1 else turn[2]
            for j in range(3):
                whole = weight * component(row, j)
                moved = whole - weight * (i == j)
                self.by_turn[3 * i + j] += moved
                for k in range(3):
                    at: cython.int = 9 * i + 3 * j + k
                    self.by_first[at] += moved * component(first, k)
                    self.by_second[at] += moved * component(second, k)
                    part = whole * component(second, k)
                    self.by_both[3 * at] += part * first[0]
                    self.by_both[3 * at + 1] += part * first[1]
                    self.by_both[3 * at + 2] += part * first[2]

    @cython.cfunc
    def judge(self, rival: "FieldAxes") -> None:
        """Bring `is_wrong` up to date, if the evidence has grown by a tenth.

        The orders of `rival`, which has had the same readings, compete too.
        """
        if self.pairs >= FEWEST_PAIRS and 10 * self.pairs > 11 * self.judged_pairs:
            self.judged_pairs = self.pairs
            present = self._misfit(0)
            self.is_wrong = present > self._widest_misfit(0.0) and (
                present > self._widest_misfit(min(self._least_misfit(), rival._least_misfit()))
            )

    def candidates(self) -> list[int]:
        """The places in ORDERS of those that are not ruled out."""
        if self.pairs < FEWEST_PAIRS:
            return list(range(ORDER_COUNT))
        widest = self._widest_misfit(self._least_misfit())
        orders = range(int(self.is_wrong), ORDER_COUNT)
        return [order for order in orders if self._misfit(order) <= widest]

    @cython.cfunc
    def _widest_misfit(self, least: float) -> float:
        if least > self.explained_misfit:
            return 1e300
        return CLEAR_RATIO * least + HARMLESS_MISFIT + LUCKY_MISFIT / sqrt(self.pairs)

    @cython.cfunc
    def _least_misfit(self) -> float:
        least = 1e300
        order: cython.int
        for order in range(ORDER_COUNT):
            least = min(least, self._misfit(order))
        return least

    @cython.cfunc
    def _misfit(self, order: cython.int) -> float:
        miss = self.sizes
        pull: Vector = (0.0, 0.0, 0.0)  # The sum of Dᵀ (A m₂ - R A m₁).
        i: cython.int
        j: cython.int
        for j in range(3):
            source, sign = self.sources[3 * order + j], self.signs[3 * order + j]
            for i in range(3):
                at: cython.int = 27 * i + 9 * j + 3 * self.sources[3 * order + i] + source
                miss -= 2.0 * sign * self.signs[3 * order + i] * self.by_both[at]
            row: cython.int = 9 * j + source
            column: cython.int = 3 * j + source
            pull = add(
                pull,
                (
                    sign * (self.by_second[row] + self.by_first[column]),
                    sign * (self.by_second[row + 3] + self.by_first[column + 9]),
                    sign * (self.by_second[row + 6] + self.by_first[column + 18]),
                ),
            )
        return sqrt(max(miss - self._explained_by_iron(pull), 0.0) / self.changes)

    @cython.cfunc
    def _explained_by_iron(self, pull: Vector) -> float:
        """pullᵀ N⁻¹ pull, where N is the sum of Dᵀ D = -D - Dᵀ."""
        # The ridge keeps the iron finite along an axis that the sensor never tilts.
        ridge = -1e-5 * (self.by_turn[0] + self.by_turn[4] + self.by_turn[8])
        xy, xz = -self.by_turn[1] - self.by_turn[3], -self.by_turn[2] - self.by_turn[6]
        yz = -self.by_turn[5] - self.by_turn[7]
        x: Vector = (ridge - 2.0 * self.by_turn[0], xy, xz)
        y: Vector = (xy, ridge - 2.0 * self.by_turn[4], yz)
        z: Vector = (xz, yz, ridge - 2.0 * self.by_turn[8])
        solved = (
            pull[0] * dot(pull, cross(y, z))
            + pull[1] * dot(pull, cross(z, x))
            + pull[2] * dot(pull, cross(x, y))
        )
        return solved / dot(x, cross(y, z))
