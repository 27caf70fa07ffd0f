"""A real motion: a random cut of a recording, at its own rate or a lower one."""

from dataclasses import fields, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from benchmarks.campaign import library
from benchmarks.campaign.motion import Motion
from benchmarks.campaign.recipe import Recipe
from marg_fusion import rotation
from marg_fusion.rotation import Array


def motion(recipe: Recipe) -> Motion:
    random, whole = recipe.random("motion"), library.whole(recipe.path)
    spare_s = whole.t[-1] - recipe.seconds
    from_s = random.uniform(0, spare_s) if recipe.start == "cut" else 0.0
    rows = slice(*np.searchsorted(whole.t, (from_s, from_s + recipe.seconds)))
    cut = _changed(whole, lambda _, values: values[rows])
    if (factor := round(whole.rate_hz / recipe.rate_hz)) > 1:
        cut = _changed(cut, lambda name, values: _thinned(name, values, factor))
    cut = replace(cut, t=cut.t - cut.t[0])
    if not recipe.field.startswith("recorded"):
        cut = _facing(cut, random.uniform(-np.pi, np.pi))
    if cut.speed is not None and cut.turn_rate is None and recipe.path.parent.name != "marine":
        cut = replace(cut, turn_rate=_made_up_turn_rate(cut, random))
    return cut


def _changed(motion: Motion, change) -> Motion:
    series = {field.name: getattr(motion, field.name) for field in fields(motion)}
    return replace(motion, **{k: change(k, v) for k, v in series.items() if np.ndim(v)})


def _thinned(name: str, values: Array, factor: int) -> Array:
    """The IMU gives the mean of each `factor` samples, and the rest their newest."""
    blocks = values[: len(values) // factor * factor].reshape(-1, factor, *values.shape[1:])
    if name in ("gyro", "accel"):
        return blocks.mean(axis=1)
    newest = blocks[:, -1].copy()
    if name != "truth":
        for older in range(factor - 2, -1, -1):
            newest = np.where(np.isnan(newest), blocks[:, older], newest)
    return newest


def _facing(motion: Motion, yaw_rad: float) -> Motion:
    """The same motion in a world that is turned about the vertical."""
    turn, velocity = rotation.about_vertical(yaw_rad), motion.velocity
    if velocity is not None:
        level = rotation.rotate(turn, np.c_[velocity[:, :2], 0 * motion.t])
        velocity = np.c_[level[:, :2], velocity[:, 2]]
    truth = rotation.multiply(turn, motion.truth)
    return replace(motion, truth=truth, velocity=velocity, mag=None, declination_rad=0.0)


def _made_up_turn_rate(motion: Motion, random: np.random.Generator) -> Array:
    """The truth's, beside each reading of speed."""
    rate = uniform_filter1d(np.gradient(motion.yaw, motion.t), 1 + 2 * round(0.1 * motion.rate_hz))
    noisy = (rate + 0.01 * random.standard_normal(len(rate))) * (motion.speed != 0)
    return np.where(np.isnan(motion.speed), np.nan, noisy)
