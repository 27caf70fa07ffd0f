"""Preintegration: the samples between two corrections, reduced to a few integrals.

They are taken once, in the output's world frame and with its calibration. Each filter then turns
them into its own frame, and allows to first order for its own biases (Lupton and Sukkarieh 2012).
"""

from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    GRAVITY,
    accumulate,
    add,
    cross,
    diagonal,
    dot,
    scaled,
    subtract,
    transform,
)
from marg_fusion.filters.common.rest.detector import RestDetector
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector
from marg_fusion.filters.sample import Sample

ACCEL_HOLD_S: Final = 0.06  # How long the last good force stands in for bad ones.
# Vibration that a slow sensor folds down to a steady rate. The angle random walk is this, times
# the noise density that the samples show, times their period.
ALIASING_PER_S: Final = 4.0
FULL_ALIASING: Final = 0.4  # The share at which each sample errs by itself.


@cython.final
@cython.cclass
class Interval:
    # What the output's attitude was at either end, and the calibration that it ran on.
    first: Quaternion
    last: Quaternion
    bias: Vector
    scale: Matrix  # The rate is (identity + scale) · (reading - bias).
    span_s: float
    samples: cython.int
    rotation: Matrix  # ∫ R dt
    rotation_by_x: Matrix  # ∫ R ω dt, for each axis of ω.
    rotation_by_y: Matrix
    rotation_by_z: Matrix
    turn: Vector  # ∫ ω dt, in the sensor's axes.
    kick: Vector  # ∫ R f dt
    travel: Vector  # ∫ kick dt
    rate_energy: float  # ∫ |ω|² dt
    aliasing_variance: float  # rad² on each axis.
    unseen_turn: Matrix  # The covariance of what the gyro missed, rad².
    unread_s: float  # For how long the accelerometer gave nothing.
    # The mean of the gyro's readings at rest, and its inverse variance, which is 0 without any.
    rest_rate: Vector
    rest_weight: float
    rest_accel_density: float
    rest_is_news: bool
    # Carried from sample to sample.
    rate: Vector
    rate_change: Vector
    held_s: float

    def __init__(self) -> None:
        self.rate = self.rate_change = (0.0, 0.0, 0.0)
        self.held_s = 0.0
        self.begin((1.0, 0.0, 0.0, 0.0), self.rate, diagonal(0.0, 0.0, 0.0))

    @cython.cfunc
    def begin(self, attitude: Quaternion, bias: Vector, scale: Matrix) -> None:
        self.first = self.last = attitude
        self.bias, self.scale = bias, scale
        self.span_s = self.rate_energy = self.aliasing_variance = 0.0
        self.unread_s = self.rest_weight = self.rest_accel_density = 0.0
        self.samples = 0
        self.rest_is_news = False
        self.turn = self.kick = self.travel = self.rest_rate = (0.0, 0.0, 0.0)
        self.rotation = self.unseen_turn = diagonal(0.0, 0.0, 0.0)
        self.rotation_by_x = self.rotation_by_y = self.rotation_by_z = self.rotation

    @cython.cfunc
    @cython.inline
    def take(self, sample: Sample, rate: Vector, rotation: Matrix) -> None:
        """Add a sample, over which the sensor turned at `rate` to end at `rotation`."""
        dt = sample.dt
        turn = scaled(rate, dt)
        self.span_s += dt
        self.samples += 1
        self.turn = add(self.turn, turn)
        self.rate_energy += dot(rate, turn)
        self.rotation = accumulate(self.rotation, rotation, dt)
        self.rotation_by_x = accumulate(self.rotation_by_x, rotation, turn[0])
        self.rotation_by_y = accumulate(self.rotation_by_y, rotation, turn[1])
        self.rotation_by_z = accumulate(self.rotation_by_z, rotation, turn[2])

        read_s = dt - sample.gap_s
        change = subtract(rate, self.rate)
        bend = subtract(change, self.rate_change)  # Smooth motion has none; noise has 6 σ² an axis.
        self.rate, self.rate_change = rate, change
        share = min(ALIASING_PER_S * read_s, FULL_ALIASING) * read_s
        self.aliasing_variance += share * share * dot(bend, bend) * (1.0 / 3.0)

        self.held_s = 0.0 if sample.has_accel else self.held_s + dt
        if self.held_s > ACCEL_HOLD_S:
            read_s = 0.0
        # The reading stands for the whole step, so it belongs to the attitude half way.
        lag = scaled(cross(sample.accel, turn), 0.5)
        force = add(sample.accel, add(lag, scaled(cross(lag, turn), 0.25)))
        kick = add(scaled(transform(rotation, force), read_s), (0.0, 0.0, GRAVITY * (dt - read_s)))
        self.unread_s += dt - read_s
        self.travel = add(self.travel, scaled(add(self.kick, scaled(kick, 0.5)), dt))
        self.kick = add(self.kick, kick)

    @cython.cfunc
    def copy(self, other: "Interval") -> None:
        """Take all that a filter is stepped on."""
        self.first, self.last = other.first, other.last
        self.bias, self.scale = other.bias, other.scale
        self.span_s, self.samples, self.unread_s = other.span_s, other.samples, other.unread_s
        self.rotation, self.rotation_by_x = other.rotation, other.rotation_by_x
        self.rotation_by_y, self.rotation_by_z = other.rotation_by_y, other.rotation_by_z
        self.turn, self.kick, self.travel = other.turn, other.kick, other.travel
        self.rate_energy, self.aliasing_variance = other.rate_energy, other.aliasing_variance
        self.unseen_turn = other.unseen_turn
        self.rest_rate, self.rest_weight = other.rest_rate, other.rest_weight
        self.rest_accel_density, self.rest_is_news = other.rest_accel_density, other.rest_is_news

    @cython.cfunc
    def is_unread(self) -> bool:
        """The force is mostly a guess, which says nothing of tilt."""
        return self.unread_s > 0.5 * self.span_s

    @cython.cfunc
    def take_rest(self, rest: RestDetector) -> None:
        self.rest_rate, self.rest_weight = rest.rate, 1.0 / rest.variance
        self.rest_accel_density, self.rest_is_news = rest.accel_density, rest.is_news

    @cython.cfunc
    def turn_by_scale(self, scale: Matrix) -> Vector:
        """The further turn, about the world's axes, that this much more scale would have made."""
        x: Vector = (scale[0][0], scale[1][0], scale[2][0])
        y: Vector = (scale[0][1], scale[1][1], scale[2][1])
        z: Vector = (scale[0][2], scale[1][2], scale[2][2])
        turn = add(transform(self.rotation_by_x, x), transform(self.rotation_by_y, y))
        return add(turn, transform(self.rotation_by_z, z))

    @cython.cfunc
    def half_step(self) -> Vector:
        """The mean turn in half a sample, about the world's axes."""
        return scaled(transform(self.rotation, self.turn), 0.5 / (self.span_s * self.samples))
