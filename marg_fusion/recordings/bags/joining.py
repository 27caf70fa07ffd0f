"""Whether several bags make one recording: sensors recorded apart, or consecutive parts."""

import itertools
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path

from marg_fusion.errors import InputError
from marg_fusion.recordings.bags.bag import Bag


def check_joined(bag: Bag, paths: Sequence[Path], imu: str, topics: Collection[str]) -> None:
    """`topics` are all that will be read, and `imu` is the one whose messages are the samples."""
    # A message inside a vendor's, TOPIC:FIELD, was recorded when that was.
    spans = {topic: bag.spans_ns(topic.partition(":")[0]) for topic in topics}
    starts, ends = zip(*spans[imu].values(), strict=True)
    for topic, own in spans.items():
        for first, second in itertools.pairwise(sorted(own, key=own.__getitem__)):
            if own[second][0] < own[first][1] and topic.rpartition("/")[2] != "tf":
                raise InputError(
                    f"{first} and {second} both have {topic} over the same time, so they cannot be "
                    "joined; name one of them"
                )
        if all(end < min(starts) or start > max(ends) for start, end in own.values()):
            raise InputError(
                f"{topic} in {', '.join(map(str, own))} was not recorded at the same time as "
                f"{imu}; name bags of one recording, made by one clock"
            )
    for path in paths:
        if not any(path in own for own in spans.values()):
            warnings.warn(f"no sensor is read from {path}", stacklevel=2)
