"""Hard and soft iron: the offset and matrix that put a magnetometer's readings on a sphere.

These fits go by the readings' shape alone, so they need no gyro, but many directions.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import expm, null_space
from scipy.ndimage import median_filter
from scipy.optimize import least_squares

from marg_fusion.analysis.sensor.field_pairs import grouped_uncertainty
from marg_fusion.analysis.sensor.readings import Readings, Unsupported
from marg_fusion.rotation import Array

FEWEST_READINGS = 100
MOST_READINGS = 6000
CELLS = {3: 60, 2: 24}  # Equal parts of the sphere and of the circle, by dimension.
LEAST_COVERAGE = {3: 0.5, 2: 0.9}
LARGEST_RESIDUAL = {3: 0.05, 2: 0.08}  # Apart from noise. The circle is the smaller of the two.
SHAPELESS_RESIDUAL = 0.2  # With more, the readings are a cloud of noise and have no centre.
LARGEST_UNCERTAINTY_DEG = 1.5
LONGEST_AXIS_RATIO = 2.5
LARGEST_WOBBLE = 0.15  # Out of the plane, as a share of the circle's radius.

CURES = {
    3: "turn the sensor slowly through every attitude, upside down too; if it can only turn on "
    "the floor, use --planar",
    2: "turn it through two full circles on a level floor",
}


@dataclass(frozen=True)
class IronFit:
    changes: dict[str, Any]
    coverage: float  # Share of the directions seen.
    residual_before: float  # RMS departure from a constant size, as a share of it.
    residual_after: float
    uncertainty_deg: float  # Of the field's direction.
    strength: float  # In the readings' unit; the horizontal part if planar.
    hard_iron: float  # Size of the offset, as a share of `strength`.
    axis_ratio: float  # Longest to shortest axis of the ellipsoid.
    before: Array  # (N, 3), or (N, 2) in the plane.
    after: Array
    alignment_deg: float = 0.0
    has_soft_iron: bool = True
    open_dip_deg: float | None = None  # As the field is left, if the vertical offset is unknown.


class PoorCoverage(Unsupported):
    pass


def fit_sphere(readings: Readings) -> IronFit:
    """A fresh calibration from readings in all attitudes."""
    fresh = {"mag_soft_iron": np.eye(3).ravel().tolist()}
    plain = readings.changed(fresh)
    rows = spread_rows(plain.fresh_field[1])
    matrix, centre, fit = _fit_ellipsoid(plain.fresh_field[1][rows])
    changes = plain.less("mag", centre) | plain.reshaped(matrix)
    before = readings.fresh_field[1][rows]
    return replace(fit, changes=changes, before=before, residual_before=size_residual(before))


def fit_circle(
    readings: Readings, dip_rad: float | None = None, up: Array | None = None
) -> IronFit:
    """A calibration from turns about the vertical, on top of the present one."""
    field = readings.fresh_field[1]
    field = field[spread_rows(field)]
    up = _turning_axis(readings) if up is None else up
    frame = np.vstack([null_space(up[None]).T, up])
    level, height = field @ frame[:2].T, field @ up
    flat_matrix, flat_centre, fit = _fit_ellipsoid(level)

    # Soft iron also tips the circle's plane; a shear lays it level again.
    plane = np.column_stack([level - flat_centre, np.ones(len(level))])
    coefficients = np.linalg.lstsq(plane, height, rcond=None)[0]
    slope = coefficients[:2]
    if np.std(height - plane @ coefficients) > LARGEST_WOBBLE * fit.strength:
        raise Unsupported(f"the readings do not lie in a plane; {CURES[2]}, or drop --planar")
    if np.hypot(*slope) > 0.7:
        raise Unsupported("the field does not turn about the gyro's axis; run `marg-fusion doctor`")
    matrix = np.eye(3)
    matrix[:2, :2], matrix[2, :2] = flat_matrix, np.negative(slope)
    changes = readings.less("mag", flat_centre @ frame[:2])
    changes |= readings.reshaped(frame.T @ matrix @ frame)
    return with_dip(readings, replace(fit, changes=changes), up, dip_rad)


def with_dip(readings: Readings, level: IronFit, up: Array, dip_rad: float | None) -> IronFit:
    """Level turns do not show the vertical offset. It stays as it is, unless the dip is given."""
    fitted = readings.changed(level.changes)
    height = float(np.median(fitted.fresh_field[1] @ up))
    if dip_rad is None:
        return replace(level, open_dip_deg=float(np.degrees(np.arctan2(-height, level.strength))))
    rise = height + level.strength * np.tan(dip_rad)
    return replace(level, changes=level.changes | fitted.less("mag", rise * up))


def _turning_axis(readings: Readings) -> Array:
    """Up. The gyro tells it better than the accelerometer, which also feels the curve."""
    up = readings.accel.mean(axis=0)
    rate = readings.gyro[:: len(readings.gyro) // 100_000 + 1]
    axis = np.linalg.eigh(rate.T @ rate)[1][:, -1]
    if not abs(axis @ up) > np.cos(np.radians(20)) * np.linalg.norm(up):
        raise Unsupported(f"the sensor did not turn about the vertical; {CURES[2]}")
    return axis * np.sign(axis @ up)


def spread_rows(field: Array) -> Any:
    """Rows, in order, that cover the readings evenly, so that a long rest does not outvote them."""
    if len(field) < FEWEST_READINGS:
        raise Unsupported(
            f"there are {len(field)} different magnetometer readings, and a fit needs "
            f"{FEWEST_READINGS}; check its topic or columns, and record for longer"
        )
    low, high = np.percentile(field, [0.5, 99.5], axis=0)
    side = max(float((high - low).max()), 1e-300) / 8
    cubes = np.floor(np.clip((field - low) / side, -8, 15) + 8) @ [1, 24, 576]
    _, cube, counts = np.unique(cubes, return_inverse=True, return_counts=True)
    weight = np.minimum(1.0, np.percentile(counts, 75) / counts)[cube]
    # A lone spike would count for more than any other reading, having a cube to itself.
    weight *= np.abs(field - median_filter(field, (5, 1))).max(axis=1) < 4 * side
    weight *= min(1.0, MOST_READINGS / weight.sum())
    return np.flatnonzero(np.random.default_rng(0).random(len(field)) < weight)


def cell_centres(dimension: int) -> Array:
    """The centres of equal cells: evenly round the circle, or a Fibonacci lattice on the sphere."""
    share = (np.arange(CELLS[dimension]) + 0.5) / CELLS[dimension]
    if dimension == 2:
        return np.column_stack([np.cos(2 * np.pi * share), np.sin(2 * np.pi * share)])
    angle, height = np.pi * (1 + np.sqrt(5)) * CELLS[3] * share, 1 - 2 * share
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])


def cells_seen(spokes: Array) -> Any:
    """For each cell, whether two or more of these point into it."""
    centres = cell_centres(spokes.shape[1])
    return np.bincount((spokes @ centres.T).argmax(axis=1), minlength=len(centres)) >= 2


def size_residual(points: Array) -> float:
    """Without the worst hundredth, which the fit ignores too."""
    size = np.linalg.norm(points, axis=1)
    departure = np.sort(np.abs(size / np.median(size) - 1))
    return float(np.sqrt(np.mean(departure[: int(0.99 * len(size))] ** 2)))


def size_noise(points: Array) -> float:
    """The part of `size_residual` that is white, which a fit averages out; rows are in order."""
    if (residual := size_residual(points)) > SHAPELESS_RESIDUAL:
        return 0.0
    size = np.linalg.norm(points, axis=1)
    typical_step = np.median(np.abs(np.diff(size))) / np.median(size)
    return min(float(typical_step) / 0.954, residual)  # As for a Gaussian.


def _fit_ellipsoid(points: Array) -> tuple[Array, Array, IronFit]:
    """The symmetric matrix of determinant 1, the centre, and the figures; in 2 or 3 dimensions."""
    dimension = points.shape[1]
    cure = CURES[dimension]
    middle = np.median(points, axis=0)
    distance = np.linalg.norm(points - middle, axis=1)
    unit = float(np.percentile(distance, 90)) or 1.0
    scaled = (points - middle) / unit
    upper = np.triu_indices(dimension)

    def unpack(x: Array) -> tuple[Array, Array, float]:
        stretch = np.zeros((dimension, dimension))
        stretch[upper] = np.append(x[dimension + 1 :], 0.0)
        stretch[-1, -1] = -np.trace(stretch)
        return expm(stretch + np.triu(stretch, 1).T), x[:dimension], float(x[dimension])

    def misses(x: Array) -> Array:
        matrix, centre, radius = unpack(x)
        return np.linalg.norm((scaled - centre) @ matrix, axis=1) - radius

    near = scaled[distance < 2 * unit]  # A sphere through these, by linear least squares, to start.
    design = np.column_stack([2 * near, np.ones(len(near))])
    start = np.linalg.lstsq(design, np.sum(near**2, axis=1), rcond=None)[0][:dimension]
    radius = np.median(np.linalg.norm(near - start, axis=1))
    x = np.concatenate([start, [radius], np.zeros(len(upper[0]) - 1)])
    limits = np.where(np.arange(len(x)) <= dimension, np.inf, 1.0)
    tolerated = 0.1
    for _ in range(2):
        solution = least_squares(
            misses, x, bounds=(-limits, limits), loss="cauchy", f_scale=tolerated, max_nfev=20
        )
        x = solution.x
        tolerated = max(4 * float(np.median(np.abs(solution.fun))), 1e-6)
    matrix, centre, radius = unpack(x)
    after = (scaled - centre) @ matrix * unit

    directions = cell_centres(dimension)
    coverage, residual = float(cells_seen(after).mean()), size_residual(after)
    noise, stretches = size_noise(after), np.linalg.eigvalsh(matrix)
    if coverage < LEAST_COVERAGE[dimension]:
        raise PoorCoverage(
            f"the readings cover {coverage:.0%} of the directions, and a fit needs "
            f"{LEAST_COVERAGE[dimension]:.0%}; {cure}"
        )
    is_too_long = stretches[-1] > LONGEST_AXIS_RATIO * stretches[0]
    if residual > np.hypot(LARGEST_RESIDUAL[dimension], noise) or is_too_long:
        raise Unsupported(
            f"no plausible calibration explains the readings (the best leaves {residual:.1%}): the "
            "sensor turned too little, or the field changed. Away from steel, magnets and "
            f"changing currents, {cure}"
        )

    on_shell = directions * radius @ np.linalg.inv(matrix) + centre

    def pointing(x: Array) -> Array:
        moved = (on_shell - unpack(x)[1]) @ unpack(x)[0]
        return moved / np.linalg.norm(moved, axis=1, keepdims=True)

    effects = np.stack([pointing(x + h) - directions for h in 1e-6 * np.eye(len(x))], -1) / 1e-6
    clipped = np.clip(solution.fun, -tolerated, tolerated)
    uncertainty_deg = float(np.degrees(grouped_uncertainty(solution.jac, clipped, effects)))
    allowed_deg = max(LARGEST_UNCERTAINTY_DEG, np.degrees(noise))  # No worse than one reading.
    if not uncertainty_deg <= allowed_deg:
        raise Unsupported(
            f"the fit leaves the field's direction uncertain by {uncertainty_deg:.1f}°, over the "
            f"{allowed_deg:.1f}° allowed; in one spot, and for longer, {cure}"
        )
    centre, strength = centre * unit + middle, float(radius * unit)
    figures = IronFit(
        {},
        coverage,
        size_residual(points),
        residual,
        uncertainty_deg,
        strength,
        float(np.linalg.norm(centre) / strength),
        float(stretches[-1] / stretches[0]),
        points,
        after,
    )
    return matrix, centre, figures
