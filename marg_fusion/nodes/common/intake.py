"""Hands over the messages of a lead topic and its side topics in order. Kernel code."""

from typing import Any, Final

import cython

NEVER_NS: Final = 9_000_000_000_000_000_000


@cython.final
@cython.cclass
class Side:
    take: Any
    receive: Any
    taken: list[Any]  # And not yet delivered.

    def __init__(self, take: Any, receive: Any) -> None:
        self.take, self.receive, self.taken = take, receive, []


@cython.final
@cython.cclass
class Intake:
    """Each topic has a `take`, which gives its next bytes and their info or None, and a `receive`.

    A side's message is held back only for lead messages that were already queued when it was
    taken. So if their times are by clocks that disagree, it is late by one backlog at most.
    """

    time_key: Any  # The entry of the info that gives the order.
    take_lead = cython.declare(object, visibility="public")
    receive_lead = cython.declare(object, visibility="public")
    is_waiting = cython.declare(object, visibility="public")  # For a side's message.
    on_lull = cython.declare(object, visibility="public")
    next_lead = cython.declare(object, visibility="readonly")  # Taken already, or None.
    sides: list[Side]
    awaits_side: bool

    def __init__(self, time_key: Any) -> None:
        self.time_key, self.sides, self.next_lead = time_key, [], None
        self.awaits_side = False

    def add_side(self, take: Any, receive: Any) -> None:
        self.sides.append(Side(take, receive))

    def deliver(self) -> bool:
        """One lead message, with what came before it. Tell whether a side is now waited for."""
        if self.awaits_side:
            self._take_sides()
            self._deliver_awaited(self._deliver_oldest())
            if not self.awaits_side:
                return False
        lead = self.next_lead or self.take_lead()
        self.next_lead = None
        self._take_sides()
        is_left: bool = self._deliver_sides(NEVER_NS if lead is None else self._time_ns(lead))
        if lead is None:
            self.on_lull()
        else:
            self.receive_lead(lead[0])
        self._deliver_awaited(is_left)
        return self.awaits_side

    @cython.cfunc
    def _take_sides(self) -> Any:
        side: Side
        for side in self.sides:
            message = side.take()
            while message is not None:
                side.taken.append(message)
                message = side.take()

    @cython.cfunc
    def _deliver_awaited(self, is_left: bool) -> Any:
        """Of the later messages, only what is needed; or all, if no lead message is queued."""
        self.awaits_side = self.is_waiting()
        while is_left and self.awaits_side:
            is_left = self._deliver_oldest()
            self.awaits_side = self.is_waiting()
        if is_left:
            self.next_lead = self.take_lead()
            if self.next_lead is None:
                self._deliver_sides(NEVER_NS)

    @cython.cfunc
    def _deliver_sides(self, until_ns: int) -> Any:
        """Tell whether any are left."""
        side: Side
        is_left: bool = False
        for side in self.sides:
            while len(side.taken) > 0:
                if self._time_ns(side.taken[0]) > until_ns:
                    is_left = True
                    break
                side.receive(side.taken.pop(0)[0])
        return is_left

    @cython.cfunc
    def _deliver_oldest(self) -> Any:
        """Tell whether any are left."""
        side: Side
        oldest_ns: int = NEVER_NS
        for side in self.sides:
            if len(side.taken) > 0:
                oldest_ns = min(oldest_ns, self._time_ns(side.taken[0]))
        return self._deliver_sides(oldest_ns)

    @cython.cfunc
    def _time_ns(self, message: Any) -> int:
        _, info = message
        return info[self.time_key]
