"""An Imu or a MagneticField inside a vendor's message, as a topic of its own: TOPIC:FIELD."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import get_types_from_msg

from marg_fusion.recordings.bags.bag import Bag
from marg_fusion.recordings.bags.definitions import store_of, types_in
from marg_fusion.recordings.bags.messages import IMU, MAGNETIC_FIELD, typestore
from marg_fusion.recordings.bags.salvage.common import Message, Topic

_WANTED = (IMU, MAGNETIC_FIELD)
_DEEPEST = 4


class UnwrappedBag(Bag):
    def __init__(self, *paths: Path) -> None:
        super().__init__(*paths)
        self._stores: dict[str, Any] = {}
        for topic in list(self.topics.values()):
            if topic.msgtype in typestore().fielddefs:
                continue
            with suppress(Exception):  # rosbags raises many kinds for a bad definition.
                types = _types(topic)
                for field, msgtype in _fields(types, topic.msgtype, _DEEPEST):
                    if topic.name not in self._stores:
                        self._stores[topic.name] = store_of(types)
                    name = f"{topic.name}:{field}"
                    self.topics[name] = Topic(name, msgtype, topic.is_ros1)
                    self.counts[name] = self.counts[topic.name]

    def messages(self, names: Collection[str]) -> Iterator[Message]:
        inner = defaultdict(list)
        # A field before its Imu, so that both belong to one sample if their order must decide.
        for name in sorted(
            names, key=lambda name: name in self.topics and self.topics[name].msgtype == IMU
        ):
            if (outer := name.rpartition(":")[0]) in self._stores:
                inner[outer].append(name)
        if not inner:
            return super().messages(names)
        return self._unwrapped(set(names) - {n for own in inner.values() for n in own}, inner)

    def _unwrapped(self, plain: set[str], inner: dict[str, list[str]]) -> Iterator[Message]:
        for topic, time_ns, data in super().messages(plain | inner.keys()):
            if topic in plain:
                yield topic, time_ns, data
            if topic in inner:
                try:
                    parts = self._taken_out(self.topics[topic], data, inner[topic])
                except Exception:  # As above, for a bad message; it then counts as malformed.
                    parts = [b""] * len(inner[topic])
                for name, part in zip(inner[topic], parts, strict=True):
                    yield name, time_ns, part

    def _taken_out(self, topic: Topic, data: bytes, names: list[str]) -> list[bytes]:
        store, form = self._stores[topic.name], "ros1" if topic.is_ros1 else "cdr"
        message = getattr(store, f"deserialize_{form}")(data, topic.msgtype)
        parts = []
        for name in names:
            part = attrgetter(name.rpartition(":")[2])(message)
            # Many drivers stamp only the outer message.
            if not (part.header.stamp.sec or part.header.stamp.nanosec):
                part.header = getattr(message, "header", part.header)
            parts.append(bytes(getattr(store, f"serialize_{form}")(part, part.__msgtype__)))
        return parts


def _types(topic: Topic) -> dict[str, Any]:
    if not topic.definition:
        return _installed_types(topic.msgtype)
    return types_in(topic) if any(t.rpartition("/")[2] in topic.definition for t in _WANTED) else {}


def _installed_types(msgtype: str) -> dict[str, Any]:
    """Up to Humble, SQLite bags hold no definitions. The sourced workspace does."""
    types, waiting = {}, [msgtype]
    prefixes = list(filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)))
    while waiting:
        if (name := waiting.pop()) in types:
            continue
        if name in typestore().fielddefs:
            types[name] = typestore().fielddefs[name]
        else:
            files = (Path(prefix, "share", f"{name}.msg") for prefix in prefixes)
            if not (file := next(filter(Path.is_file, files), None)):
                return {}
            types |= get_types_from_msg(file.read_text(encoding="utf-8"), name)
        for _, (kind, detail) in types[name][1]:
            kind, detail = (
                detail[0] if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE) else (kind, detail)
            )
            waiting += [detail] * (kind == Nodetype.NAME)
    return types


def _fields(types: dict[str, Any], msgtype: str, depth: int) -> Iterator[tuple[str, str]]:
    for name, (kind, detail) in types.get(msgtype, ((), ()))[1] if depth else ():
        if kind == Nodetype.NAME and detail in _WANTED:
            yield name, detail
        elif kind == Nodetype.NAME:
            yield from (
                (f"{name}.{rest}", found) for rest, found in _fields(types, detail, depth - 1)
            )
