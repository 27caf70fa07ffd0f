"""The static transforms of a robot, from a topic or a bag."""

from typing import Any

import numpy as np

from marg_fusion import rotation


def clean_frame(frame_id: str) -> str:
    """Drop a leading slash, a ROS 1 habit that tf2 refuses."""
    return frame_id.strip().lstrip("/")


class FrameTree:
    def __init__(self) -> None:
        self.transforms: dict[str, Any] = {}  # Each a TransformStamped, by its child frame.

    def add(self, transform: Any) -> None:
        self.transforms[clean_frame(transform.child_frame_id)] = transform

    def ancestors(self, frame: str) -> list[str]:
        """Return the frame's static parent, that one's parent, and so on."""
        found: list[str] = []
        while frame in self.transforms:
            frame = clean_frame(self.transforms[frame].header.frame_id)
            if frame in found:
                break
            found.append(frame)
        return found

    def orientation(self, frame: str, reference: str) -> rotation.Array | None:
        """Return the quaternion of `frame` in `reference`, if static transforms link the two.

        tf2_ros would give the same, but costs more to import than all the rest of the node.
        """
        chains = [[name, *self.ancestors(name)] for name in (reference, frame)]
        shared = next((name for name in chains[0] if name in chains[1]), None)
        if shared is None:
            return None
        turn = rotation.relative(*(self._composed(c[: c.index(shared)]) for c in chains))
        size = np.linalg.norm(turn)
        return turn / size if 0.0 < size < np.inf else None

    def _composed(self, children: list[str]) -> rotation.Array:
        total = rotation.IDENTITY
        for child in children:
            turn = self.transforms[child].transform.rotation
            total = rotation.multiply((turn.w, turn.x, turn.y, turn.z), total)
        return total
