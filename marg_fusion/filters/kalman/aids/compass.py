"""The magnetometer's part of `kalman`: heading, and what to believe of the field.

Fields are in units of the home field's strength. A local field is written as (swing,
horizontal, vertical): the angle in radians by which it points east of north, and its two parts.
"""

from math import atan2, exp, fabs, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    TINY,
    add,
    blend,
    dot,
    norm,
    scaled,
    subtract,
    transform,
    wrapped,
)
from marg_fusion.filters.common.shapes import Matrix, Vector
from marg_fusion.filters.kalman.aids.disturbance import (
    DISTURBED,
    IRON_ONLY_S,
    RECOVERED,
    Disturbance,
)
from marg_fusion.filters.kalman.aids.readings import FieldReadings
from marg_fusion.filters.kalman.errors import (
    BIAS,
    FIELD,
    HEADING,
    IRON,
    MAG_DELAY,
    SCALE,
    SWING,
    ErrorState,
)

READING_NOISE: Final = 0.004  # √s
MOTION_NOISE: Final = 0.01  # √s, since the field varies from place to place,
RATE_NOISE: Final = 0.002  # and √s per rad/s, since the delay is never exact.
MISFIT_NOISE: Final = 0.6  # √s per unit of misfit,
MISFIT_STEEPNESS: Final = 4.0  # and √s per unit of its square.
MISFIT_MEMORY_S: Final = 1.0
TILT_MEMORY_S: Final = 3.0  # How long a tilt error lasts, and so passes for a field error.
DELAY_PRIOR_S: Final = 0.02
LONGEST_DELAY_S: Final = 0.2
IRON_PRIOR: Final = 0.004
IRON_WALK: Final = 0.0001  # per √s
FIELD_PRIOR: Final = 0.2
FIELD_WALK: Final = 0.001  # per √s at rest,
FIELD_WALK_MOVING: Final = 0.004  # and in motion.
SWING_RAD: Final = 0.014  # How far a clean indoor field strays from north,
SWING_MEMORY_S: Final = 180.0  # and for how long in motion.
SWING_REST_SHARE: Final = 0.02  # At rest it changes this much as fast.
SWING_PER_CHANGE: Final = 0.4  # A field that changes in size or dip swings too.
CHANGE_MEMORY_S: Final = 5.0
DRIFT_MEMORY_S: Final = 3.0
DRIFT_ALLOWED_RAD: Final = 0.07  # A heading this far from a clean field is the gyro's fault.
DRIFT_HEADING: Final = 0.07  # per √s: how such an excess reopens the heading,
DRIFT_BIAS: Final = 0.005  # the bias,
DRIFT_SCALE: Final = 0.008  # and the scale.
REFIT_GAIN: Final = 1.5  # per √s: how fast a misfit reopens the model during a disturbance.
GOOD_FIT: Final = 0.03  # A distance between two fields that is as good as none.
SURE_FIT_RAD: Final = 0.25  # How well a hard iron fit must know north to be accepted early.
LEVEL_ENOUGH_RAD: Final = 0.045  # Until tilt is this sure, no reading can define the field.
YOUNG_S: Final = 10.0  # A field defined this recently falls with the tilt that it was seen by.
SLEW_RATE: Final = 0.3  # rad/s at which heading turns to a newly accepted field.


@cython.cfunc
@cython.inline
def as_local_field(world: Vector) -> Vector:
    return atan2(world[0], world[1]), sqrt(world[0] * world[0] + world[1] * world[1]), world[2]


@cython.cfunc
@cython.inline
def difference(seen: Vector, model: Vector) -> Vector:
    """`seen` less `model`: across, along and above the model's horizontal direction."""
    return wrapped(seen[0] - model[0]) * model[1], seen[1] - model[1], seen[2] - model[2]


@cython.final
@cython.cclass
class Compass:
    errors: ErrorState
    readings: FieldReadings
    disturbance: Disturbance
    age_s: float  # Since the field was first defined; zero until then.
    waited_s: float  # Since the last correction that had readings.
    field: Vector
    settled_field: Vector
    home_field: Vector  # The model as it last was undisturbed.
    home_iron: Vector
    misfit_power: float
    drift_rad: float  # The lasting part of the heading residual.
    owed_turn_rad: float  # What remains of the turn to a newly accepted field.

    def __init__(self, errors: ErrorState) -> None:
        self.errors = errors
        self.readings = FieldReadings()
        self.disturbance = Disturbance()
        self.forget()

    @cython.cfunc
    def forget(self) -> None:
        self.readings.forget()
        self.disturbance.forget()
        self.misfit_power = self.drift_rad = self.owed_turn_rad = self.waited_s = self.age_s = 0.0
        self.field = self.settled_field = self.home_field = self.home_iron = (0.0, 0.0, 0.0)

    @cython.cfunc
    def start(self, rotation: Matrix, mag: Vector) -> None:
        self.forget()
        self.readings.per_unit = 1.0 / norm(mag)
        seen = as_local_field(transform(rotation, scaled(mag, self.readings.per_unit)))
        self.field = self.settled_field = self.home_field = (0.0, seen[1], seen[2])
        self.errors.reopen(MAG_DELAY, 1, DELAY_PRIOR_S)
        self.errors.reopen(SWING, 1, SWING_RAD)
        self.errors.reopen(FIELD, 2, FIELD_PRIOR)
        self.errors.reopen(IRON, 3, IRON_PRIOR)

    @cython.cfunc
    def correct(self, span_s: float, rate_squared: float, motion: float, is_level: bool) -> None:
        """Measure with the readings so far. `motion` runs from 0 at rest to 1."""
        self.waited_s += span_s
        if self.readings.count == 0.0:
            if self.waited_s > IRON_ONLY_S:  # With no readings there is no disturbance to tell of.
                self._return_home()
            return
        span_s, self.waited_s = min(self.waited_s, 1.0), 0.0
        world = self.readings.mean()
        if not 0.25 < self.home_field[1] ** 2 + self.home_field[2] ** 2 < 4.0:
            self._undefine_field()  # It has crept so far that no threshold here fits it.
        if self.age_s == 0.0 and not self._define_field(world, is_level):
            self.readings.clear()
            return
        self.age_s += span_s
        self._age(span_s, motion)
        if not self._ends_disturbance(rate_squared, span_s):
            self._measure(world, span_s, rate_squared, motion)
        self.readings.clear()

    @cython.cfunc
    def _ends_disturbance(self, rate_squared: float, span_s: float) -> bool:
        disturbance, errors = self.disturbance, self.errors
        world = self.readings.mean_with(self.home_iron)
        departure = self._misfit(as_local_field(world), self.home_field)
        disturbance.follow(world, departure, self.misfit_power < RECOVERED**2, rate_squared, span_s)
        if not disturbance.is_on:
            return False
        fit_is_sure = (
            errors.variance(SWING) < SURE_FIT_RAD**2 + errors.variance(HEADING)
            and dot(self.readings.iron, self.readings.iron) > GOOD_FIT**2
        )
        if disturbance.has_passed():
            self._return_home()
        elif disturbance.is_a_new_field():
            self._accept(as_local_field(disturbance.candidate), self.home_iron)
        elif disturbance.is_new_iron(fit_is_sure):
            self._accept(add(self.field, (self.owed_turn_rad, 0.0, 0.0)), self.readings.iron)
        return not disturbance.is_on

    @cython.cfunc
    def _define_field(self, world: Vector, is_level: bool) -> bool:
        """Follow the readings loosely while tilt is in doubt; true once it no longer is."""
        errors = self.errors
        size = norm(world) + TINY
        seen = as_local_field(scaled(world, 1.0 / size))
        self.field = self.settled_field = self.home_field = (0.0, seen[1], seen[2])
        self.readings.iron = self.home_iron = (0.0, 0.0, 0.0)
        self.readings.per_unit = min(self.readings.per_unit / size, 1.0 / TINY)
        is_sure = is_level or errors.tilt_variance() < 2.0 * LEVEL_ENOUGH_RAD**2
        if is_sure and fabs(size - 1.0) < DISTURBED:
            return True
        errors.error[HEADING] += 0.5 * seen[0]
        return False

    @cython.cfunc
    def doubt_start(self) -> None:
        """Tilt was wrong; a field defined just now was then wrong too."""
        if self.age_s < YOUNG_S and self.readings.per_unit > 0.0:
            self._undefine_field()

    @cython.cfunc
    def _undefine_field(self) -> None:
        self._return_home()
        self.age_s = self.misfit_power = self.drift_rad = 0.0
        self.disturbance.departure_power = 0.0
        self.errors.reopen(FIELD, 2, FIELD_PRIOR)

    @cython.cfunc
    def unanchor(self) -> None:
        """Find north afresh, so that a second pass over the readings adds no false certainty."""
        if self.age_s > 0.0 and not self.disturbance.is_on:
            self.errors.reopen(HEADING, 1, sqrt(self.errors.variance(HEADING)) + 4.0 * SWING_RAD)
            self.errors.reopen(SWING, 1, SWING_RAD)
            self.field = (0.0, self.field[1], self.field[2])
            if dot(self.readings.iron, self.readings.iron) < GOOD_FIT**2:
                self.readings.iron = (0.0, 0.0, 0.0)
                self.errors.reopen(IRON, 3, IRON_PRIOR)
                self.errors.reopen(FIELD, 2, GOOD_FIT)

    @cython.cfunc
    def _age(self, span_s: float, motion: float) -> None:
        if self.disturbance.is_on:
            return
        errors = self.errors
        kept = exp(-span_s * (motion + SWING_REST_SHARE) / SWING_MEMORY_S)
        self.field = (kept * self.field[0], self.field[1], self.field[2])
        self.settled_field = blend(
            self.settled_field, self.field, span_s / (span_s + CHANGE_MEMORY_S)
        )
        if errors.variance(FIELD) > GOOD_FIT * GOOD_FIT:  # Still being found, not changing.
            self.settled_field = self.field
        change = subtract(self.field, self.settled_field)
        swing = SWING_PER_CHANGE**2 * (change[1] * change[1] + change[2] * change[2]) * span_s
        errors.rescale(SWING, 1, kept)
        errors.widen(SWING, 1, SWING_RAD**2 * (1.0 - kept * kept) + swing)
        errors.widen(FIELD, 2, (FIELD_WALK**2 + FIELD_WALK_MOVING**2 * motion) * span_s)
        errors.widen(IRON, 3, IRON_WALK**2 * span_s)
        self.home_field, self.home_iron = self.field, self.readings.iron

    @cython.cfunc
    def _misfit(self, seen: Vector, model: Vector) -> float:
        """The squared distance between two fields, less what our own doubts can explain."""
        errors = self.errors
        gap = difference(seen, (model[0] + self.owed_turn_rad + self.drift_rad, model[1], model[2]))
        across = gap[0] * gap[0] - 4.0 * model[1] * model[1] * errors.variance(HEADING)
        doubt = errors.tilt_variance()
        if not self.disturbance.is_on:
            doubt += max(errors.variance(FIELD) - GOOD_FIT * GOOD_FIT, 0.0)
        return max(max(across, 0.0) + gap[1] * gap[1] + gap[2] * gap[2] - 4.0 * doubt, 0.0)

    @cython.cfunc
    def _return_home(self) -> None:
        if self.disturbance.is_on:
            self.disturbance.is_on = False
            self.field = self.settled_field = self.home_field
            self.readings.iron = self.home_iron
            self.errors.reopen(IRON, 3, IRON_PRIOR)
            if self.disturbance.doubts_field():
                self.errors.reopen(SWING, 1, SWING_RAD)
                self.errors.reopen(FIELD, 2, GOOD_FIT)

    @cython.cfunc
    def _accept(self, field: Vector, iron: Vector) -> None:
        """Make this the home field, and owe the turn to its north."""
        shrink = 1.0 / (sqrt(field[1] * field[1] + field[2] * field[2]) + TINY)
        self.readings.per_unit = min(self.readings.per_unit * shrink, 1.0 / TINY)
        self.home_field = (0.0, shrink * field[1], shrink * field[2])
        self.home_iron = scaled(iron, shrink)
        self.owed_turn_rad = wrapped(field[0])
        self.drift_rad = self.misfit_power = 0.0
        self.disturbance.departure_power = self.disturbance.proving_rad = 0.0
        self.errors.widen(HEADING, 1, SWING_RAD**2)
        self._return_home()

    @cython.cfunc
    def _measure(self, world: Vector, span_s: float, rate_squared: float, motion: float) -> None:
        errors = self.errors
        seen = as_local_field(world)
        misfit = min(self._misfit(seen, self.field), 100.0)
        self.misfit_power += span_s / (span_s + MISFIT_MEMORY_S) * (misfit - self.misfit_power)
        level = max(self.misfit_power, misfit)
        gap = difference(seen, (self.field[0] + self.owed_turn_rad, self.field[1], self.field[2]))
        if self.disturbance.is_on:
            self._refit(misfit, span_s)
        else:
            self._watch_drift(gap[0] / (fabs(self.field[1]) + GOOD_FIT), level, span_s, motion)
        density = (
            READING_NOISE**2
            + MOTION_NOISE**2 * motion
            + RATE_NOISE**2 * rate_squared
            + (MISFIT_NOISE**2 + MISFIT_STEEPNESS**2 * level) * level
            + TILT_MEMORY_S * errors.tilt_variance()
        )
        variance = density / (span_s + 1e-12)
        east, north = world[0] / (seen[1] + 1e-12), world[1] / (seen[1] + 1e-12)
        errors.slope[HEADING] = errors.slope[SWING] = self.field[1]
        self._measure_along((north, -east, 0.0), gap[0], variance)
        errors.slope[FIELD] = 1.0
        self._measure_along((east, north, 0.0), gap[1], variance)
        errors.slope[FIELD + 1] = 1.0
        self._measure_along((0.0, 0.0, 1.0), gap[2], variance)

    @cython.cfunc
    def _measure_along(self, direction: Vector, residual: float, variance: float) -> None:
        mean = scaled(direction, 1.0 / self.readings.count)
        rows = self.readings.rotation_sum
        in_sensor = add(
            add(scaled(rows[0], mean[0]), scaled(rows[1], mean[1])), scaled(rows[2], mean[2])
        )
        self.errors.set_slope(IRON, in_sensor)
        self.errors.slope[MAG_DELAY] = -dot(mean, self.readings.delay_slope_sum)
        self.errors.measure(residual, variance, True)

    @cython.cfunc
    def _refit(self, misfit: float, span_s: float) -> None:
        """Let the model, and not the heading, give way to a disturbance."""
        variance = REFIT_GAIN**2 * max(misfit - GOOD_FIT**2, 0.0) * span_s
        self.errors.widen(IRON, 3, variance)
        if self.disturbance.doubts_field() and self.misfit_power > RECOVERED**2:
            self.errors.widen(SWING, 1, variance / (self.field[1] ** 2 + DISTURBED**2))
            self.errors.widen(FIELD, 2, variance)

    @cython.cfunc
    def _watch_drift(self, angle_rad: float, level: float, span_s: float, motion: float) -> None:
        """A clean field that slowly leaves north shows a gyro worse than was assumed."""
        errors = self.errors
        self.drift_rad += span_s / (span_s + DRIFT_MEMORY_S) * (angle_rad - self.drift_rad)
        excess = max((self.drift_rad + self.field[0]) ** 2 - DRIFT_ALLOWED_RAD**2, 0.0)
        excess *= span_s / (1.0 + level / GOOD_FIT**2)
        errors.widen(HEADING, 1, DRIFT_HEADING**2 * excess)
        errors.widen(BIAS, 3, DRIFT_BIAS**2 * excess * motion)
        for axis in range(3):
            errors.widen(SCALE + 4 * axis, 1, DRIFT_SCALE**2 * excess * motion)

    @cython.cfunc
    def north_doubt(self) -> float:
        """Further heading variance, while north is known or suspected to be elsewhere."""
        is_suspect = self.disturbance.is_on and self.disturbance.home_is_suspect
        suspected_rad = wrapped(self.field[0]) if is_suspect else 0.0
        return self.owed_turn_rad**2 + suspected_rad**2

    @cython.cfunc
    def settle(self, span_s: float) -> float:
        """Apply the estimated errors. Returns a further turn for the heading to make now."""
        delay_s = self.readings.delay_s + self.errors.take(MAG_DELAY)
        self.readings.delay_s = min(max(delay_s, -LONGEST_DELAY_S), LONGEST_DELAY_S)
        self.field = add(self.field, self.errors.take_vector(SWING))
        self.readings.iron = add(self.readings.iron, self.errors.take_vector(IRON))
        turn_rad = min(max(self.owed_turn_rad, -SLEW_RATE * span_s), SLEW_RATE * span_s)
        self.owed_turn_rad -= turn_rad
        return turn_rad
