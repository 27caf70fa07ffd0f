"""A seed's inputs and truth: `run = scenario(7)`, then `fuse(**run.inputs)` and `run.truth`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks.campaign import evidence, gnss, imu, library, magnetometer, real, simulated, wheels
from benchmarks.campaign.motion import Motion
from benchmarks.campaign.recipe import Recipe, draw
from benchmarks.campaign.source import NEVER, TOLERABLE, Fault, Source
from marg_fusion import rotation
from marg_fusion.rotation import Array


@dataclass(frozen=True)
class Scenario:
    recipe: Recipe
    motion: Motion  # With the IMU's flaws, but before the mounting, as are the sources.
    gyro_fault: Fault | None
    sources: dict[str, Source]
    mounting_rpy: Array | None

    @property
    def inputs(self) -> dict[str, Any]:
        """The keywords of `fuse`."""
        inputs = {"t": self.motion.t, "gyro": self.motion.gyro, "accel": self.motion.accel}
        for source in self.sources.values():
            inputs |= source.inputs
        if self.mounting_rpy is not None:
            matrix = rotation.single_to_matrix(rotation.from_rpy(self.mounting_rpy))
            inputs |= {k: inputs[k] @ matrix for k in ("gyro", "accel", "mag") if k in inputs}
            if self.recipe.mounting == "declared":
                inputs["mounting_rpy"] = tuple(self.mounting_rpy)
        return inputs | {"platform": self.recipe.platform}

    @property
    def truth(self) -> Array:
        """What `fuse` should give; NaN where that is not known."""
        if self.mounting_rpy is None or self.recipe.mounting == "declared":
            return self.motion.truth
        return rotation.multiply(self.motion.truth, rotation.from_rpy(self.mounting_rpy))

    def without(self, *names: str) -> "Scenario":
        return replace(self, sources={k: v for k, v in self.sources.items() if k not in names})

    def aligned(self) -> "Scenario":
        return replace(self, mounting_rpy=None)


def scenario(seed: int, **changes: Any) -> Scenario:
    """`changes` replace ingredients, as in `wheels="sound"`, and leave the rest as it was."""
    recipe = replace(draw(seed), **changes)
    motion = (real if recipe.path else simulated).motion(recipe)
    gyro, accel = imu.readings(recipe, motion)
    motion, sources = replace(motion, gyro=gyro, accel=accel), {}
    if recipe.field != "none":
        sources["field"] = magnetometer.source(recipe, motion)
    if recipe.wheels != "none":
        sources["wheels"] = wheels.source(recipe, motion)
    if recipe.velocity != "none":
        sources["velocity"] = gnss.velocity(recipe, motion)
    if recipe.heading != "none":
        course_s = sources["velocity"].north_s if "velocity" in sources else NEVER
        sources["heading"] = gnss.heading(recipe, motion, course_s)
    fault = _gyro_fault(recipe, motion, sources)
    return Scenario(recipe, motion, fault, sources, _mounting_rpy(recipe))


def _gyro_fault(recipe: Recipe, motion: Motion, sources: dict[str, Source]) -> Fault | None:
    """It takes two sound sources, and half a turn, to outvote the gyro."""
    if recipe.gyro == "sound":
        return TOLERABLE if recipe.motion in library.POOR_GYROS else None
    ready_s = [
        0.0 if k == "wheels" else each.north_s for k, each in sources.items() if not each.fault
    ]
    second_s = sorted([*ready_s, NEVER, NEVER])[1]
    return Fault(0.0, evidence.turned(motion, second_s, evidence.HALF_TURN_RAD))


def _mounting_rpy(recipe: Recipe) -> Array | None:
    random = recipe.random("mounting")
    if recipe.mounting == "aligned":
        return None
    if recipe.mounting == "yawed":
        return np.array([0.0, 0.0, random.choice([-1, 1]) * random.uniform(0.3, 1.3)])
    if recipe.mounting == "square":
        quarters = [(0, 0, 1), (0, 0, 2), (0, 0, -1), (2, 0, 0), (2, 0, 1), (1, 0, 0), (0, 1, 0)]
        return np.pi / 2 * random.choice(quarters)
    roll, yaw = random.uniform(-np.pi, np.pi, 2)
    return np.array([roll, np.arcsin(random.uniform(-1, 1)), yaw])
