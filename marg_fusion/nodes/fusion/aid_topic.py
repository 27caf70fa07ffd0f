"""One aid's subscription, and what /diagnostics says of it."""

import struct
from collections import deque
from collections.abc import Callable, Mapping

from marg_fusion.nodes.common.inbox import InboxNode
from marg_fusion.nodes.common.message_types import message_class
from marg_fusion.nodes.common.watched_topic import WatchedTopic
from marg_fusion.pipeline.aids.reports import AidReport
from marg_fusion.pipeline.aids.topics.choice import resembles
from marg_fusion.pipeline.aids.topics.feed import AidFeed
from marg_fusion.pipeline.aids.topics.kinds import AidKind
from marg_fusion.pipeline.aids.topics.messages import read_message
from marg_fusion.pipeline.aids.topics.outcome import Outcome

_REPORTS_REMEMBERED = 10


class AidTopic(WatchedTopic):
    def __init__(self, node: InboxNode, kind: AidKind, on_new_frame: Callable[[], None]) -> None:
        super().__init__(node, kind.topic, kind.types)
        self.feed = AidFeed(kind)
        self.is_used = False
        self.msgtype = ""  # Once it is subscribed to.
        self._subscribe = node.subscribe_side
        self._on_new_frame = on_new_frame
        start = Outcome(AidReport(0, 0, "", ""), 0)
        self._history = {key: deque([start], maxlen=_REPORTS_REMEMBERED) for key in kind.keywords}

    @property
    def count(self) -> int:
        return self.feed.received

    def connect(self) -> None:
        """DDS allows a node one type on a topic, so wait to see the publisher's."""
        if self.msgtype:
            return
        if names := [name for name in self._published_types() if name in self._type_names]:
            self._subscribe(message_class(names[0]), self._topic, self._receive)
            self.msgtype, self._type_names = names[0], (names[0],)

    def _receive(self, data: bytes) -> None:
        if not self.is_used:
            return
        try:
            message = read_message(self.msgtype, data)
        except struct.error:
            self.feed.put_malformed()
            return
        before = self.feed.frame
        self.feed.put(message)
        if message.frame != before:
            self._on_new_frame()

    def _could_replace(self, name: str, type_name: str) -> bool:
        return resembles(self.feed.kind, name, type_name)

    def _type_cure(self, published: str) -> str:
        if published in self.feed.kind.types:
            return "where it had another type before; restart this node"
        return super()._type_cure(published)

    def state(self, reports: Mapping[str, AidReport]) -> dict[str, object]:
        """The shares are of the last ten calls."""
        name = self.feed.kind.name
        state: dict[str, object] = {
            f"{name} rate (Hz)": round(self.rate_hz, 1),
            f"{name} messages": self.count,
        }
        for keyword, history in self._history.items():
            now = Outcome.of(keyword, reports[keyword], self.feed)
            lately = now.since(history[0])
            history.append(now)
            state[f"{keyword} rejected (%)"] = round(100.0 * lately.rejected_share, 1)
            state[f"{keyword} cause"] = lately.cause if lately.received else "no readings"
        return state

    def problems(self, output: str) -> dict[str, str]:
        """`output` is the topic of this node's orientation."""
        name, feed = self.feed.kind.name, self.feed
        problems = {
            f"{name}_dropped": feed.drop_problem(self.name),
            f"{name}_clock": feed.clock_problem(self.name),
        }
        if self.is_silent:
            problems[f"{name}_silent"] = (
                f"Running without {feed.kind.meaning}. {self.explain_silence()}"
            )
        if echoing := self._nodes_between(output):
            problems[f"{name}_feedback"] = (
                f"{self.name} comes from {min(echoing)}, which listens to {output}, so the filter "
                "may be confirming its own errors. Use the sensor's own topic."
            )
        return problems

    def _nodes_between(self, output: str) -> set[str]:
        publishers, listeners = (
            {f"{one.node_namespace.rstrip('/')}/{one.node_name}" for one in ends}
            for ends in (
                self._node.get_publishers_info_by_topic(self.name),
                self._node.get_subscriptions_info_by_topic(output),
            )
        )
        return {name for name in publishers & listeners if "_UNKNOWN_" not in name}
