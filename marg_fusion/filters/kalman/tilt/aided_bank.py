"""A bank that runs on one aid, beside the unaided one, which no lie of that aid can reach."""

from math import atan2, exp, fabs
from typing import Any, Final

import cython

from marg_fusion.filters.common.algebra import (
    PI,
    about_vertical,
    conjugate,
    dot,
    largest_deviation,
    multiply,
    rotate,
    subtract,
    wrapped,
)
from marg_fusion.filters.common.pose import to_upright
from marg_fusion.filters.kalman.common.gyro import Gyro
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.tilt.bank import Bank
from marg_fusion.filters.kalman.tilt.hypothesis import Hypothesis
from marg_fusion.filters.kalman.tilt.measurements.gate import JUMP_GATE
from marg_fusion.filters.kalman.tilt.strapdown import LINEAR_TILT_RAD, YAW

PREFERENCE: Final = 3.0  # Over the unaided bank, whose variance rests on assumptions.
# A fault fades slowly with time, since a frozen aid is right while nothing changes. It fades fast
# as the aid follows the IMU through changes of velocity, in units of its noise floor, and the
# unaided bank agrees: otherwise it may only have tipped its own filters to fit.
FAULT_MEMORY_S: Final = 100.0
PROOF: Final = 100.0  # 1/√s
SETTLING_S: Final = 5.0  # Until then a filter agrees with anything.
LONGEST_FAULT_S: Final = 5.0
TOLERATED_S: Final = 0.5  # Of recent rejections, that cut the trust by e.
LEAST_TRUST: Final = 0.3
LOST_S: Final = 3.0  # Of rejections in a row, or with few pauses, that start it afresh.
# A filter can fit a smooth lie by tipping itself against the gyro. A true aid needs less of that
# than no aid does.
TIPPING: Final = 0.03  # rad/s
NOISY_TIPPING: Final = 0.2  # What noise at the sensor's floor adds to its square.
TIPPING_MARGIN: Final = 4.0
TIPPING_MEMORY_S: Final = 3.0
UNALIGNED_RAD: Final = 0.4
LEVELLING_S: Final = 2.0
COASTING_S: Final = 5.0  # Of silence, that cut the preference by e.
SILENT_S: Final = 2.0  # Longer than this is no slow aid but a silence.
REFUTED: Final = 1e-4  # A weight.
TWIN_RAD: Final = 0.05
SPENT: Final = 10.0  # Times the unaided bank's variance, at which coasting ends.
FIRST_MARGIN: Final = 3.0  # Multiplies the unaided bank's deviations at a start.


@cython.final
@cython.cclass
class AidedBank:
    bank: Bank
    members: list[Hypothesis]  # The bank drops those whose yaw has proved wrong.
    is_running: bool
    is_rejected: bool  # The latest readings.
    is_refuted: bool  # By other evidence than its own.
    tipping: float  # The recent power of its corrections to tilt, beyond the unaided bank's.
    age_s: float
    silent_s: float
    fault_s: float  # Time rejected, fading.
    rejected_s: float
    discord: float  # χ² of its tilt by the unaided bank; at least 1.
    trust: float  # From 0 to 1.
    preference: float  # Multiplies its inverse variance, for its weight in the output.
    # With GNSS: by how much the true heading leads the output's.
    lead_rad: float
    lead_variance: float
    delay_s: float

    def __init__(self, models: Any, gyro: Gyro, readings: Any) -> None:
        self.bank = Bank(models, gyro, readings)
        self.members = self.bank.hypotheses
        self.is_running = self.is_rejected = self.is_refuted = False
        self.silent_s = self.fault_s = self.rejected_s = self.preference = 0.0
        self.lead_rad = self.delay_s = self.age_s = self.tipping = 0.0
        self.trust = self.discord = 1.0
        self.lead_variance = PI * PI

    @cython.cfunc
    def step(self, interval: Interval, has_readings: bool, unaided: Bank, learns: bool) -> None:
        span_s = interval.span_s
        if self.is_running:
            self._prune(interval)
            self.bank.step(interval, learns)
            if self.age_s > LEVELLING_S:
                excess = self.bank.tipping - TIPPING_MARGIN * unaided.tipping
                if self._best().state.has_yaw:  # Filters that face the wrong way must tip.
                    excess *= UNALIGNED_RAD**2 / (UNALIGNED_RAD**2 + self.lead_variance)
                excess = min(max(excess, -JUMP_GATE * TIPPING**2), JUMP_GATE * TIPPING**2)
                self.tipping += (excess - self.tipping) * span_s / (span_s + TIPPING_MEMORY_S)
        if has_readings:
            self._judge(min(self.silent_s + span_s, SILENT_S))
            if not self.is_running or self.rejected_s > LOST_S:
                self._start(interval, unaided, learns)
        self.silent_s = 0.0 if has_readings else self.silent_s + span_s
        self.age_s += span_s
        self.fault_s *= exp(-span_s / FAULT_MEMORY_S)
        coasting = exp(-max(self.silent_s - SILENT_S, 0.0) / COASTING_S)
        self.trust = exp(-(((self.fault_s + 0.5 * self.rejected_s) / TOLERATED_S) ** 2))
        self.trust *= not self.is_refuted
        if self.is_running and self.silent_s > SILENT_S:
            self.is_running = self.bank.tilt_variance < SPENT * unaided.tilt_variance
        if self.is_running:
            # Where the two disagree, it is the unaided bank's assumptions that have failed.
            gap = subtract(self.bank.up, unaided.up)
            self.discord = max(dot(gap, gap) / (unaided.tilt_variance + 1e-9), 1.0)
            self.preference = 1.0 + PREFERENCE * self.discord * coasting
            self._find_lead(interval)
        else:
            self.lead_variance = PI * PI

    @cython.cfunc
    def is_believed(self) -> bool:
        return self.trust > LEAST_TRUST

    @cython.cfunc
    def is_used(self) -> bool:
        return self.is_believed() and not self.is_rejected

    @cython.cfunc
    def is_proven(self) -> bool:
        return self.is_used() and self.age_s > SETTLING_S

    @cython.cfunc
    def scale_error(self) -> float:
        return self._best().motion.scale_error()

    @cython.cfunc
    def _best(self) -> Hypothesis:
        each: Hypothesis
        best: Hypothesis = self.bank.hypotheses[0]
        for each in self.bank.hypotheses:
            if each.weight > best.weight:
                best = each
        return best

    @cython.cfunc
    def _prune(self, interval: Interval) -> None:
        """Drop twins, and the refuted, which on a straight road would be forgiven."""
        each: Hypothesis
        best = self._best()
        best_rad, kept = lead_of(best, interval), []
        for each in self.bank.hypotheses:
            gap_rad = fabs(wrapped(lead_of(each, interval) - best_rad))
            if each is best or (each.weight > REFUTED and gap_rad > TWIN_RAD):
                kept.append(each)
        self.bank.hypotheses = kept

    @cython.cfunc
    def _judge(self, span_s: float) -> None:
        each: Hypothesis
        rejected = proof = 0.0
        for each in self.bank.hypotheses:
            rejected += each.weight if each.motion.gate.is_rejected else 0.0
            proof += each.weight * each.motion.gate.proof()
        gate = self._best().motion.gate
        limit = TIPPING**2 * (1.0 + NOISY_TIPPING * gate.scatter_density / gate.floor**2)
        self.is_rejected = self.is_running and (rejected > 0.5 or self.tipping > limit)
        if self.is_rejected:  # A lone spike is soon forgotten.
            self.fault_s = min(self.fault_s + min(span_s, 2.0 * self.rejected_s), LONGEST_FAULT_S)
        elif self.is_running and self.rejected_s == 0.0 and self.age_s > SETTLING_S:
            self.fault_s *= exp(-proof / (PROOF * self.discord))
        self.rejected_s = max(
            self.rejected_s + (span_s if self.is_rejected else -0.5 * span_s), 0.0
        )

    @cython.cfunc
    def _start(self, interval: Interval, unaided: Bank, learns_bias: bool) -> None:
        """Its filters face evenly round the compass, so that one is near enough to converge."""
        each: Hypothesis
        attitude = multiply(to_upright(rotate(interval.last, unaided.up)), interval.last)
        variance = min(FIRST_MARGIN**2 * unaided.tilt_variance, LINEAR_TILT_RAD**2)
        deviation = (
            FIRST_MARGIN * largest_deviation(unaided.bias_covariance) if learns_bias else 0.0
        )
        self.bank.hypotheses = self.members
        self.bank.start(attitude, variance, unaided.bias, deviation)
        self.bank.expected_bias = unaided.expected_bias
        yaw_rad = 0.0
        for each in self.bank.hypotheses:
            if each.state.has_yaw:
                each.start(
                    multiply(about_vertical(yaw_rad), attitude), variance, unaided.bias, deviation
                )
                yaw_rad += 2.0 * PI / len(self.bank.hypotheses)
        self.is_running = True
        self.rejected_s = self.age_s = self.tipping = 0.0

    @cython.cfunc
    def _find_lead(self, interval: Interval) -> None:
        each: Hypothesis
        best_rad = lead_of(self._best(), interval)
        mean_rad = spread = total = self.delay_s = 0.0
        for each in self.bank.hypotheses:
            gap_rad = wrapped(lead_of(each, interval) - best_rad)
            mean_rad += each.weight * gap_rad
            spread += each.tempered_weight * (gap_rad * gap_rad + each.state.errors.variance(YAW))
            total += each.tempered_weight
            self.delay_s += each.weight * each.motion.delay()
        self.lead_rad, self.lead_variance = wrapped(best_rad + mean_rad), spread / total


@cython.cfunc
def lead_of(hypothesis: Hypothesis, interval: Interval) -> float:
    w, _, _, z = multiply(hypothesis.state.attitude, conjugate(interval.last))
    return 2.0 * atan2(z, w)
