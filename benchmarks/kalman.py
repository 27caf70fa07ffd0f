"""The default filter against VQF: accuracy, honesty of its covariance, speed and scaling.

python -m benchmarks.kalman FILE.png also draws the comparison.
"""

import sys
import time
import tracemalloc
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from benchmarks import peers
from marg_fusion import fuse, rotation
from marg_fusion.analysis.scoring import score
from marg_fusion.recordings import Recording

CHI_SQUARED_95 = {1: 3.841, 2: 5.991}
KALMAN = peers.ours("kalman")


def averaged(trial: Recording, factor: int) -> Recording:
    """What a sensor `factor` times slower would read: the means since its last sample."""
    count = len(trial.t) // factor * factor
    last = slice(factor - 1, count, factor)
    means = (column[:count].reshape(-1, factor, 3).mean(axis=1) for column in trial.samples[1:])
    return Recording(trial.t[last], *means, trial.truth[last], trial.moving[last])


def mid_motion(trial: Recording, delay_s: float = 15.0) -> Recording:
    """A minute from the middle of a trial, with no rest to start from; scored after 5 s."""
    start_s = trial.t[np.argmax(trial.moving)] + delay_s
    rows = (trial.t >= start_s) & (trial.t < start_s + 60.0)
    scored = trial.moving & (trial.t > start_s + 5.0)
    return Recording(*(column[rows] for column in (*trial.samples, trial.truth, scored)))


def coverage(trial: Recording) -> tuple[float, float]:
    """The shares of scored samples whose tilt and heading errors are inside the 95% bound."""
    estimate = fuse(*trial.samples)
    rows = trial.moving & np.isfinite(trial.truth).all(axis=1)
    gap = rotation.multiply(estimate.orientation[rows], rotation.conjugate(trial.truth[rows]))
    error, covariance = rotation.to_rotation_vector(gap), estimate.covariance[rows]
    whitened = np.linalg.solve(covariance[:, :2, :2], error[:, :2, None])[..., 0]
    tilt = np.sum(whitened * error[:, :2], axis=1) < CHI_SQUARED_95[2]
    heading = error[:, 2] ** 2 / covariance[:, 2, 2] < CHI_SQUARED_95[1]
    return tilt.mean(), heading.mean()


def totals_deg(run: peers.Runner, trials: Iterable[Recording]) -> np.ndarray:
    return np.array([score(run(trial), trial.truth, trial.moving).total_deg for trial in trials])


def print_row(label: str, ours: peers.Runner, theirs: peers.Runner, trials: list) -> None:
    figures = (*peers.mean_score(ours, trials), *peers.mean_score(theirs, trials))
    print(f"{label:<34}" + "".join(f"{figure:>8.2f}" for figure in figures))


def print_accuracy(named: dict[str, Recording]) -> None:
    trials = list(named.values())
    print(f"{'BROAD RMSE, degrees':<34}{'kalman':>24}{'VQF':>24}")
    print(" " * 34 + f"{'total':>8}{'heading':>8}{'incl.':>8}" * 2)
    print_row("all trials", KALMAN, peers.run_vqf, trials)
    print_row("  latency 0", peers.ours("kalman", latency=0.0), peers.run_vqf, trials)
    for factor in (3, 5):
        slower = [averaged(trial, factor) for trial in trials]
        rate_hz = 1 / np.diff(slower[0].t[:2])[0]
        print_row(f"averaged to {rate_hz:.0f} Hz", KALMAN, peers.run_vqf, slower)
    for label, has_magnet in (("started in mid-motion", False), ("  with a magnet on it", True)):
        chosen = [trial for name, trial in named.items() if ("attached" in name) == has_magnet]
        print_row(label, KALMAN, peers.run_vqf, list(map(mid_motion, chosen)))
    smoother = peers.ours("kalman", smooth=True)
    print_row("smoothed, beside offline VQF", smoother, peers.run_offline_vqf, trials)
    blind = peers.mean_score(KALMAN, [replace(trial, mag=None) for trial in trials])
    print(f"inclination without magnetometer: {blind.inclination_deg:.2f}")
    worst = np.max(totals_deg(KALMAN, trials) - totals_deg(peers.run_vqf, trials))
    print(f"worst trial, total less VQF's: {worst:+.2f}")
    tilt, heading = np.mean([coverage(trial) for trial in trials], axis=0)
    print(f"inside the reported 95% bound: tilt {tilt:.1%}, heading {heading:.1%}")


def print_speed(trial: Recording) -> None:
    runners = {"kalman": KALMAN, "madgwick": peers.ours("madgwick"), "vqf": peers.run_vqf}
    seconds = peers.seconds_per_sample(runners, trial, rounds=15)
    for name, each in seconds.items():
        print(f"{name}: {each * 1e9:.0f} ns a sample, {each / seconds['vqf']:.2f} of VQF's")
    for factor in (1, 3, 10):
        slower = replace(averaged(trial, factor), mag=None)
        seconds = peers.seconds_per_sample({"ours": KALMAN, "vqf": peers.run_vqf}, slower, 15)
        rate_hz = 1 / np.diff(slower.t[:2])[0]
        print(
            f"kalman at {rate_hz:.0f} Hz without a field: {seconds['ours'] * 1e9:.0f} ns a sample, "
            f"{seconds['ours'] / seconds['vqf']:.2f} of VQF's"
        )

    def repeated(copies: int) -> tuple:
        columns = (np.tile(column, (copies, 1)) for column in trial.samples[1:])
        return np.arange(copies * len(trial.t)) * (trial.t[1] - trial.t[0]), *columns

    def best_seconds(samples: tuple) -> float:
        spans = []
        for _ in range(3):
            start = time.process_time()
            fuse(*samples)
            spans.append(time.process_time() - start)
        return min(spans)

    few, many = repeated(10), repeated(100)
    ratio = best_seconds(many) / best_seconds(few)
    tracemalloc.start()
    estimate = fuse(*many)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    array_bytes = sum(getattr(value, "nbytes", 0) for value in vars(estimate).values())
    print(
        f"{len(many[0])} samples against a tenth of them: {ratio:.1f} times the time; "
        f"peak memory {peak_bytes / array_bytes:.3f} times the output arrays"
    )


def draw(trials: dict[str, Recording], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 6), layout="constrained")
    axes = figure.subplots()
    rows = np.arange(len(trials))
    for shift, name, run, colour in (
        (-0.2, "kalman", KALMAN, "tab:blue"),
        (0.2, "VQF", peers.run_vqf, "darkgray"),
    ):
        totals = totals_deg(run, trials.values())
        axes.barh(
            rows + shift, totals, 0.4, color=colour, label=f"{name}, mean {totals.mean():.2f}°"
        )
    labels = [name.replace("_undisturbed", "").replace("_disturbed", "") for name in trials]
    axes.set_yticks(rows, [label.replace("_", " ") for label in labels], fontsize=8)
    axes.set(xlabel="Total RMSE (degrees)", title="BROAD trials", ylim=(len(trials) - 0.4, -0.6))
    axes.legend()
    figure.savefig(path, dpi=90)


def main() -> None:
    trials = peers.broad_trials()
    print_accuracy(trials)
    print_speed(next(iter(trials.values())))


if __name__ == "__main__":
    main()
    if len(sys.argv) > 1:
        draw(peers.broad_trials(), sys.argv[1])
