"""Recordings in and out, and the simulator."""

from pathlib import Path

from marg_fusion.recordings.mat import read_mat
from marg_fusion.recordings.recording import Recording

__all__ = ["Recording", "read_recording"]


def read_recording(path: Path | str) -> Recording:
    return read_mat(Path(path))
