"""What body_node says about its sensors on /diagnostics."""

from collections.abc import Mapping, Sequence
from time import monotonic

from rclpy.node import Node

from marg_fusion.body.live import LiveBody
from marg_fusion.body.mountings import uncalibrated
from marg_fusion.nodes.body.sensor_input import BodyInput
from marg_fusion.nodes.common.diagnostics import Diagnostics
from marg_fusion.pipeline.compiled import COMPILED

_DISCOVERY_S = 2.0  # Until then, a sensor that was never heard may just not have been found.


class BodyStatus:
    def __init__(self, node: Node, body: LiveBody, inputs: Sequence[BodyInput]) -> None:
        self._body = body
        self._inputs = inputs
        self._diagnostics = Diagnostics(node, "body")
        self._started_s = monotonic()
        self._unreadable = dict.fromkeys(inputs, 0)

    def report(self, problems: Mapping[str, str]) -> None:
        """Publish the state of the sensors, along with the node's own `problems`."""
        body, inputs = self._body, self._inputs
        for one in inputs:
            for topic in filter(None, (one.imu, one.mag)):
                topic.measure()
        sending = [one for one, is_here in zip(inputs, body.present, strict=True) if is_here]
        found = self._silences() | self._faults(sending) | dict(problems)
        if warning := uncalibrated(body.skeleton, body.mountings, [i.sensor.name for i in sending]):
            found["uncalibrated"] = f"{warning} Hold the pose, and call the calibrate service."
        found["field_disagrees"] = body.field_warning()
        state: dict[str, object] = {
            "sensors sending": f"{len(sending)} of {len(inputs)}",
            "imu messages": sum(one.imu.count for one in inputs),
            "mag messages": sum(one.mag.count for one in inputs if one.mag),
            "kernels compiled": COMPILED,
            **{f"{one.sensor.name} rate (Hz)": round(one.imu.rate_hz, 1) for one in inputs},
        }
        found = {key: text for key, text in found.items() if text}
        self._diagnostics.report(found, state, errors={"imu_silent"})

    def _silences(self) -> dict[str, str]:
        is_settled = monotonic() - self._started_s > _DISCOVERY_S
        if any(one.imu.is_paused for one in self._inputs):
            return {}
        if not self._body.present.any():
            first = self._inputs[0].imu
            waiting = first.explain_silence().partition(" Remap, as in")[0]
            cure = "The skeleton file names each sensor's topic."
            return {"imu_silent": f"No sensor is sending. {waiting} {cure}" * is_settled}
        return {
            f"{one.sensor.name} silent": (
                f"{one.sensor.name} is silent, so its joint is held. Check its link and battery, "
                f"and {one.imu.name}."
                if one.imu.count
                else f"{one.sensor.name} has sent nothing on {one.imu.name}, so it follows its "
                "parent. If it has no sensor, remove its 'imu' from the skeleton."
            )
            for one, is_here in zip(self._inputs, self._body.present, strict=True)
            if not is_here and (one.imu.count or is_settled)
        }

    def _faults(self, sending: Sequence[BodyInput]) -> dict[str, str]:
        """Each kind of fault once, with the sensors that have it."""
        sufferers: dict[tuple[str, str], list[str]] = {}
        for one in sending:
            faults = {finding.key: finding.message for finding in one.sensor.findings()}
            if one.clock.is_stuck:
                faults["stamp_stuck"] = (
                    "The stamps are zero or do not advance, so arrival times are used. Stamp each "
                    "sample in the driver."
                )
            if one.clock.unit_problem:
                faults["stamp_unit"] = one.clock.unit_problem
            if one.sensor.name in self._body.out_of_step:
                faults["out_of_step"] = (
                    "The stamps are seconds from the other sensors', so samples are matched by "
                    "arrival. Stamp all by one clock, or synchronise the machines' clocks."
                )
            unreadable = one.imu.unreadable + (one.mag.unreadable if one.mag else 0)
            if unreadable > self._unreadable[one]:
                faults["unreadable"] = "Messages cut short were dropped. Check the sender."
            self._unreadable[one] = unreadable
            for fault in faults.items():
                sufferers.setdefault(fault, []).append(one.sensor.name)
        return {key: f"{', '.join(names)}: {text}" for (key, text), names in sufferers.items()}
