"""The demo's ROS side: a simulated sensor, streamed through a real fusion_node."""

import itertools
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import Vector3Stamped
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu, MagneticField
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from marg_fusion.errors import MargFusionError
from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.tools.player import PackedSample, Player, pack_recording
from marg_fusion.nodes.tools.probe import Probe
from marg_fusion.nodes.tools.sandbox import Process, node_command, private_network
from marg_fusion.recordings import Recording
from marg_fusion.recordings.bags.messages import Series
from marg_fusion.rotation import Array
from marg_fusion.simulation import motions, simulator

DURATION_S = 60
GYRO_BIAS = (0.02, -0.01, 0.015)  # rad/s
REST_S = 5.0
MAGNET_S = (30.0, 40.0)
_MAGNET_T = (20e-6, 0.0, 0.0)


class DemoRun(NamedTuple):
    orientation: Array
    gyro_bias: Array
    topics: list[Series]


def simulate_minute(minute: int = 0) -> Recording:
    """One minute of a hand-held sensor that lies still at first and meets a magnet each minute."""
    motion = motions.between(motions.hand_held(angle_rad=0.5, frequency_hz=0.15), REST_S)
    return simulator.simulate(
        lambda t: motion(t + minute * DURATION_S),
        DURATION_S,
        sensor=simulator.Sensor(gyro_bias=GYRO_BIAS),
        disturbance=simulator.field_offset(_MAGNET_T, *MAGNET_S),
        seed=minute,
    )


def stream_forever(ros_arguments: Sequence[str]) -> None:
    """Publish the simulation in real time, on the user's own ROS network."""

    def samples() -> Iterator[PackedSample]:
        start_ns = time.time_ns()
        for minute in itertools.count():
            offset_ns = minute * DURATION_S * cdr.NANOSECONDS
            yield from pack_recording(simulate_minute(minute), start_ns + offset_ns)

    with Probe.start("simulated_imu", ros_arguments) as probe:
        player = Player(probe.node)
        player.wait_for_subscribers()
        player.play(samples(), speed=1.0)


def run_through_node(recording: Recording, filter_name: str) -> DemoRun:
    samples = list(pack_recording(recording, time.time_ns()))
    types = {
        "/imu/data": Imu,
        "/imu/gyro_bias": Vector3Stamped,
        "/tf": TFMessage,
        "/imu/markers": MarkerArray,
    }
    command = node_command("fusion_node", "-p", f"filter:={filter_name}", "-p", "mag_wait:=5.0")
    with private_network(), Probe.start() as probe, Process(command) as node:

        def check_node() -> None:
            if node.popen.poll() is not None:
                raise MargFusionError(f"fusion_node ended early: {node.output.strip()}")

        probe.check = check_node
        heard = {topic: probe.listen(kind, topic, raw=True) for topic, kind in types.items()}
        player = Player(probe.node)
        probe.connect("/fusion_node")
        player.send(samples[0])
        probe.wait_for_count(heard["/tf"], 1)  # The node holds TF back while it starts.
        player.play_in_step(samples[1:], probe, heard["/tf"])
        probe.wait_for_count(heard["/imu/data"], len(samples))
        probe.wait_for_count(heard["/imu/gyro_bias"], len(samples))

    heard["/imu/data_raw"] = [sample.imu for sample in samples]
    heard["/imu/mag"] = [sample.mag for sample in samples]
    turns = [deserialize_message(data, Imu).orientation for data in heard["/imu/data"]]
    biases = [deserialize_message(data, Vector3Stamped).vector for data in heard["/imu/gyro_bias"]]
    types |= {"/imu/data_raw": Imu, "/imu/mag": MagneticField}
    return DemoRun(
        np.array([(q.w, q.x, q.y, q.z) for q in turns]),
        np.array([(b.x, b.y, b.z) for b in biases]),
        [_series(name, kind, heard[name]) for name, kind in types.items()],
    )


def _series(name: str, message_type: Any, messages: list[bytes]) -> Series:
    package = message_type.__module__.partition(".")[0]
    is_list = message_type in (TFMessage, MarkerArray)
    stamps_ns = [cdr.read_stamp(data, is_list=is_list) for data in messages]
    return Series(name, f"{package}/msg/{message_type.__name__}", stamps_ns, messages)
