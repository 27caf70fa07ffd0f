"""Fixtures for every test. Recordings are read in place, from ../shared or MARG_FUSION_SHARED."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

from marg_fusion.recordings import read_recording

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("MARG_FUSION_SHARED", default))
    if not (folder / "data").is_dir():
        pytest.skip(f"no recordings in {folder}")
    return folder


@pytest.fixture(scope="session")
def broad(shared):
    """The BROAD trials, by name."""
    return {path.stem: read_recording(path) for path in sorted(shared.glob("data/broad/*.mat"))}
