"""A bag in an output's way may be someone's only recording, so only our own are replaced."""

import itertools
import sqlite3
import struct
import warnings
from contextlib import closing
from pathlib import Path

from marg_fusion.recordings.bags.salvage import mcap

MARK = ("written_by", "marg_fusion")  # In the custom data of a bag's metadata.
_COMPANIONS = ("", "-wal", "-shm", "-journal")  # SQLite's, which may hold the newest messages.
_METADATA_BYTES = 1 << 20


def move_aside(path: Path) -> None:
    """Unless the file is empty, or ours."""
    if not path.is_file() or not path.stat().st_size or ": ".join(MARK).encode() in _metadata(path):
        return
    names = (f"{path.stem}.backup{n if n > 1 else ''}{path.suffix}" for n in itertools.count(1))
    aside = next(free for name in names if not (free := path.with_name(name)).exists())
    for ending in _COMPANIONS:
        if (file := Path(f"{path}{ending}")).exists():
            file.rename(f"{aside}{ending}")
    warnings.warn(
        f"{path} exists, and is not marked as written by marg-fusion; it is kept as {aside}",
        stacklevel=2,
    )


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
