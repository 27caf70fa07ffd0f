"""Pairs of magnetometer readings, with the filter's attitude at each, and a model that links them.

A reading is m = A Rᵀ b + h, with soft iron A, hard iron h and the world's field b (Kok and Schön
2016). Only seconds lie between the readings of a pair, so b need not hold for longer, nor the
heading in R. Without b, that leaves m₂ - h = A R₂ᵀ R₁ A⁻¹ (m₁ - h). It is linear in h, which
therefore needs no starting guess.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from marg_fusion import fuse, rotation
from marg_fusion.analysis.sensor.readings import Readings, Unsupported
from marg_fusion.rotation import Array

APART_S = (0.25, 32.0)
LEAST_TURN_RAD = 0.15  # Within a pair.
AVERAGED_S, AVERAGED_RAD = 0.25, 0.15  # At most. A mean over that turn is 0.1% short.
CANDIDATES = 50_000
PAIRS = 1500
FEWEST_PAIRS = 50
INDEPENDENT_PAIRS = 100  # What they are worth against the prior, since they share their errors.
MOST_STEPS = 20

# The unknowns: h, the parts of log A, and the field's delay (s) and heading's drift (rad/s), which
# would otherwise pass for iron. Turns about z alone show LEVEL_SOFT, and not the rest of SOFT.
HARD, LEVEL_SOFT, SOFT, TIMING = range(3), range(3, 7), range(3, 11), range(11, 13)
PRIOR = np.array([*[100.0] * len(HARD), *[0.1] * len(SOFT), 0.1, 0.02])  # One deviation.


@dataclass(frozen=True)
class Solution:
    """In the frame and unit of `TurnedPairs`."""

    x: Array
    misfit: float  # A pair's typical miss.
    size_misfit: float  # Its part along the field, to which no error in attitude adds.


def soft_iron(x: Array) -> Array:
    """A, of determinant 1."""
    oval, skew, zx, zy, xz, yz, flat, turn = x[SOFT]
    return expm(
        np.array(
            [[flat + oval, skew - turn, xz], [skew + turn, flat - oval, yz], [zx, zy, -2 * flat]]
        )
    )


class TurnedPairs:
    """Vectors are in `frame`, whose z is the axis that the sensor mostly turns about, and in
    `unit`, which is about the size of the part of the field that turns."""

    def __init__(self, readings: Readings) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Faults are for `doctor` to name.
            estimate = fuse(readings.time.t, readings.gyro, readings.accel)
        q = estimate.orientation
        signs = np.cumprod(np.where(np.sum(q[1:] * q[:-1], axis=1) < 0.0, -1.0, 1.0))
        self._t, self._parts = readings.time.t, np.ascontiguousarray(q.T * np.append(1.0, signs))
        t = readings.fresh_field[0]
        rows = self._choose(t, self._t[readings.time.breaks])
        self._times, field = t[rows], _averaged(readings, t[rows[0]])
        self._octave = np.log2((self._times[1] - self._times[0]) / APART_S[0]).astype(int)
        covariance = estimate.covariance[np.searchsorted(self._t, self._times[0])]
        self.tilt_error_rad = float(np.sqrt(np.median(covariance[:, 0, 0] + covariance[:, 1, 1])))

        moves = self._turns(0.0, 0.0, np.eye(3)) - np.eye(3)
        squares, axes = np.linalg.eigh(np.einsum("nij,nik->jk", moves, moves) / len(moves))
        # How far each of the frame's axes moves within a pair, RMS; 2 is to its opposite.
        self.sweeps = np.sqrt(np.abs(squares[::-1]))
        up = rotation.rotate(rotation.conjugate(self._attitude(self._times[1])), [0.0, 0.0, 1.0])
        self.frame = axes.T[::-1] * np.copysign(1.0, up.mean(axis=0) @ axes[:, 0])
        self.up = up @ self.frame.T
        changes = np.linalg.norm(field[rows[1]] - field[rows[0]], axis=1)
        self.unit = float(np.median(changes / np.linalg.norm(moves, axis=(1, 2))) * np.sqrt(2))
        if not self.unit:
            raise Unsupported("the field does not change as the sensor turns")
        self.field = field[rows] @ self.frame.T / self.unit
        self._turns_at = lru_cache(4)(lambda *timing: self._turns(timing[0], timing[1], self.frame))

    def solve(self, unknowns: Sequence[int], start: Solution | None = None) -> Solution:
        """For these unknowns of the iron, the others being zero, by reweighted least squares."""
        free, x = [*unknowns, *TIMING], np.zeros(len(PRIOR))
        if start:
            x[free] = start.x[free]
        nudges, prior = 1e-6 * np.eye(len(x))[free], np.diag(PRIOR[free] ** -2.0)
        for _ in range(MOST_STEPS):
            misses = self._misses(x)
            slopes = np.stack([self._misses(x + nudge) - misses for nudge in nudges], -1) / 1e-6
            axes = self._field_axes(x, misses)
            parts = np.einsum("nij,nj->ni", axes, misses)
            weights = self._root_weights(parts)
            jacobian = (weights[..., None] * axes @ slopes).reshape(-1, len(free))
            gradient = (weights * parts).ravel() @ jacobian + prior @ x[free]
            step = np.linalg.solve(jacobian.T @ jacobian + prior, gradient)
            if step @ gradient < 0.01:
                break
            x[free] -= step
        misfits = np.median([np.linalg.norm(misses, axis=1), np.abs(parts[:, 0])], axis=1)
        return Solution(x, *misfits.tolist())

    def _attitude(self, t: Array) -> Array:
        return _unit(np.column_stack([np.interp(t, self._t, part) for part in self._parts]))

    def _choose(self, t: Array, breaks_s: Array) -> NDArray[np.intp]:
        """(2, PAIRS) rows. A pair's chance rises with its turn, and falls with its length."""
        random = np.random.default_rng(0)
        first = np.sort(random.integers(len(t), size=CANDIDATES))
        wanted_s = APART_S[0] * (APART_S[1] / APART_S[0]) ** random.random(CANDIDATES)
        second = np.searchsorted(t, t[first] + wanted_s)
        rows = np.stack([first, second])[:, second < len(t)]
        apart_s = t[rows[1]] - t[rows[0]]
        turn_rad = rotation.angle_between(*map(self._attitude, t[rows]))
        is_unbroken = np.equal(*np.searchsorted(breaks_s, t[rows], side="right"))
        usable = np.flatnonzero(is_unbroken & (turn_rad > LEAST_TURN_RAD) & (apart_s < APART_S[1]))
        if len(usable) < FEWEST_PAIRS:
            raise Unsupported("the sensor turned too little")
        chance = np.sin(turn_rad[usable] / 2) ** 2 / np.sqrt(apart_s[usable])
        return rows[:, np.sort(random.choice(usable, PAIRS, p=chance / chance.sum()))]

    def _turns(self, delay_s: float, drift_rate: float, frame: Array) -> Array:
        """(N, 3, 3) R₂ᵀ R₁."""
        first, second = map(self._attitude, self._times - delay_s)
        drift = rotation.about_vertical(drift_rate * (self._times[1] - self._times[0]))
        turn = rotation.multiply(rotation.conjugate(second), rotation.multiply(drift, first))
        return frame @ Rotation.from_quat(np.roll(turn, -1, axis=1)).as_matrix() @ frame.T

    def _misses(self, x: Array) -> Array:
        matrix, (first, second) = soft_iron(x), self.field - x[HARD]
        turned = np.einsum(
            "nij,nj->ni", self._turns_at(*x[TIMING]), first @ np.linalg.inv(matrix).T
        )
        return second - turned @ matrix.T

    def _field_axes(self, x: Array, misses: Array) -> Array:
        """(N, 3, 3) rows: along the field, and as errors in heading and in tilt would move it."""
        along = _unit(self.field[1] - x[HARD] - misses / 2)
        across = _unit(np.cross(along, self.up))
        return np.stack([along, across, np.cross(along, across)], axis=1)

    def _root_weights(self, parts: Array) -> Array:
        """Cauchy's, on the scale of each part among pairs that are about as far apart.

        So the gyro's drift and the field's wander are measured, and a disturbed pair drops out.
        """
        squares = parts**2
        usual = np.tile(np.median(squares, axis=0), (len(squares), 1))
        for octave in np.flatnonzero(np.bincount(self._octave) >= FEWEST_PAIRS):
            usual[self._octave == octave] = np.median(squares[self._octave == octave], axis=0)
        usual += 0.01 * usual.sum(axis=1, keepdims=True) + 1e-8  # The parts' axes are rough.
        excess = np.sum(squares / usual, axis=1, keepdims=True)
        return np.sqrt(INDEPENDENT_PAIRS / PAIRS / usual / (1 + excess / 10))


def _averaged(readings: Readings, turning_s: Array) -> Array:
    """The field with less noise, which would hide what a fit gains."""
    t, field = readings.fresh_field
    rates = np.linalg.norm(readings.gyro[np.searchsorted(readings.time.t, turning_s)], axis=1)
    span_s = AVERAGED_RAD / max(np.percentile(rates, 90), AVERAGED_RAD / AVERAGED_S)
    return uniform_filter1d(field, 2 * int(span_s / np.median(np.diff(t)) / 2) + 1, axis=0)


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
