"""A node that wakes for one lead topic, and takes its side topics along with it.

Waking up and going through the executor cost more than the filter does. So the sensors' topics are
kept from the executor, and a thread of their own waits for the lead alone.
"""

import functools
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

from marg_fusion.nodes.common.topics import subscribe_to_sensor

_IDLE_NS = 200_000_000
_WAITING_NS = 10_000_000


@dataclass(slots=True)
class _Input:
    handle: Any
    take: Callable[[], Any]  # Gives the next message's bytes and its info, or None.
    receive: Callable[[bytes], None]
    taken: deque[Any] = field(default_factory=deque)  # And not yet delivered.


class InboxNode(Node):
    """Messages reach their callbacks in the order of arrival. No two callbacks ever run at once."""

    def __init__(self, name: str, **options: Any) -> None:
        self._turn = threading.RLock()
        self._lead: _Input | None = None
        self._sides: list[_Input] = []
        self._own_subscriptions: list[Any] = []
        self._wait_sets: dict[int, Any] = {}  # By size.
        super().__init__(name, **options)

    def subscribe_lead(self, kind: type, topic: str, receive: Callable[[bytes], None]) -> None:
        self._lead = self._subscribe(kind, topic, receive)

    def subscribe_side(self, kind: type, topic: str, receive: Callable[[bytes], None]) -> None:
        """Its messages come just before the lead's next, or within 0.2 s if there is none."""
        self._sides.append(self._subscribe(kind, topic, receive))

    def is_waiting(self) -> bool:
        """Override this to say when a side message is wanted the moment it arrives."""
        return False

    def on_lull(self) -> None:
        """Called when no lead message has come: for 10 ms if `is_waiting`, or else for 0.2 s."""

    def serve_inputs(self, stop: list[int]) -> None:
        """Deliver messages until something is put into `stop`. Run it beside the executor."""
        lead, sides, turn, is_waiting = self._lead, self._sides, self._turn, False
        assert lead is not None
        lead_only = self._wait_set(1)
        while not stop:
            if is_waiting:
                self._wait_for_any([lead, *sides])
            else:
                lead_only.clear_entities()
                lead_only.add_subscription(lead.handle)
                lead_only.wait(_IDLE_NS)
            with turn:
                # The sides first: Cyclone DDS gives the time of taking as the time of arrival.
                for side in sides:
                    while message := side.take():
                        side.taken.append(message)
                if message := lead.take():
                    self._deliver_sides(message[1]["received_timestamp"])
                    lead.receive(message[0])
                else:
                    self._deliver_sides(math.inf)
                    self.on_lull()
                if is_waiting := self.is_waiting():
                    is_waiting = self._deliver_while_waiting()

    def _deliver_sides(self, until_ns: float) -> None:
        for side in self._sides:
            taken = side.taken
            # An arrival in the future only shows that the system's clock was set back.
            while taken and not until_ns < taken[0][1]["received_timestamp"] <= time.time_ns():
                side.receive(taken.popleft()[0])

    def _deliver_while_waiting(self) -> bool:
        """Hand over later messages, but no more than are needed. Tell whether the wait goes on."""
        while sides := [side for side in self._sides if side.taken]:
            side = min(sides, key=lambda one: one.taken[0][1]["received_timestamp"])
            side.receive(side.taken.popleft()[0])
            if not self.is_waiting():
                return False
        return True

    def _wait_for_any(self, inputs: list[_Input]) -> None:
        wait_set = self._wait_set(len(inputs))
        wait_set.clear_entities()
        for one in inputs:
            wait_set.add_subscription(one.handle)
        wait_set.wait(_WAITING_NS)

    def _wait_set(self, size: int) -> Any:
        if size not in self._wait_sets:
            self._wait_sets[size] = rclpy_implementation.WaitSet(
                size, 0, 0, 0, 0, 0, self.context.handle
            )
        return self._wait_sets[size]

    def _subscribe(self, kind: type, topic: str, receive: Callable[[bytes], None]) -> _Input:
        subscription = subscribe_to_sensor(self, kind, topic, receive)
        self._own_subscriptions.append(subscription)
        handle = subscription.handle
        return _Input(handle, functools.partial(handle.take_message, kind, True), receive)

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
