"""Samples from a bag's Imu, magnetometer and pose topics."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from marg_fusion.errors import InputError
from marg_fusion.pipeline.configuration.frame_tree import FrameTree
from marg_fusion.recordings.bags import topic_choice
from marg_fusion.recordings.bags.aids import BagAids
from marg_fusion.recordings.bags.bag import Bag
from marg_fusion.recordings.bags.decoding import (
    IMU_DOUBLES,
    IMU_PLACES,
    Decoded,
    decode,
    orientations,
)
from marg_fusion.recordings.bags.joining import check_joined
from marg_fusion.recordings.bags.messages import IMU
from marg_fusion.recordings.bags.nested import UnwrappedBag
from marg_fusion.recordings.bags.sensor_topics import choose_sensors
from marg_fusion.recordings.bags.static_frames import read_static_frames
from marg_fusion.recordings.bags.truth_topic import choose_truth, is_estimate
from marg_fusion.recordings.options import ReadOptions
from marg_fusion.recordings.recording import Recording, Reference, Stamps, unit_quaternions
from marg_fusion.recordings.source import BLOCK_SAMPLES, Source, TimeAxis, gathered
from marg_fusion.recordings.streams import Stream
from marg_fusion.rotation import Array

_HELD_SAMPLES = 4000  # Kept back from each block, in case their readings were recorded late.


class _Topic:
    """One topic's messages, until they are decoded."""

    def __init__(self, bag: Bag, name: str, use_bag_time: bool) -> None:
        # The recorder's time, the message, and the count of samples before it.
        self.messages: list[tuple[int, bytes, int]] = []
        self.frame_id = ""
        self._topic, self._use_bag_time = bag.topics[name], use_bag_time

    def decoded(self) -> tuple[Decoded, Stamps, Stamps]:
        """The sound messages, with the recorder's times and their order."""
        times, payloads, order = (list(map(itemgetter(i), self.messages)) for i in range(3))
        doubles = IMU_DOUBLES if self._topic.msgtype == IMU else 3
        found = decode(payloads, doubles, self._topic.is_ros1)
        self.frame_id = found.frame_id or self.frame_id
        received_ns, good = np.array(times, np.int64), found.is_sound
        stamp_ns = received_ns if self._use_bag_time else found.stamp_ns
        values = found.values if good.all() else found.values[good]
        sound = found._replace(stamp_ns=stamp_ns[good], values=values)
        return sound, received_ns[good], np.array(order, np.int64)[good]

    def readings(self, quantity: str, values: Array) -> tuple[Array, Array]:
        """A quantity's columns, and the last covariance. Drivers seldom change that."""
        if self._topic.msgtype != IMU:
            return values, np.zeros((3, 3))
        place = IMU_PLACES[quantity]
        spread = values[-1, place.stop : place.stop + 9].copy() if len(values) else np.zeros(9)
        return values[:, place].copy(), spread.reshape(3, 3)


class _Sensor:
    """Collects one IMU's messages, and turns them into blocks."""

    def __init__(self, bag: Bag, options: ReadOptions, axis: TimeAxis) -> None:
        self.sources = choose_sensors(bag, options)  # The topic of each quantity.
        self.imu = next(iter(self.sources.values()))  # Its messages are the samples.
        self.aids = BagAids(bag, options)
        self.truth, self._truth_frame = (
            choose_truth(bag, self.imu, options.truth_topic, self.aids.feeds)
            if options.with_truth
            else ("", "")
        )
        self.topics = {*self.sources.values(), *self.aids.feeds, self.truth} - {""}
        self._bag, self._axis, self._use_bag_time = bag, axis, options.use_bag_time
        self._inputs = {t: _Topic(bag, t, options.use_bag_time) for t in self.sources.values()}
        self._samples = self._inputs[self.imu].messages
        self._streams = {q: Stream(q) for q, topic in self.sources.items() if topic != self.imu}
        self._covariances = {"gyro": np.zeros((3, 3)), "accel": np.zeros((3, 3))}
        self._poses: list[tuple[int, list[float]]] = []
        self._count = self._malformed = self._poses_done = 0

    def take(self, topic: str, time_ns: int, data: bytes) -> bool:
        """True when a block is ready."""
        if topic == self.truth:
            for stamp_ns, q in orientations(self._bag.topics[topic], self._truth_frame, data):
                self._poses.append((time_ns if self._use_bag_time else stamp_ns, q))
        if topic == self.imu:
            self._samples.append((time_ns, data, self._count))
            self._count += 1
            return len(self._samples) >= BLOCK_SAMPLES + _HELD_SAMPLES
        if topic in self._inputs:
            self._inputs[topic].messages.append((time_ns, data, self._count))
        if topic in self.aids.feeds:
            self.aids.add(self._count, topic, time_ns, data)
        return False

    def block(self, is_last: bool) -> Recording:
        taken = len(self._samples) if is_last else BLOCK_SAMPLES
        lead = self._inputs[self.imu]
        samples, received_ns, order = lead.decoded()
        count = int(np.sum(order < self._count - len(self._samples) + taken))
        self._malformed += taken - count
        parts: dict[str, Any] = {
            quantity: self._readings(quantity, samples.values[:count])
            for quantity in self.sources.keys() - self._streams.keys()
        }
        self._feed_streams()
        for quantity, stream in self._streams.items():
            parts[quantity], used_ns = stream.onto(samples.stamp_ns, count, order)
            if quantity == "mag":
                parts["mag_ns"] = np.append(used_ns, stream.waiting_ns) if is_last else used_ns
        parts |= self.aids.onto(samples.stamp_ns[:count], order[:count])
        t = self._axis.seconds(samples.stamp_ns[:count])
        if "mag_ns" in parts:
            parts["mag_t"] = self._axis.seconds(parts.pop("mag_ns"))
            parts["mag_frame_id"] = self._inputs[self.sources["mag"]].frame_id
        block = Recording.of(
            t,
            stamp_ns=samples.stamp_ns[:count],
            frame_id=lead.frame_id,
            received_ns=received_ns[:count],
            covariances=(self._covariances["gyro"], self._covariances["accel"]),
            reference=self._reference() if self._poses else None,
            is_truth_estimated=bool(self.truth) and is_estimate(self._bag, self.truth),
            aid_topics=self.aids.topics if self.aids.feeds else None,
            **parts,
        )
        del self._samples[:taken]
        if is_last:
            self._warn()
        return block

    def _readings(self, quantity: str, values: Array) -> Array:
        readings, covariance = self._inputs[self.sources[quantity]].readings(quantity, values)
        if len(readings):
            self._covariances[quantity] = covariance
        return readings

    def _feed_streams(self) -> None:
        for name in self._inputs.keys() - {self.imu}:
            topic = self._inputs[name]
            found, _, order = topic.decoded()
            self._malformed += len(topic.messages) - len(order)
            topic.messages.clear()
            for quantity, stream in self._streams.items():
                if self.sources[quantity] == name:
                    stream.add(found.stamp_ns, self._readings(quantity, found.values), order)

    def _reference(self) -> Reference:
        stamp_ns, rows = zip(*self._poses, strict=True)
        self._poses_done += len(rows)
        self._poses = []
        return Reference(self._axis.seconds(np.array(stamp_ns)), unit_quaternions(np.array(rows)))

    def _warn(self) -> None:
        self.aids.warn()
        if self._malformed:
            warnings.warn(
                f"{self._bag.path}: left out {self._malformed} malformed messages", stacklevel=2
            )
        for quantity, stream in self._streams.items():
            if stream.other_clock_ns:
                warnings.warn(
                    f"the stamps on {self.sources[quantity]} are "
                    f"{stream.other_clock_ns / 1e9:+.3f} s from those on {self.imu}, so readings "
                    "are paired in order of arrival. Stamp both by one clock",
                    stacklevel=2,
                )
        if self._truth_frame and not self._poses_done:
            raise InputError(
                f"--truth-topic: {self.truth} has no transform to the frame '{self._truth_frame}'; "
                "name the tracked child frame"
            )


class BagSource(Source):
    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        super().__init__(paths[0], options)
        self.files = list(dict.fromkeys(paths))
        with self.resources:
            self._bag = bag = self.resources.enter_context(UnwrappedBag(*self.files))
            self._sensor = sensor = _Sensor(bag, options, TimeAxis())
            if len(self.files) > 1:
                check_joined(bag, self.files, sensor.imu, sensor.topics)
            self.resources = self.resources.pop_all()
        self.imu_topic = sensor.imu
        roles = {name: sensor.sources.get(name, "") for name in ("gyro", "accel")}
        roles = {"imu": roles["gyro"]} if roles["gyro"] == roles["accel"] else roles
        roles |= {"mag": sensor.sources.get("mag", "")}
        if options.with_truth:
            roles["truth"] = sensor.truth
        roles |= {feed.kind.name: topic for topic, feed in sensor.aids.feeds.items()}
        for role, topic in roles.items():
            found = topic and f"{topic} ({bag.topics[topic].msgtype}, {bag.counts[topic]} messages)"
            self.guesses.append(f"{role}: {found or 'none'}")
        if options.with_truth and not (sensor.truth or options.truth_topic):
            self.guesses += [
                f"{topic} is not taken for the truth; if it is, give --truth-topic {topic}"
                for topic in topic_choice.of_type(bag, *topic_choice.ORIENTATION_FIELDS)[:3]
                if topic not in sensor.aids.feeds
            ]
        self.guesses += [f"{name}: in {unit.name}" for name, unit in self.units.items()]

    def static_frames(self) -> FrameTree:
        return read_static_frames(self._bag)

    def _read(self) -> Iterator[Recording]:
        sensor, blocks = self._sensor, 0
        for message in self._bag.messages(sensor.topics):
            if sensor.take(*message):
                blocks += 1
                self.share_read = blocks * BLOCK_SAMPLES / self._bag.counts[sensor.imu]
                yield sensor.block(is_last=False)
        yield sensor.block(is_last=True)


def imu_topics(path: Path) -> list[str]:
    with Bag(path) as bag:
        return topic_choice.imu_choices(bag)


def read_imus(
    path: Path,
    topics: Sequence[str],
    options: ReadOptions | None = None,
    mag_topics: Mapping[str, str] | None = None,
) -> dict[str, Recording]:
    """Several IMUs in one pass and on one time axis, each with its own magnetometer, if any.

    `mag_topics` gives the magnetometer's topic, or "none", for the IMU topics that it names.
    """
    options = replace(options or ReadOptions(), with_truth=False)
    axis = TimeAxis()
    with Bag(path) as bag:
        sensors = {}
        for topic in topics:
            mag_topic = (mag_topics or {}).get(topic, options.mag_topic)
            sensors[topic] = _Sensor(
                bag, replace(options, imu_topic=topic, mag_topic=mag_topic), axis
            )
        blocks: dict[str, list[Recording]] = {topic: [] for topic in topics}
        listeners = {
            name: [topic for topic in sensors if name in sensors[topic].topics]
            for sensor in sensors.values()
            for name in sensor.topics
        }
        for message in bag.messages(listeners):
            for topic in listeners[message[0]]:
                if sensors[topic].take(*message):
                    blocks[topic].append(sensors[topic].block(is_last=False))
    source = Source(path, options)
    return {
        topic: gathered(source.converted([*blocks[topic], sensor.block(is_last=True)]))
        for topic, sensor in sensors.items()
    }


def read_bag_reference(path: Path, options: ReadOptions) -> tuple[Stamps, Array, list[str]]:
    """Stamps, quaternions and the guesses made, from a bag that need hold nothing else."""
    with Bag(path) as bag:
        topic, frame = choose_truth(bag, "", options.truth_topic)
        poses = [
            (time_ns if options.use_bag_time else stamp_ns, q)
            for _, time_ns, data in bag.messages([topic])
            for stamp_ns, q in orientations(bag.topics[topic], frame, data)
        ]
    if not poses:
        raise InputError(f"found no orientations in {path}; name their topic with --truth-topic")
    stamps, rows = zip(*poses, strict=True)
    return np.array(stamps), unit_quaternions(np.array(rows)), [f"truth: {topic}"]
