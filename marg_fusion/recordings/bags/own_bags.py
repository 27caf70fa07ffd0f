"""How a bag that we wrote is known from a recording."""

import re
import sqlite3
import struct
from contextlib import closing
from pathlib import Path

from marg_fusion.recordings.bags.salvage import mcap

MARK = ("written_by", "marg_fusion")  # In the custom data of a bag's metadata.
# The first release set no mark, but its metadata name the draft, which no recorder's do.
_UNMARKED = re.compile(rb"\.parts\.(mcap|db3)(\n|\\n)ros_distro: rosbags")
_METADATA_BYTES = 1 << 20


def is_our_bag(path: Path) -> bool:
    metadata = _metadata(path)
    return ": ".join(MARK).encode() in metadata or bool(_UNMARKED.search(metadata))


def _metadata(path: Path) -> bytes:
    """What the file says of itself; nothing if it cannot be read."""
    try:
        with open(path, "rb") as file:
            if file.read(len(mcap.MAGIC)) == mcap.MAGIC:
                # The footer says where the summary begins, and the metadata stand just before it.
                file.seek(-len(mcap.MAGIC) - 20, 2)
                (summary,) = struct.unpack("<Q", file.read(8))
                file.seek(max(summary - _METADATA_BYTES, 0))
                return file.read(min(summary, _METADATA_BYTES))
        uri = f"{path.resolve().as_uri()}?immutable=1"
        with closing(sqlite3.connect(uri, uri=True)) as database:
            return str(database.execute("SELECT metadata FROM metadata").fetchall()).encode()
    except (OSError, ValueError, OverflowError, sqlite3.Error):
        return b""
