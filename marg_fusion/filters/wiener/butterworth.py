"""Equation 40 of Rizun 2008 in a frame that does not turn: a second-order Butterworth filter."""

import cython

from marg_fusion.filters.common.algebra import add, rotate, scaled, subtract
from marg_fusion.filters.common.shapes import Quaternion, Vector


@cython.final
@cython.cclass
class Butterworth:
    inner: Vector  # The paper's g₁.
    output: Vector

    def __init__(self) -> None:
        self.settle((0.0, 0.0, 0.0))

    @cython.cfunc
    def settle(self, value: Vector) -> None:
        self.inner = self.output = value

    @cython.cfunc
    def advance(self, value: Vector, phase: float) -> None:
        """Take `value` for a step in which `phase` is ω dt / √2.

        The two states' distances from `value` spiral inwards as exp((i - 1) phase). This is that
        to second order, in a form that shrinks them at any step.
        """
        inner, output = subtract(self.inner, value), subtract(self.output, value)
        shrink = 1.0 / ((1.0 + phase) * (1.0 + phase * phase))
        self.inner = add(value, scaled(subtract(inner, scaled(output, phase)), shrink))
        self.output = add(value, scaled(add(output, scaled(inner, phase)), shrink))

    @cython.cfunc
    def turn(self, rotation: Quaternion) -> None:
        self.inner = rotate(rotation, self.inner)
        self.output = rotate(rotation, self.output)
