"""Entry points of the nodes. ROS is imported late, so that its absence can be explained."""

import importlib
import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType, ModuleType
from typing import Any

from marg_fusion.errors import MargFusionError
from marg_fusion.nodes.lean_start import importing_leanly

REFUSED, _CRASHED = 1, 70  # Exit statuses, which the launch files tell apart.
_INSTALL_ROS = (
    "Install ROS 2 (Humble or later), run 'source /opt/ros/DISTRO/setup.bash' and "
    "'rosdep install --from-paths' on this package. Without a ROS installation, 'make setup' "
    "in the marg_fusion checkout puts ROS 2 into .venv."
)


def fusion_node() -> None:
    sys.exit(run_node("fusion_node", "fusion.node", "FusionNode"))


def serial_bridge() -> None:
    sys.exit(run_node("serial_bridge", "serial.node", "SerialBridge"))


def body_node() -> None:
    sys.exit(run_node("body_node", "body.node", "BodyNode"))


def run_node(executable: str, module: str, node_class: str) -> int:
    """Run a node until SIGINT or SIGTERM and return the process's exit status."""
    try:
        with stop_signals() as received:
            with importing_leanly():
                running = import_with_ros("common.running")
                definition = import_with_ros(module)
            if {"-h", "--help"} & set(sys.argv[1:]):
                print(definition.__doc__)
                return 0
            running.spin_node(getattr(definition, node_class), sys.argv, received)
    except MargFusionError as error:
        print(f"{executable}: {error}", file=sys.stderr)
        return REFUSED
    except Exception:
        traceback.print_exc()
        return _CRASHED
    return 0


def import_with_ros(module: str) -> ModuleType:
    """Import a module of this package, or say what to install."""
    try:
        return importlib.import_module(f"{__package__}.{module}")
    except ImportError as error:
        if (error.name or "").startswith("marg_fusion"):
            raise
        cause = str(error).splitlines()[0]
        raise MargFusionError(f"this needs ROS 2 ({cause}). {_INSTALL_ROS}") from error


@contextmanager
def stop_signals() -> Iterator[list[int]]:
    """Collect SIGINT and SIGTERM in a list, so that no callback is cut off halfway."""
    received: list[int] = []
    _on_stop(lambda number, _frame: received.append(number))
    try:
        yield received
    finally:
        _on_stop(signal.SIG_IGN)


@contextmanager
def until_stopped() -> Iterator[None]:
    """Leave the block quietly on SIGINT or SIGTERM."""

    def interrupt(_number: int, _frame: FrameType | None) -> None:
        _on_stop(signal.SIG_IGN)
        raise KeyboardInterrupt

    _on_stop(interrupt)
    with suppress(KeyboardInterrupt):
        yield


def _on_stop(handler: Any) -> None:
    """Under 'ros2 launch' Ctrl-C arrives twice, so a process on its way out ignores it."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)
