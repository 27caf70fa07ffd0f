"""The default filter with wheels or GNSS velocity, by the measures of `benchmarks.field`."""

from collections.abc import Iterable

import numpy as np

from benchmarks import field, peers
from benchmarks.field import Drive, Result
from marg_fusion import create_filter, fuse, rotation

WHEELS = ("speed", "turn_rate")
GNSS = ("velocity",)
ALIGNED_RAD = 0.3


def having(drives: Iterable[Drive], names: tuple[str, ...]) -> list[Drive]:
    return [drive for drive in drives if names[0] in drive.aids]


def stops(drive: Drive) -> bool:
    return bool((np.abs(drive.aids["speed"]) < 0.005).mean() > 0.01)


def run(drive: Drive, names: tuple[str, ...]) -> Result:
    """It starts at the true yaw, so that the turn to true north is not scored as drift."""
    recording = drive.recording
    first = np.argmax(drive.scored)
    unaided = fuse(*recording.samples[:3]).orientation[first : first + 1]
    yaw_rad = rotation.heading_between(unaided, recording.truth[first : first + 1]).item()
    given = {name: drive.aids[name] for name in names if name in drive.aids}
    return field.run(drive, initial_yaw=(yaw_rad + np.pi) % (2 * np.pi) - np.pi, **given)


def print_true_heading(drives: list[Drive]) -> None:
    print(f"\n{'From yaw 0':<28}{'aligned at':>11}{'RMS error':>11}{'delay':>8}{'rejected':>10}")
    for drive in drives:
        live, t = create_filter(use_mag=False), drive.recording.t
        estimate = live.run(*drive.recording.samples, velocity=drive.aids["velocity"])
        rows = drive.scored & (estimate.covariance[:, 2, 2] < ALIGNED_RAD**2)
        figures = f"{'never':>11}{'':>11}"
        if rows.any():
            gap = rotation.heading_between(estimate.orientation[rows], drive.recording.truth[rows])
            error_deg = np.degrees(np.sqrt(np.mean(np.angle(np.exp(1j * gap)) ** 2)))
            figures = f"{t[rows][0] - t[0]:>9.0f} s{error_deg:>10.1f}°"
        report = live.aid_reports()["velocity"]
        print(
            f"{drive.name:<28}{figures}{live._velocity_delay_s():>6.2f} s"
            f"{report.rejected / report.readings:>10.0%}"
        )


def print_speed(drive: Drive, names: tuple[str, ...]) -> None:
    given = {name: drive.aids[name] for name in names if name in drive.aids}
    runners = {
        "aided": lambda recording: fuse(*recording.samples[:3], **given),
        "unaided": lambda recording: fuse(*recording.samples[:3]),
    }
    seconds = peers.seconds_per_sample(runners, drive.recording)
    print(f"time a sample on {drive.name}: {seconds['aided'] / seconds['unaided']:.1f} of unaided")


def main() -> None:
    everything = field.drives()
    for label, names in (("wheels", WHEELS), ("GNSS velocity", GNSS)):
        chosen = having(everything, names)
        ours = field.by_source(chosen, lambda drive, names=names: run(drive, names))
        unaided, theirs = field.by_source(chosen, field.run), field.by_source(chosen, field.run_vqf)
        print(f"\nWith {label}")
        field.print_sources(ours, theirs)
        field.print_platforms("unaided", unaided, theirs)
        field.print_platforms("aided", ours, theirs)
        worst = np.concatenate([ours[key] - unaided[key] for key in ours]).max(axis=0)
        print(f"aided less unaided, at worst: tilt {worst[0]:+.2f}°, heading {worst[1]:+.1f}°")
        print_speed(chosen[2], names)
    stopping = [drive for drive in having(everything, WHEELS) if stops(drive)]
    ours = field.by_source(stopping, lambda drive: run(drive, WHEELS))
    field.print_platforms("wheels that stop", ours, field.by_source(stopping, field.run_vqf))
    print_true_heading(having(everything, GNSS))


if __name__ == "__main__":
    main()
