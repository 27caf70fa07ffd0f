"""Gradient descent (Madgwick, Harrison and Vaidyanathan 2011); equation numbers are theirs."""

from math import sqrt
from typing import Any, Final

import cython

from marg_fusion.filters.common.algebra import (
    add,
    conjugate,
    multiply,
    normalized,
    scaled,
    subtract,
    to_matrix,
    transform,
    unit,
)
from marg_fusion.filters.common.shapes import Quaternion, Vector
from marg_fusion.filters.kernel import Kernel
from marg_fusion.filters.sample import Sample
from marg_fusion.filters.spec import REST_BIAS, FilterSpec
from marg_fusion.parameters import Parameter

HALF_ROOT_TWO: Final = 0.7071067811865476
ROUNDING_NOISE: Final = 5e-13  # A gradient this small has no direction to normalise.


@cython.ccall
@cython.inline
def gradient(q: Quaternion, by_north: Vector, by_up: Vector) -> Quaternion:
    """Half of J'f (16, 17), summed over references (north, 0, up) in NWU.

    J is linear in the reference, so it takes the sums of north · f and of up · f.
    """
    w, x, y, z = q
    n, u = by_north, by_up
    return (
        y * (n[2] - u[0]) + (x * u[1] - z * n[1]),
        z * (n[2] + u[0]) + (y * n[1] + w * u[1]) - 2.0 * x * u[2],
        w * (n[2] - u[0]) + (x * n[1] + z * u[1]) - 2.0 * y * (n[0] + u[2]),
        x * (n[2] + u[0]) + (y * u[1] - w * n[1]) - 2.0 * z * n[0],
    )


@cython.cfunc
@cython.inline
def direction(slope: Quaternion) -> Quaternion:
    w, x, y, z = slope
    squared = (w * w + x * x) + (y * y + z * z)
    # Written so that the processor takes the root and the quotient side by side.
    factor = sqrt(squared) * (1.0 / squared) if squared > ROUNDING_NOISE**2 else 0.0
    return w * factor, x * factor, y * factor, z * factor


@cython.cfunc
@cython.inline
def descent_direction(q: Quaternion, sample: Sample) -> Quaternion:
    """The normalised gradient (21), or zero."""
    axes = to_matrix(q)
    miss = subtract(axes[2], unit(sample.accel))  # (12)
    if not sample.has_mag:
        return direction(gradient(q, (0.0, 0.0, 0.0), miss))
    mag = unit(sample.mag)
    field = transform(axes, mag)  # (31, 32): the reference takes the reading's own dip.
    north, up = sqrt(field[0] * field[0] + field[1] * field[1]), field[2]
    field_miss = add(subtract(scaled(axes[2], up), mag), scaled(axes[0], north))  # (16)
    both = direction(gradient(q, scaled(field_miss, north), add(miss, scaled(field_miss, up))))
    if sample.mag_is_new:
        return both
    # Between readings, tilt follows the accelerometer alone, as in imu_filter_madgwick. The carried
    # field still turns the heading, which would otherwise drift away from a slow magnetometer.
    w, x, y, z = direction(gradient(q, (0.0, 0.0, 0.0), miss))
    turn = q[0] * both[3] + q[1] * both[2] - q[2] * both[1] - q[3] * both[0]
    return w - turn * q[3], x - turn * q[2], y + turn * q[1], z + turn * q[0]


@cython.cfunc
@cython.inline
def quarter_turned(q: Quaternion, sign: float) -> Quaternion:
    """`q` turned by 90° about the vertical: NWU to ENU, or with a negative sign, back."""
    return (
        HALF_ROOT_TWO * (q[0] - sign * q[3]),
        HALF_ROOT_TWO * (q[1] - sign * q[2]),
        HALF_ROOT_TWO * (q[2] + sign * q[1]),
        HALF_ROOT_TWO * (q[3] + sign * q[0]),
    )


@cython.final
@cython.cclass
class Madgwick(Kernel):
    gain: float
    zeta: float
    nwu: Quaternion  # The paper's polynomials hold off the unit sphere only in its own frame.

    def configure(self, values: dict[str, Any]) -> None:
        self.gain = values["gain"]
        self.zeta = values["zeta"]
        self.uses_rest_bias = values["rest_bias"] and self.zeta == 0.0

    @cython.cfunc
    def start(self, sample: Sample) -> None:
        self.nwu = quarter_turned(self.orientation, -1.0)

    @cython.cfunc
    def step(self, sample: Sample) -> None:
        q = self.nwu
        descent: Quaternion = (0.0, 0.0, 0.0, 0.0)
        if sample.has_accel:
            descent = descent_direction(q, sample)
        read_s = sample.dt - sample.gap_s  # One reading must not steer for a whole gap.
        if self.zeta > 0.0:  # Equation 10 of Tian and Tan 2012.
            error = multiply(conjugate(q), descent)
            drift = scaled((error[1], error[2], error[3]), 2.0 * self.zeta * read_s)
            self.bias = add(self.bias, drift)
        half = scaled(subtract(sample.gyro, self.bias), 0.5 * sample.dt)
        turned = multiply(q, (1.0, half[0], half[1], half[2]))  # (3, 4)
        stride = self.gain * read_s
        self.nwu = normalized(  # (29, 30)
            (
                turned[0] - stride * descent[0],
                turned[1] - stride * descent[1],
                turned[2] - stride * descent[2],
                turned[3] - stride * descent[3],
            )
        )
        self.orientation = quarter_turned(self.nwu, 1.0)


SPEC = FilterSpec(
    "Gradient descent (Madgwick 2011)",
    Madgwick,
    (
        Parameter("gain", 0.1, "Beta: how fast the gyro is corrected", "rad/s", 0.0, 10.0),
        Parameter("zeta", 0.0, "Gyro bias gain; above 0 it replaces rest_bias", "rad/s²", 0.0, 1.0),
        REST_BIAS,
    ),
)
