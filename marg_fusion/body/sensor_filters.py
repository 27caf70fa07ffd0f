"""The filter behind each of a body's sensors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from marg_fusion.body.skeleton import Skeleton
from marg_fusion.body.stretch import Stretch
from marg_fusion.parameters import resolve
from marg_fusion.pipeline.configuration import settings
from marg_fusion.pipeline.configuration.parameter_file import FLAT_PARAMETERS, filter_arguments
from marg_fusion.pipeline.live import Pipeline
from marg_fusion.rotation import Array

# The calibration decides these, or they have no use here.
NOT_FOR_BODIES = ("world_frame", "mounting_rpy", "initial_yaw", "orientation_stddev")
SENSOR_PARAMETERS = tuple(p for p in FLAT_PARAMETERS if p.name not in NOT_FOR_BODIES)


class FilterRecipe:
    """Makes a sensor's filters from parameters under the node's names, and reads as they do."""

    def __init__(self, flat: Mapping[str, Any], has_mag: bool = True) -> None:
        given = filter_arguments({k: v for k, v in flat.items() if k not in NOT_FOR_BODIES})
        given |= {} if has_mag else {"use_mag": False}
        names = {parameter.name for parameter in settings.PIPELINE_PARAMETERS}
        values = resolve(settings.PIPELINE_PARAMETERS, {k: given[k] for k in names & given.keys()})
        self.arguments = given
        self.uses_mag: bool = values["use_mag"]
        # Without a state, nothing would carry the heading while the field is withheld.
        self.can_coast = not values["stateless"] and given.get("filter") != "fqa"
        self._corrections = [settings.correction(values, sensor) for sensor in settings.SENSORS]
        self.mag_correction = self._corrections[2]

    def create(self, bias: Array | None = None) -> Pipeline:
        """A pose's `bias` is handed over as a start: `calibrate_gyro` would follow the sway."""
        start = {} if bias is None else {"initial_gyro_bias": np.clip(bias, -1.0, 1.0).tolist()}
        return Pipeline(**self.arguments | start)

    def stretch(
        self, t: Array, orientation: Array, gyro: Array, accel: Array, mag: Array
    ) -> Stretch:
        """From raw readings."""
        return Stretch(t, orientation, *map(self._corrected, range(3), (gyro, accel, mag)))

    def field(self, mag: Array) -> Array:
        return self._corrected(2, mag)

    def _corrected(self, sensor: int, raw: Array) -> Array:
        """NaN for a row of zeros from the accelerometer or magnetometer, which is no reading."""
        matrix, offset = self._corrections[sensor]
        with np.errstate(invalid="ignore", over="ignore"):
            corrected = (raw - offset) @ matrix.T
        return np.where(raw.any(axis=-1, keepdims=True), corrected, np.nan) if sensor else corrected


def filter_recipes(
    skeleton: Skeleton, shared: Mapping[str, Any], has_mag: Mapping[str, bool]
) -> dict[str, FilterRecipe]:
    """For the segments in `has_mag`, from the root outward."""
    common = {flag: FilterRecipe(shared, flag) for flag in set(has_mag.values())}
    return {
        s.name: FilterRecipe({**shared, **s.parameters}, has_mag[s.name])
        if s.parameters
        else common[has_mag[s.name]]
        for s in skeleton.tracked
        if s.name in has_mag
    }
