"""Waiting for a driver before subscribing to it."""

from threading import Timer

from sensor_msgs.msg import Imu

from marg_fusion.nodes.common.topics import wait_for_publisher


def test_the_wait_ends_when_the_publisher_is_known(ros):
    driver = Timer(0.1, ros.node.create_publisher, (Imu, "/late_imu", 10))
    driver.start()
    wait_for_publisher(ros.node, "/late_imu", patience_s=60.0)
    known = ros.node.count_publishers("/late_imu")
    driver.join()
    assert known == 1
