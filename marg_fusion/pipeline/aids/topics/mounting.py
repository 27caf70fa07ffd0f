"""How the aids' frames lie in the output's body frame, by the static transforms."""

from collections.abc import Iterable, Mapping
from typing import Any

from marg_fusion import rotation
from marg_fusion.pipeline.aids.topics.feed import AidFeed
from marg_fusion.pipeline.aids.topics.kinds import HEADING, ODOM
from marg_fusion.pipeline.configuration.frame_tree import FrameTree, clean_frame


def aid_mountings(
    feeds: Iterable[AidFeed],
    tree: FrameTree,
    body_frame: str,
    values: Mapping[str, Any],
) -> dict[str, Any]:
    """Values for `wheels_rpy` and `heading_offset`, where those are zero in `values`."""
    found: dict[str, Any] = {}
    for feed in feeds:
        turn = tree.orientation(clean_frame(feed.frame), body_frame) if body_frame else None
        if turn is None:
            continue
        if feed.kind is ODOM and not any(values.get("wheels_rpy", ())):
            found["wheels_rpy"] = rotation.single_to_rpy(turn.tolist())
        if feed.kind is HEADING and not values.get("heading_offset"):
            # About the antennas' z axis, which is up even if the body's is not.
            found["heading_offset"] = -rotation.single_to_rpy(rotation.conjugate(turn).tolist())[2]
    return found
