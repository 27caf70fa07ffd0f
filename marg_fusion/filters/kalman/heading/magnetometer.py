"""The magnetometer's part of `kalman`: heading, and what to believe of the field.

Fields are in units of the home field's strength. A local field is written as (swing,
horizontal, vertical): the angle in radians by which it points east of north, and its two parts.
"""

from math import atan2, exp, fabs, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    TINY,
    about_vertical,
    add,
    blend,
    dot,
    multiply,
    norm,
    scaled,
    subtract,
    transform,
    transform_back,
    wrapped,
)
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector
from marg_fusion.filters.kalman.common.error_state import ErrorState
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.heading.disturbance import (
    DISTURBED,
    IRON_ONLY_S,
    RECOVERED,
    Disturbance,
)
from marg_fusion.filters.kalman.heading.state import BIAS, FIELD_STATES, HEADING
from marg_fusion.filters.kalman.readings.field import FieldReadings

MAG_DELAY: Final = FIELD_STATES  # s
SWING: Final = FIELD_STATES + 1  # rad by which the local field points east of north.
FIELD: Final = FIELD_STATES + 2  # Two states: its horizontal and vertical parts.
IRON: Final = FIELD_STATES + 4  # Three states: a field fixed in the sensor.

MOVING_RATE: Final = 0.2  # rad/s that count as half in motion,
MOVING_ACCEL: Final = 0.4  # and m/s² that do.
READING_NOISE: Final = 0.007  # √s
MISFIT_NOISE: Final = 0.6  # √s per unit of misfit,
MISFIT_STEEPNESS: Final = 4.0  # and √s per unit of its square.
MISFIT_MEMORY_S: Final = 1.0
TILT_MEMORY_S: Final = 3.0  # How long a tilt error lasts, and so passes for a field error.
DELAY_PRIOR_S: Final = 0.02
LONGEST_DELAY_S: Final = 0.2
IRON_PRIOR: Final = 0.004
IRON_WALK: Final = 0.0006  # per √s in motion.
FIELD_PRIOR: Final = 0.2
FIELD_WALK: Final = 0.004  # per √s in motion.
SWING_RAD: Final = 0.014  # How far a clean indoor field strays from north,
SWING_MEMORY_S: Final = 180.0  # and for how long in motion.
SWING_PER_CHANGE: Final = 0.4  # A field that changes in size or dip swings too.
CHANGE_MEMORY_S: Final = 5.0
DRIFT_MEMORY_S: Final = 3.0
DRIFT_ALLOWED_RAD: Final = 0.07  # A heading this far from a clean field is the gyro's fault.
DRIFT_HEADING: Final = 0.07  # per √s: how such an excess reopens the heading,
DRIFT_BIAS: Final = 0.005  # and the bias.
DECLINATION_MEMORY_S: Final = 30.0
UNEVEN_MEMORY_S: Final = 60.0
REFIT_GAIN: Final = 1.5  # per √s: how fast a misfit reopens the model during a disturbance.
GOOD_FIT: Final = 0.03  # A distance between two fields that is as good as none.
SURE_FIT_RAD: Final = 0.25  # How well a hard iron fit must know north to be accepted early.
LEVEL_ENOUGH_RAD: Final = 0.045  # Until tilt is this sure, no reading can define the field.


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
class Magnetometer:
    errors: ErrorState
    readings: FieldReadings
    disturbance: Disturbance
    age_s: float  # Since the field was first defined; zero until then.
    waited_s: float  # Since the last correction that had readings.
    field: Vector
    settled_field: Vector
    home_field: Vector  # The model as it last was undisturbed.
    home_iron: Vector
    usual_field: Vector
    uneven_power: float
    misfit_power: float
    drift_rad: float  # The lasting part of the heading residual.
    tilt_variance: float
    owed_turn_rad: float  # To a newly accepted field.
    declination_rad: float  # Beyond the parameter's, as learnt from a true heading,
    compared_s: float  # in this time.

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
        self.tilt_variance = self.uneven_power = self.declination_rad = self.compared_s = 0.0
        self.usual_field = (0.0, 0.0, 0.0)
        self.field = self.settled_field = self.home_field = self.home_iron = (0.0, 0.0, 0.0)

    @cython.cfunc
    def start(self, rotation: Matrix, mag: Vector) -> None:
        self.forget()
        self.readings.per_unit = 1.0 / norm(mag)
        seen = as_local_field(transform(rotation, scaled(mag, self.readings.per_unit)))
        self.field = self.settled_field = self.home_field = (0.0, seen[1], seen[2])
        self.errors.reset(MAG_DELAY, 1, DELAY_PRIOR_S)
        self.errors.reset(SWING, 1, SWING_RAD)
        self.errors.reset(FIELD, 2, FIELD_PRIOR)
        self.errors.reset(IRON, 3, IRON_PRIOR)

    @cython.cfunc
    def update(self, interval: Interval, tilt: Quaternion, tilt_variance: float) -> None:
        """Measure with the interval's readings, after correcting them by `tilt`."""
        self.waited_s += interval.span_s
        if self.readings.count == 0.0:
            if self.waited_s > IRON_ONLY_S:  # With no readings there is no disturbance to tell of.
                self._return_home()
            return
        span_s, self.waited_s = min(self.waited_s, 1.0), 0.0
        self.tilt_variance = tilt_variance
        rate_squared = interval.rate_energy / interval.span_s
        force = scaled(interval.kick, 1.0 / (interval.span_s * MOVING_ACCEL))
        excitation = rate_squared / MOVING_RATE**2 + force[0] * force[0] + force[1] * force[1]
        motion = excitation / (excitation + 1.0)  # From 0 at rest to 1.
        self.readings.turn(multiply(about_vertical(self.declination_rad), tilt))
        world = self.readings.mean()
        if not 0.25 < self.home_field[1] ** 2 + self.home_field[2] ** 2 < 4.0:
            self.undefine_field()  # It has crept so far that no threshold here fits it.
        if self.age_s == 0.0 and not self._define_field(world):
            self.readings.clear()
            return
        self.age_s += span_s
        self._age(span_s, motion)
        if not self._ends_disturbance(rate_squared, span_s):
            self._measure(world, span_s, motion)
        self.readings.clear()

    @cython.cfunc
    def stand_by(self, span_s: float, tilt: Quaternion) -> None:
        """While heading is known otherwise, only learn where the field points."""
        if self.readings.count > 0.0:
            self.readings.turn(multiply(about_vertical(self.errors.error[HEADING]), tilt))
            swing_rad = wrapped(as_local_field(self.readings.mean())[0] - self.declination_rad)
            self.compared_s = min(self.compared_s, DECLINATION_MEMORY_S) + span_s
            self.declination_rad += swing_rad * span_s / self.compared_s
            self.readings.clear()
        self.undefine_field()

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
            self._accept(self.field, self.readings.iron)
        return not disturbance.is_on

    @cython.cfunc
    def _define_field(self, world: Vector) -> bool:
        """Follow the readings loosely while tilt is in doubt; true once it no longer is."""
        errors = self.errors
        size = norm(world) + TINY
        seen = as_local_field(scaled(world, 1.0 / size))
        self.field = self.settled_field = self.home_field = (0.0, seen[1], seen[2])
        self.readings.iron = self.home_iron = (0.0, 0.0, 0.0)
        self.readings.per_unit = min(self.readings.per_unit / size, 1.0 / TINY)
        is_sure = self.tilt_variance < 2.0 * LEVEL_ENOUGH_RAD**2
        if is_sure and max(fabs(size - 1.0), fabs(seen[0]) * seen[1]) < DISTURBED:
            return True
        errors.error[HEADING] = 0.5 * seen[0]
        return False

    @cython.cfunc
    def undefine_field(self) -> None:
        self._return_home()
        self.age_s = self.misfit_power = self.drift_rad = 0.0
        self.disturbance.departure_power = 0.0
        self.errors.reset(FIELD, 2, FIELD_PRIOR)

    @cython.cfunc
    def reverse(self) -> None:
        self.readings.delay_s = -self.readings.delay_s
        self.errors.rescale(MAG_DELAY, 1, -1.0)

    @cython.cfunc
    def _age(self, span_s: float, motion: float) -> None:
        if self.disturbance.is_on:
            return
        errors = self.errors
        kept = exp(-span_s * motion / SWING_MEMORY_S)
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
        errors.widen(FIELD, 2, FIELD_WALK**2 * motion * span_s)
        errors.widen(IRON, 3, IRON_WALK**2 * motion * span_s)
        self.home_field, self.home_iron = self.field, self.readings.iron

    @cython.cfunc
    def _misfit(self, seen: Vector, model: Vector) -> float:
        """The squared distance between two fields, less what our own doubts can explain."""
        errors = self.errors
        gap = difference(seen, (model[0] + self.drift_rad, model[1], model[2]))
        across = gap[0] * gap[0] - 4.0 * model[1] * model[1] * errors.variance(HEADING)
        doubt = self.tilt_variance
        if not self.disturbance.is_on:
            doubt += max(errors.variance(FIELD) - GOOD_FIT * GOOD_FIT, 0.0)
        return max(max(across, 0.0) + gap[1] * gap[1] + gap[2] * gap[2] - 4.0 * doubt, 0.0)

    @cython.cfunc
    def _return_home(self) -> None:
        if self.disturbance.is_on:
            self.disturbance.is_on = False
            self.field = self.settled_field = self.home_field
            self.readings.iron = self.home_iron
            self.errors.reset(IRON, 3, IRON_PRIOR)
            if self.disturbance.doubts_field():
                self.errors.reset(SWING, 1, SWING_RAD)
                self.errors.reset(FIELD, 2, GOOD_FIT)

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
    def _measure(self, world: Vector, span_s: float, motion: float) -> None:
        errors = self.errors
        seen = as_local_field(world)
        misfit = min(self._misfit(seen, self.field), 100.0)
        self.misfit_power += span_s / (span_s + MISFIT_MEMORY_S) * (misfit - self.misfit_power)
        level = max(self.misfit_power, misfit)
        gap = difference(seen, self.field)
        if self.disturbance.is_on:
            self._refit(misfit, span_s)
        else:
            self._watch_evenness((gap[0], seen[1], seen[2]), span_s)
            self._watch_drift(gap[0] / (fabs(self.field[1]) + GOOD_FIT), level, span_s, motion)
        density = (
            READING_NOISE**2
            + (MISFIT_NOISE**2 + MISFIT_STEEPNESS**2 * level) * level
            + TILT_MEMORY_S * self.tilt_variance
        )
        variance = density / (span_s + 1e-12)
        east, north = world[0] / (seen[1] + 1e-12), world[1] / (seen[1] + 1e-12)
        errors.jacobian[HEADING] = errors.jacobian[SWING] = self.field[1]
        self._measure_along((north, -east, 0.0), gap[0], variance)
        errors.jacobian[FIELD] = 1.0
        self._measure_along((east, north, 0.0), gap[1], variance)
        errors.jacobian[FIELD + 1] = 1.0
        self._measure_along((0.0, 0.0, 1.0), gap[2], variance)

    @cython.cfunc
    def _measure_along(self, direction: Vector, residual: float, variance: float) -> None:
        mean = scaled(direction, 1.0 / self.readings.count)
        self.errors.add_jacobian(IRON, transform_back(self.readings.rotation_sum, mean))
        self.errors.jacobian[MAG_DELAY] = -dot(mean, self.readings.delay_jacobian_sum)
        self.errors.innovate(residual)
        self.errors.update(variance)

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

    @cython.cfunc
    def _watch_evenness(self, field: Vector, span_s: float) -> None:
        weight = span_s / (min(self.age_s, UNEVEN_MEMORY_S) + TINY)
        self.usual_field = blend(self.usual_field, field, weight)
        stray = subtract(field, self.usual_field)
        self.uneven_power += weight * (dot(stray, stray) - self.uneven_power)

    @cython.cfunc
    def north_variance(self) -> float:
        """More than the model allows: a field that varies by much is bent by as much."""
        is_suspect = self.disturbance.is_on and self.disturbance.home_is_suspect
        suspected_rad = wrapped(self.field[0]) if is_suspect else 0.0
        bend = max(self.uneven_power - GOOD_FIT**2, 0.0) / (self.field[1] ** 2 + GOOD_FIT**2)
        return suspected_rad**2 + bend

    @cython.cfunc
    def settle(self) -> float:
        """Apply the estimated errors. Returns a further turn for the heading to make now."""
        delay_s = self.readings.delay_s + self.errors.take(MAG_DELAY)
        self.readings.delay_s = min(max(delay_s, -LONGEST_DELAY_S), LONGEST_DELAY_S)
        self.field = add(self.field, self.errors.take_vector(SWING))
        self.readings.iron = add(self.readings.iron, self.errors.take_vector(IRON))
        turn_rad, self.owed_turn_rad = self.owed_turn_rad, 0.0
        return turn_rad
