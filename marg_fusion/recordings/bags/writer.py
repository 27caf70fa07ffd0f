"""ROS 2 bags that appear whole or not at all."""

import heapq
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from operator import itemgetter
from pathlib import Path
from typing import Any

import apsw
import numpy as np
from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer

from marg_fusion.errors import MargFusionError
from marg_fusion.output_files import writing
from marg_fusion.recordings.bags.messages import Series, typestore
from marg_fusion.recordings.bags.own_bags import MARK, is_our_bag
from marg_fusion.recordings.bags.salvage.common import Message, Topic

__all__ = ["BagWriter", "in_order", "typestore", "writing_bag"]

STORAGES = {"": StoragePlugin.MCAP, ".mcap": StoragePlugin.MCAP, ".db3": StoragePlugin.SQLITE3}
_METADATA_VERSION = 8  # The oldest that rosbags writes, so the most distributions open it.
_FOREVER = interfaces.QosTime(0, 0)
_LATCHED = interfaces.Qos(
    interfaces.QosHistory.KEEP_LAST,
    1,
    interfaces.QosReliability.RELIABLE,
    interfaces.QosDurability.TRANSIENT_LOCAL,
    _FOREVER,
    _FOREVER,
    interfaces.QosLiveliness.AUTOMATIC,
    _FOREVER,
    False,
)


def in_order(*series: Series) -> Iterator[Message]:
    """The messages of all series, merged by time. Each series keeps its own order."""
    rows = [
        zip(
            [one.topic] * len(one.payloads),
            np.asarray(one.time_ns).tolist(),
            one.payloads,
            strict=True,
        )
        for one in series
    ]
    return heapq.merge(*rows, key=itemgetter(1))


class BagWriter:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._connections: dict[str, Any] = {}

    def add_topic(self, topic: Topic) -> None:
        """Without a definition and its digest, the type must be a standard one."""
        if topic.name not in self._connections:
            self._connections[topic.name] = self._writer.add_connection(
                topic.name,
                topic.msgtype,
                typestore=typestore(),
                msgdef=topic.definition if topic.digest else None,
                rihs01=topic.digest or None,
                offered_qos_profiles=topic.qos or [_LATCHED] * topic.name.endswith("tf_static"),
            )

    def write(self, *series: Series) -> None:
        for one in series:
            self.add_topic(Topic(one.topic, one.msgtype))
        self.write_messages(in_order(*series))

    def write_messages(self, messages: Iterable[Message]) -> None:
        """Their topics must have been added."""
        for topic, time_ns, data in messages:
            self._writer.write(self._connections[topic], time_ns, data)


@contextmanager
def writing_bag(path: Path) -> Iterator[BagWriter]:
    """One file if the name ends in .mcap or .db3, and else a folder as `ros2 bag record` makes."""
    suffix = path.suffix.lower() if path.suffix.lower() in STORAGES else ""
    if path.is_dir() and any(path.iterdir()):
        raise MargFusionError(f"{path} is a folder already; remove it or choose another name")
    with writing(path, is_our_bag) as draft:
        folder = draft.with_suffix(".parts") if suffix else draft
        try:
            with Writer(folder, version=_METADATA_VERSION, storage_plugin=STORAGES[suffix]) as bag:  # type: ignore[arg-type]
                bag.set_custom_data(*MARK)
                yield BagWriter(bag)
        except (apsw.Error, sqlite3.Error) as error:
            raise MargFusionError(f"cannot write {path}: {error}; check the free space") from None
        for file in list(folder.iterdir()):
            if file.suffix == suffix:
                file.rename(draft)
            elif not suffix:
                with open(file, "rb") as written:
                    os.fsync(written.fileno())
