"""Fit the magnetometer's hard and soft iron, the gyro's bias, and the accelerometer.

It makes each fit that the recording supports, and says why it refuses the others. The gyro needs
rest; the accelerometer, rest on each of six faces; the magnetometer, a drive or flight with turns.
The recording need hold only the sensor to be fitted, but a magnetometer alone needs every attitude,
or two level circles with --planar. Examples:

    marg-fusion calibrate tumbling.mcap -o imu.yaml --plot calibration.png
    marg-fusion calibrate drive.mcap --dip 65 -o imu.yaml
"""

import argparse
import math
import textwrap
from typing import Any

import numpy as np

from marg_fusion.analysis.sensor.calibration_fits import Calibration, calibrate
from marg_fusion.analysis.sensor.iron import IronFit
from marg_fusion.analysis.sensor.plots import plot_calibration
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.cli.common import inputs, outputs, sensor_options
from marg_fusion.errors import InputError
from marg_fusion.parameters import Parameter
from marg_fusion.pipeline.configuration.settings import SENSORS

_DIP = Parameter("--dip", 0.0, "the local field's angle below the horizon", "degrees", -85.0, 85.0)
_EXAMPLE_DIP_DEG = 65.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--only",
        action="append",
        choices=SENSORS,
        help="fit just this sensor, and fail if that is refused; may be repeated",
    )
    parser.add_argument("--planar", action="store_true", help="the robot only turns on the floor")
    parser.add_argument(
        "--dip",
        type=float,
        metavar="DEG",
        help=f"{_DIP.meaning}; it gives the vertical offset, which level turns do not show",
    )
    sensor_options.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    dip_rad = None if arguments.dip is None else math.radians(_DIP.check(arguments.dip))
    required = {*(arguments.only or ()), *["mag"] * (arguments.planar or dip_rad is not None)}
    possible = ("gyro", "mag") if arguments.planar else SENSORS
    sensors = required if arguments.only else possible
    start = sensor_options.starting_parameters(arguments)
    needed = tuple(sensor for sensor in SENSORS if sensor in required)
    readings = Readings(inputs.load_recording(arguments, needed=needed, needs_time=False), start)
    with outputs.progress_bar("Fitting") as show:
        found = calibrate(readings, sensors, arguments.planar, dip_rad, show)
    if arguments.plot:
        plot_calibration(arguments.plot, found, readings, arguments.planar)
    if not (found.changes or found.mag) or required & found.refusals.keys():
        reasons = [_paragraph(sensor, reason) for sensor, reason in found.refusals.items()]
        plot = f" but the plot, {arguments.plot}, which shows what is missing" * bool(
            arguments.plot
        )
        raise InputError("\n".join([f"refused, and nothing was written{plot}.", *reasons]))
    figures, texts = _describe(found)
    texts |= {sensor: f"REFUSED: {reason}." for sensor, reason in found.refusals.items()}
    text = "\n".join(_paragraph(sensor, texts[sensor]) for sensor in SENSORS if sensor in texts)
    figures["refused"] = found.refusals
    sensor_options.conclude(arguments, start, found.changes, figures, text)


def _paragraph(sensor: str, text: str) -> str:
    return textwrap.fill(
        text, 100, initial_indent=f"{sensor:7}", subsequent_indent=" " * 7, break_on_hyphens=False
    )


def _describe(found: Calibration) -> tuple[dict[str, Any], dict[str, str]]:
    figures: dict[str, Any] = {}
    texts = {}
    fit_names = ("coverage", "residual_before", "residual_after")
    if gyro := found.gyro:
        figures["gyro"] = vars(gyro)
        bias = ", ".join(f"{rate:.3f}" for rate in np.degrees(gyro.bias))
        texts["gyro"] = (
            f"Bias {bias} °/s, ± {np.degrees(gyro.uncertainty):.3f}, from {gyro.still_s:.1f} s of "
            "rest."
        )
    if accel := found.accel:
        figures["accel"] = {name: getattr(accel, name) for name in ("poses", *fit_names)}
        texts["accel"] = (
            f"{accel.poses} poses, coverage {accel.coverage:.0%}. Residual "
            f"{accel.residual_before:.3f} m/s² before, {accel.residual_after:.3f} after."
            + " Six poses always fit; more would test the result."
            * (len(accel.after) == 6)
        )
    if mag := found.mag:
        more = ["uncertainty_deg", "strength", "hard_iron", "axis_ratio", "alignment_deg"]
        more += ["has_soft_iron", "open_dip_deg"]
        figures["mag"] = {name: getattr(mag, name) for name in (*fit_names, *more)}
        texts["mag"] = _describe_iron(mag)
    return figures, texts


def _describe_iron(mag: IronFit) -> str:
    is_level = mag.after.shape[1] == 2
    text = f"Coverage {mag.coverage:.0%} of the {'circle' if is_level else 'sphere'}. "
    if mag.hard_iron or mag.has_soft_iron:
        text += (
            f"Residual {mag.residual_before:.1%} before, {mag.residual_after:.1%} after. Direction "
            f"± {mag.uncertainty_deg:.1f}°. Hard iron is {mag.hard_iron:.0%} of the "
            f"{'level ' * is_level}field"
        )
        if mag.has_soft_iron:
            text += f", and soft iron stretches it by {mag.axis_ratio - 1:.0%}."
        else:
            text += ". The readings do not show soft iron, so that is left as it is."
        if mag.alignment_deg >= 0.1:
            text += f" Turned {mag.alignment_deg:.1f}° onto the gyro's axes."
    else:
        text += (
            f"No {'level ' * is_level}iron stands out from the field's own variation of "
            f"{mag.residual_before:.1%}, so that is left as it is."
        )
    if mag.open_dip_deg is not None:
        slopes = np.tan(np.radians([mag.open_dip_deg, _EXAMPLE_DIP_DEG]))
        text += (
            " Level turns do not show the vertical offset, which leaves the field a dip of "
            f"{mag.open_dip_deg:.0f}°. If the local dip differs, give it with --dip: were it "
            f"{_EXAMPLE_DIP_DEG:.0f}°, that would save up to {np.ptp(slopes):.1f}° of heading for "
            "each degree of tilt."
        )
    elif is_level:
        text += " The vertical offset follows from --dip."
    return text
