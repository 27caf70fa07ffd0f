"""A search for the parameters that minimise an error, one parameter at a time."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from marg_fusion.analysis.plotting import literal, saved_figure
from marg_fusion.errors import ParameterError
from marg_fusion.parameters import Parameter

GOOD_ENOUGH_DEG = 0.5  # Caruso 2021, section II.F

_REACH = 100.0  # The search goes this factor to either side of the default.
_COARSE_POINTS = 25
_FINE_POINTS = 7
_MOST_PASSES = 4
_NEAR = 1.15
_AS_GOOD = 1.01  # Errors within this factor of the least count as equal.

Error = Callable[[Mapping[str, Any]], float]  # From parameters to degrees.
Progress = Callable[[Collection[Any], str], Iterable[Any]]


@dataclass(frozen=True)
class Curve:
    """The error against one parameter, with the others at their best."""

    parameter: Parameter
    values: list[Any]  # In rising order.
    errors_deg: list[float]
    start: Any
    best: Any

    @property
    def interval(self) -> tuple[Any, Any]:
        """The unbroken range around the best value that is within 0.5° of it."""
        return self._edge(-1), self._edge(1)

    def _edge(self, direction: int) -> Any:
        index, errors = self.values.index(self.best), self.errors_deg
        limit = max(min(errors) + GOOD_ENOUGH_DEG, errors[index])
        while 0 <= index + direction < len(errors):
            beyond = index + direction
            if errors[beyond] > limit:
                inside, outside = self.values[index], self.values[beyond]
                if not isinstance(inside, float) or min(inside, outside) <= 0.0:
                    break
                share = (limit - errors[index]) / (errors[beyond] - errors[index])
                return inside * (outside / inside) ** share
            index = beyond
        return self.values[index]

    @property
    def is_cut_short(self) -> bool:
        """The error still falls at an end of the search, and the parameter could go further."""
        errors, limits = self.errors_deg, (self.parameter.low, self.parameter.high)
        if isinstance(self.best, bool) or len(errors) < 4:
            return False
        return any(
            self.values[end] not in limits
            and errors[end] == min(errors)
            and errors[inward] > errors[end] * _AS_GOOD
            for end, inward in ((0, 3), (-1, -4))
        )


def candidates(parameter: Parameter, span: tuple[float, float] | None = None) -> list[Any]:
    """Values evenly spaced in their logarithm, and zero where it is allowed."""
    default = parameter.default
    if isinstance(default, bool):
        return [False, True]
    if not isinstance(default, int | float):
        raise ParameterError(f"'{parameter.name}' cannot be tuned: it is not a single number")
    if span is None:
        top = default * _REACH if default > 0 else 1.0
        bottom = 0.0 if parameter.low <= 0 else max(parameter.low, default / _REACH)
        span = (bottom, min(top, parameter.high))
    low, high = (parameter.check(end) for end in span)
    if not low < high:
        raise ParameterError(f"the range of '{parameter.name}' must rise, not {low:g} to {high:g}")
    if low < 0:
        spaced = np.linspace(low, high, _COARSE_POINTS)
    else:
        floor = min(default / _REACH, high / _REACH) if default > 0 else high / _REACH**2
        spaced = np.geomspace(low or floor, high, _COARSE_POINTS)
    return sorted({low, high, *_rounded(parameter, spaced, low, high)})


def _rounded(parameter: Parameter, values: Iterable[float], low: float, high: float) -> list[Any]:
    """To three figures, so that the value reported is the very one that was tried."""
    kind = type(parameter.default)
    return [value for x in values if low <= (value := kind(float(f"{x:.3g}"))) <= high]


def search(
    error: Error,
    grids: Mapping[Parameter, Sequence[Any]],
    start: Mapping[str, Any],
    progress: Progress = lambda items, _: items,
    tie_break: Error | None = None,
) -> list[Curve]:
    """Each parameter in turn moves to the best value on its grid, until none gains.

    Where there is a `tie_break`, it chooses among the values whose errors are near the least.
    """
    known: dict[tuple[Any, ...], float] = {}
    best = {p.name: start.get(p.name, p.default) for p in grids}
    tried = {p: {*grid, best[p.name]} for p, grid in grids.items()}
    for parameter, grid in grids.items():  # A start outside a given range is no candidate.
        if not grid[0] <= best[parameter.name] <= grid[-1]:
            tried[parameter].remove(best[parameter.name])
            best[parameter.name] = grid[len(grid) // 2]

    def sweep(parameter: Parameter) -> dict[Any, float]:
        errors = {}
        for value in progress(sorted(tried[parameter]), f"Trying {parameter.name}"):
            trial = best | {parameter.name: value}
            if (key := tuple(trial.values())) not in known:
                known[key] = error(trial)
            errors[value] = known[key]
        return errors

    for round_number in range(_MOST_PASSES):
        before = dict(best)
        for parameter in grids:
            errors = sweep(parameter)
            if not round_number:
                tried[parameter] |= set(_between_neighbours(parameter, errors))
                errors = sweep(parameter)
            if tie_break:
                limit = min(errors.values()) * _NEAR + 1e-6
                errors = {
                    value: tie_break(best | {parameter.name: value}) if size <= limit else np.inf
                    for value, size in errors.items()
                }
            best[parameter.name] = _nearest_good(errors, best[parameter.name])
        if best == before or len(grids) == 1:
            break
    sweeps = {parameter: sweep(parameter) for parameter in grids}
    return [
        Curve(p, list(errors), list(errors.values()), start.get(p.name, p.default), best[p.name])
        for p, errors in sweeps.items()
    ]


def _nearest_good(errors: Mapping[Any, float], present: Any) -> Any:
    """On a flat stretch, go no further than pays: an extreme value seldom suits the next run."""
    values, limit = list(errors), min(errors.values()) * _AS_GOOD + 1e-6
    good = [index for index, value in enumerate(values) if errors[value] <= limit]
    return values[min(good, key=lambda index: abs(index - values.index(present)))]


def _between_neighbours(parameter: Parameter, errors: Mapping[Any, float]) -> list[Any]:
    values = list(errors)
    least = values.index(min(errors, key=errors.__getitem__))
    low, high = values[max(least - 1, 0)], values[min(least + 1, len(values) - 1)]
    if isinstance(low, bool) or low <= 0:
        return []
    return _rounded(parameter, np.geomspace(low, high, _FINE_POINTS + 2)[1:-1], low, high)


def plot_curves(path: Path, title: str, error_name: str, curves: Sequence[Curve]) -> None:
    columns = min(len(curves), 3)
    rows = -(-len(curves) // columns)
    size = (7.0, 4.5) if len(curves) == 1 else (4.0 * columns, 2.8 * rows + 0.6)
    with saved_figure(path, rows, columns, size) as (figure, axes):
        for panel, curve in zip(axes.flat, curves, strict=False):
            _draw(panel, curve)
        for panel in axes.flat[len(curves) :]:
            panel.set_visible(False)
        for panel in axes[:, 0]:
            panel.set_ylabel(f"{error_name} (°)")
        axes[0, 0].legend()
        figure.suptitle(literal(title))


def _draw(panel: Any, curve: Curve) -> None:
    values, least = np.array(curve.values, float), curve.errors_deg[curve.values.index(curve.best)]
    panel.plot(values, curve.errors_deg, ".-")
    panel.axvspan(*curve.interval, color="tab:green", alpha=0.15, label="within 0.5° of the best")
    panel.plot(curve.best, least, "o", color="tab:red", label="chosen")
    panel.axvline(curve.start, color="0.4", linestyle=":", label="before")
    if isinstance(curve.best, bool):
        panel.set_xticks([0, 1], ["false", "true"])
    elif values[0] > 0:
        panel.set_xscale("log")
    elif values[0] == 0:
        panel.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(values[1])), linscale=0.5)
        panel.set_xlim(left=0)
    # A diverged run must not flatten the part of the curve that matters.
    top = min(max(curve.errors_deg), 4 * least + 2)
    panel.set_ylim(0, 1.1 * max(top, least + GOOD_ENOUGH_DEG))
    unit = f" ({curve.parameter.unit})" if curve.parameter.unit else ""
    panel.set_xlabel(curve.parameter.name + unit)
