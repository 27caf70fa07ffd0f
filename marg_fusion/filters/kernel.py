"""What the pipeline hands to a filter, and what every filter provides.

Attribute types are in kernel.pxd, which lets the compiled modules call each other in C.
"""

from typing import Any

import cython

from marg_fusion.filters.algebra import diagonal, face_north, scaled
from marg_fusion.filters.shapes import Quaternion, Vector


@cython.cclass
class Sample:
    """One screened and calibrated set of readings, in the body frame. Every value is finite."""

    def __init__(self) -> None:
        self.dt = 0.0  # Seconds since the previous sample; may be zero.
        self.gap_s = 0.0  # The part of dt in which samples are missing.
        self.gyro: Vector = (0.0, 0.0, 0.0)  # rad/s, bias included.
        self.gyro_clipped = False
        self.blind_s = 0.0  # The part of dt for which the rate is a guess: a gap or a bad reading.
        self.accel: Vector = (0.0, 0.0, 0.0)  # m/s²; never zero while has_accel.
        self.has_accel = False
        # The newest field, in any unit; never zero while has_mag. Between readings the gyro
        # carries it along, so a slow magnetometer needs no care from the filter.
        self.mag: Vector = (0.0, 0.0, 0.0)
        self.has_mag = False
        self.mag_is_new = False
        self.ends_block = False  # True ten times a second, when rest is judged.
        self.at_rest = False
        # Now and then at rest: the mean gyro reading over a further rest_span_s seconds of rest.
        self.rest_rate: Vector = (0.0, 0.0, 0.0)
        self.rest_span_s = 0.0
        self.rest_density = 0.0  # The variance on one axis of such a mean over one second.
        self.rest_is_news = False  # That reading overturns what was believed of the bias.


@cython.cclass
class Kernel:
    """An orientation filter. The world frame is ENU, with the horizontal field along +y."""

    def __init__(self) -> None:
        self.orientation: Quaternion = (1.0, 0.0, 0.0, 0.0)
        self.bias: Vector = (0.0, 0.0, 0.0)  # rad/s; the filter subtracts it from sample.gyro.
        self.covariance = diagonal(0.0, 0.0, 0.0)  # rad², world axes; read if has_covariance.
        self.has_covariance = False
        self.uses_rest_bias = False  # If so, the pipeline keeps `bias` at its at-rest estimate.
        self.field_disturbed = False

    def configure(self, values: dict[str, Any]) -> None:
        """Take the filter's checked parameters, at any time, and keep the state."""

    @cython.cfunc
    def start(self, sample: Sample) -> None:
        """Forget all but `orientation`, `bias` and `covariance`, as the pipeline has set them."""

    @cython.cfunc
    def step(self, sample: Sample) -> None:
        """Advance `orientation` by one sample."""

    @cython.cfunc
    def find_north(self, sample: Sample) -> None:
        """Take the heading from the first field reading of a run that started without one."""
        self.orientation = face_north(self.orientation, sample.mag)
        self.start(sample)

    @cython.cfunc
    def reverse(self, sample: Sample) -> None:
        """Carry on with time running the other way, for the smoother."""
        self.bias = scaled(self.bias, -1.0)
        self.start(sample)
