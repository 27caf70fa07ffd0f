"""How each kind of vehicle moves along a route: its lean, sway and gait."""

from dataclasses import dataclass, replace

import numpy as np

from marg_fusion import rotation
from marg_fusion.rotation import Array
from marg_fusion.simulation.routes import EVENTS, Habits, Leg, route

G = rotation.STANDARD_GRAVITY
_ROTOR_DRAG_PER_S = 0.3
_WALKING_M_S = 1.0


@dataclass(frozen=True)
class Sway:
    """RMS sizes about and along each axis."""

    angle_rad: float
    speed_m_s: float
    frequency_hz: float


@dataclass(frozen=True)
class Vehicle:
    habits: Habits
    sway: Sway
    medium: str = "ground"  # Or water, wings, rotors.
    has_wheels: bool = False
    events: tuple[str, ...] = ()
    size_m: float = 0.2  # How far the IMU may be from the point that it turns about.


_ROBOT = Habits((0.3, 1.5), (0.3, 1.0), 1.0, turns_on_the_spot=True)
_NIMBLE = replace(_ROBOT, goes_sideways=True)
_IN_ARMS = Sway(0.1, 0.1, 0.8)
VEHICLES = {
    "differential": Vehicle(_ROBOT, Sway(0.002, 0.0, 1.0), has_wheels=True, events=EVENTS),
    "skid_steer": Vehicle(_ROBOT, Sway(0.01, 0.005, 1.0), has_wheels=True, events=EVENTS),
    "mecanum": Vehicle(_NIMBLE, Sway(0.002, 0.0, 1.5), has_wheels=True, events=EVENTS),
    "car": Vehicle(
        Habits((6.0, 25.0), (0.1, 0.3), 7.0),
        Sway(0.005, 0.01, 0.7),
        has_wheels=True,
        events=("reversing", "ramp"),
        size_m=1.0,
    ),
    "legged": Vehicle(_NIMBLE, Sway(0.03, 0.05, 1.8), events=("reversing", "ramp", "lift")),
    "boat": Vehicle(
        Habits((1.5, 6.0), (0.05, 0.2), 6.0), Sway(0.06, 0.25, 0.2), "water", size_m=1.0
    ),
    "fixed_wing": Vehicle(
        Habits((15.0, 30.0), (0.1, 0.25), 5.0, can_stop=False, flies=True),
        Sway(0.02, 0.1, 0.4),
        "wings",
    ),
    "multirotor": Vehicle(
        Habits((2.0, 8.0), (0.3, 0.8), 3.0, True, True, True, True),
        Sway(0.01, 0.05, 0.3),
        "rotors",
        size_m=0.05,
    ),
}


@dataclass(frozen=True)
class Journey:
    route: Leg
    orientation: Array  # (N, 4)
    velocity: Array  # (N, 3) m/s of the IMU, ENU
    activity: Array  # (N,) from 0, when nothing shakes it, to 1.


def journey(
    t: Array,
    vehicle: Vehicle,
    start: str = "parked",
    stops: bool = True,
    event: str = "",
    seed: int = 0,
) -> Journey:
    """A random one, from any heading. `t` is evenly spaced."""
    random, dt, zero = np.random.default_rng(seed), t[1] - t[0], 0 * t
    legs = route(t, vehicle.habits, start, stops, event, random)
    speed, sideways, turn_rate, slope, climb, turned, carried, _ = map(np.asarray, legs)
    yaw = random.uniform(-np.pi, np.pi) + np.cumsum(turn_rate + turned) * dt
    activity = np.minimum((np.hypot(speed, sideways) + np.abs(turn_rate)) / 0.3, 1.0)
    if vehicle.medium == "water":
        activity = zero + 1.0
    elif vehicle.medium == "rotors":  # Once it has taken off, a stop is a hover.
        activity = np.maximum.accumulate(activity)

    level = rotation.about_vertical(yaw)
    forward = speed * np.cos(slope) + _WALKING_M_S * carried
    travel = np.c_[forward, sideways, speed * np.sin(slope) + climb]
    angles, shaking = _swaying(t, vehicle.sway, random) * activity[:, None]
    if carried.any():
        angles, shaking = (angles, shaking) + _swaying(t, _IN_ARMS, random) * carried[:, None]
    velocity = rotation.rotate(level, travel + shaking)

    roll, pitch = zero, -slope
    if vehicle.medium == "wings":
        roll, pitch = -np.arctan(speed * turn_rate / G), -np.arctan2(climb, speed + 1.0)
    elif vehicle.medium == "rotors":
        thrust = np.gradient(velocity, dt, axis=0) + _ROTOR_DRAG_PER_S * velocity + G * rotation.UP
        x, y, z = rotation.rotate(rotation.conjugate(level), thrust).T
        roll, pitch = -np.arctan2(y, np.hypot(x, z)), np.arctan2(x, z)
    if vehicle.medium in ("water", "wings"):  # A current or a wind.
        share = random.normal(0.0, 0.1, 3) * (1.0, 1.0, 0.0)
        velocity = velocity + np.outer(speed, share)

    orientation = rotation.from_rpy(np.c_[roll, pitch, yaw] + angles)
    lever_m = rotation.rotate(orientation, vehicle.size_m * random.uniform(-1.0, 1.0, 3))
    return Journey(legs, orientation, velocity + np.gradient(lever_m, dt, axis=0), activity)


def _swaying(t: Array, sway: Sway, random: np.random.Generator) -> Array:
    """(2, N, 3): angles and speeds, each of two tones. Yaw sways less than roll and pitch."""
    pulsation = 2 * np.pi * sway.frequency_hz * random.uniform(0.4, 1.4, (2, 2, 1, 3))
    waves = np.sin(t[:, None] * pulsation + random.uniform(0.0, 2 * np.pi, pulsation.shape))
    sizes = np.array([[sway.angle_rad, sway.angle_rad, sway.angle_rad / 3], [sway.speed_m_s] * 3])
    return waves.sum(axis=0) * sizes[:, None]
