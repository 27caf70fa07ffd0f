"""Compares the magnetometer with the gyro, between readings about half a second apart.

If the sensor turned by R between readings m₁ and m₂, the right matrix A and offset c make
A m₂ - c = R (A m₁ - c). That is linear in A and c, so hard iron drops out of the search for axes,
and one 12 × 12 normal matrix serves every A.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

from marg_fusion import rotation
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.analysis.sensor.turning import Pieces
from marg_fusion.pipeline.monitors.field_axes import ORDERS
from marg_fusion.rotation import Array

APART_S = 0.5
MOST_PAIRS = 1500
FEWEST_PAIRS = 20
OFFSET_PRICE = 2.0  # How many times better a fit with hard iron must be to count.
DELAYS_S = np.arange(-0.2, 0.501, 0.05)


@dataclass(frozen=True)
class Comparison:
    """The pairs under one delay."""

    design: Array  # (N, 3, 12); times A's rows and c, it gives each pair's miss.
    weights: Array  # (N,)
    change: float  # Weighted sum of squares of m₂ - m₁: the miss if the gyro is ignored.

    def _normal(self) -> Array:
        rows = (self.design * np.sqrt(self.weights)[:, None, None]).reshape(-1, 12)
        return rows.T @ rows

    def fit(self, matrices: Array, with_offset: bool = True) -> tuple[Array, Array]:
        """For each of (K, 3, 3): the RMS miss as a share of the change, and the best offset."""
        normal, flat = self._normal(), matrices.reshape(-1, 9)
        # The ridge keeps the offset at zero along an axis that the sensor never tilts.
        ridge = (1e-4 * np.trace(normal[9:, 9:]) + 1e-30) * np.eye(3)
        offsets = -np.linalg.solve(normal[9:, 9:] + ridge, normal[9:, :9] @ flat.T).T * with_offset
        full = np.hstack([flat, offsets])
        return np.sqrt(np.abs(np.sum(full @ normal * full, axis=1)) / self.change), offsets

    def misses(self, matrix: Array) -> Array:
        return self.design @ np.append(matrix, self.fit(matrix)[1])


class FieldPairs:
    def __init__(self, readings: Readings, pieces: Pieces) -> None:
        t, field = readings.fresh_field
        piece = pieces.locate(t - DELAYS_S[-1])
        # Unevenly apart, or else a turn and that turn plus a full circle would look alike.
        apart_s = APART_S * np.random.default_rng(0).uniform(0.6, 1.4, len(t))
        later = np.minimum(np.searchsorted(t, t + apart_s), len(t) - 1)
        usable = (piece >= 0) & (piece == pieces.locate(t[later] - DELAYS_S[0]))
        first = np.flatnonzero(usable & (t[later] > t) & (t[later] - t < 3 * APART_S))
        first = first[:: len(first) // MOST_PAIRS + 1]
        self._pieces, self._piece = pieces, piece[first]
        self._times = t[first], t[later[first]]
        self.before, self.after = field[first], field[later[first]]
        self._changes = np.sum((self.after - self.before) ** 2, axis=1)
        self.is_usable = len(first) >= FEWEST_PAIRS and bool(self._changes.any())
        self._weights = _cauchy(self._changes, 90) if self.is_usable else np.ones(len(first))

    def turns(self, attitudes: Array, delay_s: float) -> Array:
        """(N, 3, 3) R for each pair."""
        first, second = (
            self._pieces.attitude_at(attitudes, self._piece, t - delay_s) for t in self._times
        )
        turn = rotation.multiply(rotation.conjugate(second), first)
        return Rotation.from_quat(np.roll(turn, -1, axis=1)).as_matrix()

    def compare(self, attitudes: Array, delay_s: float = 0.0) -> Comparison:
        turns, eye = self.turns(attitudes, delay_s), np.eye(3)
        by_matrix = eye[:, :, None] * self.after[:, None, None] - (
            turns[..., None] * self.before[:, None, None]
        )
        design = np.concatenate([by_matrix.reshape(-1, 3, 9), turns - eye], axis=2)
        return Comparison(design, self._weights, float(self._weights @ self._changes))

    def best_misfit(self, attitudes: Array, offset_price: float = OFFSET_PRICE) -> float:
        """Under any axis order, and any hard iron that is plausible.

        In small turns an offset makes up for any error in the gyro's scale, so it has a price.
        """
        comparison = self.compare(attitudes)
        misfits, offsets = comparison.fit(ORDERS)
        mean = self.before.mean(axis=0)
        strongest = 3 * np.sqrt(np.mean(np.sum(self.before**2, axis=1)))
        plausible = np.linalg.norm(ORDERS @ mean - offsets, axis=1) < strongest
        priced = np.where(plausible, offset_price * misfits, np.inf)
        return float(min(priced.min(), comparison.fit(ORDERS, with_offset=False)[0].min()))

    def up(self, attitudes: Array, delay_s: float) -> Array:
        """(N, 3) the vertical in the sensor's frame, at each pair's first reading."""
        gravity = self._pieces.gravity(attitudes).mean(axis=1)[self._piece]
        attitude = self._pieces.attitude_at(attitudes, self._piece, self._times[0] - delay_s)
        up = rotation.rotate(rotation.conjugate(attitude), gravity)
        return up / np.maximum(np.linalg.norm(up, axis=1, keepdims=True), 1e-300)

    def find_delay(self, attitudes: Array, matrices: Array = ORDERS) -> float:
        """The delay in seconds with which one of `matrices` fits best.

        Pairs that even then miss widely, as near a magnet, count for less from here on.
        """

        def misfit(delay_s: float) -> float:
            return float(self.compare(attitudes, delay_s).fit(matrices)[0].min())

        misfits = np.array([misfit(delay_s) for delay_s in DELAYS_S])
        # In an even turn a delay looks like a turned sensor, so among equals take the least.
        close = DELAYS_S[misfits <= 1.05 * misfits.min()]
        rough_s = float(close[np.abs(close).argmin()])
        for _ in range(2):
            comparison = self.compare(attitudes, rough_s)
            best = matrices[comparison.fit(matrices)[0].argmin()]
            self._weights = _cauchy(np.sum(comparison.misses(best) ** 2, axis=1), 75)
        bounds = rough_s - 0.06, rough_s + 0.06
        found = minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 2e-4})
        return float(found.x)


def grouped_uncertainty(jacobian: Array, residuals: Array, effects: Array) -> float:
    """One deviation of the worst of `effects` (K, M, parameters) of a least-squares solution.

    It is a jackknife over consecutive groups of rows, since errors close in time are alike.
    """
    groups = np.array_split(np.arange(len(residuals)), 12)
    normal = jacobian.T @ jacobian
    ridge = 1e-12 * np.trace(normal) * np.eye(len(normal))
    shifts = np.array(
        [
            np.linalg.solve(
                normal - jacobian[g].T @ jacobian[g] + ridge, residuals[g] @ jacobian[g]
            )
            for g in groups
        ]
    )
    return float(np.sqrt(np.sum((effects @ shifts.T) ** 2, axis=(1, 2)).max()))


def _cauchy(squares: Array, percentile: float) -> Array:
    scale = max(float(np.percentile(squares, percentile)), 1e-6 * float(squares.mean()), 1e-300)
    return 1.0 / (1.0 + (squares / (4.0 * scale)) ** 2)
