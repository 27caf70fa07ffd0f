"""The flaws of a cheap IMU and of its driver. None delays the readings, which no filter can see."""

import numpy as np
from scipy.signal import butter, lfilter

from benchmarks.campaign.motion import Motion
from benchmarks.campaign.recipe import Recipe
from marg_fusion.rotation import Array
from marg_fusion.simulation.driving import delayed

GYRO_STEP, ACCEL_STEP = np.radians(2000) / 2**15, 16 * 9.81 / 2**12


def readings(recipe: Recipe, motion: Motion) -> tuple[Array, Array]:
    """The gyro's and the accelerometer's. A recording has noise and errors of scale already."""
    random, t, kind = recipe.random("imu"), motion.t, recipe.imu
    gyro, accel = motion.gyro, motion.accel
    if not recipe.path and kind != "perfect":
        gyro, accel = _like_a_cheap_chip(motion, random)
    if kind == "large_bias":
        gyro = gyro + random.uniform(-0.06, 0.06, 3)
    elif kind != "perfect":
        gyro = gyro + random.normal(0, random.choice([0.001, 0.005, 0.01]), 3)

    if kind == "warm_up":
        warmth = 1 - np.exp(-t / random.uniform(100, 400))
        gyro = gyro + np.outer(warmth, random.uniform(-0.025, 0.025, 3))
    elif kind == "quantised":
        gyro, accel = (np.round(v / s) * s for v, s in ((gyro, GYRO_STEP), (accel, ACCEL_STEP)))
    elif kind == "vibration":
        shaking = random.uniform(0.5, 2.0) * motion.activity[:, None]
        gyro = gyro + 0.01 * shaking * random.standard_normal(gyro.shape)
        accel = accel + shaking * random.standard_normal(accel.shape)
    elif kind == "low_pass":
        idling = random.choice([0.0, 1.0])  # A motor that runs while the vehicle stands.
        cutoff_hz = max(5.0, motion.rate_hz / random.uniform(5, 20))
        gyro, accel = (
            _low_passed(motion, v + idling * size * random.standard_normal(v.shape), cutoff_hz)
            for v, size in ((gyro, 0.01), (accel, 0.2))
        )
    elif kind in ("repeated", "interpolated"):
        factor = max(2, round(motion.rate_hz / random.uniform(10, 30)))
        # A chip that is read slowly is seldom told to filter, so each reading has all its noise.
        aliased = random.uniform(0.3, 1.0) * np.sqrt(factor)
        gyro, accel = (
            _from_fewer(v + aliased * size * random.standard_normal(v.shape), factor, kind)
            for v, size in ((gyro, 0.005), (accel, 0.08))
        )

    if recipe.gyro == "z_negated":
        gyro = gyro * (1, 1, -1)
    elif recipe.gyro == "scale":
        gyro = gyro * random.choice([0.5, 0.86, 1.15, 2.0])
    return gyro, accel


def _like_a_cheap_chip(motion: Motion, random: np.random.Generator) -> tuple[Array, Array]:
    """Noise, more of it under way; up to 1% of scale error; and the accelerometer's bias."""
    root_hz, rattle = np.sqrt(motion.rate_hz), random.uniform(0, 1) * motion.activity[:, None]
    gyro_noise = random.uniform(5e-5, 4e-4) * root_hz + 0.005 * rattle
    accel_noise = random.uniform(1e-3, 5e-3) * root_hz + 0.3 * rattle
    scales, white = random.uniform(0.99, 1.01, (2, 3)), random.normal(size=(2, *motion.gyro.shape))
    return (
        motion.gyro * scales[0] + gyro_noise * white[0],
        motion.accel * scales[1] + accel_noise * white[1] + random.normal(0, 0.05, 3),
    )


def _low_passed(motion: Motion, values: Array, cutoff_hz: float) -> Array:
    first = values[: round(motion.rate_hz / cutoff_hz)].mean(axis=0)
    passed = first + lfilter(*butter(2, cutoff_hz, fs=motion.rate_hz), values - first, axis=0)
    lag_s = 1 / (np.sqrt(2) * motion.rate_hz * np.tan(np.pi * cutoff_hz / motion.rate_hz))
    return delayed(motion.t, passed, -lag_s)


def _from_fewer(values: Array, factor: int, kind: str) -> Array:
    """The sensor measures the mean of each `factor` samples, and the driver fills in."""
    rows = np.arange(len(values))
    block = rows // factor
    centres, *means = (np.bincount(block, part) / np.bincount(block) for part in (rows, *values.T))
    if kind == "repeated":
        return np.transpose(means)[block]
    return np.transpose([np.interp(rows, centres, part) for part in means])
