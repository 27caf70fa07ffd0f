"""Simulated vehicles, which go where their x axis points."""

from dataclasses import replace

import numpy as np

from marg_fusion import rotation
from marg_fusion.recordings import Recording
from marg_fusion.simulation.simulator import EARTH_FIELD_T

G = rotation.STANDARD_GRAVITY
BIAS = (0.005, -0.004, 0.003)


def clock(seconds, rate_hz=100):
    return np.arange(int(seconds * rate_hz)) / rate_hz


def line(t, *points):
    """Piecewise linear through time, value, time, value, ..."""
    return np.interp(t, points[0::2], points[1::2])


def warehouse(t, seed, stops=True):
    """Speed and yaw rate of an indoor robot: 8 s parked, then straights, corners and pauses."""
    random = np.random.default_rng(seed)
    knots = [(0, 0, 0), (8, 0, 0)]

    def leg(seconds, speed, rate):
        begun = knots[-1][0] + 1
        knots.extend([(begun, speed, rate), (begun + seconds, speed, rate)])

    while knots[-1][0] < t[-1]:
        leg(random.uniform(5, 20), 0.6, 0)
        leg(random.uniform(2, 5), 0.3, random.choice([-0.5, 0.5]))
        if stops and random.random() < 0.3:
            leg(14, 0, 0)
    at, speed, rate = np.transpose(knots)
    return np.interp(t, at, speed), np.interp(t, at, rate)


def drive(t, speed=0, yaw_rate=0, pitch=0, roll=0, shake=0, bias=BIAS, noise=(0.002, 0.03), seed=0):
    """`shake` is a further acceleration in the world; `noise` is the gyro's and accelerometer's."""
    zero, dt = 0 * t, t[1] - t[0]
    truth = rotation.from_rpy(np.c_[roll + zero, pitch + zero, np.cumsum(yaw_rate + zero) * dt])
    back = rotation.conjugate(truth)
    gyro = rotation.to_rotation_vector(rotation.multiply(back[:-1], truth[1:])) / dt
    velocity = rotation.rotate(truth, np.c_[speed + zero, zero, zero])
    force = np.gradient(velocity, t, axis=0) + np.array([0, 0, G]) + shake
    white = np.random.default_rng(seed).standard_normal((3, len(t), 3))
    return Recording(
        t,
        np.r_[gyro[:1], gyro] + bias + noise[0] * white[0],
        rotation.rotate(back, force) + noise[1] * white[1],
        rotation.rotate(back, EARTH_FIELD_T) + 4e-7 * white[2],
        truth,
    )


def errors_deg(estimate, recording):
    """Tilt, and unwrapped heading."""
    w, x, y, z = rotation.multiply(estimate.orientation, rotation.conjugate(recording.truth)).T
    heading = np.unwrap(2 * np.arctan2(z, w))
    heading -= 2 * np.pi * np.round(heading[0] / (2 * np.pi))
    return np.degrees(2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))), np.degrees(heading)


def tilt_deviation_deg(estimate):
    return np.degrees(np.sqrt(estimate.covariance[:, 0, 0] + estimate.covariance[:, 1, 1]))


def every(values, nth):
    """A reading at each nth sample only."""
    sparse = np.full(np.shape(values), np.nan)
    sparse[::nth] = values[::nth]
    return sparse


def wheels(t, speed, yaw_rate, scale=1.02, seed=0):
    """Odometry at a fifth of the rate: a little off in scale and curvature, and exact at rest."""
    speed, yaw_rate = speed + 0 * t, yaw_rate + 0 * t
    noise = np.random.default_rng(seed).standard_normal((2, len(t))) * (
        (speed != 0) | (yaw_rate != 0)
    )
    return {
        "speed": every(scale * speed + 0.01 * noise[0], 5),
        "turn_rate": every(yaw_rate / scale + 0.001 * speed + 0.01 * noise[1], 5),
    }


def gnss(recording, speed, delay_s=0.2, nth=20, noise=0.05):
    t = recording.t
    velocity = rotation.rotate(recording.truth, np.c_[speed + 0 * t, 0 * t, 0 * t])
    late = np.transpose([np.interp(t - delay_s, t, part) for part in velocity.T])
    return every(late + noise * np.random.default_rng(1).standard_normal(late.shape), nth)


def facing(recording, yaw_rad):
    """The same drive, begun at another yaw."""
    truth = rotation.multiply(rotation.from_rpy((0, 0, yaw_rad)), recording.truth)
    field = rotation.rotate(rotation.conjugate(truth), EARTH_FIELD_T)
    return replace(
        recording,
        truth=truth,
        mag=field + 4e-7 * np.random.default_rng(2).standard_normal(field.shape),
    )
