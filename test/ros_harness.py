"""What the node tests share: a probe that also starts processes, and helpers around it."""

import importlib
import os
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TransformStamped
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from marg_fusion.errors import MargFusionError
from marg_fusion.nodes.tools.player import Player, pack_recording
from marg_fusion.nodes.tools.probe import Probe
from marg_fusion.nodes.tools.sandbox import Process, node_command

ROOT = Path(__file__).resolve().parents[1]
START_NS = 1_700_000_000 * 10**9


class Harness(Probe):
    """The `ros` fixture. Whatever it starts is stopped when the test ends."""

    def prepare(self, cleanup: ExitStack, folder: Path):
        self._cleanup, self._folder = cleanup, folder
        self._processes = []
        self._static_publisher = None
        self._static_transforms = []
        self.diagnostics = self.listen(DiagnosticArray, "/diagnostics")
        self.check = self._fail_if_one_crashed

    def run(self, *command, environment=None) -> Process:
        process = self._cleanup.enter_context(Process(list(map(str, command)), environment))
        self._cleanup.callback(lambda: print(process.output))  # Shown if the test fails.
        self._processes.append(process)
        return process

    def start_node(self, executable, parameters=None, *ros_arguments) -> Process:
        """Start one of our nodes. Follow with `connect("/its_name")` before publishing."""
        if parameters:
            file = self._folder / f"parameters_{len(self._processes)}.yaml"
            file.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
            ros_arguments += ("--params-file", str(file))
        return self.run(*node_command(executable, *ros_arguments))

    def ros2(self, *words, environment=None) -> Process:
        """Run the ros2 command. Skips where the package of its verb is absent."""
        require(f"ros2{words[0]}")
        program = "import sys; from ros2cli.cli import main; sys.exit(main())"
        return self.run(sys.executable, "-c", program, *words, environment=environment)

    def launch(self, file, **arguments) -> Process:
        """Launch one of the checkout's files by name, or any by Path. Skips without launch."""
        require("launch_ros", "ros2launch")
        prefix = self._folder / "prefix"
        if not prefix.exists():
            _install_checkout(prefix)
        return self.ros2(
            *("launch", "--noninteractive", *["marg_fusion"] * isinstance(file, str), file),
            *(f"{name}:={value}" for name, value in arguments.items()),
            environment={
                "AMENT_PREFIX_PATH": f"{prefix}:{os.environ.get('AMENT_PREFIX_PATH', sys.prefix)}"
            },
        )

    def wait_for_exit(self, process: Process) -> int:
        self._processes.remove(process)
        self.wait_until(lambda: process.popen.poll() is not None, "the process to end")
        return process.popen.returncode

    def wait_for_log(self, process: Process, text: str):
        self.wait_until(lambda: text in process.output, f"{text!r} in the log")

    def wait_for_status(self, condition=lambda values: True, node=""):
        """Return, as a dict, the values of the next /diagnostics status that meets `condition`."""
        self.diagnostics.clear()

        def matching():
            while self.diagnostics:
                for status in self.diagnostics.pop(0).status:
                    values = {entry.key: entry.value for entry in status.values}
                    values |= {"level": status.level, "message": status.message}
                    if status.name.startswith(node) and condition(values):
                        return values

        return self.wait_until(matching, "a diagnostic")

    def wait_for_problem(self, key: str, node="") -> str:
        name = f"problem: {key}"
        return self.wait_for_status(lambda values: name in values, node)[name]

    def set_parameter(self, node, name, value):
        """Return the node's verdict, with `successful` and `reason`."""
        change = Parameter(name, value=value).to_parameter_msg()
        return self.call(SetParameters, f"{node}/set_parameters", parameters=[change]).results[0]

    def get_parameter(self, node, name):
        answer = self.call(GetParameters, f"{node}/get_parameters", names=[name])
        return parameter_value_to_python(answer.values[0])

    def publish_static(self, parent, child, orientation=(1.0, 0.0, 0.0, 0.0)):
        if self._static_publisher is None:
            qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self._static_publisher = self.node.create_publisher(TFMessage, "/tf_static", qos)
        transform = TransformStamped(child_frame_id=child)
        transform.header.frame_id = parent
        turn = transform.transform.rotation
        turn.w, turn.x, turn.y, turn.z = map(float, orientation)
        self._static_transforms.append(transform)
        self._static_publisher.publish(TFMessage(transforms=self._static_transforms))

    def _fail_if_one_crashed(self):
        for process in self._processes:
            if process.popen.poll():
                raise MargFusionError(f"a process ended with an error:\n{process.output}")


class Fusion:
    """The test's side of a fusion_node: its inputs, and its imu/data in `outputs`."""

    def __init__(self, ros: Harness, namespace=""):
        self.ros = ros
        self.player = Player(ros.node, namespace)
        self.outputs = ros.listen(Imu, f"{namespace}imu/data")

    def start(self, parameters=None, *ros_arguments, name="/fusion_node"):
        self.name = name
        self.process = self.ros.start_node("fusion_node", parameters, *ros_arguments)
        self.ros.connect(name)

    def send(self, samples):
        """Publish packed samples, and return the node's answers to them."""
        before = len(self.outputs)
        self.player.play_in_step(samples, self.ros, self.outputs)
        return self.outputs[before:]

    def play(self, recording, start_s=0.0, frame_id=""):
        return self.send(pack_recording(recording, START_NS + round(start_s * 1e9), frame_id))

    def set(self, **changes):
        for name, value in changes.items():
            verdict = self.ros.set_parameter(self.name, name, value)
            assert verdict.successful, verdict.reason


def require(*modules):
    for module in modules:
        try:
            importlib.import_module(module)
        except ImportError:
            pytest.skip(f"needs {module} from a ROS 2 installation")


def stamp_ns(message) -> int:
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def wxyz(quaternion):
    return np.array([quaternion.w, quaternion.x, quaternion.y, quaternion.z])


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def orientations(messages):
    return np.array([wxyz(message.orientation) for message in messages])


def _install_checkout(prefix: Path):
    """Lay the checkout out as colcon would install it, without the wait for a build."""
    index = prefix / "share/ament_index/resource_index/packages"
    index.mkdir(parents=True)
    (index / "marg_fusion").touch()
    for name in ("launch", "config", "rviz"):
        shutil.copytree(ROOT / name, prefix / "share/marg_fusion" / name)
    scripts = prefix / "lib/marg_fusion"
    scripts.mkdir(parents=True)
    entry_points = {"marg-fusion": ("cli", "main")}
    entry_points |= {n: ("nodes", n) for n in ("fusion_node", "serial_bridge", "body_node")}
    for name, (package, function) in entry_points.items():
        (scripts / name).write_text(
            f"#!{sys.executable}\nimport sys\nsys.path.insert(0, {str(ROOT)!r})\n"
            f"from marg_fusion.{package}.main import {function}\nsys.exit({function}())\n"
        )
        (scripts / name).chmod(0o755)
