"""Whether a receiver's axes are the IMU's turned, or their mirror image, as north-east-down is.

Either gives a heading while the vehicle accelerates along one line. As complex numbers, the two
sensors' accelerations are then coherent both as they are and with one conjugated. A second line of
acceleration leaves only one of the two, and north need not be known.
"""

from math import atan2
from typing import Final

import cython

from marg_fusion.filters.common.algebra import about_vertical, blend, dot, norm, rotate, subtract
from marg_fusion.filters.common.shapes import Vector

# The band that is compared. Noise is faster, and errors of tilt are slower.
SMOOTHING_S: Final = 1.0
LEVELLING_S: Final = 5.0
MEMORY_S: Final = 30.0  # Short beside the gyro's drift.
FAINT: Final = 0.05  # m/s²
CHANCE_S: Final = 6.0  # Readings that span this long can be coherent by chance.
MIRRORED: Final = 0.25  # A difference of coherences.


@cython.final
@cython.cclass
class Band:
    smooth: Vector
    level: Vector

    def __init__(self) -> None:
        self.smooth = self.level = (0.0, 0.0, 0.0)

    @cython.cfunc
    def follow(self, value: Vector, span_s: float) -> Vector:
        self.smooth = blend(self.smooth, (value[0], value[1], 0.0), span_s / (span_s + SMOOTHING_S))
        self.level = blend(self.level, self.smooth, span_s / (span_s + LEVELLING_S))
        return subtract(self.smooth, self.level)


@cython.final
@cython.cclass
class Coherence:
    seen: Band
    felt: Band
    turned_rad: float  # By the output's corrections.
    age_s: float
    # Fading means of products; the third parts are each sensor's power.
    direct: Vector
    mirrored: Vector
    direct_share: float  # The coherence, squared,
    lead_rad: float  # and by how much it shows true heading to lead the output's.
    agreement_s: float  # For how long the last readings spoke for the axes; negative if against.
    is_mirrored: bool

    def __init__(self) -> None:
        self.seen, self.felt = Band(), Band()
        self.direct = self.mirrored = (0.0, 0.0, 0.0)
        self.turned_rad = self.age_s = self.agreement_s = 0.0
        self.direct_share = self.lead_rad = 0.0
        self.is_mirrored = False

    @cython.cfunc
    def follow(self, by_receiver: Vector, by_imu: Vector, span_s: float) -> None:
        """Take the two mean accelerations over one span."""
        seen = self.seen.follow(by_receiver, span_s)
        felt = self.felt.follow(rotate(about_vertical(-self.turned_rad), by_imu), span_s)
        xx, xy, yx, yy = seen[0] * felt[0], seen[0] * felt[1], seen[1] * felt[0], seen[1] * felt[1]
        weight = span_s / (span_s + MEMORY_S)
        self.direct = blend(self.direct, (xx + yy, yx - xy, dot(seen, seen)), weight)
        self.mirrored = blend(self.mirrored, (xx - yy, yx + xy, dot(felt, felt)), weight)
        self.age_s += span_s
        direct, mirrored = self.direct, self.mirrored
        scale = self.age_s / (self.age_s + CHANCE_S) / (direct[2] * mirrored[2] + FAINT**4)
        self.direct_share = scale * (direct[0] ** 2 + direct[1] ** 2)
        self.lead_rad = atan2(direct[1], direct[0]) - self.turned_rad
        margin = self.direct_share - scale * (mirrored[0] ** 2 + mirrored[1] ** 2)
        activity = norm(seen) * norm(felt)
        self.agreement_s = margin * span_s * activity / (activity + 4.0 * FAINT**2)
        self.is_mirrored = margin < (0.5 * MIRRORED if self.is_mirrored else -MIRRORED)
