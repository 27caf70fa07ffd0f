"""The magnetometer as a source of north, whatever iron it carries.

Turned into the world, a reading is earth + bend + R · iron. That is linear in all three, so it
needs no first guess and works from part of a turn (Kok and Schön 2016). The bend is a Gauss-Markov
process that moves only while the sensor does, and whose power each lane learns.
"""

from math import cos, exp, inf, log, sin, sqrt
from typing import Final

import cython

from marg_fusion.filters.common.algebra import (
    TINY,
    about_vertical,
    add,
    component,
    cross,
    dot,
    norm,
    product,
    rotate,
    scaled,
    subtract,
    transform,
    unit,
)
from marg_fusion.filters.common.lanes.bank import LaneBank
from marg_fusion.filters.common.lanes.lane import BIAS, FAULTY, FIELD, HEADING, WITH_IRON, Lane
from marg_fusion.filters.common.lanes.source import (
    FAIL,
    LATE_TRUST_COST,
    OWN_MOVES,
    TRUST,
    Source,
)
from marg_fusion.filters.common.shapes import Matrix, Vector
from marg_fusion.filters.kalman.common.interval import Interval
from marg_fusion.filters.kalman.heading.earth import earth_power, is_disturbed
from marg_fusion.filters.kalman.heading.states import (
    BEND,
    BEND_POWER,
    EARTH,
    FIELD_DELAY,
    IRON,
    PROBATION,
    PROOF,
    TURN_PROOF,
)
from marg_fusion.filters.kalman.readings.field import FieldReadings

NEW_IRON: Final = OWN_MOVES  # The sensor has iron that was not known.
NEW_EARTH: Final = OWN_MOVES + 1  # The field here is the earth's, and the last one was bent.

# Unlike an aid, a magnetometer is seldom broken, and often disturbed.
WORKING_COST: Final = -7.0
DISTURBANCE_COST: Final = 4.8
RETURN_COST: Final = 0.05
UNCALIBRATED_COST: Final = 1.6  # One magnetometer in seven, of those that seem fine so far.
CALIBRATED_COST: Final = 3.0  # Iron that was measured before has seldom changed.
NEW_IRON_COST: Final = 10.0  # Beyond that of a disturbance.
NEW_EARTH_COST: Final = 0.3  # And all the evidence for the old one.
BRANCHING: Final = 0.05  # The weight of a lane that tries those two.
ROUGHNESS: Final = 1.0  # The power of the bend's by which disturbances grow likelier.
FULL_PROOF: Final = 17.0  # What a fault costs by `field_acceptance_time` in motion,
MOTION_PROOF: Final = 13.0  # and the part of that which is for the motion.
IRON_STEP: Final = 3.0
PROOF_PACE: Final = 3.5  # A field gains that this much faster than it could lose it.
WOBBLE_RATE: Final = 0.05  # rad/s that test no iron.
TELLING_RAD: Final = 0.25  # A turn that is a nat of evidence for the iron.
PROBATION_RAD: Final = 1.0
# Sizes are shares of the earth's field.
FIRST_IRON: Final = 1.8
TELLING_IRON: Final = 0.45
KNOWN_IRON: Final = 0.0005
IRON_WALK: Final = 0.0001  # per √s in motion.
FIRST_BEND: Final = 0.01
LEAST_BEND: Final = 0.043
MOST_BEND: Final = 0.16
BEND_MEMORY_S: Final = 2.1  # In motion.
EARTH_MEMORY_S: Final = 4000.0  # In which the field wanders for good by as much as it is bent.
SMOOTHNESS: Final = 0.25
SHOWN_BEND: Final = 0.12
BEND_GROWTH: Final = 3.4  # The most that one reading counts for; a step is no unevenness.
EVIDENCE_SHARE: Final = 0.22  # Real innovations are not white.
GATE: Final = 8.0  # χ²; less than an aid's, as the bend gives way to a step within seconds.
ADAPTATION_S: Final = 8.0
UNEVEN_MEMORY_S: Final = 3.2
STILL_MOTION: Final = 0.03  # The surroundings move a little by themselves.
READING_NOISE: Final = 0.0011  # √s
TURNING_NOISE: Final = 0.01  # √s for each rad/s: soft iron, skew and timing.
TILT_MEMORY_S: Final = 0.27  # How long a tilt error lasts, and so passes for a field error.
DELAY_PRIOR_S: Final = 0.02
LONGEST_DELAY_S: Final = 0.2


@cython.final
@cython.cclass
class Field(Source):
    readings: FieldReadings
    acceptance_s: float
    first_iron: Vector  # In the readings' unit.
    is_calibrated: bool
    per_unit: float
    power: float  # Of the earth's field, by the best lane; no lane may gain by assuming less noise.
    unevenness: float  # The bend's power as the changes of the field show it, trusted or not.
    last_local: Vector
    # Of the present readings.
    motion_s: float
    turn_rad: float
    turn_evidence: float
    is_fitted: bool
    fitting_iron: Vector
    may_start_over: bool  # No lane fits the readings, and nothing says that none could.
    noise: float  # Relative to the earth's power,
    tilt_noise: float  # and more on the level axes.
    lag: Vector  # ∫ up dt, from when they were true to the interval's end.
    # The same in the world of the lane last asked about.
    rotation: Matrix
    residual: Vector
    by_delay: Vector
    by_heading: Vector

    def __init__(self) -> None:
        Source.__init__(self, FIELD, NEW_EARTH + 1, 3)
        self.evidence_share, self.gate = EVIDENCE_SHARE, GATE
        self.readings, self.first_iron = FieldReadings(), (0.0, 0.0, 0.0)
        self.last_local = self.fitting_iron = (0.0, 0.0, 0.0)
        self.may_start_over = self.is_fitted = False

    @cython.cfunc
    def prepare(
        self, interval: Interval, span_s: float, is_still: bool, tilt_variance: float
    ) -> None:
        """After `readings.finish`."""
        if not self.is_known:
            iron = transform(self.readings.rotation, self.first_iron)
            self.per_unit = 1.0 / (norm(subtract(self.readings.field, iron)) + TINY)
            self.power, self.unevenness = 1.0, 0.0
        self.span_s = span_s
        self.motion_s = span_s * (STILL_MOTION if is_still else 1.0)
        self.evidence = 0.0 if is_still else MOTION_PROOF * span_s / self.acceptance_s
        self.turn_rad = max(norm(interval.turn) - WOBBLE_RATE * interval.span_s, 0.0)
        rate_power = interval.rate_energy / interval.span_s
        self.noise = (READING_NOISE**2 + TURNING_NOISE**2 * rate_power) / span_s
        self.tilt_noise = (
            0.5 * tilt_variance * max(TILT_MEMORY_S / span_s, 1.0) + interval.unseen_turn[2][2]
        )
        self.lag = scaled(interval.rotation[2], 0.5)

    @cython.cfunc
    def follow(self, best: Lane, turn_rad: float) -> None:
        """After the output has made this turn."""
        readings = self.readings
        local = scaled(readings.field, self.per_unit)
        local = subtract(local, transform(readings.rotation, best.vector(IRON)))
        change = subtract(local, self.last_local)
        self.last_local = rotate(about_vertical(turn_rad), local)
        if not best.belongs_to(FIELD):
            self.power = earth_power(best)
        power = (
            dot(change, change) / 6.0
            - self.noise * self.power
            - readings.variance * self.per_unit**2
        )
        power = min(
            power * BEND_MEMORY_S / (self.motion_s + TINY),
            BEND_GROWTH * (self.unevenness + LEAST_BEND**2 * self.power),
        )
        self.unevenness += (power - self.unevenness) * min(self.motion_s / UNEVEN_MEMORY_S, 0.5)
        self.unevenness = min(max(self.unevenness, 0.0), MOST_BEND**2 * self.power)

    @cython.cfunc
    def predict(self, lane: Lane) -> None:
        """For a lane that has known the field, whether or not it trusts it now."""
        errors, power = lane.errors, lane.notes[BEND_POWER]
        # A faint bend comes from far away, and so changes slowly.
        memory_s = BEND_MEMORY_S * (MOST_BEND**2 * self.power / power) ** SMOOTHNESS
        kept = exp(-self.motion_s / memory_s)
        lane.rescale(BEND, 3, kept)
        errors.widen(BEND, 3, power * (1.0 - kept * kept))
        errors.widen(EARTH, 3, power * self.motion_s / EARTH_MEMORY_S)
        errors.widen(IRON, 3, IRON_WALK**2 * self.power * self.motion_s)

    @cython.cfunc
    def _observe(self, lane: Lane) -> None:
        readings, local = self.readings, add(lane.vector(EARTH), lane.vector(BEND))
        lead_rad = lane.state[HEADING] - 0.5 * lane.step_rad
        cosine, sine = cos(lead_rad), sin(lead_rad)
        turn: Matrix = ((cosine, -sine, 0.0), (sine, cosine, 0.0), (0.0, 0.0, 1.0))
        self.rotation = product(turn, readings.rotation)
        self.by_delay = cross(transform(turn, readings.rate), local)
        late = scaled(self.by_delay, lane.state[FIELD_DELAY] - readings.delay_s)
        expected = add(add(local, late), transform(self.rotation, lane.vector(IRON)))
        self.residual = subtract(scaled(transform(turn, readings.field), self.per_unit), expected)
        # While the field is hardly known, neither is the way it would turn.
        level = local[0] * local[0] + local[1] * local[1]
        share = level / (
            level + lane.errors.variance(EARTH) + lane.errors.variance(EARTH + 1) + TINY
        )
        self.by_heading = (share * local[1], -share * local[0], 0.0)

    @cython.cfunc
    def _noise_along(self, lane: Lane, axis: cython.int) -> float:
        """Also fills in the Jacobian."""
        errors, rotation = lane.errors, self.rotation
        by_heading = component(self.by_heading, axis)
        errors.jacobian[HEADING] = by_heading
        errors.add_jacobian(BIAS, scaled(self.lag, by_heading))
        errors.jacobian[EARTH + axis] = errors.jacobian[BEND + axis] = 1.0
        errors.add_jacobian(
            IRON, rotation[0] if axis == 0 else rotation[1] if axis == 1 else rotation[2]
        )
        errors.jacobian[FIELD_DELAY] = component(self.by_delay, axis)
        relative = self.noise + (self.tilt_noise if axis < 2 else 0.25 * self.tilt_noise)
        return relative * self.power + self.readings.variance * self.per_unit**2

    @cython.cfunc
    def surprise(self, lane: Lane) -> float:
        self._observe(lane)
        total = 0.0
        for axis in range(3):
            total += lane.surprise(component(self.residual, axis), self._noise_along(lane, axis))
        return total

    @cython.cfunc
    def measure(self, lane: Lane) -> None:
        self._observe(lane)
        for axis in range(3):
            lane.measure(component(self.residual, axis), self._noise_along(lane, axis))
        if lane.is_fresh:
            return
        power = self.power
        # A smooth bend makes small innovations, but shows in the field's strength and dip.
        x, y, _ = unit((lane.state[EARTH], lane.state[EARTH + 1], 0.0))
        shown = (x * lane.state[BEND] + y * lane.state[BEND + 1]) ** 2 + lane.state[BEND + 2] ** 2
        ratio = max(lane.misfit / 1.5, SHOWN_BEND * shown / lane.notes[BEND_POWER])
        excess = min(ratio, BEND_GROWTH) - 1.0
        bend = lane.notes[BEND_POWER] * (1.0 + excess * min(self.motion_s / ADAPTATION_S, 0.5))
        lane.notes[BEND_POWER] = min(max(bend, LEAST_BEND**2 * power), MOST_BEND**2 * power)
        if lane.notes[PROBATION] > 0.0:  # Until it turns, new iron is only another word for a bend.
            lane.notes[PROBATION] -= self.turn_rad
            lane.cost += self.fault_cost(lane)
        else:
            proof = lane.notes[PROOF]
            proof += PROOF_PACE * self.evidence + self.span_s * exp(-proof)  # See `fault_cost`.
            lane.notes[PROOF] = min(proof, FULL_PROOF)
            lane.families |= (lane.notes[PROBATION] < 0.0) << WITH_IRON
            lane.notes[TURN_PROOF] += self.turn_rad / TELLING_RAD

    @cython.cfunc
    def fault_cost(self, lane: Lane) -> float:
        """A bend follows turns as the earth's field does; other iron or a broken sensor not."""
        gap = subtract(lane.vector(IRON), self.fitting_iron)
        share = dot(gap, gap) / (dot(gap, gap) + TELLING_IRON**2 * self.power)
        share = 1.0 if lane.belongs_to(FIELD) else share
        return Source.fault_cost(self, lane) + share * self.turn_evidence * self.is_fitted

    @cython.cfunc
    def find_fit(self, lanes: LaneBank) -> None:
        """Note the best lane that the readings have just fitted."""
        self.is_fitted = False
        for index in range(lanes.count):
            lane = lanes.at(index)
            if not is_disturbed(lane) and 0.0 < lane.misfit < 0.5 * self.gate:
                self.is_fitted, self.fitting_iron = True, lane.vector(IRON)
                return

    @cython.cfunc
    def move_cost(self, lane: Lane, move: cython.int) -> float:
        if lane.belongs_to(FIELD):
            if self.is_known:
                return LATE_TRUST_COST if move == NEW_IRON and self.may_start_over else inf
            if move == NEW_IRON:
                return WORKING_COST + UNCALIBRATED_COST + CALIBRATED_COST * self.is_calibrated
            return WORKING_COST if move == TRUST else inf
        if lane.modes[FIELD] == FAULTY:
            if move != TRUST and lane.weight < BRANCHING:
                return inf
            if move == NEW_EARTH:
                return NEW_EARTH_COST + lane.notes[PROOF]
            if move == NEW_IRON:
                return NEW_IRON_COST
            return RETURN_COST if move == TRUST else inf
        if move != FAIL or not self.is_surprising(lane):
            return inf
        roughness = max(lane.notes[BEND_POWER] / (LEAST_BEND**2 * self.power), 1.0)
        return max(DISTURBANCE_COST - ROUGHNESS * log(roughness), 1.0)

    @cython.cfunc
    def make_move(self, lane: Lane, move: cython.int) -> None:
        is_first = lane.belongs_to(FIELD)
        Source.make_move(self, lane, move)
        if is_first:
            lane.notes[BEND_POWER] = FIRST_BEND**2 * self.power
            lane.set(FIELD_DELAY, self.readings.delay_s, DELAY_PRIOR_S)
            lane.set_vector(IRON, scaled(self.first_iron, self.per_unit), 0.0)
        if is_first or move == NEW_EARTH:
            self._take_as_earth(lane)
        if move == FAIL:
            return
        power = earth_power(lane)
        lane.notes[BEND_POWER] = max(lane.notes[BEND_POWER], self.unevenness)
        lane.set_vector(BEND, (0.0, 0.0, 0.0), sqrt(lane.notes[BEND_POWER]))
        if move == NEW_IRON:
            self._observe(lane)
            step = IRON_STEP**2 * dot(self.residual, self.residual)
            lane.errors.widen(IRON, 3, FIRST_IRON**2 * power if is_first else step)
            # Until it has turned, what was taken for the earth's field may have been iron.
            lane.errors.widen(EARTH, 3, step * exp(-lane.notes[TURN_PROOF]))
            lane.notes[PROBATION] = PROBATION_RAD if self.is_known else -TINY
            lane.families &= ~(1 << WITH_IRON)
            lane.is_fresh = True
        elif is_first:
            lane.errors.widen(IRON, 3, KNOWN_IRON**2 * power)
        if lane.is_fresh and (is_first or move == NEW_EARTH):
            lane.errors.widen(EARTH, 3, power)

    @cython.cfunc
    def _take_as_earth(self, lane: Lane) -> None:
        lane.set_vector(EARTH, (0.0, 0.0, 0.0), 0.0)
        lane.set_vector(BEND, (0.0, 0.0, 0.0), 0.0)
        self._observe(lane)
        lane.set_vector(EARTH, self.residual, 0.0)
        lane.notes[PROOF] = lane.notes[PROBATION] = 0.0
        lane.is_fresh = True
