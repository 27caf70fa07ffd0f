"""Broadcast the orientation on /tf, unless that would break the robot's tree of frames."""

import time
from collections import deque
from collections.abc import Mapping
from typing import Any

from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.topics import advertise
from marg_fusion.nodes.fusion.packers import TransformPacker
from marg_fusion.nodes.fusion.sample_path import SamplePath
from marg_fusion.nodes.fusion.static_frames import StaticFrames
from marg_fusion.pipeline.compiled import compiled
from marg_fusion.pipeline.configuration.frame_tree import clean_frame

_DEPTH = 2000  # Holds the transforms of start-up, which go out at once.
_IN_FLIGHT_S = 0.5  # Time for listeners to take the last transform that was sent.


class TfOutput:
    def __init__(self, node: Node, static_frames: StaticFrames, path: SamplePath) -> None:
        self._path = path
        self.problem = ""
        self._static_frames = static_frames
        self._publisher = advertise(node, TFMessage, "/tf", depth=_DEPTH)
        self._frames = b""  # Empty while nothing is to be broadcast.
        self._child = ""
        self._is_reversed = False
        # Until the static transforms are known, nobody can tell whether ours is safe to send.
        self._held: deque[bytes] | None = deque(maxlen=_DEPTH)
        self._former_children: dict[str, float] = {}  # With the time their broadcast ended.

    def configure(self, values: Mapping[str, Any], body_frame: str) -> None:
        parent, child = clean_frame(values["fixed_frame"]), body_frame
        self._is_reversed = values["reverse_tf"]
        if self._is_reversed:
            parent, child = child, parent
        is_wanted = values["publish_tf"] and bool(body_frame)
        self.problem = self._conflict(parent, child) if is_wanted else ""
        frames = cdr.pack_frame_pair(parent, child) if is_wanted and not self.problem else b""
        if frames != self._frames and self._held:
            self._held.clear()
        if frames != self._frames and self._frames and self._held is None:
            self._former_children[self._child] = time.monotonic()
        self._frames, self._child = frames, child
        model = cdr.pack_transforms(cdr.pack_stamp(0), [(frames, (0.0,) * 7)])
        self._packer = compiled(TransformPacker)(model, self._is_reversed)
        self.follow_audience()

    def follow_audience(self) -> None:
        """Have the samples' transforms made only while someone may hear them."""
        send = None
        if self._frames and self._held is not None:
            send = self._held.append
        elif self._frames and self._publisher.get_subscription_count():
            send = self._publisher.handle.publish_raw
        self._path.set_transform(self._packer, send)

    def settle(self) -> bool:
        """Call it a few times a second, for as long as it says that there is more to do."""
        self._release_if_safe()
        self._restore_static_parents()
        return self._held is not None or bool(self._former_children)

    def _release_if_safe(self) -> None:
        if self._held is not None and self._static_frames.has_heard_everyone():
            held, self._held = self._held, None
            for message in held:
                self._publisher.publish(message)
            self.follow_audience()

    def _restore_static_parents(self) -> None:
        """Mend the tree if a frame's static parent became known only after we had given it one.

        tf2 keeps the parent that it heard last, and a static transform is sent just once.
        """
        for child, ended_s in list(self._former_children.items()):
            if time.monotonic() - ended_s > _IN_FLIGHT_S:
                del self._former_children[child]
                if self._static_frames.ancestors(child):
                    self._static_frames.repeat(child)

    def _conflict(self, parent: str, child: str) -> str:
        if ancestors := self._static_frames.ancestors(child):
            cure = (
                "choose another fixed_frame"
                if self._is_reversed
                else f"set base_frame to '{ancestors[-1]}', or reverse_tf to true"
            )
            return (
                f"No transform is broadcast, because '{child}' already has the static parent "
                f"'{ancestors[0]}'. Set publish_tf to false, or {cure}."
            )
        if child == parent or child in self._static_frames.ancestors(parent):
            return (
                f"No transform is broadcast, because '{parent}' -> '{child}' would close a loop. "
                "Set publish_tf to false, or choose another fixed_frame."
            )
        return ""
