"""Lines that name each value, as Arduino's serial plotter takes them: "ax:0.1,ay:0.2,az:9.8"."""

import re
from collections import Counter

from marg_fusion.recordings.units import find_unit

Labels = tuple[str, ...]  # The text before, between and after a line's values.

_VALUE = re.compile(r"[:=]\s*([-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?|nan)(?![\d.:]|,\d)")
_FILLER = " \t,;|>\"'{}"
_FEWEST_VALUES = 3
_LINES_LOOKED_AT = 50


def usual_labels(lines: list[str]) -> Labels:
    """Those of most of the last lines, or none."""
    sample = [line for line in lines if line.strip()][-_LINES_LOOKED_AT:]
    for labels, count in Counter(_parted(line)[0] for line in sample).most_common(1):
        if 2 * count > len(sample) and len(labels) > _FEWEST_VALUES and all(labels[:-1]):
            return labels
    return ()


def without_labels(lines: list[str], labels: Labels) -> list[str]:
    """With commas between the values. Other lines stay, to be reported."""
    parts = zip(lines, map(_parted, lines), strict=True)
    return [",".join(values) if own == labels else line for line, (own, values) in parts]


def shares_a_label(line: str, labels: Labels) -> bool:
    return bool({*_parted(line)[0][:-1]} & {*labels[:-1]})


def column_names(labels: Labels) -> list[str]:
    """A unit stands after its value, and so ahead of the next name."""
    names = list(labels[:1])
    for label in labels[1:]:
        unit, name = [*re.split(r"[\s,;|]+", label, maxsplit=1), ""][:2]
        is_last = len(names) == len(labels) - 1
        if (name or is_last) and any(find_unit(q, unit) for q in ("time", "gyro", "accel", "mag")):
            names[-1] += f" ({unit})"
            label = name
        names.append(label)
    return names[:-1]


def _parted(line: str) -> tuple[Labels, list[str]]:
    parts = _VALUE.split(line)
    return tuple(part.strip(_FILLER) for part in parts[::2]), parts[1::2]
