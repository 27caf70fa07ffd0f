"""Hold a replay back until those that were started with it are listening."""

import time

from rclpy.node import Node

_OUTPUT = "imu/data"
_WATCHED = ("imu/data_raw", _OUTPUT, "imu/markers", "/tf")
_QUIET_S = 2.0  # They must find the publishers too, and best effort resends nothing.
_LONGEST_S = 10.0  # On a busy robot, nodes come and go for ever.
_POLL_S = 0.05


def wait_for_listeners(node: Node, count: int = 0) -> None:
    """Wait for `count` subscribers to imu/data, and then until no node or listener is new."""
    topics = {topic: node.resolve_topic_name(topic) for topic in _WATCHED}
    while node.count_subscribers(topics[_OUTPUT]) < count:
        time.sleep(_POLL_S)
    start_s = changed_s = time.monotonic()
    known = None
    while (now_s := time.monotonic()) < min(changed_s + _QUIET_S, start_s + _LONGEST_S):
        graph = (len(node.get_node_names()), *map(node.count_subscribers, topics.values()))
        if graph != known:
            known, changed_s = graph, now_s
        time.sleep(_POLL_S)
