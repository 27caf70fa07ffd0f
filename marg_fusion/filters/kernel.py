"""What the pipeline hands to a filter, and what every filter provides."""

from typing import Any

import cython

from marg_fusion.filters.aid_input import AidInput
from marg_fusion.filters.common.algebra import diagonal, face_north, scaled
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector


@cython.final
@cython.cclass
class Sample:
    """One screened and calibrated set of readings, in the body frame. Every value is finite."""

    dt: float  # Seconds since the previous sample; may be zero.
    gap_s: float  # The part of dt in which samples are missing.
    gyro: Vector  # rad/s, bias included.
    gyro_clipped: bool
    blind_s: float  # The part of dt for which the rate is a guess: a gap or a bad reading.
    accel: Vector  # m/s²; never zero while has_accel.
    has_accel: bool
    # The newest field, in any unit; never zero while has_mag. Between readings the gyro carries it
    # along, so a slow magnetometer needs no care from the filter.
    mag: Vector
    has_mag: bool
    mag_is_new: bool
    ends_block: bool  # True ten times a second, when rest is judged.
    at_rest: bool
    # Now and then at rest: the mean gyro reading over a further rest_span_s seconds of rest.
    rest_rate: Vector
    rest_span_s: float
    rest_variance: float  # Of that mean as a measure of the bias, on one axis.
    rest_accel_density: float  # Of the noise in the force meanwhile, on one axis; (m/s²)²·s.
    rest_is_news: bool  # That reading overturns what was believed of the bias,
    rest_is_given: bool  # or the user has declared the rest.
    # A steady rate at odds with the bias: for how long it has been known, and how near it is, from
    # 0 to 1, to overturning the bias.
    rival_rate: Vector
    rival_age_s: float
    rival_share: float
    has_aid: bool  # One of these is new.
    speed: AidInput  # m/s forward,
    turn_rate: AidInput  # and rad/s to the left,
    wheel_axes: Matrix  # in a frame whose axes are these rows.
    velocity: AidInput  # m/s in the filter's world.
    heading: AidInput  # rad; the body's yaw in that world.

    def __init__(self) -> None:
        self.dt = self.gap_s = self.blind_s = self.rest_span_s = self.rest_variance = 0.0
        self.rest_accel_density = self.rival_age_s = self.rival_share = 0.0
        self.gyro = self.accel = self.mag = self.rest_rate = self.rival_rate = (0.0, 0.0, 0.0)
        self.gyro_clipped = self.has_accel = self.has_mag = self.mag_is_new = False
        self.ends_block = self.at_rest = self.rest_is_news = self.rest_is_given = False
        self.has_aid, self.wheel_axes = False, diagonal(1.0, 1.0, 1.0)
        self.speed, self.turn_rate = AidInput(), AidInput()
        self.velocity, self.heading = AidInput(), AidInput()


@cython.cclass
class Kernel:
    """An orientation filter. The world frame is ENU, with the horizontal field along +y."""

    orientation: Quaternion
    bias: Vector  # rad/s; the filter subtracts it from sample.gyro.
    covariance: Matrix  # rad², world axes; read if has_covariance.
    has_covariance: bool
    uses_rest_bias: bool  # If so, the pipeline keeps `bias` at its at-rest estimate.
    field_disturbed: bool
    # A filter that estimates these is asked for them when rest is judged.
    has_bias_covariance: bool
    bias_covariance: Matrix
    is_travelling: bool
    is_standing: bool
    takes_aids: bool
    velocity_delay_s: float
    is_guided: bool  # An aid is giving true heading,
    was_guided: bool  # or has done since the start.

    def __init__(self) -> None:
        self.orientation = (1.0, 0.0, 0.0, 0.0)
        self.bias = (0.0, 0.0, 0.0)
        self.covariance = diagonal(0.0, 0.0, 0.0)
        self.has_covariance = self.uses_rest_bias = self.field_disturbed = False
        self.has_bias_covariance = self.is_travelling = self.is_standing = False
        self.takes_aids = self.is_guided = self.was_guided = False
        self.velocity_delay_s = 0.0
        self.bias_covariance = diagonal(1.0, 1.0, 1.0)

    def configure(self, values: dict[str, Any]) -> None:
        """Take the filter's checked parameters, at any time, and keep the state."""

    @cython.cfunc
    def start(self, sample: Sample) -> None:
        """Forget all but `orientation`, `bias` and their covariances, which the pipeline sets."""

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
