"""Tests whether gravity and the field stand still in the world when the gyro is believed.

Gyro errors grow with time, so each test spans seconds at most. That also lets a few short pieces,
the liveliest, stand for a recording of any length.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from marg_fusion import rotation
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.pipeline.monitors.field_axes import ORDERS
from marg_fusion.rotation import Array

STEP_S = 0.01
PIECE_STEPS = 600
SHORTEST_PIECE_STEPS = 250
PIECES = 18

# Every signed order of three axes; the identity is first, and `i` and `i + 24` are opposites.
AXIS_ORDERS = np.concatenate([ORDERS, -ORDERS])


@dataclass(frozen=True)
class Pieces:
    """P pieces of a recording, each resampled to L even steps."""

    start_s: Array  # (P,)
    rate: Array  # (P, L, 3) mean gyro reading over each step.
    accel: Array  # (P, L, 3)

    @property
    def span_s(self) -> float:
        return self.rate.shape[1] * STEP_S

    def first(self, count: int) -> "Pieces":
        return Pieces(self.start_s[:count], self.rate[:count], self.accel[:count])

    def attitudes(self, gyro_matrix: Array | None = None) -> Array:
        """(P, L + 1, 4) orientation at each step's edge, relative to the start of its piece."""
        rate = self.rate if gyro_matrix is None else self.rate @ gyro_matrix.T
        turned = rotation.from_rotation_vector(np.pad(rate * STEP_S, ((0, 0), (1, 0), (0, 0))))
        reach = 1
        while reach < turned.shape[1]:  # A running product, by doubling.
            turned[:, reach:] = rotation.multiply(turned[:, :-reach], turned[:, reach:])
            reach *= 2
        return turned

    def gravity(self, attitudes: Array) -> Array:
        """(P, W, 3) acceleration in each piece's frame, in windows of half a piece.

        Over that long, a hand's or a robot's own acceleration averages out.
        """
        fixed = rotation.rotate(attitudes[:, :-1] / 2 + attitudes[:, 1:] / 2, self.accel)
        taper = np.hanning(fixed.shape[1] // 2)
        windows = np.lib.stride_tricks.sliding_window_view(fixed, len(taper), axis=1)
        return windows[:, :: len(taper) // 4] @ (taper / taper.sum())

    def gravity_misfit(self, attitudes: Array) -> float:
        """How far that wanders within a piece, as a share of the acceleration's size."""
        wander = np.sqrt(self.gravity(attitudes).var(axis=1).sum(axis=1))
        size = np.median(np.linalg.norm(self.accel, axis=2))
        return float(wander.mean() / size) if size > 0.0 else 1.0

    def locate(self, t: Array) -> NDArray[np.intp]:
        """The piece in which each time lies, or -1."""
        piece = np.searchsorted(self.start_s, t, side="right") - 1
        return np.where(t < self.start_s[piece] + self.span_s, piece, -1)

    def attitude_at(self, attitudes: Array, piece: NDArray[np.intp], t: Array) -> Array:
        place = np.clip((t - self.start_s[piece]) / STEP_S, 0.0, self.rate.shape[1] - 1e-6)
        step, share = place.astype(int), (place % 1.0)[:, None]
        blend = (1 - share) * attitudes[piece, step] + share * attitudes[piece, step + 1]
        return blend / np.linalg.norm(blend, axis=1, keepdims=True)


def liveliest_pieces(readings: Readings) -> Pieces | None:
    """The pieces that turn most about each axis; None if no unbroken stretch is long enough."""
    t = readings.time.t
    firsts = np.concatenate([[0], readings.time.breaks])
    begins, ends = t[firsts], t[np.append(firsts[1:], len(t)) - 1]
    steps = min(PIECE_STEPS, int((ends - begins).max() / STEP_S) - 1)
    if steps < SHORTEST_PIECE_STEPS or readings.time.period_s > 0.25:
        return None
    span_s = steps * STEP_S
    starts = np.concatenate(
        [np.arange(begin, end - span_s, span_s) for begin, end in zip(begins, ends, strict=True)]
    )
    dt = np.diff(t, prepend=t[0])[:, None]

    def means(values: Array, edges: Array) -> Array:
        totals = np.cumsum(values * dt, axis=0)
        at_edges = np.stack([np.interp(edges, t, axis) for axis in totals.T], axis=-1)
        return np.diff(at_edges, axis=1) / np.diff(edges, axis=1)[..., None]

    coarse = means(readings.gyro, starts[:, None] + np.linspace(0.0, span_s, 25))
    slowest = coarse[np.abs(coarse).sum(axis=(1, 2)).argmin()].mean(axis=0)
    liveliness = np.abs(coarse).mean(axis=1) + np.abs(coarse - slowest).mean(axis=1)
    rank = (-liveliness).argsort(axis=0).argsort(axis=0).min(axis=1)
    lively = np.flatnonzero(liveliness.sum(axis=1) >= 0.1 * liveliness.sum(axis=1).max())
    starts = np.sort(starts[lively[rank[lively].argsort(kind="stable")[:PIECES]]])
    edges = starts[:, None] + np.arange(steps + 1) * STEP_S
    return Pieces(starts, means(readings.gyro, edges), means(readings.accel, edges))
