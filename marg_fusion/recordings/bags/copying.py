"""Any bag's topics and messages, made fit for a ROS 2 bag."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from rosbags.typesys import get_types_from_msg

from marg_fusion.recordings.bags.bag import Bag
from marg_fusion.recordings.bags.definitions import store_of, types_in
from marg_fusion.recordings.bags.messages import TF, typestore
from marg_fusion.recordings.bags.salvage.common import Message, Topic

_HEADER = "std_msgs/msg/Header"


class BagCopy:
    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self._converters: dict[str, Any] = {}  # The types of each ROS 1 topic.
        self.topics: dict[str, Topic] = {}
        for name, topic in bag.topics.items():
            try:
                self.topics[name] = self._converted(topic) if topic.is_ros1 else _described(topic)
            except Exception as error:  # rosbags raises many kinds for a bad definition.
                warnings.warn(f"{name} is not copied: its type is unusable ({error})", stacklevel=2)

    def _converted(self, topic: Topic) -> Topic:
        msgtype = TF if topic.msgtype == "tf/msg/tfMessage" else topic.msgtype
        types = get_types_from_msg(topic.definition, msgtype)
        for name in (_HEADER, "builtin_interfaces/msg/Time"):  # ROS 2's header has no `seq`.
            types[name] = typestore().fielddefs[name]
        self._converters[topic.name] = store = store_of(types)
        definition = store.generate_msgdef(msgtype, ros_version=2)[0]
        return Topic(topic.name, msgtype, False, definition, store.hash_rihs01(msgtype))

    def messages(self) -> Iterator[Message]:
        failed: Counter[str] = Counter()
        for name, time_ns, data in self._bag.messages(self.topics):
            if store := self._converters.get(name):
                try:
                    data = store.ros1_to_cdr(data, self.topics[name].msgtype)
                except Exception:  # As above, for a bad message.
                    failed[name] += 1
                    continue
            yield name, time_ns, data
        for name, count in failed.items():
            warnings.warn(f"{count} malformed messages on {name} are not copied", stacklevel=2)


def _described(topic: Topic) -> Topic:
    """With the definition and digest that the writer demands, and that older bags lack."""
    if topic.definition and topic.digest:
        return topic
    if topic.definition:
        with suppress(Exception):  # Then the messages are still copied, without it.
            return topic._replace(digest=store_of(types_in(topic)).hash_rihs01(topic.msgtype))
    if topic.msgtype in typestore().fielddefs:
        return topic._replace(definition="", digest="")
    # rosbag2 also stores an empty definition for a type that it cannot find.
    empty = store_of(get_types_from_msg("", topic.msgtype))
    return topic._replace(definition="", digest=topic.digest or empty.hash_rihs01(topic.msgtype))
