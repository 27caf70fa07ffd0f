"""Odometry, sound or wrong as real bases get it wrong."""

import numpy as np
from scipy.signal import lfilter

from benchmarks.campaign import evidence, library
from benchmarks.campaign.motion import Motion
from benchmarks.campaign.recipe import Recipe
from benchmarks.campaign.source import TOLERABLE, Fault, Source, frozen, spell, where
from marg_fusion.rotation import Array


def source(recipe: Recipe, motion: Motion) -> Source:
    random, t, kind = recipe.random("wheels"), motion.t, recipe.wheels
    speed, left, turn_rate = motion.speed, motion.sideways_speed, motion.turn_rate
    from_s, until_s, during = spell(t, random)
    # Wheels that tell the truth about themselves, but not about the vehicle, may be named or not.
    mislead = recipe.event in ("turntable", "carried") or recipe.motion in library.SLIPPING_WHEELS
    fault = TOLERABLE if mislead else None

    if kind == "veer":  # Up to 0.05 rad a metre for a robot, and as much a second for a car.
        curvature = random.choice([-1, 1]) * random.uniform(0.01, 0.05)
        turn_rate = turn_rate - curvature * speed / max(1.0, np.nanmax(np.abs(speed)))
        told_s = min(evidence.rested(motion), evidence.speed_changed(motion))
        fault = Fault(0.0, told_s, is_gross=False)
    elif kind == "skid":
        turn_rate = turn_rate * random.uniform(1.2, 1.8)
        fault = Fault(0.0, evidence.turned(motion), is_gross=False)
    elif kind == "open_loop":  # The command: early, free of noise, and not quite obeyed.
        lead_s, scales = random.uniform(0.1, 0.5), random.uniform(1.0, 1.25, 2)
        speed, turn_rate = (
            where(t >= 0, np.round(k * np.interp(t + lead_s, t, motion.filled(v)) / 0.1) * 0.1, v)
            for v, k in zip((speed, turn_rate), scales, strict=True)
        )
        fault = TOLERABLE
    elif kind == "averaged":
        speed, turn_rate, fault = _mean_of_ten(speed), _mean_of_ten(turn_rate), TOLERABLE
    elif kind == "slipping":
        speed = where(during, speed + random.uniform(0.2, 1.0), speed)
        turn_rate = where(during, turn_rate + random.uniform(-0.3, 0.3), turn_rate)
        fault = Fault(from_s, from_s, until_s, is_gross=False)
    elif kind == "copied":  # With no noise to share, a copy is as good as the truth.
        turn_rate = where(t >= 0, motion.gyro[:, 2], turn_rate)
        fault = TOLERABLE if motion.is_exact else Fault()
    elif kind == "turn_negated":
        turn_rate, fault = -turn_rate, Fault(0.0, evidence.turned(motion))
    elif kind == "speed_unit":  # km/h
        speed, fault = 3.6 * speed, Fault(0.0, evidence.speed_changed(motion))
        left = None if left is None else 3.6 * left
    elif kind == "frozen":
        left = None if left is None else frozen(t, left, from_s)
        speed, turn_rate = frozen(t, speed, from_s), frozen(t, turn_rate, from_s)
        fault = Fault(from_s, evidence.turned(motion, from_s))
    inputs = {"speed": speed, "sideways_speed": left, "turn_rate": turn_rate}
    return Source({name: values for name, values in inputs.items() if values is not None}, fault)


def _mean_of_ten(readings: Array) -> Array:
    """As ros2_controllers publish it."""
    known, means = np.isfinite(readings), readings.copy()
    sums = lfilter(np.ones(10), 1.0, readings[known])
    means[known] = sums / np.minimum(np.arange(len(sums)) + 1, 10)
    return means
