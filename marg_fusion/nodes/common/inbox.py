"""A node that wakes for one lead topic, and takes its side topics along with it.

Waking up and going through the executor cost more than the filter does. So the sensors' topics are
kept from the executor, and a thread of their own waits for the lead alone.
"""

import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.utilities import get_rmw_implementation_identifier

from marg_fusion.nodes.common.intake import Intake
from marg_fusion.nodes.common.topics import subscribe_to_sensor
from marg_fusion.pipeline.compiled import compiled

_IDLE_NS = 200_000_000
_WAITING_NS = 10_000_000


class InboxNode(Node):
    """Messages reach their callbacks in the order of arrival. No two callbacks ever run at once."""

    def __init__(self, name: str, **options: Any) -> None:
        self._turn = threading.RLock()
        self._lead: Any = None
        self._own_subscriptions: list[Any] = []
        self._handles: tuple[Any, ...] = ()  # Of those.
        self._wait_sets: dict[int, Any] = {}  # By size.
        # As the time of arrival, Cyclone DDS gives the time of taking, or on Humble zero.
        knows_arrival = "cyclone" not in get_rmw_implementation_identifier()
        self._intake = compiled(Intake)(f"{'received' if knows_arrival else 'source'}_timestamp")
        super().__init__(name, **options)

    def subscribe_lead(self, kind: type, topic: str, receive: Callable[[bytes], None]) -> None:
        self._intake.take_lead = self._subscribe(kind, topic, receive)
        self._intake.receive_lead, self._lead = receive, self._handles[-1]

    def subscribe_side(self, kind: type, topic: str, receive: Callable[[bytes], None]) -> None:
        """Its messages come just before the lead's next, or within 0.2 s if there is none."""
        self._intake.add_side(self._subscribe(kind, topic, receive), receive)

    def follow(self, is_waiting: Callable[[], bool], on_lull: Callable[[], None]) -> None:
        """While `is_waiting()`, a side message is handed over the moment it arrives.

        `on_lull` is called when no lead message has come: for 10 ms then, or else for 0.2 s.
        """
        self._intake.is_waiting, self._intake.on_lull = is_waiting, on_lull

    def serve_inputs(self, stop: list[int]) -> None:
        """Deliver messages until something is put into `stop`. Run it beside the executor."""
        intake, lead, turn, lead_only = self._intake, self._lead, self._turn, self._wait_set(1)
        is_waiting = False
        while not stop:
            if intake.next_lead:
                pass
            elif is_waiting:
                self._wait_for_any()
            else:
                lead_only.clear_entities()
                lead_only.add_subscription(lead)
                lead_only.wait(_IDLE_NS)
            with turn:
                is_waiting = intake.deliver()

    def _wait_for_any(self) -> None:
        handles = self._handles  # The executor may replace it meanwhile.
        wait_set = self._wait_set(len(handles))
        wait_set.clear_entities()
        for handle in handles:
            wait_set.add_subscription(handle)
        wait_set.wait(_WAITING_NS)

    def _wait_set(self, size: int) -> Any:
        if size not in self._wait_sets:
            self._wait_sets[size] = rclpy_implementation.WaitSet(
                size, 0, 0, 0, 0, 0, self.context.handle
            )
        return self._wait_sets[size]

    def _subscribe(self, kind: type, topic: str, receive: Callable[[bytes], None]) -> Any:
        """Return the function that takes its next message."""
        subscription = subscribe_to_sensor(self, kind, topic, receive)
        self._own_subscriptions.append(subscription)
        self._handles += (subscription.handle,)
        return functools.partial(subscription.handle.take_message, kind, True)

    @property
    def subscriptions(self) -> Iterator[Any]:
        """Those that the executor is to serve."""
        return (one for one in super().subscriptions if one not in self._own_subscriptions)

    # Everything that the executor calls, rclpy's parameter services included, is made by these.

    def create_subscription(
        self, kind: Any, topic: str, callback: Any, *rest: Any, **options: Any
    ) -> Any:
        return super().create_subscription(kind, topic, self._in_turn(callback), *rest, **options)

    def create_service(self, kind: Any, name: str, callback: Any, **options: Any) -> Any:
        return super().create_service(kind, name, self._in_turn(callback), **options)

    def create_timer(self, period_s: float, callback: Any, *rest: Any, **options: Any) -> Any:
        return super().create_timer(period_s, self._in_turn(callback), *rest, **options)

    def _in_turn(self, callback: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(callback)  # rclpy reads the signature.
        def locked(*arguments: Any) -> Any:
            with self._turn:
                return callback(*arguments)

        return locked
