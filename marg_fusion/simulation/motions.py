"""Motions for the simulator. Each maps times (N,) to orientations (N, 4) and positions (N, 3)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from marg_fusion import rotation
from marg_fusion.rotation import Array

Motion = Callable[[Array], tuple[Array, Array]]


def still(rpy_rad: ArrayLike = (0.0, 0.0, 0.0)) -> Motion:
    return spin((0.0, 0.0, 0.0), rpy_rad)


def spin(rate_rad_s: ArrayLike, start_rpy_rad: ArrayLike = (0.0, 0.0, 0.0)) -> Motion:
    """A steady turn on the spot, about an axis fixed in the sensor."""

    def pose(t: Array) -> tuple[Array, Array]:
        turned = rotation.from_rotation_vector(np.outer(t, np.asarray(rate_rad_s)))
        return rotation.multiply(rotation.from_rpy(start_rpy_rad), turned), np.zeros((len(t), 3))

    return pose


def circle(speed_m_s: float, rate_rad_s: float) -> Motion:
    """Driving a level circle, nose forward."""

    def pose(t: Array) -> tuple[Array, Array]:
        orientation, _ = spin((0.0, 0.0, rate_rad_s))(t)
        return orientation, rotation.rotate(orientation, (0.0, -speed_m_s / rate_rad_s, 0.0))

    return pose


def pendulum(amplitude_rad: float, length_m: float = 0.7) -> Motion:
    """Swinging about the x axis at the natural frequency, starting at the lowest point."""

    def pose(t: Array) -> tuple[Array, Array]:
        angle = amplitude_rad * np.sin(np.sqrt(rotation.STANDARD_GRAVITY / length_m) * t)
        orientation = rotation.from_rotation_vector(np.outer(angle, (1.0, 0.0, 0.0)))
        return orientation, rotation.rotate(orientation, (0.0, 0.0, -length_m))

    return pose


def hand_held(
    angle_rad: float = 0.8, reach_m: float = 0.1, frequency_hz: float = 0.25, seed: int = 0
) -> Motion:
    """Smooth random turning and waving, with these RMS sizes on each axis."""
    random = np.random.default_rng(seed)
    tones = 4
    pulsation = 2 * np.pi * frequency_hz * random.uniform(0.3, 1.7, (6, tones))
    phase = random.uniform(0.0, 2 * np.pi, (6, tones))

    def pose(t: Array) -> tuple[Array, Array]:
        waves = np.sin(t[:, None, None] * pulsation + phase).sum(axis=2) * np.sqrt(2 / tones)
        return rotation.from_rpy(angle_rad * waves[:, :3]), reach_m * waves[:, 3:]

    return pose


def between(motion: Motion, start_s: float, stop_s: float = np.inf, ramp_s: float = 1.0) -> Motion:
    """`motion`, eased in at `start_s` and out at `stop_s`, with rest before and after."""

    def eased(elapsed_s: Array) -> Array:
        share = np.clip(elapsed_s / ramp_s, 0.0, 1.0)
        return ramp_s * (share**3 - share**4 / 2) + np.maximum(elapsed_s - ramp_s, 0.0)

    return lambda t: motion(eased(t - start_s) - eased(t - stop_s))


def mounted(
    motion: Motion, lever_m: ArrayLike = (0.0, 0.0, 0.0), rpy_rad: ArrayLike = (0.0, 0.0, 0.0)
) -> Motion:
    """The motion of a sensor fixed at this offset and attitude on a body that makes `motion`."""

    def pose(t: Array) -> tuple[Array, Array]:
        orientation, position = motion(t)
        sensor = rotation.multiply(orientation, rotation.from_rpy(rpy_rad))
        return sensor, position + rotation.rotate(orientation, lever_m)

    return pose
