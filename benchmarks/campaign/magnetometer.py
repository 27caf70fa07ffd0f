"""The field: a recording's own, or one made from the truth, clean or spoilt."""

import numpy as np

from benchmarks.campaign import evidence
from benchmarks.campaign.motion import Motion
from benchmarks.campaign.recipe import Recipe
from benchmarks.campaign.source import NEVER, TOLERABLE, Fault, Source, frozen, spell
from marg_fusion import rotation
from marg_fusion.rotation import Array
from marg_fusion.simulation.driving import line

STRENGTH_T = 48e-6
RECORDED_NORTH_ERROR_DEG = 3.0  # Of a calibration, and of north's bearing in the truth's frame.


def source(recipe: Recipe, motion: Motion) -> Source:
    if recipe.field.startswith("recorded"):
        return _recorded(recipe.field, motion)
    random, t, kind = recipe.random("field"), motion.t, recipe.field
    dip = random.choice([-1, 1, 1]) * random.uniform(0.3, 1.2)
    declination = random.uniform(-0.25, 0.25)
    earth = STRENGTH_T * rotation.rotate(rotation.from_rpy((-dip, 0, -declination)), (0, 1, 0))
    extra = _direction(random) * STRENGTH_T * random.uniform(0.3, 0.7)
    rate_hz, noise_t = random.choice([10, 50, 100]), random.uniform(1e-7, 6e-7)
    from_s, until_s, _ = spell(t, random)
    bent, on_board = 0 * t, np.zeros(3)
    fault, north_s, error_rad = None, 0.0, 0.0

    if kind == "declination":  # The user has not set it.
        declination, error_rad = 0.0, abs(declination)
    elif kind == "hard_iron":
        on_board = extra * random.uniform(0.5, 3.0)
        fault, north_s = _iron(motion)
    elif kind == "motor_current":
        on_board = np.outer(motion.activity, extra / 2)
        # Under way it is hard iron, which may not have been seen to switch.
        fault, north_s = _iron(motion)
    elif kind == "bent_at_start":
        off_s = evidence.first(t, np.cumsum(motion.activity) > 3 * motion.rate_hz)
        bent = np.clip(off_s + 1 - t, 0, 1)
        north_s = evidence.turned(motion, off_s + 1, 2 * evidence.CORNER_RAD)
        fault = Fault(0.0, north_s, off_s, is_gross=False, doubted_s=off_s)
    elif kind == "bent_awhile":
        bent = line(t, from_s, 0, from_s + 2, 1, until_s - 2, 1, until_s, 0)
        fault = Fault(from_s, from_s, until_s)
    elif kind == "steel_lift":
        bent, from_s = motion.in_lift, evidence.first(t, motion.in_lift > 0)
        fault = Fault(from_s, from_s)
    elif kind == "wandering":
        travel_s = np.cumsum(motion.activity)[:, None] / motion.rate_hz
        waves = np.sin(travel_s * random.uniform(0.1, 0.8, 3) + random.uniform(0, 2 * np.pi, 3))
        size = random.uniform(0.05, 0.25)
        earth = earth + size * STRENGTH_T * np.cos(dip) * waves
        fault, error_rad = TOLERABLE, size / 2

    mag = motion.in_sensor(earth + np.outer(bent, extra)) + on_board
    mag = motion.sampled(mag, rate_hz, noise_t, random)
    if kind == "axes":  # As in an MPU-9250.
        mag, north_s = mag[:, [1, 0, 2]] * (1, 1, -1), NEVER
        fault = Fault(0.0, evidence.turned(motion, 0.0, evidence.HALF_TURN_RAD))
    elif kind == "frozen":
        mag, fault = frozen(t, mag, from_s), Fault(from_s, evidence.turned(motion, from_s))
    return Source({"mag": mag, "declination": declination}, fault, north_s, np.degrees(error_rad))


def _recorded(kind: str, motion: Motion) -> Source:
    inputs = {"mag": motion.mag, "declination": motion.declination_rad}
    if kind == "recorded_clean":
        return Source(inputs, None, 0.0)
    fault, north_s = _iron(motion) if kind == "recorded_iron" else (TOLERABLE, 0.0)
    return Source(inputs, fault, north_s, RECORDED_NORTH_ERROR_DEG)


def _iron(motion: Motion) -> tuple[Fault, float]:
    """A corner shows that there is some, and half a turn shows how much."""
    north_s = evidence.turned(motion, 0.0, evidence.HALF_TURN_RAD)
    return Fault(0.0, north_s, is_gross=False, doubted_s=evidence.turned(motion)), north_s


def _direction(random: np.random.Generator) -> Array:
    vector = random.standard_normal(3)
    return vector / np.linalg.norm(vector)
