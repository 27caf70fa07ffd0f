"""Start ROS, spin a node on the cheapest executor there is, and shut down."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.context import Context
from rclpy.exceptions import ParameterException
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.timer import Timer

from marg_fusion.errors import MargFusionError
from marg_fusion.nodes.common.inbox import InboxNode
from marg_fusion.nodes.common.ros_arguments import explain_refusal, without_mixed_lists

_SIGNAL_CHECK_PERIOD_S = 0.2


def make_executor(context: Context | None = None) -> Executor:
    """Return the events executor where rclpy has it. Drive it with spin_once, never spin."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor(context=context)
    return EventsExecutor(context=context)


def create_wall_timer(node: Node, period_s: float, callback: Callable[[], None]) -> Timer:
    """Create a timer that keeps running while simulated time stands still or jumps."""
    return node.create_timer(period_s, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


@contextmanager
def ros_running(arguments: Sequence[str] = ()) -> Iterator[None]:
    """Initialise rclpy's default context. Signals stay the caller's business."""
    with tempfile.TemporaryDirectory() as scratch:
        usable = without_mixed_lists(arguments, Path(scratch))
        try:
            rclpy.init(args=usable, signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise MargFusionError(explain_refusal(arguments, error)) from error
    try:
        yield
    finally:
        rclpy.try_shutdown()


@contextmanager
def spinning(node: Node) -> Iterator[Executor]:
    """Give a node an executor, and destroy both afterwards."""
    executor = make_executor(node.context)
    try:
        executor.add_node(node)
        yield executor
    finally:
        executor.shutdown()
        node.destroy_node()


def spin_node(create_node: Callable[[], Node], arguments: Sequence[str], stop: list[int]) -> None:
    """Spin a new node until something is put into `stop`, then call its `close`, if it has one.

    `destroy_node` is no place for tidying up: rclpy also calls it on a node that failed to start.
    """
    with ros_running(arguments):
        try:
            node = create_node()
        except ParameterException as error:  # One of rclpy's own, such as use_sim_time.
            raise MargFusionError(str(error)) from error
        with spinning(node) as executor:
            try:
                with _serving_inputs(node, stop):
                    while not stop:
                        executor.spin_once(timeout_sec=_SIGNAL_CHECK_PERIOD_S)
            finally:
                if hasattr(node, "close"):
                    node.close()


@contextmanager
def _serving_inputs(node: Node, stop: list[int]) -> Iterator[None]:
    """Run an InboxNode's thread. A failure on either side ends both, and is raised here."""
    if not isinstance(node, InboxNode):
        yield
        return
    with ThreadPoolExecutor(1) as pool:
        inputs = pool.submit(node.serve_inputs, stop)
        inputs.add_done_callback(lambda _: stop.append(0))
        try:
            yield
        finally:
            stop.append(0)
        inputs.result()
