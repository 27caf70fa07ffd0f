"""Overlapping Allan deviation and the five noise coefficients (Szczęsna et al. 2017, section 4)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from marg_fusion.rotation import Array

POINTS_PER_DECADE = 10
FEWEST_CLUSTERS = 4  # On the curve.
FEWEST_FITTED_CLUSTERS = 8
MODEL_ERROR = 0.05  # No real variance follows five terms more closely.
EVIDENCE = 25.0  # Rise in χ² without a term; high, since neighbouring points share their errors.
RAMP_DOUBT = 10.0  # In χ². The end of a random walk often looks like the rarer ramp.
SHOWN_POINTS = 3  # A term must make up half the variance at this many points.


class Term(NamedTuple):
    """It adds factor × coefficient² × τ^power to the variance."""

    factor: float
    power: int


TERMS = {
    "quantization": Term(3.0, -2),
    "white_noise": Term(1.0, -1),
    "bias_instability": Term(2 * math.log(2) / math.pi, 0),  # The paper omits the π.
    "random_walk": Term(1 / 3, 1),
    "ramp": Term(1 / 2, 2),
}


class Coefficient(NamedTuple):
    value: float  # If it is not shown, the most that the curve leaves room for.
    shown: bool


@dataclass(frozen=True)
class Curve:
    tau_s: Array
    deviation: Array
    clusters: Array  # How many times each τ fits into the data.


def allan_curve(values: Array, period_s: float) -> Curve:
    """For one axis's evenly spaced readings."""
    longest = len(values) // FEWEST_CLUSTERS
    points = int(POINTS_PER_DECADE * math.log10(longest)) + 1
    sizes = np.unique(np.rint(np.geomspace(1, longest, points)).astype(int))
    total = np.concatenate([[0.0], np.cumsum(values - values.mean())])
    variances = []
    for size in sizes:
        sums = total[size:] - total[:-size]
        change = sums[size:] - sums[:-size]
        variances.append(change @ change / (2.0 * len(change) * size**2))
    return Curve(sizes * period_s, np.sqrt(variances), len(values) / sizes)


def coefficients(curve: Curve) -> dict[str, Coefficient]:
    """One fit of all the terms, less those that the curve does as well without."""
    shapes = np.column_stack([term.factor * curve.tau_s**term.power for term in TERMS.values()])
    variance = curve.deviation**2
    error = np.sqrt(2 / curve.clusters + MODEL_ERROR**2)
    rows = (curve.clusters >= FEWEST_FITTED_CLUSTERS) & (variance > 0.0)
    rows[: _settled(curve)] = False
    if rows.sum() < len(TERMS):
        return {name: Coefficient(math.nan, False) for name in TERMS}
    shapes, variance, error = shapes[rows], variance[rows], error[rows]

    def fit(terms: list[int]) -> tuple[Array, float]:
        # A sensor's low-pass filter bends the start of the curve down, as a negative first term.
        lowest = [-np.inf if term == 0 else 0.0 for term in terms]
        squares, expected = np.zeros(len(TERMS)), variance
        for _ in range(4):  # Weighting by the measured variance alone would bias the fit low.
            design = shapes[:, terms] / (expected * error)[:, None]
            norms = np.linalg.norm(design, axis=0)
            target = variance / (expected * error)
            squares[terms] = lsq_linear(design / norms, target, (lowest, np.inf), "bvls").x / norms
            expected = np.maximum(shapes @ squares, 0.1 * variance)
        ratio = variance / expected
        return squares, float(np.sum(2 * (ratio - 1 - np.log(ratio)) / error**2))

    terms, ramp = list(range(len(TERMS))), list(TERMS).index("ramp")
    squares, misfit = fit(terms)
    while len(terms) > 1:
        fewer = [[other for other in terms if other != term] for term in terms]
        trials = [fit(candidate) for candidate in fewer]
        best = min(range(len(terms)), key=lambda i: trials[i][1] - RAMP_DOUBT * (terms[i] == ramp))
        if trials[best][1] > misfit + EVIDENCE:
            break
        terms, (squares, misfit) = fewer[best], trials[best]

    shown = np.sum(shapes * squares > 0.5 * (shapes @ squares)[:, None], axis=0) >= SHOWN_POINTS
    room = np.min((variance * (1 + 2 * error))[:, None] / shapes, axis=0)
    shown &= squares < 3 * room  # The flank of a bump, from correlated noise, is not a term.
    sizes = np.sqrt(np.where(shown, squares, room))
    return {name: Coefficient(float(sizes[i]), bool(shown[i])) for i, name in enumerate(TERMS)}


def _settled(curve: Curve) -> int:
    """The first point past the sensor's own filtering, or its repeating of readings.

    Up to there τσ² climbs, and then it levels off at the square of the white noise.
    """
    level = curve.tau_s * curve.deviation**2
    if not level.all():
        return 0
    slope = np.diff(np.log(level)) / np.diff(np.log(curve.tau_s))
    flat = np.flatnonzero((slope < 0.2) & (curve.tau_s[:-1] < 1.0))
    return int(flat[0]) if len(flat) else 0
