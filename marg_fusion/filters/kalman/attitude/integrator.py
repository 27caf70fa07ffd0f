"""Turns the attitude with each sample, and makes the output from it."""

import cython

from marg_fusion.filters.common.algebra import (
    about_vertical,
    accumulate,
    add,
    conjugate,
    cross,
    diagonal,
    from_rotation_vector,
    multiply,
    normalized,
    scaled,
    subtract,
    to_matrix,
    transform,
)
from marg_fusion.filters.common.pose import signed_like
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector
from marg_fusion.filters.kalman.attitude.blind_spots import BlindSpots
from marg_fusion.filters.kalman.attitude.slew import Slew
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.sample import Sample


@cython.final
@cython.cclass
class Integrator:
    interval: Interval
    blind_spots: BlindSpots
    slew: Slew
    attitude: Quaternion  # The estimate as of the readings, which are late by the latency.
    rotation: Matrix  # The same, as of the last sample.
    calibration: Matrix  # The identity plus the interval's scale.
    lead_s: float  # By how much the output is predicted ahead.
    is_slewing: bool  # If not, corrections reach the output at once.

    def __init__(self, interval: Interval) -> None:
        self.interval, self.blind_spots, self.slew = interval, BlindSpots(), Slew()

    @cython.cfunc
    def start(self, attitude: Quaternion, rate: Vector) -> None:
        self.attitude = attitude
        self.interval.rate, self.interval.rate_change = rate, (0.0, 0.0, 0.0)
        self.blind_spots.forget()
        self.slew.forget()

    @cython.cfunc
    def begin(self, bias: Vector, scale: Matrix) -> None:
        """Begin an interval, with this calibration of the gyro."""
        self.interval.begin(self.attitude, bias, scale)
        self.calibration = accumulate(diagonal(1.0, 1.0, 1.0), scale, 1.0)

    @cython.cfunc
    @cython.inline
    def integrate(self, sample: Sample) -> None:
        rate = transform(self.calibration, subtract(sample.gyro, self.interval.bias))
        turn = scaled(rate, sample.dt)
        if sample.gap_s > 0.0:
            self._bridge(turn, scaled(subtract(self.interval.rate, rate), 0.5 * sample.gap_s))
        else:
            coning = scaled(cross(self.interval.rate, turn), sample.dt * (1.0 / 12.0))
            self.attitude = multiply(self.attitude, from_rotation_vector(add(turn, coning)))
        self.rotation = to_matrix(self.attitude)
        self.interval.take(sample, rate, self.rotation)

    @cython.cfunc
    def _bridge(self, turn: Vector, excess: Vector) -> None:
        """Over a gap, the mean of the rates at its ends errs half as much as the newest does.

        What that adds to `turn` is a guess, so it reaches the output as a correction.
        """
        likeliest = multiply(self.attitude, from_rotation_vector(add(turn, excess)))
        self.attitude = multiply(self.attitude, from_rotation_vector(turn))
        self.correct(multiply(likeliest, conjugate(self.attitude)), 0.0)

    @cython.cfunc
    @cython.inline
    def fill_blind_spots(self, sample: Sample) -> bool:
        """True if the gyro has missed something."""
        rate = self.interval.rate
        is_blind: bool = sample.gyro_clipped or sample.blind_s > 0.0 or self.blind_spots.is_open()
        if is_blind:
            missed = self.blind_spots.account(sample, transform(self.rotation, rate), self.interval)
            self.correct(from_rotation_vector(missed), 0.0)
        self.blind_spots.remember(rate)
        return is_blind

    @cython.cfunc
    def correct(self, tilt: Quaternion, turn_rad: float) -> None:
        correction = multiply(about_vertical(turn_rad), tilt)
        self.attitude = normalized(multiply(correction, self.attitude))
        if self.is_slewing:
            self.slew.defer(tilt, turn_rad)

    @cython.cfunc
    @cython.inline
    def predicted(self) -> Quaternion:
        return multiply(
            self.attitude, from_rotation_vector(scaled(self.interval.rate, self.lead_s))
        )

    @cython.cfunc
    def slewed(self, last: Quaternion, dt: float) -> Quaternion:
        """The output after a correction, with the sign of the last."""
        orientation = self.predicted()
        self.slew.advance(dt)
        if self.slew.pending_rad > 0.0:
            orientation = self.slew.applied_to(orientation)
        orientation = signed_like(orientation, last)
        self.attitude = signed_like(self.attitude, orientation)
        return orientation
