"""Resume a paused 'ros2 bag play' once fusion_node can hear it, and is itself heard.

The arguments are the IMU's topic, and how many must listen to imu/data.
"""

import math
import sys

from diagnostic_msgs.msg import DiagnosticArray

from marg_fusion.nodes.fusion.status import IMU_PUBLISHERS
from marg_fusion.nodes.main import until_stopped
from marg_fusion.nodes.tools.listeners import wait_for_listeners
from marg_fusion.nodes.tools.probe import Probe


def wait_until_heard(probe: Probe, topic: str) -> None:
    """Only the node knows whether DDS has shown it the publisher, so read its diagnostics."""
    reports = probe.listen(DiagnosticArray, "/diagnostics")

    def is_heard() -> bool:
        readers = probe.node.get_subscriptions_info_by_topic(topic)
        names = {f"{one.node_namespace}/{one.node_name}".lstrip("/") for one in readers}
        statuses = [status for report in reports for status in report.status]
        reports.clear()
        return any(
            entry.key == IMU_PUBLISHERS and entry.value != "0"
            for status in statuses
            if status.name.partition(":")[0] in names
            for entry in status.values
        )

    probe.wait_until(is_heard)


def main() -> None:
    from rosbag2_interfaces.srv import Resume  # Only here, where rosbag2 must be installed.

    with until_stopped(), Probe.start("bag_starter") as probe:
        probe.timeout_s = math.inf  # If either process fails, launch ends this one.
        wait_until_heard(probe, sys.argv[1])
        wait_for_listeners(probe.node, int(sys.argv[2]))
        probe.call(Resume, "/rosbag2_player/resume")


if __name__ == "__main__":
    main()
