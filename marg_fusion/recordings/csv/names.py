"""What a column's name says: its quantity, its axis and its unit."""

import re

from marg_fusion.recordings.units import Unit, find_unit

AXES = {"time": ("",), "gyro": "xyz", "accel": "xyz", "mag": "xyz", "truth": "wxyz"}

# For each quantity: the words that name it, then letters that do so only when nothing else does.
_WORDS = {
    "gyro": (r"gyr|gyros?|gyroscope|omega|angvel|angular|rate|rotationrate", r"g|w|ω|gy"),
    "accel": (r"acc|accl|accell?|accelerometer|accelerations?", r"a|ac"),
    "mag": (r"mag|magn|magnet|magneto|magnetometer|magnetic|magfield|compass", r"m|h|b"),
    "truth": (r"quat|quaternion|orientation|attitude|rotation|truth|ref|reference", r"q"),
}
_TIME = r"t|ts|time|timestamps?|stamp|datetime|elapsed|secs?|seconds|millis|micros|[mun]s|nanosec"
_NANOSECONDS = ("nanosec", "nsec", "nsecs")
_DERIVED = {"cov", "covariance", "bias", "offset", "std", "stddev", "var", "variance", "error"}
_NOT_RAW = {"free", "user", "earth", "world", "global", "filtered"}
_TRUTH = {"true", "truth", "ref", "reference", "gt", "vicon", "mocap", "optitrack", "opt"}
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_STEMS = "|".join(pattern for pair in _WORDS.values() for pattern in pair)


def _words(name: str) -> list[str]:
    """Both "AccX_mg" and "accx mg" give acc, x, mg. Brackets are left out, unless on an axis."""
    name = _BRACKETS.sub(lambda m: f" {m[1]} " if m[1].lower() in tuple("wxyz") else " ", name)
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[XYZ])(?=[A-Z][a-z])", " ", name)
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+|\d+|°", name.lower()):
        joined = re.fullmatch(f"({_STEMS})([wxyz])|([xyz])({_STEMS})", word)
        words += filter(None, joined.groups()) if joined else [word]
    return words


def meaning_of(name: str, quantity: str) -> tuple[tuple[int, tuple[str, ...]], str] | None:
    """The group that the column would be in, as rank (least is best) and name, and its axis."""
    words = _words(name)
    if _DERIVED & set(words):
        return None
    if quantity == "time":
        if not any(re.fullmatch(_TIME, word) for word in words) or set(words) & set("xyz"):
            return None
        if "fine" in words:  # Ticks whose length differs from one device to the next.
            return None
        plain = all(re.fullmatch(_TIME, word) or find_unit("time", word) for word in words)
        return (0 if "header" in words else 1 if plain else 2, (name,)), ""
    if quantity == "truth" and words[-2:-1] == ["q"] and words[-1] in tuple("0123"):
        words[-1] = "wxyz"[int(words[-1])]
    places = [i for i, word in enumerate(words) if word in tuple(AXES[quantity])]
    if not places:
        return None
    axis = words.pop(places[-1])
    named = {other for other in _WORDS if any(re.fullmatch(_WORDS[other][0], w) for w in words)}
    if quantity == "gyro" and "accel" in named:  # Angular acceleration.
        return None
    if quantity == "accel" and "angular" in words:
        return None
    before_axis = words[max(places[-1] - 1, 0) : places[-1]]
    by_letter = any(re.fullmatch(_WORDS[quantity][1], word) for word in words[:1] + before_axis)
    if quantity == "truth" and (quantity in named or by_letter or _TRUTH & set(words)):
        return (0 if _TRUTH & set(words) else 1, tuple(words)), axis
    if quantity not in named and (named or not by_letter):
        return None
    # "Linear acceleration" is the raw reading in ROS, but lacks gravity elsewhere.
    rank = 2 * bool(_NOT_RAW & set(words)) + ("linear" in words or quantity not in named)
    return (rank, tuple(_without_unit(words, quantity))), axis


def _without_unit(words: list[str], quantity: str) -> list[str]:
    cut = next((i for i in range(1, len(words)) if find_unit(quantity, "".join(words[i:]))), None)
    return words[:cut]


def are_parts_of_one_time(first: str, second: str) -> bool:
    """Whole seconds and then nanoseconds, as in a ROS stamp."""
    return _words(first)[-1] in ("sec", "secs") and _words(second)[-1] in _NANOSECONDS


def without_brackets(name: str) -> str:
    return _BRACKETS.sub("", name)


def notes_in(name: str) -> list[str]:
    """What stands in brackets, other than an axis."""
    return [
        text for text in _BRACKETS.findall(name) if text.strip(" -").lower() not in ("", *"wxyz")
    ]


def unit_in(name: str, quantity: str) -> Unit | None:
    words = _words(name)
    # The first word of "g_x" or "m_x" names the sensor; that of "millis" is the unit.
    tails = ["".join(words[i:]) for i in range(quantity != "time", len(words))]
    if quantity != "time":  # The unit may come before the axis, as in acc_g_x.
        tails += [tail[:-1] for tail in tails[:-1] if words[-1] in tuple("xyz")]
    for text in notes_in(name) + tails:
        if unit := find_unit(quantity, text):
            return unit
    return None
