"""Samples from a bag's Imu, magnetometer and pose topics."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from marg_fusion.errors import InputError
from marg_fusion.recordings.bags import topic_choice
from marg_fusion.recordings.bags.bag import Bag
from marg_fusion.recordings.bags.decoding import (
    ACCEL,
    ACCEL_COVARIANCE,
    GYRO,
    GYRO_COVARIANCE,
    IMU_DOUBLES,
    decode,
    orientations,
)
from marg_fusion.recordings.bags.stamp_pairing import pair
from marg_fusion.recordings.options import ReadOptions
from marg_fusion.recordings.recording import Recording, Reference, Stamps, unit_quaternions
from marg_fusion.recordings.source import BLOCK_SAMPLES, Source, TimeAxis, gathered
from marg_fusion.rotation import Array

_HELD_SAMPLES = 4000  # Kept back from each block, in case their readings were recorded late.


class _Sensor:
    """Collects one IMU's messages, and turns them into blocks."""

    def __init__(self, bag: Bag, imu: str, options: ReadOptions, axis: TimeAxis) -> None:
        self.imu = topic_choice.choose_imu(bag, imu)
        self.mag = topic_choice.choose_mag(bag, self.imu, options.mag_topic)
        self.truth, self._truth_frame = (
            topic_choice.choose_truth(bag, self.imu, options.truth_topic)
            if options.with_truth
            else ("", "")
        )
        self.topics = {self.imu, self.mag, self.truth} - {""}
        self._bag, self._axis, self._use_bag_time = bag, axis, options.use_bag_time
        self._samples: list[tuple[int, bytes]] = []
        self._readings: list[tuple[int, bytes, int]] = []  # With the count of samples before.
        self._poses: list[tuple[int, list[float]]] = []
        self._samples_done = self._malformed = self._other_clock_ns = self._poses_done = 0
        self._mag_frame_id = ""

    def take(self, topic: str, time_ns: int, data: bytes) -> bool:
        """True when a block is ready."""
        if topic == self.truth:
            for stamp_ns, q in orientations(self._bag.topics[topic], self._truth_frame, data):
                self._poses.append((time_ns if self._use_bag_time else stamp_ns, q))
        if topic == self.imu:
            self._samples.append((time_ns, data))
            return len(self._samples) >= BLOCK_SAMPLES + _HELD_SAMPLES
        if topic == self.mag:
            self._readings.append((time_ns, data, self._samples_done + len(self._samples)))
        return False

    def block(self, is_last: bool) -> Recording:
        count = len(self._samples) if is_last else BLOCK_SAMPLES
        received_ns = np.array([sample[0] for sample in self._samples], np.int64)
        payloads = [sample[1] for sample in self._samples]
        imu = decode(payloads, IMU_DOUBLES, self._bag.topics[self.imu].is_ros1)
        stamp_ns = received_ns if self._use_bag_time else imu.stamp_ns
        sound = np.flatnonzero(imu.is_sound)
        kept = sound[sound < count]
        self._malformed += count - len(kept)
        block = Recording(
            self._axis.seconds(stamp_ns[kept]),
            imu.values[kept, GYRO],
            imu.values[kept, ACCEL],
            stamp_ns=stamp_ns[kept],
            frame_id=imu.frame_id,
            received_ns=received_ns[kept],
        )
        if len(kept):  # Drivers seldom change these, so one message speaks for the block.
            last = imu.values[kept[-1]].copy()
            spreads = last[GYRO_COVARIANCE].reshape(3, 3), last[ACCEL_COVARIANCE].reshape(3, 3)
            block = replace(block, covariances=spreads)
        if self.mag:
            mag, mag_ns = self._field(stamp_ns, sound, len(kept), is_last)
            mag_t = self._axis.seconds(mag_ns)
            block = replace(block, mag=mag, mag_t=mag_t, mag_frame_id=self._mag_frame_id)
        if self._poses:
            block = replace(block, reference=self._reference())
        del self._samples[:count]
        self._samples_done += count
        if is_last:
            self._warn()
        return block

    def _field(
        self, stamp_ns: Stamps, sound: Stamps, count: int, is_last: bool
    ) -> tuple[Array, Stamps]:
        """A row for each of the first `count` sound samples, and the used readings' stamps."""
        received_ns, payloads, before = list(zip(*self._readings, strict=True)) or [()] * 3
        readings = decode(payloads, 3, self._bag.topics[self.mag].is_ros1)
        self._mag_frame_id = readings.frame_id or self._mag_frame_id
        self._malformed += int((~readings.is_sound).sum())
        good = np.flatnonzero(readings.is_sound)
        mag_ns = (np.array(received_ns, np.int64) if self._use_bag_time else readings.stamp_ns)[
            good
        ]
        before_sound = np.searchsorted(sound, np.array(before, int)[good] - self._samples_done)
        target, offset_ns = pair(stamp_ns[sound], mag_ns, before_sound)
        self._other_clock_ns = offset_ns or self._other_clock_ns
        is_due = target < count
        mag = np.full((count, 3), np.nan)
        mag[target[is_due]] = readings.values[good[is_due]]  # Of several, the last one stays.
        self._readings = [self._readings[index] for index in good[~is_due]]
        return mag, mag_ns if is_last else mag_ns[is_due]

    def _reference(self) -> Reference:
        stamp_ns, rows = zip(*self._poses, strict=True)
        self._poses_done += len(rows)
        self._poses = []
        return Reference(self._axis.seconds(np.array(stamp_ns)), unit_quaternions(np.array(rows)))

    def _warn(self) -> None:
        if self._malformed:
            warnings.warn(
                f"{self._bag.path}: left out {self._malformed} malformed messages", stacklevel=2
            )
        if self._other_clock_ns:
            warnings.warn(
                f"the stamps on {self.mag} are {self._other_clock_ns / 1e9:+.3f} s from those on "
                f"{self.imu}, so readings are paired in order of arrival. Stamp both by one clock",
                stacklevel=2,
            )
        if self._truth_frame and not self._poses_done:
            raise InputError(
                f"--truth-topic: {self.truth} has no transform to the frame '{self._truth_frame}'; "
                "name the tracked child frame"
            )


class BagSource(Source):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        with self.resources:
            self._bag = bag = self.resources.enter_context(Bag(path))
            self._sensor = sensor = _Sensor(bag, options.imu_topic, options, TimeAxis())
            self.resources = self.resources.pop_all()
        self.imu_topic = sensor.imu
        roles = {"imu": sensor.imu, "mag": sensor.mag, "truth": sensor.truth}
        for role, topic in list(roles.items())[: 2 + options.with_truth]:
            found = topic and f"{topic} ({bag.topics[topic].msgtype}, {bag.counts[topic]} messages)"
            self.guesses.append(f"{role}: {found or 'none'}")
        self.guesses += [f"{name}: in {unit.name}" for name, unit in self.units.items()]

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
            sensors[topic] = _Sensor(bag, topic, replace(options, mag_topic=mag_topic), axis)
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
        topic, frame = topic_choice.choose_truth(bag, "", options.truth_topic)
        poses = [
            (time_ns if options.use_bag_time else stamp_ns, q)
            for _, time_ns, data in bag.messages([topic])
            for stamp_ns, q in orientations(bag.topics[topic], frame, data)
        ]
    if not poses:
        raise InputError(f"found no orientations in {path}; name their topic with --truth-topic")
    stamps, rows = zip(*poses, strict=True)
    return np.array(stamps), unit_quaternions(np.array(rows)), [f"truth: {topic}"]
