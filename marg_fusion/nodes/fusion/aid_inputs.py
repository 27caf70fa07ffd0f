"""The aids of fusion_node: side inputs that exist only once they have been switched on."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from marg_fusion.errors import ParameterError
from marg_fusion.nodes.common.inbox import InboxNode
from marg_fusion.nodes.common.message_types import message_class
from marg_fusion.nodes.fusion.aid_topic import AidTopic
from marg_fusion.pipeline.aids.topics.kinds import AID_KINDS, ODOM, AidKind
from marg_fusion.pipeline.aids.topics.mounting import aid_mountings
from marg_fusion.pipeline.configuration.frame_tree import FrameTree
from marg_fusion.pipeline.live import Pipeline

_IGNORED = (
    "The aids are ignored: only the filter kalman takes them, and not with stateless. Choose it, "
    "or set {} to false."
)
_TURN_IGNORED = (
    "A static transform turns an aid's frame against the output's, but {0} is set to zero, and "
    "that holds. Remove {0} to use the transform."
)


class AidInputs:
    def __init__(
        self, node: InboxNode, pipeline: Pipeline, on_new_frame: Callable[[], None]
    ) -> None:
        self.in_use: list[AidTopic] = []
        self._node, self._pipeline, self._on_new_frame = node, pipeline, on_new_frame
        self._topics: dict[AidKind, AidTopic] = {}
        self._output = node.resolve_topic_name("imu/data")
        self._ignored: list[str] = []

    def prepare(self, values: Mapping[str, Any]) -> None:
        """Refuse what cannot work. Call it before `configure`."""
        for kind in AID_KINDS:
            if values[kind.switch] and kind not in self._topics:
                message_class(kind.types[0])  # The others' packages are always installed.
                topic = AidTopic(self._node, kind, self._on_new_frame)
                if topic.name == self._output:
                    raise ParameterError(f"{kind.topic} is this node's own output; remap it")
                self._topics[kind] = topic

    def mountings(
        self, tree: FrameTree, body_frame: str, values: Mapping[str, Any], given: Collection[str]
    ) -> dict[str, Any]:
        feeds = [topic.feed for topic in self._topics.values()]
        found = aid_mountings(feeds, tree, body_frame, values)
        for name in found.keys() & given:  # Perhaps only because a file lists every default.
            if not np.allclose(found.pop(name), 0.0, atol=0.01):
                self._node.get_logger().warning(_TURN_IGNORED.format(name), once=True)
        return found

    def configure(self, values: Mapping[str, Any]) -> None:
        is_aided = self._pipeline.takes_aids
        self._ignored = [kind.switch for kind in AID_KINDS if values[kind.switch] and not is_aided]
        for kind, topic in self._topics.items():
            topic.is_used = is_aided and values[kind.switch]
            topic.feed.reader.configure(values)
            if not topic.is_used:
                topic.feed.waiting.clear()
        self.in_use = [topic for topic in self._topics.values() if topic.is_used]
        self._pipeline.expect_north(any(topic.feed.kind is not ODOM for topic in self.in_use))
        self.connect()

    def connect(self) -> bool:
        """Tell whether a publisher is still awaited; if so, call it again."""
        for topic in self.in_use:
            topic.connect()
        return not all(topic.msgtype for topic in self.in_use)

    def hand_over(self, sample_ns: int) -> None:
        """Give the pipeline what is due at the sample that it is about to get."""
        for topic in self.in_use:
            if topic.feed.waiting and (row := topic.feed.take(sample_ns)):
                self._pipeline.take_aids(*row)

    def report(self) -> tuple[dict[str, object], dict[str, str]]:
        """Values and problems for /diagnostics. Call it once a second."""
        state: dict[str, object] = {}
        problems = {"aids_ignored": _IGNORED.format(", ".join(self._ignored)) * bool(self._ignored)}
        for topic in self._topics.values():
            topic.measure()
        for topic in self.in_use:
            state |= topic.state(self._pipeline.aid_reports())
            problems |= topic.problems(self._output)
        return state, {key: text for key, text in problems.items() if text}

    def qos_parameters(self, given: Collection[str]) -> list[str]:
        """Those of the aids, which are declared only when a topic is subscribed to."""
        names = (self._node.resolve_topic_name(kind.topic) for kind in AID_KINDS)
        starts = tuple(f"qos_overrides.{name}.subscription." for name in names)
        return [name for name in given if name.startswith(starts)]
