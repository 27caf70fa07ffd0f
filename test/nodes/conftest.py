"""Fixtures for tests of real nodes over real DDS, which stays on this machine."""

import signal
from contextlib import ExitStack

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2; run make setup")

from ros_harness import Fusion, Harness

from marg_fusion.nodes.tools.sandbox import private_network


@pytest.fixture(scope="session", autouse=True)
def _heed_interrupts():
    """A run in the background ignores SIGINT, and so would the processes that tests interrupt."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def network(tmp_path_factory):
    with private_network(), pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_LOG_DIR", str(tmp_path_factory.mktemp("ros_log")))
        yield


@pytest.fixture
def ros(network, tmp_path):
    with Harness.start() as harness, ExitStack() as cleanup:
        harness.prepare(cleanup, tmp_path)
        yield harness


@pytest.fixture
def fusion(ros):
    """Listen to any further topics first, then call `start`."""
    return Fusion(ros)
