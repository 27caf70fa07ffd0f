"""What every filter provides, and what one that takes aids adds to that."""

from math import nan
from typing import Any

import cython

from marg_fusion.filters.aid_channels import AidChannels
from marg_fusion.filters.common.algebra import diagonal, dot, face_north, scaled
from marg_fusion.filters.common.blocks import Block
from marg_fusion.filters.common.rest.detector import RestDetector
from marg_fusion.filters.common.shapes import Matrix, Quaternion, Vector
from marg_fusion.filters.sample import Sample
from marg_fusion.filters.survey import Survey


@cython.cclass
class Kernel:
    """An orientation filter. The world frame is ENU, with the horizontal field along +y."""

    orientation: Quaternion
    bias: Vector  # rad/s; the filter subtracts it from sample.gyro.
    covariance: Matrix  # rad², world axes; read if has_covariance.
    has_covariance: bool
    field_disturbed: bool
    field_unproven: bool  # It has not been turned enough to tell the earth's field from iron.
    iron: Vector  # The hard iron that has been learnt, in the readings' unit; NaN for none.
    rest: RestDetector
    survey: Survey
    uses_rest_bias: bool  # If so, `bias` is kept at the detector's estimate.

    def __init__(self) -> None:
        self.orientation = (1.0, 0.0, 0.0, 0.0)
        self.bias = (0.0, 0.0, 0.0)
        self.covariance = diagonal(0.0, 0.0, 0.0)
        self.has_covariance = self.uses_rest_bias = self.field_disturbed = False
        self.field_unproven, self.iron = False, (nan, nan, nan)
        self.rest = RestDetector(self.bias)
        self.survey = Survey()

    def configure(self, values: dict[str, Any]) -> None:
        """Take the filter's checked parameters, at any time, and keep the state."""

    def heading_source(self, has_field: bool) -> str:
        return "magnetometer" if has_field else "gyro"

    @cython.cfunc
    def watch(self, block: Block, is_running: bool) -> None:
        """Judge rest, ten times a second. The sample that ended the block is stepped after this."""
        self.rest.follow(block)
        if self.uses_rest_bias and self.rest.at_rest:
            self.bias = self.rest.bias

    @cython.cfunc
    def has_measured_bias(self) -> bool:
        """Or has been given it."""
        rest = self.rest
        return rest.has_rested or dot(rest.stretch.expected_bias, rest.stretch.expected_bias) > 0.0

    @cython.cfunc
    def start(self, sample: Sample) -> None:
        """Forget all but what the pipeline sets: `orientation`, `bias`, `covariance` and `rest`."""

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
        self.rest.reverse()
        self.start(sample)


@cython.cclass
class AidedKernel(Kernel):
    aids: AidChannels  # Set by the pipeline, which fills them.
    has_north: bool  # It has had one since the start.
    velocity_delay_s: float
    outvoted_gain: (
        float  # The true turn over the gyro's, if several sources agree against it; or 1.
    )
