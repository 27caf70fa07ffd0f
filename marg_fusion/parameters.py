"""A parameter is declared once; validation, ROS descriptors and the docs derive from that."""

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from marg_fusion.errors import ParameterError, brief

_MOST_LISTED = 20


@dataclass(frozen=True)
class Parameter:
    """A named setting, of the type of its default: bool, int, float, str or a tuple of floats."""

    name: str
    default: Any
    meaning: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    one_for_all: bool = False  # A tuple may be given as a single number.

    @property
    def allowed(self) -> str:
        """The allowed values, in words."""
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, str):
            return "one of " + ", ".join(self.choices) if self.choices else "text"
        if isinstance(self.default, tuple):
            kind = f"{'a number or ' * self.one_for_all}a list of {len(self.default)} numbers"
        else:
            kind = "a whole number" if isinstance(self.default, int) else "a number"
        if math.isfinite(self.low) and math.isfinite(self.high):
            kind += f" from {self.low:g} to {self.high:g}"
        elif math.isfinite(self.low):
            kind += f" of at least {self.low:g}"
        elif math.isfinite(self.high):
            kind += f" of at most {self.high:g}"
        return f"{kind} ({self.unit})" if self.unit else kind

    def check(self, value: Any) -> Any:
        """Return `value` in this parameter's own type, or raise ParameterError."""
        converted = self._convert(value)
        if converted is None:
            raise ParameterError(
                f"parameter '{self.name}' must be {self.allowed}, not {brief(value)}"
            )
        return converted

    def _convert(self, value: Any) -> Any:
        if isinstance(self.default, bool):
            return bool(value) if isinstance(value, bool | np.bool_) else None
        if isinstance(self.default, str):
            if not isinstance(value, str):
                return None
            if not self.choices:
                return value
            return next((c for c in self.choices if c.lower() == value.strip().lower()), None)
        if isinstance(self.default, tuple):
            return self._numbers(value)
        number = self._number(value)
        if isinstance(self.default, int) and number is not None:
            return int(number) if number.is_integer() else None
        return number

    def _numbers(self, value: Any) -> tuple[float | None, ...] | None:
        if isinstance(value, np.ndarray):
            value = value.ravel().tolist()
        if self.one_for_all and isinstance(value, Real):
            value = [value] * len(self.default)
        if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
            return None
        numbers = tuple(self._number(item) for item in value)
        return numbers if len(numbers) == len(self.default) and None not in numbers else None

    def _number(self, value: Any) -> float | None:
        if isinstance(value, bool) or not isinstance(value, Real):
            return None
        number = float(value)
        return number if math.isfinite(number) and self.low <= number <= self.high else None


def unknown_parameter(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest real parameter, or else where to find them."""
    names = sorted(known)
    nearest = difflib.get_close_matches(name[:200].lower(), names, n=1)
    if nearest:
        cure = f"did you mean '{nearest[0]}'?"
    elif len(names) <= _MOST_LISTED:
        cure = "there are " + ", ".join(names)
    else:
        cure = "the manual lists them, in docs/parameters.md and on each node's page"
    return f"unknown parameter {brief(name)}; {cure}"


def resolve(declared: Iterable[Parameter], given: Mapping[str, Any]) -> dict[str, Any]:
    """Every declared parameter's value: the given one, checked, or else the default."""
    by_name = {parameter.name: parameter for parameter in declared}
    for name in given:
        if name not in by_name:
            raise ParameterError(unknown_parameter(name, by_name))
    return {
        name: parameter.check(given[name]) if name in given else parameter.default
        for name, parameter in by_name.items()
    }
