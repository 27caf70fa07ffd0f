"""Find what is wrong with a sensor, and the parameters that fix it.

It checks rates, gaps, stamps, units, bias, clipping, and the magnetometer's axes, delay and need of
calibration. Leave the sensor still for five seconds, then turn it about all three axes. On a
wheeled robot, record the odometry too and drive curves, which also shows the mounting. Examples:

    marg-fusion doctor turning.mcap -o imu.yaml
    marg-fusion doctor --live --duration 30 --hemisphere north
"""

import argparse
import sys
import textwrap
import warnings
from contextlib import suppress
from dataclasses import replace

from marg_fusion.analysis.sensor.doctor import Diagnosis, diagnose
from marg_fusion.analysis.sensor.doctor_plot import plot_diagnosis
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.cli.common import inputs, outputs, sensor_options
from marg_fusion.cli.replay import add_ros_arguments
from marg_fusion.errors import InputError
from marg_fusion.nodes.main import import_with_ros
from marg_fusion.parameters import Parameter
from marg_fusion.pipeline.aids.topics.kinds import HEADING, ODOM
from marg_fusion.recordings import ReadOptions, Recording, open_recording

_DURATION = Parameter("--duration", 30.0, "how long to listen", "s", 1.0, 3600.0)
_LABELS = {"ok": "ok", "note": "note", "unknown": "?", "problem": "PROBLEM"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--live", action="store_true", help="listen to ROS topics instead")
    parser.add_argument(
        "--duration",
        type=float,
        metavar="S",
        help="seconds to listen (default: 30); Ctrl-C ends it",
    )
    parser.add_argument(
        "--hemisphere",
        type=str.lower,
        choices=("north", "south"),
        help="your side of the magnetic equator, which tells the field from its opposite",
    )
    sensor_options.add_arguments(parser, optional=True, aids=True)
    add_ros_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.live == (arguments.recording is not None):
        raise InputError("name a recording, or give --live to listen to ROS topics, but not both")
    if not arguments.live and (arguments.duration is not None or arguments.ros_args):
        raise InputError("--duration and --ros-args apply only with --live; leave them out")
    start = sensor_options.starting_parameters(arguments)
    readings = Readings(_listen(arguments) if arguments.live else _load(arguments), start)
    north = arguments.hemisphere and arguments.hemisphere == "north"
    with outputs.progress_bar("Checking") as show:
        found = diagnose(readings, north, show)
    if arguments.plot:
        plot_diagnosis(arguments.plot, readings, found)
    checks = {
        check.key: {"status": check.status, "message": check.message, **check.figures}
        for check in found.checks
    }
    figures = {"checks": checks, "problems": [check.key for check in found.problems]}
    sensor_options.conclude(arguments, start, found.changes, figures, _text(found))


def _load(arguments: argparse.Namespace) -> Recording:
    """With the wheels and a heading as witnesses, where there is no doubt which they are."""
    options, paths = inputs.read_options(arguments), [arguments.recording, *arguments.more_files]
    for kinds in ((ODOM, HEADING), (ODOM,)):
        wanted = [kind for kind in kinds if getattr(arguments, kind.switch) is not False]
        trial = replace(options, aids=tuple(kind.name for kind in wanted))
        with warnings.catch_warnings(), suppress(InputError):
            warnings.simplefilter("ignore")
            with open_recording(paths, trial) as source:
                there = next(source.blocks()).aids.keys()
            found = [kind.name for kind in wanted if there & {*kind.keywords}]
            options = replace(options, aids=(*options.aids, *found))
            break
    return inputs.load_recording(arguments, aids=options.aids)


def _listen(arguments: argparse.Namespace) -> Recording:
    duration_s = _DURATION.default if arguments.duration is None else arguments.duration
    duration_s = _DURATION.check(duration_s)
    topics = {"imu_topic": arguments.imu_topic, "mag_topic": arguments.mag_topic}
    if replace(inputs.read_options(arguments), aids=()) != ReadOptions(**topics, with_truth=False):
        raise InputError("of the reading options, --live takes only --imu-topic and --mag-topic")
    recorder = import_with_ros("tools.recorder")
    with recorder.Probe.start(ros_arguments=arguments.ros_args) as probe:
        listener = recorder.Recorder(probe, **topics)
        print(
            f"Listening to {' and '.join(listener.topics)} for {duration_s:g} s. Leave the sensor "
            "still for five seconds, then turn it about all three axes.",
            file=sys.stderr,
            flush=True,
        )
        with outputs.progress_bar("Listening") as show:
            recording: Recording = listener.record(duration_s, show)
    return recording


def _text(found: Diagnosis) -> str:
    lines = [
        textwrap.fill(
            check.message,
            100,
            initial_indent=f"{_LABELS[check.status]:8}{check.key:19}",
            subsequent_indent=" " * 27,
            break_on_hyphens=False,
        )
        for check in found.checks
    ]
    count = len(found.problems)
    summary = f"{count or 'No'} problem{'s' * (count != 1)} found."
    if unsolved := [check.key for check in found.problems if check.is_unsolved]:
        summary += f" No parameter is given for: {', '.join(unsolved)}."
    if unknown := [check.key for check in found.checks if check.status == "unknown"]:
        summary += f" This data cannot tell: {', '.join(unknown)}."
    return "\n".join([*lines, "", textwrap.fill(summary, 100)])
