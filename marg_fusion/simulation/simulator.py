"""Simulated readings with exact ground truth, for the demo, the board emulator and tests."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from marg_fusion import rotation
from marg_fusion.recordings.recording import Recording
from marg_fusion.rotation import Array
from marg_fusion.simulation.motions import Motion

EARTH_FIELD_T = (0.0, 20e-6, -43e-6)  # ENU; 47 µT at a dip of 65°.
_DIFFERENCE_S = 1e-3

Disturbance = Callable[[Array], Array]  # Times (N,) to a field (N, 3) in tesla, world frame.


@dataclass(frozen=True)
class Sensor:
    """A sensor's flaws. A sample's deviation is the noise density times the root of the rate."""

    gyro_noise: float = 1e-4  # rad/s/√Hz
    accel_noise: float = 2e-3  # m/s²/√Hz
    mag_noise: float = 3e-8  # T/√Hz
    gyro_bias: ArrayLike = (0.0, 0.0, 0.0)  # rad/s
    gyro_bias_walk: float = 0.0  # rad/s/√s
    gyro_scale: ArrayLike = 1.0
    gyro_range: float = np.inf  # rad/s
    accel_bias: ArrayLike = (0.0, 0.0, 0.0)  # m/s²
    hard_iron: ArrayLike = (0.0, 0.0, 0.0)  # T
    soft_iron: ArrayLike = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    mag_delay_s: float = 0.0
    mag_every: int = 1  # The other samples have no field reading.


TYPICAL = Sensor()
PERFECT = Sensor(gyro_noise=0.0, accel_noise=0.0, mag_noise=0.0)


def field_offset(offset_t: ArrayLike, start_s: float, stop_s: float = np.inf) -> Disturbance:
    """A steady extra field for a while."""
    return lambda t: np.outer((t >= start_s) & (t < stop_s), np.asarray(offset_t))


def simulate(
    motion: Motion,
    duration_s: float,
    rate_hz: float = 100.0,
    sensor: Sensor = TYPICAL,
    disturbance: Disturbance | None = None,
    seed: int = 0,
) -> Recording:
    """What `sensor` reads on `motion`. Each gyro sample is the mean rate since the one before."""
    random = np.random.default_rng(seed)
    t = np.arange(round(duration_s * rate_hz)) / rate_hz

    def noise(density: float) -> Array:
        return density * np.sqrt(rate_hz) * random.standard_normal((len(t), 3))

    truth, position = motion(t)
    turn = rotation.multiply(rotation.conjugate(motion(t - 1 / rate_hz)[0]), truth)
    rate = rotation.to_rotation_vector(turn) * rate_hz
    bias = np.cumsum(noise(sensor.gyro_bias_walk), axis=0) / rate_hz + np.asarray(sensor.gyro_bias)
    gyro = rate * np.asarray(sensor.gyro_scale) + bias + noise(sensor.gyro_noise)

    curvature = motion(t + _DIFFERENCE_S)[1] - 2 * position + motion(t - _DIFFERENCE_S)[1]
    force = curvature / _DIFFERENCE_S**2 + (0.0, 0.0, rotation.STANDARD_GRAVITY)
    accel = rotation.rotate(rotation.conjugate(truth), force) + np.asarray(sensor.accel_bias)

    field = np.add(EARTH_FIELD_T, disturbance(t) if disturbance else 0.0)
    mag = rotation.rotate(rotation.conjugate(motion(t - sensor.mag_delay_s)[0]), field)
    mag = mag @ np.asarray(sensor.soft_iron).T + np.asarray(sensor.hard_iron)
    mag[np.arange(len(t)) % sensor.mag_every != 0] = np.nan

    return Recording(
        t,
        np.clip(gyro, -sensor.gyro_range, sensor.gyro_range),
        accel + noise(sensor.accel_noise),
        mag + noise(sensor.mag_noise),
        truth,
    )
