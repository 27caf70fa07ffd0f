"""The optimal tilt filter of Rizun 2008, whose equation numbers these are, plus heading and bias.

Equation 40 runs in a level frame that the gyro holds still. Its rotation terms vanish there, so no
rate of turn can grow the vectors. Heading is a turn about the vertical that is applied afterwards,
and nothing flows back from it: the field cannot affect tilt.
"""

from math import atan2, sqrt
from typing import Any, Final

import cython

from marg_fusion.filters.common.algebra import (
    GRAVITY,
    PI,
    about_vertical,
    add,
    conjugate,
    diagonal,
    dot,
    face_north,
    from_rotation_vector,
    multiply,
    norm,
    normalized,
    rotate,
    same,
    scaled,
    subtract,
    to_matrix,
    unit,
)
from marg_fusion.filters.common.pose import is_from_one_sample, signed_like, to_upright
from marg_fusion.filters.common.references import FIELD_PATIENCE_S, SizeGate
from marg_fusion.filters.common.shapes import Quaternion, Vector
from marg_fusion.filters.kernel import Kernel
from marg_fusion.filters.sample import Sample
from marg_fusion.filters.spec import FilterSpec
from marg_fusion.filters.wiener.bias import TiltBias
from marg_fusion.filters.wiener.butterworth import Butterworth
from marg_fusion.filters.wiener.heading import Heading
from marg_fusion.parameters import Parameter

ROOT_TWO: Final = 1.4142135623730951
FIELD_TOLERANCE: Final = 0.1  # Share of its size.
FIELD_HOLDOFF_S: Final = 1.0
OPENING: Final = 3.0  # After a first guess, ω is this over the time since, until it reaches ω_g.
YOUNGEST_S: Final = 0.02
SETTLED_S: Final = 1e6
HARMLESS_GAP_S: Final = 0.05
CORRECTION_NOISE: Final = 10.0  # In units of δn²; real motion is far from the paper's white noise.


@cython.final
@cython.cclass
class Wiener(Kernel):
    gyro_noise: float
    corner: float  # ω_g, rad/s
    estimates_bias: bool
    level: Quaternion  # From the sensor to the level frame.
    gravity: Butterworth
    age_s: float
    blind_s: float
    tilt_bias: TiltBias
    heading: Heading
    gate: SizeGate
    reported_bias: Vector
    rest_bias: Vector  # What heading may use of tilt_bias.
    last_bias: Vector

    def __init__(self) -> None:
        Kernel.__init__(self)
        self.has_covariance = True
        self.gravity, self.tilt_bias, self.heading = Butterworth(), TiltBias(), Heading()
        self.gate = SizeGate(FIELD_PATIENCE_S)
        self.gate.tolerance, self.gate.holdoff_s = FIELD_TOLERANCE, FIELD_HOLDOFF_S
        self.reported_bias = self.rest_bias = self.last_bias = (0.0, 0.0, 0.0)

    def configure(self, values: dict[str, Any]) -> None:
        self.gyro_noise = values["gyro_noise"]
        self.corner = sqrt(GRAVITY * self.gyro_noise / values["slosh"])  # (25)
        self.estimates_bias = self.heading.learns_drift = values["estimate_bias"]
        self.heading.time_constant_s = values["heading_time_constant"]

    @cython.cfunc
    def start(self, sample: Sample) -> None:
        if same(self.bias, self.reported_bias):  # Our own; keep the field's share out of the tilt.
            self.tilt_bias.start(self.tilt_bias.value)
        else:
            self.tilt_bias.start(self.bias)
            self.rest_bias, self.heading.drift = self.bias, 0.0
        self.reported_bias, self.last_bias = self.bias, self.tilt_bias.value
        is_first_guess = is_from_one_sample(self.orientation, sample)
        self.age_s = YOUNGEST_S if is_first_guess else SETTLED_S
        self.blind_s = self.rest.span_s = 0.0
        self.level = to_upright(to_matrix(self.orientation)[2])
        self.gravity.settle((0.0, 0.0, norm(sample.accel) if is_first_guess else GRAVITY))
        self._start_heading(is_first_guess and sample.has_mag)
        self._report_covariance()

    @cython.cfunc
    def find_north(self, sample: Sample) -> None:
        self.orientation = face_north(self.orientation, sample.mag)
        self._start_heading(True)

    @cython.cfunc
    def step(self, sample: Sample) -> None:
        self._track_tilt(sample)
        up = to_matrix(self.level)[2]
        self._track_heading(sample, up)
        self.rest.span_s = 0.0
        pose = multiply(about_vertical(self.heading.angle_rad), self.level)
        self.orientation = signed_like(pose, self.orientation)
        self._report_covariance()

    @cython.cfunc
    def _start_heading(self, is_first_guess: bool) -> None:
        turn = multiply(self.orientation, conjugate(self.level))
        self.heading.start(2.0 * atan2(turn[3], turn[0]), is_first_guess)
        self.gate.expect(0.0)
        self.field_disturbed = False

    @cython.cfunc
    def _widening(self) -> float:
        """How many times ω_g the corner is for now, so that a poor first guess soon fades."""
        return max(OPENING / (self.age_s * self.corner), 1.0)

    @cython.cfunc
    def _track_tilt(self, sample: Sample) -> None:
        turn = from_rotation_vector(scaled(subtract(sample.gyro, self.tilt_bias.value), sample.dt))
        level = multiply(self.level, turn)
        self.blind_s = self.blind_s + sample.blind_s if sample.blind_s > 0.0 else 0.0
        if self.blind_s > HARMLESS_GAP_S:  # What the gyro missed leaves the tilt a guess again.
            self.age_s = min(self.age_s, max(1.0 / self.blind_s, YOUNGEST_S))
        widening = self._widening()
        phase = 0.0
        correction: Quaternion = (1.0, 0.0, 0.0, 0.0)
        if sample.has_accel:
            self.age_s += sample.dt
            phase = widening * self.corner * sample.dt / ROOT_TWO
            self.gravity.advance(rotate(level, sample.accel), phase)  # (40)
            correction = to_upright(unit(self.gravity.output))
            self.gravity.turn(correction)
        self.level = normalized(multiply(correction, level))
        if self.estimates_bias:
            noise = self.gyro_noise * widening * widening
            self.tilt_bias.take(
                sample, self.rest, self.level, correction, phase, CORRECTION_NOISE * noise * noise
            )

    @cython.cfunc
    def _track_heading(self, sample: Sample, up: Vector) -> None:
        # Tilt says next to nothing of the bias about the vertical, and without the field a slow,
        # even turn passes for rest. So heading waits for the detector that has asked the field.
        if self.estimates_bias and self.rest.span_s > 0.0:
            self.heading.shift_drift(dot(up, subtract(self.rest_bias, self.tilt_bias.value)))
            self.rest_bias = self.last_bias = self.tilt_bias.value
            drift = dot(up, subtract(self.rest.rate, self.rest_bias))
            self.heading.see_rest(drift, self.rest.variance, self.rest.is_news)
        if sample.has_mag and not self.tilt_bias.rest.at_rest:  # The field will judge it.
            self.rest_bias = add(self.rest_bias, subtract(self.tilt_bias.value, self.last_bias))
        self.last_bias = self.tilt_bias.value
        unproven = dot(up, subtract(self.tilt_bias.value, self.rest_bias))
        self.heading.angle_rad += unproven * sample.dt
        self.heading.advance(sample.dt, sample.blind_s)
        vertical = scaled(up, self.heading.drift - unproven)
        self.bias = self.reported_bias = add(self.tilt_bias.value, vertical)
        if sample.has_mag and self.gate.admits(norm(sample.mag), sample.dt):
            self.heading.see_field(rotate(self.level, sample.mag), sample.dt)
        self.field_disturbed = sample.has_mag and self.gate.is_disturbed

    @cython.cfunc
    def _report_covariance(self) -> None:
        widening = self._widening()
        corner = widening * self.corner
        # (41) for one axis: the gyro's noise, and the slosh. At ω_g their sum is half of (50).
        slosh_share = widening * widening * widening * widening
        tilt = self.gyro_noise * self.gyro_noise * (3.0 + slosh_share) / (4.0 * ROOT_TWO * corner)
        if self.estimates_bias:  # A steady tipping leaves the estimate √2 / ω seconds behind.
            tilt += self.tilt_bias.tipping_variance * 2.0 / (corner * corner)
        tilt = min(tilt, PI * PI)
        self.covariance = diagonal(tilt, tilt, self.heading.angle_variance)


SPEC = FilterSpec(
    "Wiener filter for tilt (Rizun 2008), plus heading and gyro bias",
    Wiener,
    (
        Parameter(
            "gyro_noise", 0.001745, "Delta n: gyro noise density, one-sided", "rad/s/√Hz", 1e-6, 1.0
        ),
        Parameter(
            "slosh", 0.2, "Delta v: density of the velocity, one-sided", "m/s/√Hz", 1e-4, 100.0
        ),
        Parameter(
            "heading_time_constant", 10.0, "How slowly heading follows the field", "s", 0.01, 1e4
        ),
        Parameter("estimate_bias", True, "Learn the gyro bias; off gives the paper's behaviour"),
    ),
)
