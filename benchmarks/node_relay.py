"""The yardstick for benchmarks.node: a plain typed rclpy node that only republishes the Imu."""

from contextlib import suppress

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, MagneticField

if __name__ == "__main__":
    rclpy.init()
    node = Node("relay")
    publisher = node.create_publisher(Imu, "imu/data", 100)
    qos = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(Imu, "imu/data_raw", lambda message: publisher.publish(message), qos)
    node.create_subscription(MagneticField, "imu/mag", lambda _: None, qos)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
