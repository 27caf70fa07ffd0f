"""Measure a still sensor's noise by its overlapping Allan deviation.

It gives five noise coefficients for each axis, and the filters' noise parameters. A minute of rest
shows white noise; bias instability and random walk take hours. One sensor will do. Examples:

    marg-fusion allan overnight.mcap --kalibr imu.yaml --plot allan.png
    marg-fusion allan overnight.mcap -o robot.yaml
"""

import argparse
import math
import textwrap
from pathlib import Path

from marg_fusion.analysis.sensor.allan import TERMS, Coefficient
from marg_fusion.analysis.sensor.kalibr import write_kalibr
from marg_fusion.analysis.sensor.noise import (
    NOISE_PARAMETERS,
    Noise,
    measure_noise,
    noise_parameters,
)
from marg_fusion.analysis.sensor.plots import plot_noise
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.cli.common import inputs, outputs, sensor_options
from marg_fusion.recordings.source import gathered

_UNITS = {
    "gyro": ("rad", "rad/s/√Hz", "rad/s", "rad/s/√s", "rad/s²"),
    "accel": ("m/s", "m/s²/√Hz", "m/s²", "m/s²/√s", "m/s³"),
    "mag": ("u·s", "u/√Hz", "u", "u/√s", "u/s"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    sensor_options.add_arguments(parser)
    parser.add_argument(
        "--kalibr", type=Path, metavar="YAML", help="write the imu.yaml that Kalibr takes"
    )


def run(arguments: argparse.Namespace) -> None:
    start = sensor_options.starting_parameters(arguments)
    with inputs.open_input(arguments, needed=()) as source:
        written = [arguments.output, arguments.plot, arguments.kalibr]
        outputs.check_outputs(written, source.files)
        outputs.check_outputs([arguments.kalibr], [arguments.params])
        topic = getattr(source, "imu_topic", "/imu0")
        readings = Readings(gathered(inputs.blocks_with_progress(source, "Reading")), start)
    with outputs.progress_bar("Averaging") as show:
        noise = measure_noise(readings, show)
    if arguments.kalibr:
        write_kalibr(arguments.kalibr, noise, topic)
    if arguments.plot:
        plot_noise(arguments.plot, noise)
    changes = noise_parameters(noise)
    figures = {"start_s": noise.start_s, "duration_s": noise.duration_s, "rate_hz": noise.rate_hz}
    sensors = {
        sensor: {"tau_s": axes[0].curve.tau_s}
        | {
            name: {term: found._asdict() for term, found in axis.coefficients.items()}
            | {"deviation": axis.curve.deviation}
            for name, axis in zip("xyz", axes, strict=True)
        }
        for sensor, axes in noise.sensors.items()
    }
    text = _text(noise)
    if left := [name for name in NOISE_PARAMETERS if name not in changes]:
        text += "\n" + textwrap.fill(f"Not shown, so left unchanged: {', '.join(left)}.", 100)
    if start.get("filter") == "wiener":
        text += "\nNoise at rest does not give wiener's parameters; `marg-fusion tune` finds them."
    if arguments.kalibr:
        text += f"\nWrote {arguments.kalibr}, for Kalibr."
    sensor_options.conclude(arguments, start, changes, figures | sensors, text)


def _text(noise: Noise) -> str:
    rows = [
        [f"{sensor} {term.replace('_', ' ')} ({unit})"]
        + [_cell(axis.coefficients[term]) for axis in axes]
        for sensor, axes in noise.sensors.items()
        for term, unit in zip(TERMS, _UNITS[sensor], strict=True)
    ]
    return (
        f"{noise.duration_s:.1f} s of rest at {noise.rate_hz:.1f} Hz.\n\n"
        f"{outputs.table(['', 'x', 'y', 'z'], rows)}\n\n"
        "(< limit): the data does not show this term."
        + " u is the magnetometer's unit."
        * ("mag" in noise.sensors)
    )


def _cell(found: Coefficient) -> str:
    if found.shown:
        return f"{found.value:.3e}"
    return "(no noise)" if math.isnan(found.value) else f"(< {found.value:.1e})"
