"""Skeletons in YAML. docs/body.md describes the format."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from marg_fusion import rotation
from marg_fusion.body.sensor_filters import SENSOR_PARAMETERS, FilterRecipe
from marg_fusion.body.skeleton import Segment, Skeleton
from marg_fusion.body.stored import located, section, versioned
from marg_fusion.errors import InputError
from marg_fusion.parameters import Parameter, resolve
from marg_fusion.rotation import Array
from marg_fusion.text_files import read_yaml

MOST_SEGMENTS = 500
_SHIPPED = Path(__file__).parent / "skeletons"
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")
_TOPIC = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_ZERO = (0.0, 0.0, 0.0)
_HALF_TURN = 3.15  # An angle beyond it is in degrees by mistake.

_KEYS = (
    Parameter("parent", "", "The segment it hangs from"),
    Parameter("length", 0.0, "From joint to tip", "m, or a share of its scale", 0.0, 100.0),
    Parameter("scale", "", "The size that length and origin are shares of"),
    Parameter("direction", (0.0, 0.0, -1.0), "From joint to tip, at rest", "", -1e3, 1e3),
    Parameter("origin", _ZERO, "Its joint in the parent's frame", "m", -100.0, 100.0),
    Parameter("t_pose_rpy", _ZERO, "Its joint in the T-pose", "rad", -_HALF_TURN, _HALF_TURN),
    Parameter("imu", "", "Topic"),
    Parameter("mag", "", "Topic"),
    Parameter("mounting_rpy", _ZERO, "The sensor in the segment's frame", "rad", -6.3, 6.3),
    Parameter("leans", False, "It tips forward in the lean"),
)
_SEGMENT_KEYS = (*(key.name for key in _KEYS), "limits", "parameters")
# Bounds that catch a size given in centimetres, or as a shoe size.
_LARGEST_SIZES_M = {"height": 3.0, "shoe_length": 0.6}


def shipped_skeletons() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.yaml"))


def read_skeleton(source: str | Path = "full_body", **sizes_m: float) -> Skeleton:
    """A shipped skeleton by name, or a file. Sizes such as `height=1.62` replace the file's."""
    path = Path(source).expanduser()
    if source in shipped_skeletons():
        path = _SHIPPED / f"{source}.yaml"
    elif not path.is_file():
        raise InputError(
            f"there is no skeleton file {source}; check the path, or name one of "
            + ", ".join(shipped_skeletons())
        )
    tree = read_yaml(path)
    with located(source):
        sizes, entries = _contents(tree)
        if unused := sorted(set(sizes_m) - set(sizes)):
            raise InputError(f"it has no size called {unused[0]}; leave that setting out")
        sizes = {
            name: Parameter(name, 1.0, "", "m", 0.001, _LARGEST_SIZES_M.get(name, 100.0)).check(
                size
            )
            for name, size in (sizes | sizes_m).items()
        }
        segments: list[Segment] = []
        for name in _parents_first(entries):
            with located(f"segment '{name}'"):
                segments.append(_segment(name, entries[name], sizes, segments))
        _check_topics(segments)
    return Skeleton(tuple(segments))


def _contents(tree: Any) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """The sizes and each segment's keys, laid over those of the skeleton it extends."""
    top = versioned(tree, "skeleton", ("extends", "sizes", "segments"))
    sizes: dict[str, Any] = {}
    entries: dict[str, dict[str, Any]] = {}
    if "extends" in top:
        base = Parameter("extends", "", "", choices=tuple(shipped_skeletons())).check(
            top["extends"]
        )
        sizes, entries = _contents(read_yaml(_SHIPPED / f"{base}.yaml"))
    for name, entry in section(top.get("segments"), "'segments'").items():
        if not _NAME.fullmatch(name):
            raise InputError(
                f"{name!r} cannot name a segment; use a letter, then letters, digits and _"
            )
        with located(f"segment '{name}'"):
            merged = entries.get(name, {}) | section(entry, "a segment", _SEGMENT_KEYS)
        entries[name] = {key: value for key, value in merged.items() if value is not None}
    if not 0 < len(entries) <= MOST_SEGMENTS:
        raise InputError(f"'segments' must list 1 to {MOST_SEGMENTS}, not {len(entries)}")
    return sizes | section(top.get("sizes"), "'sizes'"), entries


def _parents_first(entries: Mapping[str, Mapping[str, Any]]) -> list[str]:
    parents = {name: str(entry.get("parent", "")) for name, entry in entries.items()}
    order: list[str] = []
    for name in entries:
        line: list[str] = []
        while name and name not in order:
            if name in line:
                cycle = " -> ".join([*line[line.index(name) :], name])
                raise InputError(f"the parents form a cycle, {cycle}; change one of them")
            if name not in parents:
                raise InputError(
                    f"segment '{line[-1]}' has the unknown parent '{name}'; name one of "
                    + ", ".join(other for other in parents if other != line[-1])
                )
            line.append(name)
            name = parents[name]
        order += reversed(line)
    roots = [name for name in order if not parents[name]]
    if len(roots) > 1:
        raise InputError(
            f"{', '.join(roots)} have no parent; give one to all but the root, and check their "
            "spelling"
        )
    return order


def _segment(
    name: str, entry: Mapping[str, Any], sizes: Mapping[str, float], earlier: list[Segment]
) -> Segment:
    values = resolve(_KEYS, {k: v for k, v in entry.items() if k not in ("limits", "parameters")})
    if "length" not in entry:
        raise InputError("it has no length; give one, in metres")
    if values["scale"] and values["scale"] not in sizes:
        raise InputError(f"its scale '{values['scale']}' is not under 'sizes'; add it there")
    if (norm := np.linalg.norm(values["direction"])) < 1e-9:
        raise InputError("its direction is zero; give one such as [0, 0, -1]")
    scale = sizes.get(values["scale"], 1.0)
    parent = [s.name for s in earlier].index(values["parent"]) if earlier else -1
    origin = np.array(values["origin"]) * scale
    if earlier and "origin" not in entry:
        origin = earlier[parent].direction * earlier[parent].length_m
    parameters = section(
        entry.get("parameters"), "'parameters'", [p.name for p in SENSOR_PARAMETERS]
    )
    if parameters:
        FilterRecipe(parameters).create()  # Refuses bad values now, where they have a place.
    return Segment(
        name,
        parent,
        origin,
        np.array(values["direction"]) / norm,
        values["length"] * scale,
        _limits(entry.get("limits")),
        rotation.from_rpy(values["t_pose_rpy"]),
        values["imu"],
        values["mag"] if values["imu"] else "",
        rotation.from_rpy(values["mounting_rpy"]) if "mounting_rpy" in entry else None,
        values["leans"],
        parameters,
    )


def _limits(given: Any) -> Array:
    limits = np.array([[-np.inf] * 3, [np.inf] * 3])
    for axis, pair in section(given, "'limits'", ("x", "y", "z")).items():
        bounds = Parameter(f"limits.{axis}", (0.0, 0.0), "", "rad", -_HALF_TURN, _HALF_TURN)
        low, high = limits[:, "xyz".index(axis)] = bounds.check(pair)
        if low > high:
            raise InputError(f"limits.{axis} runs from {low:g} to {high:g}; put the least first")
    return limits


def _check_topics(segments: list[Segment]) -> None:
    users: dict[str, str] = {}
    for segment in segments:
        for topic in filter(None, (segment.imu, segment.mag)):
            if not _TOPIC.fullmatch(topic) or len(topic) > 200:
                raise InputError(
                    f"{topic!r} of '{segment.name}' is not a topic name; use letters, digits, _ "
                    "and /, with no digit first or after a /"
                )
            if topic in users:
                raise InputError(
                    f"'{users[topic]}' and '{segment.name}' both use {topic}; give each its own"
                )
            users[topic] = segment.name
    if not users:
        raise InputError("no segment has a sensor; give one an 'imu' topic")
