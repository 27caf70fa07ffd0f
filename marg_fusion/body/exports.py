"""A tracked body or a foot's path, as CSV files and TF bags."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from marg_fusion.body.tracking import BodyTrack
from marg_fusion.output_files import head_of, writing
from marg_fusion.recordings.recording import Stamps
from marg_fusion.rotation import Array

_BLOCK = 5000
_TIME = rb"-?\d+\.\d{9}"
_OUR_TABLES = (
    rb"t(,[^,\n]+_[xyz]_rad){3,}\n" + _TIME + rb"(,(-?\d+\.\d{6}|nan))+\n",
    # Sensors' files have a path's header too, but do not begin at the origin in these digits.
    rb"t,x,y,z\n" + _TIME + rb"(,-?0\.0{6}){3}\n" + _TIME + rb"(,-?0\.000\d{3}){3}\n",
)


def _is_ours(path: Path) -> bool:
    return any(re.match(start, head_of(path)) for start in _OUR_TABLES)


def write_table(path: Path, stamp_ns: Stamps, columns: Sequence[str], values: Array) -> None:
    """A CSV file of the time `t`, exact to the nanosecond, and these columns."""
    layout = "%s%d.%09d" + ",%.6f" * len(columns) + "\n"
    with (
        writing(path, _is_ours) as draft,
        open(draft, "w", encoding="ascii", newline="") as file,
    ):
        file.write(",".join(["t", *columns]) + "\n")
        for stamp, row in zip(stamp_ns.tolist(), values, strict=True):
            file.write(layout % ("-" * (stamp < 0), *divmod(abs(stamp), 10**9), *row.tolist()))


def write_angles(path: Path, stamp_ns: Stamps, track: BodyTrack) -> None:
    skeleton = track.skeleton
    blocks = np.array_split(track.joints, 1 + len(track.t) // _BLOCK)
    angles = np.concatenate([skeleton.joint_angles(block) for block in blocks])
    columns = [f"{name}_{axis}_rad" for name in skeleton.names for axis in "xyz"]
    write_table(path, stamp_ns, columns, angles.reshape(len(stamp_ns), -1))


def write_frames(
    path: Path, stamp_ns: Stamps, track: BodyTrack, fixed_frame: str, prefix: str
) -> None:
    """A bag with one message on /tf for each time, as body_node publishes them."""
    from marg_fusion.recordings.bags import messages
    from marg_fusion.recordings.bags.writer import writing_bag

    pairs = track.skeleton.frame_pairs(fixed_frame, prefix)
    with writing_bag(path) as bag:
        for start in range(0, len(stamp_ns), _BLOCK):
            part = slice(start, start + _BLOCK)
            links = [
                (*pairs[row], segment.origin, track.joints[part, row])
                for row, segment in enumerate(track.skeleton.segments)
            ]
            bag.write(messages.transforms("/tf", stamp_ns[part], links))
