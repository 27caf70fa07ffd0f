"""What a column's name says: its quantity, its axis and its unit."""

import itertools
import operator
import re

from marg_fusion.recordings.units import Unit, find_unit

AXES = {"gyro": "xyz", "accel": "xyz", "gravity": "xyz", "mag": "xyz", "truth": "wxyz"}

# For each quantity: the words that name it, then letters that do so only when nothing else does.
_WORDS = {
    "gyro": (r"gyr|gyros?|gyroscope|omega|angvel|angular|rate|rotationrate", r"g|w|ω|gy"),
    "accel": (r"acc|accl|accell?|accelerometer|accelerations?", r"a|ac"),
    "mag": (r"mag|magn|magnet|magneto|magnetometer|magnetic|magfield|compass", r"m|h|b"),
    "truth": (r"quat|quaternion|orientation|attitude|rotation|truth|ref|reference", r"q"),
}
_TIME = r"ts?|times?|timestamps?|stamps?|datetime|elapsed|uptime|epoch|secs?|seconds?|millis|micros"
_TIME_UNIT = r"[mun]s|[mun]?secs?|(?:milli|micro|nano)(?:s|secs?|seconds?)?|seconds?"
_DURATION = {"delta", "dt", "step", "interval", "period", "diff", "duration", "relative"}
_DERIVED = {"cov", "covariance", "bias", "offset", "std", "stddev", "var", "variance", "error"}
_SECOND_BEST = {"filtered", "twist", "cmd", "uncalibrated", "uncal", "high", "watch", "wrist"}
_ODOMETRY = {"odom", "odometry", "wheel", "wheels"}
_SECOND_BEST |= {"headphone", *_ODOMETRY}
_GRAVITY = r"(g|grav|gravity)\b"
_WITH_GRAVITY = re.compile(rf"\btotal\b|\b(with|incl|including|plus) {_GRAVITY}")
_WITHOUT_GRAVITY = re.compile(
    rf"\b(free|user|earth|world|global)\b|\b(no|without|excluding|minus) {_GRAVITY}"
    r"|\bgravity (removed|compensated)"
)
_OWNER = r"device|dev|sensor|imu|node|board|module|tracker|unit|chip"
_IDENTITY = r"id|name|tag|no|nr|num|number|index|idx|address|addr|mac|serial|sn"
_TRUTH = {"true", "truth", "ref", "reference", "gt", "vicon", "mocap", "optitrack", "opt"}
_TRUTH |= {"groundtruth", "qualisys", "vrpn"}
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_STEMS = "|".join(pattern for pair in _WORDS.values() for pattern in pair)


def _words(name: str) -> list[str]:
    """Both "AccX_mg" and "accx mg" give acc, x, mg. Brackets are left out, unless on an axis."""
    name = _BRACKETS.sub(lambda m: f" {m[1]} " if m[1].lower() in tuple("wxyz") else " ", name)
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[XYZ])(?=[A-Z][a-z])", " ", name)
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+|\d+|°", name.lower()):
        joined = re.fullmatch(f"({_STEMS})([wxyz])|([xyz])({_STEMS})", word)
        joined = joined or re.fullmatch(f"(t|time|timestamp|stamp)((?!s$)(?:{_TIME_UNIT}))", word)
        words += filter(None, joined.groups()) if joined else [word]
    return re.sub(r"\bang (?=vel|rate|acc)", "angular ", " ".join(words)).split()


def in_plain_words(name: str) -> str:
    return " ".join(_words(name))


def meaning_of(name: str, quantity: str) -> tuple[tuple[int, tuple[str, ...]], str] | None:
    """The group that the column would be in, as rank (least is best) and name, and its axis."""
    words = _words(name)
    if _DERIVED & set(words):
        return None
    if quantity == "truth" and _ODOMETRY & set(words) and not _TRUTH & set(words):
        return None
    if quantity == "truth" and words[-2:-1] == ["q"] and words[-1] in tuple("0123"):
        words[-1] = "wxyz"[int(words[-1])]
    places = [i for i, word in enumerate(words) if word in tuple(AXES[quantity])]
    if not places:
        return None
    axis = words.pop(places[-1])
    named = {other for other in _WORDS if any(re.fullmatch(_WORDS[other][0], w) for w in words)}
    phrase = " ".join(words)
    is_gravity = bool({"grav", "gravity"} & set(words)) and not (
        _WITH_GRAVITY.search(phrase) or _WITHOUT_GRAVITY.search(phrase)
    )
    if is_gravity or quantity == "gravity":
        is_meant = is_gravity and quantity == "gravity"
        return ((0, tuple(_without_unit(words, "accel"))), axis) if is_meant else None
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
    rank = 2 * (says_linear(name) or quantity not in named)
    # By REP-145, imu/data beside imu/data_raw is the same sensor after a filter.
    rank -= bool(_WITH_GRAVITY.search(phrase) or "data raw" in phrase)
    return (rank, tuple(_without_unit(words, quantity))), axis


def _without_unit(words: list[str], quantity: str) -> list[str]:
    cut = next((i for i in range(1, len(words)) if find_unit(quantity, "".join(words[i:]))), None)
    return words[:cut]


def names_a_sensor(name: str) -> bool:
    return any(meaning_of(name, quantity) for quantity in AXES if quantity != "truth")


def says_without_gravity(name: str) -> bool:
    """In the last part of a path: /world/imu/linear_acceleration/x is a robot's name and more."""
    return bool(_WITHOUT_GRAVITY.search(" ".join(_words(_without_topic(name)))))


def _without_topic(name: str) -> str:
    return "/".join(without_brackets(name).split("/")[-2:])


def says_linear(name: str) -> bool:
    return bool({"lin", "linear"} & set(_words(name)))


def is_second_best(name: str) -> bool:
    """A sensor's readings at another stage, or a second sensor of its kind."""
    return bool(_SECOND_BEST & set(_words(name)))


def says_truth(name: str) -> bool:
    return bool(_TRUTH & set(_words(name)))


def is_bare_axis(name: str) -> bool:
    """Such as "x" and "X Axis (g)"."""
    words = [word for word in _words(name) if word not in ("axis", "value", "values", "vector")]
    return len(words) == 1 and words[0] in tuple("xyz")


def names_only_an_axis(name: str) -> bool:
    return not name or is_bare_axis(name)


def sensor_of_file(stem: str, axis_name: str) -> str:
    """What a file's bare axes are, in plain words: by the unit of one, and the file's name."""
    words = [word for word in _words(stem) if word not in ("rate", *"wxyz")]
    name = " ".join(["file", *words, "file", "x"])  # So that no lone letter names a sensor.
    found = [q for q in ("gyro", "accel", "gravity", "mag") if meaning_of(name, q)]
    notes = notes_in(axis_name)
    by_unit = [q for q in ("gyro", "accel", "mag") if any(find_unit(q, note) for note in notes)]
    if len(by_unit) == 1 and found != ["gravity"]:
        found = by_unit
    if len(found) != 1:
        return ""
    is_accel = found == ["accel"]
    return (
        "free " * (is_accel and says_without_gravity(name))
        + "linear " * (is_accel and says_linear(name))
        + "total " * (is_accel and bool(_WITH_GRAVITY.search(name)))
        + found[0]
    )


def names_a_device(name: str) -> bool:
    return bool(
        re.fullmatch(
            f"({_OWNER})({_IDENTITY})+|device|addr(ess)?|mac(address)?", "".join(_words(name))
        )
    )


def may_name_a_device(name: str) -> bool:
    """Such a column may also count frames or rows."""
    words = _words(name)
    is_vague = re.fullmatch(f"{_OWNER}|id|name|source|topic", "".join(words))
    return bool(is_vague) or words[-2:] == ["frame", "id"]


def time_rank(name: str) -> int | None:
    """The least is best. None if the name is not a time's."""
    words = _words(name)
    if _DERIVED & set(words) or set(words) & set("xyz"):
        return None
    if words != ["s"] and not any(re.fullmatch(f"{_TIME}|{_TIME_UNIT}", word) for word in words):
        return None
    plain = all(re.fullmatch(_TIME, word) or find_unit("time", word) for word in words)
    return 0 if "header" in words else 1 if plain else 2


def only_hints_at_time(name: str) -> bool:
    """As speed_ms does."""
    return time_rank(name) == 2 and not any(re.fullmatch(_TIME, word) for word in _words(name))


def is_a_duration(name: str) -> bool:
    return bool(_DURATION & set(_words(name))) or only_hints_at_time(name)


def differ_only_in_unit(first: str, second: str) -> bool:
    """As stamp.sec and stamp.nanosec do."""
    stems = [[w for w in _words(name) if not find_unit("time", w)] for name in (first, second)]
    return stems[0] == stems[1]


def shared_words(first: str, second: str) -> int:
    """How many both begin with."""
    return sum(itertools.takewhile(bool, map(operator.eq, _words(first), _words(second))))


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
