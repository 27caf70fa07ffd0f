"""Tell the user what is wrong: on /diagnostics, and once in a while in the log."""

import time
from collections.abc import Collection, Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from marg_fusion import __version__
from marg_fusion.nodes.common.topics import advertise

_LOG_REPEAT_PERIOD_S = 60.0


class Diagnostics:
    """Publishes one status, named after the node."""

    def __init__(self, node: Node, subject: str) -> None:
        self._node = node
        self._name = f"{node.get_fully_qualified_name().lstrip('/')}: {subject}"
        self._publisher = advertise(node, DiagnosticArray, "/diagnostics", depth=10)
        self._logged_at_s: dict[str, float] = {}
        self._told: dict[str, str] = {}  # Logged, and true ever since.

    def report(
        self,
        problems: Mapping[str, str],
        values: Mapping[str, object],
        *,
        hardware_id: str = "",
        errors: Collection[str] = (),
    ) -> None:
        """Publish the present state.

        `problems` maps a stable key to a message with cause and cure. They are warnings, except
        those whose key is in `errors`. A problem is logged when it appears or its message changes,
        but no key more than once a minute.
        """
        self._log(problems, errors)
        if not self._publisher.get_subscription_count():
            return
        level = DiagnosticStatus.WARN if problems else DiagnosticStatus.OK
        if any(key in errors for key in problems):
            level = DiagnosticStatus.ERROR
        values = {"version": __version__, **values}
        entries = [*values.items(), *((f"problem: {key}", text) for key, text in problems.items())]
        status = DiagnosticStatus(
            level=level,
            name=self._name,
            message=" | ".join(problems.values()) or "OK",
            hardware_id=hardware_id,
            values=[KeyValue(key=key, value=_as_text(value)) for key, value in entries],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _log(self, problems: Mapping[str, str], errors: Collection[str]) -> None:
        now_s = time.monotonic()
        self._told = {key: text for key, text in self._told.items() if problems.get(key) == text}
        for key, text in problems.items():
            quiet_s = now_s - self._logged_at_s.get(key, -float("inf"))
            if key in self._told or quiet_s < _LOG_REPEAT_PERIOD_S:
                continue
            self._logged_at_s[key], self._told[key] = now_s, text
            if key in errors:
                self._node.get_logger().error(text)
            else:
                self._node.get_logger().warning(text)


def _as_text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
