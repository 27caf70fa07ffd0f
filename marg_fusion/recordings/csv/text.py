"""Step 1: a file's lines, in whatever encoding it was saved."""

import codecs
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TextIO

from marg_fusion.errors import InputError
from marg_fusion.text_files import detect_encoding

_HEAD_BYTES = 1 << 18
_BLOCK_CHARACTERS = 1 << 21
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save or unpack it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\x89HDF": "an HDF5 file; export it as CSV",
}


class Block(NamedTuple):
    lines: list[str]
    first_number: int  # As an editor counts lines.
    share_read: float  # Of the file.


@dataclass(frozen=True)
class Text:
    path: Path
    encoding: str
    head: list[str]  # The first lines, by which the later steps judge the file.

    def blocks(self, skipping: int) -> Iterator[Block]:
        """All lines after the first `skipping`."""
        size, number = max(self.path.stat().st_size, 1), skipping + 1
        with self._open() as file:
            for _ in itertools.islice(file, skipping):
                pass
            while text := file.read(_BLOCK_CHARACTERS):
                text += (rest := file.readline(_BLOCK_CHARACTERS))
                if len(rest) == _BLOCK_CHARACTERS and rest.strip("\0"):
                    raise InputError(f"{self.path} has a line of over 2 MB; is it a table?")
                lines = text.removesuffix("\n").split("\n")
                yield Block(lines, number, file.buffer.tell() / size)
                number += len(lines)

    def _open(self) -> TextIO:
        # A stray byte in a comment is harmless, and one in a number is reported with its line.
        return open(self.path, encoding=self.encoding, errors="replace")


def read_text(path: Path, encoding: str) -> Text:
    """An empty `encoding` is detected."""
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    for mark, what in _OTHER_FORMATS.items():
        if head.startswith(mark):
            raise InputError(f"{path} is {what}")
    encoding = encoding or detect_encoding(head.rstrip(b"\0"))
    try:
        "".encode(encoding)  # Refuses codecs that are not for text.
        text = codecs.getincrementaldecoder(encoding)("replace").decode(head)
    except (LookupError, UnicodeError):
        raise InputError(
            f"cannot read {path} as {encoding!r}; give --encoding, such as utf-8 or cp1252"
        ) from None
    lines = re.split(r"\r\n|\r|\n", text)
    return Text(path, encoding, lines[:-1] if len(head) == _HEAD_BYTES else lines)
