"""The yardstick for benchmarks.node: the least that a Python node can do with these two topics.

It waits for the IMU, takes the bytes of both, and publishes the IMU's again.
"""

from contextlib import suppress

import rclpy
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Imu, MagneticField


def relay(node: Node) -> None:
    qos = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
    publish = node.create_publisher(Imu, "imu/data", 100).handle.publish_raw
    imu = node.create_subscription(Imu, "imu/data_raw", print, qos).handle
    mag = node.create_subscription(MagneticField, "imu/mag", print, qos).handle
    wait_set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, node.context.handle)
    while True:
        wait_set.clear_entities()
        wait_set.add_subscription(imu)
        wait_set.wait(200_000_000)
        while mag.take_message(MagneticField, True):
            pass
        if message := imu.take_message(Imu, True):
            publish(message[0])


if __name__ == "__main__":
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    with suppress(KeyboardInterrupt):
        relay(Node("relay"))
