"""Fixtures for every test. Recordings are read in place, from ../shared or MARG_FUSION_SHARED."""

import pytest
from hypothesis import settings

from benchmarks.shared_data import SHARED
from marg_fusion.recordings import read_recording

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip(f"no recordings in {SHARED}")
    return SHARED


@pytest.fixture(scope="session")
def broad(shared):
    """The BROAD trials, by name."""
    return {path.stem: read_recording(path) for path in sorted(shared.glob("data/broad/*.mat"))}
