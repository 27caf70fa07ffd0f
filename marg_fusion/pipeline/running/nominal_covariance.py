"""The covariance reported for a filter that has none of its own."""

from typing import Final

import cython

from marg_fusion.filters.common.algebra import PI, diagonal
from marg_fusion.filters.common.branches import rarely
from marg_fusion.filters.common.shapes import Matrix
from marg_fusion.filters.sample import Sample

NOMINAL_TILT_RAD: Final = 0.04
NOMINAL_HEADING_RAD: Final = 0.08
NOMINAL_DRIFT: Final = 0.002  # rad/s added to that heading figure while there is no field.
UNSEEN_RATE: Final = 0.3  # rad/s added to both while the gyro is not believed,
RECOVERY_RATE: Final = 0.05  # and taken off again once gravity, or the field, can mend the error.


@cython.final
@cython.cclass
class NominalCovariance:
    without_field_s: float
    tilt_rad: float  # Beyond the nominal figures.
    heading_rad: float

    def __init__(self) -> None:
        self.without_field_s = self.tilt_rad = self.heading_rad = 0.0

    @cython.cfunc
    @cython.inline
    def follow(self, sample: Sample) -> None:
        self.without_field_s = 0.0 if sample.has_mag else self.without_field_s + sample.dt
        if rarely(sample.blind_s + self.tilt_rad + self.heading_rad > 0.0):
            unseen = UNSEEN_RATE * sample.blind_s
            mended = RECOVERY_RATE * (sample.dt - sample.blind_s)
            self.tilt_rad = min(max(self.tilt_rad + unseen - mended * sample.has_accel, 0.0), 1.0)
            self.heading_rad = min(
                max(self.heading_rad + unseen - mended * sample.has_mag, 0.0), PI
            )

    @cython.cfunc
    @cython.inline
    def covariance(self) -> Matrix:
        tilt = NOMINAL_TILT_RAD + self.tilt_rad
        heading = NOMINAL_HEADING_RAD + NOMINAL_DRIFT * self.without_field_s + self.heading_rad
        heading = min(heading, PI)
        return diagonal(tilt * tilt, tilt * tilt, heading * heading)
