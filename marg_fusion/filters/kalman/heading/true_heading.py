"""A heading from outside, as from a receiver with two antennas.

The gyro is surer than any such source over a short time. So a heading that leaps is rejected, and
is believed again only when it has followed the gyro for as long as the old one did.
"""

from math import atan2, cos, exp, fabs, sin, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import PI, dot, wrapped
from marg_fusion.filters.common.rest.detector import GATE
from marg_fusion.filters.common.shapes import Matrix, Vector
from marg_fusion.filters.kalman.common.noise_level import NoiseLevel
from marg_fusion.filters.kalman.heading.state import AID_STATES, HEADING, Heading

DELAY: Final = AID_STATES + 2  # s

DELAY_PRIOR_S: Final = 0.15
FIRST_NOISE_RAD: Final = 0.03
NOISE_FLOOR: Final = 0.005  # rad·√s
TIMING_NOISE: Final = 0.03  # s·√s
WILD_RAD: Final = 0.5  # More is no noise.
STEEPEST: Final = 0.3  # The least horizontal part that the x axis needs to have a heading.
STEADY_RAD: Final = 0.15  # How far a rival heading may stray from the gyro's.
LONGEST_PROOF_S: Final = 30.0
LONGEST_PROBATION_S: Final = 3.0
LARGEST_LAG: Final = 0.5  # Of the turn.
FAINT_TURN_RAD: Final = 0.15  # Less may be bias.
PROOF_TURN_RATE: Final = 0.015  # rad/s, on average; a frozen heading is steady but for turns.


@cython.final
@cython.cclass
class TrueHeading:
    heading: Heading
    noise: NoiseLevel
    delay_s: float
    # Sums over the interval's readings, less the output's heading.
    count: float
    cosine: float
    sine: float
    turn_rate: float
    last_residual_rad: float
    agreed_s: float
    turn_power: float  # Fading sums of the gyro's turn times itself,
    lag_power: float  # and times what the readings fell behind it.
    probation_s: float
    rival_rad: float
    rival_s: float
    rival_turn_rad: float

    def __init__(self, heading: Heading) -> None:
        self.heading = heading
        self.noise = NoiseLevel(NOISE_FLOOR, 1.0, 5.0)
        self.noise.follow(FIRST_NOISE_RAD**2, 1e3)
        self.delay_s = self.last_residual_rad = self.agreed_s = self.probation_s = 0.0
        self.turn_power = self.lag_power = 0.0
        self.rival_rad = self.rival_s = self.rival_turn_rad = 0.0
        heading.errors.reset(DELAY, 1, DELAY_PRIOR_S)
        self.begin()

    @cython.cfunc
    def begin(self) -> None:
        self.count = self.cosine = self.sine = self.turn_rate = 0.0

    @cython.cfunc
    def take(self, heading_rad: float, rotation: Matrix, rate: Vector) -> None:
        east, north = rotation[0][0], rotation[1][0]
        if east * east + north * north > STEEPEST**2:
            lead_rad = heading_rad - atan2(north, east)
            self.count += 1.0
            self.cosine += cos(lead_rad)
            self.sine += sin(lead_rad)
            self.turn_rate += dot(rotation[2], rate)

    @cython.cfunc
    def update(self, span_s: float) -> bool:
        """`span_s` is the time since the last readings. False if these are rejected."""
        errors, rate = self.heading.errors, self.turn_rate / self.count
        residual_rad = atan2(self.sine, self.cosine) + self.delay_s * rate
        residual_rad = errors.error[HEADING] + wrapped(residual_rad - errors.error[HEADING])
        if self.agreed_s > 0.0 and not self._follows_turns(residual_rad, rate * span_s, span_s):
            self.last_residual_rad, self.probation_s = residual_rad, LONGEST_PROBATION_S
            return False
        if self.agreed_s == 0.0 or self._is_proven(residual_rad, rate, span_s):
            self.agreed_s = self.rival_s = self.probation_s = 0.0
            self.last_residual_rad = residual_rad
            self.heading.replace_heading(0.0, PI * PI)
        errors.jacobian[HEADING], errors.jacobian[DELAY] = 1.0, -rate
        innovation = errors.innovate(residual_rad)
        variance = (self.noise.density + (TIMING_NOISE * rate) ** 2) / min(span_s, 1.0)
        # The noise is judged by the change between readings, so that an offset cannot pass for it.
        scatter = 0.5 * wrapped(residual_rad - self.last_residual_rad) ** 2
        self.noise.follow(min(scatter, GATE * self.noise.density, STEADY_RAD**2), span_s)
        self.last_residual_rad = residual_rad
        if innovation * innovation > GATE * errors.state_variance + min(
            GATE * variance, WILD_RAD**2
        ):
            self.rival_s += span_s
            self.probation_s = min(self.probation_s + 2.0 * span_s, LONGEST_PROBATION_S)
            return False
        self.probation_s = max(self.probation_s - span_s, 0.0)
        if self.probation_s > span_s:  # Junk passes the gate now and then.
            return False
        errors.update(variance)
        self.last_residual_rad -= errors.error[HEADING]  # The output is about to turn.
        self.delay_s += errors.take(DELAY)
        self.agreed_s = min(self.agreed_s + span_s, LONGEST_PROOF_S)
        self.rival_s = 0.0
        return True

    @cython.cfunc
    def _follows_turns(self, residual_rad: float, turn_rad: float, span_s: float) -> bool:
        """A frozen heading lags by the whole turn, and a compass bearing by twice that."""
        lag_rad, most_rad = wrapped(self.last_residual_rad - residual_rad), 3.0 * fabs(turn_rad)
        kept = exp(-span_s / LONGEST_PROOF_S)
        self.turn_power = kept * self.turn_power + turn_rad * turn_rad
        self.lag_power = kept * self.lag_power + turn_rad * min(max(lag_rad, -most_rad), most_rad)
        return fabs(self.lag_power) < LARGEST_LAG * (self.turn_power + FAINT_TURN_RAD**2)

    @cython.cfunc
    def _is_proven(self, residual_rad: float, rate: float, span_s: float) -> bool:
        stray_rad = fabs(wrapped(residual_rad - self.rival_rad))
        if self.rival_s == 0.0 or stray_rad > STEADY_RAD + 3.0 * sqrt(self.noise.power):
            self.rival_rad, self.rival_s, self.rival_turn_rad = residual_rad, 0.0, 0.0
        self.rival_turn_rad += rate * span_s
        has_turned = fabs(self.rival_turn_rad) > PROOF_TURN_RATE * self.agreed_s - STEADY_RAD
        return self.rival_s > self.agreed_s and has_turned

    @cython.cfunc
    def reverse(self) -> None:
        self.delay_s = -self.delay_s
        self.heading.errors.rescale(DELAY, 1, -1.0)
