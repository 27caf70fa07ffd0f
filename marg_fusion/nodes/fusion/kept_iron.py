"""The magnetometer's learnt hard iron, in a form that outlasts a restart."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from marg_fusion.errors import ParameterError
from marg_fusion.parameters import Parameter
from marg_fusion.pipeline.configuration.settings import correction
from marg_fusion.pipeline.live import Pipeline
from marg_fusion.rotation import Array

_IRON = Parameter("raw_mag_iron", (0.0, 0.0, 0.0), "What would be read without the earth's field")
_STRENGTH = Parameter("raw_field_strength", 1.0, "How far readings lay from that", low=1e-15)
_OFFSET = Parameter("mag_offset_in_use", (0.0, 0.0, 0.0), "The calibration that it was learnt with")
_STORED = (_IRON, _STRENGTH, _OFFSET)
_OTHER_FIELD = 1.5  # A ratio of strengths beyond soft iron and a day's travel.
_OTHER_UNIT = 0.05  # Share of the iron.
_WORTH_SAVING = 0.005  # Share of the field.


@dataclass(frozen=True)
class Iron:
    """In the raw readings' unit and axes, so it stays true when mounting or scale change."""

    centre: Array
    strength: float
    offset: Array

    @classmethod
    def read(cls, content: Mapping[str, Any]) -> "Iron | None":
        if not any(key.name in content for key in _STORED):
            return None
        if missing := [key.name for key in _STORED if key.name not in content]:
            raise ParameterError(f"'{missing[0]}' is missing")
        centre, strength, offset = (key.check(content[key.name]) for key in _STORED)
        return cls(np.array(centre), strength, np.array(offset))

    def content(self) -> dict[str, Any]:
        parts = (self.centre.tolist(), self.strength, self.offset.tolist())
        return {key.name: part for key, part in zip(_STORED, parts, strict=True)}

    def suits(self, values: Mapping[str, Any]) -> bool:
        """A new `mag_offset` is a calibration made since, and that knows better."""
        return np.array_equal(correction(values, "mag")[1], self.offset)

    def fits(self, raw: Array) -> bool:
        """In a far larger unit readings are about zero, which the sphere may happen to touch."""
        is_zero = math.hypot(*raw) < _OTHER_UNIT * math.hypot(*self.centre)
        ratio = math.dist(raw, self.centre) / self.strength
        return 1.0 / _OTHER_FIELD < ratio < _OTHER_FIELD and not is_zero

    def differs_from(self, other: "Iron | None") -> bool:
        if other is None or not np.array_equal(self.offset, other.offset):
            return True
        return math.dist(self.centre, other.centre) > _WORTH_SAVING * self.strength


class KeptIron:
    def __init__(self, restored: Iron | None) -> None:
        self.iron = restored
        self._is_untested = restored is not None
        self._calibration: list[float] | None = None

    def initial(self, values: Mapping[str, Any]) -> tuple[float, ...]:
        """Return it in the calibrated field, or else `kalman.initial_iron`."""
        if self.iron is None or not self.iron.suits(values):
            return values["kalman.initial_iron"]
        matrix, offset = correction(values, "mag")
        return tuple((matrix @ (self.iron.centre - offset)).tolist())

    def is_refuted(self, pipeline: Pipeline, values: Mapping[str, Any]) -> bool:
        """Drop restored iron if the first field seen does not fit it.

        The filter cannot unlearn iron in another unit, nor any while parked. True if it has begun
        with that iron.
        """
        field = pipeline.readings()[2]
        if not self._is_untested or self.iron is None or field is None:
            return False
        self._is_untested = False
        if self.iron.fits(_raw(field, values)):
            return False
        was_used = pipeline.learns_iron and self.iron.suits(values)
        self.iron = None
        return was_used

    def follow(self, pipeline: Pipeline, values: Mapping[str, Any]) -> None:
        """Take what the filter has proven; but not before it has seen a change of calibration."""
        matrix, offset = correction(values, "mag")
        before, self._calibration = self._calibration, [*matrix.flat, *offset]
        iron, field = pipeline.mag_iron, pipeline.readings()[2]
        is_settled = before in (None, self._calibration)
        if iron is not None and pipeline.field_state == "fine" and is_settled:
            centre = _raw(iron, values)
            self.iron = Iron(centre, math.dist(_raw(field, values), centre), offset)
            self._is_untested = False


def _raw(calibrated: Any, values: Mapping[str, Any]) -> Array:
    matrix, offset = correction(values, "mag")
    return np.linalg.solve(matrix, calibrated) + offset
