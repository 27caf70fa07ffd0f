"""Folders that hold one recording as several tables."""

from pathlib import Path

from marg_fusion.errors import InputError

MOST_TABLES = 500
_SUFFIXES = (".csv", ".tsv", ".txt")


def tables_in(folder: Path) -> list[Path]:
    """The folder's own, or else those of its one subfolder, as x-IMU3 makes for each device."""
    found = _own_tables(folder)
    if not found:
        devices = [inner for inner in sorted(folder.iterdir()) if _own_tables(inner)]
        if len(devices) > 1:
            names = ", ".join(repr(inner.name) for inner in devices[:30])
            raise InputError(f"{folder} holds several recordings; name one of the folders {names}")
        found = _own_tables(devices[0]) if devices else []
    if len(found) > MOST_TABLES:
        raise InputError(f"{folder} holds over {MOST_TABLES} tables; name the files to read")
    return found


def _own_tables(folder: Path) -> list[Path]:
    return sorted(
        path
        for path in folder.glob("*")
        if path.suffix.lower() in _SUFFIXES and path.is_file() and not path.name.startswith(".")
    )
