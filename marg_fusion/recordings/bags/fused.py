"""A bag of the input's topics, and those that fusion_node would have published beside them."""

import heapq
import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from marg_fusion import rotation
from marg_fusion.pipeline.configuration.settings import correction
from marg_fusion.pipeline.output.estimate import Estimate
from marg_fusion.recordings.bags import messages
from marg_fusion.recordings.bags.bag import Bag
from marg_fusion.recordings.bags.copying import BagCopy
from marg_fusion.recordings.bags.decoding import deserialize
from marg_fusion.recordings.bags.messages import Series
from marg_fusion.recordings.bags.reader import BagSource
from marg_fusion.recordings.bags.salvage.common import Message, Topic
from marg_fusion.recordings.bags.writer import BagWriter, in_order, writing_bag
from marg_fusion.recordings.recording import Recording, Stamps
from marg_fusion.recordings.source import BLOCK_SAMPLES, Source

_RAW = "imu/data_raw"
_STDDEVS = {"gyro": "angular_velocity_stddev", "accel": "linear_acceleration_stddev"}
_TRANSFORMS_LOOKED_AT = 5000


def write_bag(
    path: Path,
    source: Source,
    blocks: Iterable[tuple[Recording, Estimate]],
    values: Mapping[str, Any],
) -> list[str]:
    """`values` are all of the node's parameters. Returns the topics added."""
    with ExitStack() as stack:
        writer = stack.enter_context(writing_bag(path))
        copied: Iterable[Message] = ()
        outputs = _Outputs(values)
        if isinstance(source, BagSource):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Any damage was reported when the source opened.
                bag = stack.enter_context(Bag(*source.files))
            copy = BagCopy(bag)
            for topic in copy.topics.values():
                writer.add_topic(topic)
            outputs.make_room(bag, source.imu_topic)
            copied = copy.messages()
        added = outputs.messages(blocks, writer)
        writer.write_messages(heapq.merge(copied, added, key=itemgetter(1)))
    return outputs.topics


class _Outputs:
    def __init__(self, values: Mapping[str, Any]) -> None:
        self.topics: list[str] = []
        self._values = values
        self._namespace = "/"
        self._needs_inputs = True
        self._children: set[str] = set()  # Frames that have a parent already.

    def make_room(self, bag: Bag, imu_topic: str) -> None:
        """Keep clear of the topics and frames that the input uses."""
        self._needs_inputs = False
        if imu_topic.endswith(f"/{_RAW}"):
            self._namespace = imu_topic.removesuffix(_RAW)
        while {f"{self._namespace}imu/data", f"{self._namespace}imu/gyro_bias"} & set(bag.topics):
            self._namespace += "fused/"
        for name in {"/tf", "/tf_static"} & set(bag.topics):
            for _, _, data in itertools.islice(bag.messages([name]), _TRANSFORMS_LOOKED_AT):
                links = getattr(deserialize(bag.topics[name], data), "transforms", ())
                self._children |= {link.child_frame_id.strip("/") for link in links}

    def messages(
        self, blocks: Iterable[tuple[Recording, Estimate]], writer: BagWriter
    ) -> Iterator[Message]:
        latest_ns = 0
        for recording, estimate in blocks:
            stamp_ns = recording.exact_stamps_ns()
            time_ns = recording.received_ns
            if time_ns is None:  # Readers sort by this time, so it must not go back.
                time_ns = np.maximum.accumulate(np.maximum(stamp_ns, latest_ns))
                latest_ns = time_ns[-1]
            for start in range(0, len(stamp_ns), BLOCK_SAMPLES):
                rows = slice(start, start + BLOCK_SAMPLES)
                added = [
                    series._replace(time_ns=time_ns[rows])
                    for series in self._estimates(recording, estimate, stamp_ns[rows], rows)
                ]
                self.topics = [series.topic for series in added]
                if self._needs_inputs:
                    added = [*_inputs(recording, rows, stamp_ns[rows], time_ns[rows]), *added]
                for series in added:
                    writer.add_topic(Topic(series.topic, series.msgtype))
                yield from in_order(*added)

    def _estimates(
        self, recording: Recording, estimate: Estimate, stamp_ns: Stamps, rows: slice
    ) -> Iterator[Series]:
        values = recording.with_mountings(self._values)
        is_in_base = recording.base or any(values["mounting_rpy"])
        frame = (is_in_base and values["base_frame"].strip("/")) or recording.frame
        orientation, bias = estimate.orientation[rows], estimate.gyro_bias[rows]
        readings, covariances = {}, []
        stated = recording.covariances or (np.zeros((3, 3)),) * 2
        for (sensor, stddev_name), spread in zip(_STDDEVS.items(), stated, strict=True):
            matrix, offset = correction(values, sensor)
            is_usable = np.isfinite(spread).all() and spread[0, 0] >= 0.0 and spread.any()
            fallback = values[stddev_name] ** 2 * np.eye(3)
            covariances.append((matrix @ spread @ matrix.T if is_usable else fallback).ravel())
            with np.errstate(invalid="ignore", over="ignore"):
                readings[sensor] = (getattr(recording, sensor)[rows] - offset) @ matrix.T
        if values["remove_gyro_bias"]:
            readings["gyro"] -= bias
        if values["remove_gravity_vector"]:
            up = rotation.STANDARD_GRAVITY * (-1.0 if values["world_frame"] == "ned" else 1.0)
            readings["accel"] -= rotation.rotate(rotation.conjugate(orientation), (0.0, 0.0, up))
        yield messages.imu(
            f"{self._namespace}imu/data",
            stamp_ns,
            frame,
            readings["gyro"],
            readings["accel"],
            orientation,
            estimate.covariance[rows],
            covariances,
        )
        yield messages.vector3(f"{self._namespace}imu/gyro_bias", stamp_ns, frame, bias)
        if values["publish_tf"]:
            parent, child = values["fixed_frame"].strip("/"), frame
            if values["reverse_tf"]:
                parent, child, orientation = child, parent, rotation.conjugate(orientation)
            link = (parent, self._free_frame(child, parent), np.zeros(3), orientation)
            yield messages.transforms("/tf", stamp_ns, [link])

    def _free_frame(self, wanted: str, parent: str) -> str:
        frame = wanted
        while frame in self._children or frame == parent:
            frame += "_fused"
        if frame != wanted and not self.topics:
            warnings.warn(
                f"'{wanted}' has a place in the bag's tree of frames already, so the new "
                f"transform goes to '{frame}'",
                stacklevel=2,
            )
        return frame


def _inputs(
    recording: Recording, rows: slice, stamp_ns: Stamps, time_ns: Stamps
) -> Iterator[Series]:
    """A file's samples as a driver would have published them."""
    frame = recording.frame_id
    if recording.mag is not None:
        field = messages.magnetic_field("/imu/mag", stamp_ns, frame, recording.mag[rows])
        yield field._replace(time_ns=time_ns[~np.isnan(recording.mag[rows]).all(axis=1)])
    imu = messages.imu(f"/{_RAW}", stamp_ns, frame, recording.gyro[rows], recording.accel[rows])
    yield imu._replace(time_ns=time_ns)
