"""Step 1: a file's lines, in whatever encoding it was saved."""

import codecs
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TextIO

from marg_fusion.errors import InputError
from marg_fusion.recordings.csv.labels import Labels, usual_labels, without_labels
from marg_fusion.recordings.csv.programs import ENCODINGS, MARGIN
from marg_fusion.text_files import detect_encoding

_HEAD_BYTES = 1 << 18
_BLOCK_CHARACTERS = 1 << 21
_MARGIN = re.compile(f"(?:{MARGIN})?(.*)")
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save or unpack it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"ULog\x01": "a PX4 log, which is read only as a recording by itself",
    b"\x89HDF": "an HDF5 file; export it as CSV",
}


class Block(NamedTuple):
    lines: list[str]
    first_number: int  # As an editor counts lines.
    share_read: float  # Of the file.
    margins: list[str]  # What stood before each line, if the text has a margin.


@dataclass(frozen=True)
class Text:
    path: Path
    encoding: str
    head: list[str]  # The first lines, by which the later steps judge the file.
    unended: int | None = None  # If there is more: the length so far of the line after the head.
    has_margin: bool = False
    labels: Labels = ()  # What was taken out of each line, if it names its values.

    def explain_lack_of_data(self) -> str:
        if self.unended is not None and self.unended > sum(map(len, self.head)):
            return (
                f"{self.path}, line {len(self.head) + 1} is too long: it does not end within the "
                f"first {_HEAD_BYTES >> 10} kB. A table needs a line break after each sample"
            )
        part = "" if self.unended is None else f" in its first {_HEAD_BYTES >> 10} kB"
        return (
            f"{self.path} has no rows of numbers{part}; it must be a bag, a flight log, a serial "
            "log, a .mat file, or a table with a row for each sample (see --separator and "
            "--encoding)"
        )

    def blocks(self, skipping: int) -> Iterator[Block]:
        """All lines after the first `skipping`."""
        size, number = max(self.path.stat().st_size, 1), skipping + 1
        with self._open() as file:
            for _ in itertools.islice(file, skipping):
                pass
            while text := file.read(_BLOCK_CHARACTERS):
                text += (rest := file.readline(_BLOCK_CHARACTERS))
                if len(rest) == _BLOCK_CHARACTERS and rest.strip("\0"):
                    number += text.removesuffix("\n").count("\n")
                    raise InputError(
                        f"{self.path}, line {number} is over 2 MB long; a table needs a line "
                        "break after each sample"
                    )
                lines = text.removesuffix("\n").split("\n")
                margins, lines = _parted(lines) if self.has_margin else ([], lines)
                lines = without_labels(lines, self.labels) if self.labels else lines
                yield Block(lines, number, file.buffer.tell() / size, margins)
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
    if not encoding and (encoding := detect_encoding(head.rstrip(b"\0"))) == "latin-1":
        encoding = next((name for mark, name in ENCODINGS.items() if mark in head), encoding)
    try:
        "".encode(encoding)  # Refuses codecs that are not for text.
        text = codecs.getincrementaldecoder(encoding)("replace").decode(head)
    except (LookupError, UnicodeError):
        raise InputError(
            f"cannot read {path} as {encoding!r}; give --encoding, such as utf-8 or cp1252"
        ) from None
    lines = re.split(r"\r\n|\r|\n", text)
    unended = len(lines.pop().strip("\0")) if len(head) == _HEAD_BYTES else None
    margins, rests = _parted(lines)
    has_margin = 2 * sum(map(bool, margins)) > sum(map(bool, lines))
    lines = rests if has_margin else lines
    if labels := usual_labels(lines):
        lines = without_labels(lines, labels)
    return Text(path, encoding, lines, unended, has_margin, labels)


def _parted(lines: list[str]) -> tuple[list[str], list[str]]:
    parts = [match.groups("") for match in map(_MARGIN.match, lines) if match]
    return [part[0] for part in parts], [part[1] for part in parts]
