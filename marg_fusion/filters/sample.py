"""What the pipeline hands to a filter at each step. A filter only reads it."""

import cython

from marg_fusion.filters.common.shapes import Vector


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
    mag_has_wrong_axes: bool  # By the monitors.

    def __init__(self) -> None:
        self.dt = self.gap_s = self.blind_s = 0.0
        self.gyro = self.accel = self.mag = (0.0, 0.0, 0.0)
        self.gyro_clipped = self.has_accel = self.has_mag = self.mag_is_new = False
        self.mag_has_wrong_axes = False
