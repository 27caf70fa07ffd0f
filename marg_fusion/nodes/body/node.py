"""Track a skeleton from one IMU on each segment, and publish its frames on /tf.

    body_node --ros-args -p height:=1.68 -p calibration_file:=me.yaml
    body_node --ros-args -p skeleton:=my_arm.yaml -r __ns:=/alice

To calibrate, hold the pose for two seconds and call ~/calibrate; then lean forward and call
~/calibrate_forward. docs/body.md lists the topics, services and parameters.
"""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from time import monotonic
from typing import Any

from rclpy.node import Node
from std_srvs.srv import Trigger

from marg_fusion.body.live import LiveBody
from marg_fusion.body.mountings import Calibration, read_calibration, write_calibration
from marg_fusion.body.skeleton import Segment
from marg_fusion.body.skeleton_file import read_skeleton
from marg_fusion.errors import MargFusionError
from marg_fusion.nodes.body.outputs import BodyOutputs
from marg_fusion.nodes.body.parameters import BODY_PARAMETERS, READ_ONLY, SIZES
from marg_fusion.nodes.body.sensor_input import BodyInput, Timeline
from marg_fusion.nodes.body.status import BodyStatus
from marg_fusion.nodes.common.node_parameters import NodeParameters
from marg_fusion.nodes.common.parameter_sections import ParameterSections
from marg_fusion.nodes.common.running import create_wall_timer

_REPORT_PERIOD_S = 1.0


class BodyNode(Node):
    def __init__(self) -> None:
        super().__init__("body_node", allow_undeclared_parameters=True)
        self._settings = NodeParameters(self, BODY_PARAMETERS, self._configure, read_only=READ_ONLY)
        values = self._settings.values
        skeleton = read_skeleton(values["skeleton"], **{k: values[k] for k in SIZES if values[k]})
        self._file = _calibration_path(values["calibration_file"])
        is_saved = self._file is not None and self._file.exists()
        mountings = read_calibration(self._file, skeleton) if self._file and is_saved else {}
        self._body = LiveBody(skeleton, mountings, values)
        self._outputs = BodyOutputs(self, skeleton)
        self._outputs.configure(values)
        self._timeline = Timeline()
        self._inputs = [
            BodyInput(self, segment, sensor, self._timeline, self._mag_wait_s(segment))
            for segment, sensor in zip(skeleton.tracked, self._body.sensors, strict=True)
        ]
        self._status = BodyStatus(self, self._body, self._inputs)

        self._serve("~/calibrate", self._calibrate)
        self._serve("~/calibrate_forward", self._calibrate_forward)
        self._serve("~/align_headings", self._align_headings)
        create_wall_timer(self, 1.0 / values["rate"], self._tick)
        create_wall_timer(self, _REPORT_PERIOD_S, lambda: self._status.report(self._problems))
        self._problems = self._settings.misspelt()
        self._problems |= ParameterSections(sys.argv).problems(self.get_fully_qualified_name())
        self.get_logger().info(
            f"Tracking {len(skeleton.segments)} segments of {values['skeleton']} with "
            f"{len(self._inputs)} sensors" + f", calibrated by {self._file}" * is_saved
        )

    def _mag_wait_s(self, segment: Segment) -> float | None:
        values = {**self._settings.values, **segment.parameters}
        return values["mag_wait"] if segment.mag and values["use_mag"] else None

    def _configure(self, values: Mapping[str, Any]) -> None:
        self._outputs.configure(values)
        self._body.configure(values)

    def _tick(self) -> None:
        now_s = monotonic()
        for one in self._inputs:
            one.pairing.flush(now_s)
        if pose := self._body.tick(now_s):
            t, joints = pose
            self._outputs.publish(self._timeline.stamp_ns(t), joints, self._body.present, now_s)
        else:
            self._outputs.show(self._body.present, now_s)

    def _serve(self, name: str, action: Callable[[], str]) -> None:
        def answer(_request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            try:
                response.message, response.success = action(), True
            except MargFusionError as error:
                response.message = f"Refused: {error}."
            self.get_logger().info(response.message)
            return response

        self.create_service(Trigger, name, answer)

    def _calibrate(self) -> str:
        result = self._body.calibrate(self._settings.values["pose"])
        return self._keep(result, "The pose is taken; now lean forward and call calibrate_forward.")

    def _calibrate_forward(self) -> str:
        return self._keep(self._body.calibrate_forward(), "The forward direction is taken.")

    def _align_headings(self) -> str:
        notes = self._body.align(self._settings.values["pose"])
        return " ".join(["The headings are aligned at the pose.", *notes])

    def _keep(self, result: Calibration, news: str) -> str:
        saving = "Set calibration_file to keep it."
        if self._file:
            try:
                write_calibration(self._file, result.mountings)
                saving, self._problems["calibration_file"] = f"Saved in {self._file}.", ""
            except MargFusionError as error:
                saving = self._problems["calibration_file"] = f"In use, but not saved: {error}."
        return " ".join([news, *result.notes, saving])


def _calibration_path(text: str) -> Path | None:
    path = Path(text).expanduser()
    if text and not path.parent.is_dir():
        raise MargFusionError(f"calibration_file: create the folder {path.parent} first")
    return path if text else None
