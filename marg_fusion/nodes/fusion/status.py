"""What fusion_node says about its input on /diagnostics."""

import math
from collections.abc import Mapping
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import Imu, MagneticField

from marg_fusion.nodes.common.diagnostics import Diagnostics
from marg_fusion.nodes.common.input_topic import InputTopic
from marg_fusion.pipeline.compiled import COMPILED
from marg_fusion.pipeline.live import Pipeline


class FusionStatus:
    def __init__(self, node: Node, pipeline: Pipeline) -> None:
        self.imu = InputTopic(node, "imu/data_raw", Imu)
        self.mag = InputTopic(node, "imu/mag", MagneticField)
        self._pipeline = pipeline
        self._diagnostics = Diagnostics(node, "orientation")
        self._counts: dict[str, int] = {}
        self._unreadable = 0

    def report(self, values: Mapping[str, Any], frame: str, problems: Mapping[str, str]) -> None:
        """Publish the state of the input, along with the node's own `problems`."""
        self.imu.measure()
        self.mag.measure()
        found = self._findings()
        misses_mag = self.mag.is_silent or ("mag_silent" in found and not self.mag.rate_hz)
        found |= self._input_problems(values["use_mag"] and misses_mag)
        found |= {key: text for key, text in problems.items() if text}
        pipeline, counts = self._pipeline, self._counts
        dropped = sum(counts.get(key, 0) for key in ("bad_gyro", "bad_accel", "bad_mag"))
        state = {
            "filter": values["filter"],
            "kernels compiled": COMPILED,
            "imu rate (Hz)": round(self.imu.rate_hz, 1),
            "mag rate (Hz)": round(self.mag.rate_hz, 1),
            "imu messages": self.imu.count,
            "mag messages": self.mag.count,
            "gaps": counts.get("gap", 0),
            "dropped readings": dropped + self._unreadable,
            "at rest": pipeline.at_rest,
            "field disturbed": pipeline.field_disturbed,
            "clipped samples": counts.get("gyro_clipped", 0),
            "gyro bias (rad/s)": " ".join(f"{part:.5f}" for part in pipeline.outputs()[1]),
        }
        self._diagnostics.report(found, state, hardware_id=frame, errors={"imu_silent"})

    def _findings(self) -> dict[str, str]:
        """The recent ones, and any that a fast replay has swept past since the last report."""
        recent = {finding.key for finding in self._pipeline.findings()}
        ever = self._pipeline.findings(math.inf)
        before, self._counts = self._counts, {finding.key: finding.count for finding in ever}
        return {f.key: f.message for f in ever if f.key in recent or f.count != before.get(f.key)}

    def _input_problems(self, misses_mag: bool) -> dict[str, str]:
        problems = {}
        if self.imu.is_silent:
            problems["imu_silent"] = self.imu.explain_silence()
        elif misses_mag and self.imu.count:
            problems["mag_silent"] = (
                "Running without the magnetometer, so heading will drift; if there is none, set "
                f"use_mag to false. {self.mag.explain_silence()}"
            )
        before, self._unreadable = self._unreadable, self.imu.unreadable + self.mag.unreadable
        if self._unreadable > before:
            problems["unreadable"] = "Messages were dropped: they are cut short. Check the sender."
        return problems
