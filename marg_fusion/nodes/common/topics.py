"""Publishers and subscriptions whose QoS can be changed by `qos_overrides.*` parameters."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.subscription import Subscription

from marg_fusion.errors import MargFusionError
from marg_fusion.nodes.common.ros_arguments import without_source_locations

_OVERRIDABLE = QoSOverridingOptions(
    policy_kinds=(
        QoSPolicyKind.HISTORY,
        QoSPolicyKind.DEPTH,
        QoSPolicyKind.RELIABILITY,
        QoSPolicyKind.DURABILITY,
    )
)


def advertise(node: Node, message_type: type, topic: str, depth: int = 100) -> Publisher:
    """Create a reliable publisher, which subscribers of either reliability can hear."""
    with _explaining_overrides(topic):
        return node.create_publisher(
            message_type, topic, QoSProfile(depth=depth), qos_overriding_options=_OVERRIDABLE
        )


def subscribe_to_sensor(
    node: Node, message_type: type, topic: str, callback: Callable[[Any], None], *, raw: bool = True
) -> Subscription:
    """Create a best-effort subscription, which hears publishers of either reliability.

    The queue is deep because a dropped gyro sample is rotation lost for good.
    """
    qos = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
    with _explaining_overrides(topic):
        return node.create_subscription(
            message_type,
            topic,
            lambda message: callback(message),  # rclpy cannot read a compiled one's signature.
            qos,
            raw=raw,
            qos_overriding_options=_OVERRIDABLE,
        )


def wait_for_publisher(node: Node, topic: str, patience_s: float = 0.3) -> None:
    """Give DDS a moment to find a running driver, before subscribing to its resolved `topic`.

    A best-effort subscription drops what comes from a publisher it has yet to discover, so a
    driver that starts sending on seeing a subscriber would lose its first samples.
    """
    deadline_s = time.monotonic() + patience_s
    while not node.count_publishers(topic) and time.monotonic() < deadline_s:
        time.sleep(0.005)


@contextmanager
def _explaining_overrides(topic: str) -> Iterator[None]:
    try:
        yield
    except (ParameterException, RuntimeError, TypeError, ValueError) as error:
        raise MargFusionError(
            f"cannot use topic {topic}: {without_source_locations(error)}. qos_overrides allows "
            "reliability reliable or best_effort, durability volatile or transient_local, "
            "history keep_last or keep_all, and a positive depth"
        ) from error
