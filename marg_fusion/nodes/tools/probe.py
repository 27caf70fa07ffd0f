"""A node that talks to another from a script: for replay, the demo, tests and benchmarks."""

import itertools
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rcl_interfaces.srv import GetParameters
from rclpy.executors import Executor
from rclpy.node import Node
from rclpy.qos import QoSProfile

from marg_fusion.errors import MargFusionError
from marg_fusion.nodes.common.running import ros_running, spinning
from marg_fusion.nodes.tools.sandbox import QUIET

_DEPTH = 5000
_POLL_S = 0.02
_ASK_AGAIN_S = 2.0
_serial_numbers = itertools.count()


class Probe:
    """Callbacks run only while one of its methods waits."""

    def __init__(self, node: Node, executor: Executor) -> None:
        self.node = node
        self.executor = executor
        self.timeout_s = 60.0
        self.check: Callable[[], None] = lambda: None  # Raises to cut any wait short.

    @classmethod
    @contextmanager
    def start(cls, name: str = "", ros_arguments: Sequence[str] = QUIET) -> Iterator[Any]:
        with ros_running(["--ros-args", *ros_arguments]):
            node = Node(name or f"probe_{os.getpid()}_{next(_serial_numbers)}")
            with spinning(node) as executor:
                yield cls(node, executor)

    def listen(
        self, message_type: type, topic: str, *, raw: bool = False, qos: QoSProfile | int = _DEPTH
    ) -> list[Any]:
        """Return a list that fills with the topic's messages."""
        received: list[Any] = []
        self.node.create_subscription(
            message_type, topic, lambda message: received.append(message), qos, raw=raw
        )
        return received

    def wait_until(self, condition: Callable[[], Any], what: str = "a condition") -> Any:
        """Spin until `condition` returns something true, and return that."""
        deadline_s = time.monotonic() + self.timeout_s
        while not (result := condition()):
            self.check()
            if time.monotonic() > deadline_s:
                raise MargFusionError(f"gave up waiting for {what} after {self.timeout_s:g} s")
            self.executor.spin_once(timeout_sec=_POLL_S)
        return result

    def wait_for_count(self, received: list[Any], count: int) -> None:
        self.wait_until(lambda: len(received) >= count, f"message {count}")

    def call(self, service_type: Any, service: str, **fields: Any) -> Any:
        """Call a service that may safely be called twice, and return its response.

        Fast DDS loses about one in a thousand of new clients' first calls, so this asks again.
        """
        client = self.node.create_client(service_type, service)
        future: Any = None
        asked_s = -math.inf

        def is_answered() -> bool:
            nonlocal future, asked_s
            if future is not None and future.done():
                return True
            if time.monotonic() - asked_s > _ASK_AGAIN_S and client.service_is_ready():
                future = client.call_async(service_type.Request(**fields))
                asked_s = time.monotonic()
            return False

        try:
            self.wait_until(is_answered, f"an answer from {service}")
            return future.result()
        finally:
            self.node.destroy_client(client)

    def connect(self, node_name: str) -> None:
        """Return once that node is running and knows every topic this one has so far.

        DDS announces a node's endpoints in the order they were made, so an answer to a new
        service client shows that the earlier ones have arrived.
        """
        self.call(GetParameters, f"{node_name}/get_parameters")
