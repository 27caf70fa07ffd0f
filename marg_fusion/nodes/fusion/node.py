"""Fuse imu/data_raw and imu/mag into an orientation on imu/data and /tf.

    fusion_node --ros-args -p filter:=madgwick -r imu/data_raw:=/my_imu/raw
    fusion_node --ros-args --params-file config/fusion.yaml

docs/node.md lists the topics, services and parameters.
"""

import sys
from collections.abc import Mapping, Sequence
from time import monotonic
from typing import Any

import numpy as np
from std_srvs.srv import Trigger

from marg_fusion import rotation
from marg_fusion.errors import MargFusionError, ParameterError
from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.inbox import InboxNode
from marg_fusion.nodes.common.node_parameters import NodeParameters
from marg_fusion.nodes.common.parameter_sections import ParameterSections
from marg_fusion.nodes.common.running import create_wall_timer
from marg_fusion.nodes.common.sample_clock import SampleClock
from marg_fusion.nodes.common.topics import wait_for_publisher
from marg_fusion.nodes.fusion.aid_inputs import AidInputs
from marg_fusion.nodes.fusion.bias_file import BiasFile
from marg_fusion.nodes.fusion.inputs import FusionInputs
from marg_fusion.nodes.fusion.outputs import FusionOutputs
from marg_fusion.nodes.fusion.parameters import FOREIGN, FUSION_PARAMETERS, READ_ONLY, inapplicable
from marg_fusion.nodes.fusion.sample_path import SamplePath
from marg_fusion.nodes.fusion.static_frames import StaticFrames
from marg_fusion.nodes.fusion.status import FusionStatus
from marg_fusion.pipeline.compiled import COMPILED, compiled
from marg_fusion.pipeline.configuration.frame_tree import clean_frame
from marg_fusion.pipeline.configuration.parameter_file import ALIASES, filter_arguments
from marg_fusion.pipeline.live import CALIBRATION_S, Pipeline

_DEFAULT_FRAME = "imu_link"  # REP-145
_SETTLING_PERIOD_S = 0.2
_REPORT_PERIOD_S = 1.0
_STUCK_STAMPS = (
    "The stamps are zero or do not advance, so arrival times are used (or constant_dt, if set), "
    "and consumers such as robot_localization will drop the output. Stamp each sample in the "
    "driver."
)
_IRON_DROPPED = (
    "The field does not fit the hard iron in bias_file: the iron, the magnetometer or its unit has "
    "changed, or the field is bent here. The filter starts afresh; turn the robot to find north."
)
_TURN_IGNORED = (
    "'{}' is turned against the IMU's frame, but mag_axes is set, so its readings are taken as "
    "they are. Remove mag_axes to use the static transform."
)


class FusionNode(InboxNode):
    def __init__(self) -> None:
        sections = ParameterSections(sys.argv)
        super().__init__(sections.node_name("fusion_node"), allow_undeclared_parameters=True)
        self._settings = NodeParameters(
            self, FUSION_PARAMETERS, self._configure, read_only=READ_ONLY, aliases=ALIASES
        )
        values = self._settings.values
        self._pipeline = Pipeline(**filter_arguments(values))
        self._sample_clock = compiled(SampleClock)()
        self._path = compiled(SamplePath)(self._pipeline, self._sample_clock, self._note_frame)
        self._inputs = FusionInputs(self, self._path.fuse, self._reconfigure)
        self._aids = AidInputs(self, self._pipeline, self._reconfigure)
        self._bias_file = BiasFile(values["bias_file"]) if values["bias_file"] else None
        self._static_frames = StaticFrames(self, self._reconfigure)
        self._status = FusionStatus(self, self._pipeline, self._inputs, self._aids)
        self._outputs = FusionOutputs(
            self, self._pipeline, self._path, self._static_frames, values["publish_debug_topics"]
        )
        if self._outputs.imu.topic_name == self._inputs.imu.name:
            raise MargFusionError(
                f"input and output are both {self._inputs.imu.name}; remap imu/data elsewhere"
            )
        self._sensor_frame = ""
        self._mag_axes_given = "mag_axes" in self._settings.given
        self._mag_turn = np.eye(3)
        self._settling = create_wall_timer(self, _SETTLING_PERIOD_S, self._settle)
        wait_for_publisher(self, self._inputs.imu.name)
        self._reconfigure()
        self._follow_use_sim_time()

        self.follow(self._inputs.pairing.is_waiting, self._on_lull)
        self._inputs.imu.listen(self._inputs.pairing.add_sample)
        self.create_service(Trigger, "~/reset", self._reset)
        self.create_service(Trigger, "~/zero_yaw", self._zero_yaw)
        self.create_service(Trigger, "~/calibrate_gyro", self._calibrate_gyro)
        create_wall_timer(self, _REPORT_PERIOD_S, self._report)
        undeclared = (*FOREIGN, *self._aids.qos_parameters(self._settings.given))
        self._setup_problems = self._settings.misspelt(ignoring=undeclared)
        self._setup_problems |= sections.problems(self.get_fully_qualified_name())
        self._introduce()

    def close(self) -> None:
        if self._bias_file and self._pipeline.started:
            self._bias_file.kept.follow(self._pipeline, self._values)
            self._bias_file.save(self._pipeline.gyro_bias, self._values)
            if self._bias_file.problem:
                self.get_logger().warning(self._bias_file.problem)

    def _on_lull(self) -> None:
        now_s = monotonic()
        self._inputs.pairing.flush(now_s)
        if not self._inputs.pairing.is_waiting():
            self._outputs.show_if_without_input(now_s)

    def _note_frame(self, data: bytes) -> None:
        self._sensor_frame = clean_frame(cdr.read_frame(data)) or _DEFAULT_FRAME
        self._reconfigure()

    def _reconfigure(self) -> None:
        self._configure(self._settings.values)

    def _configure(self, values: Mapping[str, Any]) -> None:
        """Apply all parameters. Whatever can be refused comes before anything is changed."""
        if not clean_frame(values["fixed_frame"]):
            raise ParameterError("parameter 'fixed_frame' must name a frame, such as odom")
        self._aids.prepare(values)
        body_frame, mounting_rpy, mounting_problem = self._find_mounting(values)
        values = {**values, "mounting_rpy": mounting_rpy}
        if mounting_problem:  # The IMU's frame is about to get its parent from the robot.
            values["publish_tf"] = False
        # A mounting alone makes a body that is no frame of the robot's; it is then the vehicle.
        if body_frame != self._sensor_frame or not any(mounting_rpy):
            given = self._settings.given
            values |= self._aids.mountings(self._static_frames, body_frame, values, given)
        mag_turn = self._find_mag_turn(values)
        values["mag_soft_iron"] = mag_turn @ np.reshape(values["mag_soft_iron"], (3, 3))
        if self._bias_file:
            values["initial_gyro_bias"] = self._bias_file.initial_bias(values)
            values["kalman.initial_iron"] = self._bias_file.kept.initial(values)
        self._pipeline.configure(**filter_arguments(values))

        if not np.allclose(mag_turn, self._mag_turn):  # The heading so far came from other axes.
            self._pipeline.reset()
        self._values, self._mounting_problem, self._mag_turn = values, mounting_problem, mag_turn
        self._outputs.configure(values, body_frame)
        self._inputs.configure(values)
        self._aids.configure(values)
        has_accel_topic = values["use_accel_topic"]
        self._path.complete = self._inputs.acceleration.complete if has_accel_topic else None
        self._path.hand_over_aids = self._aids.hand_over if self._aids.in_use else None
        if self._settling.is_canceled():
            self._settling.reset()

    def _find_mag_turn(self, values: Mapping[str, Any]) -> rotation.Array:
        """Return the matrix from the magnetometer's frame to the IMU's, unless mag_axes is set."""
        frame = clean_frame(self._inputs.mag.frame_id)
        turn = self._static_frames.orientation(frame, self._sensor_frame)
        if turn is None or values["mag_axes"] != "x,y,z":
            return np.eye(3)
        if self._mag_axes_given:  # Perhaps only because the user's file lists every default.
            if not np.isclose(abs(turn[0]), 1.0):
                self.get_logger().warning(_TURN_IGNORED.format(frame), once=True)
            return np.eye(3)
        return rotation.single_to_matrix(turn)

    def _find_mounting(self, values: Mapping[str, Any]) -> tuple[str, Sequence[float], str]:
        """Return the output's frame, the sensor's angles in it, and what went wrong."""
        base, sensor = clean_frame(values["base_frame"]), self._sensor_frame
        angles = values["mounting_rpy"]
        if not base or not sensor or base == sensor or any(angles):
            return base or sensor, angles, ""
        if (turn := self._static_frames.orientation(sensor, base)) is not None:
            return base, rotation.single_to_rpy(turn.tolist()), ""
        if "mounting_rpy" in self._settings.given:
            return base, angles, ""
        cause = f"no static transform links '{base}' and '{sensor}'"
        cure = "publish one, or set mounting_rpy"
        return sensor, angles, f"The output stays in '{sensor}': {cause}; {cure}."

    def _reset(self, _request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if self._bias_file:
            self._bias_file.forget()
            self._reconfigure()
        self._pipeline.reset()
        response.success, response.message = True, "The filter starts afresh at the next sample."
        return response

    def _zero_yaw(self, _request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = self._pipeline.started
        if response.success:
            self._pipeline.zero_yaw()
        response.message = "Yaw is now zero." if response.success else "There is no sample yet."
        return response

    def _calibrate_gyro(
        self, _request: Trigger.Request, response: Trigger.Response
    ) -> Trigger.Response:
        response.success, response.message = self._pipeline.started, "There is no sample yet."
        if response.success:
            self._pipeline.calibrate_gyro()
            response.message = f"Keep the sensor still for {CALIBRATION_S:g} s."
        return response

    def _settle(self) -> None:
        """What a new configuration leaves to do. Waking up for nothing would show in the CPU."""
        if not self._aids.connect() | self._outputs.tf.settle():
            self._settling.cancel()

    def _follow_use_sim_time(self) -> None:
        clock = self.get_clock()
        self._sample_clock.simulated_time = (
            (lambda: clock.now().nanoseconds / 1e9) if clock.ros_time_is_active else None
        )

    def _report(self) -> None:
        self._follow_use_sim_time()
        problems = self._setup_problems | {
            "tf": self._outputs.tf.problem,
            "mounting": self._mounting_problem,
            "stamp_stuck": _STUCK_STAMPS if self._sample_clock.is_stuck else "",
            "stamp_unit": self._sample_clock.unit_problem,
        }
        if self._bias_file:
            if self._pipeline.started:
                self._keep_learnt(self._bias_file)
            problems["bias_file"] = self._bias_file.problem
        self._status.report(self._values, self._sensor_frame, problems)

    def _keep_learnt(self, file: BiasFile) -> None:
        if file.kept.is_refuted(self._pipeline, self._values):
            self.get_logger().warning(_IRON_DROPPED)
            self._reconfigure()
            self._pipeline.reset()
            return
        file.kept.follow(self._pipeline, self._values)
        file.save_now_and_then(self._pipeline.gyro_bias, self._values)

    def _introduce(self) -> None:
        log, values = self.get_logger(), self._values
        aids = (topic.name for topic in self._aids.in_use)
        inputs = " and ".join([*self._inputs.names_in_use(values), *aids])
        log.info(f"Fusing {inputs} into {self._outputs.imu.topic_name} with {values['filter']}")
        if warning := inapplicable(self._settings.given, values["filter"]):
            log.warning(warning)
        if not COMPILED:
            log.warning(
                "The filters run uncompiled, which costs more CPU. Install Cython and a C "
                "compiler, and build the package again."
            )
