"""What fusion_node says about its input on /diagnostics."""

import math
from collections.abc import Mapping
from typing import Any

from rclpy.node import Node

from marg_fusion.nodes.common.diagnostics import Diagnostics
from marg_fusion.nodes.fusion.aid_inputs import AidInputs
from marg_fusion.nodes.fusion.inputs import FusionInputs
from marg_fusion.pipeline.compiled import COMPILED
from marg_fusion.pipeline.live import Pipeline

IMU_PUBLISHERS = "imu publishers"
_ERRORS = ("imu_silent", "accel_silent")
_NO_CLOCK = (
    "use_sim_time is set, and neither /clock nor {} has come yet. Start the bag with --clock, or "
    "the simulator."
)
_NO_ACCELERATION = (
    "If the accelerometer has a topic of its own, set use_accel_topic and remap imu/accel to it."
)
_DROPPED = ("bad_gyro", "bad_accel", "bad_mag", "gyro_spike", "accel_spike")


class FusionStatus:
    def __init__(
        self, node: Node, pipeline: Pipeline, inputs: FusionInputs, aids: AidInputs
    ) -> None:
        self._aids = aids
        self._inputs = inputs
        self._pipeline = pipeline
        self._diagnostics = Diagnostics(node, "orientation")
        self._counts: dict[str, int] = {}
        self._unreadable = 0

    def report(self, values: Mapping[str, Any], frame: str, problems: Mapping[str, str]) -> None:
        """Publish the state of the input, along with the node's own `problems`."""
        imu, mag = self._inputs.imu, self._inputs.mag
        for topic in self._inputs.topics:
            topic.measure()
        found = self._findings()
        found |= self._input_problems(values, found)
        found |= {key: text for key, text in problems.items() if text}
        aid_state, aid_problems = self._aids.report()
        if "no_clock" not in found or "aids_ignored" in aid_problems:  # Else nothing has begun.
            found |= aid_problems
        pipeline, counts, iron = self._pipeline, self._counts, self._pipeline.mag_iron
        dropped = sum(counts.get(key, 0) for key in _DROPPED)
        state = {
            "filter": values["filter"],
            "kernels compiled": COMPILED,
            "imu rate (Hz)": round(imu.rate_hz, 1),
            "mag rate (Hz)": round(mag.rate_hz, 1),
            IMU_PUBLISHERS: imu.count_publishers(),
            "clock paused": imu.is_paused,
            "imu messages": imu.count,
            "mag messages": mag.count,
            "gaps": counts.get("gap", 0),
            "dropped readings": dropped + self._unreadable,
            "weightless samples": pipeline._weightless_samples(),
            "at rest": pipeline.at_rest,
            "heading source": pipeline.heading_source,
            "field disturbed": pipeline.field_disturbed,
            "field state": pipeline.field_state,
            "hard iron": "unknown" if iron is None else " ".join(f"{part:.4g}" for part in iron),
            "clipped samples": counts.get("gyro_clipped", 0),
            "gyro bias (rad/s)": " ".join(f"{part:.5f}" for part in pipeline.outputs()[1]),
        }
        self._diagnostics.report(found, state | aid_state, hardware_id=frame, errors=_ERRORS)

    def _findings(self) -> dict[str, str]:
        """The recent ones, and any that a fast replay has swept past since the last report."""
        recent = {finding.key for finding in self._pipeline.findings()}
        ever = self._pipeline.findings(math.inf)
        before, self._counts = self._counts, {finding.key: finding.count for finding in ever}
        return {f.key: f.message for f in ever if f.key in recent or f.count != before.get(f.key)}

    def _input_problems(
        self, values: Mapping[str, Any], found: Mapping[str, str]
    ) -> dict[str, str]:
        imu, mag, accel = self._inputs.imu, self._inputs.mag, self._inputs.accel
        problems = {}
        if imu.is_silent and imu.awaits_clock:
            problems["no_clock"] = _NO_CLOCK.format(imu.name)
        elif imu.is_silent:
            problems["imu_silent"] = imu.explain_silence()
        elif imu.count:
            if values["use_mag"] and (mag.is_silent or ("mag_silent" in found and not mag.rate_hz)):
                problems["mag_silent"] = (
                    "Running without the magnetometer, so heading will drift; if there is none, "
                    f"set use_mag to false. {mag.explain_silence()}"
                )
            if values["use_accel_topic"]:
                if accel.is_silent:
                    problems["accel_silent"] = f"Tilt is not measured. {accel.explain_silence()}"
            elif "bad_accel" in found and not self._pipeline.started:
                problems["bad_accel"] = f"{found['bad_accel']} {_NO_ACCELERATION}"
        before, self._unreadable = self._unreadable, sum(t.unreadable for t in self._inputs.topics)
        if self._unreadable > before:
            problems["unreadable"] = "Messages were dropped: they are cut short. Check the sender."
        return problems
