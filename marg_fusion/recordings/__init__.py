"""Recordings in and out: a file or a folder for each format, and what they have in common."""

import warnings
from pathlib import Path

from marg_fusion.errors import InputError
from marg_fusion.recordings.folders import tables_in
from marg_fusion.recordings.options import ReadOptions
from marg_fusion.recordings.recording import Recording
from marg_fusion.recordings.serial_logs.capture import recognise
from marg_fusion.recordings.source import Source, gathered

__all__ = ["ReadOptions", "Recording", "open_recording", "read_recording"]

Paths = Path | str | list[Path] | list[str]

_BAG_SUFFIXES = (".mcap", ".db3", ".bag", ".zstd")
_BAG_MARKS = (b"\x89MCAP", b"SQLite format 3", b"#ROSBAG", b"rosbag2_bagfile_information")


def kind_of(path: Path, options: ReadOptions | None = None) -> str:
    """One of bag, mat, ulog, ardupilot, serial and csv: by the first bytes, or else by the name."""
    if path.is_dir():
        is_bag = any(
            file.name == "metadata.yaml" or file.suffix in (*_BAG_SUFFIXES, ".active")
            for file in path.iterdir()
        )
        return "bag" if is_bag or not tables_in(path) else "csv"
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
    if head.startswith(b"ULog\x01") or path.suffix.lower() == ".ulg":
        return "ulog"
    if head.startswith(b"\xa3\x95\x80"):
        return "ardupilot"
    if head.startswith(b"MATLAB ") or path.suffix.lower() == ".mat":
        return "mat"
    return "serial" if recognise(path, options or ReadOptions()) else "csv"


def open_recording(path: Paths, options: ReadOptions | None = None) -> Source:
    """Open a log or a .mat file, or bags or tables to join, to be read in blocks, in a `with`."""
    paths = [Path(one) for one in (path if isinstance(path, list | tuple) else [path])]
    path, options = paths[0], options or ReadOptions()
    kind = kind_of(path, options)
    for one in paths if len(paths) > 1 else ():
        is_alike = kind_of(one, options) == kind
        if not (is_alike and (kind == "bag" or (kind == "csv" and one.is_file()))):
            raise InputError(
                f"only text tables can be joined, or else only bags, so not {one}; name it alone"
            )
    if kind in ("mat", "serial") and options.aids:
        warnings.warn(f"aids are not read from files such as {path}", stacklevel=2)
    # Imported here, because the simulator's users must not pay for rosbags or SciPy.
    if kind == "bag":
        from marg_fusion.recordings.bags.reader import BagSource

        return BagSource(paths, options)
    if kind == "mat":
        from marg_fusion.recordings.mat import MatSource

        return MatSource(path, options)
    if kind in ("ulog", "ardupilot"):
        from marg_fusion.recordings.flight_logs import ardupilot, px4, source

        return source.FlightLogSource(
            path, options, px4.PX4 if kind == "ulog" else ardupilot.ARDUPILOT
        )
    if kind == "serial" and (capture := recognise(path, options)):
        from marg_fusion.recordings.serial_logs.source import SerialLogSource

        return SerialLogSource(path, options, capture)
    from marg_fusion.recordings.csv.reader import CsvSource

    return CsvSource(paths, options)


def read_recording(path: Paths, options: ReadOptions | None = None) -> Recording:
    with open_recording(path, options) as source:
        return gathered(source.blocks())
