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
ROUNDING_NOISE: Final = 1e-12  # A gradient this small has no direction to normalise.


@cython.ccall
@cython.inline
def gradient(q: Quaternion, north: float, up: float, measured: Vector) -> Quaternion:
    """J'f (16, 17) for the NWU direction (north, 0, up). With (0, 0, 1) it is (12, 13)."""
    w, x, y, z = q
    n, u = 2.0 * north, 2.0 * up
    f0 = n * (0.5 - y * y - z * z) + u * (x * z - w * y) - measured[0]
    f1 = n * (x * y - w * z) + u * (w * x + y * z) - measured[1]
    f2 = n * (w * y + x * z) + u * (0.5 - x * x - y * y) - measured[2]
    return (
        -u * y * f0 + (u * x - n * z) * f1 + n * y * f2,
        u * z * f0 + (n * y + u * w) * f1 + (n * z - 2.0 * u * x) * f2,
        (-2.0 * n * y - u * w) * f0 + (n * x + u * z) * f1 + (n * w - 2.0 * u * y) * f2,
        (u * x - 2.0 * n * z) * f0 + (u * y - n * w) * f1 + n * x * f2,
    )


@cython.cfunc
@cython.inline
def direction(w: float, x: float, y: float, z: float) -> Quaternion:
    squared = (w * w + x * x) + (y * y + z * z)
    # Written so that the processor takes the root and the quotient side by side.
    factor = sqrt(squared) * (1.0 / squared) if squared > ROUNDING_NOISE**2 else 0.0
    return w * factor, x * factor, y * factor, z * factor


@cython.cfunc
@cython.inline
def descent_direction(q: Quaternion, sample: Sample) -> Quaternion:
    """The normalised gradient (21), or zero."""
    w, x, y, z = gradient(q, 0.0, 1.0, unit(sample.accel))
    if not sample.has_mag:
        return direction(w, x, y, z)
    mag = unit(sample.mag)
    field = transform(to_matrix(q), mag)  # (31, 32): the reference takes the reading's own dip.
    part = gradient(q, sqrt(field[0] * field[0] + field[1] * field[1]), field[2], mag)
    both = direction(w + part[0], x + part[1], y + part[2], z + part[3])
    if sample.mag_is_new:
        return both
    # Between readings, tilt follows the accelerometer alone, as in imu_filter_madgwick. The carried
    # field still turns the heading, which would otherwise drift away from a slow magnetometer.
    w, x, y, z = direction(w, x, y, z)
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
