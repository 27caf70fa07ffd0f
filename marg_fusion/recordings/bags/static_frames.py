"""What a bag's /tf_static says about the robot."""

import itertools

from marg_fusion.pipeline.configuration.frame_tree import FrameTree
from marg_fusion.recordings.bags.bag import Bag
from marg_fusion.recordings.bags.decoding import deserialize

_MESSAGES_LOOKED_AT = 5000


def read_static_frames(bag: Bag) -> FrameTree:
    tree = FrameTree()
    for name in bag.topics:
        if name.rpartition("/")[2] == "tf_static" and bag.counts[name]:
            for _, _, data in itertools.islice(bag.messages([name]), _MESSAGES_LOOKED_AT):
                for link in getattr(deserialize(bag.topics[name], data), "transforms", ()):
                    tree.add(link)
    return tree
