"""Publish a recording on imu/data_raw and imu/mag, as a driver would.

Any aids that are switched on go to odom, gnss/velocity and gnss/heading.
It starts once something subscribes. For example, beside a running fusion_node:

    marg-fusion replay walk.csv --speed 5
    marg-fusion replay walk.csv --loop --clock --ros-args -r __ns:=/robot
"""

import argparse
import time

from marg_fusion.cli.common import inputs
from marg_fusion.errors import InputError
from marg_fusion.nodes.main import import_with_ros, until_stopped
from marg_fusion.parameters import Parameter

_SPEED = Parameter("--speed", 1.0, "multiple of real time", low=0.001, high=1000.0)
_SUBSCRIBERS = Parameter("--subscribers", 1, "how many to wait for", low=0, high=1000)
_LISTENERS = Parameter("--listeners", 0, "likewise, of imu/data", low=0, high=1000)
_LINGER_S = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options] recording"
    inputs.add_input_arguments(parser, aids=True)
    for option in (_SPEED, _SUBSCRIBERS, _LISTENERS):
        parser.add_argument(
            option.name,
            type=type(option.default),
            default=option.default,
            help=f"{option.meaning} (default: %(default)s)",
        )
    parser.add_argument("--loop", action="store_true", help="rewind at the end, until stopped")
    parser.add_argument("--clock", action="store_true", help="publish /clock, for use_sim_time")
    parser.add_argument(
        "--keep-stamps", action="store_true", help="use the recorded times; else start from now"
    )
    parser.add_argument("--frame-id", default="", help="(default: the bag's, or imu_link)")
    add_ros_arguments(parser)


def add_ros_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ros-args", nargs=argparse.REMAINDER, default=[], help="remappings and so on; put it last"
    )


def run(arguments: argparse.Namespace) -> None:
    speed = _SPEED.check(arguments.speed)
    subscribers = _SUBSCRIBERS.check(arguments.subscribers)
    listeners = _LISTENERS.check(arguments.listeners)
    playing = import_with_ros("tools.player")
    recording = inputs.load_recording(arguments)
    times_ns = recording.exact_stamps_ns()
    if times_ns.min() == times_ns.max():
        if recording.received_ns is None:
            raise InputError(f"time stands still in {arguments.recording}; give its --rate")
        times_ns = recording.received_ns

    with until_stopped(), playing.Probe.start("replay", arguments.ros_args) as probe:
        player = playing.Player(probe.node, with_clock=arguments.clock)
        player.aids = playing.AidPlayer(probe.node, recording)
        others = f", and {listeners} to imu/data" * bool(listeners)
        print(f"Waiting for a subscriber to {player.imu.topic_name}{others}", flush=True)
        player.wait_for_subscribers(subscribers, listeners)
        start_ns = None if arguments.keep_stamps else time.time_ns()
        while True:
            samples = playing.pack_recording(recording, start_ns, arguments.frame_id)
            print(f"Published {player.play(samples, speed, times_ns)} samples", flush=True)
            if not arguments.loop:
                break
        time.sleep(_LINGER_S)  # Subscribers drop what is still on its way from a vanished node.
