"""GNSS velocity and a given heading, sound or wrong as real receivers and drivers get them."""

import numpy as np

from benchmarks.campaign import evidence
from benchmarks.campaign.motion import Motion
from benchmarks.campaign.recipe import Recipe
from benchmarks.campaign.source import NEVER, Fault, Source, frozen, spell, where
from marg_fusion.simulation.driving import delayed


def velocity(recipe: Recipe, motion: Motion) -> Source:
    random, t, kind = recipe.random("velocity"), motion.t, recipe.velocity
    readings, fault = motion.velocity, None
    from_s, until_s, during = spell(t, random)
    fix_s = min(from_s, 60.0) if kind in ("late", "zero_until_fix") else 0.0
    north_s = evidence.showed_north(motion, fix_s)

    if kind in ("dropouts", "multipath", "frozen") and north_s > from_s:
        north_s = NEVER if kind == "frozen" else evidence.showed_north(motion, until_s)
    if kind == "late":
        readings = where(t < fix_s, np.nan, readings)
    elif kind == "dropouts":
        readings = where(during, np.nan, readings)
    elif kind == "zero_until_fix":
        readings = where(t < fix_s, 0.0, readings)
        fault = Fault(0.0, min(fix_s, evidence.accelerated(motion)), fix_s, is_gross=False)
    elif kind == "multipath":
        leaps = random.normal(0, 1.5, (int(t[-1]) // 2 + 1, 3))[(t // 2).astype(int)]
        readings = where(during, readings + leaps, readings)
        fault = Fault(from_s, from_s, until_s, is_gross=False)
    elif kind == "frozen":
        readings = frozen(t, readings, from_s)
        fault = Fault(from_s, evidence.accelerated(motion, from_s))
    elif kind == "ned":
        readings, north_s = readings[:, [1, 0, 2]] * (1, 1, -1), NEVER
        fault = Fault(0.0, evidence.accelerated_two_ways(motion))
    elif kind == "body_frame":
        readings, north_s = (
            where(t >= 0, motion.in_sensor(np.nan_to_num(readings)), readings),
            NEVER,
        )
        fault = Fault(0.0, evidence.accelerated_two_ways(motion, evidence.turned(motion)))
    return Source({"velocity": readings}, fault, north_s)


def heading(recipe: Recipe, motion: Motion, course_s: float) -> Source:
    """`course_s` is when a GNSS velocity has shown north, which alone can refute an offset."""
    random, t, kind = recipe.random("heading"), motion.t, recipe.heading
    late = delayed(t, motion.yaw, (not motion.is_exact) * random.uniform(0, 0.15))
    yaw = motion.sampled(late, random.choice([1, 5, 10]), random.uniform(0.002, 0.02), random)
    yaw[np.isnan(motion.truth[:, 0])] = np.nan
    from_s, until_s, during = spell(t, random)
    fix_s, fault, north_s = min(from_s, 60.0), None, 0.0

    if kind == "late":
        yaw, north_s = where(t < fix_s, np.nan, yaw), fix_s
    elif kind == "dropouts":
        yaw = where(during, np.nan, yaw)
    elif kind == "zero_until_fix":
        yaw, north_s = where(t < fix_s, 0.0, yaw), fix_s
        fault = Fault(0.0, min(fix_s, evidence.turned(motion)), fix_s, is_gross=False)
    elif kind == "leap":  # A wrong fix of the baseline.
        yaw = where(during, yaw + random.choice([-1, 1]) * random.uniform(0.3, 2.0), yaw)
        fault = Fault(from_s, from_s, until_s)
    elif kind == "frozen":
        yaw, fault = frozen(t, yaw, from_s), Fault(from_s, evidence.turned(motion, from_s))
    elif kind == "swapped":
        yaw, fault, north_s = yaw + np.pi, Fault(0.0, course_s), NEVER
    elif kind in ("bearing", "degrees"):
        yaw, fault, north_s = np.pi / 2 - yaw, Fault(0.0, evidence.turned(motion)), NEVER
    with np.errstate(invalid="ignore"):  # NumPy 1.21 warns of a NaN's remainder.
        within_turn, signed = yaw % (2 * np.pi), (yaw + np.pi) % (2 * np.pi) - np.pi
    readings = np.degrees(within_turn) if kind == "degrees" else signed
    return Source({"heading": readings}, fault, north_s)
