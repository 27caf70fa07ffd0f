"""Accuracy and time per sample of every filter, beside VQF and imufusion, on real recordings."""

from collections.abc import Iterable
from importlib.metadata import version

import numpy as np

from benchmarks import peers
from marg_fusion import FILTERS
from marg_fusion.analysis.alignment import fit_frames
from marg_fusion.analysis.scoring import score
from marg_fusion.pipeline.compiled import COMPILED
from marg_fusion.recordings import Recording


def median_aligned_deg(run: peers.Runner, trials: Iterable[Recording]) -> float:
    """The median over trials of the total RMS error, after one constant rotation on each side."""
    totals = []
    for trial in trials:
        estimate = run(trial)
        aligned = fit_frames(estimate, trial.truth).apply(estimate)
        totals.append(score(aligned, trial.truth).total_deg)
    return float(np.median(totals))


def main() -> None:
    broad, repoimu = list(peers.broad_trials().values()), list(peers.repoimu_trials().values())
    runners = {name: peers.ours(name) for name in FILTERS} | peers.PEERS
    seconds = peers.seconds_per_sample(runners, broad[0])

    print(f"Mean RMS error on {len(broad)} trials of BROAD (Laidig et al. 2021), and the median")
    print(f"on {len(repoimu)} of RepoIMU (Szczęsna et al. 2016), in degrees. Default parameters.")
    print(f"Peers: {', '.join(f'{name} {version(name)}' for name in peers.PEERS)}.")
    print("Time is that of fuse(), or the peer's batch call; imufusion needs a Python loop.")
    if not COMPILED:
        print("The filters are NOT COMPILED, so their times say nothing: run make setup.")
    print(f"\n{'':14}   total heading    tilt RepoIMU ns/sample  x vqf")
    for name, run in runners.items():
        errors = (*peers.mean_score(run, broad), median_aligned_deg(run, repoimu))
        print(
            f"{name:14}{''.join(f'{error:8.2f}' for error in errors)}"
            f"{seconds[name] * 1e9:10.0f}{seconds[name] / seconds['vqf']:7.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
