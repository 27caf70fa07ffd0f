"""Drives written out as speeds and rates over time, with their wheels and GNSS."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from marg_fusion import rotation
from marg_fusion.recordings.recording import Recording
from marg_fusion.rotation import Array
from marg_fusion.simulation.simulator import EARTH_FIELD_T

G = rotation.STANDARD_GRAVITY
BIAS = (0.005, -0.004, 0.003)  # rad/s
_MAG_NOISE_T = 4e-7

Series = Array | float  # One value for each time, or one for all.


def clock(seconds: float, rate_hz: float = 100) -> Array:
    return np.arange(int(seconds * rate_hz)) / rate_hz


def line(t: Array, *points: float) -> Array:
    """Piecewise linear through time, value, time, value, ..."""
    return np.interp(t, points[0::2], points[1::2])


def warehouse(t: Array, seed: int, stops: bool = True) -> tuple[Array, Array]:
    """Speed and yaw rate of an indoor robot: 8 s parked, then straights, corners and pauses."""
    random = np.random.default_rng(seed)
    knots = [(0.0, 0.0, 0.0), (8.0, 0.0, 0.0)]

    def leg(seconds: float, speed: float, rate: float) -> None:
        begun = knots[-1][0] + 1
        knots.extend([(begun, speed, rate), (begun + seconds, speed, rate)])

    while knots[-1][0] < t[-1]:
        leg(random.uniform(5, 20), 0.6, 0)
        leg(random.uniform(2, 5), 0.3, random.choice([-0.5, 0.5]))
        if stops and random.random() < 0.3:
            leg(14, 0, 0)
    at, speed, rate = np.transpose(knots)
    return np.interp(t, at, speed), np.interp(t, at, rate)


def inertial_readings(
    t: Array, orientation: Array, velocity: Array, shake: Series = 0.0
) -> tuple[Array, Array]:
    """A perfect gyro and accelerometer. `velocity`, and a further acceleration, are the world's."""
    dt, back = t[1] - t[0], rotation.conjugate(orientation)
    gyro = rotation.to_rotation_vector(rotation.multiply(back[:-1], orientation[1:])) / dt
    force = np.gradient(velocity, dt, axis=0) + G * rotation.UP + shake
    return np.r_[gyro[:1], gyro], rotation.rotate(back, force)


def drive(
    t: Array,
    speed: Series = 0,
    yaw_rate: Series = 0,
    pitch: Series = 0,
    roll: Series = 0,
    shake: Series = 0,
    bias: ArrayLike = BIAS,
    noise: tuple[float, float] = (0.002, 0.03),
    seed: int = 0,
) -> Recording:
    """A vehicle that goes where its x axis points. `noise` is the gyro's and accelerometer's."""
    zero, dt = 0 * t, t[1] - t[0]
    truth = rotation.from_rpy(np.c_[roll + zero, pitch + zero, np.cumsum(yaw_rate + zero) * dt])
    velocity = rotation.rotate(truth, np.c_[speed + zero, zero, zero])
    gyro, accel = inertial_readings(t, truth, velocity, shake)
    white = np.random.default_rng(seed).standard_normal((3, len(t), 3))
    return Recording(
        t,
        gyro + np.asarray(bias) + noise[0] * white[0],
        accel + noise[1] * white[1],
        rotation.rotate(rotation.conjugate(truth), EARTH_FIELD_T) + _MAG_NOISE_T * white[2],
        truth,
    )


def every(values: Array, nth: int) -> Array:
    """A reading at each nth sample only."""
    sparse = np.full(np.shape(values), np.nan)
    sparse[::nth] = values[::nth]
    return sparse


def delayed(t: Array, values: Array, delay_s: float) -> Array:
    columns = [np.interp(t - delay_s, t, part) for part in values.reshape(len(t), -1).T]
    return np.transpose(columns).reshape(values.shape)


def wheels(
    t: Array, speed: Series, yaw_rate: Series, scale: float = 1.02, seed: int = 0
) -> dict[str, Array]:
    """Odometry at a fifth of the rate: a little off in scale and curvature, and exact at rest."""
    speed, yaw_rate = speed + 0 * t, yaw_rate + 0 * t
    rolling = (speed != 0) | (yaw_rate != 0)
    noise = np.random.default_rng(seed).standard_normal((2, len(t))) * rolling
    return {
        "speed": every(scale * speed + 0.01 * noise[0], 5),
        "turn_rate": every(yaw_rate / scale + 0.001 * speed + 0.01 * noise[1], 5),
    }


def gnss(
    recording: Recording, speed: Series, delay_s: float = 0.2, nth: int = 20, noise: float = 0.05
) -> Array:
    t = recording.t
    assert recording.truth is not None
    late = delayed(t, rotation.rotate(recording.truth, np.c_[speed + 0 * t, 0 * t, 0 * t]), delay_s)
    return every(late + noise * np.random.default_rng(1).standard_normal(late.shape), nth)


def facing(recording: Recording, yaw_rad: float) -> Recording:
    """The same drive, begun at another yaw."""
    assert recording.truth is not None
    truth = rotation.multiply(rotation.from_rpy((0, 0, yaw_rad)), recording.truth)
    field = rotation.rotate(rotation.conjugate(truth), EARTH_FIELD_T)
    noise = _MAG_NOISE_T * np.random.default_rng(2).standard_normal(field.shape)
    return replace(recording, truth=truth, mag=field + noise)
