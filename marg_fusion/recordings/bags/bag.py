"""The topics and raw messages of any ROS bag, whole or cut off."""

import heapq
import re
import shutil
import sqlite3
import tempfile
import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, suppress
from operator import itemgetter
from pathlib import Path
from typing import Any

import yaml
from rosbags import rosbag1, rosbag2

from marg_fusion.errors import InputError
from marg_fusion.recordings.bags.salvage import mcap, ros1, sqlite
from marg_fusion.recordings.bags.salvage.common import Message, Topic, zstd

_FORMATS: dict[str, Any] = {".mcap": mcap, ".db3": sqlite, ".bag": ros1}
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_FILE_NAME = re.compile(r"(.*?)(?:_(\d+))?\.(?:mcap|db3|bag)(?:\.zstd|\.active)?")


class Bag:
    """Use it in a `with`. Several bags are read as if one recorder had made them."""

    def __init__(self, path: Path, *more: Path) -> None:
        self.path = path
        self.topics: dict[str, Topic] = {}
        self.counts: Counter[str] = Counter()
        with ExitStack() as resources:
            self._parts = {
                one: [_Part(file, resources) for file in _storage_files(one)]
                for one in (path, *more)
            }
            for one, parts in self._parts.items():
                self._add_topics(one, parts)
            self._resources = resources.pop_all()

    def _add_topics(self, path: Path, parts: list["_Part"]) -> None:
        earlier = dict(self.topics)
        for part in parts:
            for name in part.topics.keys() & earlier.keys():
                own, other = part.topics[name], earlier[name]
                if (own.msgtype, own.is_ros1) != (other.msgtype, other.is_ros1):
                    raise InputError(
                        f"{name} has another type or ROS version in {path} than in the bags before "
                        "it, so they cannot be joined; name bags of one recording"
                    )
            self.topics = part.topics | self.topics
            self.counts += part.counts

    def __enter__(self) -> "Bag":
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def messages(self, names: Collection[str]) -> Iterator[Message]:
        """The messages of these topics, in the order they were recorded."""
        bags = [_chained(parts, names) for parts in self._parts.values()]
        return bags[0] if len(bags) == 1 else heapq.merge(*bags, key=itemgetter(1))

    def spans_ns(self, name: str) -> dict[Path, tuple[int, int]]:
        """For each bag that has the topic, the recorder's first and last time of it."""
        spans: dict[Path, tuple[int, int]] = {}
        for path, parts in self._parts.items():
            for _, time_ns, _ in _chained(parts, [name]):
                spans[path] = spans.get(path, (time_ns,))[0], time_ns
        return spans


def _chained(parts: list["_Part"], names: Collection[str]) -> Iterator[Message]:
    for part in parts:
        yield from part.messages(names)


def _storage_files(path: Path) -> list[Path]:
    if path.is_file() and path.suffix != ".yaml":
        return [path]
    folder = path if path.is_dir() else path.parent
    found = {
        file: match
        for file in folder.iterdir()
        if file.is_file() and (match := _FILE_NAME.fullmatch(file.name))
    }
    files = sorted(found, key=lambda file: (int(found[file][2] or 0), file.name))
    # While a file is being compressed, it is there twice.
    files = [file for file in files if file.suffix != ".zstd" or file.with_suffix("") not in found]
    listed = _listed_files(folder)
    if present := [file for file in listed if file.is_file()]:
        if missing := [file.name for file in listed if file not in present]:
            warnings.warn(f"{folder} lacks {', '.join(missing)}; reading the rest", stacklevel=2)
        # A recorder that was cut off may have begun files since it last wrote the list.
        stems = {found[file][1] for file in present if file in found and found[file][2]}
        known = {found[file].groups() for file in present if file in found}
        if later := [f for f in files if found[f][1] in stems and found[f].groups() not in known]:
            names = ", ".join(file.name for file in later)
            warnings.warn(f"{folder}/metadata.yaml omits {names}; reading that too", stacklevel=2)
        return present + later
    if not files:
        raise InputError(f"{folder} is not a bag: it has no .mcap or .db3 file; name a recording")
    if len({found[file][1] for file in files}) > 1:
        raise InputError(
            f"{folder} holds several bags; name one of {', '.join(file.name for file in files)}"
        )
    if files[0].suffix != ".bag":
        warnings.warn(
            f"{folder} has no usable metadata.yaml, as when a recording is cut off; reading what "
            "its files hold",
            stacklevel=2,
        )
    return files


def _listed_files(folder: Path) -> list[Path]:
    try:
        with open(folder / "metadata.yaml", "rb") as file:
            metadata = yaml.safe_load(file)["rosbag2_bagfile_information"]
        return [folder / Path(name).name for name in metadata["relative_file_paths"]]
    except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError, RecursionError):
        return []


class _Part:
    """One storage file: read by rosbags if that can be done, and else scanned."""

    def __init__(self, path: Path, resources: ExitStack) -> None:
        self.topics: dict[str, Topic] = {}
        self.counts: Counter[str] = Counter()
        self._shown_path = path
        self._resources = resources
        self._is_cut = False
        self._path, self._format = self._prepare(path)
        self._reader: Any = None
        if self._format is None:
            warnings.warn(f"{path} was cut off before its first message", stacklevel=2)
            return
        try:
            reader = (rosbag1 if self._format is ros1 else rosbag2).Reader(self._path)
            self._reader = resources.enter_context(reader)
        except Exception:  # rosbags raises many kinds for a damaged file.
            self._list_by_scanning()
        else:
            self._list_by_index()
        if self._is_cut:
            warnings.warn(
                f"{path} was cut off or damaged; reading the {self.counts.total()} messages that "
                "are intact",
                stacklevel=2,
            )

    def _scratch(self, name: str) -> Path:
        return Path(self._resources.enter_context(tempfile.TemporaryDirectory()), name)

    def _prepare(self, path: Path) -> tuple[Path, Any]:
        """A file that rosbags will accept, and its format. The user's file is never written."""
        with open(path, "rb") as file:
            head = file.read(16)
        if head.startswith(_ZSTD_MAGIC):
            return self._prepare(self._unpacked(path))
        suffix = next((s for s, kind in _FORMATS.items() if head.startswith(kind.MAGIC)), None)
        if suffix is None:
            if any(kind.MAGIC.startswith(head.rstrip(b"\0")) for kind in _FORMATS.values()):
                return path, None
            raise InputError(
                f"{self._shown_path} does not begin as an MCAP, SQLite or ROS 1 bag does; check "
                "that it is the right file"
            )
        log = path.with_name(f"{path.name}-wal")
        if suffix == ".db3" and log.is_file() and log.stat().st_size:
            # The newest messages are in the write-ahead log, which rosbags does not look at.
            self._is_cut = True
            shutil.copyfile(path, path := self._scratch("bag.db3"))
            shutil.copyfile(log, f"{path}-wal")
            with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as database:
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        elif path.suffix != suffix or set("?#%") & set(str(path)):  # rosbags makes a URI of it.
            link = self._scratch(f"bag{suffix}")
            link.symlink_to(path.resolve())
            path = link
        return path, _FORMATS[suffix]

    def _unpacked(self, path: Path) -> Path:
        unpacked = self._scratch("bag")
        with zstd().open(path) as packed, open(unpacked, "wb") as file:
            try:
                shutil.copyfileobj(packed, file, 1 << 16)
            except (EOFError, zstd().ZstdError):
                self._is_cut = True
        return unpacked

    def _list_by_index(self) -> None:
        for connection in self._reader.connections:
            topic = Topic(
                connection.topic,
                connection.msgtype,
                self._format is ros1,
                connection.msgdef.data,
                "" if self._format is ros1 else connection.digest,
                tuple(getattr(connection.ext, "offered_qos_profiles", ())),
            )
            if self.topics.setdefault(topic.name, topic).msgtype == topic.msgtype:
                self.counts[topic.name] += connection.msgcount

    def _list_by_scanning(self) -> None:
        for item in self._format.scan(self._path):
            if isinstance(item, Topic):
                self.topics.setdefault(item.name, item)
            else:
                self.counts[item[0]] += 1
        # rosbags also declines a sound MCAP file of ROS 1 messages.
        with open(self._path, "rb") as file:
            file.seek(-len(mcap.MAGIC), 2)
            is_closed = file.read() == mcap.MAGIC
        self._is_cut |= not (is_closed and any(topic.is_ros1 for topic in self.topics.values()))

    def messages(self, names: Collection[str]) -> Iterator[Message]:
        if not any(self.counts[name] for name in names):
            return
        for message in self._stored(names):
            if message[2][:4] == _ZSTD_MAGIC and not self.topics[message[0]].is_ros1:
                with suppress(zstd().ZstdError):  # Left as it is, it counts as malformed.
                    message = (*message[:2], zstd().decompress(message[2]))
            yield message

    def _stored(self, names: Collection[str]) -> Iterator[Message]:
        done: Counter[str] = Counter()
        if self._reader is not None:
            connections = [
                connection
                for connection in self._reader.connections
                if connection.topic in names
                and connection.msgtype == self.topics[connection.topic].msgtype
            ]
            with suppress(Exception):  # As above; what is missing is sought below.
                for connection, time_ns, data in self._reader.messages(connections):
                    done[connection.topic] += 1
                    yield connection.topic, time_ns, data
            if all(done[name] >= self.counts[name] for name in names):
                return
        seen: Counter[str] = Counter()
        for item in self._format.scan(self._path):
            if not isinstance(item, Topic) and item[0] in names:
                seen[item[0]] += 1
                if seen[item[0]] > done[item[0]]:
                    yield item
        if lost := sum(max(self.counts[name] - (seen | done)[name], 0) for name in names):
            warnings.warn(f"{self._shown_path} is damaged; {lost} messages are lost", stacklevel=2)
