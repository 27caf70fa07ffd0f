"""How each sensor sits on its segment, from a held pose and a lean (Szczęsna et al. 2017, 2.2).

Gravity in the pose gives two of a mounting's three angles. The third is the way the body faces in
that sensor's world frame: sensors with a magnetometer share a world, and the rest do not.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

from marg_fusion import rotation
from marg_fusion.body.skeleton import Skeleton
from marg_fusion.body.stored import VERSION, located, section, versioned
from marg_fusion.errors import InputError
from marg_fusion.output_files import head_of, writing
from marg_fusion.parameters import Parameter
from marg_fusion.rotation import (
    IDENTITY,
    UP,
    Array,
    about_vertical,
    heading_between,
    mean_orientation,
    product,
    relative,
)
from marg_fusion.text_files import read_yaml

SHORTEST_POSE_S = 1.0
STILL_DEG = 3.0  # A standing person sways by one or two.
LEAST_LEAN_DEG = 10.0
LEAN_AGREEMENT_DEG = 25.0
PLAUSIBLE_TILT_DEG = 50.0  # Between a given mounting and gravity; an instep slopes by 40.
_FEWEST_SAMPLES = 5

Mountings = dict[str, Array]  # By segment: the quaternion from sensor to segment.


class Stretch(NamedTuple):
    """What one sensor's filter gave during a pose or a lean."""

    t: Array
    orientation: Array
    knows_north: bool


@dataclass(frozen=True)
class Calibration:
    mountings: Mountings
    notes: tuple[str, ...]  # What had to be assumed, for the user to check.


def is_long_enough(stretch: Stretch) -> bool:
    # Samples fall short of the span that was asked for by up to two periods.
    return len(stretch.t) >= _FEWEST_SAMPLES and float(np.ptp(stretch.t)) >= 0.8 * SHORTEST_POSE_S


def calibrate(
    skeleton: Skeleton,
    pose_name: str,
    pose: Mapping[str, Stretch],
    lean: Mapping[str, Stretch] | None = None,
    earlier: Mountings | None = None,
) -> Calibration:
    """Mountings for the sensors in `pose`; the others keep theirs from `earlier`."""
    held = _held_orientations(pose)
    posed = dict(zip(skeleton.names, skeleton.orientations(skeleton.pose(pose_name)), strict=True))
    known = {s.name: s.mounting for s in skeleton.tracked if s.mounting is not None} | (
        earlier or {}
    )
    expected = {name: product(posed[name], known.get(name, IDENTITY)) for name in held}
    facing = {name: float(heading_between(expected[name], held[name])) for name in held}
    leaned = {} if lean is None else _leans(skeleton, held, lean)
    facing |= {name: float(np.angle(way)) for name, way in leaned.items()}

    guessed = [name for name in held if name not in known and name not in leaned]
    if northern := [name for name in held if pose[name].knows_north]:
        witnesses = [name for name in northern if name in leaned]
        _check_agreement({name: leaned[name] for name in witnesses})
        witnesses = witnesses or [name for name in northern if name in known] or northern[:1]
        ways = [leaned.get(name, np.exp(1j * facing[name])) for name in witnesses]
        facing |= dict.fromkeys(northern, float(np.angle(np.sum(np.array(ways)))))
        guessed = [name for name in guessed if name in witnesses or name not in northern]

    mountings = {
        name: relative(product(about_vertical(facing[name]), posed[name]), held[name])
        for name in held
    }
    doubtful = [
        name
        for name in held
        if name in known and _tilt_deg(expected[name], held[name]) > PLAUSIBLE_TILT_DEG
    ]
    absent = [segment.name for segment in skeleton.tracked if segment.name not in held]
    notes = {
        "Nothing shows which way these sensors face, so they are taken to be tilted from their "
        "segments' axes but not turned: {}. Lean forward, or give their mounting_rpy.": guessed,
        "Gravity is far from where the mounting of {} puts it; check mounting_rpy and the "
        "pose.": doubtful,
        "Not calibrated, for want of samples in the pose: {}.": absent,
    }
    return Calibration(
        (earlier or {}) | mountings,
        tuple(text.format(", ".join(names)) for text, names in notes.items() if names),
    )


def _held_orientations(pose: Mapping[str, Stretch]) -> dict[str, Array]:
    held = {name: mean_orientation(s.orientation) for name, s in pose.items() if is_long_enough(s)}
    if not held:
        raise InputError(
            f"no sensor has {SHORTEST_POSE_S:g} s of samples in the pose; check that they are "
            "sending, and hold it for longer"
        )
    strays = {
        name: np.degrees(rotation.angle_between(pose[name].orientation, mean).max())
        for name, mean in held.items()
    }
    moved = sorted((name for name in held if strays[name] > STILL_DEG), key=lambda n: -strays[n])
    if moved:
        worst = ", ".join(f"{name} by {strays[name]:.1f}°" for name in moved[:3])
        raise InputError(
            f"the body moved during the pose ({worst}; at most {STILL_DEG:g}° is allowed). Hold "
            "still, and try again"
        )
    return held


def _leans(
    skeleton: Skeleton, held: Mapping[str, Array], lean: Mapping[str, Stretch]
) -> dict[str, complex]:
    """The way each leaning segment tipped, as x + iy in its sensor's world at the pose.

    Only gravity is compared, so a turn or a drift in heading since the pose does no harm.
    """
    leaning = [s.name for s in skeleton.tracked if s.leans] or [skeleton.tracked[0].name]
    ways = {}
    for name in leaning:
        if name in held and name in lean and len(lean[name].t):
            up = rotation.rotate(
                product(held[name], rotation.conjugate(lean[name].orientation)), UP
            )
            tips = -(up[:, 0] + 1j * up[:, 1])
            way = tips[np.abs(tips) >= 0.7 * np.abs(tips).max()].mean()
            if abs(way) >= np.sin(np.radians(LEAST_LEAN_DEG)):
                ways[name] = complex(way)
    if not ways:
        raise InputError(
            f"{' and '.join(leaning)} did not tip by {LEAST_LEAN_DEG:g}° from the pose; lean "
            "further forward, and try again"
        )
    return ways


def _check_agreement(ways: Mapping[str, complex]) -> None:
    for first, way in ways.items():
        for second, other in ways.items():
            if (apart_deg := abs(np.degrees(np.angle(way / other)))) > LEAN_AGREEMENT_DEG:
                raise InputError(
                    f"{first} and {second} leant {apart_deg:.0f}° apart; lean straight forward, "
                    "away from steel, and check that the magnetometers are calibrated"
                )


def _tilt_deg(first: Array, second: Array) -> float:
    ups = rotation.rotate(rotation.conjugate([first, second]), UP)
    return float(np.degrees(np.arccos(np.clip(ups[0] @ ups[1], -1.0, 1.0))))


def uncalibrated(skeleton: Skeleton, mountings: Mountings, heard: Collection[str]) -> str:
    """A warning about those of the `heard` sensors whose mounting is unknown, or nothing."""
    known = {*mountings, *(s.name for s in skeleton.tracked if s.mounting is not None)}
    names = ", ".join(name for name in heard if name not in known)
    return names and f"Not calibrated, so taken to lie along their segments' axes: {names}."


def write_calibration(path: Path | str, mountings: Mountings) -> None:
    tree = {
        "calibration_version": VERSION,
        "mountings": {name: np.round(q, 9).tolist() for name, q in mountings.items()},
    }
    title = "# For each segment, the rotation from its sensor to it: w, x, y, z.\n"
    with writing(Path(path), lambda old: head_of(old).startswith(title.encode())) as draft:
        draft.write_text(
            title + yaml.safe_dump(tree, default_flow_style=None, sort_keys=False, width=200),
            encoding="utf-8",
        )


def read_calibration(path: Path | str, skeleton: Skeleton) -> Mountings:
    tree = read_yaml(Path(path))
    mountings = {}
    with located(path):
        top = versioned(tree, "calibration", ("mountings",))
        for name, parts in section(top.get("mountings"), "'mountings'").items():
            if name not in skeleton.names:
                raise InputError(
                    f"the skeleton has no segment '{name}'; use the skeleton that this calibration "
                    "was made with, or another file"
                )
            mounting = np.array(
                Parameter(name, (0.0,) * 4, "", "w, x, y, z", -1.01, 1.01).check(parts)
            )
            if abs(np.linalg.norm(mounting) - 1.0) > 0.01:
                raise InputError(f"'{name}' is not a unit quaternion; calibrate again")
            mountings[name] = mounting / np.linalg.norm(mounting)
        if not mountings:
            raise InputError("it holds no mountings; calibrate again")
    return mountings
