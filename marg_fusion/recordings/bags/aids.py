"""A bag's aids, given to its samples as the node would have, in the order of recording."""

import struct
import warnings
from collections import deque
from contextlib import suppress

import numpy as np

from marg_fusion.errors import InputError
from marg_fusion.pipeline.aids.reports import AID_COLUMNS, AID_WIDTH
from marg_fusion.pipeline.aids.topics.choice import choose_topic
from marg_fusion.pipeline.aids.topics.feed import AidFeed
from marg_fusion.pipeline.aids.topics.kinds import AID_KINDS, ODOM
from marg_fusion.pipeline.aids.topics.messages import Message, read_message
from marg_fusion.pipeline.configuration.frame_tree import FrameTree
from marg_fusion.recordings.bags.bag import Bag
from marg_fusion.recordings.bags.static_frames import read_static_frames
from marg_fusion.recordings.options import ReadOptions
from marg_fusion.recordings.recording import AidTopics, Stamps
from marg_fusion.rotation import Array


class BagAids:
    def __init__(self, bag: Bag, options: ReadOptions) -> None:
        self._bag, self._use_bag_time = bag, options.use_bag_time
        self.feeds: dict[str, AidFeed] = {}
        types = {name: topic.msgtype for name, topic in bag.topics.items() if bag.counts[name]}
        for kind in filter(options.wants, AID_KINDS):
            option = "--" + kind.option.replace("_", "-")
            if topic := choose_topic(kind, types, options.topic_of(kind), bag.path, option):
                self.feeds[topic] = AidFeed(kind)
                self.feeds[topic].reader.configure(vars(options))
        # The count of samples recorded before each message, its topic, its time and its bytes.
        self._messages: deque[tuple[int, str, int, bytes]] = deque()
        frames = read_static_frames(bag) if self.feeds else FrameTree()
        self.topics = AidTopics(tuple(self.feeds.values()), frames)
        for topic, feed in self.feeds.items():
            feed.frame = self._first_frame(topic)

    def _first_frame(self, topic: str) -> str:
        """It must be known before the first block is fused, even if the topic begins later."""
        for _, _, data in self._bag.messages([topic]):
            with suppress(struct.error):
                return self._read(topic, data).frame
        raise InputError(f"{self._bag.path}: every message on {topic} is malformed; leave it out")

    def _read(self, name: str, data: bytes) -> Message:
        topic = self._bag.topics[name]
        return read_message(topic.msgtype, data, topic.is_ros1)

    def add(self, samples_before: int, topic: str, time_ns: int, data: bytes) -> None:
        self._messages.append((samples_before, topic, time_ns, data))

    def onto(self, sample_ns: Stamps, order: Stamps) -> dict[str, Array]:
        """By keyword, a row for each sample. `order` is its place in the count given to `add`."""
        if not self.feeds:
            return {}
        messages = self._messages
        tables = {feed: np.full((len(order), AID_WIDTH), np.nan) for feed in self.feeds.values()}
        for index, (stamp_ns, place) in enumerate(zip(sample_ns.tolist(), order, strict=True)):
            while messages and messages[0][0] <= place:
                self._feed(*messages.popleft()[1:])
            for feed, table in tables.items():
                if feed.waiting and (row := feed.take(stamp_ns)):
                    table[index] = row
        return {
            keyword: table[:, AID_COLUMNS[keyword]].copy()
            for feed, table in tables.items()
            for keyword in (*feed.kind.keywords, *["sideways_speed"] * (feed.kind is ODOM))
        }

    def _feed(self, topic: str, time_ns: int, data: bytes) -> None:
        try:
            message = self._read(topic, data)
        except struct.error:
            self.feeds[topic].put_malformed()
        else:
            self.feeds[topic].put(
                message._replace(stamp_ns=time_ns) if self._use_bag_time else message
            )

    def warn(self) -> None:
        for topic, feed in self.feeds.items():
            for problem in (feed.clock_problem(topic), feed.drop_problem(topic)):
                if problem:
                    cure = " Or give --use-bag-time." * ("clock" in problem)
                    warnings.warn(problem + cure, stacklevel=2)
