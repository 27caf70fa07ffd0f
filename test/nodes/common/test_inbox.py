"""The order in which an InboxNode hands over what has piled up."""

import pytest
from rclpy.serialization import deserialize_message
from std_msgs.msg import String

from marg_fusion.nodes.common.inbox import InboxNode
from marg_fusion.nodes.common.intake import Intake
from marg_fusion.pipeline.compiled import compiled

SENT = ["a1", "b1", "lead1", "lead2", "a2", "a3", "lead3", "b2", "a4", "lead4", "a5"]


@pytest.mark.parametrize("waits_for_b", [False, True])
def test_a_backlog_keeps_its_order_of_arrival(ros, waits_for_b):
    """Readings on another clock can only be paired by arrival, also after the node has stalled."""
    node, heard, stop = InboxNode("inbox"), [], []

    def hear(data):
        heard.append(deserialize_message(data, String).data)

    node.subscribe_lead(String, "lead", hear)
    node.subscribe_side(String, "a", hear)
    node.subscribe_side(String, "b", hear)
    node.follow(lambda: waits_for_b and heard[-1] == "lead3", lambda: stop.append(0))
    topics = {name: ros.node.create_publisher(String, name, 20) for name in ("lead", "a", "b")}
    ros.wait_until(lambda: all(topic.get_subscription_count() for topic in topics.values()))
    for text in SENT:
        topics[text[:-1]].publish(String(data=text))
    node.serve_inputs(stop)
    node.destroy_node()
    # Between two of the lead's messages, the sides take turns, unless one is waited for.
    assert heard == (SENT if waits_for_b else [*SENT[:7], "a4", "b2", *SENT[9:]])


@pytest.mark.parametrize("skew_ns", [-(10**12), 0, 10**12])
def test_a_side_from_another_computer_is_late_by_one_sample_at_most(skew_ns):
    """Where the order must go by the senders' clocks."""
    intake, leads, sides, heard = compiled(Intake)("source_timestamp"), [], [], []
    intake.take_lead, intake.receive_lead = lambda: leads.pop() if leads else None, heard.append
    intake.add_side(lambda: sides.pop() if sides else None, heard.append)
    intake.is_waiting = bool
    for index in range(5):
        sides.append((f"side{index}", {"source_timestamp": 10 * index + skew_ns}))
        leads.append((f"lead{index}", {"source_timestamp": 10 * index + 1}))
        intake.deliver()
    order = ("lead", "side") if skew_ns > 0 else ("side", "lead")
    assert heard == [f"{name}{index}" for index in range(5) for name in order]
