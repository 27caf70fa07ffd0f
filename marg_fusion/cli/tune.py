"""Find the parameters with which a filter does best on a recording.

With ground truth, the error against it is minimised. With none, record two IMUs fixed a few
centimetres apart on one rigid body, beginning at rest; then the angle between their two estimates
is minimised (Caruso 2021). For example:

    marg-fusion tune trial.mat --filter madgwick -o tuned.yaml --plot curve.png
    marg-fusion tune left.csv --second right.csv --filter madgwick --vary gain=0:1.5
    marg-fusion tune my_bag --imu-topic /a/imu --second-topic /b/imu
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

from marg_fusion import FILTERS, create_filter
from marg_fusion.analysis import tuning
from marg_fusion.analysis.alignment_time import ClockFit
from marg_fusion.analysis.evaluation import LATENCY, run_filter
from marg_fusion.analysis.tuning_errors import PairError, TruthError
from marg_fusion.cli.common import filter_options, inputs, outputs, sensor_options, truth_options
from marg_fusion.errors import InputError, ParameterError
from marg_fusion.parameters import Parameter, unknown_parameter
from marg_fusion.pipeline.aids.topics.kinds import AID_KINDS
from marg_fusion.pipeline.configuration.parameter_file import filter_arguments
from marg_fusion.pipeline.configuration.settings import PIPELINE_PARAMETERS
from marg_fusion.recordings import Recording

_ALIKE_DEG = 3.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    sensor_options.add_output_argument(parser)
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="NAME[=LOW:HIGH]",
        help="a parameter to tune; may be repeated (default: with truth, all of the filter's "
        "numbers that are above 0 by default and not set by an option; with two IMUs, the first)",
    )
    truth_options.add_truth_arguments(parser)
    outputs.add_report_arguments(parser)
    pair = parser.add_argument_group("two joined IMUs")
    pair.add_argument("--second", type=Path, metavar="FILE", help="the other IMU's recording")
    pair.add_argument("--second-topic", metavar="TOPIC", help="its Imu topic, in either bag")
    pair.add_argument("--second-mag-topic", metavar="TOPIC", help="its magnetometer's topic")
    pair.add_argument("--second-params", type=Path, metavar="YAML", help="its own calibration")
    inputs.add_input_arguments(parser, truth=True, aids=True)
    filter_options.add_filter_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    other_inputs = arguments.truth, arguments.second, arguments.second_params
    flat = sensor_options.starting_parameters(arguments, other_inputs)
    start = filter_arguments(flat)
    create_filter(**start)  # Refuses bad parameters before a long read.
    name, is_pair = start["filter"], bool(arguments.second or arguments.second_topic)
    if start.get("stateless"):
        raise ParameterError("with stateless set, no filter runs and there is nothing to tune")
    grids = _grids(arguments, name, is_pair)

    error: PairError | TruthError
    clock: ClockFit | None
    if is_pair:
        recording, error = _pair(arguments, start)
        clock, whose, measure = error.clock, "The second IMU's", "RMS angle between the IMUs"
    else:
        recording, truth = truth_options.load_with_truth(arguments, start)
        if truth is None:
            raise InputError(
                f"{arguments.recording} has no ground truth; give --truth, or a second IMU on the "
                "same rigid body with --second or --second-topic"
            )
        error = TruthError(recording, truth, start)
        clock, whose, measure = truth.clock, "The reference's", "RMS error"
    outputs.print_findings(run_filter(recording, start).findings)

    tie_break = error.departure_deg if isinstance(error, PairError) else None
    curves = tuning.search(error, grids, start, outputs.progress, tie_break)
    best = {curve.parameter.name: curve.best for curve in curves}
    figures: dict[str, Any] = {
        "filter": name,
        "method": "rigid_constraint" if is_pair else "ground_truth",
        "clock": truth_options.clock_figures(clock),
        "before_deg": error({}),
        "best_deg": error(best),
        "parameters": {curve.parameter.name: _curve_figures(curve) for curve in curves},
    }
    if isinstance(error, PairError):
        figures |= _likeness(error, curves)
    for curve in curves:
        if curve.is_cut_short:
            warnings.warn(
                f"the best {curve.parameter.name} is at an end of the range tried; widen it with "
                f"--vary {curve.parameter.name}=LOW:HIGH",
                stacklevel=1,
            )
        if curve.parameter.name == "gain" and curve.best == 0.0:
            warnings.warn(
                "a gain of 0 follows the gyro alone, and drifts without limit; tune on a recording "
                "long enough to show that drift",
                stacklevel=1,
            )

    summary = f"{measure}: {figures['before_deg']:.2f}° before, {figures['best_deg']:.2f}° tuned"
    if arguments.plot:
        tuning.plot_curves(arguments.plot, f"{name} on {arguments.recording.name}", measure, curves)
    if arguments.output:
        tuned = {"filter": name} | {f"{name}.{key}": value for key, value in best.items()}
        comment = f"First written by marg-fusion tune, from {arguments.recording.name}"
        sensor_options.save_parameters(arguments, flat | tuned, comment)
    text = [truth_options.clock_text(whose, clock), summary, "", _table(name, curves)]
    outputs.report(arguments, figures, "\n".join(text))


def _grids(arguments: argparse.Namespace, name: str, is_pair: bool) -> dict[Parameter, list[Any]]:
    declared = {parameter.name: parameter for parameter in FILTERS[name].parameters}
    is_timed = not is_pair and arguments.align in ("frames", "none")
    grids = {}
    for text in arguments.vary:
        key, _, span = text.partition("=")
        key = key.strip().removeprefix(f"{name}.").replace("-", "_")
        if key not in declared:
            raise ParameterError(f"--vary, for {name}: {unknown_parameter(key, declared)}")
        if key == LATENCY and not is_timed:
            raise ParameterError(
                "a fitted time offset hides the latency; tune it against a truth that is on the "
                "sensor's clock, with --align frames"
            )
        try:
            low, high = map(float, span.split(":")) if span else (0.0, 0.0)
        except ValueError:
            raise ParameterError(f"--vary takes NAME or NAME=LOW:HIGH, not {text!r}") from None
        grids[declared[key]] = tuning.candidates(declared[key], (low, high) if span else None)
    if grids:
        return grids
    free = [
        parameter
        for key, parameter in declared.items()
        if isinstance(parameter.default, float)
        and parameter.default > 0.0
        and (key != LATENCY or is_timed)
        and not (
            filter_options.typed(arguments, key) or filter_options.typed(arguments, f"{name}.{key}")
        )
    ]
    if not free:
        raise ParameterError(
            f"{name} has no number left to tune; choose another --filter, or name a parameter "
            f"with --vary: {', '.join(declared)}"
        )
    return {parameter: tuning.candidates(parameter) for parameter in free[: 1 if is_pair else None]}


def _pair(arguments: argparse.Namespace, start: dict[str, Any]) -> tuple[Recording, PairError]:
    if arguments.truth:
        raise InputError("give either --truth or a second IMU, not both")
    if any(map(inputs.read_options(arguments).wants, AID_KINDS)):
        raise InputError(
            "two IMUs that follow the same aids agree whatever the parameters; give --truth, or "
            "switch the aids off, as with --use-odom false"
        )
    first = truth_options.load_without_truth(arguments)
    topics = {"imu_topic": arguments.second_topic, "mag_topic": arguments.second_mag_topic}
    changes = {key: topic for key, topic in topics.items() if topic}
    if arguments.second_topic:
        changes.setdefault("mag_topic", "")
    second = truth_options.load_without_truth(arguments, arguments.second, **changes)
    own = start
    if arguments.second_params:
        shared = {parameter.name for parameter in PIPELINE_PARAMETERS}
        given = filter_options.from_file(arguments.second_params)
        own = {key: value for key, value in start.items() if key not in shared or key == "use_mag"}
        own |= {key: value for key, value in filter_arguments(given).items() if key in shared}
    return first, PairError((first, start), (second, own), arguments.skip)


def _likeness(error: PairError, curves: list[tuning.Curve]) -> dict[str, Any]:
    shared_deg = error.shared_error_deg(curves)
    if shared_deg > _ALIKE_DEG:
        warnings.warn(
            "the two IMUs' errors are alike, so their agreement says little: within the interval, "
            f"both estimates move together by {shared_deg:.1f}°. Mount the IMUs further apart and "
            "at different angles, record for longer, or use ground truth",
            stacklevel=1,
        )
    return {"shared_error_deg": shared_deg, "errors_alike": shared_deg > _ALIKE_DEG}


def _curve_figures(curve: tuning.Curve) -> dict[str, Any]:
    return {
        "before": curve.start,
        "best": curve.best,
        "interval": curve.interval,
        "values": curve.values,
        "errors_deg": curve.errors_deg,
    }


def _table(name: str, curves: list[tuning.Curve]) -> str:
    def shown(value: Any) -> str:
        return str(value).lower() if isinstance(value, bool) else f"{value:.3g}"

    rows = [
        [
            f"{name}.{curve.parameter.name}",
            shown(curve.start),
            shown(curve.best),
            " to ".join(map(shown, curve.interval)),
            curve.parameter.unit,
        ]
        for curve in curves
    ]
    return outputs.table(["parameter", "before", "best", "within 0.5°", "unit"], rows)
