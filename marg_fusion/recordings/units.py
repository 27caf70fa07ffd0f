"""Units, as people spell them."""

import math
import re
import unicodedata
from typing import NamedTuple

from marg_fusion.errors import InputError
from marg_fusion.rotation import STANDARD_GRAVITY


class Unit(NamedTuple):
    name: str
    to_si: float


ARBITRARY = Unit("arbitrary units", 1.0)

# The first of each is the SI unit. The patterns are for text that has been through `_compact`.
_UNITS = {
    "time": (
        (Unit("s", 1.0), r"s|secs?|seconds?"),
        (Unit("ms", 1e-3), r"ms|msecs?|milli(s|secs?|seconds?)?"),
        (Unit("us", 1e-6), r"us|usecs?|micro(s|secs?|seconds?)?"),
        (Unit("ns", 1e-9), r"ns|nsecs?|nano(s|secs?|seconds?)?"),
        (Unit("min", 60.0), r"mins?|minutes?"),
    ),
    "gyro": (
        (Unit("rad/s", 1.0), r"rad(ian)?s?(ps|s|s1|sec|second)?"),
        (Unit("deg/s", math.pi / 180), r"deg(ree)?s?(ps|s|s1|sec|second)?|dps"),
        (Unit("mrad/s", 1e-3), r"mrads1?"),
        (Unit("mdeg/s", math.pi / 180e3), r"mdegs1?|mdps"),
        (Unit("deg/h", math.pi / 180 / 3600), r"deghr?|dph"),
        (Unit("rpm", math.tau / 60), r"rpm"),
    ),
    "accel": (
        (Unit("m/s^2", 1.0), r"(m|meters?|metres?)p?(s|sec|second)(2|s|sec|squared)"),
        (Unit("g", STANDARD_GRAVITY), r"gs?|gn"),
        (Unit("mg", STANDARD_GRAVITY / 1e3), r"mg|millig"),
        (Unit("cm/s^2", 1e-2), r"cms[2s]"),
        (Unit("mm/s^2", 1e-3), r"mms[2s]"),
        (Unit("ft/s^2", 0.3048), r"fts[2s]"),
    ),
    "mag": (
        (Unit("T", 1.0), r"t|teslas?"),
        (Unit("mT", 1e-3), r"mt|milliteslas?"),
        (Unit("uT", 1e-6), r"ut|uteslas?|microteslas?"),
        (Unit("nT", 1e-9), r"nt|nanoteslas?"),
        (Unit("gauss", 1e-4), r"g|ga|gs|gauss"),
        (Unit("mG", 1e-7), r"mg|mga|mgauss|milligauss"),
        (ARBITRARY, r"au|arb|arbitrary|raw|lsb|counts?|norm|normali[sz]ed"),
    ),
    "speed": (
        (Unit("m/s", 1.0), r"(m|meters?|metres?)p?(s|s1|sec|second)"),
        (Unit("cm/s", 1e-2), r"cmp?s1?"),
        (Unit("mm/s", 1e-3), r"mmp?s1?"),
        (Unit("km/h", 1 / 3.6), r"kmp?h[r1]?|kph"),
        (Unit("mph", 0.44704), r"mph"),
        (Unit("knots", 1852 / 3600), r"kn|kts?|knots?"),
        (Unit("ft/s", 0.3048), r"ftp?s1?|fps"),
    ),
    "heading": (
        (Unit("rad", 1.0), r"rad(ian)?s?"),
        (Unit("deg", math.pi / 180), r"deg(ree)?s?"),
    ),
}
_UNITS |= {"turn_rate": _UNITS["gyro"], "velocity": _UNITS["speed"]}


def _compact(text: str) -> str:
    """Lower-case letters and digits only, so that m/s², m s^-2 and m_s2 are alike."""
    text = text.replace("º", "°").replace("˚", "°").replace("Â", "")
    text = unicodedata.normalize("NFKC", text).lower().replace("°", "deg").replace("μ", "u")
    return re.sub(r"[\W_]|per", "", text)


def unit_names(quantity: str) -> str:
    return ", ".join(unit.name for unit, _ in _UNITS[quantity] if unit != ARBITRARY)


def unit_option(quantity: str) -> str:
    return f"--{quantity.replace('_', '-')}-unit"


def si_unit(quantity: str) -> Unit:
    return _UNITS[quantity][0][0]


def find_unit(quantity: str, text: str) -> Unit | None:
    compact = _compact(text)
    return next((unit for unit, words in _UNITS[quantity] if re.fullmatch(words, compact)), None)


def given_unit(quantity: str, text: str) -> Unit:
    """The unit that an option names, or gives as a number of SI units."""
    try:
        factor = float(text)
    except ValueError:
        factor = math.nan
    if 1e-30 < factor < 1e30:
        named = (
            unit for unit, _ in _UNITS[quantity] if quantity == "time" and unit.to_si == factor
        )
        return next(named, None) or Unit(f"steps of {factor:g} {si_unit(quantity).name}", factor)
    if unit := find_unit(quantity, text):
        return unit
    raise InputError(
        f"{unit_option(quantity)} must be one of {unit_names(quantity)}, or the size of one step "
        f"in {si_unit(quantity).name}, not {text!r}"
    )
