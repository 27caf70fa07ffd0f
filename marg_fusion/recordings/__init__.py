"""Recordings in and out: a file or a folder for each format, and what they have in common."""

from pathlib import Path

from marg_fusion.errors import InputError
from marg_fusion.recordings.options import ReadOptions
from marg_fusion.recordings.recording import Recording
from marg_fusion.recordings.source import Source, gathered

__all__ = ["ReadOptions", "Recording", "open_recording", "read_recording"]

_BAG_SUFFIXES = (".mcap", ".db3", ".bag", ".zstd")
_BAG_MARKS = (b"\x89MCAP", b"SQLite format 3", b"#ROSBAG", b"rosbag2_bagfile_information")


def kind_of(path: Path) -> str:
    """One of "bag", "mat" and "csv": by the first bytes, or else by the name."""
    if path.is_dir():
        return "bag"
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a pipe or a device; save the data to a file first")
    try:
        with open(path, "rb") as file:
            head = file.read(32)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if not head:
        raise InputError(f"{path} is empty; check that it is the right file")
    if head.startswith(_BAG_MARKS) or path.suffix.lower() in _BAG_SUFFIXES:
        return "bag"
    return "mat" if head.startswith(b"MATLAB ") or path.suffix.lower() == ".mat" else "csv"


def open_recording(path: Path | str, options: ReadOptions | None = None) -> Source:
    """Open a bag, a CSV file or a .mat file, to be read in blocks. Use it in a `with`."""
    path, options = Path(path), options or ReadOptions()
    kind = kind_of(path)
    # Imported here, because the simulator's users must not pay for rosbags or SciPy.
    if kind == "bag":
        from marg_fusion.recordings.bags.reader import BagSource

        return BagSource(path, options)
    if kind == "mat":
        from marg_fusion.recordings.mat import MatSource

        return MatSource(path, options)
    from marg_fusion.recordings.csv.reader import CsvSource

    return CsvSource(path, options)


def read_recording(path: Path | str, options: ReadOptions | None = None) -> Recording:
    with open_recording(path, options) as source:
        return gathered(source.blocks())
