"""One sensor of a body, fed sample by sample."""

import numpy as np

from marg_fusion.body.feeds import ACCEL, GYRO, MAG, ORIENTATION, WIDTH, Feed
from marg_fusion.body.fields import is_reading
from marg_fusion.body.sensor_filters import FilterRecipe
from marg_fusion.body.stretch import Stretch
from marg_fusion.pipeline.compiled import compiled
from marg_fusion.pipeline.findings.wording import Finding
from marg_fusion.pipeline.live import Pipeline
from marg_fusion.rotation import Array

Feed = compiled(Feed)  # type: ignore[misc]
_FIRST_ROWS = 256


class LiveSensor(Feed):
    def __init__(self, name: str, recipe: FilterRecipe) -> None:
        self._ring = np.empty((_FIRST_ROWS, WIDTH))
        super().__init__(self._ring)
        self.name = name
        self._recipe = recipe
        self._has_coasted = False
        self._use(recipe.create())

    def configure(self, recipe: FilterRecipe) -> None:
        self._filter.configure(**recipe.arguments)
        self._recipe = recipe
        self._use(self._filter)

    def doubt_field(self, is_doubted: bool, is_north_false: bool) -> None:
        """A field in doubt is withheld from the filter."""
        is_withheld = is_doubted and self._recipe.can_coast
        self._has_coasted |= is_withheld
        self._treat_field(is_withheld, is_north_false)

    def recent(self) -> Stretch:
        t, orientation, *readings = self._columns()
        return self._recipe.stretch(t.copy(), orientation.copy(), *readings)

    def declare_rest(self, pose: Stretch) -> None:
        """Start afresh at the pose, which is past, if the filter has missed the bias or north."""
        bias = self._filter.gyro_bias
        is_refuted = pose.has_other_bias(bias)
        if is_refuted or self._has_coasted:
            t, orientation, *readings = self._columns()
            self._use(self._recipe.create(pose.mean_rate if is_refuted else bias))
            orientation[:] = self._filter.run(t, *readings).orientation
            self._has_coasted = False

    def findings(self) -> list[Finding]:
        """Its filter's, which takes a field that is withheld for one that is silent."""
        found = [each for each in self._filter.findings() if each.key != "mounting"]
        is_heard = self._has_coasted and is_reading(self._history()[:, MAG:]).any()
        return [one for one in found if not (is_heard and one.key == "mag_silent")]

    def _use(self, pipeline: Pipeline) -> None:
        self._filter = pipeline
        matrix, offset = self._recipe.mag_correction
        self._connect(pipeline, tuple(map(tuple, matrix.tolist())), tuple(offset.tolist()))

    def _grow(self) -> None:
        self._ring = np.tile(self._history(), (2, 1))
        self._move_to(self._ring)

    def _history(self) -> Array:
        """Oldest first, to read or to change."""
        oldest, count = self._extent()
        self._ring = np.roll(self._ring, -oldest, axis=0)
        self._move_to(self._ring)
        return self._ring[:count]

    def _columns(self) -> list[Array]:
        t, *others, mag = np.split(self._history(), [ORIENTATION, GYRO, ACCEL, MAG], axis=1)
        return [t[:, 0], *others, mag if self._recipe.uses_mag else mag * np.nan]
