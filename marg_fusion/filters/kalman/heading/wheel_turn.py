"""The wheels' turn rate: what the gyro reads beyond it is bias. It never turns the heading itself.

Wheels that slip are not believed again until they have followed the gyro through a turn.
"""

from math import exp, fabs
from typing import Final

import cython

from marg_fusion.filters.aid_channels import COPIED, DISAGREES, USED
from marg_fusion.filters.common.algebra import add, dot, outer, scaled, subtract
from marg_fusion.filters.common.rest.detector import GATE, UNKNOWN_BIAS
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.common.noise_level import NoiseLevel
from marg_fusion.filters.kalman.heading.state import AID_STATES, BIAS, Heading
from marg_fusion.filters.kalman.readings.wheels import WheelReadings

TRACK: Final = AID_STATES  # The share by which the vehicle turns more than its wheels say.
CURVE: Final = AID_STATES + 1  # rad/m that it turns unseen, as one wheel is the larger.

TRACK_PRIOR: Final = 0.05
TRACK_WALK: Final = 0.003  # per √rad
CURVE_PRIOR: Final = 0.003  # rad/m
CURVE_WALK: Final = 3e-4  # rad/m/√m
ROLLING_NOISE: Final = 0.003  # rad/√s
TURNING_NOISE: Final = 0.05  # The same for each rad/s,
TIMING_S: Final = 0.1  # and for each rad/s by which the rate has changed.
WOBBLE_TIME_S: Final = 0.01  # For how long a standing vehicle's wobble may be a real turn.
INNOVATION_MEMORY_S: Final = 2.0
STRAY_TIME_S: Final = 2.0  # The same for a change in its mean rate.
CLEAR_TURN: Final = 0.05  # rad/s that neither noise nor a usual bias explains.
SLIP_SHARE: Final = 0.4  # Of a turn, that is no error of scale but slip.
PROOF_RAD: Final = 0.3  # A turn that cuts the doubt by e.
SLIP_RAD: Final = 0.05  # Slip that brings full doubt.
# To reopen the bias, wheels must deny it for this long, and for as long as they had agreed with it.
VETO_S: Final = 4.0
LONGEST_AGREEMENT_S: Final = 200.0
LASTING_ERROR: Final = 0.002  # rad/s that they may be off for all that time.


@cython.final
@cython.cclass
class WheelTurn:
    readings: WheelReadings
    heading: Heading
    noise: NoiseLevel
    track: float
    curve: float
    last_rate: float
    last_residual: float
    mean_innovation: float
    doubt: float  # From 0 to 1.
    proven_rad: float
    denied_s: float
    agreed_s: float
    has_taught: bool  # The bias rests on these wheels alone.

    def __init__(self, readings: WheelReadings, heading: Heading) -> None:
        self.readings, self.heading = readings, heading
        self.noise = NoiseLevel(0.0, 0.5, 3.0)
        self.track = self.curve = self.last_rate = self.last_residual = self.mean_innovation = 0.0
        self.doubt = self.proven_rad = self.denied_s = self.agreed_s = 0.0
        self.has_taught = False
        heading.errors.reset(TRACK, 1, TRACK_PRIOR)
        heading.errors.reset(CURVE, 1, CURVE_PRIOR)

    @cython.cfunc
    def is_believed(self) -> bool:
        return self.doubt < 0.5

    @cython.cfunc
    def update(self, interval: Interval, is_speed_believed: bool, learns_bias: bool) -> cython.int:
        """Returns the fate of the interval's readings."""
        readings, heading = self.readings, self.heading
        if readings.turns > 0.0:
            readings.copy_check.settle(readings.turn_rate)
        if interval.rest_weight > 0.0:
            self.has_taught = False
            self.agreed_s = LONGEST_AGREEMENT_S if readings.has_stood else 0.0
        is_given = readings.turns > 0.0 and not readings.copy_check.is_copy
        if readings.copy_check.is_copy or not (is_speed_believed or readings.has_turn_rate()):
            self._unteach()
        unusable: cython.int = COPIED if readings.copy_check.is_copy else USED
        if not (is_given or readings.has_stood) or interval.unseen_turn[2][2] > 0.0:
            return unusable

        gyro = add(scaled(interval.turn, 1.0 / interval.span_s), interval.bias)
        rate = dot(readings.axes[2], subtract(gyro, heading.own_bias))
        given = readings.turn_rate if is_given else 0.0
        residual = rate - (1.0 + self.track) * given - self.curve * readings.last_speed
        change, self.last_rate = rate - self.last_rate, rate
        if is_given and not self._agrees(given, residual, change, interval.span_s):
            return DISAGREES
        # With no turn rate, it may be turning on the spot.
        is_still = is_speed_believed and max(fabs(residual), 5.0 * fabs(change)) < CLEAR_TURN
        if interval.rest_weight > 0.0 or not learns_bias or not (is_given or is_still):
            return unusable
        is_used = self._measure(interval, given, residual, change)
        return DISAGREES if is_given and not is_used else unusable

    @cython.cfunc
    def _agrees(self, given: float, residual: float, change: float, span_s: float) -> bool:
        """Judge the wheels coarsely, by what no error in the bias can explain."""
        unknown = 2.0 * self.heading.errors.deviation(BIAS, self.readings.axes[2])
        allowed = max(CLEAR_TURN, SLIP_SHARE * fabs(given)) + fabs(change)
        if fabs(given) < CLEAR_TURN:
            allowed += unknown
        if fabs(residual) > allowed:
            self.doubt = min(self.doubt + min(fabs(residual) * span_s / SLIP_RAD, 0.3), 1.0)
            if not self.is_believed() and self.proven_rad < PROOF_RAD:
                self._unteach()
            return False
        if fabs(given) > CLEAR_TURN and fabs(residual) < SLIP_SHARE * fabs(given):
            self.proven_rad += fabs(given) * span_s
            self.doubt *= exp(-fabs(given) * span_s / PROOF_RAD)
        elif self.is_believed():
            self.doubt *= exp(-span_s / VETO_S)
        return self.is_believed()

    @cython.cfunc
    def _measure(self, interval: Interval, given: float, residual: float, change: float) -> bool:
        readings, errors, span_s = self.readings, self.heading.errors, interval.span_s
        up, speed = readings.axes[2], readings.last_speed
        errors.widen(TRACK, 1, TRACK_WALK**2 * fabs(given) * span_s)
        errors.widen(CURVE, 1, CURVE_WALK**2 * fabs(speed) * span_s)
        density = self.heading.gyro.noise**2 + (TIMING_S * change) ** 2
        scatter = 0.5 * (residual - self.last_residual) ** 2
        if readings.has_stood:
            wobble = interval.rate_energy - dot(interval.turn, interval.turn) / span_s
            density += WOBBLE_TIME_S * max(wobble, 0.0) / span_s + STRAY_TIME_S * scatter
        else:
            density += self.noise.follow(scatter, span_s)
            density += ROLLING_NOISE**2 + (TURNING_NOISE * given) ** 2
        self.last_residual = residual
        errors.add_jacobian(BIAS, up)
        errors.jacobian[TRACK], errors.jacobian[CURVE] = given, speed
        innovation = errors.innovate(residual)
        weight = span_s / (span_s + INNOVATION_MEMORY_S)
        self.mean_innovation += weight * (innovation - self.mean_innovation)
        noise, doubt = density / span_s, errors.state_variance
        is_wild = innovation * innovation > GATE * (doubt + noise)
        if is_wild or self.mean_innovation**2 > GATE * (doubt + 0.5 * weight * noise):
            self.denied_s += span_s
            if self.denied_s > VETO_S + self.agreed_s and readings.turns > 0.0:
                self.agreed_s = 0.0
                errors.widen_block(BIAS, outer(scaled(up, innovation)))
            return False
        self.has_taught = self.has_taught or errors.deviation(BIAS, up) > 0.5 * UNKNOWN_BIAS
        if not readings.has_stood:
            density += LASTING_ERROR**2 * self.agreed_s
        errors.update(density / span_s)
        self.mean_innovation *= density / (density + doubt * span_s)
        self.denied_s = max(self.denied_s - span_s, 0.0)
        self.agreed_s = min(self.agreed_s + span_s, LONGEST_AGREEMENT_S)
        self.track += errors.take(TRACK)
        self.curve += errors.take(CURVE)
        return True

    @cython.cfunc
    def _unteach(self) -> None:
        if self.has_taught:
            self.has_taught, self.agreed_s = False, 0.0
            self.heading.errors.take_vector(BIAS)
            self.heading.set_bias(self.heading.expected_bias, UNKNOWN_BIAS)
