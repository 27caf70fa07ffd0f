"""A seed's ingredients. Drawing them is cheap, so seeds can be searched for one."""

import zlib
from collections import Counter
from dataclasses import dataclass, fields, replace
from pathlib import Path
from random import Random

import numpy as np

from benchmarks.campaign import library
from benchmarks.field import PLATFORMS
from marg_fusion.simulation.vehicles import VEHICLES

FIRST_HELD_OUT_SEED = 1_000_000
FAST_SAMPLES = 120_000
SOURCES = ("field", "wheels", "velocity", "heading")
_SOUND = ("sound", "late", "dropouts", "recorded_clean")

# Each choice has a weight.
SECONDS = {60: 25, 120: 38, 200: 22, 300: 10, 600: 4, 3600: 1}
RATES_HZ = {10: 7, 20: 18, 50: 36, 100: 25, 200: 11, 400: 2, 1000: 1}
IMUS = {"plain": 4, "perfect": 1, "large_bias": 1, "warm_up": 2, "quantised": 1}
IMUS |= {"low_pass": 2, "repeated": 1, "interpolated": 1, "vibration": 2}
GYROS = {"sound": 6, "z_negated": 1, "scale": 1}
MOUNTINGS = {"aligned": 6, "yawed": 1, "square": 2, "any": 1}
FIELDS = {"sound": 6, "declination": 1, "hard_iron": 2, "bent_at_start": 1, "bent_awhile": 1}
FIELDS |= {"wandering": 1, "motor_current": 1, "axes": 1, "frozen": 1}
WHEELS = {"sound": 6, "veer": 2, "open_loop": 1, "averaged": 1, "slipping": 1, "copied": 1}
WHEELS |= {"turn_negated": 1, "speed_unit": 1, "frozen": 1}
VELOCITIES = {"sound": 5, "late": 1, "dropouts": 1, "ned": 2, "body_frame": 1}
VELOCITIES |= {"zero_until_fix": 1, "multipath": 1, "frozen": 1}
HEADINGS = {"sound": 4, "late": 1, "dropouts": 1, "bearing": 2, "degrees": 1, "swapped": 1}
HEADINGS |= {"zero_until_fix": 1, "leap": 1, "frozen": 1}
_NEED_SPARE_RATE = ("repeated", "interpolated", "low_pass")
_PLATFORM_BY_MEDIUM = {"wings": "fixed_wing", "rotors": "multirotor"}


@dataclass(frozen=True)
class Recipe:
    seed: int
    motion: str  # A vehicle of the simulator, or the source of a recording.
    seconds: float
    rate_hz: float
    start: str
    path: Path | None = None
    stops: str = "none"
    event: str = "none"
    imu: str = "plain"
    gyro: str = "sound"
    mounting: str = "aligned"
    platform: str = "auto"
    field: str = "none"
    wheels: str = "none"
    velocity: str = "none"
    heading: str = "none"

    @property
    def ingredients(self) -> dict[str, str]:
        named = {"half": "real" if self.path else "simulated"}
        named |= {f.name: getattr(self, f.name) for f in fields(self) if f.type is str}
        if self.path:
            del named["stops"], named["event"]
        rate = "slow" if self.rate_hz < 35 else "fast" if self.rate_hz > 300 else "usual"
        return named | {"rate": rate, "length": "long" if self.seconds > 400 else "usual"}

    def random(self, part: str) -> np.random.Generator:
        """Each part has its own numbers, so that changing one ingredient leaves the others."""
        return np.random.default_rng([self.seed, zlib.crc32(part.encode())])


def is_real(seed: int) -> bool:
    return seed % 2 == 1


def draw(seed: int) -> Recipe:
    random = Random(seed)
    recipe = _real(seed, random) if is_real(seed) else _simulated(seed, random)
    witnesses = sum(getattr(recipe, name) in _SOUND for name in SOURCES)
    if witnesses >= 2 and not recipe.path and (gyro := _pick(random, GYROS)) != "sound":
        return replace(recipe, gyro=gyro)
    mounting = _pick(random, MOUNTINGS)
    if mounting != "aligned" and recipe.heading != "none":
        mounting = "declared"  # No filter could guess where the antennas point.
    return replace(recipe, mounting=mounting)


def _pick(random: Random, weights: dict, share: float = 1.0):
    """One of the choices for that share of the seeds, and "none" for the rest."""
    choice = random.choices(list(weights), list(weights.values()))[0]
    return choice if random.random() < share else "none"


def _simulated(seed: int, random: Random) -> Recipe:
    name = _pick(random, {name: 1 + vehicle.has_wheels for name, vehicle in VEHICLES.items()})
    vehicle, imu = VEHICLES[name], _pick(random, IMUS)
    start = _pick(random, {"parked": 11, "under_way": 8, "never_moves": 1})
    events = vehicle.events if start != "never_moves" else ()
    event = _pick(random, dict.fromkeys(events, 1), 0.5) if events else "none"
    seconds = max(_pick(random, SECONDS), 0 if event == "none" else 200)
    rate_hz = max(_pick(random, RATES_HZ), 100 * (imu in _NEED_SPARE_RATE))
    if rate_hz > 200:  # A run is long or fast, but not both.
        seconds = min(seconds, FAST_SAMPLES / rate_hz)
    elif seconds > 600:
        rate_hz = min(rate_hz, 50)
    field = _pick(random, FIELDS | {"steel_lift": 20 * (event == "lift")}, 0.5)
    wheels = _pick(random, WHEELS, 0.7 * vehicle.has_wheels)
    platform = "ground" if vehicle.has_wheels else _PLATFORM_BY_MEDIUM.get(vehicle.medium, "auto")
    return Recipe(
        seed,
        name,
        seconds,
        rate_hz,
        start,
        stops=_pick(random, {"some": 1}, 0.75 * vehicle.habits.can_stop),
        event=event,
        imu=imu,
        platform=platform if random.random() < 0.3 else "auto",
        field=field,
        wheels="skid" if name == "skid_steer" and wheels == "sound" else wheels,
        velocity=_pick(random, VELOCITIES, 0.35),
        heading=_pick(random, HEADINGS, 0.3),
    )


def _real(seed: int, random: Random) -> Recipe:
    catalogue = library.catalogue(seed >= FIRST_HELD_OUT_SEED)
    source = _pick(random, {name: len(paths) ** 0.5 for name, paths in catalogue.items()})
    path = _pick(random, dict.fromkeys(catalogue[source], 1))
    whole, folder = library.whole(path), path.parent.name
    is_vehicle = folder in library.VEHICLE_FOLDERS
    # A hand turns too fast for a lower rate, and a slow recording has none to spare.
    unfit = _NEED_SPARE_RATE * (whole.rate_hz < 45 or not is_vehicle)
    imu = _pick(random, {k: v for k, v in IMUS.items() if k not in (*unfit, "perfect")})
    rates_hz = [whole.rate_hz] * 2 + [min(whole.rate_hz, 50)]
    if is_vehicle and imu not in _NEED_SPARE_RATE:
        rates_hz.append(min(whole.rate_hz, 20))
    field = _pick(random, FIELDS, 0.4)
    if whole.mag is not None and (source in library.HEADING_ONLY or random.random() < 0.6):
        field = library.own_field(path)
    wheels = WHEELS | {"skid": 2} if folder != "marine" else {"sound": 3, "speed_unit": 1}
    return Recipe(
        seed,
        source,
        min(whole.t[-1] * random.uniform(0.5, 1.0) + 10, whole.t[-1], random.uniform(100, 300)),
        _pick(random, Counter(rates_hz)),
        _pick(random, {"as_recorded": 1, "cut": 2}),
        path,
        imu=imu,
        platform=PLATFORMS.get(folder, "auto") if random.random() < 0.3 else "auto",
        field=field,
        wheels=_pick(random, wheels, 0.7 * (whole.speed is not None)),
        velocity=_pick(random, VELOCITIES, 0.6 * (whole.velocity is not None)),
        heading=_pick(random, HEADINGS, 0.3 * is_vehicle),
    )
