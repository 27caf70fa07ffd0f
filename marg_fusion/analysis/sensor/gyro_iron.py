"""As much of the iron as any motion shows, by comparing the field with the gyro.

An uneven field and errors in attitude both pass for some iron, so a part is fitted only if the
motion was wide enough to tell it from them, and kept only if it clearly betters the fit.
"""

import warnings

import numpy as np
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

from marg_fusion.analysis.sensor.iron import (
    CURES,
    LONGEST_AXIS_RATIO,
    IronFit,
    cells_seen,
    size_residual,
    spread_rows,
    with_dip,
)
from marg_fusion.analysis.sensor.readings import Readings, Unsupported
from marg_fusion.analysis.sensor.turned_pairs import (
    HARD,
    LEVEL_SOFT,
    SOFT,
    Solution,
    TurnedPairs,
    soft_iron,
)
from marg_fusion.rotation import Array

CLEAR_GAIN = 2.0  # In the product of a solution's two misfits.
WORST_MISFIT = 0.6
LARGEST_ALIGNMENT_DEG = 15.0  # More is a matter of axis order.
# Sweeps, as in `TurnedPairs`. Within a narrow turn, a field that changes along the way looks like
# hard iron of up to PLAIN_IRON times the part that turns.
NARROW_TURN, PLAIN_IRON = 0.5, 1.5
LEAST_TILT, WIDE_TILT, TUMBLING = 0.05, 0.3, 0.9
TOLERATED_VERTICAL_ERROR = 0.3  # As a share of that part too.
LEAST_SOFT_COVERAGE = 0.6  # Of the circle.

_CURE = "turn it through a full circle or more, away from steel, magnets and changing currents"


def fit_with_gyro(
    readings: Readings, planar: bool = False, dip_rad: float | None = None
) -> IronFit:
    """On top of the present calibration, which is left as it is unless it can be bettered."""
    points = readings.fresh_field[1][spread_rows(readings.fresh_field[1])]
    try:
        pairs = TurnedPairs(readings)
    except Unsupported as refusal:
        raise Unsupported(f"{refusal}; {_CURE}") from None
    is_level = pairs.sweeps[2] < WIDE_TILT and pairs.up[:, 2].mean() > np.cos(np.radians(20))
    if planar and not is_level:
        raise Unsupported(f"the sensor did not stay level; {CURES[2]}, or drop --planar")
    if dip_rad is not None and not is_level:
        warnings.warn("--dip was not used, as the sensor did not stay level", stacklevel=2)
        dip_rad = None

    # Even where it does not show, the offset along z is free: held wrong, it would bend the rest.
    hard = pairs.solve(HARD)
    best = _with_soft_iron(pairs, hard)
    has_z = not planar and dip_rad is None and _shows_z(pairs, hard)
    x = best.x.copy()
    x[HARD[2]] *= has_z
    _require_sound(pairs, x, best.misfit)
    if not (has_z or is_level):
        raise Unsupported(
            "the sensor turned about one axis only, and not the vertical, so the iron along it "
            f"does not show; {_CURE}"
        )
    rivals = [pairs.solve([]), *([] if has_z else [pairs.solve(HARD[2:], hard)])]
    x *= all(_is_clearly_better(best, rival) for rival in rivals)

    fit = _figures(readings, pairs, points, x, best.misfit, 3 if has_z else 2)
    return fit if has_z else with_dip(readings, fit, pairs.frame[2], dip_rad)


def _shows_z(pairs: TurnedPairs, hard: Solution) -> bool:
    """The sensor must tilt by well over the filter's error, and by enough for the offset along z
    to be either plain or known closely."""
    sweep, offset = pairs.sweeps[2], abs(hard.x[HARD[2]])
    return sweep > WIDE_TILT or (
        sweep > max(LEAST_TILT, 3 * pairs.tilt_error_rad)
        and hard.misfit / sweep < max(offset, TOLERATED_VERTICAL_ERROR)
    )


def _with_soft_iron(pairs: TurnedPairs, hard: Solution) -> Solution:
    coverage = cells_seen((pairs.field - hard.x[HARD]).reshape(-1, 3)[:, :2]).mean()
    if coverage < LEAST_SOFT_COVERAGE and pairs.sweeps[2] < TUMBLING:
        return hard
    soft = pairs.solve([*HARD, *(SOFT if pairs.sweeps[2] > WIDE_TILT else LEVEL_SOFT)], hard)
    return soft if _is_clearly_better(soft, hard) else hard


def _is_clearly_better(new: Solution, old: Solution) -> bool:
    return CLEAR_GAIN * new.misfit * new.size_misfit < old.misfit * old.size_misfit


def _require_sound(pairs: TurnedPairs, x: Array, misfit: float) -> None:
    matrix = soft_iron(x)
    if (
        misfit > WORST_MISFIT
        or np.linalg.cond(matrix) > LONGEST_AXIS_RATIO
        or _alignment_deg(matrix) > LARGEST_ALIGNMENT_DEG
    ):
        raise Unsupported(
            "no plausible iron makes the field follow the gyro: the field changed, or units or "
            f"axes are wrong. Run `marg-fusion doctor`, and {_CURE}"
        )
    if pairs.sweeps[1] < NARROW_TURN and np.linalg.norm(x[HARD]) < PLAIN_IRON:
        raise Unsupported(
            "the sensor turned too little to tell iron from an uneven field, so a fit may do more "
            f"harm than good; {_CURE}"
        )


def _alignment_deg(matrix: Array) -> float:
    return float(np.degrees(Rotation.from_matrix(polar(matrix)[0]).magnitude()))


def _figures(
    readings: Readings, pairs: TurnedPairs, points: Array, x: Array, misfit: float, dimension: int
) -> IronFit:
    frame, centre, matrix = pairs.frame, x[HARD] * pairs.unit, soft_iron(-x)  # Its inverse.
    changes = readings.less("mag", centre @ frame) if centre.any() else {}
    if has_soft_iron := bool(x[SOFT].any()):
        changes |= readings.reshaped(frame.T @ matrix @ frame)
    view = frame[:2].T if dimension == 2 else np.eye(3)
    before, after = points @ view, (points @ frame.T - centre) @ matrix.T @ frame @ view
    strength = float(np.median(np.linalg.norm(after, axis=1)))
    return IronFit(
        changes,
        float(cells_seen(after).mean()),
        size_residual(before),
        size_residual(after),
        # A miss that is no noise moves an arc's centre, the more the shorter the arc.
        float(np.degrees(misfit / pairs.sweeps[1] ** 2 / 2)),
        strength,
        float(np.linalg.norm(centre) / strength),
        float(np.linalg.cond(matrix[:dimension, :dimension])),
        before,
        after,
        _alignment_deg(matrix),
        has_soft_iron,
    )
