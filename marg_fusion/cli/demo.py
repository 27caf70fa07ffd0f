"""Stream a simulated hand-held sensor through the real fusion_node, and score the result.

Needs no hardware or display, and nothing leaves this machine. It writes a plot, and an MCAP bag of
the inputs, outputs, TF and markers.

    marg-fusion demo --filter madgwick -o out
"""

import argparse
import signal
from pathlib import Path
from typing import Any

import numpy as np

from marg_fusion import rotation
from marg_fusion.analysis.plotting import saved_figure
from marg_fusion.analysis.scoring import errors_deg, score
from marg_fusion.cli.replay import add_ros_arguments
from marg_fusion.errors import MargFusionError
from marg_fusion.filters import DEFAULT_FILTER, FILTERS
from marg_fusion.nodes.main import import_with_ros, until_stopped
from marg_fusion.recordings import Recording
from marg_fusion.recordings.bags.writer import writing_bag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--filter", choices=FILTERS, default=DEFAULT_FILTER, help="(default: %(default)s)"
    )
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("out"), help="folder (default: %(default)s)"
    )
    parser.add_argument(
        "--stream",
        action="store_true",
        help="only publish the simulated sensor, in real time on your ROS network, until stopped",
    )
    add_ros_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    demo = import_with_ros("tools.demo_run")
    if arguments.stream:
        with until_stopped():
            demo.stream_forever(arguments.ros_args)
        return
    if arguments.ros_args:
        raise MargFusionError("--ros-args applies only with --stream; leave it out")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop the node on the way out.
    arguments.output.mkdir(parents=True, exist_ok=True)
    recording = demo.simulate_minute()
    print(
        f"Streaming {demo.DURATION_S} s of a simulated sensor through fusion_node "
        f"({arguments.filter}), with a magnet near it from {demo.MAGNET_S[0]:g} to "
        f"{demo.MAGNET_S[1]:g} s",
        flush=True,
    )
    result = demo.run_through_node(recording, arguments.filter)

    error = score(result.orientation, recording.truth)
    print(f"Messages:   {len(recording.t)} in, {len(result.orientation)} out")
    print(
        f"RMS error:  {error.total_deg:.2f}° (heading {error.heading_deg:.2f}°, "
        f"inclination {error.inclination_deg:.2f}°)"
    )
    print(f"Gyro bias:  {_in_degrees(result.gyro_bias[-1])} °/s learnt")
    print(f"            {_in_degrees(demo.GYRO_BIAS)} °/s true")
    plot, bag = arguments.output / "demo.png", arguments.output / "demo.mcap"
    with saved_figure(plot, rows=3, size=(10, 8), sharex=True) as (figure, axes):
        figure.suptitle(f"fusion_node with {arguments.filter}")
        _draw(axes[:, 0], recording, result, demo)
    with writing_bag(bag) as writer:
        writer.write(*result.topics)
    print(f"Plot:       {plot}\nBag:        {bag}")


def _in_degrees(rates_rad_s: Any) -> str:
    return " ".join(f"{rate:+.3f}" for rate in np.degrees(rates_rad_s))


def _draw(panels: Any, recording: Recording, result: Any, demo: Any) -> None:
    assert recording.truth is not None
    angles, errors, biases = panels
    t, dashed = recording.t, {"color": "black", "linestyle": "--", "linewidth": 0.7}

    def angles_deg(orientation: rotation.Array) -> rotation.Array:
        return np.degrees(np.unwrap(rotation.to_rpy(orientation), axis=0))

    angles.plot(t, angles_deg(result.orientation), label=["roll", "pitch", "yaw"])
    angles.plot(t, angles_deg(recording.truth), **dashed)[0].set_label("truth")
    angles.set_ylabel("Orientation (°)")
    error_deg = errors_deg(result.orientation, recording.truth)[:, 1:]
    errors.plot(t, error_deg, label=["heading", "inclination"])
    errors.axvspan(*demo.MAGNET_S, color="0.9", label="magnet")
    errors.set_ylabel("Error (°)")
    biases.plot(t, np.degrees(result.gyro_bias), label=["x", "y", "z"])
    biases.plot(t[[0, -1]], np.degrees([demo.GYRO_BIAS] * 2), **dashed)[0].set_label("truth")
    biases.set(ylabel="Gyro bias (°/s)", xlabel="Time (s)", xlim=(0, demo.DURATION_S))
    for axes in panels:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
