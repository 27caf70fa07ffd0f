"""What a scenario starts from: a motion with its truth, and the readings that go with it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marg_fusion import rotation
from marg_fusion.rotation import Array
from marg_fusion.simulation.driving import every


@dataclass(frozen=True)
class Motion:
    """Readings are NaN where there is none, and None if there are none at all."""

    t: Array  # s, from 0
    gyro: Array
    accel: Array
    truth: Array  # NaN in gaps.
    activity: Array  # From 0 at rest to 1 under way.
    speed: Array | None = None
    sideways_speed: Array | None = None
    turn_rate: Array | None = None
    velocity: Array | None = None
    mag: Array | None = None  # Only a recording's own.
    declination_rad: float = 0.0  # Of `mag`, east of the truth's north.
    in_lift: Array | None = None
    # The truth's own errors; infinite where it does not know.
    tilt_error_deg: float = 0.0
    heading_error_deg: float = 0.0
    is_exact: bool = False  # As in a simulator, where no reading has noise.

    @cached_property
    def rate_hz(self) -> float:
        return (len(self.t) - 1) / float(self.t[-1])

    @cached_property
    def yaw(self) -> Array:
        """Unwrapped, with gaps bridged. It follows whichever axis stays nearest to level."""
        known = np.isfinite(self.truth[:, 0])
        w, x, y, z = self.truth[known].T
        x_axis = (1 - 2 * (y * y + z * z), 2 * (x * y + w * z))
        y_axis = (2 * (x * y - w * z), 1 - 2 * (x * x + z * z))
        is_x_level = np.hypot(*x_axis).min() >= min(0.5, np.hypot(*y_axis).min())
        east, north = x_axis if is_x_level else y_axis
        return np.interp(self.t, self.t[known], np.unwrap(np.arctan2(north, east)))

    def filled(self, readings: Array) -> Array:
        """One column of readings, interpolated to every sample."""
        known = np.isfinite(readings)
        return np.interp(self.t, self.t[known], readings[known]) if known.any() else 0 * self.t

    def sampled(self, values: Array, rate_hz: float, noise: Array | float, random) -> Array:
        """Readings of `values` at about this rate."""
        if not self.is_exact:
            values = values + noise * random.standard_normal(values.shape)
        return every(values, max(1, round(self.rate_hz / rate_hz)))

    def in_sensor(self, world: Array) -> Array:
        return rotation.rotate(rotation.conjugate(self.truth), world)
