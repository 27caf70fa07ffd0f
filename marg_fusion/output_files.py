"""Outputs appear whole or not at all, and never at the cost of someone else's file."""

import itertools
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from marg_fusion.errors import MargFusionError

_COMPANIONS = ("", "-wal", "-shm", "-journal")  # SQLite's, which may hold the newest messages.
_HEAD_BYTES = 1 << 16


@contextmanager
def writing(path: Path, is_ours: Callable[[Path], bool]) -> Iterator[Path]:
    """Yield a scratch path for an output. Every command writes through this.

    A file in the way may be someone's only recording. Unless it is empty, or `is_ours` knows it
    for an earlier output of this kind, it is kept under another name.
    """
    with replacing(path) as draft:
        yield draft
        if path.is_file() and path.stat().st_size and not is_ours(path):
            _move_aside(path)


def head_of(path: Path) -> bytes:
    """A file's first bytes, by which a writer knows its own; nothing if it cannot be read."""
    try:
        with open(path, "rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError:
        return b""


def _move_aside(path: Path) -> None:
    names = (f"{path.stem}.backup{n if n > 1 else ''}{path.suffix}" for n in itertools.count(1))
    aside = next(free for name in names if not os.path.lexists(free := path.with_name(name)))
    for ending in _COMPANIONS:
        if (file := Path(f"{path}{ending}")).exists():
            file.rename(f"{aside}{ending}")
    warnings.warn(
        f"{path} exists, and is no earlier output of this kind; it is kept as {aside}", stacklevel=2
    )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path of the same name, and move it onto `path` if the block succeeds."""
    try:
        scratch = Path(tempfile.mkdtemp(prefix=f".{path.name}.", dir=path.parent))
        try:
            draft = scratch / path.name
            yield draft
            if draft.is_file():
                with open(draft, "rb") as written:
                    os.fsync(written.fileno())  # Else a power cut can leave it empty.
            os.replace(draft, path)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise MargFusionError(
            f"cannot write {path}: {error.strerror}; check the folder, its permissions and space"
        ) from None
