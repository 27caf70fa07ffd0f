"""Track a skeleton in a recording of several IMUs, as body_node would.

The recording is a bag with the skeleton's topics, a folder with a CSV file named after each
segment, or a .mat file with a struct for each. Spans count seconds from its start. For example:

    marg-fusion body suit_bag --pose 1:3 --lean 4:6 --height 1.68 --save-calibration me.yaml \\
        -o angles.csv --tf-bag frames.mcap --plot figures.png
    marg-fusion body later_bag --calibration me.yaml -o angles.csv
"""

import argparse
import math
import warnings
from pathlib import Path

import numpy as np

from marg_fusion.body import read_skeleton, track_body
from marg_fusion.body.exports import write_angles, write_frames
from marg_fusion.body.mountings import read_calibration, write_calibration
from marg_fusion.body.pictures import draw_body
from marg_fusion.body.sensor_filters import NOT_FOR_BODIES, SENSOR_PARAMETERS
from marg_fusion.body.skeleton import N_POSE, T_POSE
from marg_fusion.body.skeleton_file import shipped_skeletons
from marg_fusion.body.suit_recordings import read_suit
from marg_fusion.body.tracking import BodyTrack, Span
from marg_fusion.cli.common import filter_options, inputs, outputs
from marg_fusion.errors import MargFusionError

_SIZES = ("height", "shoe_length")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, help="the joint angles, as NAME.csv")
    add("--tf-bag", type=Path, metavar="BAG", help="the frames, as NAME.mcap, NAME.db3 or a folder")
    outputs.add_report_arguments(parser)
    names = ", ".join(shipped_skeletons())
    add("--skeleton", default="full_body", help=f"{names} or a YAML file (default: full_body)")
    for size in _SIZES:
        add("--" + size.replace("_", "-"), type=float, metavar="M", help="replaces the skeleton's")
    add("--pose", type=_span, metavar="FROM:TO", help="when the calibration pose is held")
    add("--t-pose", action="store_true", help="that pose has the arms out, not down")
    add("--lean", type=_span, metavar="FROM:TO", help="when the body leans forward")
    add("--calibration", type=Path, metavar="YAML", help="use this saved calibration")
    add("--save-calibration", type=Path, metavar="YAML", help="save the one made at --pose")
    add("--namespace", help="bags: the body to track, of several; it prefixes the frames too")
    add("--fixed-frame", default="odom", metavar="FRAME", help="the world frame (default: odom)")
    inputs.add_input_arguments(parser, joins=False)
    filter_options.add_filter_arguments(parser)


def _span(text: str) -> Span:
    try:
        start_s, stop_s = map(float, text.split(":"))
        if 0.0 <= start_s < stop_s < math.inf:
            return start_s, stop_s
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a span of seconds such as 1.5:4")


def run(arguments: argparse.Namespace) -> None:
    written = [arguments.output, arguments.tf_bag, arguments.plot, arguments.save_calibration]
    _check(arguments, written)
    sizes = {size: value for size in _SIZES if (value := getattr(arguments, size)) is not None}
    skeleton = read_skeleton(arguments.skeleton, **sizes)
    prefix = arguments.namespace or ""
    skeleton.frame_pairs(arguments.fixed_frame, prefix)  # Refuses a bad name before a long read.
    mountings = arguments.calibration and read_calibration(arguments.calibration, skeleton)
    given = filter_options.given_parameters(arguments)
    if idle := [name for name in NOT_FOR_BODIES if name in given]:
        warnings.warn(f"these have no effect on a body: {', '.join(idle)}", stacklevel=1)
    options = inputs.read_options(arguments)
    recordings, origin_ns = read_suit(arguments.recording, skeleton, options, arguments.namespace)

    track = track_body(
        skeleton,
        recordings,
        pose=T_POSE if arguments.t_pose else N_POSE,
        pose_span=arguments.pose,
        lean_span=arguments.lean,
        mountings=mountings,
        parameters={p.name: given[p.name] for p in SENSOR_PARAMETERS if p.name in given},
    )
    stamp_ns = origin_ns + np.rint(track.t * 1e9).astype(np.int64)
    if arguments.save_calibration:
        write_calibration(arguments.save_calibration, track.mountings)
    if arguments.output:
        write_angles(arguments.output, stamp_ns, track)
    if arguments.tf_bag:
        write_frames(arguments.tf_bag, stamp_ns, track, arguments.fixed_frame, prefix)
    if arguments.plot:
        draw_body(arguments.plot, track, arguments.recording.name)
    _report(arguments, track, [path for path in written if path])


def _check(arguments: argparse.Namespace, written: list[Path | None]) -> None:
    read = [arguments.recording, arguments.params, arguments.calibration, Path(arguments.skeleton)]
    tables = [file for file in arguments.recording.glob("*") if file.suffix.lower() == ".csv"]
    outputs.check_outputs(written, [*read, *tables])
    if arguments.output and arguments.output.suffix.lower() != ".csv":
        raise MargFusionError("joint angles are written as CSV; end -o in .csv, or use --tf-bag")
    if arguments.tf_bag and arguments.tf_bag.suffix.lower() not in ("", ".mcap", ".db3"):
        raise MargFusionError("end --tf-bag in .mcap or .db3, or give it no ending for a folder")
    if (arguments.save_calibration or arguments.lean) and not arguments.pose:
        raise MargFusionError("a calibration needs a held pose; say when with --pose FROM:TO")
    if arguments.imu_topic or arguments.mag_topic:
        raise MargFusionError(
            "a body's topics are named in its skeleton file, not by --imu-topic or --mag-topic"
        )


def _report(arguments: argparse.Namespace, track: BodyTrack, written: list[Path]) -> None:
    sufferers: dict[str, list[str]] = {}
    for name, findings in track.findings.items():
        for finding in findings:
            sufferers.setdefault(finding.message, []).append(name)
    notes = [*track.notes, *(f"{', '.join(names)}: {text}" for text, names in sufferers.items())]
    for note in notes:
        warnings.warn(note, stacklevel=1)
    figures = {
        "sensors": list(track.findings),
        "samples": len(track.t),
        "duration_s": np.ptp(track.t),
        "warnings": notes,
        "written": written,
    }
    lines = [
        f"Tracked {len(track.skeleton.segments)} segments with {len(track.findings)} sensors: "
        f"{len(track.t)} samples over {figures['duration_s']:.1f} s",
        *(f"Wrote {path}" for path in written),
    ]
    if not written:
        lines.append("Nothing was written; add -o, --tf-bag or --plot.")
    outputs.report(arguments, figures, "\n".join(lines))
