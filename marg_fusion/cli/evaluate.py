"""Run filters side by side on a recording, and score them against its ground truth.

The truth's time offset and drift, and the constant rotations between its frames and the sensor's,
are found first. Without a truth, the filters are compared with each other. For example:

    marg-fusion evaluate trial.mat --plot errors.png
    marg-fusion evaluate my_bag --truth mocap.csv --filters madgwick,wiener --json
"""

import argparse
from typing import Any

import numpy as np

from marg_fusion import FILTERS, create_filter, rotation
from marg_fusion.analysis import evaluation, evaluation_plots, scoring
from marg_fusion.cli.common import aid_options, filter_options, inputs, outputs, truth_options
from marg_fusion.pipeline.configuration.parameter_file import filter_arguments
from marg_fusion.pipeline.configuration.settings import FILTER_PARAMETER
from marg_fusion.recordings import Recording
from marg_fusion.rotation import Array

Report = tuple[dict[str, Any], str]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--filters", metavar="A,B", help="the filters to run (default: all)")
    parser.add_argument("--smooth", action="store_true", help="use later samples too")
    truth_options.add_truth_arguments(parser)
    outputs.add_report_arguments(parser)
    inputs.add_input_arguments(parser, truth=True, aids=True)
    filter_options.add_filter_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    outputs.check_outputs(
        [arguments.plot], [arguments.recording, arguments.truth, arguments.params]
    )
    listed = arguments.filters or filter_options.typed(arguments, "filter") or ",".join(FILTERS)
    names = [FILTER_PARAMETER.check(name) for name in listed.split(",")]
    flat = filter_options.given_parameters(arguments, names)
    settings = {name: filter_arguments(flat | {"filter": name}) for name in names}
    create_filter(**settings[names[0]])  # Refuses bad parameters before a long read.
    recording, truth = truth_options.load_with_truth(arguments, flat)

    orientations, findings = {}, {}
    aids: dict[str, Any] = {}
    for name in outputs.progress(settings, "Fusing"):
        changes = {"smooth": arguments.smooth} | (truth.overrides(name) if truth else {})
        estimate = evaluation.run_filter(recording, settings[name] | changes)
        orientations[name] = estimate.orientation
        findings[name] = estimate.findings
        if not any(finding.key == "aids_ignored" for finding in estimate.findings):
            aids = aids or aid_options.aid_figures(recording, estimate.aid_reports)
    for key, finding in {f.key: f for found in findings.values() for f in found}.items():
        finders = [name for name, found in findings.items() if any(f.key == key for f in found)]
        whose = f"{', '.join(finders)}: " if len(finders) < len(findings) else ""
        outputs.print_findings([finding], whose)

    if truth is None:
        figures, text = _against_each_other(arguments, recording, orientations)
    else:
        figures, text = _against_truth(arguments, recording, orientations, truth, flat)
    for name, found in findings.items():
        figures["filters"][name]["findings"] = [finding.key for finding in found]
    common = {"samples": len(recording.t), "smoothed": arguments.smooth, "has_truth": bool(truth)}
    if aids:
        text = "\n".join([text, "", *aid_options.aid_lines(aids)])
    outputs.report(arguments, common | figures | {"aids": aids}, text)


def _against_truth(
    arguments: argparse.Namespace,
    recording: Recording,
    orientations: dict[str, Array],
    truth: evaluation.Truth,
    parameters: dict[str, Any],
) -> Report:
    results: dict[str, dict[str, Any]] = {}
    errors, gyro = {}, evaluation.calibrated(recording, "gyro", parameters)
    for name in outputs.progress(orientations, "Scoring"):
        score, frames, errors[name] = truth.judge(orientations[name])
        errors[name][~truth.scored] = np.nan
        aligned = orientations[name], frames.undo(truth.orientation)
        euler = scoring.euler_score(*aligned, gyro, truth.scored)
        results[name] = score._asdict() | {
            "mean_deg": np.nanmean(errors[name][:, 0]),
            "static_rpy_deg": euler.static_deg,
            "dynamic_rpy_deg": euler.dynamic_deg,
            "worst_deg": np.nanmax(errors[name][:, 0]),
            "world_rotation_wxyz": frames.world,
            "sensor_rotation_wxyz": frames.sensor,
        }
    ranked = sorted(results, key=lambda name: results[name]["total_deg"])
    what = "difference" if recording.is_truth_estimated else "error"
    if arguments.plot:
        in_order = {name: errors[name] for name in ranked}
        evaluation_plots.plot_errors(
            arguments.plot, arguments.recording.name, recording.t, in_order, what
        )

    lines = [truth_options.clock_text("The reference's", truth.clock)]
    if predicting := [name for name in ranked if truth.overrides(name)]:
        lines.append(
            f"That takes in the sensor's delay, so {', '.join(predicting)} ran with latency 0."
        )
    if truth.is_inverted:
        lines.append("Its quaternions rotate world to sensor, so they were inverted.")
    if truth.fits_frames:
        world, sensor = (
            _rpy_text(results[ranked[0]][f"{side}_rotation_wxyz"]) for side in ("world", "sensor")
        )
        lines.append(
            f"Frames fitted for {ranked[0]} (roll, pitch, yaw): world {world}; sensor {sensor}."
        )
    keys = ("total_deg", "heading_deg", "inclination_deg", "worst_deg")
    rows = [[name, *(f"{results[name][key]:.2f}" for key in keys)] for name in ranked]
    lines += [
        f"\nRMS {what} in degrees, over {truth.scored.sum()} of {len(recording.t)} samples:",
        outputs.table(["filter", "total", "heading", "inclination", "worst sample"], rows),
    ]
    figures = {
        "scored_samples": truth.scored.sum(),
        "clock": truth_options.clock_figures(truth.clock),
        "truth_inverted": truth.is_inverted,
        "truth_is_estimate": recording.is_truth_estimated,
        "best": ranked[0],
        "filters": results,
    }
    return figures, "\n".join(lines)


def _rpy_text(quaternion: Array) -> str:
    return ", ".join(
        f"{angle:.1f}°" for angle in np.degrees(rotation.to_rpy(quaternion)).round(1) + 0
    )


def _against_each_other(
    arguments: argparse.Namespace, recording: Recording, orientations: dict[str, Array]
) -> Report:
    scored = evaluation.after_skip(recording, np.ones(len(recording.t), bool), arguments.skip)
    rows = np.flatnonzero(scored)[:: scored.sum() // 100_000 + 1]
    apart_deg = {
        name: {
            other: evaluation.rms_angle_deg(orientations[name][rows], orientations[other][rows])
            for other in orientations
        }
        for name in orientations
    }
    if arguments.plot:
        first, *others = orientations
        title = f"{arguments.recording.name}: no ground truth"
        if others:
            apart = {n: scoring.errors_deg(orientations[n], orientations[first]) for n in others}
            for differences in apart.values():
                differences[~scored] = np.nan
            what = f"difference from {first}"
            evaluation_plots.plot_errors(arguments.plot, title, recording.t, apart, what)
        else:
            evaluation_plots.plot_angles(
                arguments.plot, f"{title}; {first}", recording.t, orientations[first]
            )
    table = outputs.table(
        ["", *orientations],
        [[name, *(f"{angle:.2f}" for angle in row.values())] for name, row in apart_deg.items()],
    )
    text = (
        "There is no ground truth, so these are not errors; give one with --truth.\n\n"
        f"RMS angle between the filters, in degrees:\n{table}"
    )
    results = {name: {"difference_deg": row} for name, row in apart_deg.items()}
    return {"scored_samples": scored.sum(), "filters": results}, text
