"""What is left when readings cover too little for an ellipsoid: a sphere, and a map of the gaps."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from marg_fusion.analysis.sensor.field_pairs import grouped_uncertainty
from marg_fusion.analysis.sensor.iron import (
    CURES,
    LARGEST_RESIDUAL,
    LARGEST_UNCERTAINTY_DEG,
    LEAST_COVERAGE,
    SHAPELESS_RESIDUAL,
    IronFit,
    PoorCoverage,
    cell_centres,
    cells_seen,
    fit_sphere,
    size_noise,
    size_residual,
    spread_rows,
)
from marg_fusion.analysis.sensor.readings import Readings, Unsupported
from marg_fusion.rotation import Array

# RMS distance of the directions from one plane, through which spheres of every size pass.
LEAST_DEPTH = 0.05
LARGEST_HARD_IRON_UNCERTAINTY_DEG = 5.0


@dataclass(frozen=True)
class Sphere:
    points: Array  # (N, 3)
    centre: Array
    radius: float
    jackknife_deg: float

    @property
    def directions(self) -> Array:
        spokes = self.points - self.centre
        return spokes / np.maximum(np.linalg.norm(spokes, axis=1, keepdims=True), 1e-300)

    @property
    def coverage(self) -> float:
        return float(cells_seen(self.directions).mean())


def fit_iron(readings: Readings) -> IronFit:
    """Hard and soft iron, or else hard iron alone."""
    sphere = survey(readings)
    try:
        return fit_sphere(readings)
    except Unsupported as refusal:
        reason = refusal
    try:
        return _fit_offset(readings, sphere)
    except Unsupported as refusal:
        if sphere.coverage < LEAST_COVERAGE[3]:
            raise Unsupported(
                f"the readings cover {sphere.coverage:.0%} of the directions, and an ellipsoid "
                f"needs {LEAST_COVERAGE[3]:.0%}. Nor is hard iron alone sound: {refusal}. Away "
                f"from steel, {CURES[3]}"
            ) from None
        if isinstance(reason, PoorCoverage):  # As seen from a centre that was wrong.
            raise Unsupported(f"{refusal}. Away from steel, {CURES[3]}") from None
        raise reason from None


def survey(readings: Readings) -> Sphere:
    """The nearest sphere to the corrected field, however poor."""
    field = readings.fresh_field[1]
    points = field[spread_rows(field)]
    middle = np.median(points, axis=0)
    distance = np.linalg.norm(points - middle, axis=1)
    unit = float(np.percentile(distance, 90)) or 1.0
    scaled = (points - middle) / unit
    near = scaled[distance < 2 * unit]
    design = np.column_stack([2 * near, np.ones(len(near))])
    start = np.linalg.lstsq(design, np.sum(near**2, axis=1), rcond=None)[0][:3]
    solution = least_squares(
        lambda x: np.linalg.norm(scaled - x[:3], axis=1) - x[3],
        [*start, np.median(np.linalg.norm(near - start, axis=1))],
        loss="cauchy",
        f_scale=0.1,
        max_nfev=50,
    )
    centre, radius = solution.x[:3] * unit + middle, float(solution.x[3])
    if not size_residual(points - centre) < SHAPELESS_RESIDUAL:
        return Sphere(points, np.zeros(3), float(np.median(np.linalg.norm(points, axis=1))), np.inf)
    cells = cell_centres(3)
    effects = (np.eye(3) - cells[:, :, None] * cells[:, None, :]) @ np.eye(3, 4) / radius
    jackknife = grouped_uncertainty(solution.jac, np.clip(solution.fun, -0.1, 0.1), effects)
    return Sphere(points, centre, radius * unit, float(np.degrees(jackknife)))


def _fit_offset(readings: Readings, sphere: Sphere) -> IronFit:
    """On top of the present calibration, whose soft iron stays."""
    after, directions = sphere.points - sphere.centre, sphere.directions
    residual = size_residual(after)
    depth = float(np.sqrt(max(np.linalg.eigvalsh(np.cov(directions.T))[0], 0.0)))
    if depth < LEAST_DEPTH:
        raise Unsupported("the readings lie too nearly in one plane")
    if residual > min(np.hypot(LARGEST_RESIDUAL[3], size_noise(after)), depth / 2):
        raise Unsupported(
            f"the field changed, or is far from a sphere (the best leaves {residual:.1%})"
        )
    # Soft iron shows as a quadratic pattern in the sizes. About as much again hides in the offset,
    # where the readings' shallowness magnifies it.
    squares = directions[:, [0, 0, 0, 1, 1]] * directions[:, [0, 1, 2, 1, 2]]
    design = np.column_stack([squares, directions, np.ones(len(after))])
    excess = np.clip(np.linalg.norm(after, axis=1) / sphere.radius - 1, -0.15, 0.15)
    pattern = np.std(design @ np.linalg.lstsq(design, excess, rcond=None)[0])
    uncertainty_deg = float(np.hypot(sphere.jackknife_deg, np.degrees(pattern / depth)))
    if not uncertainty_deg <= LARGEST_HARD_IRON_UNCERTAINTY_DEG:
        raise Unsupported(
            f"it leaves the field's direction uncertain by {uncertainty_deg:.1f}°, over the "
            f"{LARGEST_HARD_IRON_UNCERTAINTY_DEG:g}° allowed"
        )
    hard_iron = float(np.linalg.norm(sphere.centre) / sphere.radius)
    if uncertainty_deg > max(LARGEST_UNCERTAINTY_DEG, np.degrees(hard_iron) / 2):
        raise Unsupported(
            f"it would turn the field by {np.degrees(hard_iron):.1f}° ± {uncertainty_deg:.1f}°, "
            "which may do more harm than good"
        )
    return IronFit(
        readings.less("mag", sphere.centre),
        sphere.coverage,
        size_residual(sphere.points),
        residual,
        uncertainty_deg,
        sphere.radius,
        hard_iron,
        1.0,
        sphere.points,
        after,
        has_soft_iron=False,
    )
