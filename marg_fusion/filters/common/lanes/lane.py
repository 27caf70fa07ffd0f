"""One hypothesis: which sources are sound, and the heading and bias that follow from that."""

from math import log
from typing import Final

import cython

from marg_fusion.filters.common.algebra import diagonal, dot, subtract, transform
from marg_fusion.filters.common.error_state import STRIDE, ErrorState
from marg_fusion.filters.common.shapes import Matrix, Vector

HEADING: Final = 0  # rad about the vertical by which this lane leads the output.
BIAS: Final = 1  # Three states: rad/s.
STEADY_RATE: Final = 4  # rad/s of real turning while the readings are steady.
SCALE: Final = 5  # Three states: the gyro's scale error on each axis.
INERTIAL_STATES: Final = 8  # Further ones belong to sources.

# The sources.
REST: Final = 0
FIELD: Final = 1
WHEELS: Final = 2
GNSS: Final = 3
GIVEN: Final = 4
SOURCES: Final = 5

# What a lane makes of a source. A source may add modes in which it is measured.
FAULTY: Final = 0
SOUND: Final = 1

# A family is the lanes that have never used a source, and bears its number; or one of these.
POOR_GYRO: Final = SOURCES  # Its bias and scale wander.
WRONG_GYRO: Final = SOURCES + 1  # Its scale or sign may be anything.
WITH_IRON: Final = SOURCES + 2  # Its magnetometer has iron that was learnt.

NOTES: Final = 8
WORST_SURPRISE: Final = 200.0  # χ²
TWIN_DISTANCE: Final = 0.25  # χ² on any one state,
TWIN_RATIO: Final = 3.0  # and the ratio of its variances.


@cython.cfunc
def are_alike(gap: float, variance: float, other_variance: float) -> bool:
    least, most = min(variance, other_variance) + 1e-12, max(variance, other_variance) + 1e-12
    return gap * gap <= TWIN_DISTANCE * (least + most) and most <= TWIN_RATIO * least


@cython.final
@cython.cclass
class Lane:
    errors: ErrorState
    state: cython.double[STRIDE]  # type: ignore[valid-type]
    notes: cython.double[NOTES]  # type: ignore[valid-type]  # What else its owners remember.
    modes: cython.int[SOURCES]  # type: ignore[valid-type]
    fault_s: cython.double[SOURCES]  # type: ignore[valid-type]  # For how long each has been faulty.
    families: cython.int  # A bit for each.
    gyro_class: cython.int
    walk_share: float  # Of the usual density of the bias walk.
    cost: float
    side_cost: float  # Reckoned afresh each time, from evidence that must not add up.
    weight: float
    step_rad: float  # What its lead on the output grew by in the last interval.
    weighed_bias: Vector  # With such evidence weighed in.
    weighed_covariance: Matrix
    lead_rad: float
    variance: float
    density: float
    serial: int
    origin: int  # Its parent's serial number and the move that made it.
    # Of the readings now being weighed.
    is_fresh: bool  # They set one of its states, and so cannot test it.
    misfit: float  # χ²/2
    spread: float  # The product of the innovations' variances.

    def __init__(self) -> None:
        self.errors = ErrorState(INERTIAL_STATES, 1)
        self.state = [0.0] * STRIDE
        self.notes = [0.0] * NOTES
        self.modes = [FAULTY] * SOURCES
        self.fault_s = [0.0] * SOURCES
        self.weighed_bias, self.weighed_covariance = (0.0, 0.0, 0.0), diagonal(0.0, 0.0, 0.0)

    @cython.cfunc
    def clear(self) -> None:
        self.errors.clear()
        self.errors.size = INERTIAL_STATES
        for index in range(STRIDE):
            self.state[index] = 0.0
        for index in range(NOTES):
            self.notes[index] = 0.0
        for index in range(SOURCES):
            self.modes[index], self.fault_s[index] = FAULTY, 0.0
        self.families = (1 << SOURCES) - 1
        self.cost = self.side_cost = self.step_rad = 0.0
        self.weight, self.walk_share, self.is_fresh = 1.0, 1.0, False

    @cython.cfunc
    def copy(self, other: "Lane") -> None:
        self.errors.copy(other.errors)
        self.gyro_class, self.walk_share = other.gyro_class, other.walk_share
        for index in range(STRIDE):
            self.state[index] = other.state[index]
        for index in range(NOTES):
            self.notes[index] = other.notes[index]
        for index in range(SOURCES):
            self.modes[index], self.fault_s[index] = other.modes[index], other.fault_s[index]
        self.families, self.step_rad, self.is_fresh = other.families, other.step_rad, False
        self.weighed_bias, self.weighed_covariance = other.weighed_bias, other.weighed_covariance
        self.cost, self.side_cost, self.weight = other.cost, other.side_cost, 0.0

    @cython.cfunc
    @cython.inline
    def total_cost(self) -> float:
        return self.cost + self.side_cost

    @cython.cfunc
    @cython.inline
    def belongs_to(self, family: cython.int) -> bool:
        return (self.families >> family) & 1 == 1

    @cython.cfunc
    def set_mode(self, source: cython.int, mode: cython.int) -> None:
        self.modes[source], self.fault_s[source] = mode, 0.0
        self.families &= ~(1 << source)

    @cython.cfunc
    @cython.inline
    def vector(self, first: cython.int) -> Vector:
        return self.state[first], self.state[first + 1], self.state[first + 2]

    @cython.cfunc
    def set_vector(self, first: cython.int, value: Vector, deviation: float) -> None:
        self.state[first], self.state[first + 1], self.state[first + 2] = value
        self.errors.reset(first, 3, deviation)

    @cython.cfunc
    def set(self, index: cython.int, value: float, deviation: float) -> None:
        self.state[index] = value
        self.errors.reset(index, 1, deviation)

    @cython.cfunc
    def rescale(self, first: cython.int, count: cython.int, factor: float) -> None:
        self.errors.rescale(first, count, factor)
        for index in range(first, first + count):
            self.state[index] *= factor

    @cython.cfunc
    def surprise(self, residual: float, noise: float) -> float:
        """χ² of a scalar whose Jacobian has been filled in."""
        innovation = self.errors.innovate(residual)
        return innovation * innovation / (self.errors.state_variance + noise)

    @cython.cfunc
    def score(self, residual: float, noise: float) -> None:
        self.misfit += 0.5 * min(self.surprise(residual, noise), WORST_SURPRISE)
        self.spread *= self.errors.state_variance + noise

    @cython.cfunc
    def measure(self, residual: float, noise: float) -> None:
        self.score(residual, noise)
        self.errors.update(noise)

    @cython.cfunc
    def spread_cost(self) -> float:
        return 0.5 * log(max(self.spread, 1e-300))

    @cython.cfunc
    def apply_errors(self) -> None:
        for index in range(self.errors.size):
            self.state[index] += self.errors.take(index)

    @cython.cfunc
    def is_twin(self, other: "Lane", up: Vector) -> bool:
        """Of the gyro's errors, only the bias about the vertical is compared."""
        if self.families != other.families:
            return False
        for index in range(SOURCES):
            if self.modes[index] != other.modes[index]:
                return False
        if not (self._agrees(other, HEADING) and self._agrees(other, STEADY_RATE)):
            return False
        for index in range(INERTIAL_STATES, self.errors.size):
            if not self._agrees(other, index):
                return False
        gap = dot(up, subtract(self.vector(BIAS), other.vector(BIAS)))
        own = dot(up, transform(self.errors.block(BIAS), up))
        return are_alike(gap, own, dot(up, transform(other.errors.block(BIAS), up)))

    @cython.cfunc
    def _agrees(self, other: "Lane", index: cython.int) -> bool:
        gap = self.state[index] - other.state[index]
        return are_alike(gap, self.errors.variance(index), other.errors.variance(index))
