"""One aid's subscription, and what /diagnostics says of it."""

from collections import deque
from collections.abc import Callable, Mapping
from functools import partial

from marg_fusion.nodes.common.inbox import InboxNode
from marg_fusion.nodes.common.input_topic import InputTopic
from marg_fusion.nodes.common.message_types import message_class
from marg_fusion.pipeline.aids.reports import AidReport
from marg_fusion.pipeline.aids.topics.feed import AidFeed
from marg_fusion.pipeline.aids.topics.kinds import AidKind, may_be_an_aid
from marg_fusion.pipeline.aids.topics.messages import Reading, read_message
from marg_fusion.pipeline.aids.topics.outcome import Outcome

_REPORTS_REMEMBERED = 10


class AidTopic(InputTopic):
    def __init__(self, node: InboxNode, kind: AidKind, on_new_frame: Callable[[], None]) -> None:
        super().__init__(node, kind.topic, message_class(kind.types[0]), node.subscribe_side)
        self.feed = AidFeed(kind)
        self.is_used = False
        self._type_names = kind.types
        self._on_reading_frame = on_new_frame
        self._malformed = 0
        start = Outcome(AidReport(0, 0, "", ""), 0)
        self._history = {key: deque([start], maxlen=_REPORTS_REMEMBERED) for key in kind.keywords}

    def connect(self) -> None:
        """DDS allows a node one type on a topic, so of several, wait to see the publisher's."""
        if self._is_listening:
            return
        names = self._type_names
        if len(names) > 1:
            names = tuple(name for name in self._published_types() if name in names)
        if names:
            self._message_type, self._type_names = message_class(names[0]), names[:1]
            self.listen(self._put, partial(read_message, names[0]))

    def _published_types(self) -> list[str]:
        return sorted(
            {one.topic_type for one in self._node.get_publishers_info_by_topic(self.name)}
        )

    def _put(self, stamp_ns: int, _arrival_s: float, reading: Reading) -> None:
        if self.is_used:
            before = self.feed.frame
            self.feed.put(stamp_ns, reading)
            if reading.frame != before:
                self._on_reading_frame()

    def _could_replace(self, name: str) -> bool:
        return name == self.name or may_be_an_aid(name)

    def measure(self) -> None:
        super().measure()
        self.feed.put_malformed(self.unreadable - self._malformed)
        self._malformed = self.unreadable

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
            state[f"{keyword} cause"] = lately.cause
        return state

    def problems(self) -> dict[str, str]:
        name, feed = self.feed.kind.name, self.feed
        problems = {
            f"{name}_dropped": feed.drop_problem(self.name),
            f"{name}_clock": feed.clock_problem(self.name),
        }
        if self.is_silent and not problems[f"{name}_dropped"]:
            problems[f"{name}_silent"] = (
                f"Running without {feed.kind.meaning}. {self._explain_absence()}"
            )
        return problems

    def _explain_absence(self) -> str:
        published = self._published_types()
        if not published or set(published) & set(self._type_names):
            return self.explain_silence()
        cure = "remap it" if published[0] not in self.feed.kind.types else "restart this node"
        return f"{self.name} has {published[0]}, not {' or '.join(self._type_names)}; {cure}."
