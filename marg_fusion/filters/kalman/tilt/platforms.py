"""The models of motion, and which of them each platform runs."""

from dataclasses import dataclass, replace
from typing import NamedTuple


class Noise(NamedTuple):
    """The arguments of a `NoiseLevel`."""

    floor: float  # The quantity's unit times √s.
    correlation_s: float
    memory_s: float


@dataclass(frozen=True)
class Free:
    """Any direction, but never fast for long."""


@dataclass(frozen=True)
class Drag:
    """Against the drag of rotors."""


@dataclass(frozen=True)
class Track:
    """Along its nose, which is taken for the x axis until the motion shows otherwise."""

    cruise_speed: float  # m/s at which it may be going when switched on.
    speed_noise: float  # m/s·√s
    surge: Noise  # m/s²
    vertical: Noise  # m/s
    lever_m: float


@dataclass(frozen=True)
class Wheels(Track):
    """Along the x axis, at the speed that the wheels give; `surge` is the noise of that."""


@dataclass(frozen=True)
class Gnss:
    """At the velocity that a receiver gives; `across` is the noise of that."""


@dataclass(frozen=True)
class Model:
    motion: Free | Drag | Track | Gnss
    across: Noise  # m/s that the motion should not have.
    first_speed: float  # The same, before any has been seen.
    gyro_bias: float  # rad/s
    gyro_noise: float = 0.0  # rad/√s beyond the parameter's.
    prior: float = 1.0
    handicap_per_s: float = 0.0  # Log likelihood by which it must outdo the others.
    learns_scale: bool = False
    turning_noise: float = 3e-4  # rad/√s for each rad/s.
    slip_noise: float = 0.0  # rad/√s for each m/s across,
    slip_speed: float = 1.0  # of speeds above this.


CARRIED = Model(Free(), Noise(0.2, 0.5, 3.0), 0.6, 0.035, learns_scale=True)
CRUISING = Model(
    Track(30.0, 80.0, Noise(0.16, 2.5, 3.0), Noise(0.03, 2.0, 3.0), 1.0),
    Noise(0.013, 0.08, 3.0),
    0.4,
    0.0035,
    prior=2.0,
    handicap_per_s=0.15,
    slip_noise=0.002,
    slip_speed=0.15,
)
CRAWLING = Model(
    Track(1.5, 5.0, Noise(0.05, 0.25, 12.0), Noise(0.015, 2.0, 12.0), 0.3),
    Noise(0.035, 0.05, 12.0),
    0.07,
    0.005,
    prior=0.7,
    handicap_per_s=0.15,
    slip_noise=0.07,
    slip_speed=0.15,
)
HOVERING = Model(Drag(), Noise(0.55, 0.06, 1.0), 1.5, 0.04, prior=70.0, handicap_per_s=0.55)
POOR_GYRO = Model(
    Free(),
    Noise(0.07, 0.6, 0.25),
    0.2,
    0.01,
    prior=3.5,
    handicap_per_s=0.15,
    turning_noise=0.08,
    slip_noise=0.035,
    slip_speed=2.0,
)

PLATFORMS = {  # One that learns the scale comes first.
    "auto": (CARRIED, CRUISING, CRAWLING, HOVERING, POOR_GYRO),
    "handheld": (CARRIED, POOR_GYRO),
    "ground": (
        CRUISING,
        replace(CRAWLING, prior=2.0, handicap_per_s=-0.08),
        replace(POOR_GYRO, handicap_per_s=0.3),
    ),
    "multirotor": (CARRIED, HOVERING, POOR_GYRO),
    "fixed_wing": (CARRIED, CRUISING, POOR_GYRO),
}

BY_WHEELS = (
    Model(
        Wheels(1.0, 0.0, Noise(0.012, 0.4, 3.0), Noise(0.03, 2.0, 3.0), 0.5),
        Noise(0.013, 0.2, 3.0),
        0.1,
        0.04,
        slip_noise=0.06,
        slip_speed=0.15,
    ),
)
BY_GNSS = 4 * (Model(Gnss(), Noise(0.04, 0.3, 1.0), 0.3, 0.04, gyro_noise=3e-4, slip_noise=0.002),)
