"""How each sensor sits on its segment, from a held pose and a lean (Szczęsna et al. 2017, 2.2).

Gravity in the pose gives two of a mounting's three angles. The third is the way the body faces in
that sensor's world frame: sensors in one magnetic field share a world, and the rest do not.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np
import yaml

from marg_fusion import rotation
from marg_fusion.body.fields import disagree
from marg_fusion.body.skeleton import Skeleton
from marg_fusion.body.stored import VERSION, located, section, versioned
from marg_fusion.body.stretch import STILL_DEG, Stretch
from marg_fusion.errors import InputError
from marg_fusion.output_files import head_of, writing
from marg_fusion.parameters import Parameter
from marg_fusion.rotation import (
    IDENTITY,
    UP,
    Array,
    about_vertical,
    heading_between,
    product,
    relative,
)
from marg_fusion.text_files import read_yaml

LEAST_LEAN_DEG = 10.0
HEADING_AGREEMENT_DEG = 25.0
PLAUSIBLE_TILT_DEG = 50.0  # Between a given mounting and gravity; an instep slopes by 40.

Mountings = dict[str, Array]  # By segment: the quaternion from sensor to segment.


@dataclass(frozen=True)
class Calibration:
    mountings: Mountings
    notes: tuple[str, ...]  # What had to be assumed, for the user to check.


def calibrate(
    skeleton: Skeleton,
    pose_name: str,
    pose: Mapping[str, Stretch],
    lean: Mapping[str, Stretch] | None = None,
    earlier: Mountings | None = None,
) -> Calibration:
    """Mountings for the sensors in a still `pose`; the others keep theirs from `earlier`."""
    held = {name: stretch.held for name, stretch in pose.items()}
    posed, known = _posed(skeleton, pose_name), _known(skeleton, earlier or {})
    expected = {name: product(posed[name], known.get(name, IDENTITY)) for name in held}
    facing = {name: float(heading_between(expected[name], held[name])) for name in held}
    leaned = {} if lean is None else _leans(skeleton, held, lean)
    facing |= {name: float(np.angle(way)) for name, way in leaned.items()}

    guessed = [name for name in held if name not in known and name not in leaned]
    if northern := [name for name in held if pose[name].knows_north]:
        bent, given = _bent(pose), _known(skeleton, {})
        _check_agreement({n: leaned[n] for n in northern if n in leaned and n not in bent})
        witnesses = [n for n in northern if n in leaned] or [n for n in northern if n in known]
        witnesses = [name for name in witnesses if name not in bent] or witnesses or northern[:1]
        # North yields to a mounting in the skeleton, and a bent north to anything that is known.
        followers = [n for n in northern if n in guessed or not (n in given or n in bent)]
        facing |= dict.fromkeys(followers, _consensus_rad([facing[name] for name in witnesses]))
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


def north_offsets_rad(
    skeleton: Skeleton, pose_name: str, pose: Mapping[str, Stretch], mountings: Mountings
) -> dict[str, float]:
    """For the sensors that know north, the turns that make their segments face the same way."""
    posed, known = _posed(skeleton, pose_name), _known(skeleton, mountings)
    facing = {
        name: float(heading_between(product(posed[name], known[name]), stretch.held))
        for name, stretch in pose.items()
        if stretch.knows_north and name in known
    }
    if not facing:
        return {}
    bent = _bent(pose)
    shared_rad = _consensus_rad([facing[n] for n in facing if n not in bent] or [*facing.values()])
    return {name: math.remainder(shared_rad - own, math.tau) for name, own in facing.items()}


def false_norths(
    skeleton: Skeleton, pose_name: str, pose: Mapping[str, Stretch], mountings: Mountings
) -> set[str]:
    """The sensors whose field in the pose is not the others', in strength, dip or direction."""
    offsets = north_offsets_rad(skeleton, pose_name, pose, mountings)
    turned = {n for n, rad in offsets.items() if abs(math.degrees(rad)) > HEADING_AGREEMENT_DEG}
    return _bent(pose) | turned


def false_norths_at_start(opening: Mapping[str, Stretch]) -> set[str]:
    """Without a pose, from the first seconds. Only a still sensor shows its dip so soon."""
    usable = {name: one for name, one in opening.items() if one.knows_north and one.is_long_enough}
    return {name for name in _bent(usable) if usable[name].stray_deg() <= STILL_DEG}


def _bent(pose: Mapping[str, Stretch]) -> set[str]:
    if not pose:
        return set()
    return set(compress(pose, disagree(np.array([stretch.field for stretch in pose.values()]))))


def _consensus_rad(headings_rad: list[float]) -> float:
    """The mean of those that agree with the most central one."""
    ways = np.exp(1j * np.array(headings_rad))
    apart_deg = np.abs(np.angle(ways[:, None] / ways, deg=True))
    central = apart_deg.sum(axis=1).round(6).argmin()
    return float(np.angle(ways[apart_deg[central] <= HEADING_AGREEMENT_DEG].sum()))


def _posed(skeleton: Skeleton, pose_name: str) -> dict[str, Array]:
    return dict(zip(skeleton.names, skeleton.orientations(skeleton.pose(pose_name)), strict=True))


def _known(skeleton: Skeleton, mountings: Mountings) -> Mountings:
    return {s.name: s.mounting for s in skeleton.tracked if s.mounting is not None} | mountings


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
            if (apart_deg := abs(np.degrees(np.angle(way / other)))) > HEADING_AGREEMENT_DEG:
                raise InputError(
                    f"{first} and {second} leant {apart_deg:.0f}° apart; lean straight forward, "
                    "away from steel, and check that the magnetometers are calibrated"
                )


def _tilt_deg(first: Array, second: Array) -> float:
    ups = rotation.rotate(rotation.conjugate([first, second]), UP)
    return float(np.degrees(np.arccos(np.clip(ups[0] @ ups[1], -1.0, 1.0))))


def uncalibrated(skeleton: Skeleton, mountings: Mountings, heard: Collection[str]) -> str:
    """A warning about those of the `heard` sensors whose mounting is unknown, or nothing."""
    known = _known(skeleton, mountings)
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
