"""Recordings of several IMUs, matched to a skeleton's segments and put on one time axis."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from marg_fusion.body.sensor_series import plausible
from marg_fusion.body.skeleton import Skeleton
from marg_fusion.body.stored import located
from marg_fusion.errors import InputError
from marg_fusion.recordings import ReadOptions, Recording, kind_of, read_recording
from marg_fusion.recordings.bags import topic_choice
from marg_fusion.recordings.bags.bag import Bag
from marg_fusion.recordings.bags.messages import IMU, MAGNETIC_FIELD
from marg_fusion.recordings.bags.reader import read_imus
from marg_fusion.recordings.mat import Variables
from marg_fusion.recordings.options import NONE
from marg_fusion.recordings.source import Source, gathered


def read_suit(
    path: Path, skeleton: Skeleton, options: ReadOptions, namespace: str | None = None
) -> tuple[dict[str, Recording], int]:
    """The recordings by segment, and the stamp in ns at which their `t` is zero."""
    options = replace(options, with_truth=False)
    tables = {f.stem.lower(): f for f in sorted(path.glob("*")) if f.suffix.lower() == ".csv"}
    if tables and not (path / "metadata.yaml").exists():
        found = _matched(path, skeleton, tables, "CSV file")
        recordings = {name: read_recording(tables[key], options) for name, key in found.items()}
    elif (kind := kind_of(path)) == "bag":
        recordings = _from_bag(path, skeleton, options, namespace)
    elif kind == "mat":
        recordings = _from_mat(path, skeleton, options)
    else:
        raise InputError(
            f"{path} holds one sensor; give a bag, a .mat file, or a folder with a CSV file named "
            "after each segment"
        )
    stamps = {name: recording.exact_stamps_ns() for name, recording in recordings.items()}
    origin_ns = min(int(one[plausible(one / 1e9)][0]) for one in stamps.values())
    return {
        name: replace(recording, t=(stamps[name] - origin_ns) / 1e9)
        for name, recording in recordings.items()
    }, origin_ns


def _matched(path: Path, skeleton: Skeleton, names: Iterable[str], what: str) -> dict[str, str]:
    """For each tracked segment, the one of `names` that is its own, in any letter case."""
    spare = {name.lower(): name for name in names}
    found = {s.name: spare.pop(s.name.lower()) for s in skeleton.tracked if s.name.lower() in spare}
    if not found:
        raise InputError(
            f"{path} has no {what} named after a tracked segment, such as "
            f"{skeleton.tracked[0].name}; it has {', '.join(spare.values()) or 'none'}. Rename "
            "them, or choose another skeleton"
        )
    _warn_of_unused(spare.values())
    return found


def _warn_of_unused(names: Iterable[str]) -> None:
    if listed := ", ".join(names):
        warnings.warn(f"no tracked segment uses these sensors: {listed}", stacklevel=2)


def _from_bag(
    path: Path, skeleton: Skeleton, options: ReadOptions, namespace: str | None
) -> dict[str, Recording]:
    with Bag(path) as bag:
        imus, fields = (topic_choice.of_type(bag, kind) for kind in (IMU, MAGNETIC_FIELD))
        sensors = topic_choice.imu_choices(bag)
    if namespace is None:
        namespace = _only_namespace(path, skeleton, imus)
    prefix = f"/{namespace.strip('/')}/".replace("//", "/")

    def among(topic: str, names: list[str]) -> str:
        full = topic if topic.startswith("/") else prefix + topic
        return next((name for name in names if "/" + name.lstrip("/") == full), "")

    segments = {topic: s for s in skeleton.tracked if (topic := among(s.imu, imus))}
    if not segments:
        raise InputError(
            f"{path} has none of the skeleton's topics, such as {skeleton.tracked[0].imu} under "
            f"{prefix}; its Imu topics are {', '.join(imus) or 'none'}. Set each segment's 'imu' "
            "in a skeleton file"
        )
    _warn_of_unused(name for name in sensors if name not in segments and name.startswith(prefix))
    mag_topics = {topic: among(s.mag, fields) or NONE for topic, s in segments.items()}
    recordings = read_imus(path, list(segments), options, mag_topics)
    return {segments[topic].name: recording for topic, recording in recordings.items()}


def _only_namespace(path: Path, skeleton: Skeleton, topics: list[str]) -> str:
    spaces = {
        topic.removesuffix(segment.imu)
        for topic in topics
        for segment in skeleton.tracked
        if topic.endswith(f"/{segment.imu}")
    }
    if len(spaces) > 1:
        raise InputError(
            f"{path} holds several bodies; choose with --namespace from {', '.join(sorted(spaces))}"
        )
    return spaces.pop() if spaces else ""


def _from_mat(path: Path, skeleton: Skeleton, options: ReadOptions) -> dict[str, Recording]:
    """A time vector `t`, and for each sensor a struct with `gyr`, `acc` and perhaps `mag`."""
    variables = Variables(path, ())
    content = variables.content
    structs = {
        name: {field: value.flat[0][field] for field in value.dtype.names}
        for name, value in content.items()
        if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.names
        if {"gyr", "acc"} <= set(value.dtype.names)
    }
    found = _matched(path, skeleton, structs, "struct of gyr and acc")
    if "t" not in content and not options.rate:
        raise InputError(f"{path} lacks the time vector t; give --rate")
    t = None if options.rate else variables.table("t", 1).ravel()
    if t is not None and not (np.abs(t) < 4e9).all():
        raise InputError(f"t in {path} is not all finite seconds; correct it, or give --rate")
    recordings = {}
    for name, key in found.items():
        variables.content = structs[key]
        with located(key):
            gyro = variables.table("gyr", 3, None if t is None else len(t))
            accel = variables.table("acc", 3, len(gyro))
            mag = variables.table("mag", 3, len(gyro)) if "mag" in structs[key] else None
        raw = Recording(np.zeros(len(gyro)) if t is None else t, gyro, accel, mag)
        recordings[name] = gathered(Source(path, options).converted([raw]))
    return recordings
