"""What the formats have in common: messages of fixed layouts, in a file that may be damaged."""

import mmap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

Table = dict[str, NDArray[Any]]  # The messages of a topic, by field.
Tables = dict[tuple[str, int], Table]  # By topic and instance.


@contextmanager
def mapped(path: Path) -> Iterator[mmap.mmap]:
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        yield data


def warn_of_damage(path: Path) -> None:
    warnings.warn(f"{path} is damaged; reading the messages that are intact", stacklevel=2)
