"""When a motion first shows something. Each time is `NEVER` if it does not."""

import numpy as np

from benchmarks.campaign.motion import Motion
from benchmarks.campaign.source import NEVER
from marg_fusion.rotation import Array

CORNER_RAD, HALF_TURN_RAD = np.pi / 4, np.pi
LEAST_CHANGE_M_S, CHANGE_WITHIN_S = 0.5, 3.0
CHANGES_FOR_NORTH = 8.0  # Of the least size; fewer if they are larger.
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


def accelerated(motion: Motion, from_s: float = 0.0) -> float:
    """Clearly enough for the IMU to feel it."""
    t, change = _clear_changes(motion, from_s)
    return first(t, change != 0)


def showed_north(motion: Motion, from_s: float = 0.0) -> float:
    """By changes of velocity that add up to a bearing of about 5°."""
    t, change = _clear_changes(motion, from_s)
    information = np.cumsum(np.abs(change / _clear_change_m_s(motion)) ** 2) / CHANGE_WITHIN_S
    return first(t, information > CHANGES_FOR_NORTH)


def accelerated_two_ways(motion: Motion, from_s: float = 0.0) -> float:
    """Along one line, a velocity in the wrong axes is just as good as one from another north."""
    t, change = _clear_changes(motion, from_s)
    if not change.any():
        return NEVER
    across = (change * np.exp(-1j * np.angle(change[change != 0][0]))).imag
    return first(t, np.abs(across) > np.maximum(_clear_change_m_s(motion), np.abs(change) / 2))


def _clear_changes(motion: Motion, from_s: float) -> tuple[Array, Array]:
    """Each second, that of level velocity as a complex number; zero if it is lost in noise."""
    t = np.arange(min(from_s, motion.t[-1]) + CHANGE_WITHIN_S, motion.t[-1])
    level = motion.filled(motion.velocity[:, 0]) + 1j * motion.filled(motion.velocity[:, 1])
    change = np.interp(t, motion.t, level) - np.interp(t - CHANGE_WITHIN_S, motion.t, level)
    return t, change * (np.abs(change) > _clear_change_m_s(motion))
