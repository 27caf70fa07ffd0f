"""When a motion first shows something. Each time is `NEVER` if it does not."""

import numpy as np

from benchmarks.campaign.motion import Motion
from benchmarks.campaign.source import NEVER
from marg_fusion.rotation import Array

CORNER_RAD, HALF_TURN_RAD = np.pi / 4, np.pi
LEAST_CHANGE_M_S, CHANGE_WITHIN_S = 0.5, 3.0
REST_S = 3.0


def first(t: Array, holds: Array) -> float:
    return float(t[holds.argmax()]) if holds.any() else NEVER


def _spanned(motion: Motion, values: Array, span: float, from_s: float) -> float:
    rows = motion.t >= from_s
    later = values[rows]
    return first(motion.t[rows], np.maximum.accumulate(later) - np.minimum.accumulate(later) > span)


def turned(motion: Motion, from_s: float = 0.0, angle_rad: float = CORNER_RAD) -> float:
    return _spanned(motion, motion.yaw, angle_rad, from_s)


def _clear_change_m_s(motion: Motion) -> float:
    """Three times what the accelerometer's noise adds up to meanwhile, if that is more."""
    noise = np.diff(motion.accel[:, 0]).std() / np.sqrt(2)
    return max(LEAST_CHANGE_M_S, 3 * noise * np.sqrt(CHANGE_WITHIN_S / motion.rate_hz))


def speed_changed(motion: Motion) -> float:
    return _spanned(motion, motion.filled(motion.speed), _clear_change_m_s(motion) / 2, 0.0)


def rested(motion: Motion) -> float:
    last_moved_s = np.maximum.accumulate(motion.t * (motion.activity > 0))
    return first(motion.t, motion.t - last_moved_s > REST_S)


def accelerated(motion: Motion, from_s: float = 0.0, directions: int = 1) -> float:
    """Clearly enough for the IMU to feel it. One direction shows north; two show a mirror."""
    t = np.arange(from_s + CHANGE_WITHIN_S, motion.t[-1], CHANGE_WITHIN_S / 3)
    level = motion.filled(motion.velocity[:, 0]) + 1j * motion.filled(motion.velocity[:, 1])
    change = np.interp(t, motion.t, level) - np.interp(t - CHANGE_WITHIN_S, motion.t, level)
    least = _clear_change_m_s(motion)
    is_clear = np.abs(change) > least
    if directions == 2 and is_clear.any():
        across = (change * np.exp(-1j * np.angle(change[is_clear.argmax()]))).imag
        is_clear &= np.abs(across) > np.maximum(least, np.abs(change) / 2)
    return first(t, is_clear)
